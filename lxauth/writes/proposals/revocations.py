"""Proposals to revoke entitlements and tasks, with who still holds them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actions import judge
from lxauth.access.context import Context
from lxauth.access.grants import grants_for, narrowest_grant, parts_of, worth_granting
from lxauth.access.groups import Granted, grants_of, personal_group, unviewable_projects
from lxauth.access.routes import RouteStep, route_text
from lxauth.actions.action import Action
from lxauth.actions.pasted import is_pasted
from lxauth.actions.phrases import action_on
from lxauth.errors import UsageError
from lxauth.model.callers import ROOT
from lxauth.questions.who import who
from lxauth.simulation.requirements import Requirement
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted, series, shell_words
from lxauth.words.phrase import Phrase, words_for
from lxauth.words.tasks import TASKS, tasks_on
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.grants import actions_of, borrowing_notes, kept_elsewhere, subject_named

_MOST_ROUTES = 12
_ADMINISTRATORS = (RouteStep("admin", SERVER), RouteStep(ROOT, SERVER))


def revoke(context: Context, grantee: str, phrase: Phrase) -> Proposal:
    """`grantee` is a group, or a subject, for its personal group."""
    actions = actions_of(context, phrase)
    if not (subject := subject_named(context, grantee)):
        group = context.subjects.group(grantee)
        return _revoke(context, group, context.subjects.of(group).label, actions)
    name, founding = personal_group(context.state, subject)
    if founding:
        missing = Note(f"{context.actor(grantee).subject.label} has no personal group", NoteKind.NOT_FOUND)
        return Proposal(notes=[missing, *kept_elsewhere(context.of(context.state), grantee, actions)])
    return _revoke(context, context.state.group_named[name], grantee, actions)


def _revoke(context: Context, group: Group, subject: str, actions: list[Action]) -> Proposal:
    held = dict.fromkeys(grants_of(context.state, group))
    named = [(action.target.entity, action.entitlement) for action in actions if not action.is_compound]
    of_tasks = [
        one for action in actions if action.is_compound for one in _grants_of_task(context, action) if one in held
    ]
    kept = _views_to_keep(actions, [one for one in of_tasks if one not in named], held.keys() - {*named, *of_tasks})
    gone = [one for one in dict.fromkeys([*named, *of_tasks]) if one in held and one not in kept]
    changes = [c.RemoveGrant(group.name, *one) for one in gone]
    after = context.of(applied(context.state, changes))
    fruitless = [action for action in actions if _finds_nothing(context, action, gone)]
    notes = [
        *kept_elsewhere(after, subject, actions),
        *_not_held(group, [grant for grant in held if grant not in gone], fruitless),
        *borrowing_notes(actions[0].target),
        *(f"can_view on {entity} stays, since other things need it; revoke it by name" for entity, _ in kept if gone),
        *_other_tasks(context, after, group, actions),
        *_lost_views(context, list(held), grants_of(after.state, after.state.groups[group.entity.ref])),
        *(note for action in actions for note in _remaining(after, _by_its_parts(after, action))),
    ]
    return Proposal(changes, notes)


def revoke_raw(context: Context, group_word: str, words: Sequence[str], fault: UsageError) -> Proposal:
    """`[TYPE] URL ENTITLEMENT`, for a type that lxauth does not know. Other words get their `fault`."""
    if is_pasted(words):
        raise UsageError("`revoke` takes entitlements or a task, and no command", "`lxauth why` shows what gives it")
    if subject_named(context, group_word):
        raise fault
    group = context.subjects.group(group_word)
    for entity, name in group.raw_grants:
        if list(words) in ([entity.url, name], [entity.type, entity.url, name]):
            return Proposal([c.RemoveGrant(group.name, entity, name)])
    raise fault


def _grants_of_task(context: Context, action: Action) -> list[Granted]:
    """In either form that `grant` may have given them: on a great many instances, or on their project."""
    singles = filter(None, (narrowest_grant(context, one) for one in worth_granting(action.requirements)))
    return list(dict.fromkeys([*grants_for(context, action.requirements), *singles]))


def _views_to_keep(actions: list[Action], of_tasks: list[Granted], others: set[Granted]) -> list[Granted]:
    """A task shares its views: that of the project, of a second entity, and of one on which other grants remain."""
    target, in_use = actions[0].target.entity, {entity for entity, _ in others}
    only_looks = any(all(one.entitlement == "can_view" for one in action.requirements) for action in actions)
    return [
        (entity, name)
        for entity, name in dict.fromkeys(of_tasks)
        if name == "can_view"
        and (entity.type == "project" or (not only_looks and (entity != target or entity in in_use)))
    ]


def _finds_nothing(context: Context, action: Action, gone: list[Granted]) -> bool:
    grants = _grants_of_task(context, action) if action.is_compound else [(action.target.entity, action.entitlement)]
    return set(gone).isdisjoint(grants)


def _not_held(group: Group, held: list[Granted], actions: list[Action]) -> Iterator[Note]:
    if not actions:
        return
    entity, names = actions[0].target.entity, series([action.entitlement for action in actions], "or")
    yield Note(f"group {group.name} has no grant of {names} on {entity}", NoteKind.NOT_FOUND)
    near = [shell_words(words_for(on, name)) for on, name in held if (on.type, on.name) == (entity.type, entity.name)]
    if near:
        yield Note(f"group {group.name} keeps {series(near)}", NoteKind.STILL_HELD)


def _other_tasks(before: Context, after: Context, group: Group, actions: list[Action]) -> Iterator[str]:
    target, asked = actions[0].target, {action.entitlement for action in actions if action.is_compound}
    if not asked:
        return
    was, now = (context.actor_of(before.subjects.of(group)) for context in (before, after))
    names = (name for name in tasks_on(target.entity.type) if name not in asked and not TASKS[name].keys)
    others = (action_on(before.names, target, name, {}) for name in names)
    if lost := [one.entitlement for one in others if judge(before, was, one) and not judge(after, now, one)]:
        yield f"group {group.name} also loses {series(lost, most=12)}: the same grants gave that"


def _lost_views(context: Context, before: list[Granted], after: list[Granted]) -> Iterator[str]:
    """Where LXD insists on the view, a guard says this."""
    if not context.state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW):
        for project in set(unviewable_projects(context.model, after)) - set(unviewable_projects(context.model, before)):
            yield f"the group's other grants in project {project.name} need that view: without it `lxc` mostly fails"


def _by_its_parts(context: Context, action: Action) -> Action:
    """Whoever holds all that a role gives has that access, with or without the role's name."""
    type, role = action.target.entity.type, action.entitlement
    if action.is_compound or role.startswith("can_"):
        return action
    requirements = tuple(Requirement(action.target, name) for name in parts_of(context.model, type, role))
    return action._replace(requirements=requirements, is_compound=True) if requirements else action


def _remaining(after: Context, action: Action) -> Iterator[str]:
    is_role = action.is_compound and action.entitlement not in TASKS
    what = f"all that {action.entitlement} gives" if is_role else action.entitlement
    by_route: dict[str, list[str]] = {}
    of_administrators: set[str] = set()
    verbs: dict[str, str] = {}
    for holder in who(after, [action]).rows:
        # Of a task's routes, those to the project view say nothing of why it is still allowed.
        routes = [one for one in holder.routes if not action.is_compound or one.steps[-1].relation != "can_view"]
        starts = {route_text(route): route.steps[0] for route in routes or holder.routes}
        of_administrators.update(way for way, start in starts.items() if start in _ADMINISTRATORS)
        for way in starts or [holder.remark]:
            verbs[way] = "is still" if holder.verdict else "may still be"
            by_route.setdefault(way, []).append(holder.subject)
    if not by_route:
        yield f"nobody in sight is left with {action.entitlement} on {action.target.entity}"
    ways = sorted(by_route, key=lambda way: (way in of_administrators, way))
    for way in ways[:_MOST_ROUTES]:
        yield f"{what} {verbs[way]} held by {series(by_route[way], most=4)}: {way}"
    if rest := ways[_MOST_ROUTES:]:
        yield f"and by {counted(len(rest), 'more route')}, which `lxauth who` lists"
