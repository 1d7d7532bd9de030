"""The lists of identities, groups, IdP groups and certificates, each held against what names its rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache, cached_property

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.public.cuts import SLOW, capped, fetched, short
from lxauth.lxd.public.permissions import Permissions, wants_all_permissions
from lxauth.lxd.public.visibility import Visibility, kind_of, visibility_of
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import Json, text, texts
from lxauth.state.address import Address, parse_url
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.text.notes import NO_NOTE, Note

IDENTITY, GROUP, IDP_GROUP = "identity", "group", "identity_provider_group"
SEEN_WITH = {IDENTITY: "can_view_identities", GROUP: "can_view_groups", IDP_GROUP: "can_view_identity_provider_groups"}
_PATHS = {IDENTITY: "/1.0/auth/identities", GROUP: "/1.0/auth/groups", IDP_GROUP: "/1.0/auth/identity-provider-groups"}
Key = tuple[str, ...]
"""A name, or an identity's method and identifier."""
Link = tuple[Key, str]
"""An identity or IdP group, and a group that it is in or maps to."""
Row = tuple[str, Key]
"""A type and a key."""


class AccessLists:
    """One reading of them all."""

    def __init__(self, client: Client, server_info: ServerInfo) -> None:
        self._server = server = server_info.server
        has_entry = server_info.method not in ("unix", "pki", "cluster")
        self.current: Json | None = dict(client.get("/1.0/auth/identities/current") or {}) if has_entry else None
        self.visibility = Visibility() if self.current is None else visibility_of(self.current)
        self.rows: dict[str, dict[Key, Json]] = {}
        self.slow: set[str] = set()
        for type, path in _PATHS.items():
            recursion = 2 if type == IDENTITY and server.has(Feature.EFFECTIVE_GROUPS) else 1
            rows, is_slow = fetched(client, f"{path}?recursion={recursion}")
            self.rows[type] = {key_of(type, row): row for row in rows}
            self.slow |= {type} if is_slow and self.visibility.fine_grained else set()
        if self.current:
            self.rows[IDENTITY][key_of(IDENTITY, self.current)] = self.current
        self._legacy = {id for (_, id), row in self.rows[IDENTITY].items() if kind_of(row).legacy}
        self.certificates = read_certificates(client) if self._legacy else {}
        self.cuts: dict[str, Note] = {}
        """Why the list of a type, or its links to groups, may be cut."""

    @property
    def own_groups(self) -> tuple[str, ...]:
        return (*texts(self.current, "groups"), *texts(self.current, "effective_groups")) if self.current else ()

    @cached_property
    def own_links(self) -> dict[str, list[Link]]:
        """As the identities and the IdP groups give them."""
        return {
            type: [(key, name) for key, row in self.rows[type].items() for name in texts(row, "groups")]
            for type in (IDENTITY, IDP_GROUP)
        }

    @cached_property
    def groups_links(self) -> dict[str, list[Link]]:
        """The same as the groups give them."""
        links: dict[str, list[Link]] = {IDENTITY: [], IDP_GROUP: []}
        for (name,), row in self.rows[GROUP].items():
            members = row.get("identities") or {}
            links[IDENTITY] += [((method, id), name) for method in members for id in texts(members, method)]
            links[IDP_GROUP] += [((mapped,), name) for mapped in texts(row, "identity_provider_groups")]
        return links

    @cached_property
    def dangling(self) -> set[Row]:
        """What one list names, and its own list lacks although the caller can view it."""
        groups = {name for links in self.own_links.values() for _, name in links}
        for row in self.rows[IDENTITY].values():
            groups.update(texts(row, "effective_groups") if "effective_groups" in row else ())
        named: set[Row] = {(GROUP, (name,)) for name in groups}
        named |= {(type, key) for type, links in self.groups_links.items() for key, _ in links}
        named = {(type, key) for type, key in named if not self.visibility.lacks(SEEN_WITH[type])}
        named |= {(GROUP, (name,)) for name in self.own_groups}
        lost = {(type, key) for type, key in named if key not in self.rows[type]}
        return lost | {(IDENTITY, ("tls", id)) for id in self._legacy - self.certificates.keys()}

    def lacking(self, witnesses: dict[str, set[Key]]) -> set[Row]:
        """What exists by another account, or did a moment ago."""
        lost = {(type, key) for type, keys in witnesses.items() for key in keys - self.rows[type].keys()}
        lost |= {(IDENTITY, ("tls", id)) for id in self.certificates.keys() - self._legacy}
        for type, links in self.own_links.items():
            ours, theirs = set(links), set(self.groups_links[type])
            if ours - theirs and theirs - ours:  # Each side lacks links, so both may lack the same one.
                lost |= {(_linked_type(type), (*key, name)) for key, name in ours ^ theirs}
        return lost

    def at_cap(self, type: str) -> Note:
        count = len(self.rows[type])
        if type == IDENTITY:  # Certificates have a look-up of their own.
            count = max(count - len(self._legacy), len(self._legacy))
        return capped(self._server, count) if self.visibility.fine_grained else NO_NOTE

    def doubt(self, type: str) -> Note:
        return self.at_cap(type) or (SLOW if type in self.slow else NO_NOTE)

    def link_doubt(self, type: str) -> Note:
        """A link is lost only if one look-up missed its group, and the other its identity or IdP group."""
        if type not in self.slow or not (GROUP in self.slow or self.at_cap(type)):
            return NO_NOTE
        unnamed_groups = self.rows[GROUP].keys() - {(name,) for _, name in self.own_links[type]}
        joiners = {key for key in self.rows[type] if type != IDENTITY or key[1] not in self._legacy}
        return SLOW if unnamed_groups and joiners - {key for key, _ in self.groups_links[type]} else NO_NOTE


def read_lists(client: Client, server_info: ServerInfo, permissions: Permissions, first: Needs) -> AccessLists:
    """`first` is what will be read next. Lists that disagree are read once more."""
    lists = AccessLists(client, server_info)
    if not lists.visibility.fine_grained:
        lists = AccessLists(client, server_info) if lists.dangling else lists
        if lists.dangling:
            raise _disagreement()
        return lists
    if wants_all_permissions(first) and not lists.visibility.lacks("can_view_permissions"):
        permissions.whole()
    # Each takes a request, and a question that has not said what it needs may have only one to spare.
    witness = _Witness(client, server_info, permissions, (GROUP, IDENTITY) if first.types else (GROUP,))
    lost = lasting = lists.dangling | lists.lacking(witness.keys(lists))
    if any(not lists.at_cap(type) for type, _ in lost):
        lists = AccessLists(client, server_info)
        lost = lists.dangling | lists.lacking(witness.keys(lists))
        lasting &= lost
    # What shows in one quick reading alone is a change meanwhile.
    cut = {type for type, key in lost if (type, key) in lasting or lists.doubt(type)}
    if any(type not in cut for type, _ in lists.dangling):
        raise _disagreement()
    for type in _PATHS:
        if type in cut:
            lists.cuts[type] = lists.at_cap(type) or short(type)
        elif lists.doubt(type) and type not in witness.confirmed:
            lists.cuts[type] = lists.doubt(type)
    for type in (IDENTITY, IDP_GROUP):
        if doubt := lists.link_doubt(type):
            lists.cuts.setdefault(_linked_type(type), doubt)
    for name in dict.fromkeys(lists.own_groups):  # The caller's own verdicts are always given, so they need these.
        if (name,) not in lists.rows[GROUP]:
            lists.rows[GROUP][name,] = client.get(Address(GROUP, (name,)).path)
    return lists


class _Witness:
    """Another account of which rows there are: the list of permissions, or else a quick list of names alone."""

    def __init__(
        self, client: Client, server_info: ServerInfo, permissions: Permissions, always: Collection[str]
    ) -> None:
        """Types beyond `always` are confirmed when they are in doubt, or when that takes no request."""
        self._always = always
        self._client = client
        self._server = server_info.server
        self._permissions = permissions
        self._permitted = cache(self._read_permitted)
        self.confirmed: set[str] = set()
        """The types of which it has a whole account."""

    def keys(self, lists: AccessLists) -> dict[str, set[Key]]:
        self.confirmed = set()
        return dict(self._accounts(lists))

    def _accounts(self, lists: AccessLists) -> Iterator[tuple[str, set[Key]]]:
        for type in (type for type in _PATHS if not lists.visibility.lacks(SEEN_WITH[type])):
            is_wanted = bool(lists.doubt(type)) or self._permissions.is_read_whole
            if lists.visibility.lacks("can_view_permissions"):
                keys = self._named(type) if type in lists.slow else None
            else:
                keys = self._permitted(type) if is_wanted or type in self._always else None
                if keys is not None and type == IDENTITY and is_wanted:
                    certificates = self._permitted("certificate")
                    keys = None if certificates is None else keys | {("tls", *key) for key in certificates}
            if keys is not None:
                self.confirmed.add(type)
                yield type, keys

    def _read_permitted(self, type: str) -> set[Key] | None:
        with tolerating(403):  # The right may have gone since.
            return {entity.key for entity in self._permissions.of_type(type)}
        return None

    def _named(self, type: str) -> set[Key] | None:
        urls, is_slow = fetched(self._client, _PATHS[type])
        if is_slow or capped(self._server, len(urls)):
            return None
        return {address.key for address in map(parse_url, urls) if address}


def key_of(type: str, row: Json) -> Key:
    return (text(row, "authentication_method"), text(row, "id")) if type == IDENTITY else (text(row, "name"),)


def read_certificates(client: Client) -> dict[str, Json]:
    return {text(row, "fingerprint"): row for row in client.get_list("/1.0/certificates?recursion=1")}


def _linked_type(type: str) -> str:
    """The type whose gap makes verdicts unknown where links of this type may be lost."""
    return GROUP if type == IDENTITY else type


def _disagreement() -> ServerError:
    return ServerError("LXD's lists of identities and groups disagree, as when they change meanwhile", "try again")
