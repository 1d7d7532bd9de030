"""Proposals to grant entitlements and tasks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actions import judge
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
from lxauth.access.routes import route_text
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.errors import UsageError
from lxauth.questions.why.own_projects import project_advice
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Power
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import Phrase
from lxauth.words.subjects import IDP_PREFIXES, METHODS
from lxauth.writes.preview import Proposal

# MERGED (grantees): A subject in place of a group, in `grant` and `revoke`.

_MOST_ROUTES = 3


def subject_named(context: Context, word: str) -> Entity | None:
    """The identity or IdP group. None for a word that names a group: no group has a `/` in its name."""
    prefix, slash, name = word.partition("/")
    if slash and prefix in IDP_PREFIXES:
        return context.subjects.idp_group(name).entity
    if not slash or prefix not in METHODS:
        return None
    identity = context.subjects.exact.identity(word)
    if identity.kind.power is not Power.GROUPS:
        migrate = shell_words(["lxauth", "certificate", "migrate", identity.name])
        can_migrate = identity.kind.legacy and identity.kind.power in (Power.PROJECTS, Power.ROOT)
        hint = f"make it a fine-grained identity first: `{migrate}`" if can_migrate else "use another identity"
        raise UsageError(
            f"{context.state.label(identity)} is of type `{identity.kind.text}`, and holds no grants", hint
        )
    return identity.entity


def kept_elsewhere(after: Context, subject: str, actions: Sequence[Action]) -> Iterator[Note]:
    """A revocation touches only one group, and there only the grants that it names."""
    actor = after.actor(subject).if_let_in()
    for action in actions:
        verdict, what = judge(after, actor, action), f"{action.entitlement} on {action.target.entity}"
        if verdict is ALLOWED:
            needs = [one for one in action.requirements if not one.is_project_view] or action.requirements
            routes = dict.fromkeys(route_text(x) for one in needs for x in after.routes(actor, actor.principal, one))
            ways = "; ".join(list(routes)[:_MOST_ROUTES])
            yield Note(f"{actor.subject.label} still has {what}, through {ways}", NoteKind.STILL_HELD)
        elif verdict is UNKNOWN:
            text = f"{actor.subject.label} may still have {what} from another group; see `lxauth why`"
            yield Note(text, NoteKind.STILL_HELD)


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
