"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actions import judge, met, passes
from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.grants import need_text
from lxauth.access.groups import grants_of
from lxauth.access.notes import failure_note, further_needs, obstacle_text, symptom_for
from lxauth.access.routes import Route
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.questions.check import Decision, decide
from lxauth.questions.why.advice import advice
from lxauth.questions.why.fixes import Fix, smallest_fixes
from lxauth.questions.why.own_projects import project_advice
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Power
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import series

# MERGED (lines): What stops each command of a script, and which lines each grant is for.


class LineFinding(NamedTuple):
    line: int
    command: str
    """Empty for a line that cannot be followed."""
    verdict: Verdict
    causes: tuple[str, ...]
    """Why it is not allowed."""


def line_findings(context: Context, question: Question) -> Iterator[LineFinding]:
    actor = question.actor
    for line, show, action in question.action.commands:
        verdict = judge(context, actor, action)
        causes = () if verdict is ALLOWED else tuple(dict.fromkeys(_causes(context, actor, action)))
        yield LineFinding(line, show(), verdict, causes)


def _causes(context: Context, actor: Actor, action: Action) -> Iterator[str]:
    if action.doubt:
        yield action.doubt
    if actor.login_refusal:
        return
    for obstacle in action.obstacles:
        if passes(context, actor, obstacle) is not ALLOWED:
            yield obstacle_text(obstacle)
    for verdict, verb in ((DENIED, "needs"), (UNKNOWN, "may lack")):
        for requirement in action.requirements:
            if met(context, actor, requirement) is verdict:
                yield f"{'may need' if requirement.unconfirmed else verb} {need_text(context, requirement)}"


# MERGED (near_misses): What a denied subject holds that someone might expect to be enough.

MOST_NEAR_MISSES = 8


def near_misses(context: Context, actor: Actor, unmet: list[Requirement]) -> Iterator[str]:
    state, principal = context.state, actor.principal
    if principal is None or actor.login_refusal:
        return
    if actor.power.has_projects:
        projects = filter(None, map(state.inventory.get, state.identities[principal.user].projects))
        names = series(sorted(project.name for project in projects))
        yield f"the certificate's projects are restricted to {names}" if names else "the certificate has no project"
    if actor.power.is_metrics:
        yield "a metrics certificate can read metrics and nothing else"
    if actor.power is not Power.GROUPS:
        return
    groups = context.groups_of(actor)
    if not groups:
        yield f"{actor.subject.label} is in no group"
    elif not any(group.grants for group in groups):
        names = series([group.name for group in groups])
        yield f"its only group, {names}, grants nothing" if len(groups) == 1 else f"its groups, {names}, grant nothing"
    close = sorted(
        miss
        for requirement in unmet[:MOST_NEAR_MISSES]
        for group in groups
        for miss in _close_grants(context, group, requirement)
    )
    yield from (Note(text, NoteKind.NEAR_GRANT) for _, text in close)
    if groups and not close and any(group.grants for group in groups):
        yield f"no grant of {series([f'group {group.name}' for group in groups], 'or')} comes near"


def _close_grants(context: Context, group: Group, requirement: Requirement) -> Iterator[tuple[int, str]]:
    """Grants that someone might expect to be enough, each with how far off it is."""
    target, wanted = requirement.target, requirement.entitlement
    entity, sources = target.entity, context.model.sources(target.entity.type, wanted)
    on_it = f" on {entity.type} {entity.short_name}"
    above = [one.ref for one in entity.lineage]
    for on, name in grants_of(context.state, group):
        held = f"group {group.name} has {name} on {on}"
        would_give = name in sources.get(on.type, ())
        if (on.type, name) == ("project", "can_view") and not would_give:
            continue  # Nearly every group has this.
        if on.ref in above and not would_give:
            yield (
                above.index(on.ref),
                f"{held}, which does not give {wanted}{'' if on == entity else on_it}",
            )
        elif on.ref in above and target.through and entity.type == "network_acl":
            yield 0, f"{held}, but a borrowed ACL is checked in project {target.through.name}"
        elif would_give and on == target.through and entity.type != "network_acl":
            yield 0, f"{held}, but {entity.short_name} lives in project default"
        elif would_give and on.ref not in above and on != target.through:
            yield 1 if on.name == entity.name else 4, f"{held}, which is another {on.type}"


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
