"""Proposals to grant and to revoke entitlements and tasks."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.errors import UsageError
from lxauth.model.tasks import TASKS, Task, tasks_on
from lxauth.policy.preview import Proposal
from lxauth.questions.granting import grants_for, missing_views, narrowest_grant
from lxauth.questions.group_rules import Granted, grants_of, insists_on_project_view, unviewable_projects
from lxauth.questions.matter import Matter, Requirement, checked_entitlement, judge, matter_on
from lxauth.questions.scene import Scene
from lxauth.questions.verdict import ALLOWED
from lxauth.questions.who import who
from lxauth.questions.wording import route_text
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.principals import Group
from lxauth.state.targets import Target
from lxauth.state.words import TASK_KEYS, Phrase, words_for
from lxauth.text.spelling import counted, series, shell_words

_MOST_ROUTES = 12


def grant(scene: Scene, group_word: str, phrase: Phrase, with_views: bool = True) -> Proposal:
    group, matters = scene.subjects.group(group_word), matters_of(scene, phrase)
    held, needed = grants_of(scene.state, group), [one for matter in matters for one in matter.requirements]
    wanted = [grant for matter in matters for grant in _grants_to_add(scene, group, matter)]
    if with_views and scene.state.server.checks_project_view:  # A request through a project needs its view too.
        borrowers = (Requirement(Target(one.target.through), "can_view") for one in needed if one.target.through)
        wanted += [(one.target.entity, one.entitlement) for one in borrowers if not _holds(scene, group, one)]
    views = missing_views(scene.model, held, wanted) if with_views else []
    added = dict.fromkeys([*((project, "can_view") for project in views), *wanted]).keys()
    already = set(held)
    notes = [
        *(note for one in needed for note in borrowing_notes(one.target)),
        *(f"also granting can_view on project {one.name}: LXD insists on it for any grant there" for one in views),
        *(matter.doubt for matter in matters if matter.doubt),
    ]
    return Proposal([c.AddGrant(group.name, *one) for one in added if one not in already], notes)


def revoke(scene: Scene, group_word: str, phrase: Phrase) -> Proposal:
    group, matters = scene.subjects.group(group_word), matters_of(scene, phrase)
    held = dict.fromkeys(grants_of(scene.state, group))
    named = [(matter.target.entity, matter.entitlement) for matter in matters if not matter.task]
    of_tasks = [one for matter in matters if matter.task for one in _grants_of_task(scene, matter) if one in held]
    kept = _views_to_keep(matters, [one for one in of_tasks if one not in named], held.keys() - {*named, *of_tasks})
    gone = [one for one in dict.fromkeys([*named, *of_tasks]) if one in held and one not in kept]
    changes = [c.RemoveGrant(group.name, *one) for one in gone]
    after = scene.of(applied(scene.state, changes))
    notes = [
        *(() if gone else _not_held(group, list(held), matters)),
        *borrowing_notes(matters[0].target),
        *(f"can_view on {entity} stays, since other things need it; revoke it by name" for entity, _ in kept if gone),
        *_other_tasks(scene, after, group, matters),
        *_lost_views(scene, list(held), grants_of(after.state, after.state.groups[group.entity.ref])),
        *(note for matter in matters for note in _remaining(after, _by_its_parts(after, matter))),
    ]
    return Proposal(changes, notes)


def matters_of(scene: Scene, phrase: Phrase) -> list[Matter]:
    """One for each entitlement or task between the commas."""
    if "idp_groups" in phrase.keys:
        raise UsageError("`idp_groups=` describes a subject, and a grant has none")
    words = list(dict.fromkeys(filter(None, map(str.strip, (phrase.entitlement or "").split(",")))))
    has_task = any(word in tasks_on(phrase.type) for word in words)
    keys = {key: value for key, value in phrase.keys.items() if not (has_task and key in TASK_KEYS)}
    names = [
        checked_entitlement(scene.model, phrase._replace(entitlement=word or None, keys=keys)) for word in words or [""]
    ]
    target = scene.targets.existing(phrase)
    matters = [matter_on(scene, target, name, phrase.keys) for name in names]
    for matter in matters:
        if not matter.task and matter.entitlement not in scene.model.grantable(phrase.type):
            nearest = narrowest_grant(scene, matter.requirements[0])
            hint = f"it comes with `{shell_words(words_for(*nearest))}`" if nearest else ""
            raise UsageError(f"nothing can be granted on type {phrase.type}", hint)
    return matters


def borrowing_notes(target: Target) -> Iterator[str]:
    entity, through = target.entity, target.through
    if through:
        yield f"project {through.name} borrows {entity.type} {entity.short_name}, which lives in project default"
    if through and entity.type == "network_acl":
        yield f"LXD checks a request for it through project {through.name} against the grants on that project instead"


def _grants_to_add(scene: Scene, group: Group, matter: Matter) -> list[Granted]:
    if not matter.task:
        return [(matter.target.entity, matter.entitlement)]
    return grants_for(scene, (one for one in matter.requirements if not _holds(scene, group, one)))


def _holds(scene: Scene, group: Group, requirement: Requirement) -> bool:
    goals = scene.authorizer.goals("groups", requirement.target, requirement.entitlement)
    return any(scene.embedded.check(Principal(members_of(group.entity.ref)), *goal) for goal in goals)


def _grants_of_task(scene: Scene, matter: Matter) -> list[Granted]:
    """In either form that `grant` may have given them: on a great many instances, or on their project."""
    singles = filter(None, (narrowest_grant(scene, one) for one in matter.requirements))
    return list(dict.fromkeys([*grants_for(scene, matter.requirements), *singles]))


def _views_to_keep(matters: list[Matter], of_tasks: list[Granted], others: set[Granted]) -> list[Granted]:
    """A task shares its views: that of the project, of a second entity, and of one on which other grants remain."""
    target, in_use = matters[0].target.entity, {entity for entity, _ in others}
    only_looks = any(all(one.entitlement == "can_view" for one in matter.requirements) for matter in matters)
    return [
        (entity, name)
        for entity, name in dict.fromkeys(of_tasks)
        if name == "can_view"
        and (entity.type == "project" or (not only_looks and (entity != target or entity in in_use)))
    ]


def _not_held(group: Group, held: list[Granted], matters: list[Matter]) -> Iterator[str]:
    entity = matters[0].target.entity
    yield f"group {group.name} has no grant of {series([one.entitlement for one in matters], 'or')} on {entity}"
    near = [shell_words(words_for(on, name)) for on, name in held if (on.type, on.name) == (entity.type, entity.name)]
    if near:
        yield f"it has {series(near)}"


def _other_tasks(before: Scene, after: Scene, group: Group, matters: list[Matter]) -> Iterator[str]:
    target, asked = matters[0].target, {matter.entitlement for matter in matters if matter.task}
    if not asked:
        return
    subject = before.subjects.of(group)
    others = (name for name in tasks_on(target.entity.type) if name not in asked and not TASKS[name].keys)
    lost = [
        other.entitlement
        for other in (matter_on(before, target, name, {}) for name in others)
        if [judge(scene, scene.authorizer.standing(subject), other) is ALLOWED for scene in (before, after)]
        == [True, False]
    ]
    if lost:
        yield f"group {group.name} also loses {series(lost, most=12)}: the same grants gave that"


def _lost_views(scene: Scene, before: list[Granted], after: list[Granted]) -> Iterator[str]:
    """Where LXD insists on the view, a guard says this."""
    if not insists_on_project_view(scene.state.server):
        for project in set(unviewable_projects(scene.model, after)) - set(unviewable_projects(scene.model, before)):
            yield f"the group's other grants in project {project.name} need that view: without it `lxc` mostly fails"


def _by_its_parts(scene: Scene, matter: Matter) -> Matter:
    """Whoever holds all that a role gives has that access, with or without the role's name."""
    type, role = matter.target.entity.type, matter.entitlement
    if matter.task or role.startswith("can_"):
        return matter
    parts = sorted(name for of, name in scene.model.implied(type, role) if of == type and name.startswith("can_"))
    requirements = tuple(Requirement(matter.target, name) for name in parts)
    return matter._replace(requirements=requirements, task=Task(role, "", (type,), ())) if parts else matter


def _remaining(after: Scene, matter: Matter) -> Iterator[str]:
    what = f"all that {matter.entitlement} gives" if matter.task and not matter.task.command else matter.entitlement
    by_route: dict[str, list[str]] = {}
    for holder in who(after, [matter]).rows:
        # Of a task's routes, those to the project view say nothing of why it is still allowed.
        routes = [one for one in holder.routes if not matter.task or one.steps[-1].relation != "can_view"]
        for way in list(dict.fromkeys(map(route_text, routes or holder.routes))) or [holder.remark]:
            by_route.setdefault(way, []).append(holder.subject)
    if not by_route:
        yield f"nobody in sight is left with {matter.entitlement} on {matter.target.entity}"
    ways = sorted(by_route, key=lambda way: (way.endswith(("admin on server", "everything")), way))
    for way in ways[:_MOST_ROUTES]:
        yield f"{what} is still held by {series(by_route[way], most=4)}: {way}"
    if rest := ways[_MOST_ROUTES:]:
        yield f"and by {counted(len(rest), 'more route')}, which `lxauth who` lists"
