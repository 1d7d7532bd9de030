"""The ways to allow a denied question, by harm and then by size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.actions import met, passes
from lxauth.access.context import Context, Question
from lxauth.access.grants import grant_remarks, worth_granting
from lxauth.access.impact import given, group_editing_warnings
from lxauth.access.notes import HOST_RISK, further_needs
from lxauth.access.verdict import DENIED, UNKNOWN
from lxauth.actions.commands import command_for, policy_entries, setting_commands
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import TOTAL_CONTROL, harm
from lxauth.questions.why.candidates import Candidate, CandidateSearch
from lxauth.questions.why.trial import Trial, TriedFix, risks_with
from lxauth.simulation.requirements import Setting
from lxauth.state import changes as c
from lxauth.state.inventory import grouped
from lxauth.state.principals import Power
from lxauth.state.server import is_true
from lxauth.text.shapes import Record
from lxauth.text.spelling import shell_words

_HOST_DEVICES = {
    "restricted.devices.nic": "own network interfaces",
    "restricted.devices.usb": "USB devices",
    "restricted.devices.infiniband": "InfiniBand devices",
}


class Fix(NamedTuple):
    commands: tuple[str, ...]
    gains: int
    """The rights that anybody gains, in all."""
    gainers: int
    changes: tuple[c.Change, ...]
    remarks: tuple[str, ...] = ()
    risks: tuple[Finding, ...] = ()
    at_least: bool = False
    """The counts leave out whoever, or whatever, is not in sight."""
    policy: Record | None = None
    """What to add to a policy file in place of the `lxauth` commands."""
    lxc_commands: tuple[str, ...] = ()
    """Those of the commands for which a policy file has no lines."""


def smallest_fixes(context: Context, question: Question) -> list[Fix]:
    """The best fix of each kind. Each also lifts the project settings that are in the way."""
    actor, action = question
    if actor.login_refusal:
        return []
    needs = [*worth_granting(action.requirements), *further_needs(context, actor, action)]
    settings = []
    for obstacle in (one for one in action.obstacles if passes(context, actor, one) is DENIED):
        if obstacle.setting and obstacle.setting.lifted is not None:
            settings.append(obstacle.setting)
        elif obstacle.unless and not obstacle.advice:  # Its advice opens less than the right would.
            needs.append(obstacle.unless)
        else:
            return []
    lifting = tuple(setting_commands(settings, context.remote))
    remarks = (*_setting_remarks(settings), *_doubts(context, question))
    if settings and not any(met(context, actor, one) is DENIED for one in needs):
        return [Fix(lifting, 0, 0, (), remarks, risks_with(context, context.state, settings), lxc_commands=lifting)]
    aim = action._replace(requirements=tuple(needs), obstacles=(), doubt="")
    return list(_access_fixes(context, Question(actor.if_let_in(), aim), settings, remarks))


def _setting_remarks(settings: list[Setting]) -> Iterator[str]:
    for project in dict.fromkeys(setting.project for setting in settings):
        yield f"a setting holds for everybody in project {shell_words([project])}"
    for device in (_HOST_DEVICES.get(one.key) for one in settings if one.lifted == "allow"):
        if device:
            yield f"DANGER: instances in the project can then be given the host's {device}"
    # The audit has no rule for some of these, such as a proxy device, and none where only administrators work.
    if risky := [setting.key for setting in settings if setting.opens_host]:
        yield f"DANGER: with {' and '.join(dict.fromkeys(risky))} lifted, {HOST_RISK}"


def _doubts(context: Context, question: Question) -> Iterator[str]:
    actor, action = question
    perhaps = set(action.requirements) - set(worth_granting(action.requirements))
    may_lack = any(met(context, actor, one) is UNKNOWN for one in perhaps)
    if action.doubt or may_lack or any(passes(context, actor, one) is UNKNOWN for one in action.obstacles):
        yield "this may not be enough: ask again afterwards"


def _access_fixes(
    context: Context, question: Question, settings: Sequence[Setting], remarks: Sequence[str]
) -> Iterator[Fix]:
    actor, action = question
    if actor.subject.entity is None or actor.principal is None:
        return
    candidates = CandidateSearch(context, question, actor.subject.entity)
    lifting = tuple(setting_commands(settings, context.remote))
    for outcome in _outcomes(context, actor.power, candidates, Trial(context, question, candidates.unmet, settings)):
        changes, after = outcome.candidate.changes, outcome.after
        commands = _commands(context, outcome, actor.subject.label, action.is_script)
        grants = [(change.entity, change.entitlement) for change in changes if isinstance(change, c.AddGrant)]
        told = (*grant_remarks(context, actor, action, candidates.unmet, grants), *outcome.candidate.remarks, *remarks)
        told += tuple(group_editing_warnings(context.state, changes))
        if not outcome.risks and actor.power is Power.PROJECTS:
            told += tuple(_open_projects(context, changes))
        policy = policy_entries(changes, after) or None
        fix = Fix((*commands, *lifting), outcome.gains, outcome.gainers, changes, told, outcome.risks)
        yield fix._replace(at_least=outcome.is_partial, policy=policy, lxc_commands=lifting if policy else fix.commands)


def _outcomes(context: Context, power: Power, candidates: CandidateSearch, trial: Trial) -> list[TriedFix]:
    if power is not Power.GROUPS:
        return list(filter(None, [trial.best(candidates.adding_projects())] if power.has_projects else []))
    alone = trial.best(candidates.for_the_subject_alone())
    least_harm, joins = harm(alone.risks) if alone else 0, candidates.joining()
    if alone:
        needed = _server_roles(context, alone.candidate)
        joins = (one for one in joins if _server_roles(context, one) <= needed)
    # The members that a shared group gets later would have that power too.
    shared = () if alone and _in_total_control(alone) else candidates.for_its_groups()
    for_group, lasting, joined = (trial.best(kind, least_harm) for kind in (shared, candidates.lasting(), joins))
    found = list(filter(None, (alone, for_group, lasting, joined)))
    # A role over the whole server, or the power of an administrator, is offered only where nothing less would do.
    powers = [(_server_roles(context, one.candidate), _in_total_control(one)) for one in found]
    least = (
        one
        for one, (roles, people) in zip(found, powers, strict=True)
        if not any(other != (roles, people) and other[0] <= roles and other[1] <= people for other in powers)
    )
    preferred = lasting if candidates.has_passing_instances else None

    def place(fix: TriedFix) -> tuple[object, ...]:
        return harm(fix.risks), fix is not preferred, fix.rank, fix.gainers, len(fix.candidate.changes)

    return sorted(least, key=place)


def _server_roles(context: Context, candidate: Candidate) -> set[tuple[str, str]]:
    """All that it gives by grants on the server that imply more than themselves."""
    names = (name for entity, name in given(context.state, candidate.changes) if entity.type == "server")
    return {pair for name in names if len(implied := context.model.implied("server", name)) > 1 for pair in implied}


def _in_total_control(outcome: TriedFix) -> set[str]:
    return {subject for risk in outcome.risks if risk.rule in TOTAL_CONTROL for subject in risk.subjects}


def _commands(context: Context, outcome: TriedFix, subject: str, is_joined: bool) -> tuple[str, ...]:
    """With `is_joined`, the grants on one entity share a command."""
    changes = outcome.candidate.changes
    if outcome.candidate.personal_group:  # `grant SUBJECT` makes that group.
        changes = tuple(replace(one, group=subject) for one in changes if isinstance(one, c.AddGrant))
    if is_joined and all(isinstance(change, c.AddGrant) for change in changes):
        by_entity = grouped((change.entity.ref, change) for change in changes if isinstance(change, c.AddGrant))
        changes = tuple(
            replace(grants[0], entitlement=",".join(grant.entitlement for grant in grants))
            for grants in by_entity.values()
        )
    return tuple(dict.fromkeys(command_for(change, outcome.after, context.remote) for change in changes))


def _open_projects(context: Context, changes: Sequence[c.Change]) -> Iterator[str]:
    """It is no new finding where the certificate already edits that project's profiles, by borrowing them."""
    for project in (one.project.name for one in changes if isinstance(one, c.AllowProject)):
        if not is_true((context.state.settings(project) or {}).get("restricted")):
            yield f"DANGER: project {project} is not restricted, so its instances can take over the host"
