"""Shows the risks of a change, which are the audit findings that it would add."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.render.output import Output
from lxauth.render.terminal import Line
from lxauth.render.wrapping import narrowed, wrapped
from lxauth.state.inventory import grouped
from lxauth.text.records import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.questions.audit.report import Finding

SEVERITY_STYLES = {"info": "bold", "low": "bold cyan", "medium": "bold yellow", "high": "bold red"}


def risk_records(risks: Sequence[Finding]) -> list[Record]:
    """Return each risk as JSON: its rule, severity, message and subjects."""
    return [
        {"rule": risk.rule, "severity": risk.severity, "message": risk.message, "subjects": list(risk.subjects)}
        for risk in risks
    ]


def severity_counts(findings: Sequence[Finding], noun: str) -> str:
    """Return the number of findings or risks in all and of each severity, such as `3 risks: 1 high, 2 medium`."""
    total = counted(len(findings), noun)
    if not findings:
        return total
    counts = Counter(finding.severity for finding in findings)
    return f"{total}: " + ", ".join(f"{count:,} {severity}" for severity, count in counts.items())


def risk_lines(
    risks: Sequence[Finding],
    width: int | None,
    first_prefix: str = "  ",
    later_prefix: str = "",
    most_of_a_rule: int = 5,
) -> Iterator[Line]:
    """Yield the first few risks of each rule, each after its severity, and count the others.

    `first_prefix` starts a risk's first line, and `later_prefix` the lines that it wraps onto.
    """
    severity_width = max(len(risk.severity) for risk in risks) + 2
    text_width = narrowed(width, len(first_prefix) + severity_width)
    for (rule, severity), rule_risks in grouped(((risk.rule, risk.severity), risk) for risk in risks).items():
        texts = [risk.summary for risk in rule_risks[:most_of_a_rule]]
        if left_out := len(rule_risks) - len(texts):
            texts.append(f"and {left_out:,} more; `-f json` has them all")
        for text in texts:
            first_line, *later_lines = wrapped(printable(f"{text} ({rule})"), text_width)
            yield [(first_prefix, "dim"), (severity.ljust(severity_width), SEVERITY_STYLES[severity]), (first_line, "")]
            for line in later_lines:
                yield [(later_prefix.ljust(len(first_prefix)), "dim"), (" " * severity_width + line, "")]


def csv_risk_messages(output: Output, risks: Sequence[Finding]) -> list[str]:
    """Return a message for stderr about each risk if the format is CSV, which has no rows for risks. Else none."""
    if output.format != "csv":
        return []
    return [f"{risk.severity} risk: {risk.summary} ({risk.rule})" for risk in risks]
