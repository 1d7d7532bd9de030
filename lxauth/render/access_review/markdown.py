"""A review as Markdown, for a ticket or a wiki."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from lxauth.questions.review.answer import Review
from lxauth.render.access_review import wording as w
from lxauth.text.spelling import printable

# An underscore inside a word is no markup, and a bare address would become a link.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~#!$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def review_markdown(review: Review, details: bool = False) -> str:
    return "\n".join(_lines(review, details)) + "\n"


def _lines(review: Review, details: bool) -> Iterator[str]:
    yield from (f"# {_plain(w.title(review))}", "", _plain(w.subtitle(review)))
    yield from _list("This review is incomplete", review.gaps)
    yield from _list("Administrators", (f"{x.subject}: {w.standing(x)}" for x in review.people if w.standing(x)))
    header = ("Who", "Project", "Can", "On what", "Through", "Last login", "Last seen", "Expires", "Remarks")
    yield from _table("Access", header, _access(review, details))
    yield from _table("The words", ("Word", "Means"), ([[word], [text]] for word, text in w.MEANINGS.items()))
    if review.since and review.changes is not None:
        changes = [
            [
                [one.subject or "Groups and settings"],
                [f"{k}: {x}" if k else x for k, x in w.change_phrases(review, one)],
            ]
            for one in review.changes
        ]
        yield from _table(f"Changes since {w.minute(review.since)}", ("Who", "What changed"), changes)
    findings = ([[one.severity], [one.rule], [one.summary, one.why], [str(one.fix)]] for one in review.findings)
    yield from _table("Findings", ("Severity", "Rule", "Finding", "Fix"), findings)
    yield from _list("Notes", review.notes)


def _access(review: Review, details: bool) -> Iterator[list[list[str]]]:
    described = w.Describer()
    for one in review.people:
        about = [*([w.day(x)] for x in (one.last_login, one.last_seen, one.expires_at)), list(w.remarks(one))]
        for row in one.rows:
            shares = (described[share] for _, share in row.routes)
            on = [
                str(x) for share in shares for x in (share.entitlements if details else share.abilities) or share.roles
            ]
            via = [w.via_text(via) for via, _ in row.routes]
            yield [[one.subject], [w.place_text(one, row)], [w.can_text(one, row)], on, via, *about]


def _list(heading: str, items: Iterable[str]) -> Iterator[str]:
    if lines := [f"- {_plain(item)}" for item in items]:
        yield from ("", f"## {heading}", "", *lines)


def _table(heading: str, header: tuple[str, ...], rows: Iterable[list[list[str]]]) -> Iterator[str]:
    lines = ["| " + " | ".join("<br>".join(map(_plain, cell)) for cell in row) + " |" for row in rows]
    yield from ("", f"## {heading}", "")
    yield from (f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines) if lines else ["None."]


def _plain(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text))
