"""A review in the formats that every command has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lxauth.questions.audit.report import Report
from lxauth.questions.review.answer import Review
from lxauth.render.access_review import wording as w
from lxauth.render.access_review.records import CSV_HEADER, csv_rows, review_record
from lxauth.render.audit import report_view
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line, wrapped
from lxauth.text.spelling import printable

_COLUMNS = ("SUBJECT", "PROJECT", "CAN", "VIA", "LAST LOGIN", "LAST SEEN", "EXPIRES", "REMARKS")


def review_view(review: Review, details: bool) -> View:
    return View(
        lambda: review_record(review),
        CSV_HEADER,
        lambda: csv_rows(review),
        lambda output: _lines(output, review, details),
    )


def with_limits(view: View, review: Review) -> View:
    """A file has no stderr."""

    def lines(output: Output) -> Iterator[Line]:
        yield from view.lines(output) if view.lines else ()
        for heading, texts in (("Incomplete", review.gaps), ("Notes", review.notes)):
            if texts:
                yield from ("", heading, *_indented(output, texts, 2))

    return view._replace(lines=lines)


def _lines(output: Output, review: Review, details: bool) -> Iterator[Line]:
    yield from ([(w.title(review), "bold")], w.subtitle(review), "")
    if output.format == "compact":
        yield from output.table(_COLUMNS, _compact_rows(review))
    else:
        yield from _people(output, review, details)
    if review.since and review.changes is not None:
        yield from ("", [(f"Changes since {w.minute(review.since)}", "bold")])
        if not review.changes:
            yield "  none"
        for change in review.changes:
            yield f"  {change.subject or 'Groups and settings'}"
            phrases = w.change_phrases(review, change)
            yield from _indented(output, (f"{kind}: {text}" if kind else text for kind, text in phrases), 4)
    findings = report_view(Report(review.findings, {}, ())).lines
    yield from ("", [("Findings", "bold")])
    yield from findings(output) if findings else ()


def _compact_rows(review: Review) -> Iterator[list[str]]:
    for one in review.people:
        about = [*map(w.day, (one.last_login, one.last_seen, one.expires_at)), "; ".join(w.remarks(one))]
        for row in one.rows:
            yield [one.subject, w.place_text(one, row), w.can_text(one, row), ", ".join(row.via), *about]


def _people(output: Output, review: Review, details: bool) -> Iterator[Line]:
    described = w.Describer()
    for person in review.people:
        dates = ", ".join(map(" ".join, w.dates(person)))
        yield [(person.subject, "bold"), (f"  {dates}", "dim")]
        yield from ([(line, "yellow")] for line in _indented(output, w.remarks(person), 2))
        for row in person.rows:
            place = "administrator" if row.administrator else w.place_text(person, row)
            yield [("  ", ""), (f"{place}: " if row.routes else "", "cyan"), (w.can_text(person, row), "")]
            for via, share in row.routes:
                about = described[share]
                yield f"    by {w.via_text(via)}"
                if not row.administrator:
                    lines = about.entitlements if details else about.abilities if row.project else ()
                    yield from _indented(output, map(str, lines or about.roles or about.abilities), 6)


def _indented(output: Output, texts: Iterable[str], depth: int) -> Iterator[str]:
    width = None if output.format == "compact" else (output.terminal.width or 80) - depth - 2
    for text in texts:
        first, *rest = wrapped(printable(text), width)
        yield " " * depth + first
        yield from (" " * (depth + 2) + line for line in rest)
