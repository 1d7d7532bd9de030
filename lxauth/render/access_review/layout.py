"""What goes where on a review's page.

A grid of 2,000 people by 100 projects would be mostly empty, and wider than any screen. So beyond a few projects the
map lists only the cells that have something, and folds those that a server-wide role fills alike.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from lxauth.questions.audit.report import EXPIRING_DAYS
from lxauth.questions.review.answer import Holding, Person, Review, ReviewRow, Share, Via
from lxauth.render.access_review import wording as w
from lxauth.state import principals as p
from lxauth.state.inventory import grouped
from lxauth.text.spelling import counted

_MOST_COLUMNS = 8
_SERVER = "server"
_KINDS = {
    "": "Everybody in this group at the identity provider",
    p.OIDC.text: "Person, by single sign-on",
    p.TLS.text: "Certificate",
    p.BEARER.text: "Token",
    p.DEVLXD.text: "Token that works only inside an instance",
    p.CLUSTER_MEMBER.text: "Member of the cluster",
}
_FLAGS = {
    "administrator": "Administrator",
    "climber": "Can become administrator",
    "unknown": "Not fully known",
    "refused": "Cannot log in",
    "expiring": "Expires soon",
    "changed": "Changed",
    "unseen": "Not seen",
    "nothing": "No access",
}


class MapCell(NamedTuple):
    place: str
    keys: str
    """The numbers of its projects, for the filter; `*` stands for all."""
    text: str
    words: str
    level: str
    """Its strongest word, which gives its colour."""
    routes: tuple[tuple[Via, Share], ...]
    folded: tuple[str, ...] = ()
    """The projects, if it stands for many."""


class LongList(NamedTuple):
    """Names that are too many to repeat for each person."""

    number: int
    holdings: list[Holding]


class MapLine(NamedTuple):
    id: str
    person: Person
    name: str
    kind: str
    flags: list[str]
    cells: list[tuple[str, MapCell]]
    """Each with its ID."""
    find: str
    """The text that a search looks in."""

    @property
    def routes(self) -> list[str]:
        return [w.via_text(via) for row in self.person.rows for via, _ in row.routes]

    @property
    def is_spanning(self) -> bool:
        return self.person.administrator or self.person.may_be_administrator or not self.person.has_access


class Layout:
    flags = _FLAGS
    at_once = 100
    """So many people are on the screen at first, where a script can show the others."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._changed = {one.subject for one in review.changes or ()}
        self._keys = {name: str(number) for number, name in enumerate(review.projects)}
        self.is_grid = len(review.projects) <= _MOST_COLUMNS
        people = sorted(review.people, key=_precedence)
        self.lines = [self._line(f"p{number}", one) for number, one in enumerate(people)]
        self.flagged = grouped((flag, line) for line in self.lines for flag in line.flags)
        self.anchors = {line.person.subject: line.id for line in self.lines}
        self.columns = [(key, name) for name, key in self._keys.items()]
        cells = [cell for line in self.lines for _, cell in line.cells]
        if any(cell.keys == _SERVER for cell in cells):
            self.columns.append((_SERVER, "The server itself"))
        self.long_lists: dict[Share, LongList] = {}
        for share in dict.fromkeys(share for cell in cells for _, share in cell.routes):
            if long := [one for one in share.holdings if len(one.entities) > w.NAMES_SHOWN and not one.is_whole]:
                self.long_lists[share] = LongList(len(self.long_lists) + 1, long)

    def count_with(self, word: str) -> int:
        """Of those who are no administrators."""
        rows = (row for row in self._review.rows if row.project is not None and word in row.can)
        return len({row.subject for row in rows})

    def _line(self, id: str, person: Person) -> MapLine:
        cells = [(f"{id}-{n}", self._cell(person, rows)) for n, rows in enumerate(self._folded(person.rows))]
        name = person.name if person.name not in person.subject.partition("/")[2:] else ""
        routes = (via for row in person.rows for via, _ in row.routes)
        groups = [name for via in routes for name in (via.group, via.idp_group)] + [x.group for x in person.memberships]
        find = dict.fromkeys([person.subject, name, *groups, *(row.project for row in person.rows)])
        kind = _KINDS.get(person.kind, person.kind)
        return MapLine(id, person, name, kind, list(self._flags(person)), cells, " ".join(filter(None, find)))

    def _folded(self, rows: tuple[ReviewRow, ...]) -> Iterator[list[ReviewRow]]:
        if len(rows) <= _MOST_COLUMNS + 1:
            yield from ([row] for row in rows)
            return

        def kind(row: ReviewRow) -> object:
            is_wide = row.project is not None and all(share.is_server_wide for _, share in row.routes)
            return (row.can, row.maybe, *(via for via, _ in row.routes)) if is_wide else row.project

        yield from grouped((kind(row), row) for row in rows).values()

    def _cell(self, person: Person, rows: list[ReviewRow]) -> MapCell:
        row, folded = rows[0], tuple(one.project or "" for one in rows) if rows[1:] else ()
        text, words = w.can_text(person, row), " ".join(row.can + row.maybe)
        level = row.can[-1] if row.can else "unknown" if row.maybe else "other" if row.routes else "nothing"
        if row.project is not None:
            place = counted(len(rows), "project") if folded else row.project
            keys = " ".join(self._keys[one.project or ""] for one in rows)
        elif row.administrator:
            place, keys, level = "Everywhere", "*", "administrator"
        elif row.routes and not person.may_be_administrator:
            place, keys = "The server itself", _SERVER
        else:
            place, keys = "Anywhere", "*" if row.maybe else ""
        return MapCell(place, keys, text, words, level, row.routes, folded)

    def _flags(self, person: Person) -> Iterator[str]:
        review, end = self._review, person.expires_at
        is_idle = bool(
            review.recorded and person.kind and (not person.last_seen or person.last_seen < review.recorded[0])
        )
        facts = {
            "administrator": person.administrator,
            "climber": bool(person.way_to_more),
            "unknown": bool(person.unknown),
            "refused": bool(person.refusal),
            "expiring": not person.refusal and bool(end and end < review.taken_at + timedelta(days=EXPIRING_DAYS)),
            "changed": person.subject in self._changed,
            "unseen": is_idle and person.has_access,
            "nothing": not (person.has_access or person.refusal or person.unknown),
        }
        return (flag for flag, is_so in facts.items() if is_so)


def _precedence(person: Person) -> tuple[bool, ...]:
    """Administrators first, and those with nothing last. People go before programs and IdP groups."""
    is_other = person.kind != p.OIDC.text
    return not person.administrator, not w.standing(person), not person.has_access, is_other, not person.kind
