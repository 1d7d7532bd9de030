"""Proposals to revoke entitlements and tasks, with notes on who still holds them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actions import judge
from lxauth.access.context import Context
from lxauth.access.grants import entitlements_of_role, grants_for, narrowest_grant, worth_granting
from lxauth.access.groups import Granted, grants_of, personal_group, unviewable_projects
from lxauth.access.routes import Route, RouteStep, route_text
from lxauth.access.verdict import Verdict
from lxauth.actions.action import Action
from lxauth.actions.pasted import is_pasted
from lxauth.actions.phrases import action_on
from lxauth.errors import UsageError
from lxauth.model.callers import ROOT
from lxauth.questions.who import who
from lxauth.simulation.requirements import Requirement
from lxauth.state.changes import (
    RemoveGrant,
)
from lxauth.state.draft import apply_changes
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted, quoted_list, shell_words
from lxauth.words.phrase import Phrase, words_for
from lxauth.words.tasks import TASKS, tasks_on
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.grants import actions_of, borrowing_notes, subject_named

_MOST_ROUTES_OF_SUBJECT = 3
_MOST_ROUTES_OF_OTHERS = 12
_ADMINISTRATOR_STEPS = (RouteStep("admin", SERVER), RouteStep(ROOT, SERVER))


def revoke(context: Context, grantee: str, phrase: Phrase) -> Proposal:
    """Propose to revoke entitlements or tasks from a group, or from an identity's or IdP group's personal group."""
    actions = actions_of(context, phrase)
    subject = subject_named(context, grantee)
    if subject is None:
        group = context.subjects.group(grantee)
        return _revoke_from_group(context, group, context.subjects.of(group).label, actions)
    group_name, setup_changes = personal_group(context.state, subject)
    if setup_changes:
        missing = Note(f"{context.actor(grantee).subject.label} has no personal group", NoteKind.NOT_FOUND)
        return Proposal(notes=[missing, *_still_held_notes(context.of(context.state), grantee, actions)])
    return _revoke_from_group(context, context.state.group_named[group_name], grantee, actions)


def revoke_unknown_type(context: Context, group_word: str, words: Sequence[str], parse_error: UsageError) -> Proposal:
    """Propose to revoke a group's grant on a type that lxauth does not know, named as `[TYPE] URL ENTITLEMENT`.

    This is for words that are no phrase. If they name no such grant either, `parse_error` is raised.
    """
    if is_pasted(words):
        raise UsageError(
            "`revoke` takes entitlements or a task, and no command", "`lxauth why` shows which grants allow a command"
        )
    if subject_named(context, group_word):
        raise parse_error
    group = context.subjects.group(group_word)
    for entity, entitlement in group.raw_grants:
        if list(words) in ([entity.url, entitlement], [entity.type, entity.url, entitlement]):
            return Proposal([RemoveGrant(group.name, entity, entitlement)])
    raise parse_error


def _revoke_from_group(context: Context, group: Group, subject: str, actions: list[Action]) -> Proposal:
    """Propose to remove a group's grants for some actions, with notes on what `subject` and others still hold."""
    held = dict.fromkeys(grants_of(context.state, group))
    named: list[Granted] = []
    of_tasks: list[Granted] = []
    for action in actions:
        if action.is_compound:
            of_tasks += [grant for grant in _grants_behind(context, action) if grant in held]
        else:
            named += _grants_behind(context, action)
    only_of_tasks = [grant for grant in of_tasks if grant not in named]
    untouched = held.keys() - {*named, *of_tasks}
    kept_views = _views_to_keep(actions, only_of_tasks, untouched)
    removed = [grant for grant in dict.fromkeys([*named, *of_tasks]) if grant in held and grant not in kept_views]
    changes = [RemoveGrant(group.name, *grant) for grant in removed]

    after = context.of(apply_changes(context.state, changes))
    unmatched = [action for action in actions if set(removed).isdisjoint(_grants_behind(context, action))]
    remaining = [grant for grant in held if grant not in removed]
    notes: list[str] = [
        *_still_held_notes(after, subject, actions),
        *_not_granted_notes(group, remaining, unmatched),
        *borrowing_notes(actions[0].target),
    ]
    if removed:
        for entity, _ in kept_views:
            notes.append(
                f"can_view on {entity} stays, since other tasks may need it; to remove it, revoke `can_view` itself"
            )
    notes += _also_lost_task_notes(context, after, group, actions)
    notes += _lost_project_view_notes(context, list(held), grants_of(after.state, after.state.groups[group.entity.ref]))
    for action in actions:
        notes += _remaining_holder_notes(after, _role_as_entitlements(after, action))
    return Proposal(changes, notes)


def _grants_behind(context: Context, action: Action) -> list[Granted]:
    """Return the grants that `grant` may have given for an entitlement or a task.

    A task's come in both forms: one on each of a great many instances, and one on their project.
    """
    if not action.is_compound:
        return [(action.target.entity, action.entitlement)]
    single_grants = [narrowest_grant(context, need) for need in worth_granting(action.requirements)]
    return list(dict.fromkeys([*grants_for(context, action.requirements), *filter(None, single_grants)]))


def _views_to_keep(actions: list[Action], task_grants: list[Granted], untouched: set[Granted]) -> list[Granted]:
    """Return those of a revoked task's `can_view` grants that stay, because other things may need them.

    A project's view always stays. So does that of a second entity, or of one on which `untouched` has a grant, unless
    viewing is all that a revoked action does.
    """
    target = actions[0].target.entity
    still_granted = {entity for entity, _ in untouched}
    revokes_viewing = any(all(need.entitlement == "can_view" for need in action.requirements) for action in actions)
    kept = []
    for entity, entitlement in dict.fromkeys(task_grants):
        if entitlement != "can_view":
            continue
        may_be_needed = entity != target or entity in still_granted
        if entity.type == "project" or (may_be_needed and not revokes_viewing):
            kept.append((entity, entitlement))
    return kept


def _still_held_notes(after: Context, subject: str, actions: Sequence[Action]) -> Iterator[Note]:
    """Yield a note for each revoked action that the subject still has, or may have, by another route.

    A revocation touches only one group, and there only the grants that it names.
    """
    actor = after.actor(subject).without_login_doubt()
    label = actor.subject.label
    for action in actions:
        verdict = judge(after, actor, action)
        what = f"{action.entitlement} on {action.target.entity}"
        if verdict is Verdict.ALLOWED:
            needs = [need for need in action.requirements if not need.is_project_view] or action.requirements
            routes = [route for need in needs for route in after.routes(actor, actor.principal, need)]
            texts = list(dict.fromkeys(map(route_text, routes)))
            shown = "; ".join(texts[:_MOST_ROUTES_OF_SUBJECT])
            yield Note(f"{label} still has {what}, through {shown}", NoteKind.STILL_HELD)
        elif verdict is Verdict.UNKNOWN:
            yield Note(f"{label} may still have {what} from another group; see `lxauth why`", NoteKind.STILL_HELD)


def _not_granted_notes(group: Group, remaining: list[Granted], unmatched: list[Action]) -> Iterator[Note]:
    """Yield notes that a group had no grant for some actions, and on what it keeps on entities of that name."""
    if not unmatched:
        return
    target = unmatched[0].target.entity
    names = quoted_list([action.entitlement for action in unmatched], "or")
    yield Note(f"group {group.name} has no grant of {names} on {target}", NoteKind.NOT_FOUND)
    similar = [
        shell_words(words_for(entity, entitlement))
        for entity, entitlement in remaining
        if entity.type == target.type and entity.name == target.name
    ]
    if similar:
        yield Note(f"group {group.name} keeps {quoted_list(similar)}", NoteKind.STILL_HELD)


def _also_lost_task_notes(before: Context, after: Context, group: Group, actions: list[Action]) -> Iterator[str]:
    """Yield a note on the other tasks that a group loses with a revoked task, because the same grants gave them."""
    target = actions[0].target
    revoked = {action.entitlement for action in actions if action.is_compound}
    if not revoked:
        return
    subject = before.subjects.of(group)
    actor_before, actor_after = before.actor_of(subject), after.actor_of(subject)
    lost = []
    for name in tasks_on(target.entity.type):
        if name in revoked or TASKS[name].keys:
            continue
        task = action_on(before.names, target, name, {})
        was_allowed = judge(before, actor_before, task) is Verdict.ALLOWED
        if was_allowed and judge(after, actor_after, task) is not Verdict.ALLOWED:
            lost.append(task.entitlement)
    if lost:
        yield f"group {group.name} also loses {quoted_list(lost, most=12)}, which needed the same grants"


def _lost_project_view_notes(context: Context, before: list[Granted], after: list[Granted]) -> Iterator[str]:
    """Yield a note for each project in which a group keeps grants but loses the view that they need."""
    if context.state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW):  # LXD insists on the view, so a guard says this.
        return
    for project in set(unviewable_projects(context.model, after)) - set(unviewable_projects(context.model, before)):
        yield f"the group's other grants in project {project.name} need that view: without it `lxc` mostly fails"


def _role_as_entitlements(context: Context, action: Action) -> Action:
    """Return an action for a role as one that requires each `can_` entitlement of the role. Any other is unchanged.

    Whoever holds all that a role gives has that access, with or without the role's name.
    """
    if action.is_compound or action.entitlement.startswith("can_"):
        return action
    entitlements = entitlements_of_role(context.model, action.target.entity.type, action.entitlement)
    if not entitlements:
        return action
    requirements = tuple(Requirement(action.target, entitlement) for entitlement in entitlements)
    return action._replace(requirements=requirements, is_compound=True)


def _meets_every_need(context: Context, route: Route, action: Action) -> bool:
    """Return whether the grant at the start of a route gives every entitlement that the action requires."""
    grant = route.steps[0]
    implied = context.model.implied(grant.entity.type, grant.relation)
    return all((need.target.entity.type, need.entitlement) in implied for need in action.requirements)


def _remaining_holder_notes(after: Context, action: Action) -> Iterator[str]:
    """Yield a note for each route by which anybody still holds a revoked action, with the administrators' last."""
    holders_by_route: dict[str, list[str]] = {}
    verb_by_route: dict[str, str] = {}
    administrator_routes: set[str] = set()
    is_role = action.is_compound and action.entitlement not in TASKS
    for holder in who(after, [action]).rows:
        routes = list(holder.routes)
        if is_role:
            routes = [route for route in routes if _meets_every_need(after, route, action)]
        elif action.is_compound:  # A task's routes to a view say nothing of why it is still allowed.
            routes = [route for route in routes if route.steps[-1].relation != "can_view"] or routes
        first_steps = {route_text(route): route.steps[0] for route in routes}
        # If no one route gives all of a role's rights, it is the routes together that do.
        together = ", together with ".join(dict.fromkeys(map(route_text, holder.routes)))
        administrator_routes.update(text for text, step in first_steps.items() if step in _ADMINISTRATOR_STEPS)
        for text in first_steps or [together or holder.remark]:
            verb_by_route[text] = "is still" if holder.verdict is Verdict.ALLOWED else "may still be"
            holders_by_route.setdefault(text, []).append(holder.subject)
    if not holders_by_route:
        yield f"nobody that lxauth can see is left with {action.entitlement} on {action.target.entity}"
        return
    what = f"every right of role {action.entitlement}" if is_role else action.entitlement
    texts = sorted(holders_by_route, key=lambda text: (text in administrator_routes, text))
    for text in texts[:_MOST_ROUTES_OF_OTHERS]:
        yield f"{what} {verb_by_route[text]} held by {quoted_list(holders_by_route[text], most=4)}: {text}"
    if len(texts) > _MOST_ROUTES_OF_OTHERS:
        yield f"and by {counted(len(texts) - _MOST_ROUTES_OF_OTHERS, 'more route')}, which `lxauth who` lists"
