"""Compares what LXD says that the caller holds with what lxauth works out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED
from lxauth.engine.interface import Principal
from lxauth.model.model import Model
from lxauth.state.entity import Entity
from lxauth.state.reported_rights import ReportedRights, ReportedType, known_entities
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes

Offered = Mapping[str, Sequence[str]]
"""A server's entitlements, by type."""
_UNEVEN = Note("LXD answered unevenly for entities that the same grants reach, as in a cut list", NoteKind.LIST_CAP)


class Mismatch(NamedTuple):
    kind: Literal["type", "entitlement", "listing", "right"]
    """Whether a type or an entitlement exists, whether an entity is listed, or whether a right is held."""
    type: str
    entitlement: str
    entity: Entity | None
    by_lxd: bool
    """What LXD says. lxauth says the opposite."""


class Verification(NamedTuple):
    subject: str
    version: str
    model: str
    entities: int
    rights: int
    differences: tuple[Mismatch, ...]
    notes: tuple[Note, ...] = ()
    gaps: tuple[Note, ...] = ()
    """What could not be compared."""


def shared_entitlements(model: Model, offered: Offered) -> dict[str, list[str]]:
    """Those that both know. LXD refuses a whole request that names one that it lacks."""
    types = (type for type in model.types if model.grantable(type) and (not offered or type in offered))
    return {type: [name for name in model.grantable(type) if not offered or name in offered[type]] for type in types}


def compare(context: Context, offered: Offered, report: ReportedRights) -> Verification:
    actor, model = context.actor("me"), context.model
    assert actor.principal
    differences = list(_vocabulary(model, offered)) if offered else []
    notes, gaps = as_notes(report.notes), as_gaps(report.gaps)
    for type, reported in report.types.items():
        found = list(_listings(context, actor.principal, type, reported))
        found += _rights(context, actor.principal, type, reported)
        sure = _despite_cuts(context, actor, found, reported)
        differences += sure
        if cause := (reported.doubt or _UNEVEN) if len(sure) < len(found) else context.state.cut_of(type):
            gaps += (cause.prefixed(f"type {type} was not compared in full"),)
    if guessed := ", ".join(f"{type} {name}" for type, name in sorted(model.guessed)):
        notes += (Note(f"lxauth does not know all that gives these: {guessed}", NoteKind.INFERRED),)
    if not offered:
        gaps += (Note("LXD does not list its entitlements, so new ones would go unnoticed", NoteKind.NOT_LISTED),)
    return Verification(
        actor.subject.label,
        context.state.server.version,
        model.name,
        sum(len(reported.held) for reported in report.types.values()),
        sum(len(reported.held) * len(reported.asked) for reported in report.types.values()),
        tuple(differences),
        notes,
        gaps,
    )


def _despite_cuts(context: Context, actor: Actor, found: list[Mismatch], reported: ReportedType) -> list[Mismatch]:
    """A cut only leaves things out. No rule tells apart siblings that no grant names, so only a cut can."""
    if reported.doubt or not found:
        return [one for one in found if one.by_lxd]
    groups = context.groups_of(actor)
    special = {context.state.caller.ref, *(group.entity.ref for group in groups)}
    special.update(grant.ref for group in groups for grant in group.grants)
    # What no grant on its project gives an entity comes from the server, and so holds in every project.
    given = {
        (entity.project if entity.parent and entity.parent.ref in special else "", entitlement)
        for entity, held in reported.held.items()
        if entity.ref not in special
        for entitlement in held
    }

    def is_cut(one: Mismatch) -> bool:
        projects = ("", one.entity.project) if one.entity and not one.by_lxd else ()
        return any((project, one.entitlement) in given for project in projects)

    return [one for one in found if not is_cut(one)]


def _vocabulary(model: Model, offered: Offered) -> Iterator[Mismatch]:
    for type in sorted({*offered, *model.types}):
        theirs, ours = set(offered.get(type, ())), set(model.grantable(type))
        if theirs and ours:
            yield from (Mismatch("entitlement", type, name, None, name in theirs) for name in sorted(theirs ^ ours))
        elif theirs or ours:
            yield Mismatch("type", type, "", None, bool(theirs))


def _differs(context: Context, principal: Principal, entitlement: str, entity: Entity, by_lxd: bool) -> bool:
    """A right that only an inferred rule gives fits either answer."""
    authorizer = context.authorizer
    if authorizer.holds_by_list(principal, entitlement, entity):
        return not by_lxd
    return by_lxd and not (authorizer.generous and authorizer.generous.engine.check(principal, entitlement, entity))


def _rights(context: Context, principal: Principal, type: str, reported: ReportedType) -> Iterator[Mismatch]:
    """LXD reports what the grants give, without the rules that it adds to a request. So this asks the tuples."""
    known = context.state.inventory[type].by_ref
    for listed, held in sorted(reported.held.items(), key=lambda item: item[0].url):
        entity = known.get(listed.ref, listed)
        for entitlement in reported.asked:
            by_lxd = entitlement in held
            differs = _differs(context, principal, entitlement, entity, by_lxd)
            if differs and (by_lxd or not reported.may_omit_rights):
                yield Mismatch("right", type, entitlement, entity, by_lxd)


def _listings(context: Context, principal: Principal, type: str, reported: ReportedType) -> Iterator[Mismatch]:
    if "can_view" not in reported.asked or type == "storage_pool":  # Every caller is shown every pool.
        return
    authorizer, actor = context.authorizer, context.actor("me")
    listed = {entity.ref: entity for entity in reported.held}
    entities = listed | {entity.ref: entity for entity in known_entities(context.state, type)}
    for entity in sorted(entities.values(), key=lambda one: one.url):
        is_listed = entity.ref in listed
        if not _differs(context, principal, "can_view", entity, is_listed):
            continue
        # A public image is listed without a grant, and a hidden network is left out despite one.
        verdict = authorizer.verdict(actor, Target(entity), "can_view", authorizer.holds_by_list)
        if (verdict is DENIED) if is_listed else (verdict is ALLOWED and reported.covers(entity)):
            yield Mismatch("listing", type, "can_view", entity, is_listed)
