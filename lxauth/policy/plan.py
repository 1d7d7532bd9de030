"""Works out the changes that bring a server to a policy, and previews them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import is_protected
from lxauth.access.logins import token_note
from lxauth.errors import FileError, UnknownName, UsageError
from lxauth.policy.contents import Item, Place, Policy, PolicyProblem
from lxauth.policy.differences import Differences
from lxauth.policy.plan_notes import (
    idle_pattern_warnings,
    lookalike_warnings,
    next_until_notes,
    surplus_notes,
    unwatched_notes,
)
from lxauth.policy.wanted import Waiting, after_first_logins
from lxauth.state.changes import Change, DeleteGroup, RemoveGrant, RemoveMember
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import counted
from lxauth.writes.guards.objection import Objection
from lxauth.writes.preview import Preview, Proposal, preview

if TYPE_CHECKING:  # Each of these is loaded only for a policy that needs it, since start-up is most of a plan's time.
    from lxauth.policy.boundaries import Crossing
    from lxauth.policy.expectations import Failure
    from lxauth.policy.future_projects import Future, FutureGrant
    from lxauth.policy.plan_checks import PlanChecks
    from lxauth.questions.audit.report import AcceptedFinding

_UNKNOWN_SETTINGS = "the risks in a new project depend on its settings, so plan again once it exists"


class Plan(NamedTuple):
    """The previewed changes that bring a server to a policy, and what else was found on the way."""

    preview: Preview
    failures: tuple[Failure, ...]
    """The `expect` lines that would not hold."""
    waiting: tuple[Waiting, ...]
    """The OIDC members who cannot be added until they have logged in."""
    warnings: tuple[Note, ...]
    again: Callable[[Context], Plan] | None = None
    """Plans the same policy for another state."""
    places: Mapping[Change, Place | None] = {}
    """The line that asks for each of the changes and the surplus. It is None for what the policy does not name."""
    surplus: tuple[Change, ...] = ()
    """The further changes that pruning would make."""
    future_grants: tuple[FutureGrant, ...] = ()
    """What will be granted in the projects that do not exist yet."""
    newly_over: tuple[Crossing, ...] = ()
    """Those whom the plan would take over a boundary. The preview has an objection for each."""
    over_already: tuple[Crossing, ...] = ()
    """Those who are over a boundary, and stay so."""
    accepted: tuple[AcceptedFinding, ...] = ()
    """The risks and crossings that do not count, because the policy accepts them."""
    gaps: tuple[Note, ...] = ()
    """Why more may be over a boundary than lxauth can see."""

    def failing_on(self, severity: str) -> Plan:
        """Return the plan with a guard against new risks of this severity or higher."""
        return self._replace(preview=self.preview.failing_on(severity))

    @property
    def gives_access(self) -> bool:
        """Whether the plan gives anybody new access: now, once they have logged in, or once a project exists."""
        if self.preview.impact.gains or self.preview.deferred:
            return True
        state = self.preview.after.state
        joined = {waiting.group for waiting in self.waiting}
        if any(state.group_named[name].grants for name in joined):
            return True
        for name in {grant.group for grant in self.future_grants}:
            ref = state.group_named[name].entity.ref
            if name in joined or state.members[ref] or state.mappings[ref]:
                return True
        return False


def plan(context: Context, policy: Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
    """Return the plan that brings the server to the policy, or raise `FileError` with all the policy's problems.

    With `prune`, what the policy lacks is removed. With `skip_missing`, a name that matches nothing is only a warning.
    """
    state = context.state
    _require_plannable(state, policy, prune)
    differences = Differences(context, policy, prune, skip_missing)
    lookup = differences.lookup
    future = _future(context, policy, differences, prune, skip_missing)
    problems = [*lookup.problems, *(future.problems if future else ())]

    changes, objections = _ordered(context, differences)
    objections += _mass_deletion_objections(state, policy, differences)
    notes = [*differences.notes, *surplus_notes(differences.surplus), *next_until_notes(policy, context.now)]
    if future:
        notes.append(_UNKNOWN_SETTINGS)
    if prune:
        notes += unwatched_notes(policy)
    warnings = [*lookalike_warnings(state, changes), *idle_pattern_warnings(state, policy, changes), *lookup.warnings]
    planned = Plan(
        preview(context, Proposal(changes, notes, objections)),
        failures=(),
        waiting=tuple(lookup.waiting),
        warnings=(*policy.warnings, *warnings),
        again=partial(plan, policy=policy, prune=prune, skip_missing=skip_missing),
        places=differences.changes | differences.surplus,
        surplus=tuple(differences.surplus),
        future_grants=tuple(future.grants) if future else (),
    )

    # Risks, expectations and boundaries are judged as they will be once the waiting members have joined.
    final = planned.preview.after
    if lookup.waiting:
        from lxauth.questions.audit.risks import risks

        final = after_first_logins(final, lookup.waiting)
        planned = planned._replace(preview=planned.preview._replace(risks=risks(planned.preview.before, final)))
    if policy.expect:
        planned = _with_expectations(planned, policy, final, future, problems)
    if policy.boundaries or policy.accepted:
        from lxauth.policy.plan_checks import PlanChecks

        checks = PlanChecks(policy, planned.preview.before, final, planned.preview.risks, skip_missing)
        if future:
            checks.add_future(future)
        problems += checks.problems
        planned = _with_checks(planned, checks)
    policy.raise_problems(problems)
    return planned


def _future(
    context: Context, policy: Policy, differences: Differences, prune: bool, skip_missing: bool
) -> Future | None:
    """Return what the policy asks for in the projects that certainly do not exist yet, or None if it names none."""
    state = context.state
    named = {line.project for line in differences.lookup.skipped}
    if skip_missing:
        named.update(phrase.name for phrase in policy.boundary_targets() if phrase.type == "project" and phrase.name)
    projects = sorted(name for name in named if not state.project(name))
    if not projects or "project" in state.gaps:
        return None
    from lxauth.policy.future_projects import Future

    return Future(context, policy, projects, prune)


def _ordered(context: Context, differences: Differences) -> tuple[list[Change], list[Objection]]:
    """Return the changes in a safe order, and an objection if there is none."""
    if not differences.changes:
        return [], []
    from lxauth.policy.ordering import ordered

    return ordered(context, list(differences.changes))


def _with_expectations(
    planned: Plan, policy: Policy, final: Context, future: Future | None, problems: list[PolicyProblem]
) -> Plan:
    """Return the plan with the `expect` lines that fail in its final state. Add the wrong ones to `problems`.

    A line that cannot be asked until a new project exists is skipped, with a warning.
    """
    from lxauth.policy.expectations import failed_expectations

    allowed_subjects: set[str] = set()
    unknown: list[tuple[Item, UnknownName]] = []
    failures = tuple(failed_expectations(final, policy.expect, problems, unknown, allowed_subjects))
    warnings = list(planned.warnings)
    for item, error in unknown:
        if future and future.is_named_in(item.text):
            warnings.append(Note(f"{item.place}: skipped: {error}", NoteKind.NOT_FOUND))
        else:
            problems.append(PolicyProblem(item.place, str(error)))
    notes = as_notes([*planned.preview.notes, token_note(final.state, allowed_subjects)])
    return planned._replace(preview=planned.preview._replace(notes=notes), failures=failures, warnings=tuple(warnings))


def _with_checks(planned: Plan, checks: PlanChecks) -> Plan:
    """Return the plan with who is over a boundary, and without the risks that the policy accepts."""
    previewed = planned.preview
    previewed = previewed._replace(
        risks=checks.risks,
        objections=(*previewed.objections, *checks.objections),
        notes=as_notes([*previewed.notes, *checks.notes]),
    )
    return planned._replace(
        preview=previewed,
        warnings=as_notes([*planned.warnings, *checks.warnings]),
        newly_over=checks.newly_over,
        over_already=checks.over_already,
        accepted=tuple(checks.accepted),
        gaps=checks.gaps,
    )


def _require_plannable(state: State, policy: Policy, prune: bool) -> None:
    """Raise an error unless it is the right server, all its groups are in sight, and a policy to prune by is whole."""
    policy.require_server(state.server)
    state.server.require(Feature.GROUPS)
    if state.access_gaps:
        raise UsageError("a plan needs a credential that can see every identity and group", state.access_gaps[0])
    if prune and not policy.has_groups_key:
        policy.raise_problems()
        message = f"{policy.label} has no `groups`, so `--prune` would delete them all"
        raise FileError(message, "write `groups: {}` to mean that")
    if prune and policy.empty_files:
        policy.raise_problems()
        message = f"{policy.empty_files[0]} is empty, as if it were cut off, and `--prune` would delete what it had"
        raise FileError(message, "remove the file, or write `groups: {}` in it")


def _mass_deletion_objections(state: State, policy: Policy, differences: Differences) -> Iterator[Objection]:
    """Yield an objection if the changes delete more than half of the groups that are not unmanaged.

    A file that was cut off still parses. One with `groups: {}` was not cut off, and gets no objection. A group that is
    emptied for the sake of an unmanaged one counts as deleted.
    """
    removals = (
        change for change in differences.changes if isinstance(change, DeleteGroup | RemoveGrant | RemoveMember)
    )
    shrinking = {removal.group for removal in removals}
    leftovers = differences.leftovers
    deleted = sum(group.name in shrinking and not is_protected(state.server, group.name) for group in leftovers.groups)
    managed = len(state.groups) - len(leftovers.unmanaged_groups)
    if policy.groups and deleted > managed / 2:
        kind = "managed group" if leftovers.unmanaged_groups else "group"
        message = f"`--prune` would delete {deleted:,} of the server's {counted(managed, kind)}"
        hint = f"check that {policy.label} is whole, and add `--force` if that is meant"
        yield Objection("mass-deletion", message, hint, can_force=True)
