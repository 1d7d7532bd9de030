"""Proposals to grant entitlements, tasks, or whatever a pasted command needs."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context, Question
from lxauth.access.grants import (
    action_to_grant,
    command_to_grant,
    gives,
    grant_remarks,
    grants_for,
    missing_views,
    need_text,
    without_redundant,
    worth_granting,
)
from lxauth.access.groups import Granted, grants_of, personal_group
from lxauth.access.notes import failure_note, further_needs, obstacle_notes
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.errors import UsageError
from lxauth.questions.why.own_projects import project_advice
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.changes import (
    AddGrant,
)
from lxauth.state.draft import apply_changes
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, RightsSource
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import Phrase
from lxauth.words.subjects import IDP_PREFIXES, METHODS
from lxauth.writes.preview import Proposal


def grant(context: Context, grantee: str, about: Phrase | Pasted, with_views: bool = True) -> Proposal:
    """Propose the grants that give a group some entitlements or tasks, or what a pasted command needs.

    With `with_views`, it adds the `can_view` grants that LXD insists on, and `grantee` may also be an identity or an
    IdP group. The grants then go to its personal group, which is made if need be.
    """
    subject = subject_named(context, grantee) if with_views else None
    if subject is None:
        return _grant_to_group(context, context.subjects.group(grantee), about, with_views)
    group_name, setup_changes = personal_group(context.state, subject)
    with_group = context.of(apply_changes(context.state, setup_changes))
    proposal = _grant_to_group(with_group, with_group.state.group_named[group_name], about, with_views)
    if not proposal.changes:
        return proposal
    return proposal._replace(changes=[*setup_changes, *proposal.changes])


def subject_named(context: Context, word: str) -> Entity | None:
    """Return the identity or IdP group that a word such as `tls/ci` names, or None if the word is a group's name.

    No group has a `/` in its name. Raises `UsageError` for an identity that cannot be in a group.
    """
    prefix, slash, name = word.partition("/")
    if not slash:
        return None
    if prefix in IDP_PREFIXES:
        return context.subjects.idp_group(name).entity
    if prefix not in METHODS:
        return None
    identity = context.subjects.exact.identity(word)
    if identity.kind.power is RightsSource.GROUPS:
        return identity.entity
    hint = "use another identity"
    if identity.kind.legacy and identity.kind.power in (RightsSource.PROJECTS, RightsSource.ROOT):
        command = shell_words(["lxauth", "certificate", "migrate", identity.name])
        hint = f"make it a fine-grained identity first: `{command}`"
    raise UsageError(f"{context.state.label(identity)} is of type `{identity.kind.text}`, and holds no grants", hint)


def actions_of(context: Context, phrase: Phrase) -> list[Action]:
    """Return an action for each of the comma-separated entitlements and tasks in a phrase."""
    words = [word.strip() for word in (phrase.entitlement or "").split(",")]
    distinct = [word for word in dict.fromkeys(words) if word]
    if not distinct:
        return [action_to_grant(context, phrase, "")]
    return [action_to_grant(context, phrase, word) for word in distinct]


def _grant_to_group(context: Context, group: Group, about: Phrase | Pasted, with_views: bool) -> Proposal:
    """Propose the grants that an existing group lacks for a phrase or a pasted command, with notes on them."""
    if isinstance(about, Phrase):
        return _grant_actions(context, group, actions_of(context, about), with_views)
    action = command_to_grant(context, about)
    # What the command lists, and its next run, need rights too.
    further = further_needs(context, context.actor_of(context.subjects.of(group)), action)
    action = action._replace(requirements=(*action.requirements, *further))
    proposal = _grant_actions(context, group, [action], with_views, drops_redundant=True)
    return _explain_derived_grants(context, group, about, action, proposal)


def _grant_actions(
    context: Context, group: Group, actions: list[Action], with_views: bool, drops_redundant: bool = False
) -> Proposal:
    """Propose the grants that a group lacks for some actions. `drops_redundant` leaves out those that others cover."""
    held = grants_of(context.state, group)
    needs = [need for action in actions for need in worth_granting(action.requirements)]
    wanted = [grant for action in actions for grant in _grants_for_action(context, group, action)]
    if drops_redundant:
        unmet = [need for need in needs if not _group_meets(context, group, need)]
        wanted = without_redundant(context, wanted, unmet)
    views: list[Entity] = []
    if with_views:
        wanted += _borrowing_project_views(context, group, needs)
        views = missing_views(context, held, wanted)

    notes: list[str] = []
    for need in needs:
        notes += borrowing_notes(need.target)
    for entity in views:
        where = "there" if entity.type == "project" else "on it"
        notes.append(f"also granting can_view on {entity}: LXD insists on it for any grant {where}")
    notes += (failure_note(context, RightsSource.GROUPS, need) for need in needs)
    for action in actions:
        notes += _remaining_obstacle_notes(context, group, action, wanted)

    view_grants = [(entity, "can_view") for entity in views]
    already_held = set(held)
    new_grants = [grant for grant in dict.fromkeys([*view_grants, *wanted]) if grant not in already_held]
    return Proposal([AddGrant(group.name, *grant) for grant in new_grants], notes)


def _grants_for_action(context: Context, group: Group, action: Action) -> list[Granted]:
    """Return the grants for an action: a plain entitlement as it was named, or else those that the group lacks."""
    if not action.is_compound:
        return [(action.target.entity, action.entitlement)]
    unmet = (need for need in action.requirements if not _group_meets(context, group, need))
    return grants_for(context, unmet)


def _borrowing_project_views(context: Context, group: Group, needs: list[Requirement]) -> list[Granted]:
    """Return the `can_view` grants that a group lacks on the projects through which it reaches borrowed entities."""
    if not context.state.server.has(Feature.PROJECT_VIEW_CHECK):
        return []
    projects = [need.target.through for need in needs if need.target.through]
    return [
        (project, "can_view")
        for project in projects
        if not _group_meets(context, group, Requirement(Target(project), "can_view"))
    ]


def _explain_derived_grants(
    context: Context, group: Group, pasted: Pasted, action: Action, proposal: Proposal
) -> Proposal:
    """Return the proposal for a pasted command with notes on what its grants are for, and gaps for unread lines."""
    actor = context.actor_of(context.subjects.of(group))
    grants = [(change.entity, change.entitlement) for change in proposal.changes if isinstance(change, AddGrant)]
    remarks = grant_remarks(context, actor, action, worth_granting(action.requirements), grants)
    if grants:
        # The advice compares the command in each project, so it must not have the needs that were added for the group.
        as_pasted = context.action(pasted, is_write=True)
        remarks.append(project_advice(context, Question(actor, as_pasted)))
    remarks += (note for note in as_notes(action.notes) if note.kind is NoteKind.ASSUMED_SERVER)
    gaps = [
        f"nothing is granted for line {command.line}: {command.action.doubt}"
        for command in action.commands
        if not command.is_understood
    ]
    return Proposal(proposal.changes, [*remarks, *proposal.notes], gaps=gaps, is_derived=True)


def _remaining_obstacle_notes(context: Context, group: Group, action: Action, grants: list[Granted]) -> Iterator[str]:
    """Yield notes on what may still stop a group's members from doing an action, once it has these grants."""
    if action.is_script:
        for line, _, command in action.commands:
            if command.doubt and command.reaches_server:
                yield f"line {line}: {command.doubt}"
    else:
        yield action.doubt
    if not action.requirements:
        yield "this needs no grant"
    granted_needs = set(worth_granting(action.requirements))
    for need in action.requirements:
        if need in granted_needs or gives(context, grants, need) or _group_meets(context, group, need):
            continue
        yield f"{need_text(context, need, with_reason=False)} may be needed too, and is not granted: {need.symptom}"

    def is_lifted(obstacle: Obstacle) -> bool:
        """Return whether the group has, or is getting, the right that exempts it from an obstacle."""
        if obstacle.unless is None:
            return False
        return obstacle.unless in granted_needs or _group_meets(context, group, obstacle.unless)

    obstacles = [obstacle for obstacle in action.obstacles if obstacle.applies_to(RightsSource.GROUPS)]
    yield from obstacle_notes(context, [obstacle for obstacle in obstacles if not is_lifted(obstacle)])


def borrowing_notes(target: Target) -> Iterator[Note]:
    """Yield notes if a target is named through a project that only borrows it from project `default`."""
    entity, project = target.entity, target.through
    if project is None:
        return
    note = f"project {project.name} borrows {entity.type} {entity.short_name}, which lives in project default"
    yield Note(note, NoteKind.BORROWED)
    if entity.type == "network_acl":
        note = f"LXD checks a request for it through project {project.name} against the grants on that project instead"
        yield Note(note, NoteKind.BORROWED)


def _group_meets(context: Context, group: Group, requirement: Requirement) -> bool:
    """Return whether a group's present grants give its members what a requirement asks for."""
    members = Principal(members_of(group.entity.ref))
    goals = context.authorizer.goals(RightsSource.GROUPS, requirement.target, requirement.entitlement)
    return any(context.embedded.check(members, *goal) for goal in goals)
