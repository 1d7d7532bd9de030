"""The fixes that would allow a denied question, ordered by their risks and then by how much they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from lxauth.access.actions import judge_obstacle, judge_requirement
from lxauth.access.context import Context, Question
from lxauth.access.grants import grant_remarks, worth_granting
from lxauth.access.impact import grants_handed_out
from lxauth.access.notes import further_needs
from lxauth.access.paths.host import closing_settings, opens_host
from lxauth.access.paths.steps import OUTRIGHT_RIGHTS
from lxauth.access.verdict import DENIED, UNKNOWN
from lxauth.actions.commands import command_for, policy_entries, setting_commands
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.projects import restriction_reopened, unrestricted_project
from lxauth.questions.audit.report import Finding, findings_of
from lxauth.questions.audit.risks import TOTAL_CONTROL, harm
from lxauth.questions.why.candidates import Candidate, CandidateSearch
from lxauth.questions.why.trial import FixTester, TriedFix, risks_with
from lxauth.simulation.requirements import Setting
from lxauth.state.changes import AddGrant, AllowProject, Change
from lxauth.state.inventory import grouped
from lxauth.state.principals import RightsSource
from lxauth.text.records import Record
from lxauth.text.spelling import shell_words

_HOST_DEVICES = {
    "restricted.devices.nic": "own network interfaces",
    "restricted.devices.usb": "USB devices",
    "restricted.devices.infiniband": "InfiniBand devices",
}
"""The restrictions whose `allow` hands out hardware of the host's, each with the words for that hardware."""
_VIEWS_OF_DATA = {
    *(("instance", "can_view"), ("storage_volume", "can_view")),
    *(("project", "can_view_instances"), ("project", "can_view_storage_volumes")),
}


class Fix(NamedTuple):
    """One way to allow a denied question: the commands to run, and what else they would do."""

    commands: tuple[str, ...]
    gains: int
    """The number of rights that are gained, by all subjects together."""
    gainers: int
    """The number of subjects that gain any."""
    changes: tuple[Change, ...]
    remarks: tuple[str, ...] = ()
    risks: tuple[Finding, ...] = ()
    at_least: bool = False
    """Whether the counts may be too low, since lxauth cannot see all the people or entities concerned."""
    policy: Record | None = None
    """What to add to a policy file in place of the `lxauth` commands."""
    lxc_commands: tuple[str, ...] = ()
    """Those of the commands for which a policy file has no lines."""


def smallest_fixes(context: Context, question: Question, lost: Candidate | None) -> list[Fix]:
    """Return the best fix of each kind, such as a personal grant or joining a group, with `lost` or the best first.

    Each also lifts the project settings that are in the way. There are none if an obstacle cannot be lifted.
    """
    actor, action = question
    if actor.login_refusal:
        return []
    needs = [*worth_granting(action.requirements), *further_needs(context, actor, action)]
    settings = []
    for obstacle in action.obstacles:
        if judge_obstacle(context, actor, obstacle) is not DENIED:
            continue
        if obstacle.setting and obstacle.setting.needed_value is not None:
            settings.append(obstacle.setting)
        elif obstacle.unless and not obstacle.advice:  # Its advice opens less than the right would.
            needs.append(obstacle.unless)
        else:
            return []
    remarks = list(_setting_remarks(settings))
    if _may_fail_after_fix(context, question):
        remarks.append("this may not be enough: ask again afterwards")
    if settings and not any(judge_requirement(context, actor, need) is DENIED for need in needs):
        commands = tuple(setting_commands(settings, context.remote))
        risks = _with_standing_risks(context, risks_with(context, context.state, settings), settings)
        return [Fix(commands, 0, 0, (), tuple(remarks), risks, lxc_commands=commands)]
    rights_only = action._replace(requirements=tuple(needs), obstacles=(), doubt="")
    return list(_access_fixes(context, Question(actor.without_login_doubt(), rights_only), settings, remarks, lost))


def _setting_remarks(settings: list[Setting]) -> Iterator[str]:
    """Yield the warnings on lifting these project settings."""
    for project in dict.fromkeys(setting.project for setting in settings):
        yield f"this setting applies to everybody in project {shell_words([project])}"
    for setting in settings:
        if setting.needed_value == "allow" and setting.key in _HOST_DEVICES:
            yield f"instances in the project can then be given the host's {_HOST_DEVICES[setting.key]}"


def _may_fail_after_fix(context: Context, question: Question) -> bool:
    """Return whether something uncertain, which no fix deals with, may still stop the action."""
    actor, action = question
    left_ungranted = set(action.requirements) - set(worth_granting(action.requirements))
    may_lack = any(judge_requirement(context, actor, need) is UNKNOWN for need in left_ungranted)
    if may_lack or action.doubt:
        return True
    return any(judge_obstacle(context, actor, obstacle) is UNKNOWN for obstacle in action.obstacles)


def _access_fixes(
    context: Context,
    question: Question,
    settings: Sequence[Setting],
    common_remarks: Sequence[str],
    lost: Candidate | None,
) -> Iterator[Fix]:
    """Yield the fixes that change grants, memberships or a certificate's projects, each also lifting the settings."""
    actor, action = question
    if actor.subject.entity is None or actor.principal is None:
        return
    search = CandidateSearch(context, question, actor.subject.entity)
    lifting_commands = tuple(setting_commands(settings, context.remote))
    tester = FixTester(context, question, search.unmet, settings)
    working = _best_of_each_kind(context, actor.power, search, tester)
    if put_back := tester.best([lost] if lost else []):
        same_changes = set(put_back.candidate.changes)
        working = [put_back, *(fix for fix in working if set(fix.candidate.changes) != same_changes)]
    for tried in working:
        changes = tried.candidate.changes
        joins_grants = action.is_script or _is_risky_halfway(tester, tried)
        commands = (*_commands(context, tried, actor.subject.label, joins_grants), *lifting_commands)
        grants = [(change.entity, change.entitlement) for change in changes if isinstance(change, AddGrant)]
        remarks = grant_remarks(context, actor, action, search.unmet, grants)
        remarks += [*tried.candidate.remarks, *common_remarks]
        policy = policy_entries(changes, tried.after) or None
        yield Fix(
            commands,
            tried.gains,
            tried.gainers,
            changes,
            tuple(remarks),
            _with_standing_risks(context, tried.risks, settings, changes),
            at_least=tried.is_partial,
            policy=policy,
            lxc_commands=lifting_commands if policy else commands,
        )


def _best_of_each_kind(
    context: Context, power: RightsSource, search: CandidateSearch, tester: FixTester
) -> list[TriedFix]:
    """Return the best working candidate of each kind of fix, in the order in which to offer them."""
    if power is not RightsSource.GROUPS:
        added_projects = tester.best(search.adding_projects()) if power.has_projects else None
        return [added_projects] if added_projects else []

    personal = tester.best(search.granting_to_subject())
    least_harm = personal.harm if personal else 0
    must_open_data = tester.excuses_open_data = personal is None or personal.opens_data
    joins = search.joining_a_group()
    if personal:
        needed = _rights_from_server_roles(context, personal.candidate)
        joins = (join for join in joins if _rights_from_server_roles(context, join) <= needed)
    # The members that a shared group gets later would become administrators too.
    makes_admins = personal is not None and bool(_new_administrators(personal))
    to_group = None if makes_admins else tester.best(search.granting_to_its_groups(), least_harm)
    project_wide = tester.best(search.granting_project_wide(), least_harm)
    joined = tester.best(joins, least_harm)
    preferred = project_wide if search.is_for_short_lived_instance else None

    def order(fix: TriedFix) -> tuple[object, ...]:
        """Return a key that sorts fixes by harm, then the preferred one, then by size."""
        return harm(fix.risks), fix is not preferred, fix.rank, fix.gainers, len(fix.candidate.changes)

    fixes = [fix for fix in (personal, to_group, project_wide, joined) if fix]
    if personal and must_open_data:  # The others without that risk let the subject in, which was not asked for.
        fixes = [fix for fix in fixes if fix.opens_data or fix is preferred]
    return sorted(_without_needlessly_powerful(context, fixes), key=order)


def _without_needlessly_powerful(context: Context, fixes: list[TriedFix]) -> Iterator[TriedFix]:
    """Yield the fixes, except each that gives strictly more server roles or administrators than another of them."""
    effects = [(_rights_from_server_roles(context, fix.candidate), _new_administrators(fix)) for fix in fixes]
    for fix, (rights, admins) in zip(fixes, effects, strict=True):
        rivals = (effect for effect in effects if effect != (rights, admins))
        if not any(rival_rights <= rights and rival_admins <= admins for rival_rights, rival_admins in rivals):
            yield fix


def _rights_from_server_roles(context: Context, candidate: Candidate) -> set[tuple[str, str]]:
    """Return the (type, entitlement) pairs that the candidate gives through roles on the server."""
    rights: set[tuple[str, str]] = set()
    for entity, entitlement in grants_handed_out(context.state, candidate.changes):
        if entity.type == "server":
            implied = context.model.implied("server", entitlement)
            if len(implied) > 1:  # A role implies more than itself.
                rights.update(implied)
    return rights


def _new_administrators(fix: TriedFix) -> set[str]:
    """Return the subjects that the fix makes administrators, or able to become one."""
    return {subject for risk in fix.risks if risk.rule in TOTAL_CONTROL for subject in risk.subjects}


def _is_risky_halfway(tester: FixTester, fix: TriedFix) -> bool:
    """Return whether a fix with no risk would have one once a view of data is granted, and the next right not yet.

    A view alone can open a path, which the right to get inside then makes moot. `--fail-on` would stop in between.
    """
    changes = fix.candidate.changes
    if fix.risks:
        return False
    for count, change in enumerate(changes[:-1], 1):
        if isinstance(change, AddGrant) and (change.entity.type, change.entitlement) in _VIEWS_OF_DATA:
            return bool(tester.risks_of(changes[:count]))
    return False


def _commands(context: Context, fix: TriedFix, subject: str, joins_grants: bool) -> tuple[str, ...]:
    """Return the commands that make the fix's changes. With `joins_grants`, the grants on one entity share one."""
    changes: Sequence[Change] = fix.candidate.changes
    grants = [change for change in changes if isinstance(change, AddGrant)]
    if fix.candidate.personal_group:  # `grant SUBJECT` makes that group.
        grants = [AddGrant(subject, grant.entity, grant.entitlement) for grant in grants]
        changes = grants
    if joins_grants and len(grants) == len(changes):
        by_entity = grouped((grant.entity.ref, grant) for grant in grants)
        changes = [
            AddGrant(on_entity[0].group, on_entity[0].entity, ",".join(grant.entitlement for grant in on_entity))
            for on_entity in sorted(by_entity.values(), key=partial(_granting_order, context))
        ]
    return tuple(dict.fromkeys(command_for(change, fix.after, context.remote) for change in changes))


def _granting_order(context: Context, grants: Sequence[AddGrant]) -> tuple[bool, bool]:
    """Return a key that sorts the grants on one entity among those on others, so that no line has a passing risk.

    LXD wants those on a project first. What lets the subject in comes next, as it makes paths into that project moot.
    """
    entity = grants[0].entity
    implied = (context.model.implied(entity.type, grant.entitlement) for grant in grants)
    return bool(entity.project), all(OUTRIGHT_RIGHTS.isdisjoint(rights) for rights in implied)


def _with_standing_risks(
    context: Context, risks: tuple[Finding, ...], settings: Sequence[Setting], changes: Sequence[Change] = ()
) -> tuple[Finding, ...]:
    """Return a fix's risks, and one more if it opens the host although the audit would have no new finding for that.

    That is so where only administrators work in the project today, or where a certificate edits its profiles already.
    """
    reported = {risk.rule for risk in risks}
    standing: list[Finding] = []
    if restriction_reopened.id not in reported and opens_host(context.state, settings):
        text = "Whoever can create or edit an instance in the project can then take over the host"
        standing += findings_of(restriction_reopened, [Hit([], text)])
    for change in changes:
        if isinstance(change, AllowProject) and not risks:
            name = change.project.name
            if closing_settings(context.state, context.state.settings(name) or {}):
                text = f"The certificate can then create instances in project {name}, which lets them reach the host"
                standing += findings_of(unrestricted_project, [Hit([], text)])
    return (*standing, *risks)
