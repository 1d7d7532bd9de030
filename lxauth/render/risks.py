"""The risks of a change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.render.output import Output
from lxauth.render.terminal import Line, wrapped
from lxauth.text.shapes import Record
from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from lxauth.questions.audit.report import Finding

SEVERITY_STYLES = {"info": "bold", "low": "bold cyan", "medium": "bold yellow", "high": "bold red"}
_MOST_OF_A_RULE = 5


def risk_records(risks: Sequence[Finding]) -> list[Record]:
    return [
        {"rule": one.rule, "severity": one.severity, "message": one.message, "subjects": list(one.subjects)}
        for one in risks
    ]


def risk_lines(risks: Sequence[Finding], width: int | None, start: str = "  ", margin: str = "") -> Iterator[Line]:
    """`start` goes before each risk, and `margin` before its further lines."""
    column = max(len(one.severity) for one in risks) + 2
    for rule in dict.fromkeys(one.rule for one in risks):
        found = [one for one in risks if one.rule == rule]
        texts = [one.summary for one in found[:_MOST_OF_A_RULE]]
        if more := len(found) - len(texts):
            texts.append(f"and {more:,} more; `-f json` has them all")
        for text in texts:
            first, *rest = wrapped(printable(f"{text} ({rule})"), width and width - len(start) - column)
            yield [(start, "dim"), (found[0].severity.ljust(column), SEVERITY_STYLES[found[0].severity]), (first, "")]
            yield from ([(margin.ljust(len(start)), "dim"), (" " * column + line, "")] for line in rest)


def unshown_risks(output: Output, risks: Sequence[Finding]) -> list[str]:
    """A CSV has no rows for them, so they go to stderr."""
    return [f"{one.severity} risk: {one.summary} ({one.rule})" for one in risks if output.format == "csv"]
