"""`who`: everyone who holds an entitlement, by any way in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.questions.check import entity_notes, idp_condition
from lxauth.questions.matter import Matter, judge
from lxauth.questions.scene import Scene
from lxauth.questions.standing import Standing
from lxauth.questions.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.questions.walker import Route
from lxauth.questions.why import routes_to
from lxauth.state.entity import SERVER, Entity
from lxauth.state.server import is_true
from lxauth.text.spelling import counted, series


class Holder(NamedTuple):
    subject: str
    verdict: Verdict
    routes: tuple[Route, ...]
    remark: str = ""
    """For an unknown verdict, what it depends on. For an allowed one with no route, why it needs none."""
    entitlements: tuple[str, ...] = ()
    uncertain: tuple[str, ...] = ()


class Holders(NamedTuple):
    entity: Entity
    entitlements: tuple[str, ...]
    rows: tuple[Holder, ...]
    notes: tuple[str, ...]
    gaps: tuple[str, ...]
    """Why the answer is incomplete."""


def who(scene: Scene, matters: Sequence[Matter], skip_admins: bool = False) -> Holders:
    """Several matters on one entity give the matrix."""
    rows, barred = [], []
    for standing in _candidates(scene, skip_admins):
        if row := _holder(scene, standing, matters):
            rows.append(row)
        elif standing.barrier and _holder(scene, standing._replace(barrier=""), matters):
            barred.append(standing.subject.label)
    rows.sort(key=lambda row: (row.verdict is not ALLOWED, row.subject))
    notes = [note for matter in matters for one in matter.requirements[:20] for note in entity_notes(scene, *one[:2])]
    notes += [f"{series(sorted(barred))} would hold it but cannot log in"] if barred else []
    notes += _outsiders(scene, matters[0])
    entitlements = tuple(matter.entitlement for matter in matters)
    return Holders(
        matters[0].target.entity, entitlements, tuple(rows), tuple(dict.fromkeys(notes)), tuple(_gaps(scene, rows))
    )


def _candidates(scene: Scene, skip_admins: bool) -> Iterator[Standing]:
    if not skip_admins or "admin" not in scene.model.types["server"]:
        yield from scene.everyone()
        return
    admins = scene.walker.holders("admin", SERVER)
    for standing in scene.everyone():
        if standing.principal and not scene.walker.holds(standing.principal, "admin", SERVER):
            # Whoever might be an administrator through an IdP group is also in every answer.
            user, possible = standing.possible or ("", ())
            others = tuple(ref for ref in possible if members_of(ref) not in admins)
            yield standing._replace(possible=Principal(user, others) if others else None)


def _holder(scene: Scene, standing: Standing, matters: Sequence[Matter]) -> Holder | None:
    verdicts = [(matter, judge(scene, standing, matter, scene.walker.holds)) for matter in matters]
    if all(verdict is DENIED for _, verdict in verdicts):
        return None
    held = [matter for matter, verdict in verdicts if verdict is ALLOWED]
    doubtful = [matter for matter, verdict in verdicts if verdict is UNKNOWN]
    found = (
        route
        for matter in held
        for requirement in matter.requirements
        for route in routes_to(scene, standing, standing.principal, *requirement[:2])
    )
    routes = tuple({route[:2]: route for route in found}.values())
    if held:
        remark = "" if routes else "open to every caller"
    else:
        remark = (
            idp_condition(scene, standing, doubtful[0])
            or standing.blind
            or doubtful[0].doubt
            or "depends on what is not in sight"
        )
    names = [tuple(matter.entitlement for matter in group) for group in (held, doubtful)]
    return Holder(standing.subject.label, ALLOWED if held else UNKNOWN, routes, remark, *names)


def _outsiders(scene: Scene, matter: Matter) -> Iterator[str]:
    """Those who are in no list."""
    target = matter.target
    if target.entity.type == "network" and (setting := scene.authorizer.hiding_setting(target)):
        yield f"the project hides this network from everybody, by {setting}"
        return
    settings = scene.state.server.settings
    yield "anyone who can use the unix socket (root and the `lxd` group) may do everything"
    if settings is None:
        yield "so may any certificate of the server's CA, if core.trust_ca_certificates (not in sight) is on"
    elif is_true(settings.get("core.trust_ca_certificates")):
        yield "core.trust_ca_certificates is on: any certificate that the server's CA signed may do everything too"


def _gaps(scene: Scene, rows: list[Holder]) -> Iterator[str]:
    yield from (f"others may hold it too: {reason}" for reason in dict.fromkeys(scene.state.access_gaps))
    if uncertain := sum(bool(row.uncertain) for row in rows):
        yield f"the answer for {counted(uncertain, 'identity')} depends on what is not in sight, such as IdP groups"
