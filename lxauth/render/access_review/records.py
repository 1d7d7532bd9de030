"""A review as data, and as the rows of a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from lxauth.questions.review.answer import Holding, PersonChange, Review, Share
from lxauth.render.access_review.wording import Describer, change_phrases, remarks
from lxauth.render.folding import short_name
from lxauth.state.inventory import grouped
from lxauth.text.shapes import Record
from lxauth.text.times import timestamp
from lxauth.words.plain_words import plain_words

_JOINT = " | "
"""Within a cell, so that a row stays on one line."""
CSV_HEADER = (
    *("SUBJECT", "PROJECT", "ADMINISTRATOR", "CAN", "MAYBE", "ON", "VIA"),
    *("LAST_LOGIN", "LAST_SEEN", "EXPIRES_AT", "REMARKS", "ENTITLEMENTS"),
)


def review_record(review: Review) -> Record:
    return {
        "format": "lxauth-review",
        "version": 1,
        "server": review.server,
        "taken_at": timestamp(review.taken_at),
        "project": review.project,
        "since": timestamp(review.since),
        "recorded": review.recorded and dict(zip(("from", "to"), map(timestamp, review.recorded), strict=True)),
        "incomplete": list(map(str, review.gaps)),
        "notes": list(map(str, review.notes)),
        "rows": list(_rows(review)),
        "findings": [{**one._asdict(), "subjects": list(one.subjects), "fix": str(one.fix)} for one in review.findings],
        "changes": [_change(review, one) for one in review.changes or ()],
    }


def _rows(review: Review) -> Iterator[Record]:
    @cache
    def access(share: Share) -> list[Record]:
        return list(map(_holding, share.holdings))

    for person in review.people:
        about = {
            "last_login": timestamp(person.last_login),
            "last_seen": timestamp(person.last_seen),
            "expires_at": timestamp(person.expires_at),
            "can_become_administrator": bool(person.way_to_more),
            "can_log_in": not person.refusal,
            "remarks": list(map(str, remarks(person))),
        }
        for row in person.rows:
            yield {
                "subject": row.subject,
                "project": row.project,
                "administrator": row.administrator,
                "can": list(row.can),
                "maybe": list(row.maybe),
                "via": row.via,
                **about,
                "access": [{"via": str(via), **one} for via, share in row.routes for one in access(share)],
            }


def _holding(holding: Holding) -> Record:
    return {
        "type": holding.type,
        "count": len(holding.entities),
        "names": None if holding.is_whole else sorted(map(short_name, holding.entities)),
        "can": list(plain_words((holding.type, name) for name in holding.entitlements)),
        "entitlements": list(holding.entitlements),
        "certain": holding.is_sure,
        "through": holding.through,
    }


def _change(review: Review, change: PersonChange) -> Record:
    found = grouped(change_phrases(review, change))
    return {
        "subject": change.subject,
        **{key: found.get(key, []) for key in ("gained", "lost")},
        "events": found.get("", []),
    }


def csv_rows(review: Review) -> Iterator[list[str]]:
    described = Describer()
    incomplete = [f"the review is incomplete: {review.gaps[0]}"] if review.gaps else []
    for person in review.people:
        stamps = [timestamp(one) or "" for one in (person.last_login, person.last_seen, person.expires_at)]
        said = _JOINT.join([*remarks(person), *incomplete])
        for row in person.rows:
            shares = [described[share] for _, share in row.routes]
            yield [
                *(row.subject, row.project or "", "yes" if row.administrator else "no"),
                *(" ".join(row.can), " ".join(row.maybe)),
                _JOINT.join(dict.fromkeys(str(line) for one in shares for line in one.abilities or one.roles)),
                *(_JOINT.join(row.via), *stamps, said),
                _JOINT.join(dict.fromkeys(line for one in shares for line in one.entitlements)),
            ]
