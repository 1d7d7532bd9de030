"""`who`: everyone who holds an entitlement, by any way in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actions import judge, met, passes, percent_doubt
from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.logins import IF_TOKEN_IS_VALID, token_note
from lxauth.access.notes import (
    MOST_REQUIREMENTS,
    doubt_note,
    entity_notes,
    failure_note,
    idp_condition,
    idp_remedy,
    new_entitlements_note,
    obstacle_notes,
    obstacle_text,
)
from lxauth.access.routes import Route
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.engine.tuples import members_of
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import OIDC, Identity, IdpGroup, Power
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import counted, series

_BY_CA = "an administrator, as a metrics certificate of the trusted CA"


class Holder(NamedTuple):
    subject: str
    verdict: Verdict
    routes: tuple[Route, ...]
    remark: str = ""
    """For an unknown verdict, what it depends on. For an allowed one with no route, why it needs none."""
    entitlements: tuple[str, ...] = ()
    uncertain: tuple[str, ...] = ()
    condition: str = ""
    """What LXD does not show, and the row takes to be so."""


class Holders(NamedTuple):
    entity: Entity
    entitlements: tuple[str, ...]
    rows: tuple[Holder, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""


def who(context: Context, actions: Sequence[Action], skip_admins: bool = False) -> Holders:
    """Several actions on one entity give the matrix."""
    rows, barred = [], []
    for actor in _candidates(context, _possible_holders(context, actions), skip_admins):
        if row := _holder(context, actor, actions):
            rows.append(row)
        elif actor.login_refusal and _holder(context, actor._replace(login_refusal=NO_NOTE), actions):
            barred.append(actor.subject.label)
    rows.sort(key=lambda row: (row.verdict is not ALLOWED, row.subject))
    requirements = [one for action in actions for one in action.requirements[:MOST_REQUIREMENTS]]
    notes: list[str] = [note for one in requirements for note in entity_notes(context, one)]
    powers = _powers(context)
    notes += [failure_note(context, power, one) for one in requirements for power in powers]
    notes += [*actions[0].notes, *obstacle_notes(context, [one for one in actions[0].obstacles if one.powers is None])]
    if barred:
        notes.append(Note(f"{series(sorted(barred))} would hold it but cannot log in", NoteKind.LOGIN))
    notes.append(token_note(context.state, {row.subject for row in rows}))
    if actions[0].reaches_server:
        notes += _outsiders(context, actions[0])
    entitlements = tuple(action.entitlement for action in actions)
    guessed = {name for type, name in context.model.guessed if type == actions[0].target.entity.type and actions[1:]}
    notes.append(new_entitlements_note(guessed & {name for row in rows for name in row.uncertain}))
    return Holders(
        actions[0].target.entity, entitlements, tuple(rows), as_notes(notes), as_gaps(_gaps(context, rows, guessed))
    )


def _possible_holders(context: Context, actions: Sequence[Action]) -> Iterator[Actor]:
    """Everyone, but for crowds of people with the same groups, of whom one stands for all and is denied."""
    state = context.state
    needs = (one for action in actions for one in (*action.requirements, *(x.unless for x in action.obstacles)))
    apart = {state.caller.ref, *(one.target.entity.ref for one in needs if one)}
    alike: dict[object, list[Identity | IdpGroup]] = {}
    for ref, one in state.identities.items():
        is_plain = one.kind == OIDC and ref not in apart
        alike.setdefault(
            (one.groups, one.idp_groups, one.mapped_groups, one.open_idp_groups) if is_plain else ref, []
        ).append(one)
    alike |= {ref: [one] for ref, one in state.idp_groups.items()}
    for first, *others in alike.values():
        actor = context.actor_of(context.subjects.of(first))
        if not others or actor.login_refusal or _holder(context, actor, actions):
            yield from (actor, *(context.actor_of(context.subjects.of(one)) for one in others))


def _candidates(context: Context, actors: Iterable[Actor], skip_admins: bool) -> Iterator[Actor]:
    if not skip_admins or "admin" not in context.model.types["server"]:
        yield from actors
        return
    admins = context.walker.holders("admin", SERVER)
    for actor in actors:
        if actor.principal and not actor.through_ca and not context.walker.holds(actor.principal, "admin", SERVER):
            # Whoever might be an administrator through an IdP group is also in every answer.
            others = [ref for ref in actor.open_idp_groups if members_of(ref) not in admins]
            yield actor._replace(possible=actor.also_in(others) if others else None)


def _powers(context: Context) -> list[Power]:
    """Those that can meet a failure of LXD's, as far as anybody has them."""
    has_restricted = any(one.kind.power is Power.PROJECTS for one in context.state.identities.values())
    return [Power.GROUPS, Power.PROJECTS] if has_restricted else [Power.GROUPS]


def _holder(context: Context, actor: Actor, actions: Sequence[Action]) -> Holder | None:
    verdicts = [(action, judge(context, actor, action, context.walker.holds)) for action in actions]
    if all(verdict is DENIED for _, verdict in verdicts):
        return None
    held = [action for action, verdict in verdicts if verdict is ALLOWED]
    doubtful = [action for action, verdict in verdicts if verdict is UNKNOWN]
    # People read the first route as the reason, so the right that does the work comes before the look-ups.
    requirements = [requirement for action in held for requirement in action.requirements]
    if any(action.is_compound for action in held):
        requirements.sort(key=lambda requirement: (requirement.is_project_view, requirement.entitlement == "can_view"))
    found = (route for requirement in requirements for route in context.routes(actor, actor.principal, requirement))
    routes = tuple({route.key: route for route in found}.values())
    if held:
        remark = "" if routes else _BY_CA if actor.through_ca else "open to every caller"
    else:
        remark = (
            idp_condition(context, actor, doubtful[0])
            or actor.unseen_grants
            or actor.login_doubt
            or (f"may be {_BY_CA}" if actor.through_ca is UNKNOWN else "")
            or _doubt(context, actor, doubtful[0])
            or "depends on what is not in sight"
        )
    return Holder(
        actor.subject.label,
        ALLOWED if held else UNKNOWN,
        routes,
        remark,
        entitlements=tuple(action.entitlement for action in held),
        uncertain=tuple(action.entitlement for action in doubtful),
        condition=IF_TOKEN_IS_VALID if actor.token_doubt else "",
    )


def _doubt(context: Context, actor: Actor, action: Action) -> str:
    """What lxauth cannot know of the action itself."""
    holds = context.walker.holds
    for obstacle in action.obstacles:
        if passes(context, actor, obstacle, holds) is UNKNOWN:
            return obstacle_text(obstacle)
    for one in action.requirements:
        if doubt := doubt_note(context, actor, one):
            return doubt
        if one.unconfirmed and met(context, actor, one, holds) is UNKNOWN:
            return f"may need {one.entitlement} on {one.target.entity}"
    return action.doubt or percent_doubt(context, actor, action)


def _outsiders(context: Context, action: Action) -> Iterator[str]:
    """Those who are in no list."""
    target = action.target
    if target.entity.type == "network" and (setting := context.authorizer.hiding_setting(target)):
        yield f"the project hides this network from everybody, by {setting}"
        return
    if any(one.certain and one.powers is None and not one.unless for one in action.obstacles):
        return
    trusts_ca = context.state.server.trusts_ca
    yield "anyone who can use the unix socket (root and the `lxd` group) may do everything"
    if trusts_ca is None:
        yield "so may any certificate of the server's CA, if core.trust_ca_certificates (not in sight) is on"
    elif trusts_ca:
        yield "core.trust_ca_certificates is on: any certificate that the server's CA signed may do everything too"


def _gaps(context: Context, rows: list[Holder], excused: set[str]) -> Iterator[str]:
    yield from (gap.prefixed("others may hold it too") for gap in dict.fromkeys(context.state.access_gaps))
    if uncertain := sum(not excused.issuperset(row.uncertain) for row in rows):
        may_be_mapped = any(actor.possible for actor in context.everyone())
        remedy = f"; for one person's IdP groups, {idp_remedy(context.state)}" if may_be_mapped else ""
        yield f"the answer for {counted(uncertain, 'identity')} depends on what their rows say{remedy}"
