"""`check`: a verdict, and what the asker should know about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lxauth.access.actions import judge, met, passes, percent_doubt, with_token_doubt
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


@dataclass(frozen=True)
class CommandVerdict:
    line: int
    verdict: Verdict
    _show: Callable[[], str] = field(repr=False, compare=False)

    @property
    def command(self) -> str:
        """The command with its variables filled in. It is empty for a line that cannot be followed."""
        return self._show()


class Decision(NamedTuple):
    verdict: Verdict
    subject: str
    entity: Entity
    entitlement: str
    notes: tuple[Note, ...] = ()
    through: str = ""
    """The project that named the entity, when it borrows that from `default`."""
    commands: tuple[CommandVerdict, ...] = ()
    """Those of a script or a pasted line."""

    def __bool__(self) -> bool:
        return self.verdict is ALLOWED


def decide(context: Context, question: Question, with_notes: bool = True) -> Decision:
    actor, action = question
    if action.is_script:  # An OpenFGA server then gets its checks in batches.
        needs = (need for command in action.commands for need in command.action.requirements)
        checks = (check for need in needs for check in context.authorizer.checks(actor, need.target, need.entitlement))
        context.authorizer.engine.anticipate(checks)
    verdict, target = judge(context, actor, action), action.target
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
    if actor.token_doubt and action.reaches_server:
        verdict = with_token_doubt(actor, verdict)
        commands = tuple(replace(command, verdict=with_token_doubt(actor, command.verdict)) for command in commands)
    through = target.through.name if target.through else ""
    return Decision(verdict, actor.subject.label, target.entity, action.entitlement, as_notes(notes), through, commands)


def _actor_notes(context: Context, actor: Actor, action: Action, verdict: Verdict) -> Iterator[str]:
    label = actor.subject.label
    for note in actor.notes:
        if note.kind is not NoteKind.TOKEN:
            yield note
        elif verdict is not DENIED and action.reaches_server:
            yield Note(f"{note}; if you know that it works, add `{VALID_TOKEN}`", NoteKind.TOKEN)
    if verdict is UNKNOWN and actor.login_refusal.kind is NoteKind.CHECK_LIMIT:
        yield Note("this request needs no right, and LXD still answers some of those", NoteKind.CHECK_LIMIT)
    elif verdict is UNKNOWN:
        if condition := idp_condition(context, actor, action):
            text = f"{condition}; LXD does not say which {label} is in, so {idp_remedy(context.state)}"
            yield Note(text, NoteKind.IDP_GROUPS)
        if actor.unseen_grants:
            yield Note(f"{label} may hold more than is in sight: {actor.unseen_grants}", NoteKind.PARTIAL_VIEW)


def _script_notes(context: Context, actor: Actor, script: Action, verdicts: Sequence[CommandVerdict]) -> Iterator[str]:
    """Yield the notes of the first commands that are not allowed, each with its line, and then those of the rest."""
    pairs = zip(script.commands, verdicts, strict=True)
    stopped = [(command, judged.verdict) for command, judged in pairs if judged.verdict is not ALLOWED]
    for (line, _, action), verdict in stopped[:MOST_REQUIREMENTS]:
        if action.doubt:
            yield Note(f"line {line}: {action.doubt}", NoteKind.UNMET)
        for note in as_notes(_action_notes(context, actor, action._replace(doubt=""), verdict)):
            yield note.prefixed(f"line {line}") if note.kind is NoteKind.UNMET else note
    if more := len(stopped[MOST_REQUIREMENTS:]):
        yield Note(f"and {counted(more, 'more command')}; `-f json` has each one's verdict", NoteKind.UNMET)
    yield from script.notes
    for line, _, action in script.commands if script.rerun_needs else ():
        for need in (need for need in action.rerun_needs if met(context, actor, need) is DENIED):
            yield f"line {line}: when the script runs again, this also needs {_need_text(context, need)}"
    if not stopped and script.listings:
        from lxauth.access.notes import left_out_note

        yield from (left_out_note(context, actor, listing) for listing in script.listings)


def _action_notes(context: Context, actor: Actor, action: Action, verdict: Verdict) -> Iterator[str]:
    if verdict is UNKNOWN:
        yield action.doubt
        yield percent_doubt(context, actor, action)
    yield from action.notes
    if not actor.login_refusal:
        yield from obstacle_notes(context, [one for one in action.obstacles if not passes(context, actor, one)])
    for requirement in action.requirements[:MOST_REQUIREMENTS]:
        own = met(context, actor, requirement) if action.is_compound else verdict
        is_unmet = own is DENIED or (own is UNKNOWN and requirement.unconfirmed)
        if action.is_compound and is_unmet and not actor.login_refusal:
            need = _need_text(context, requirement)
            verb = "may need" if requirement.unconfirmed else "needs"
            yield Note(f"{verb} {need}; without it: {symptom_for(actor, requirement)}", NoteKind.UNMET)
        yield from entity_notes(context, requirement)
        yield from _hidden_network_notes(context, requirement.target, own)
        if own is UNKNOWN:
            yield doubt_note(context, actor, requirement)
        elif own is DENIED and (failure := failure_note(context, actor.power, requirement)):
            yield failure
        elif not actor.login_refusal and not actor.through_ca:
            yield from _grant_notes(context, actor, requirement, own, _tells_of_view(action, requirement))
    if verdict is ALLOWED and action.listings:
        from lxauth.access.notes import left_out_note

        yield from (left_out_note(context, actor, listing) for listing in action.listings)


def _need_text(context: Context, requirement: Requirement) -> str:
    from lxauth.access.grants import need_text  # A question about one entitlement never gets here.

    return need_text(context, requirement)


def _tells_of_view(action: Action, requirement: Requirement) -> bool:
    """Whether the view of the requirement's project is a requirement of its own."""
    project = requirement.target.project
    return action.is_compound and any(
        one.is_project_view and one.target.entity == project for one in action.requirements
    )


def _hidden_network_notes(context: Context, target: Target, verdict: Verdict) -> Iterator[Note]:
    project = target.project
    if target.entity.type != "network" or not project or project.name not in context.state.project_settings:
        return
    if setting := context.authorizer.hiding_setting(target):
        text = f"project {project.name} hides network {target.entity.name} from everybody, by {setting}"
        yield Note(text, NoteKind.SETTING)
    elif setting is None and verdict is UNKNOWN:
        text = f"project {project.name} may hide this network: LXD does not show lxauth its settings"
        yield Note(text, NoteKind.PARTIAL_VIEW)


def _grant_notes(
    context: Context, actor: Actor, requirement: Requirement, verdict: Verdict, tells_of_view: bool
) -> Iterator[str]:
    if (principal := actor.principal) is None:
        return
    target, check = requirement.target, context.authorizer.engine.check
    is_held = any(
        check(principal, *goal) for goal in context.authorizer.goals(actor.power, target, requirement.entitlement)
    )
    if verdict is ALLOWED and not is_held:
        cause = "" if target.entity.type == "certificate" else ": the image is public"
        yield f"{target.entity.type} {target.entity.short_name} is open to every caller{cause}"
    project = project_to_view(actor.power, target, requirement.entitlement)
    if is_held and project and not tells_of_view and not check(principal, "can_view", project):
        is_checked = context.state.server.has(Feature.PROJECT_VIEW_CHECK)
        effect = "LXD refuses requests in it" if is_checked else "lists and most `lxc` commands fail there"
        yield f"{actor.subject.label} lacks can_view on project {project.name}, so {effect}"
