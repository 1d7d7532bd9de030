"""Renders an audit as metrics for Prometheus. What was not checked has no sample, so it never reads as 0."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from lxauth.text.destination import FileKind
from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from lxauth.questions.audit.census import Census
    from lxauth.questions.audit.report import Finding, Report

_Values = TypeVar("_Values", bound=tuple[str, ...])
METRICS_FILE = FileKind("metrics file", lambda text: bool(re.match(r"# HELP lxauth_", text)), mode=0o644)
"""The exporter runs as a user of its own, so everybody may read the file."""
_SUCCESS = ("audit_success", "1 if the audit ran, and 0 if an error stopped it.")


class _Metrics:
    """Collects gauges. Each sample has the label `remote` if the command names one."""

    def __init__(self, remote: str) -> None:
        self._registry = CollectorRegistry()
        self._remote = {"remote": remote} if remote else {}

    def add(self, name: str, help: str, value: float) -> None:
        """Add a gauge with one sample."""
        self.add_labelled(name, help, (), {(): value})

    def add_labelled(self, name: str, help: str, labels: Sequence[str], samples: Mapping[_Values, float]) -> None:
        """Add a gauge with a sample for each tuple of its labels' values."""
        gauge = Gauge(f"lxauth_{name}", help, [*self._remote, *labels], registry=self._registry)
        for own_values, value in samples.items():
            values = [*self._remote.values(), *own_values]
            sample = gauge.labels(*map(_label_value, values)) if values else gauge
            sample.set(value)

    def text(self) -> str:
        """Return the gauges in Prometheus's text format."""
        return generate_latest(self._registry).decode()


def _label_value(name: str) -> str:
    """Return a name with its control characters spelt out, but for newlines, which the format itself escapes."""
    return "\n".join(map(printable, name.split("\n")))


def failure_metrics(remote: str) -> str:
    """Return the metrics of an audit that an error stopped. They say nothing but that."""
    metrics = _Metrics(remote)
    metrics.add(*_SUCCESS, 0)
    return metrics.text()


def audit_metrics(report: Report, remote: str) -> str:
    """Return the metrics of an audit: its findings, what it could not check, the administrators and the credentials."""
    metrics = _Metrics(remote)
    metrics.add(*_SUCCESS, 1)
    unchecked = {rule for rules in report.not_checked.values() for rule in rules}
    metrics.add("rules_not_checked", "The number of rules that lacked their facts.", len(unchecked))
    is_unchecked = {(rule.id,): rule.id in unchecked for rule in report.rules}
    metrics.add_labelled("rule_not_checked", "1 if this rule lacked its facts.", ["rule"], is_unchecked)

    zeros = {(rule.id, rule.severity): 0 for rule in report.rules if rule.id not in unchecked}
    help = "The number of findings, without the accepted ones."
    metrics.add_labelled("findings", help, ["rule", "severity"], {**zeros, **_counts(report.findings)})
    accepted = _counts(entry.finding for entry in report.accepted or ())
    metrics.add_labelled("accepted_findings", "The number of accepted findings.", ["rule", "severity"], accepted)
    if report.accepted is not None:
        help = "The number of warnings about the policy, such as an entry that matches nothing."
        metrics.add("policy_warnings", help, len(report.warnings))
    if report.census:
        _add_census(metrics, report.census)
    return metrics.text()


def _counts(findings: Iterable[Finding]) -> Mapping[tuple[str, str], int]:
    """Return the number of findings of each rule and severity."""
    return Counter((finding.rule, finding.severity) for finding in findings)


def _add_census(metrics: _Metrics, census: Census) -> None:
    """Add the time of the facts, the administrators, and the ends of the credentials."""
    help = "When the server was read. For a snapshot, that is when it was taken."
    metrics.add("audit_timestamp_seconds", help, int(census.read_at.timestamp()))
    if census.is_complete:
        metrics.add("administrators", "The number of administrators.", len(census.administrators))
    labels = ["subject", "id"]
    metrics.add_labelled("administrator", "1 for each administrator.", labels, dict.fromkeys(census.administrators, 1))
    help = "When a certificate or a bearer token ends."
    metrics.add_labelled(
        "credential_expiry_timestamp_seconds",
        help,
        labels,
        {login: int(end.timestamp()) for login, end in sorted(census.ends.items())},
    )
