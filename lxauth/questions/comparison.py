"""Compares what LXD says that the caller holds with what lxauth works out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from lxauth.engine.interface import Principal
from lxauth.model.model import Model
from lxauth.questions.scene import Scene
from lxauth.questions.verdict import ALLOWED, DENIED
from lxauth.state.entity import Entity
from lxauth.state.report import Report, TypeReport, known_entities
from lxauth.state.targets import Target

Offered = Mapping[str, Sequence[str]]
"""A server's entitlements, by type."""


class Difference(NamedTuple):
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
    differences: tuple[Difference, ...]
    notes: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    """What could not be compared."""


def shared_entitlements(model: Model, offered: Offered) -> dict[str, list[str]]:
    """Those that both know. LXD refuses a whole request that names one that it lacks."""
    return {
        type: [name for name in model.grantable(type) if not offered or name in offered[type]]
        for type in model.types
        if model.grantable(type) and (not offered or type in offered)
    }


def compare(scene: Scene, offered: Offered, report: Report) -> Verification:
    standing, model = scene.standing("me"), scene.model
    assert standing.principal
    differences = list(_vocabulary(model, offered)) if offered else []
    for type, reported in report.types.items():
        differences += _listings(scene, standing.principal, type, reported)
        differences += _rights(scene, standing.principal, type, reported)
    guessed = ", ".join(f"{type} {name}" for type, name in sorted(model.guessed))
    return Verification(
        standing.subject.label,
        scene.state.server.version,
        model.name,
        sum(len(reported.held) for reported in report.types.values()),
        sum(len(reported.held) * len(reported.asked) for reported in report.types.values()),
        tuple(differences),
        report.notes + (f"these are newer than lxauth, which infers what gives them: {guessed}",) * bool(guessed),
        report.gaps + (() if offered else ("LXD does not list its entitlements, so new ones would go unnoticed",)),
    )


def _vocabulary(model: Model, offered: Offered) -> Iterator[Difference]:
    for type in sorted({*offered, *model.types}):
        theirs, ours = set(offered.get(type, ())), set(model.grantable(type))
        if theirs and ours:
            yield from (Difference("entitlement", type, name, None, name in theirs) for name in sorted(theirs ^ ours))
        elif theirs or ours:
            yield Difference("type", type, "", None, bool(theirs))


def _rights(scene: Scene, principal: Principal, type: str, reported: TypeReport) -> Iterator[Difference]:
    """LXD reports what the grants give, without the rules that it adds to a request. So this asks the tuples."""
    known = scene.state.inventory[type].by_ref
    for listed, held in sorted(reported.held.items(), key=lambda item: item[0].url):
        entity = known.get(listed.ref, listed)
        for entitlement in reported.asked:
            by_lxd = entitlement in held
            differs = by_lxd != scene.authorizer.holds_by_list(principal, entitlement, entity)
            if differs and (by_lxd or not reported.may_omit_rights):
                yield Difference("right", type, entitlement, entity, by_lxd)


def _listings(scene: Scene, principal: Principal, type: str, reported: TypeReport) -> Iterator[Difference]:
    if "can_view" not in reported.asked or type == "storage_pool":  # Every caller is shown every pool.
        return
    authorizer, standing = scene.authorizer, scene.standing("me")
    listed = {entity.ref: entity for entity in reported.held}
    entities = listed | {entity.ref: entity for entity in known_entities(scene.state, type)}
    for entity in sorted(entities.values(), key=lambda one: one.url):
        is_listed = entity.ref in listed
        if is_listed == authorizer.holds_by_list(principal, "can_view", entity):
            continue
        # A public image is listed without a grant, and a hidden network is left out despite one.
        verdict = authorizer.verdict(standing, Target(entity), "can_view", authorizer.holds_by_list)
        if (verdict is DENIED) if is_listed else (verdict is ALLOWED and reported.covers(entity)):
            yield Difference("listing", type, "can_view", entity, is_listed)
