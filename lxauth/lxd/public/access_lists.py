"""Reads the lists of identities, groups, IdP groups and certificates, and checks them against each other.

They take several requests, so they can disagree for two reasons: somebody changed them meanwhile, or LXD cut one.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache, cached_property
from typing import TypeVar

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.public.cuts import SLOW_LIST, cap_gap, fetch_list, left_out_gap
from lxauth.lxd.public.listings import addresses_in
from lxauth.lxd.public.permissions import Permissions, wants_all_permissions
from lxauth.lxd.public.visibility import Visibility, visibility_of
from lxauth.lxd.records import CertificateProjects, CurrentIdentity, GroupRecord, IdentityRecord, IdpGroupRecord
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import convert, convert_list
from lxauth.state.address import Address
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.text.notes import NO_NOTE, Note

T = TypeVar("T")
CertificateT = TypeVar("CertificateT", bound=CertificateProjects)
ACCESS_LISTS = "the identities and groups"
"""What an error calls these lists."""
IDENTITY = "identity"
GROUP = "group"
IDP_GROUP = "identity_provider_group"
RIGHT_TO_VIEW = {
    IDENTITY: "can_view_identities",
    GROUP: "can_view_groups",
    IDP_GROUP: "can_view_identity_provider_groups",
}
_PATHS = {IDENTITY: "/1.0/auth/identities", GROUP: "/1.0/auth/groups", IDP_GROUP: "/1.0/auth/identity-provider-groups"}
Key = tuple[str, ...]
"""A name, or an identity's method and identifier."""
Link = tuple[Key, str]
"""An identity or IdP group, and the name of a group that it is in or maps to."""
_Missing = tuple[str, Key]
"""The type of a list, and the key of what it lacks."""


class AccessLists:
    """One reading of the caller's own identity and of the lists of identities, groups, IdP groups and certificates."""

    def __init__(self, client: Client, server_info: ServerInfo) -> None:
        """Fetch them all."""
        self._client = client
        self._server = server_info.server
        self.caller: CurrentIdentity | None = None
        """None for a caller that has no identity, such as root on the socket."""
        self.visibility = Visibility()
        if server_info.method not in ("unix", "pki", "cluster"):
            self.caller = convert(client.get("/1.0/auth/identities/current"), CurrentIdentity, ACCESS_LISTS)
            self.visibility = visibility_of(self.caller)
        self.slow_types: set[str] = set()
        """The types whose lists came slowly enough to have been cut."""

        recursion = 2 if self._server.has(Feature.EFFECTIVE_GROUPS) else 1
        self.identities: dict[Key, IdentityRecord] = {
            identity.key: identity for identity in self._fetch(IDENTITY, IdentityRecord, recursion)
        }
        self.groups: dict[Key, GroupRecord] = {(group.name,): group for group in self._fetch(GROUP, GroupRecord)}
        self.idp_groups: dict[Key, IdpGroupRecord] = {
            (idp_group.name,): idp_group for idp_group in self._fetch(IDP_GROUP, IdpGroupRecord)
        }
        if self.caller:
            self.identities[self.caller.key] = self.caller
        self._records: dict[str, Mapping[Key, object]] = {
            IDENTITY: self.identities,
            GROUP: self.groups,
            IDP_GROUP: self.idp_groups,
        }
        self._legacy_fingerprints = {identity.id for identity in self.identities.values() if identity.kind.legacy}
        """The trust-store certificates in the list of identities."""
        self.certificates = read_certificates(client, CertificateProjects) if self._legacy_fingerprints else {}
        self.cuts: dict[str, Note] = {}
        """Why the list of a type, or its links to groups, may be cut. `read_lists` fills this in."""

    def _fetch(self, list_type: str, shape: type[T], recursion: int = 1) -> list[T]:
        """Fetch the list of a type in a declared shape, and note whether it came slowly."""
        rows, is_slow = fetch_list(self._client, f"{_PATHS[list_type]}?recursion={recursion}")
        if is_slow and self.visibility.fine_grained:
            self.slow_types.add(list_type)
        return convert_list(rows, shape, ACCESS_LISTS)

    @property
    def callers_groups(self) -> tuple[str, ...]:
        """The names of the groups that the caller is in, directly or through IdP groups. A name may come twice."""
        if self.caller is None:
            return ()
        return (*(self.caller.groups or ()), *(self.caller.effective_groups or ()))

    @cached_property
    def links_by_holders(self) -> dict[str, list[Link]]:
        """The memberships and mappings, by the holder's type, as the records of identities and IdP groups give them."""
        return {
            IDENTITY: [(key, name) for key, record in self.identities.items() for name in record.groups or ()],
            IDP_GROUP: [(key, name) for key, record in self.idp_groups.items() for name in record.groups or ()],
        }

    @cached_property
    def links_by_groups(self) -> dict[str, list[Link]]:
        """The memberships and mappings, by the holder's type, as the records of groups give them."""
        links: dict[str, list[Link]] = {IDENTITY: [], IDP_GROUP: []}
        for group in self.groups.values():
            for method, identifiers in (group.identities or {}).items():
                links[IDENTITY] += [((method, identifier), group.name) for identifier in identifiers or ()]
            links[IDP_GROUP] += [((name,), group.name) for name in group.identity_provider_groups or ()]
        return links

    @cached_property
    def dangling(self) -> set[_Missing]:
        """What another list names and its own list lacks, although the caller can view it."""
        group_names = {name for _, name in (*self.links_by_holders[IDENTITY], *self.links_by_holders[IDP_GROUP])}
        for identity in self.identities.values():
            group_names.update(identity.effective_groups or ())
        named: dict[str, set[Key]] = {type: {key for key, _ in links} for type, links in self.links_by_groups.items()}
        named[GROUP] = {(name,) for name in group_names}

        dangling: set[_Missing] = set()
        for type, keys in named.items():
            if not self.visibility.lacks(RIGHT_TO_VIEW[type]):
                dangling.update((type, key) for key in keys if key not in self._records[type])
        # Every caller can view its own groups.
        dangling.update((GROUP, (name,)) for name in self.callers_groups if (name,) not in self.groups)
        dangling.update((IDENTITY, ("tls", id)) for id in self._legacy_fingerprints - self.certificates.keys())
        return dangling

    def missing(self, known_keys: Mapping[str, set[Key]]) -> set[_Missing]:
        """Return all that the lists lack: what dangles, what `known_keys` has of each type, and lost links.

        Each of these exists by another account, or did a moment ago.
        """
        missing = set(self.dangling)
        for type, keys in known_keys.items():
            missing.update((type, key) for key in keys - self._records[type].keys())
        missing.update((IDENTITY, ("tls", id)) for id in self.certificates.keys() - self._legacy_fingerprints)
        for type in (IDENTITY, IDP_GROUP):
            by_holders, by_groups = set(self.links_by_holders[type]), set(self.links_by_groups[type])
            if by_holders - by_groups and by_groups - by_holders:  # Each side lacks links, so both may lack the same.
                missing.update((_gap_type_for_links(type), (*key, name)) for key, name in by_holders ^ by_groups)
        return missing

    def at_cap(self, type: str) -> Note:
        """Return a gap if the list of a type has reached the count at which LXD cuts it, or else `NO_NOTE`."""
        if not self.visibility.fine_grained:
            return NO_NOTE
        count = len(self._records[type])
        if type == IDENTITY:  # Certificates have a look-up of their own.
            certificates = len(self._legacy_fingerprints)
            count = max(count - certificates, certificates)
        return cap_gap(self._server, count)

    def doubt(self, type: str) -> Note:
        """Return a gap if the list of a type was long or slow enough to have been cut, or else `NO_NOTE`."""
        if at_cap := self.at_cap(type):
            return at_cap
        return SLOW_LIST if type in self.slow_types else NO_NOTE

    def link_doubt(self, type: str) -> Note:
        """Return a gap if a link of an identity, or of an IdP group, may be missing from both lists that show it.

        That takes one look-up to miss the link's group, and another to miss its identity or IdP group.
        """
        if type not in self.slow_types or not (GROUP in self.slow_types or self.at_cap(type)):
            return NO_NOTE
        unlinked_groups = self.groups.keys() - {(name,) for _, name in self.links_by_holders[type]}
        holders = set(self._records[type])
        if type == IDENTITY:  # A trust-store certificate is in no group.
            holders = {key for key in holders if key[1] not in self._legacy_fingerprints}
        unlinked_holders = holders - {key for key, _ in self.links_by_groups[type]}
        return SLOW_LIST if unlinked_groups and unlinked_holders else NO_NOTE


def read_lists(client: Client, server_info: ServerInfo, permissions: Permissions, first: Needs) -> AccessLists:
    """Read the lists of identities, groups, IdP groups and certificates, with a gap for each that may be cut.

    Lists that disagree are read once more. If they still do, and no cut explains it, that is a `ServerError`.
    `first` has the facts that the first question needs, so that the cheapest way to read both can be chosen.
    """
    lists = AccessLists(client, server_info)
    if not lists.visibility.fine_grained:
        if lists.dangling:
            lists = AccessLists(client, server_info)
        if lists.dangling:
            raise _disagreement_error()
        return lists

    if wants_all_permissions(first) and not lists.visibility.lacks("can_view_permissions"):
        permissions.all_entities(ACCESS_LISTS)
    # Each type takes a request, and a question that has not said what it needs may have only one to spare.
    always_checked = (GROUP, IDENTITY) if first.types else (GROUP,)
    second_source = _SecondSource(client, server_info, permissions, always_checked)
    known_keys = second_source.known_keys(lists)
    missing = missing_each_time = lists.missing(known_keys)
    if any(not lists.at_cap(type) for type, _ in missing):
        lists = AccessLists(client, server_info)
        known_keys = second_source.known_keys(lists)
        missing = lists.missing(known_keys)
        missing_each_time = missing_each_time & missing
    # What only one quick reading lacks was changed meanwhile.
    cut_types = {type for type, key in missing if (type, key) in missing_each_time or lists.doubt(type)}
    if any(type not in cut_types for type, _ in lists.dangling):
        raise _disagreement_error()

    lists.cuts = _gaps_by_type(lists, cut_types, checked_types=known_keys.keys())
    for name in dict.fromkeys(lists.callers_groups):  # The caller's own verdicts are always given, so they need these.
        if (name,) not in lists.groups:
            lists.groups[name,] = convert(client.get(Address(GROUP, (name,)).path), GroupRecord, ACCESS_LISTS)
    return lists


def _gaps_by_type(lists: AccessLists, cut_types: Collection[str], checked_types: Collection[str]) -> dict[str, Note]:
    """Return a gap for each type whose list was cut, is in doubt and was not checked, or may have lost links."""
    gaps = {}
    for type in _PATHS:
        if type in cut_types:
            gaps[type] = lists.at_cap(type) or left_out_gap(type)
        elif lists.doubt(type) and type not in checked_types:
            gaps[type] = lists.doubt(type)
    for type in (IDENTITY, IDP_GROUP):
        if doubt := lists.link_doubt(type):
            gaps.setdefault(_gap_type_for_links(type), doubt)
    return gaps


class _SecondSource:
    """Another account of which identities, groups and IdP groups exist: the list of permissions, or a list of URLs."""

    def __init__(
        self, client: Client, server_info: ServerInfo, permissions: Permissions, always_checked: Collection[str]
    ) -> None:
        """Types beyond `always_checked` are checked when they are in doubt, or when that takes no request."""
        self._client = client
        self._server = server_info.server
        self._permissions = permissions
        self._always_checked = always_checked
        self._keys_in_permissions = cache(self._fetch_keys_in_permissions)

    def known_keys(self, lists: AccessLists) -> dict[str, set[Key]]:
        """Return the keys that exist of each type that is worth checking, and of which this has a whole account."""
        known = {}
        for type in _PATHS:
            if lists.visibility.lacks(RIGHT_TO_VIEW[type]):
                continue
            keys = self._keys_of(type, lists)
            if keys is not None:
                known[type] = keys
        return known

    def _keys_of(self, type: str, lists: AccessLists) -> set[Key] | None:
        """Return all the keys of a type, or None if they are not worth a request or cannot be had whole."""
        if lists.visibility.lacks("can_view_permissions"):
            return self._fetch_keys_in_url_list(type) if type in lists.slow_types else None
        checks_fully = bool(lists.doubt(type)) or self._permissions.is_read_whole
        if not checks_fully and type not in self._always_checked:
            return None
        keys = self._keys_in_permissions(type)
        if keys is None or type != IDENTITY or not checks_fully:
            return keys
        certificates = self._keys_in_permissions("certificate")
        if certificates is None:
            return None
        return keys | {("tls", *key) for key in certificates}

    def _fetch_keys_in_permissions(self, type: str) -> set[Key] | None:
        """Fetch the keys of a type from the list of permissions, or return None if LXD forbids it."""
        with tolerating(403):  # The right may have gone since.
            return {entity.key for entity in self._permissions.entities_of_type(type, what=ACCESS_LISTS)}
        return None

    def _fetch_keys_in_url_list(self, type: str) -> set[Key] | None:
        """Fetch the keys of a type from the quick list of its URLs, or return None if that may be cut too."""
        urls, is_slow = fetch_list(self._client, _PATHS[type])
        if is_slow or cap_gap(self._server, len(urls)):
            return None
        return {address.key for address in addresses_in(convert_list(urls, str, ACCESS_LISTS))}


def read_certificates(client: Client, shape: type[CertificateT]) -> dict[str, CertificateT]:
    """Fetch the entries of the trust store in a declared shape, by fingerprint."""
    records = convert_list(client.get_list("/1.0/certificates?recursion=1"), shape, ACCESS_LISTS)
    return {record.fingerprint: record for record in records}


def _gap_type_for_links(type: str) -> str:
    """Return the type whose gap makes verdicts unknown where links of identities, or of IdP groups, may be lost."""
    return GROUP if type == IDENTITY else type


def _disagreement_error() -> ServerError:
    """Return the error for when one of LXD's lists of identities and groups names an entry that another lacks."""
    return ServerError("LXD's lists of identities and groups disagree, as when they change meanwhile", "try again")
