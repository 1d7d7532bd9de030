"""Asks LXD what the caller holds, with GET requests whose number does not depend on the number of entities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote_plus

from msgspec import Struct

from lxauth.errors import Refused
from lxauth.lxd.connection.client import Client, refusal_error, tolerating
from lxauth.lxd.public.cuts import SLOW_LIST, cap_gap
from lxauth.lxd.public.listings import Listings
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import convert
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.principals import kind_named
from lxauth.state.reported_rights import ListedPlace, ReportedRights, ReportedType, known_entities, place_of
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps
from lxauth.text.spelling import counted, plural

MOST_PLACES = 8
"""At most this many places are asked for each type. A place is a project, or for buckets a pool of a project."""
_LISTED_BY_PLACE = ("image_alias", "profile", "network_acl", "storage_bucket")
"""The types that are listed one project at a time.

The last three have lists across projects, but LXD judges each entry of those as if it were `default`'s entity of that
name.
"""


class _Rights(Struct, kw_only=True):
    """Those of the entitlements asked about that the caller holds on an entity. LXD leaves out an empty list."""

    access_entitlements: list[str] | None = None


class _NamedRights(_Rights, kw_only=True):
    """The caller's entitlements on an entity that has a name."""

    name: str


class _CertificateRights(_Rights, kw_only=True):
    """The caller's entitlements on a trust-store certificate."""

    fingerprint: str


class _IdentityRights(_Rights, kw_only=True):
    """The caller's entitlements on an identity."""

    authentication_method: str
    type: str
    id: str


def read_reported_rights(client: Client, state: State, asked: Mapping[str, Sequence[str]]) -> ReportedRights:
    """Fetch which entitlements LXD says that the caller holds on each entity, with a gap for what it does not say.

    `asked` has the entitlements to ask about, by type. The state must hold those types.
    """
    reports: dict[str, ReportedType] = {}
    notes: list[Note] = []
    unknown_types = sorted(asked.keys() - GRANTABLE)
    gaps = [Note(f"lxauth cannot list entities of type {type}", NoteKind.NOT_LISTED) for type in unknown_types]
    for type in TYPES:
        if type not in GRANTABLE or not asked.get(type):
            continue
        lists = _RightsListings(client, state, type, asked[type])
        try:
            if report := lists.report():
                reports[type] = report
        except Refused as refusal:
            if refusal.status >= 500 and refusal.status != 501:
                raise
            request = refusal.request.removesuffix(lists.query).rstrip("?&")
            lists.gaps.append(refusal_error(refusal.status, request, refusal.cause).message)
        gaps += [gap.prefixed(f"type {type} was not compared in full") for gap in as_gaps(lists.gaps)]
        notes += lists.notes
    return ReportedRights(reports, tuple(gaps), tuple(notes))


class _RightsListings(Listings):
    """The lists of one type, fetched so that each entry has the caller's entitlements."""

    def __init__(self, client: Client, state: State, type: str, asked: Sequence[str]) -> None:
        what = f"the caller's rights on {plural(type)}"
        super().__init__(client, Visibility(fine_grained=True), lambda: state, state, what)
        self._state = state
        self._type = type
        self._asked = tuple(asked)
        self.query = f"with-access-entitlements={','.join(map(quote_plus, asked))}"
        self.gaps: list[str] = []
        self.notes: list[Note] = []

    def fetch_rows(self, path: str, optional: bool = False) -> list[Any]:
        """Return the list at a path as decoded JSON, having asked for the caller's entitlements on each entry."""
        return super().fetch_rows(f"{path}&{self.query}", optional)

    def report(self) -> ReportedType | None:
        """Fetch the caller's entitlements on each entity of the type. Return None if this LXD cannot list them."""
        type = self._type
        if type not in _LISTED_BY_PLACE and not self.takes_one_request(type):
            self.gaps.append(Note("this version of LXD cannot list them across projects", NoteKind.NOT_LISTED))
            return None
        (places, held), is_slow = self.watch_for_slow(self._fetch_held)
        at_cap = cap_gap(self._server, max(len(held), len(self._state.inventory[type]) - 1))
        if at_cap:
            self.gaps.append(at_cap)
        return ReportedType(
            self._asked,
            held,
            places,
            may_omit_entities=bool(at_cap) or (type == "image" and self.omits_entities("image")),
            # About a lone group or identity, LXD often leaves out a right that it does enforce.
            may_omit_rights=bool(at_cap) or (type in ("group", "identity") and len(held) == 1),
            doubt=SLOW_LIST if is_slow else NO_NOTE,
        )

    def _fetch_held(self) -> tuple[tuple[ListedPlace, ...] | None, dict[Entity, frozenset[str]]]:
        """Fetch what the caller holds on each entity. Return the places listed (None for all), and those rights."""
        if self._type not in _LISTED_BY_PLACE:
            return None, {
                entity_at(address): frozenset(rights.access_entitlements or ())
                for address, rights in self._rights_across_server()
                if address.type == self._type
            }
        places = []
        held = {}
        for place in self._choose_places():
            with tolerating(403, 404):  # The caller cannot view the project, so LXD shows it nothing there.
                collection = _address_in(place, self._type, "").path.rstrip("/")
                path = f"{collection}?recursion=1&project={quote_plus(place.project)}"
                for rights in self.fetch_as(path, _NamedRights):
                    entity = entity_at(_address_in(place, self._type, rights.name))
                    held[entity] = frozenset(rights.access_entitlements or ())
                places.append(place)
        return tuple(places), held

    def _choose_places(self) -> list[ListedPlace]:
        """Return the places to list, and add a note or a gap about those that are left out.

        Only grants on the server reach the projects that no grant of the caller names, so one stands for them all.
        """
        all_places = sorted({place_of(entity) for entity in known_entities(self._state, self._type)})
        granted_projects = _projects_in_callers_grants(self._state)
        other_projects = sorted({place.project for place in all_places} - granted_projects)
        places = [place for place in all_places if place.project in granted_projects]
        places += [place for place in all_places if place.project in other_projects[:1]]
        if len(other_projects) > 1:
            scope = f"of {counted(len(other_projects), 'project')} that no grant of the caller names"
            self.notes.append(Note(f"{plural(self._type)} were compared in only one, `{other_projects[0]}`, {scope}"))
        if left_out := places[MOST_PLACES:]:
            unit = "pool of a project" if left_out[0].pool else "project"
            unasked = counted(len({place.project for place in left_out}), "project")
            self.gaps.append(f"LXD lists them one {unit} at a time, and lxauth did not ask about {unasked}")
        return places[:MOST_PLACES]

    def _rights_across_server(self) -> Iterator[tuple[Address, _Rights]]:
        """Yield each entity in the type's one list for the whole server, with the caller's entitlements on it."""
        type = self._type
        if type == "server":
            yield Address(type, ()), convert(self._client.get(f"/1.0?{self.query}"), _Rights, self._what)
        elif type == "certificate":
            for certificate in self.fetch_as("/1.0/certificates?recursion=1", _CertificateRights):
                yield Address(type, (certificate.fingerprint,)), certificate
        elif type == "identity":
            for identity in self.fetch_as("/1.0/auth/identities?recursion=1", _IdentityRights):
                if not kind_named(identity.type, identity.authentication_method).legacy:
                    yield Address(type, (identity.authentication_method, identity.id)), identity
        else:
            yield from self.records(type, _Rights)


def _address_in(place: ListedPlace, type: str, name: str) -> Address:
    """Return the address of the entity of this type and name in a place."""
    key = (place.pool, name) if place.pool else (name,)
    return Address(type, key, place.project)


def _projects_in_callers_grants(state: State) -> set[str]:
    """Return the names of the projects on which, or on something in which, the caller's groups have a grant."""
    projects = set()
    for group_ref in (*state.identities[state.caller.ref].groups, *(state.caller.mapped_groups or ())):
        for grant in state.groups[group_ref].grants:
            if entity := state.inventory.known_by_url.get(grant.ref):
                projects.add(entity.name if entity.type == "project" else entity.project)
    return projects
