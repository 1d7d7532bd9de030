"""`check`: the verdict on one question, with the notes that the asker should read beside it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec

from lxauth.access.actions import judge, judge_obstacle, judge_requirement, percent_doubt, with_token_doubt
from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.notes import (
    MOST_REQUIREMENTS,
    doubt_note,
    entity_notes,
    failure_note,
    idp_condition,
    idp_remedy,
    left_out_note,
    obstacle_notes,
    symptom_for,
)
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.simulation.requirements import Requirement
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import counted
from lxauth.words.phrase import VALID_TOKEN


class CommandVerdict(msgspec.Struct, frozen=True, eq=False):
    """The verdict on one command of a script or a pasted line."""

    line: int
    verdict: Verdict
    _show: Callable[[], str]
    """Builds the command's text, on demand. It is no part of the record's value."""

    @property
    def command(self) -> str:
        """The command with its variables filled in. It is empty for a line that cannot be followed."""
        return self._show()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CommandVerdict) and (self.line, self.verdict) == (other.line, other.verdict)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.line, self.verdict))

    def __repr__(self) -> str:
        return f"CommandVerdict(line={self.line!r}, verdict={self.verdict!r})"


class Decision(NamedTuple):
    """The answer of `check`. It is true only if the verdict is `allowed`."""

    verdict: Verdict
    subject: str
    entity: Entity
    entitlement: str
    notes: tuple[Note, ...] = ()
    through: str = ""
    """The project that named the entity, when it borrows that from `default`."""
    commands: tuple[CommandVerdict, ...] = ()
    """The verdict on each command of a script or a pasted line."""

    def __bool__(self) -> bool:
        return self.verdict is ALLOWED


def decide(context: Context, question: Question, with_notes: bool = True) -> Decision:
    """Return the verdict on the question, with that on each of its commands and, unless declined, the notes."""
    actor, action = question
    if action.is_script:  # An OpenFGA server then gets its checks in batches.
        needs = (need for command in action.commands for need in command.action.requirements)
        checks = (check for need in needs for check in context.authorizer.checks(actor, need.target, need.entitlement))
        context.authorizer.engine.anticipate(checks)
    verdict = judge(context, actor, action)
    commands = tuple(
        CommandVerdict(line, judge(context, actor, part) if action.is_script else verdict, show)
        for line, show, part in action.commands
    )
    notes: list[str] = []
    if with_notes:
        notes += _actor_notes(context, actor, action, verdict)
        if action.is_script:
            notes += _script_notes(context, actor, action, commands)
        else:
            notes += _action_notes(context, actor, action, verdict)
    if actor.token_doubt and action.reaches_server:  # This comes last, so that the notes are about the grants.
        verdict = with_token_doubt(actor, verdict)
        commands = tuple(
            msgspec.structs.replace(command, verdict=with_token_doubt(actor, command.verdict)) for command in commands
        )
    target = action.target
    through = target.through.name if target.through else ""
    return Decision(verdict, actor.subject.label, target.entity, action.entitlement, as_notes(notes), through, commands)


def _actor_notes(context: Context, actor: Actor, action: Action, verdict: Verdict) -> Iterator[str]:
    """Yield the notes about the subject: its login, its token, and what about it makes the verdict unknown."""
    label = actor.subject.label
    for note in actor.notes:
        if note.kind is not NoteKind.TOKEN:
            yield note
        elif verdict is not DENIED and action.reaches_server:
            yield Note(f"{note}; if you know that it works, add `{VALID_TOKEN}`", NoteKind.TOKEN)
    if verdict is not UNKNOWN:
        return
    if actor.login_refusal.kind is NoteKind.CHECK_LIMIT:
        yield Note(
            "this request needs no right, and LXD answers some such requests even without a login", NoteKind.CHECK_LIMIT
        )
        return
    if condition := idp_condition(context, actor, action):
        text = f"{condition}; LXD does not say which {label} is in, so {idp_remedy(context.state)}"
        yield Note(text, NoteKind.IDP_GROUPS)
    if actor.unseen_grants:
        yield Note(f"{label} may hold more than lxauth can see: {actor.unseen_grants}", NoteKind.PARTIAL_VIEW)


def _script_notes(context: Context, actor: Actor, script: Action, verdicts: Sequence[CommandVerdict]) -> Iterator[str]:
    """Yield the notes on a script: why its first failing commands fail, and then those about the script as a whole."""
    pairs = zip(script.commands, verdicts, strict=True)
    failing = [(command, judged.verdict) for command, judged in pairs if judged.verdict is not ALLOWED]
    for (line, _, action), verdict in failing[:MOST_REQUIREMENTS]:
        if action.doubt:
            yield Note(f"line {line}: {action.doubt}", NoteKind.UNMET)
        for note in as_notes(_action_notes(context, actor, action._replace(doubt=""), verdict)):
            yield note.prefixed(f"line {line}") if note.kind is NoteKind.UNMET else note
    if len(failing) > MOST_REQUIREMENTS:
        more = counted(len(failing) - MOST_REQUIREMENTS, "more command")
        yield Note(f"and {more}; `-f json` has each one's verdict", NoteKind.UNMET)
    yield from script.notes
    if script.rerun_needs:
        for line, _, action in script.commands:
            for need in action.rerun_needs:
                if judge_requirement(context, actor, need) is DENIED:
                    yield f"line {line}: when the script runs again, this also needs {_need_text(context, need)}"
    if not failing:
        for listing in script.listings:
            yield left_out_note(context, actor, listing)


def _action_notes(context: Context, actor: Actor, action: Action, verdict: Verdict) -> Iterator[str]:
    """Yield the notes on one action: its doubts, the obstacles in the way, its requirements, and filtered lists."""
    if verdict is UNKNOWN:
        yield action.doubt
        yield percent_doubt(context, actor, action)
    yield from action.notes
    if not actor.login_refusal:
        in_the_way = [
            obstacle for obstacle in action.obstacles if judge_obstacle(context, actor, obstacle) is not ALLOWED
        ]
        yield from obstacle_notes(context, in_the_way)
    for requirement in action.requirements[:MOST_REQUIREMENTS]:
        own_verdict = judge_requirement(context, actor, requirement) if action.is_compound else verdict
        yield from _requirement_notes(context, actor, action, requirement, own_verdict)
    if verdict is ALLOWED:
        for listing in action.listings:
            yield left_out_note(context, actor, listing)


def _requirement_notes(
    context: Context, actor: Actor, action: Action, requirement: Requirement, verdict: Verdict
) -> Iterator[str]:
    """Yield the notes on one of the action's requirements, given the verdict on that requirement."""
    is_unmet = verdict is DENIED or (verdict is UNKNOWN and requirement.unconfirmed)
    if action.is_compound and is_unmet and not actor.login_refusal:
        need = _need_text(context, requirement)
        verb = "may need" if requirement.unconfirmed else "needs"
        yield Note(f"{verb} {need}; without it: {symptom_for(actor, requirement)}", NoteKind.UNMET)
    yield from entity_notes(context, requirement)
    yield from _hidden_network_notes(context, requirement.target, verdict)
    if verdict is UNKNOWN:
        yield doubt_note(context, actor, requirement)
    elif verdict is DENIED and (failure := failure_note(context, actor.power, requirement)):
        yield failure
    elif not actor.login_refusal and actor.admin_by_ca is not ALLOWED:
        yield from _grant_notes(context, actor, requirement, verdict, _requires_project_view(action, requirement))


def _need_text(context: Context, requirement: Requirement) -> str:
    """Return the requirement in words. The import is late, since a question about one entitlement never needs it."""
    from lxauth.access.grants import need_text

    return need_text(context, requirement)


def _requires_project_view(action: Action, requirement: Requirement) -> bool:
    """Return whether the action has the view of this requirement's project as a requirement of its own."""
    project = requirement.target.project
    if not action.is_compound:
        return False
    return any(need.is_project_view and need.target.entity == project for need in action.requirements)


def _hidden_network_notes(context: Context, target: Target, verdict: Verdict) -> Iterator[Note]:
    """Yield a note if the target is a network that its project's settings hide, or may hide."""
    project = target.project
    if target.entity.type != "network" or not project or project.name not in context.state.project_settings:
        return
    setting = context.authorizer.hiding_setting(target)
    if setting:
        text = f"project {project.name} hides network {target.entity.name} from everybody, by {setting}"
        yield Note(text, NoteKind.SETTING)
    elif setting is None and verdict is UNKNOWN:
        text = f"project {project.name} may hide this network: LXD does not show lxauth its settings"
        yield Note(text, NoteKind.PARTIAL_VIEW)


def _grant_notes(
    context: Context, actor: Actor, requirement: Requirement, verdict: Verdict, is_view_reported: bool
) -> Iterator[str]:
    """Yield a note if the right is allowed without any grant, or is granted but lacks the view of its project.

    `is_view_reported` says that the project view is a requirement with notes of its own.
    """
    principal = actor.principal
    if principal is None:
        return
    target, check = requirement.target, context.authorizer.engine.check
    goals = context.authorizer.goals(actor.power, target, requirement.entitlement)
    is_held = any(check(principal, *goal) for goal in goals)
    if verdict is ALLOWED and not is_held:
        cause = "" if target.entity.type == "certificate" else ": the image is public"
        yield f"{target.entity.type} {target.entity.short_name} is open to every caller{cause}"
    project = project_to_view(actor.power, target, requirement.entitlement)
    if is_held and project and not is_view_reported and not check(principal, "can_view", project):
        is_checked = context.state.server.has(Feature.PROJECT_VIEW_CHECK)
        effect = "LXD refuses requests in it" if is_checked else "lists and most `lxc` commands fail there"
        yield f"{actor.subject.label} lacks can_view on project {project.name}, so {effect}"
