"""Asks LXD what the caller holds, with GET requests whose number does not depend on the number of entities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote_plus

from lxauth.errors import Refused
from lxauth.lxd.connection.client import Client, refused, tolerating
from lxauth.lxd.public.cuts import SLOW, capped
from lxauth.lxd.public.listings import Listed, Listings
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import items, text, understanding
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.principals import kind_named
from lxauth.state.reported_rights import ListedPlace, ReportedRights, ReportedType, known_entities, place_of
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps
from lxauth.text.spelling import counted, plural

MOST_PLACES = 8
_BY_PLACE = ("image_alias", "profile", "network_acl", "storage_bucket")
"""Types that are listed one project at a time. The last three have lists across projects, but LXD judges each entry
of those as if it were `default`'s entity of that name."""


def read_report(client: Client, state: State, asked: Mapping[str, Sequence[str]]) -> ReportedRights:
    """`asked` has the entitlements to ask about, by type. The state must hold those types."""
    reports: dict[str, ReportedType] = {}
    notes: list[Note] = []
    unknown = sorted(asked.keys() - GRANTABLE)
    gaps = [Note(f"lxauth cannot list entities of type {type}", NoteKind.NOT_LISTED) for type in unknown]
    for type in (type for type in TYPES if type in GRANTABLE and asked.get(type)):
        lists = _Lists(client, state, type, asked[type])
        try:
            with understanding(f"the caller's rights on {plural(type)}"):
                if report := lists.report():
                    reports[type] = report
        except Refused as refusal:
            if refusal.status >= 500 and refusal.status != 501:
                raise
            request = refusal.request.removesuffix(lists.query).rstrip("?&")
            lists.gaps.append(refused(refusal.status, request, refusal.cause).message)
        gaps += [gap.prefixed(f"type {type} was not compared in full") for gap in as_gaps(lists.gaps)]
        notes += lists.notes
    return ReportedRights(reports, tuple(gaps), tuple(notes))


class _Lists(Listings):
    """The lists of one type, each entry with the caller's entitlements."""

    def __init__(self, client: Client, state: State, type: str, asked: Sequence[str]) -> None:
        super().__init__(client, Visibility(fine_grained=True), lambda: state, state)
        self._state = state
        self._type = type
        self._asked = tuple(asked)
        self.query = f"with-access-entitlements={','.join(map(quote_plus, asked))}"
        self.gaps: list[str] = []
        self.notes: list[Note] = []

    def fetch(self, path: str, optional: bool = False) -> list[Any]:
        return super().fetch(f"{path}&{self.query}", optional)

    def report(self) -> ReportedType | None:
        type = self._type
        if type not in _BY_PLACE and not self.in_one_request(type):
            self.gaps.append(Note("this version of LXD cannot list them across projects", NoteKind.NOT_LISTED))
            return None
        (places, held), is_slow = self.timed(self._held)
        count = max(len(held), len(self._state.inventory[type]) - 1)
        if cap := capped(self._server, count):
            self.gaps.append(cap)
        return ReportedType(
            self._asked,
            held,
            tuple(places) if type in _BY_PLACE else None,
            may_omit_entities=bool(cap) or (type == "image" and self.has_holes("image")),
            # About a lone group or identity, LXD often leaves out a right that it does enforce.
            may_omit_rights=bool(cap) or (type in ("group", "identity") and len(held) == 1),
            doubt=SLOW if is_slow else NO_NOTE,
        )

    def _held(self) -> tuple[list[ListedPlace], dict[Entity, frozenset[str]]]:
        places = self._places() if self._type in _BY_PLACE else {}
        rows = ((address, row) for address, row in self._rows(places) if address.type == self._type)
        return list(places), {entity_at(at): frozenset(items(row.get("access_entitlements"))) for at, row in rows}

    def _places(self) -> dict[ListedPlace, list[Any]]:
        """The rows of each chosen place. Only grants on the server reach some projects, so one stands for those."""
        places = sorted({place_of(one) for one in known_entities(self._state, self._type)})
        granted = _granted_projects(self._state)
        others = sorted({place.project for place in places} - granted)
        standing_in = [place for place in places if place.project in others[:1]]
        places = [place for place in places if place.project in granted] + standing_in
        if len(others) > 1:
            scope = f"of {counted(len(others), 'project')} that no grant of the caller names"
            self.notes.append(Note(f"{plural(self._type)} were compared in one, `{others[0]}`, {scope}"))
        if left := places[MOST_PLACES:]:
            unit = "pool of a project" if left[0].pool else "project"
            unasked = counted(len({place.project for place in left}), "project")
            self.gaps.append(f"LXD lists them one {unit} at a time, and {unasked} went unasked")
        return {place: rows for place in places[:MOST_PLACES] if (rows := self._in_place(place)) is not None}

    def _in_place(self, place: ListedPlace) -> list[Any] | None:
        collection = _address(self._type, place, "").path.rstrip("/")
        with tolerating(403, 404):
            return self.fetch(f"{collection}?recursion=1&project={quote_plus(place.project)}")
        return None  # The caller cannot view the project, so LXD shows it nothing there.

    def _rows(self, places: Mapping[ListedPlace, list[Any]]) -> Listed:
        type = self._type
        if type == "server":
            yield Address(type, ()), self._client.get(f"/1.0?{self.query}")
        elif type == "certificate":
            for row in self.fetch("/1.0/certificates?recursion=1"):
                yield Address(type, (text(row, "fingerprint"),)), row
        elif type == "identity":
            for row in self.fetch("/1.0/auth/identities?recursion=1"):
                method = text(row, "authentication_method")
                if not kind_named(text(row, "type"), method).legacy:
                    yield Address(type, (method, text(row, "id"))), row
        elif type in _BY_PLACE:
            for place, rows in places.items():
                yield from ((_address(type, place, text(row, "name")), row) for row in rows)
        else:
            yield from self.objects(type)


def _address(type: str, place: ListedPlace, name: str) -> Address:
    return Address(type, (place.pool, name) if place.pool else (name,), place.project)


def _granted_projects(state: State) -> set[str]:
    groups = (*state.identities[state.caller.ref].groups, *(state.caller.mapped_groups or ()))
    refs = (grant.ref for group in groups for grant in state.groups[group].grants)
    named = filter(None, map(state.inventory.known_by_url.get, refs))
    return {entity.name if entity.type == "project" else entity.project for entity in named}
