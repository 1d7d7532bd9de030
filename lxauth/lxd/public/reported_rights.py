"""Asks LXD what the caller holds, with GET requests whose number does not depend on the number of entities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote_plus

from lxauth.errors import Refused
from lxauth.lxd.connection.client import Client, refused, tolerating
from lxauth.lxd.public.access import Visibility
from lxauth.lxd.public.listings import Listed, Listings
from lxauth.lxd.shapes import items, text, understanding
from lxauth.state.address import Address
from lxauth.state.entity import entity_at
from lxauth.state.principals import kind_named
from lxauth.state.reported_rights import ReportedRights, ReportedType, known_entities, place_of
from lxauth.state.state import CAPPED, LIST_CAP, State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, NoteKind, as_gaps
from lxauth.text.spelling import counted, plural

MOST_PLACES = 8
_PLACES = {"image_alias": "project", "profile": "project", "network_acl": "project", "storage_bucket": "pool"}
"""Types that are listed one place at a time. Profiles and ACLs have lists across projects, but LXD reports on each
entry of those as if it were `default`'s entity of that name."""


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
        if type not in _PLACES and not self.in_one_request(type):
            self.gaps.append(Note("this version of LXD cannot list them across projects", NoteKind.NOT_LISTED))
            return None
        places = self._places() if type in _PLACES else {}
        held = {
            entity_at(address): frozenset(items(row.get("access_entitlements")))
            for address, row in self._rows(places)
            if address.type == type
        }
        is_cut = max(len(held), len(self._state.inventory[type])) >= LIST_CAP
        if is_cut:
            self.gaps.append(CAPPED)
        return ReportedType(
            self._asked,
            held,
            tuple(places) if type in _PLACES else None,
            may_omit_entities=is_cut or (type == "image" and self.has_holes("image")),
            # About a lone group or identity, LXD often leaves out a right that it does enforce.
            may_omit_rights=is_cut or (type in ("group", "identity") and len(held) == 1),
        )

    def _places(self) -> dict[str, list[Any]]:
        """The rows of each chosen project or pool."""
        places, noun = sorted({place_of(one) for one in known_entities(self._state, self._type)}), _PLACES[self._type]
        if noun == "project":  # Only grants on the server reach the other projects, so one stands for them all.
            granted = _granted_projects(self._state)
            others = [name for name in places if name not in granted]
            places = [name for name in places if name in granted] + others[:1]
            if len(others) > 1:
                scope = f"of {counted(len(others), 'project')} that no grant of the caller names"
                self.notes.append(Note(f"{plural(self._type)} were compared in one, `{others[0]}`, {scope}"))
        if left := len(places[MOST_PLACES:]):
            self.gaps.append(f"LXD lists them one {noun} at a time, and {counted(left, noun)} went unasked")
        return {place: rows for place in places[:MOST_PLACES] if (rows := self._in_place(place)) is not None}

    def _in_place(self, place: str) -> list[Any] | None:
        if self._type == "storage_bucket":
            return self.fetch(f"{Address('storage_pool', (place,)).path}/buckets?recursion=1&all-projects=true")
        collection = Address(self._type, ("",)).path.rstrip("/")
        with tolerating(403, 404):
            return self.fetch(f"{collection}?recursion=1&project={quote_plus(place)}")
        return None  # The caller cannot view the project, so LXD shows it nothing there.

    def _rows(self, places: Mapping[str, list[Any]]) -> Listed:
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
        elif type == "storage_bucket":
            for pool, rows in places.items():
                yield from ((Address(type, (pool, text(row, "name")), text(row, "project")), row) for row in rows)
        elif type in _PLACES:
            for project, rows in places.items():
                yield from ((Address(type, (text(row, "name"),), project), row) for row in rows)
        else:
            yield from self.objects(type)


def _granted_projects(state: State) -> set[str]:
    groups = (*state.identities[state.caller.ref].groups, *(state.caller.mapped_groups or ()))
    refs = (grant.ref for group in groups for grant in state.groups[group].grants)
    named = filter(None, map(state.inventory.known_by_url.get, refs))
    return {entity.name if entity.type == "project" else entity.project for entity in named}
