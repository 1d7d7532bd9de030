"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.engine.interface import Principal
from lxauth.questions.authorizer import CERTIFICATE_POWERS, project_to_view
from lxauth.questions.check import Decision, decide, symptom_for
from lxauth.questions.fixes import Fix, smallest_fixes
from lxauth.questions.group_rules import grants_of
from lxauth.questions.matter import Requirement, met
from lxauth.questions.question import Question
from lxauth.questions.scene import Scene
from lxauth.questions.standing import Standing
from lxauth.questions.verdict import ALLOWED, DENIED, Verdict
from lxauth.questions.walker import Route
from lxauth.state.principals import Group
from lxauth.state.targets import Target
from lxauth.text.spelling import series, shell_words

_MOST_NEAR_MISSES = 8


class Finding(NamedTuple):
    """One need of the question, and how it is met."""

    requirement: Requirement
    verdict: Verdict
    routes: tuple[Route, ...]
    """Also where something else, such as an expired certificate, keeps them from counting."""
    possible_routes: tuple[Route, ...] = ()
    """Through IdP groups that the subject may or may not be in."""


class Explanation(NamedTuple):
    decision: Decision
    findings: tuple[Finding, ...]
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


def explain(scene: Scene, question: Question) -> Explanation:
    standing, matter = question
    decision = decide(scene, question)
    findings = tuple(_finding(scene, standing, one) for one in _requirements(scene, question))
    source = "as of the last login" if standing.subject.idp_groups is None else "as given"
    explanation = Explanation(decision, findings, bool(matter.task), source, matter.command)
    if decision.verdict is not DENIED:
        return explanation
    near_misses = dict.fromkeys(_near_misses(scene, standing, explanation.unmet))
    return explanation._replace(near_misses=tuple(near_misses)[:_MOST_NEAR_MISSES])


def with_fixes(scene: Scene, question: Question, denial: Explanation, remote: str = "") -> Explanation:
    if fixes := smallest_fixes(scene, question, remote):
        return denial._replace(fixes=tuple(fixes))
    return denial._replace(advice=tuple(dict.fromkeys(_advice(scene, question.standing, denial.unmet, remote))))


def routes_to(
    scene: Scene, standing: Standing, principal: Principal | None, target: Target, entitlement: str
) -> tuple[Route, ...]:
    if principal is None:
        return ()
    goals = scene.authorizer.goals(standing.power, target, entitlement)
    found = [route for goal in goals for route in scene.walker.routes(principal, *goal)]
    return tuple({route[:2]: route for route in reversed(found)}.values())[::-1]


def _requirements(scene: Scene, question: Question) -> Iterator[Requirement]:
    standing, matter = question
    yield from matter.requirements
    if matter.requirements and not matter.task and scene.state.server.checks_project_view:
        project = project_to_view(standing.power, matter.target, matter.entitlement)
        view = Requirement(Target(project), "can_view", '"Not Found"') if project else None
        if view and met(scene, standing, view) is DENIED and not standing.barrier:
            yield view


def _finding(scene: Scene, standing: Standing, requirement: Requirement) -> Finding:
    verdict = met(scene, standing, requirement)
    routes = routes_to(scene, standing, standing.principal, *requirement[:2])
    possible = () if routes else routes_to(scene, standing, standing.possible, *requirement[:2])
    return Finding(requirement._replace(symptom=symptom_for(standing, requirement)), verdict, routes, possible)


def _near_misses(scene: Scene, standing: Standing, unmet: list[Requirement]) -> Iterator[str]:
    state, principal = scene.state, standing.principal
    if principal is None or standing.barrier:
        return
    if standing.power in CERTIFICATE_POWERS:
        projects = filter(None, map(state.inventory.get, state.identities[principal.user].projects))
        names = series(sorted(project.name for project in projects))
        yield f"the certificate's projects are restricted to {names}" if names else "the certificate has no project"
    if "metrics" in standing.power:
        yield "a metrics certificate can read metrics and nothing else"
    if standing.power != "groups":
        return
    held = scene.embedded.held(principal)
    groups = [state.groups[ref] for ref, relations in held.items() if "member" in relations and ref in state.groups]
    if not groups:
        yield f"{standing.subject.label} is in no group"
    elif not any(group.grants for group in groups):
        names = series([group.name for group in groups])
        yield f"its only group, {names}, grants nothing" if len(groups) == 1 else f"its groups, {names}, grant nothing"
    close = sorted(
        miss
        for requirement in unmet[:_MOST_NEAR_MISSES]
        for group in groups
        for miss in _close_grants(scene, group, requirement)
    )
    yield from (text for _, text in close)
    if groups and not close and any(group.grants for group in groups):
        yield f"no grant of {series([f'group {group.name}' for group in groups], 'or')} comes near"


def _close_grants(scene: Scene, group: Group, requirement: Requirement) -> Iterator[tuple[int, str]]:
    """Grants that someone might expect to be enough, each with how far off it is."""
    target, wanted = requirement.target, requirement.entitlement
    entity, sources = target.entity, scene.model.sources(target.entity.type, wanted)
    on_it = f" on {entity.type} {entity.short_name}"
    above = [one.ref for one in entity.lineage]
    for on, name in grants_of(scene.state, group):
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


def _advice(scene: Scene, standing: Standing, unmet: list[Requirement], remote: str) -> Iterator[str]:
    label, prefix = standing.subject.label, f"{remote}:" if remote else ""
    identity = scene.state.identities.get(standing.principal.user) if standing.principal else None
    if identity and standing.barrier:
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
        (one.target, scene.authorizer.hiding_setting(one.target))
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
    if standing.power == "projects" and scene.state.server.has_groups:
        migrate = shell_words(["lxauth", "certificate", "migrate", prefix + label.removeprefix("tls/")])
        yield f"no restricted certificate can hold this; make it a fine-grained identity, and grant it: {migrate}"
    elif standing.power == "groups":
        yield "LXD would refuse every change to these groups; use a new group"
    else:
        yield "no certificate of this kind can hold this; use another identity"
