"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.authorizer import CERTIFICATE_POWERS, project_to_view
from lxauth.access.context import Context
from lxauth.access.group_rules import grants_of
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.access.walker import Route
from lxauth.engine.interface import Principal
from lxauth.language.action import Requirement, met
from lxauth.language.question import Question
from lxauth.language.targets import Target
from lxauth.questions.check import Decision, decide, symptom_for
from lxauth.questions.why.fixes import Fix, smallest_fixes
from lxauth.state.principals import Group
from lxauth.text.spelling import series, shell_words

_MOST_NEAR_MISSES = 8


class Assessment(NamedTuple):
    """One need of the question, and how it is met."""

    requirement: Requirement
    verdict: Verdict
    routes: tuple[Route, ...]
    """Also where something else, such as an expired certificate, keeps them from counting."""
    possible_routes: tuple[Route, ...] = ()
    """Through IdP groups that the subject may or may not be in."""


class Explanation(NamedTuple):
    decision: Decision
    findings: tuple[Assessment, ...]
    is_task: bool = False
    idp_source: str = ""
    """Where the subject's IdP groups are known from."""
    command: str = ""
    """The `lxc` command, if one was pasted."""
    near_misses: tuple[str, ...] = ()
    fixes: tuple[Fix, ...] = ()
    advice: tuple[str, ...] = ()
    """What would help where no grant can."""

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
    explanation = Explanation(decision, findings, bool(action.task), source, action.command)
    if decision.verdict is not DENIED:
        return explanation
    near_misses = dict.fromkeys(_near_misses(context, actor, explanation.unmet))
    return explanation._replace(near_misses=tuple(near_misses)[:_MOST_NEAR_MISSES])


def with_fixes(context: Context, question: Question, denial: Explanation, remote: str = "") -> Explanation:
    if fixes := smallest_fixes(context, question, remote):
        return denial._replace(fixes=tuple(fixes))
    return denial._replace(advice=tuple(dict.fromkeys(_advice(context, question.actor, denial.unmet, remote))))


def routes_to(
    context: Context, actor: Actor, principal: Principal | None, target: Target, entitlement: str
) -> tuple[Route, ...]:
    if principal is None:
        return ()
    goals = context.authorizer.goals(actor.power, target, entitlement)
    found = [route for goal in goals for route in context.walker.routes(principal, *goal)]
    return tuple({route[:2]: route for route in reversed(found)}.values())[::-1]


def _requirements(context: Context, question: Question) -> Iterator[Requirement]:
    actor, action = question
    yield from action.requirements
    if action.requirements and not action.task and context.state.server.checks_project_view:
        project = project_to_view(actor.power, action.target, action.entitlement)
        view = Requirement(Target(project), "can_view", '"Not Found"') if project else None
        if view and met(context, actor, view) is DENIED and not actor.login_refusal:
            yield view


def _finding(context: Context, actor: Actor, requirement: Requirement) -> Assessment:
    verdict = met(context, actor, requirement)
    routes = routes_to(context, actor, actor.principal, *requirement[:2])
    possible = () if routes else routes_to(context, actor, actor.possible, *requirement[:2])
    return Assessment(requirement._replace(symptom=symptom_for(actor, requirement)), verdict, routes, possible)


def _near_misses(context: Context, actor: Actor, unmet: list[Requirement]) -> Iterator[str]:
    state, principal = context.state, actor.principal
    if principal is None or actor.login_refusal:
        return
    if actor.power in CERTIFICATE_POWERS:
        projects = filter(None, map(state.inventory.get, state.identities[principal.user].projects))
        names = series(sorted(project.name for project in projects))
        yield f"the certificate's projects are restricted to {names}" if names else "the certificate has no project"
    if "metrics" in actor.power:
        yield "a metrics certificate can read metrics and nothing else"
    if actor.power != "groups":
        return
    held = context.embedded.held(principal)
    groups = [state.groups[ref] for ref, relations in held.items() if "member" in relations and ref in state.groups]
    if not groups:
        yield f"{actor.subject.label} is in no group"
    elif not any(group.grants for group in groups):
        names = series([group.name for group in groups])
        yield f"its only group, {names}, grants nothing" if len(groups) == 1 else f"its groups, {names}, grant nothing"
    close = sorted(
        miss
        for requirement in unmet[:_MOST_NEAR_MISSES]
        for group in groups
        for miss in _close_grants(context, group, requirement)
    )
    yield from (text for _, text in close)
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


def _advice(context: Context, actor: Actor, unmet: list[Requirement], remote: str) -> Iterator[str]:
    label, prefix = actor.subject.label, f"{remote}:" if remote else ""
    identity = context.state.identities.get(actor.principal.user) if actor.principal else None
    if identity and actor.login_refusal:
        if identity.kind.pending:
            yield "use its join token with `lxc remote add`; if that is lost, delete the identity and create it again"
        elif not identity.certificate:
            yield f"issue a new token: {shell_words(['lxauth', 'identity', 'token', 'issue', prefix + label])}"
        elif identity.kind.legacy:
            yield f"renew it: put a new certificate in with `lxc config trust edit {prefix}{identity.identifier[:12]}`"
        else:
            edit = shell_words(["lxauth", "identity", "edit", prefix + label])
            yield f"renew it, by putting a new certificate in `tls_certificate`: {edit}"
        return
    hidden = [
        (one.target, context.authorizer.hiding_setting(one.target))
        for one in unmet
        if one.target.entity.type == "network"
    ]
    for target, setting in hidden:
        if setting and target.project:
            opened = (
                "restricted.devices.nic=managed" if setting.endswith("nic=block") else f"{setting},{target.entity.name}"
            )
            change = shell_words(["lxc", "project", "set", prefix + target.project.name, opened])
            yield f"no grant can help; change the project's setting: {change}"
    if any(setting for _, setting in hidden):
        return
    if actor.power == "projects" and context.state.server.has_groups:
        migrate = shell_words(["lxauth", "certificate", "migrate", prefix + label.removeprefix("tls/")])
        yield f"no restricted certificate can hold this; make it a fine-grained identity, and grant it: {migrate}"
    elif actor.power == "groups":
        yield "LXD would refuse every change to these groups; use a new group"
    else:
        yield "no certificate of this kind can hold this; use another identity"
