"""Renders a review as Markdown, for a ticket or a wiki."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from lxauth.questions.audit.report import AcceptedFinding
from lxauth.questions.review.answer import Review
from lxauth.render.access_review import wording
from lxauth.render.access_review.descriptions import Descriptions
from lxauth.text.spelling import printable
from lxauth.words.plain_words import MEANINGS

# An underscore inside a word is no markup, and a bare address would become a link.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~#!$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ACCESS_HEADER = ("Who", "Project", "Can", "On what", "Through", "Last login", "Last seen", "Expires", "Remarks")

_Row = list[list[str]]
"""The cells of a table's row, each as its lines."""


def review_markdown(review: Review, details: bool = False) -> str:
    """Return the review as a Markdown document. With `details`, it names entitlements in place of the plain words."""
    return "\n".join(_lines(review, details)) + "\n"


def _lines(review: Review, details: bool) -> Iterator[str]:
    """Yield the document's lines: its title, gaps, administrators, access, plain words, changes, findings and notes."""
    yield f"# {_escaped(wording.title(review))}"
    yield ""
    yield _escaped(wording.subtitle(review))
    yield from _list_section("This review is incomplete", review.gaps)
    yield from _list_section("Administrators", _administrator_items(review))
    yield from _table_section("Access", _ACCESS_HEADER, _access_rows(review, details))

    meanings = [[[word], [meaning]] for word, meaning in MEANINGS.items()]
    yield from _table_section("The words", ("Word", "Means"), meanings)

    if review.since is not None and review.changes is not None:
        changes = [
            [[change.subject or "Groups and settings"], wording.change_texts(review, change)]
            for change in review.changes
        ]
        yield from _table_section(f"Changes since {wording.minute(review.since)}", ("Who", "What changed"), changes)

    findings = [
        [[finding.severity], [finding.rule], [finding.summary, finding.why], [str(finding.fix)]]
        for finding in review.findings
    ]
    yield from _table_section("Findings", ("Severity", "Rule", "Finding", "Fix"), findings)
    if review.accepted is not None:
        header = ("Severity", "Rule", "Finding", "Until", "Reason", "Where")
        yield from _table_section("Accepted findings", header, map(_accepted_row, review.accepted))
    yield from _list_section("Warnings about the policy", review.warnings)
    yield from _list_section("Notes", review.notes)


def _accepted_row(entry: AcceptedFinding) -> _Row:
    """Return the table row of an accepted finding."""
    finding = entry.finding
    cells = (finding.severity, finding.rule, finding.summary, entry.until, entry.reason, f"{entry.file}:{entry.line}")
    return [[cell] for cell in cells]


def _administrator_items(review: Review) -> Iterator[str]:
    """Yield a list item for each person who is an administrator, may be one, or can take the server."""
    for person in review.people:
        if how := wording.administrator_text(person):
            yield f"{person.subject}: {how}"


def _access_rows(review: Review, details: bool) -> Iterator[_Row]:
    """Yield a table row for each person's access in each project."""
    descriptions = Descriptions()
    for person in review.people:
        dates = [[wording.day(moment)] for moment in (person.last_login, person.last_seen, person.expires_at)]
        remarks = list(wording.remarks(person))
        for row in person.rows:
            on_what: list[str] = []
            for _, share in row.routes:
                description = descriptions[share]
                items = description.entitlements if details else description.abilities
                on_what += map(str, items or description.roles)
            on_what += wording.path_texts(row)
            place, can = wording.place_text(person, row), wording.can_text(person, row)
            through = [wording.via_text(via) for via, _ in row.routes]
            yield [[person.subject], [place], [can], on_what, through, *dates, remarks]


def _list_section(heading: str, items: Iterable[str]) -> list[str]:
    """Return the lines of a heading and a bulleted list, or none at all if there is no item."""
    lines = [f"- {_escaped(item)}" for item in items]
    if not lines:
        return []
    return ["", f"## {heading}", "", *lines]


def _table_section(heading: str, header: tuple[str, ...], rows: Iterable[_Row]) -> list[str]:
    """Return the lines of a heading and a table, with `None.` in place of a table that has no row."""
    lines = []
    for row in rows:
        cells = ["<br>".join(map(_escaped, cell)) for cell in row]
        lines.append(f"| {' | '.join(cells)} |")
    if not lines:
        return ["", f"## {heading}", "", "None."]
    return ["", f"## {heading}", "", f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines]


def _escaped(text: str) -> str:
    """Return the text with a backslash before all that Markdown could act on, and control characters spelt out."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))
