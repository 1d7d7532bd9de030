"""Renders a review as JSON, and as the rows of a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

from lxauth.questions.audit.report import AcceptedFinding
from lxauth.questions.review.answer import Holding, Person, PersonChange, Review, ReviewRow, Share
from lxauth.render.access_review.descriptions import Descriptions
from lxauth.render.access_review.wording import change_phrases, remarks
from lxauth.render.audit import acceptance_text, accepted_record, finding_record
from lxauth.render.folding import short_name
from lxauth.state.inventory import grouped
from lxauth.text.records import Record
from lxauth.text.times import format_timestamp
from lxauth.words.plain_words import plain_words

_SEPARATOR = " | "
"""Joins the items within a CSV cell, so that a row stays on one line."""
_CSV_HEADER = (
    "SUBJECT",
    "PROJECT",
    "ADMINISTRATOR",
    "CAN",
    "MAYBE",
    "ON",
    "VIA",
    "LAST_LOGIN",
    "LAST_SEEN",
    "EXPIRES_AT",
    "REMARKS",
    "ENTITLEMENTS",
    "CAN_GET",
    "MAYBE_GET",
    "PATHS",
)


def review_record(review: Review) -> Record:
    """Return the whole review as JSON: its server and time, its rows of access, its findings, and what changed."""
    recorded = None
    if review.recorded:
        start, end = review.recorded
        recorded = {"from": format_timestamp(start), "to": format_timestamp(end)}
    return {
        "format": "lxauth-review",
        "version": 1,
        "server": review.server,
        "taken_at": format_timestamp(review.taken_at),
        "project": review.project,
        "since": format_timestamp(review.since),
        "recorded": recorded,
        "incomplete": [str(gap) for gap in review.gaps],
        "notes": [str(note) for note in review.notes],
        "rows": list(_row_records(review)),
        "findings": list(map(finding_record, review.findings)),
        "accepted": list(map(accepted_record, review.accepted or ())),
        "warnings": [str(warning) for warning in review.warnings],
        "changes": [_change_record(review, change) for change in review.changes or ()],
    }


def _row_records(review: Review) -> Iterator[Record]:
    """Yield JSON for each person's access in each project. Every record repeats the person's dates and remarks."""

    @cache
    def holding_records(share: Share) -> list[Record]:
        """Return a share's holdings as JSON. Many people have the same share, so each is converted once."""
        return [_holding_record(holding) for holding in share.holdings]

    for person in review.people:
        person_keys = {
            "last_login": format_timestamp(person.last_login),
            "last_seen": format_timestamp(person.last_seen),
            "expires_at": format_timestamp(person.expires_at),
            "can_become_administrator": bool(person.takeover and person.takeover.granting_right),
            "can_take_server": bool(person.takeover),
            "can_log_in": not person.refusal,
            "remarks": [str(remark) for remark in remarks(person)],
        }
        for row in person.rows:
            access = [{"via": str(via), **holding} for via, share in row.routes for holding in holding_records(share)]
            yield {
                "subject": row.subject,
                "project": row.project,
                "administrator": row.administrator,
                "can": list(row.can),
                "maybe": list(row.maybe),
                "can_get": list(row.can_get),
                "maybe_get": list(row.maybe_get),
                "paths": list(row.paths),
                "via": row.via,
                **person_keys,
                "access": access,
            }


def _holding_record(holding: Holding) -> Record:
    """Return entitlements on entities of one type as JSON. It names none if they are all that the project has."""
    return {
        "type": holding.type,
        "count": len(holding.entities),
        "names": None if holding.is_whole else sorted(map(short_name, holding.entities)),
        "can": list(plain_words((holding.type, name) for name in holding.entitlements)),
        "entitlements": list(holding.entitlements),
        "certain": holding.is_sure,
        "through": holding.through,
    }


def _change_record(review: Review, change: PersonChange) -> Record:
    """Return what changed for one person as JSON: phrases for what was gained and lost, and other events."""
    phrases_by_kind = grouped(change_phrases(review, change))
    return {
        "subject": change.subject,
        "gained": phrases_by_kind.get("gained", []),
        "lost": phrases_by_kind.get("lost", []),
        "events": phrases_by_kind.get("", []),
    }


def csv_header(review: Review) -> tuple[str, ...]:
    """Return the titles of the CSV's columns. With a policy, one more has the accepted findings."""
    return _CSV_HEADER if review.accepted is None else (*_CSV_HEADER, "ACCEPTED")


def _accepted_cell(person: Person, row: ReviewRow, accepted: Sequence[AcceptedFinding]) -> str:
    """Return a person's accepted findings that belong in a row: those of its project, and those that fit no row."""
    other_projects = {other.project for other in person.rows} - {row.project}
    entries = (entry for entry in accepted if entry.finding.project not in other_projects)
    return _SEPARATOR.join(f"{entry.finding.rule} {acceptance_text(entry)}" for entry in entries)


def csv_rows(review: Review) -> Iterator[list[str]]:
    """Yield a CSV row for each person's access in each project. If the review is incomplete, every row says so."""
    descriptions = Descriptions()
    warnings = [f"the review is incomplete: {review.gaps[0]}"] if review.gaps else []
    accepted = grouped((subject, entry) for entry in review.accepted or () for subject in entry.finding.subjects)
    for person in review.people:
        timestamps = [
            format_timestamp(moment) or "" for moment in (person.last_login, person.last_seen, person.expires_at)
        ]
        remarks_cell = _SEPARATOR.join([*remarks(person), *warnings])
        for row in person.rows:
            abilities: list[str] = []
            entitlements: list[str] = []
            for _, share in row.routes:
                description = descriptions[share]
                abilities += map(str, description.abilities or description.roles)
                entitlements += description.entitlements
            cells = [
                row.subject,
                row.project or "",
                "yes" if row.administrator else "no",
                " ".join(row.can),
                " ".join(row.maybe),
                _SEPARATOR.join(dict.fromkeys(abilities)),
                _SEPARATOR.join(row.via),
                *timestamps,
                remarks_cell,
                _SEPARATOR.join(dict.fromkeys(entitlements)),
                " ".join(row.can_get),
                " ".join(row.maybe_get),
                _SEPARATOR.join(row.paths),
            ]
            if review.accepted is not None:
                cells.append(_accepted_cell(person, row, accepted.get(person.subject, ())))
            yield cells
