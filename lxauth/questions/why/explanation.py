"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from lxauth.access.actions import judge, judge_obstacle, judge_requirement
from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.grants import need_text
from lxauth.access.groups import grants_of, projects_of
from lxauth.access.notes import failure_note, further_needs, obstacle_text, symptom_for
from lxauth.access.routes import Route
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.questions.check import Decision, decide
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.features import Feature
from lxauth.state.principals import Group, RightsSource
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import quoted_list

if TYPE_CHECKING:
    from lxauth.questions.why.candidates import Candidate
    from lxauth.questions.why.fixes import Fix

MOST_NEAR_MISSES = 8


class Assessment(NamedTuple):
    """One requirement of the question, with its verdict and the routes that meet it."""

    requirement: Requirement
    verdict: Verdict
    routes: tuple[Route, ...]
    """The routes to it, even if something else, such as an expired certificate, keeps them from counting."""
    possible_routes: tuple[Route, ...] = ()
    """The routes through IdP groups that the subject may or may not be in."""
    text: str = ""
    """The right and what it is on, in words."""


class JudgedObstacle(NamedTuple):
    """An obstacle that stops the subject, or may, with the verdict on it and its words."""

    obstacle: Obstacle
    verdict: Verdict
    text: str


class LineFinding(NamedTuple):
    """The verdict on one command of a script, with its causes."""

    line: int
    command: str
    """The command's text. Empty for a line that cannot be followed."""
    verdict: Verdict
    causes: tuple[str, ...]
    """Why it is not allowed."""


class Explanation(NamedTuple):
    """The answer of `why`. It is true only if the verdict is `allowed`."""

    decision: Decision
    findings: tuple[Assessment, ...]
    is_task: bool = False
    """Whether the question is about a task, command or request, and not about one entitlement."""
    idp_source: str = ""
    """Where the subject's IdP groups are known from."""
    command: str = ""
    """The `lxc` command or the request, if one was pasted."""
    near_misses: tuple[Note, ...] = ()
    """What a denied subject holds that someone might expect to be enough."""
    fixes: tuple[Fix, ...] = ()
    advice: tuple[Note, ...] = ()
    """What the person can do themselves, and what would help where no grant can."""
    obstacles: tuple[JudgedObstacle, ...] = ()
    lines: tuple[LineFinding, ...] = ()
    """Each command, if the question is about several. `command` is then the name of their script."""
    has_further_needs: bool = False
    """It is not denied, and still has a fix: a list would be empty, its next run be refused, or `lxc` may hang."""

    @property
    def routes(self) -> list[Route]:
        """The routes that give the access. There are none unless it is allowed."""
        if self.decision.verdict is not ALLOWED:
            return []
        return [route for finding in self.findings for route in finding.routes]

    @property
    def unmet(self) -> list[Requirement]:
        """The requirements that are denied or unknown."""
        return [finding.requirement for finding in self.findings if finding.verdict is not ALLOWED]

    def __bool__(self) -> bool:
        return self.decision.verdict is ALLOWED


def explain(context: Context, question: Question) -> Explanation:
    """Return the verdict on the question with its routes, obstacles and near misses, but without fixes."""
    actor, action = question
    decision = decide(context, question)
    explanation = Explanation(
        decision,
        findings=tuple(_assess(context, actor, requirement) for requirement in _requirements(context, question)),
        is_task=action.is_compound,
        idp_source="as of the last login" if actor.subject.idp_groups is None else "as given",
        command=action.command,
        obstacles=tuple(_obstacles_in_the_way(context, question)),
        lines=tuple(_line_findings(context, question)) if action.is_script else (),
    )
    if decision.verdict is ALLOWED and (action.listings or action.rerun_needs):
        return explanation._replace(has_further_needs=bool(further_needs(context, actor, action)))
    if decision.verdict is UNKNOWN:
        return explanation._replace(has_further_needs=_may_hang(context, question))
    if decision.verdict is not DENIED or action.is_script:
        return explanation
    grantable = [need for need in explanation.unmet if not failure_note(context, actor.power, need)]
    if not grantable:
        return explanation
    near_misses = as_notes(_near_misses(context, actor, grantable))
    return explanation._replace(near_misses=near_misses[:MOST_NEAR_MISSES])


def with_fixes(context: Context, question: Question, denial: Explanation, lost: Candidate | None = None) -> Explanation:
    """Return the explanation with its smallest fixes and, if the verdict is `denied`, with advice.

    `lost` puts back what a recording shows the subject to have lost. That fix comes first.
    """
    # These bring the audit and the search for paths with them, which an allowed verdict does not need.
    from lxauth.questions.why.advice import advice_without_fix
    from lxauth.questions.why.fixes import smallest_fixes
    from lxauth.questions.why.own_projects import project_advice

    fixes = tuple(smallest_fixes(context, question, lost))
    if denial.decision.verdict is not DENIED:
        return denial._replace(fixes=fixes)
    advice = [project_advice(context, question)]
    advice += [blocker.obstacle.advice for blocker in denial.obstacles if blocker.verdict is DENIED]
    if not fixes:
        advice += advice_without_fix(context, question)
    return denial._replace(fixes=fixes, advice=as_notes(advice))


def _requirements(context: Context, question: Question) -> Iterator[Requirement]:
    """Yield the action's requirements, and then each project view that the server insists on and the subject lacks."""
    actor, action = question
    yield from action.requirements
    if actor.login_refusal or not context.state.server.has(Feature.PROJECT_VIEW_CHECK):
        return
    already_required = {need.target.entity for need in action.requirements if need.is_project_view}
    projects = (project_to_view(actor.power, need.target, need.entitlement) for need in action.requirements)
    for project in dict.fromkeys(filter(None, projects)):
        view = Requirement(Target(project), "can_view", Note('"Not Found"', NoteKind.NOT_FOUND))
        if project not in already_required and judge_requirement(context, actor, view) is DENIED:
            yield view


def _assess(context: Context, actor: Actor, requirement: Requirement) -> Assessment:
    """Return the verdict on one requirement, with the routes that meet it, or else those that might."""
    verdict = judge_requirement(context, actor, requirement)
    routes = context.routes(actor, actor.principal, requirement)
    possible_routes = () if routes else context.routes(actor, actor.possible, requirement)
    text = need_text(context, requirement)
    with_symptom = requirement._replace(symptom=symptom_for(actor, requirement))
    return Assessment(with_symptom, verdict, routes, possible_routes, text)


def _obstacles_in_the_way(context: Context, question: Question) -> Iterator[JudgedObstacle]:
    """Yield each of the action's obstacles that stops the subject, or may."""
    for obstacle in question.action.obstacles:
        verdict = judge_obstacle(context, question.actor, obstacle)
        if verdict is not ALLOWED:
            yield JudgedObstacle(obstacle, verdict, obstacle_text(obstacle))


def _may_hang(context: Context, question: Question) -> bool:
    """Return whether the subject is sure to lack a right that `lxc` may need while it waits."""
    actor, action = question
    needs = (need._replace(unconfirmed=False) for need in action.requirements if need.is_for_waiting)
    return any(judge_requirement(context, actor, need) is DENIED for need in needs)


def _line_findings(context: Context, question: Question) -> Iterator[LineFinding]:
    """Yield the verdict on each command of a script, with what stops it."""
    actor = question.actor
    for line, show, action in question.action.commands:
        verdict = judge(context, actor, action)
        causes = () if verdict is ALLOWED else tuple(dict.fromkeys(_causes(context, actor, action)))
        yield LineFinding(line, show(), verdict, causes)


def _causes(context: Context, actor: Actor, action: Action) -> Iterator[str]:
    """Yield, in words, all that keeps one command from being allowed: its doubt, obstacles and missing rights."""
    if action.doubt:
        yield action.doubt
    if actor.login_refusal:
        return
    for obstacle in action.obstacles:
        if judge_obstacle(context, actor, obstacle) is not ALLOWED:
            yield obstacle_text(obstacle)
    for verdict, usual_verb in ((DENIED, "needs"), (UNKNOWN, "may lack")):
        for requirement in action.requirements:
            if judge_requirement(context, actor, requirement) is verdict:
                verb = "may need" if requirement.unconfirmed else usual_verb
                yield f"{verb} {need_text(context, requirement)}"


def _near_misses(context: Context, actor: Actor, unmet: list[Requirement]) -> Iterator[str]:
    """Yield sentences on what a denied subject does hold: its projects, its groups, and grants that come close."""
    state, principal = context.state, actor.principal
    if principal is None or actor.login_refusal:
        return
    if actor.power.has_projects:
        projects = projects_of(state, state.identities[principal.user])
        names = quoted_list(sorted(project.name for project in projects))
        yield f"the certificate's projects are restricted to {names}" if names else "the certificate has no project"
    if actor.power.is_metrics:
        yield "a metrics certificate can read metrics and nothing else"
    if actor.power is not RightsSource.GROUPS:
        return
    groups = context.groups_of(actor)
    if not groups:
        yield f"{actor.subject.label} is in no group"
        return
    if not any(group.grants for group in groups):
        names = quoted_list([group.name for group in groups])
        yield f"its only group, {names}, grants nothing" if len(groups) == 1 else f"its groups, {names}, grant nothing"
        return
    close_grants: list[tuple[int, str]] = []
    for requirement in unmet[:MOST_NEAR_MISSES]:
        for group in groups:
            close_grants += _close_grants(context, group, requirement)
    for _, text in sorted(close_grants):
        yield Note(text, NoteKind.NEAR_GRANT)
    if not close_grants:
        names = quoted_list([f"group {group.name}" for group in groups], "or")
        yield f"no grant of {names} gives this or anything like it"


def _close_grants(context: Context, group: Group, requirement: Requirement) -> Iterator[tuple[int, str]]:
    """Yield a distance and a sentence for each grant of the group that someone might expect to meet the requirement."""
    target, wanted = requirement.target, requirement.entitlement
    entity = target.entity
    sources = context.model.sources(entity.type, wanted)
    lineage = [level.ref for level in entity.lineage]
    for granted_on, name in grants_of(context.state, group):
        held = f"group {group.name} has {name} on {granted_on}"
        would_give = name in sources.get(granted_on.type, ())
        is_in_lineage = granted_on.ref in lineage
        if (granted_on.type, name) == ("project", "can_view") and not would_give:
            continue  # Nearly every group has this.
        if is_in_lineage and not would_give:
            where = "" if granted_on == entity else f" on {entity.type} {entity.short_name}"
            yield lineage.index(granted_on.ref), f"{held}, which does not give {wanted}{where}"
        elif is_in_lineage and target.through and entity.type == "network_acl":
            yield 0, f"{held}, but a borrowed ACL is checked in project {target.through.name}"
        elif would_give and granted_on == target.through and entity.type != "network_acl":
            yield 0, f"{held}, but {entity.short_name} lives in project default"
        elif would_give and not is_in_lineage and granted_on != target.through:
            distance = 1 if granted_on.name == entity.name else 4
            yield distance, f"{held}, which is another {granted_on.type}"
