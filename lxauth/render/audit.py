"""Shows the answer of `audit`: its findings, grouped by rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from lxauth.render.output import Output, View
from lxauth.render.risks import SEVERITY_STYLES, severity_counts
from lxauth.render.terminal import Line
from lxauth.render.wrapping import entry_lines, narrowed, wrapped
from lxauth.state.inventory import grouped
from lxauth.text.notes import NoteKind
from lxauth.text.records import Record
from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from lxauth.questions.audit.report import AcceptedFinding, Finding, Report
    from lxauth.render.comment import Comment

_MOST_OF_A_RULE = 10
_HEADER = ("SEVERITY", "RULE", "SUBJECTS", "MESSAGE", "FIX")
_FINDING_KEYS = ("rule", "severity", "message", "subjects", "fix", "summary", "why")


def report_view(report: Report) -> View:
    """Return the view of `audit`: each finding with its severity, rule, subjects and fix.

    With a policy, the accepted findings come last, and each record and row says whether it is one.
    """
    has_policy = report.accepted is not None
    accepted = report.accepted or ()

    def records() -> Iterator[Record]:
        """Yield each finding as JSON."""
        for finding in report.findings:
            yield finding_record(finding) | ({"accepted": None} if has_policy else {})
        yield from map(accepted_record, accepted)

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each finding."""
        for finding in report.findings:
            yield _row(finding) + (["", ""] if has_policy else [])
        for entry in accepted:
            yield [*_row(entry.finding), entry.until, entry.reason]

    return View(
        data=records,
        header=(*_HEADER, "ACCEPTED_UNTIL", "REASON") if has_policy else _HEADER,
        rows=rows,
        lines=lambda output: finding_lines(output, report.findings, accepted),
        comment=lambda: _report_comment(report),
    )


def _report_comment(report: Report) -> Comment:
    """Return the audit as a comment on a pull request, with a section for each severity."""
    from lxauth.render.comment import WIDTH, Comment

    by_severity = grouped((finding.severity, finding) for finding in report.findings)
    sections = {
        severity.capitalize(): _rule_lines(findings, WIDTH, len(findings)) for severity, findings in by_severity.items()
    }
    sections["Accepted"] = _accepted_lines(report.accepted or (), WIDTH)
    rules = Counter(finding.rule for finding in report.findings)
    facts = [f"`{rule}`: {count:,}" for rule, count in rules.items()]
    if report.accepted:
        facts.append(f"Accepted: {len(report.accepted):,}")
    return Comment(f"lxauth audit: {severity_counts(report.findings, 'finding')}", facts, sections)


def _row(finding: Finding) -> list[str]:
    """Return a finding as a CSV row: its severity, rule, subjects, message and fix."""
    return [finding.severity, finding.rule, ",".join(finding.subjects), finding.message, finding.fix]


def accepted_record(entry: AcceptedFinding) -> Record:
    """Return an accepted finding as JSON, with the reason, last day, file and line of its entry under `accepted`."""
    acceptance = {"reason": entry.reason, "until": entry.until, "file": entry.file, "line": entry.line}
    return finding_record(entry.finding) | {"accepted": acceptance}


def acceptance_text(entry: AcceptedFinding) -> str:
    """Return until when and why a finding is accepted, and where that is written."""
    return f"until {entry.until}: {entry.reason} ({entry.file}:{entry.line})"


def finding_record(finding: Finding) -> Record:
    """Return a finding as JSON. One about a boundary has its file and line too."""
    record = {key: getattr(finding, key) for key in _FINDING_KEYS}
    record |= {"subjects": list(finding.subjects), "fix": str(finding.fix), "project": finding.project or None}
    return record | {"file": finding.file, "line": finding.line} if finding.file else record


def finding_lines(
    output: Output, findings: Sequence[Finding], accepted: Sequence[AcceptedFinding] = ()
) -> Iterator[Line]:
    """Yield a section for each rule, with its findings, their fixes and why it matters, then the accepted, and totals.

    Only `compact` lists every finding of a rule that has many.
    """
    most_of_a_rule = len(findings) if output.format == "compact" else _MOST_OF_A_RULE
    yield from _rule_lines(findings, output.wrap_width, most_of_a_rule)
    if accepted:
        yield [("accepted", "bold")]
        yield from _accepted_lines(accepted, output.wrap_width)
        yield ""
    yield severity_counts(findings, "finding") + (f"; {len(accepted):,} accepted" if accepted else "")


def _rule_lines(findings: Sequence[Finding], full_width: int | None, most_of_a_rule: int) -> Iterator[Line]:
    """Yield a section for each rule, with its first findings, their fixes, and why it matters."""
    width = narrowed(full_width, 4)
    for (severity, rule), run in groupby(findings, lambda finding: (finding.severity, finding.rule)):
        rule_findings = list(run)
        shown = rule_findings[:most_of_a_rule]
        yield [(severity, SEVERITY_STYLES[severity]), (f"  {rule}", "bold")]
        for finding in shown:
            yield from entry_lines(finding.summary, full_width)
            yield from _fix_lines(finding, width)
        if left_out := len(rule_findings) - len(shown):
            yield f"  and {left_out:,} more; `-f compact` lists them all"
        for line in wrapped(rule_findings[0].why, width):
            yield [(f"  {line}", "dim")]
        yield ""


def _accepted_lines(accepted: Sequence[AcceptedFinding], width: int | None) -> Iterator[Line]:
    """Yield every accepted finding, each with its last day and reason."""
    for entry in accepted:
        finding = entry.finding
        yield from entry_lines(f"{finding.summary} ({finding.rule}, {finding.severity})", width)
        for line in wrapped(printable(acceptance_text(entry)), narrowed(width, 4)):
            yield [(f"    {line}", "dim")]


def _fix_lines(finding: Finding, width: int | None) -> Iterator[Line]:
    """Yield a finding's fix. Advice is wrapped, but a command stays on one line, so that it can be pasted."""
    text = f"fix: {finding.fix}"
    if finding.fix.kind is NoteKind.COMMAND:
        yield [(f"    {text}", "cyan")]
        return
    for line in wrapped(printable(text), width):
        yield [(f"    {line}", "")]
