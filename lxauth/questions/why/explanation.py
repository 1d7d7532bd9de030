"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.filtered_lists import further_needs
from lxauth.access.granting import need_text
from lxauth.access.judging import met, passes
from lxauth.access.notes import failure_note, obstacle_text, symptom_for
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.access.walker import Route
from lxauth.language.requirements import Obstacle, Requirement
from lxauth.questions.check import Decision, decide
from lxauth.questions.why.advice import advice
from lxauth.questions.why.fixes import Fix, smallest_fixes
from lxauth.questions.why.lines import LineFinding, line_findings
from lxauth.questions.why.near_misses import MOST_NEAR_MISSES, near_misses
from lxauth.questions.why.own_projects import project_advice
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes


class Assessment(NamedTuple):
    """One need of the question, and how it is met."""

    requirement: Requirement
    verdict: Verdict
    routes: tuple[Route, ...]
    """Also where something else, such as an expired certificate, keeps them from counting."""
    possible_routes: tuple[Route, ...] = ()
    """Through IdP groups that the subject may or may not be in."""
    text: str = ""
    """The right and what it is on, in words."""


class Hindrance(NamedTuple):
    """An obstacle that stops the subject, or may."""

    obstacle: Obstacle
    verdict: Verdict
    text: str


class Explanation(NamedTuple):
    decision: Decision
    findings: tuple[Assessment, ...]
    is_task: bool = False
    idp_source: str = ""
    """Where the subject's IdP groups are known from."""
    command: str = ""
    """The `lxc` command or the request, if one was pasted."""
    near_misses: tuple[Note, ...] = ()
    fixes: tuple[Fix, ...] = ()
    advice: tuple[Note, ...] = ()
    """What the person can do themselves, and what would help where no grant can."""
    hindrances: tuple[Hindrance, ...] = ()
    lines: tuple[LineFinding, ...] = ()
    """Each command, if the question is about several. `command` is then the name of their script."""
    has_further_needs: bool = False
    """It is not denied, and still has a fix: a list would be empty, its next run be refused, or `lxc` may hang."""

    @property
    def routes(self) -> list[Route]:
        """Those that give the access: none unless it is allowed."""
        return [route for finding in self.findings for route in finding.routes] if self.decision else []

    @property
    def unmet(self) -> list[Requirement]:
        return [finding.requirement for finding in self.findings if finding.verdict is not ALLOWED]

    def __bool__(self) -> bool:
        return bool(self.decision)


def explain(context: Context, question: Question) -> Explanation:
    actor, action = question
    decision = decide(context, question)
    findings = tuple(_finding(context, actor, one) for one in _requirements(context, question))
    source = "as of the last login" if actor.subject.idp_groups is None else "as given"
    explanation = Explanation(decision, findings, action.is_compound, source, action.command)
    explanation = explanation._replace(hindrances=tuple(_hindrances(context, question)))
    if action.is_script:
        explanation = explanation._replace(lines=tuple(line_findings(context, question)))
    if decision.verdict is ALLOWED and (action.listings or action.rerun_needs):
        return explanation._replace(has_further_needs=bool(further_needs(context, actor, action)))
    if decision.verdict is UNKNOWN:
        return explanation._replace(has_further_needs=_may_hang(context, question))
    if decision.verdict is not DENIED or action.is_script:
        return explanation
    lacking = [one for one in explanation.unmet if not failure_note(context, actor.power, one)]
    missed = as_notes(near_misses(context, actor, lacking)) if lacking else ()
    return explanation._replace(near_misses=missed[:MOST_NEAR_MISSES])


def _may_hang(context: Context, question: Question) -> bool:
    """Return whether the subject is sure to lack a right that `lxc` may need while it waits."""
    actor, action = question
    needs = (need._replace(unconfirmed=False) for need in action.requirements if need.is_for_waiting)
    return any(met(context, actor, need) is DENIED for need in needs)


def with_fixes(context: Context, question: Question, denial: Explanation) -> Explanation:
    fixes = tuple(smallest_fixes(context, question))
    if denial.decision.verdict is not DENIED:
        return denial._replace(fixes=fixes)
    own = [one.obstacle.advice for one in denial.hindrances if one.verdict is DENIED]
    remedies = () if fixes else advice(context, question)
    return denial._replace(fixes=fixes, advice=as_notes([project_advice(context, question), *own, *remedies]))


def _requirements(context: Context, question: Question) -> Iterator[Requirement]:
    """With each project view that the server insists on and the subject lacks."""
    actor, action = question
    yield from action.requirements
    if actor.login_refusal or not context.state.server.has(Feature.PROJECT_VIEW_CHECK):
        return
    shown = {one.target.entity for one in action.requirements if one.is_project_view}
    projects = (project_to_view(actor.power, one.target, one.entitlement) for one in action.requirements)
    for project in dict.fromkeys(filter(None, projects)):
        view = Requirement(Target(project), "can_view", Note('"Not Found"', NoteKind.NOT_FOUND))
        if project not in shown and met(context, actor, view) is DENIED:
            yield view


def _hindrances(context: Context, question: Question) -> Iterator[Hindrance]:
    for obstacle in question.action.obstacles:
        if (verdict := passes(context, question.actor, obstacle)) is not ALLOWED:
            yield Hindrance(obstacle, verdict, obstacle_text(obstacle))


def _finding(context: Context, actor: Actor, requirement: Requirement) -> Assessment:
    verdict = met(context, actor, requirement)
    routes = context.routes(actor, actor.principal, requirement)
    possible = () if routes else context.routes(actor, actor.possible, requirement)
    text = need_text(context, requirement)
    return Assessment(requirement._replace(symptom=symptom_for(actor, requirement)), verdict, routes, possible, text)
