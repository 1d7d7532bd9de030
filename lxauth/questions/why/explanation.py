"""`why`: the verdict of `check`, with every route, or with the near misses and the smallest fixes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.judging import met
from lxauth.access.notes import symptom_for
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.access.walker import Route
from lxauth.language.action import Requirement
from lxauth.questions.check import Decision, decide
from lxauth.questions.why.fixes import Fix, smallest_fixes
from lxauth.questions.why.near_misses import MOST_NEAR_MISSES, near_misses
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import shell_words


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
    near_misses: tuple[Note, ...] = ()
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
    missed = as_notes(near_misses(context, actor, explanation.unmet))
    return explanation._replace(near_misses=missed[:MOST_NEAR_MISSES])


def with_fixes(context: Context, question: Question, denial: Explanation, remote: str = "") -> Explanation:
    if fixes := smallest_fixes(context, question, remote):
        return denial._replace(fixes=tuple(fixes))
    return denial._replace(advice=tuple(dict.fromkeys(_advice(context, question.actor, denial.unmet, remote))))


def _requirements(context: Context, question: Question) -> Iterator[Requirement]:
    actor, action = question
    yield from action.requirements
    if action.requirements and not action.task and context.state.server.has(Feature.PROJECT_VIEW_CHECK):
        project = project_to_view(actor.power, action.target, action.entitlement)
        view = Requirement(Target(project), "can_view", Note('"Not Found"', NoteKind.NOT_FOUND)) if project else None
        if view and met(context, actor, view) is DENIED and not actor.login_refusal:
            yield view


def _finding(context: Context, actor: Actor, requirement: Requirement) -> Assessment:
    verdict = met(context, actor, requirement)
    routes = context.routes(actor, actor.principal, requirement)
    possible = () if routes else context.routes(actor, actor.possible, requirement)
    return Assessment(requirement._replace(symptom=symptom_for(actor, requirement)), verdict, routes, possible)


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
    if actor.power is Power.PROJECTS and context.state.server.has(Feature.GROUPS):
        migrate = shell_words(["lxauth", "certificate", "migrate", prefix + label.removeprefix("tls/")])
        yield f"no restricted certificate can hold this; make it a fine-grained identity, and grant it: {migrate}"
    elif actor.power is Power.GROUPS:
        yield "LXD would refuse every change to these groups; use a new group"
    else:
        yield "no certificate of this kind can hold this; use another identity"
