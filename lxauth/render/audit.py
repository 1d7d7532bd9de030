"""The answer of `audit`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

from lxauth.render.output import Output, View
from lxauth.render.risks import SEVERITY_STYLES
from lxauth.render.terminal import Line, wrapped
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.questions.audit.report import Report

_MOST_OF_A_RULE = 10


def report_view(report: Report) -> View:
    return View(
        lambda: (finding._asdict() for finding in report.findings),
        ("SEVERITY", "RULE", "SUBJECTS", "MESSAGE", "FIX"),
        lambda: ([one.severity, one.rule, ",".join(one.subjects), one.message, one.fix] for one in report.findings),
        lambda output: _report_lines(output, report),
    )


def _report_lines(output: Output, report: Report) -> Iterator[Line]:
    width = None if output.format == "compact" else (output.terminal.width or 80) - 4
    for (severity, rule), run in groupby(report.findings, lambda finding: (finding.severity, finding.rule)):
        findings = list(run)
        shown = findings if output.format == "compact" else findings[:_MOST_OF_A_RULE]
        yield [(severity, SEVERITY_STYLES[severity]), (f"  {rule}", "bold")]
        for finding in shown:
            first, *rest = wrapped(printable(finding.summary), width)
            yield from (f"  {first}", *(f"    {line}" for line in rest))
            is_command = finding.fix.kind is NoteKind.COMMAND
            fix = [f"fix: {finding.fix}"] if is_command else wrapped(printable(f"fix: {finding.fix}"), width)
            yield from ([(f"    {line}", "cyan" if is_command else "")] for line in fix)
        if shown != findings:
            yield f"  and {len(findings) - len(shown):,} more; `-f compact` lists them all"
        yield from ([(f"  {line}", "dim")] for line in wrapped(findings[0].why, width))
        yield ""
    counts = Counter(finding.severity for finding in report.findings)
    summary = ", ".join(f"{number:,} {severity}" for severity, number in counts.items())
    yield f"{counted(len(report.findings), 'finding')}{': ' if summary else ''}{summary}"
