"""Holds a planned state against the policy's boundaries and accepted findings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from lxauth.access.context import Context
from lxauth.policy.accepted import set_apart
from lxauth.policy.boundaries import Crossing, check_boundaries
from lxauth.policy.contents import Policy, PolicyProblem
from lxauth.policy.future_projects import Future
from lxauth.questions.audit.report import AcceptedFinding, Finding
from lxauth.text.notes import Note, as_gaps
from lxauth.writes.guards.objection import Objection

_HINT = "if that is meant, add them to its `only`"


class PlanChecks:
    """Who is over a boundary after a plan and which of its risks count, without what the policy accepts."""

    def __init__(
        self, policy: Policy, before: Context, after: Context, risks: Sequence[Finding], skip_missing: bool
    ) -> None:
        self._policy = policy
        self._after = after
        check = check_boundaries(after, policy.boundaries, skip_missing, before)
        self._gaps = check.gaps
        self._misspelt = check.misspelt
        self.notes = list(check.notes)
        self.warnings = list(check.warnings)
        self.problems: list[PolicyProblem] = list(check.problems)
        self.accepted: list[AcceptedFinding] = []

        self.risks = self._not_accepted(risks)
        self.newly_over = self._crossings_not_accepted(check.newly_over)
        self.over_already = self._crossings_not_accepted(check.over_already)
        self.objections = [
            Objection("boundary", f"after this, {crossing.finding.summary}", _HINT) for crossing in self.newly_over
        ]

    @property
    def gaps(self) -> tuple[Note, ...]:
        """Why more may be over a boundary than was found. With a slip in its target, a boundary would guard nothing."""
        slips = (
            f"{item.place}: `{item.text}` may be misspelt, so its boundary is not checked" for item in self._misspelt
        )
        return (*self._gaps, *as_gaps(slips))

    def add_future(self, future: Future) -> None:
        """Object to whom the grants in new projects will take over a boundary, and warn of who is over without them."""
        self._misspelt = tuple(item for item in self._misspelt if not future.has_grants_in(item.text))
        ungranted, granted = future.before_and_after(self._after)
        check = check_boundaries(granted, self._policy.boundaries, True, ungranted)
        for crossing in self._crossings_not_accepted(check.newly_over):
            self.objections.append(Objection("boundary", f"{future.condition}, {crossing.finding.summary}", _HINT))
        of_new_projects = (crossing for crossing in check.over_already if future.has(crossing.target))
        for crossing in self._crossings_not_accepted(of_new_projects):
            self.warnings.append(Note(f"{future.condition}, {crossing.finding.summary}"))

    def _not_accepted(self, findings: Sequence[Finding]) -> tuple[Finding, ...]:
        """Return the findings that count, and record the accepted ones and the entries that have expired."""
        parts = set_apart(self._after, self._policy.accepted, findings)
        self.accepted += parts.accepted
        self.warnings += parts.expired
        self.problems += parts.problems
        return parts.standing

    def _crossings_not_accepted(self, crossings: Iterable[Crossing]) -> tuple[Crossing, ...]:
        """Return the crossings without the subjects for whom the policy accepts them, as the audit does."""
        if not self._policy.accepted:
            return tuple(crossings)
        return tuple(
            crossing._replace(subjects=standing.subjects)
            for crossing in crossings
            for standing in self._not_accepted([crossing.finding])
        )
