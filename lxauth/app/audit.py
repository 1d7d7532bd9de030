"""Runs the audit, with the boundaries and the accepted findings of a policy."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from lxauth.access.context import Context
from lxauth.errors import UsageError
from lxauth.questions.audit.census import take_census
from lxauth.questions.audit.report import Ignored, Report, audit, parse_ignored
from lxauth.questions.audit.site import CrossedBoundaries
from lxauth.session.session import Session
from lxauth.state.needs import ALL_PATHS, FOR_CERTIFICATES, GRANTABLE_ENTITIES
from lxauth.text.notes import Note, as_notes

if TYPE_CHECKING:
    from lxauth.policy.contents import Policy

PolicySource: TypeAlias = "str | Path | Sequence[str | Path] | Policy"
"""The path of a policy's file or folder, several of those, or what `load_policy` returned."""


def read_audit(
    session: Session, ignore: Sequence[str], expiring_days: int, source: PolicySource | None, skip_missing: bool
) -> Report:
    """Return the audit's report. With a policy, it has the boundaries' findings, and the accepted ones apart."""
    ignored = parse_ignored(ignore)
    policy = loaded_policy(source)

    def question(context: Context) -> Report:
        """Run the rules, and take the census."""
        census = take_census(context)
        if policy is None:
            return audit(context, ignored, expiring_days)._replace(census=census)
        boundaries, notes, warnings = crossed_boundaries(context, policy, skip_missing)
        report = _with_accepted(context, policy, audit(context, ignored, expiring_days, boundaries), ignored)
        return report._replace(notes=(*report.notes, *notes), warnings=(*warnings, *report.warnings), census=census)

    needs = GRANTABLE_ENTITIES | ALL_PATHS
    return session.ask(session.with_path_facts(needs, FOR_CERTIFICATES), question)


def loaded_policy(source: PolicySource | None) -> Policy | None:
    """Return the policy, if one is given. Raise `FileError` if anything is wrong with its form."""
    if source is None:
        return None
    from lxauth.policy.contents import Policy  # An audit with no policy loads no YAML parser.
    from lxauth.policy.file import load_policy

    if isinstance(source, Policy):
        policy = source
    else:
        paths = source if isinstance(source, list | tuple) else [source]
        if not all(isinstance(path, str | PathLike) for path in paths):
            raise UsageError("`policy` takes the paths of a policy's files", "save the policy as YAML or JSON first")
        policy = load_policy(*paths)
    policy.raise_problems()
    return policy


def crossed_boundaries(
    context: Context, policy: Policy, skip_missing: bool
) -> tuple[CrossedBoundaries | None, tuple[Note, ...], tuple[Note, ...]]:
    """Return who is over the policy's boundaries, or None if it has none, and then the notes and the warnings.

    Raise `FileError` if the policy is for another server, or has a wrong name.
    """
    from lxauth.policy.accepted import rule_problems
    from lxauth.policy.boundaries import check_boundaries

    policy.require_server(context.state.server)
    checked = check_boundaries(context, policy.boundaries, skip_missing)
    policy.raise_problems([*checked.problems, *rule_problems(policy.accepted)])
    crossed = CrossedBoundaries([crossing.hit for crossing in checked.over_already], checked.gaps)
    return crossed if policy.boundaries else None, checked.notes, (*policy.warnings, *checked.warnings)


def _with_accepted(context: Context, policy: Policy, report: Report, ignored: Ignored) -> Report:
    """Return the report with the policy's accepted findings apart, and a warning for each entry that covers none."""
    from lxauth.policy.accepted import set_apart

    unchecked = {rule for rule, _ in ignored}.union(*report.not_checked.values())
    apart = set_apart(context, policy.accepted, report.findings, unchecked)
    warnings = as_notes([*apart.expired, *apart.unmatched])
    return report._replace(findings=apart.standing, accepted=apart.accepted, warnings=warnings)
