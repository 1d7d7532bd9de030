"""`who`: everyone who holds an entitlement, by any way in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actions import judge, judge_obstacle, judge_requirement, percent_doubt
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
from lxauth.state.principals import OIDC, Identity, IdpGroup, RightsSource
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.words.plain_words import INSTANCE_ACTIONS, plain_words

_BY_CA = "an administrator, as a metrics certificate of the trusted CA"


class Holder(NamedTuple):
    """One row of `who`: a subject that holds, or may hold, at least one of the entitlements."""

    subject: str
    verdict: Verdict
    routes: tuple[Route, ...]
    remark: str = ""
    """For an unknown verdict, what it depends on. For an allowed one with no route, why it needs none."""
    entitlements: tuple[str, ...] = ()
    """The entitlements that it holds."""
    uncertain: tuple[str, ...] = ()
    """The entitlements on which the verdict is unknown."""
    condition: str = ""
    """What the row assumes although LXD does not show it, such as that a token is valid."""
    can: tuple[str, ...] = ()
    """If all of a project's entitlements were asked about, the plain words for those that it holds."""
    maybe: tuple[str, ...] = ()
    """The further plain words for those on which the verdict is unknown."""


class Holders(NamedTuple):
    """The answer of `who`."""

    entity: Entity
    entitlements: tuple[str, ...]
    rows: tuple[Holder, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""


def who(context: Context, actions: Sequence[Action], skip_admins: bool = False) -> Holders:
    """Return every subject that may perform at least one of the actions, which are all on one entity."""
    actors = _possible_holders(context, actions)
    if skip_admins and "admin" in context.model.types["server"]:
        actors = _without_admins(context, actors)
    rows, locked_out = [], []
    for actor in actors:
        if row := _row_for(context, actor, actions):
            rows.append(row)
        elif actor.login_refusal and _row_for(context, actor._replace(login_refusal=NO_NOTE), actions):
            locked_out.append(actor.subject.label)
    rows.sort(key=lambda row: (row.verdict is not ALLOWED, row.subject))

    entity = actions[0].target.entity
    new_entitlements: set[str] = set()
    if len(actions) > 1:  # One new entitlement must not make every overview incomplete.
        new_entitlements = {name for type, name in context.model.guessed if type == entity.type}
    notes = list(_notes(context, actions, rows, locked_out))
    notes.append(new_entitlements_note(new_entitlements & {name for row in rows for name in row.uncertain}))
    entitlements = tuple(action.entitlement for action in actions)
    return Holders(entity, entitlements, tuple(rows), as_notes(notes), as_gaps(_gaps(context, rows, new_entitlements)))


def _possible_holders(context: Context, actions: Sequence[Action]) -> Iterator[Actor]:
    """Yield every actor, except crowds of OIDC identities with the same groups whose first member is denied."""
    state = context.state
    judged_singly = {state.caller.ref}
    for action in actions:
        exemptions = (obstacle.unless for obstacle in action.obstacles if obstacle.unless)
        judged_singly.update(need.target.entity.ref for need in (*action.requirements, *exemptions))
    crowds: dict[object, list[Identity | IdpGroup]] = {}
    for ref, identity in state.identities.items():
        key: object = ref
        if identity.kind == OIDC and ref not in judged_singly:
            key = (identity.groups, identity.idp_groups, identity.mapped_groups, identity.open_idp_groups)
        crowds.setdefault(key, []).append(identity)
    crowds |= {ref: [idp_group] for ref, idp_group in state.idp_groups.items()}
    for first, *members in crowds.values():
        actor = context.actor_of(context.subjects.of(first))
        if not members or actor.login_refusal or _row_for(context, actor, actions):
            yield actor
            for member in members:
                yield context.actor_of(context.subjects.of(member))


def _without_admins(context: Context, actors: Iterable[Actor]) -> Iterator[Actor]:
    """Yield the actors that are not administrators, each without the possible IdP groups that would make it one."""
    admins = context.route_finder.holders("admin", SERVER)
    for actor in actors:
        if actor.principal is None or actor.admin_by_ca is ALLOWED:
            continue
        if context.route_finder.holds(actor.principal, "admin", SERVER):
            continue
        # Whoever might be an administrator through an IdP group would otherwise be in every answer.
        idp_groups = [ref for ref in actor.open_idp_groups if members_of(ref) not in admins]
        yield actor._replace(possible=actor.principal_with(idp_groups) if idp_groups else None)


def _row_for(context: Context, actor: Actor, actions: Sequence[Action]) -> Holder | None:
    """Return the actor's row, with its verdict and routes, or None if it is denied every action."""
    verdicts = [(action, judge(context, actor, action, context.route_finder.holds)) for action in actions]
    if all(verdict is DENIED for _, verdict in verdicts):
        return None
    allowed = [action for action, verdict in verdicts if verdict is ALLOWED]
    unknown = [action for action, verdict in verdicts if verdict is UNKNOWN]
    # People read the first route as the reason, so the right that does the work comes before the look-ups.
    requirements = [requirement for action in allowed for requirement in action.requirements]
    if any(action.is_compound for action in allowed):
        requirements.sort(key=lambda requirement: (requirement.is_project_view, requirement.entitlement == "can_view"))
    routes: dict[object, Route] = {}
    for requirement in requirements:
        for route in context.routes(actor, actor.principal, requirement):
            routes.setdefault(route.key, route)
    if not allowed:
        remark = _why_unknown(context, actor, unknown[0])
    elif routes:
        remark = ""
    elif actor.admin_by_ca is ALLOWED:
        remark = _BY_CA
    else:
        remark = "open to every caller"
    holder = Holder(
        actor.subject.label,
        ALLOWED if allowed else UNKNOWN,
        tuple(routes.values()),
        remark,
        entitlements=tuple(action.entitlement for action in allowed),
        uncertain=tuple(action.entitlement for action in unknown),
        condition=IF_TOKEN_IS_VALID if actor.token_doubt else "",
    )
    if len(actions) == 1 or actions[0].target.entity.type != "project":
        return holder
    can = _words_in_project(context, actor, holder.entitlements)
    maybe = tuple(word for word in _words_in_project(context, actor, holder.uncertain) if word not in can)
    return holder._replace(can=can, maybe=maybe)


def _words_in_project(context: Context, actor: Actor, entitlements: Sequence[str]) -> tuple[str, ...]:
    """Return the plain words for what these entitlements on a project let the actor do to it and in it."""
    model = context.model
    implied = {pair for name in entitlements for pair in model.implied("project", name)}
    # A restricted certificate may do everything inside its projects, though no entitlement on the project says so.
    if actor.power is RightsSource.PROJECTS and "can_create_instances" in entitlements:
        implied |= INSTANCE_ACTIONS
    return plain_words(pair for pair in implied if model.grantable(pair[0]))


def _why_unknown(context: Context, actor: Actor, action: Action) -> str:
    """Return what an unknown verdict depends on: first something about the actor, and else about the action."""
    if cause := idp_condition(context, actor, action) or actor.unseen_grants or actor.login_doubt:
        return cause
    if actor.admin_by_ca is UNKNOWN:
        return f"may be {_BY_CA}"
    return _action_doubt(context, actor, action) or "depends on what lxauth cannot see"


def _action_doubt(context: Context, actor: Actor, action: Action) -> str:
    """Return the first thing about the action's obstacles or requirements that lxauth cannot know, or ""."""
    holds = context.route_finder.holds
    for obstacle in action.obstacles:
        if judge_obstacle(context, actor, obstacle, holds) is UNKNOWN:
            return obstacle_text(obstacle)
    for requirement in action.requirements:
        if doubt := doubt_note(context, actor, requirement):
            return doubt
        if requirement.unconfirmed and judge_requirement(context, actor, requirement, holds) is UNKNOWN:
            return f"may need {requirement.entitlement} on {requirement.target.entity}"
    return action.doubt or percent_doubt(context, actor, action)


def _notes(context: Context, actions: Sequence[Action], rows: list[Holder], locked_out: list[str]) -> Iterator[str]:
    """Yield the notes below the rows: on the entity, on what stops everybody, and on those who have no row."""
    requirements = [requirement for action in actions for requirement in action.requirements[:MOST_REQUIREMENTS]]
    for requirement in requirements:
        yield from entity_notes(context, requirement)
    # Only these kinds of caller can meet one of LXD's failures.
    powers = [RightsSource.GROUPS]
    if any(identity.kind.power is RightsSource.PROJECTS for identity in context.state.identities.values()):
        powers.append(RightsSource.PROJECTS)
    for requirement in requirements:
        for power in powers:
            yield failure_note(context, power, requirement)
    action = actions[0]
    yield from action.notes
    yield from obstacle_notes(context, [obstacle for obstacle in action.obstacles if obstacle.powers is None])
    if locked_out:
        yield Note(f"{quoted_list(sorted(locked_out))} would hold it but cannot log in", NoteKind.LOGIN)
    yield token_note(context.state, {row.subject for row in rows})
    if action.reaches_server:
        yield from _unlisted_caller_notes(context, action)


def _unlisted_caller_notes(context: Context, action: Action) -> Iterator[str]:
    """Yield notes on the callers that LXD lists nowhere, the unix socket and a trusted CA, unless nobody is allowed."""
    target = action.target
    if target.entity.type == "network" and (setting := context.authorizer.hiding_setting(target)):
        yield f"the project hides this network from everybody, by {setting}"
        return
    if any(obstacle.certain and obstacle.powers is None and not obstacle.unless for obstacle in action.obstacles):
        return
    trusts_ca = context.state.server.trusts_ca
    yield "anyone who can use the unix socket (root and the `lxd` group) may do everything"
    if trusts_ca is None:
        yield "so may any certificate of the server's CA, if core.trust_ca_certificates is on; lxauth cannot see it"
    elif trusts_ca:
        yield "core.trust_ca_certificates is on: any certificate that the server's CA signed may do everything too"


def _gaps(context: Context, rows: list[Holder], excused: set[str]) -> Iterator[str]:
    """Yield why the answer is incomplete. An unknown verdict on one of the `excused` entitlements does not count."""
    for gap in dict.fromkeys(context.state.access_gaps):
        yield gap.prefixed("others may hold it too")
    uncertain = sum(not excused.issuperset(row.uncertain) for row in rows)
    if uncertain:
        may_be_mapped = any(actor.possible for actor in context.everyone())
        remedy = f"; for one person's IdP groups, {idp_remedy(context.state)}" if may_be_mapped else ""
        yield f"the answer for {counted(uncertain, 'identity')} is unknown (see their rows){remedy}"
