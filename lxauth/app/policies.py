"""`export`, `plan` and `apply`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from lxauth.app.session import Session
from lxauth.app.writing import commit, enforce
from lxauth.errors import GuardError, ServerError
from lxauth.policy.export import Exported, export
from lxauth.policy.file import Policy
from lxauth.policy.plan import Plan, plan
from lxauth.state.changes import Change
from lxauth.state.needs import GRANTABLE_ENTITIES, Hints, Needs
from lxauth.text.documents import raise_problems
from lxauth.text.spelling import counted


def export_policy(session: Session) -> Exported:
    return session.ask(
        Needs(hints=Hints(read_ahead=session.source.reads_at_once)), lambda context: export(context.state)
    )


def plan_policy(session: Session, policy: Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
    if policy.problems and not policy.groups:
        raise_problems(policy.label, list(policy.problems))
    try:
        return session.ask(GRANTABLE_ENTITIES, lambda context: plan(context, policy, prune, skip_missing))
    except ServerError:  # The file's own faults need no server.
        raise_problems(policy.label, list(policy.problems))
        raise


def enforce_plan(planned: Plan, force: bool = False) -> None:
    if failures := planned.failures:
        lines = [
            f"line {one.line}: `{one.text}`, but it would be {one.explanation.decision.verdict}" for one in failures
        ]
        raise GuardError(
            f"{counted(len(failures), 'expectation')} of the policy would fail", "nothing was changed", lines
        )
    enforce(planned.preview, force)


def apply_plan(
    session: Session, planned: Plan, force: bool = False, report: Callable[[Sequence[Change]], None] = lambda _: None
) -> None:
    """Stops at the first object that is no longer as the plan saw it. Planning again then finishes the job."""
    enforce_plan(planned, force)
    if planned.preview.changes:
        commit(session, planned.preview, force, strict=True, report=report)
