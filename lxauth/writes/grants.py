"""Proposals to grant entitlements and tasks."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context, Question
from lxauth.access.filtered_lists import further_needs
from lxauth.access.granting import (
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
from lxauth.access.group_rules import Granted, grants_of
from lxauth.access.notes import failure_note, obstacle_notes
from lxauth.access.personal import personal_group
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.language.action import Action
from lxauth.language.pasted import Pasted
from lxauth.language.requirements import Obstacle, Requirement
from lxauth.language.words import Phrase
from lxauth.questions.why.own_projects import project_advice
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Power
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.writes.grantees import subject_named
from lxauth.writes.preview import Proposal


def grant(context: Context, grantee: str, about: Phrase | Pasted, with_views: bool = True) -> Proposal:
    """`grantee` is a group, or with the views also a subject, for its personal group."""
    if not (with_views and (subject := subject_named(context, grantee))):
        return _grant(context, context.subjects.group(grantee), about, with_views)
    name, founding = personal_group(context.state, subject)
    founded = context.of(applied(context.state, founding))
    proposal = _grant(founded, founded.state.group_named[name], about, with_views)
    return proposal._replace(changes=[*founding, *proposal.changes] if proposal.changes else [])


def _grant(context: Context, group: Group, about: Phrase | Pasted, with_views: bool) -> Proposal:
    actions = actions_of(context, about) if isinstance(about, Phrase) else [_to_run(context, group, about)]
    held = grants_of(context.state, group)
    needed = [one for action in actions for one in worth_granting(action.requirements)]
    wanted: list[Granted] = []
    for action in actions:
        lacking = (one for one in action.requirements if not _holds(context, group, one))
        wanted += grants_for(context, lacking) if action.is_compound else [(action.target.entity, action.entitlement)]
    if isinstance(about, Pasted):
        wanted = without_redundant(context, wanted, [need for need in needed if not _holds(context, group, need)])
    # A request through a project needs its view too.
    if with_views and context.state.server.has(Feature.PROJECT_VIEW_CHECK):
        borrowers = (Requirement(Target(one.target.through), "can_view") for one in needed if one.target.through)
        wanted += [(one.target.entity, one.entitlement) for one in borrowers if not _holds(context, group, one)]
    views = missing_views(context, held, wanted) if with_views else []
    added = dict.fromkeys([*((entity, "can_view") for entity in views), *wanted]).keys()
    already = set(held)
    notes = [
        *(note for one in needed for note in borrowing_notes(one.target)),
        *(f"also granting can_view on {one}: LXD insists on it for any grant {_where(one)}" for one in views),
        *(failure_note(context, Power.GROUPS, one) for one in needed),
        *(note for action in actions for note in _not_granted(context, group, action, wanted)),
    ]
    new = [one for one in added if one not in already]
    changes = [c.AddGrant(group.name, *one) for one in new]
    if isinstance(about, Phrase):
        return Proposal(changes, notes)
    [action] = actions
    actor = context.actor_of(context.subjects.of(group))
    remarks = grant_remarks(context, actor, action, needed, new)
    if new:
        # The advice compares the command in each project, so it must not have the views that were added for the group.
        as_pasted = context.action(about, is_write=True)
        remarks.append(project_advice(context, Question(actor, as_pasted)))
    remarks += (note for note in as_notes(action.notes) if note.kind is NoteKind.ASSUMED_SERVER)
    unread = (one for one in action.commands if not one.is_understood)
    gaps = [f"nothing is granted for line {one.line}: {one.action.doubt}" for one in unread]
    return Proposal(changes, [*remarks, *notes], gaps=gaps, is_derived=True)


def _to_run(context: Context, group: Group, pasted: Pasted) -> Action:
    """Return the action of a command, a request or a script, with what its lists and its next run need."""
    action = command_to_grant(context, pasted)
    views = further_needs(context, context.actor_of(context.subjects.of(group)), action)
    return action._replace(requirements=(*action.requirements, *views))


def _where(entity: Entity) -> str:
    return "there" if entity.type == "project" else "on it"


def actions_of(context: Context, phrase: Phrase) -> list[Action]:
    """One for each entitlement or task between the commas."""
    words = dict.fromkeys(filter(None, map(str.strip, (phrase.entitlement or "").split(","))))
    return [action_to_grant(context, phrase, word) for word in words or [""]]


def _not_granted(context: Context, group: Group, action: Action, grants: list[Granted]) -> Iterator[str]:
    """What may still stop the group's members."""
    if action.is_script:
        yield from (
            f"line {line}: {part.doubt}" for line, _, part in action.commands if part.doubt and part.reaches_server
        )
    else:
        yield action.doubt
    if not action.requirements:
        yield "this needs no grant"
    granted = set(worth_granting(action.requirements))
    for one in action.requirements:
        is_given = one in granted or gives(context, grants, one)
        if not is_given and not _holds(context, group, one):
            yield f"{need_text(context, one, with_reason=False)} may be needed too, and is not granted: {one.symptom}"

    def is_exempt(obstacle: Obstacle) -> bool:
        return bool(obstacle.unless and (obstacle.unless in granted or _holds(context, group, obstacle.unless)))

    left = [one for one in action.obstacles if one.applies_to(Power.GROUPS) and not is_exempt(one)]
    yield from obstacle_notes(context, left)


def borrowing_notes(target: Target) -> Iterator[Note]:
    entity, through = target.entity, target.through
    if through:
        note = f"project {through.name} borrows {entity.type} {entity.short_name}, which lives in project default"
        yield Note(note, NoteKind.BORROWED)
    if through and entity.type == "network_acl":
        note = f"LXD checks a request for it through project {through.name} against the grants on that project instead"
        yield Note(note, NoteKind.BORROWED)


def _holds(context: Context, group: Group, requirement: Requirement) -> bool:
    goals = context.authorizer.goals(Power.GROUPS, requirement.target, requirement.entitlement)
    return any(context.embedded.check(Principal(members_of(group.entity.ref)), *goal) for goal in goals)
