"""Renders a review in the formats that every command has: text for a terminal, CSV, JSON and YAML."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lxauth.questions.review.answer import Review, ReviewRow
from lxauth.render.access_review import wording
from lxauth.render.access_review.descriptions import Description, Descriptions
from lxauth.render.access_review.records import csv_header, csv_rows, review_record
from lxauth.render.audit import finding_lines
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.render.wrapping import entry_lines

_COMPACT_HEADER = ("SUBJECT", "PROJECT", "CAN", "VIA", "LAST LOGIN", "LAST SEEN", "EXPIRES", "REMARKS")


def review_view(review: Review, details: bool) -> View:
    """Return the view of `review`. With `details`, its text names entitlements in place of the plain words."""
    return View(
        data=lambda: review_record(review),
        header=csv_header(review),
        rows=lambda: csv_rows(review),
        lines=lambda output: _lines(output, review, details),
    )


def with_gaps_and_notes(view: View, review: Review) -> View:
    """Return the view with the review's gaps and notes at the end of its text, for a file, which has no stderr."""

    def lines(output: Output) -> Iterator[Line]:
        """Yield the review's text, and then its gaps, warnings and notes."""
        if view.lines:
            yield from view.lines(output)
        for heading, texts in (
            ("Incomplete", review.gaps),
            ("Warnings about the policy", review.warnings),
            ("Notes", review.notes),
        ):
            if texts:
                yield ""
                yield heading
                yield from _indented_lines(output, texts, 2)

    return view._replace(lines=lines)


def _lines(output: Output, review: Review, details: bool) -> Iterator[Line]:
    """Yield the review for a terminal: its title, each person's access, what changed, and the audit's findings."""
    yield [(wording.title(review), "bold")]
    yield wording.subtitle(review)
    yield ""
    if output.format == "compact":
        yield from output.table(_COMPACT_HEADER, _compact_rows(review))
    else:
        yield from _people_lines(output, review, details)
    yield from _change_lines(output, review)
    yield ""
    yield [("Findings", "bold")]
    yield from finding_lines(output, review.findings, review.accepted or ())


def _compact_rows(review: Review) -> Iterator[list[str]]:
    """Yield a table row for each person's access in each project."""
    for person in review.people:
        dates = [wording.day(moment) for moment in (person.last_login, person.last_seen, person.expires_at)]
        remarks = "; ".join(wording.remarks(person))
        for row in person.rows:
            place, can = wording.place_text(person, row), wording.can_text(person, row)
            via = ", ".join(row.via) or ("a path" if row.paths else "")
            yield [person.subject, place, can, via, *dates, remarks]


def _people_lines(output: Output, review: Review, details: bool) -> Iterator[Line]:
    """Yield a block for each person: their dates and remarks, and for each project, what they can do and by what."""
    descriptions = Descriptions()
    for person in review.people:
        dates = ", ".join(f"{label} {date}" for label, date in wording.dates(person))
        yield [(person.subject, "bold"), (f"  {dates}", "dim")]
        for line in _indented_lines(output, wording.remarks(person), 2):
            yield [(line, "yellow")]
        for row in person.rows:
            place = "administrator" if row.administrator else wording.place_text(person, row)
            label = f"{place}: " if row.routes or row.paths else ""
            yield [("  ", ""), (label, "cyan"), (wording.can_text(person, row), "")]
            for via, share in row.routes:
                yield f"    by {wording.via_text(via)}"
                if not row.administrator:
                    yield from _indented_lines(output, _route_texts(row, descriptions[share], details), 6)
            yield from _indented_lines(output, wording.path_texts(row), 4)


def _route_texts(row: ReviewRow, description: Description, details: bool) -> Iterable[str]:
    """Return what one route gives: entitlements with `details`, else abilities in a project and roles on the server.

    Where that list is empty, the roles are returned, and failing those the abilities.
    """
    if details and description.entitlements:
        return description.entitlements
    if not details and row.project and description.abilities:
        return map(str, description.abilities)
    return description.roles or map(str, description.abilities)


def _change_lines(output: Output, review: Review) -> Iterator[Line]:
    """Yield the section on what changed since an earlier state, or nothing if none was compared."""
    if review.since is None or review.changes is None:
        return
    yield ""
    yield [(f"Changes since {wording.minute(review.since)}", "bold")]
    if not review.changes:
        yield "  none"
    for change in review.changes:
        yield f"  {change.subject or 'Groups and settings'}"
        yield from _indented_lines(output, wording.change_texts(review, change), 4)


def _indented_lines(output: Output, texts: Iterable[str], indent: int) -> Iterator[str]:
    """Yield each text wrapped to the output's width and indented, with its later lines indented further."""
    for text in texts:
        yield from entry_lines(text, output.wrap_width, indent)
