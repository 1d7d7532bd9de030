"""`verify`: compares the rights that LXD reports for the caller with those that lxauth works out."""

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
_UNEVEN = Note(
    "LXD gave different answers for entities that the same grants reach, so its list may be incomplete",
    NoteKind.LIST_CAP,
)


class Mismatch(NamedTuple):
    """One point on which LXD and lxauth disagree."""

    kind: Literal["type", "entitlement", "listing", "right"]
    """Whether a type or an entitlement exists, whether an entity is listed, or whether a right is held."""
    type: str
    entitlement: str
    entity: Entity | None
    by_lxd: bool
    """What LXD says. lxauth says the opposite."""


class Verification(NamedTuple):
    """The answer of `verify`: how much was compared for the caller, and where LXD and lxauth disagree."""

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
    """Return, by type, the grantable entitlements that both the model and the server know.

    LXD refuses a whole request that names one that it lacks. If it offers no list, all of the model's are returned.
    """
    shared = {}
    for type in model.types:
        grantable = model.grantable(type)
        if not grantable:
            continue
        if not offered:
            shared[type] = list(grantable)
        elif type in offered:
            shared[type] = [name for name in grantable if name in offered[type]]
    return shared


def compare(context: Context, offered: Offered, report: ReportedRights) -> Verification:
    """Compare LXD's entitlements, and the lists and rights that it reports for the caller, with lxauth's own."""
    actor, model = context.actor("me"), context.model
    assert actor.principal
    differences = list(_model_mismatches(model, offered)) if offered else []
    notes, gaps = as_notes(report.notes), as_gaps(report.gaps)
    for type, reported in report.types.items():
        mismatches = list(_listing_mismatches(context, actor.principal, type, reported))
        mismatches += _right_mismatches(context, actor.principal, type, reported)
        certain = _without_cut_list_effects(context, actor, mismatches, reported)
        differences += certain
        were_some_dropped = len(certain) < len(mismatches)
        cause = (reported.doubt or _UNEVEN) if were_some_dropped else context.state.list_cap_gap(type)
        if cause:
            gaps += (cause.prefixed(f"type {type} was not compared in full"),)
    if guessed := ", ".join(f"{type} {name}" for type, name in sorted(model.guessed)):
        notes += (Note(f"lxauth does not know every grant that gives these: {guessed}", NoteKind.INFERRED),)
    if not offered:
        gaps += (Note("LXD does not list its entitlements, so new ones would go unnoticed", NoteKind.NOT_LISTED),)
    return Verification(
        subject=actor.subject.label,
        version=context.state.server.version,
        model=model.name,
        entities=sum(len(reported.held) for reported in report.types.values()),
        rights=sum(len(reported.held) * len(reported.asked) for reported in report.types.values()),
        differences=tuple(differences),
        notes=notes,
        gaps=gaps,
    )


def _model_mismatches(model: Model, offered: Offered) -> Iterator[Mismatch]:
    """Yield each type and entitlement that only one of LXD and lxauth's model has."""
    for type in sorted({*offered, *model.types}):
        in_lxd, in_model = set(offered.get(type, ())), set(model.grantable(type))
        if in_lxd and in_model:
            for name in sorted(in_lxd ^ in_model):
                yield Mismatch("entitlement", type, name, None, name in in_lxd)
        elif in_lxd or in_model:
            yield Mismatch("type", type, "", None, bool(in_lxd))


def _listing_mismatches(
    context: Context, principal: Principal, type: str, reported: ReportedType
) -> Iterator[Mismatch]:
    """Yield each entity that LXD lists although lxauth denies its view, or omits although lxauth allows it."""
    if "can_view" not in reported.asked or type == "storage_pool":  # Every caller is shown every pool.
        return
    authorizer, actor = context.authorizer, context.actor("me")
    listed = {entity.ref: entity for entity in reported.held}
    entities = listed | {entity.ref: entity for entity in known_entities(context.state, type)}
    for entity in sorted(entities.values(), key=lambda entity: entity.url):
        is_listed = entity.ref in listed
        if not _tuples_disagree(context, principal, "can_view", entity, is_listed):
            continue
        # A public image is listed without a grant, and a hidden network is left out despite one.
        verdict = authorizer.verdict(actor, Target(entity), "can_view", authorizer.holds_by_list)
        is_wrongly_listed = is_listed and verdict is DENIED
        is_wrongly_omitted = not is_listed and verdict is ALLOWED and reported.covers(entity)
        if is_wrongly_listed or is_wrongly_omitted:
            yield Mismatch("listing", type, "can_view", entity, is_listed)


def _right_mismatches(context: Context, principal: Principal, type: str, reported: ReportedType) -> Iterator[Mismatch]:
    """Yield each right on a listed entity about which LXD's report and the tuples disagree.

    LXD reports what the grants give, without the rules that it adds to a request. So this asks the tuples.
    """
    known = context.state.inventory[type].by_ref
    for listed, held in sorted(reported.held.items(), key=lambda item: item[0].url):
        entity = known.get(listed.ref, listed)
        for entitlement in reported.asked:
            by_lxd = entitlement in held
            differs = _tuples_disagree(context, principal, entitlement, entity, by_lxd)
            if differs and (by_lxd or not reported.may_omit_rights):
                yield Mismatch("right", type, entitlement, entity, by_lxd)


def _tuples_disagree(context: Context, principal: Principal, entitlement: str, entity: Entity, by_lxd: bool) -> bool:
    """Return whether the tuples contradict what LXD says of a right. One that only an inferred rule gives fits both."""
    authorizer = context.authorizer
    if authorizer.holds_by_list(principal, entitlement, entity):
        return not by_lxd
    if not by_lxd:
        return False
    with_inferred_rules = authorizer.with_inferred_rules
    return not (with_inferred_rules and with_inferred_rules.engine.check(principal, entitlement, entity))


def _without_cut_list_effects(
    context: Context, actor: Actor, mismatches: list[Mismatch], reported: ReportedType
) -> list[Mismatch]:
    """Return the mismatches without those that may come from LXD cutting a long list short.

    A cut only leaves things out. No rule tells apart siblings that no grant names, so if LXD does, it cut the list.
    """
    if reported.doubt or not mismatches:
        return [mismatch for mismatch in mismatches if mismatch.by_lxd]
    groups = context.groups_of(actor)
    named_refs = {context.state.caller.ref, *(group.entity.ref for group in groups)}
    named_refs.update(grant.ref for group in groups for grant in group.grants)
    inherited: set[tuple[str, str]] = set()
    for entity, held in reported.held.items():
        if entity.ref in named_refs:
            continue
        # What no grant on its project gives an entity comes from the server, and so holds in every project ("").
        project = entity.project if entity.parent and entity.parent.ref in named_refs else ""
        inherited.update((project, entitlement) for entitlement in held)

    def is_from_cut(mismatch: Mismatch) -> bool:
        """Return whether the mismatch can be explained by LXD having cut a list short."""
        if mismatch.entity is None or mismatch.by_lxd:
            return False
        return any((project, mismatch.entitlement) in inherited for project in ("", mismatch.entity.project))

    return [mismatch for mismatch in mismatches if not is_from_cut(mismatch)]
