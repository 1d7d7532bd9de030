"""Decides what goes where on a review's page, above all in its map, which is the table of who can do what.

A grid of 2,000 people by 100 projects would be mostly empty, and wider than any screen. So beyond a few projects the
map lists only the cells that have something, and folds those that a server-wide role fills alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

from lxauth.questions.audit.report import EXPIRING_DAYS
from lxauth.questions.review.answer import Holding, Person, Review, ReviewRow, Share, Via
from lxauth.render.access_review import wording
from lxauth.render.access_review.descriptions import MOST_NAMES
from lxauth.state import principals
from lxauth.state.inventory import grouped
from lxauth.text.spelling import counted
from lxauth.words.plain_words import READ

_MOST_COLUMNS = 8
_SERVER_KEY = "server"
_EVERY_KEY = "*"
_TAKEOVER_WORDS = (READ, "enter")
_KIND_LABELS = {
    "": "Everybody in this group at the identity provider",
    principals.OIDC.text: "Person, by single sign-on",
    principals.TLS.text: "Certificate",
    principals.BEARER.text: "Token",
    principals.DEVLXD.text: "Token that works only inside an instance",
    principals.CLUSTER_MEMBER.text: "Member of the cluster",
}
_FLAG_LABELS = {
    "administrator": "Administrator",
    "climber": "Can take the server",
    "unknown": "Not fully known",
    "refused": "Cannot log in",
    "expiring": "Expires soon",
    "changed": "Changed",
    "unseen": "Not seen",
    "nothing": "No access",
}


class MapCell(NamedTuple):
    """What one person can do in one project, on the server, or in many projects alike."""

    place: str
    """Its heading, such as the project's name or `Everywhere`."""
    keys: str
    """The keys of its columns, with spaces between, for the filter. `*` stands for all."""
    text: str
    """What the person can do in the cell's place, in plain words."""
    words: str
    """Its plain words, certain or not, with spaces between, for the filter."""
    level: str
    """The CSS class that gives its colour, which is usually its strongest word."""
    routes: tuple[tuple[Via, Share], ...]
    folded_projects: tuple[str, ...] = ()
    """The projects, if it stands for several."""
    paths: tuple[str, ...] = ()
    """A sentence for each kind of path into its place."""


class LongList(NamedTuple):
    """Entities that are too many to name for each person, and so are listed once, at the end of the page."""

    number: int
    holdings: list[Holding]


class MapLine(NamedTuple):
    """One person's line in the map. Their card further down the page is made from it too."""

    id: str
    """The HTML ID of the card."""
    person: Person
    name: str
    """Empty if the subject already shows it."""
    kind: str
    """The kind of identity, in words."""
    flags: list[str]
    cells: list[tuple[str, MapCell]]
    """Each cell, after the HTML ID of its section in the card."""
    search_text: str

    @property
    def routes(self) -> list[str]:
        """Return the text of each group or credential through which the person has access."""
        routes = [wording.via_text(via) for row in self.person.rows for via, _ in row.routes]
        return routes or ["a path"] * self.person.has_access

    def cells_in(self, column_key: str) -> list[tuple[str, MapCell]]:
        """Return the cells for one column of a grid: its own, or else for a project the one that covers them all."""
        own = [(id, cell) for id, cell in self.cells if cell.keys == column_key]
        if own or column_key == _SERVER_KEY:
            return own
        return [(id, cell) for id, cell in self.cells if cell.keys == _EVERY_KEY]

    @property
    def spans_all_columns(self) -> bool:
        """Return whether the person's access is the same everywhere, so that one cell fills the line."""
        return self.person.administrator or self.person.may_be_administrator or not self.person.has_access


class Layout:
    """A review arranged for the page's templates: the map's lines and columns, and the long lists."""

    flag_labels = _FLAG_LABELS
    shown_at_first = 100
    """How many people are on the screen at first, where a script can show the others."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._changed_subjects = {change.subject for change in review.changes or ()}
        self._project_keys = {project: str(number) for number, project in enumerate(review.projects)}

        self.is_grid = len(review.projects) <= _MOST_COLUMNS
        """Whether each project has a column. If not, a person's cells are listed side by side."""
        people = sorted(review.people, key=_map_order)
        self.lines = [self._line(f"p{number}", person) for number, person in enumerate(people)]
        self.lines_by_flag = grouped((flag, line) for line in self.lines for flag in line.flags)
        self.card_ids = {line.person.subject: line.id for line in self.lines}

        cells = [cell for line in self.lines for _, cell in line.cells]
        self.columns = [(key, project) for project, key in self._project_keys.items()]
        """The key and the title of each column."""
        if any(cell.keys == _SERVER_KEY for cell in cells):
            self.columns.append((_SERVER_KEY, "The server itself"))
        self.long_lists = _long_lists(cells)

    def count_who_can(self, word: str) -> int:
        """Return how many people have a plain word in some project. Administrators are not counted."""
        return len({row.subject for row in self._review.rows if row.project is not None and word in row.sure_words})

    def _line(self, id: str, person: Person) -> MapLine:
        """Build a person's line of the map, with its cells and flags."""
        cells = [(f"{id}-{number}", cell) for number, cell in enumerate(self._cells(person))]
        _, _, name_in_subject = person.subject.partition("/")
        name = "" if person.name == name_in_subject else person.name
        kind = _KIND_LABELS.get(person.kind, person.kind)
        return MapLine(id, person, name, kind, self._flags(person), cells, _search_text(person, name))

    def _cells(self, person: Person) -> list[MapCell]:
        """Build a person's cells. Whoever can take the server gets one more, for the projects that have no row."""
        takeover = person.takeover
        if takeover is None or person.may_be_administrator or self._review.project is not None:
            return [self._cell(person, rows) for rows in _rows_by_cell(person.rows)]
        rows_with_access = [row for row in person.rows if row.routes or row.paths]
        cells = [self._cell(person, rows) for rows in _rows_by_cell(rows_with_access)]
        words = ", ".join(_TAKEOVER_WORDS)
        text, level = (words, "enter") if takeover.is_certain else (f"perhaps {words}", "unknown")
        everywhere = MapCell("Every project", _EVERY_KEY, text, " ".join(_TAKEOVER_WORDS), level, ())
        return [*cells, everywhere._replace(paths=(takeover.text,))]

    def _cell(self, person: Person, rows: list[ReviewRow]) -> MapCell:
        """Build one cell of the map from a row, or from several rows that give the same in different projects."""
        first = rows[0]
        folded_projects = tuple(row.project or "" for row in rows) if len(rows) > 1 else ()
        level = _colour_level(first)
        if first.project is not None:
            place = counted(len(rows), "project") if folded_projects else first.project
            keys = " ".join(self._project_keys[row.project or ""] for row in rows)
        elif first.administrator:
            place, keys, level = "Everywhere", _EVERY_KEY, "administrator"
        elif first.routes and not person.may_be_administrator:
            place, keys = "The server itself", _SERVER_KEY
        else:
            place = "Anywhere"
            keys = _EVERY_KEY if first.maybe else ""
        text, words = wording.can_text(person, first), " ".join(first.sure_words + first.unsure_words)
        paths = () if folded_projects else first.paths
        return MapCell(place, keys, text, words, level, first.routes, folded_projects, paths)

    def _flags(self, person: Person) -> list[str]:
        """Return the flags that the page shows and filters by for a person, such as `administrator` or `expiring`."""
        soon = self._review.taken_at + timedelta(days=EXPIRING_DAYS)
        expires_soon = person.expires_at is not None and person.expires_at < soon
        flags = {
            "administrator": person.administrator,
            "climber": bool(person.takeover),
            "unknown": bool(person.unknown),
            "refused": bool(person.refusal),
            "expiring": expires_soon and not person.refusal,
            "changed": person.subject in self._changed_subjects,
            "unseen": person.has_access and self._is_absent_from_recording(person),
            "nothing": not (person.has_access or person.refusal or person.unknown),
        }
        return [flag for flag, applies in flags.items() if applies]

    def _is_absent_from_recording(self, person: Person) -> bool:
        """Return whether there is a recording, and the person was not seen since it began. An IdP group never is so."""
        is_idp_group = not person.kind
        if self._review.recorded is None or is_idp_group:
            return False
        start, _ = self._review.recorded
        return person.last_seen is None or person.last_seen < start


def _map_order(person: Person) -> tuple[bool, ...]:
    """Return the key that sorts the map: administrators first, and those with no access last.

    Within each rank, people come before programs, and those before IdP groups.
    """
    is_program_or_idp_group = person.kind != principals.OIDC.text
    is_idp_group = not person.kind
    return (
        not person.administrator,
        not wording.administrator_text(person),
        not person.has_access,
        is_program_or_idp_group,
        is_idp_group,
    )


def _rows_by_cell(rows: Sequence[ReviewRow]) -> Iterable[list[ReviewRow]]:
    """Split a person's rows into cells. Of many rows, those that server-wide grants fill alike share one."""
    if len(rows) <= _MOST_COLUMNS + 1:  # One more, for the server's own row.
        return [[row] for row in rows]
    return grouped((_folding_key(row), row) for row in rows).values()


def _folding_key(row: ReviewRow) -> object:
    """Return a key that is equal for project rows that get the same words from the same server-wide routes alone."""
    if row.project is not None and all(share.is_server_wide for _, share in row.routes):
        return (row.can, row.maybe, row.can_get, row.maybe_get, *(via for via, _ in row.routes))
    return row.project


def _colour_level(row: ReviewRow) -> str:
    """Return the CSS class that colours a row's cell: its strongest word, or `unknown`, `other` or `nothing`."""
    if sure := row.sure_words:
        return sure[-1]
    if row.unsure_words:
        return "unknown"
    return "other" if row.routes else "nothing"


def _search_text(person: Person, name: str) -> str:
    """Return the text in which the page's search looks for a person: their subject, name, groups and projects."""
    terms: list[str | None] = [person.subject, name]
    for row in person.rows:
        for via, _ in row.routes:
            terms += [via.group, via.idp_group]
    terms += [membership.group for membership in person.memberships]
    terms += [row.project for row in person.rows]
    return " ".join(term for term in dict.fromkeys(terms) if term)


def _long_lists(cells: Iterable[MapCell]) -> dict[Share, LongList]:
    """Return a numbered list for each share in the cells that has more entities than a card names."""
    shares = dict.fromkeys(share for cell in cells for _, share in cell.routes)
    long_lists: dict[Share, LongList] = {}
    for share in shares:
        holdings = [
            holding for holding in share.holdings if len(holding.entities) > MOST_NAMES and not holding.is_whole
        ]
        if holdings:
            long_lists[share] = LongList(len(long_lists) + 1, holdings)
    return long_lists
