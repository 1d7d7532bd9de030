"""Reads a state over the unix socket, with LXD's own IDs."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from lxauth.lxd.connection.client import Client
from lxauth.lxd.daemon_volumes import DaemonVolumes
from lxauth.lxd.database.rows import access_state, entities
from lxauth.lxd.database.statement import access_fragments, fragments, statement
from lxauth.lxd.members import Members
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import items, text
from lxauth.state.address import parse_url
from lxauth.state.entity import Entity, is_raw_ref, raw_ref
from lxauth.state.inventory import EntityIndex, grouped
from lxauth.state.needs import EVERYTHING, Needs
from lxauth.state.principals import Grant, Group, Identity, Power, kind_named
from lxauth.state.server import Caller
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, CARRIERS, GRANTABLE, POOLED, TYPES, with_ancestors
from lxauth.text.shapes import WRONG_SHAPE

# MERGED (unknown_codes): Asks the public API for the names of the type codes that lxauth does not know.


def with_codes_named(client: Client, state: State) -> State:
    """It takes one request if an identity has such a code, and one if a grant has."""
    if any(one.kind.power is Power.UNKNOWN for one in state.identities.values()):
        rows = client.get_list("/1.0/auth/identities?recursion=1")
        types = {(text(row, "authentication_method"), text(row, "id")): text(row, "type") for row in rows}
        state = replace(state, identities={ref: _typed(one, types) for ref, one in state.identities.items()})
    if state.has_raw_grants:
        rows = client.get_list("/1.0/auth/groups?recursion=1")
        listed = {text(row, "name"): items(row["permissions"]) for row in rows}
        groups = {ref: _with_urls(one, listed.get(one.name, [])) for ref, one in state.groups.items()}
        state = replace(state, groups=groups)
    return state


def _typed(identity: Identity, types: dict[tuple[str, str], str]) -> Identity:
    name = types.get((identity.kind.method, identity.identifier))
    if identity.kind.power is not Power.UNKNOWN or name is None:
        return identity
    kind = kind_named(name, identity.kind.method)
    if kind.legacy:
        raise ValueError("the trust store's codes are not the known ones")
    return identity._replace(kind=kind)


def _with_urls(group: Group, permissions: list[dict[str, str]]) -> Group:
    """The codes stay where the API does not show as many such grants as the database."""
    known = [grant for grant in group.grants if not is_raw_ref(grant.ref)]
    named = [
        Grant(text(one, "entitlement"), raw_ref(text(one, "entity_type"), text(one, "url")))
        for one in permissions
        if parse_url(text(one, "url")) is None
    ]
    return group._replace(grants=(*known, *named)) if len(known) + len(named) == len(group.grants) else group


class SchemaNotUnderstood(Exception):
    """The database is not laid out as lxauth expects, so the public API must be read instead."""


class DatabaseReader:
    """The first statement reads what is asked for. A second reads all the rest, so there is never a third."""

    def __init__(self, client: Client, server_info: ServerInfo) -> None:
        self._client = client
        self._server_info = server_info
        self._server = replace(server_info.server, ids="database")
        self._rows: dict[str, list[list[Any]]] = {}
        self._state: State | None = None
        self._uses: dict[str, dict[str, tuple[Entity, ...]]] = {}
        self._daemon_volumes = DaemonVolumes(client, server_info, Members(self._server, client.get_list))

    def read(self, needs: Needs) -> State:
        if self._missing(needs):
            self._fetch(self._missing(needs if self._state is None else EVERYTHING))
        try:
            self._state = self._joined(needs)
        except WRONG_SHAPE as error:
            raise SchemaNotUnderstood from error
        return self._state

    def _missing(self, needs: Needs) -> list[str]:
        names = {*access_fragments(self._server), *_kinds(needs)}
        return [name for name in fragments(self._server) if name in names and name not in self._rows]

    def _fetch(self, names: list[str]) -> None:
        body = {"database": "global", "query": statement(self._server, names)}
        reply = self._client.request("POST", "/internal/sql", body).metadata
        try:
            (result,) = reply["Results"]
            tables = {name: json.loads(cell) for name, cell in result["rows"]}
            if result["type"] != "select" or tables.keys() != set(names):
                raise ValueError("not the rows that were asked for")
        except WRONG_SHAPE as error:
            raise SchemaNotUnderstood from error
        self._rows |= tables

    def _joined(self, needs: Needs) -> State:
        rows, kinds = self._rows, _kinds(needs)
        caller = Caller(label=f"unix/{self._server_info.user or 'root'}")
        state = self._state or with_codes_named(self._client, access_state(rows, self._server, caller))
        indexes = dict(state.inventory.indexes)
        for type in TYPES:
            if type in kinds and type not in indexes:
                indexes[type] = EntityIndex(entities(type, rows, indexes, self._server))
        if indexes.keys() != state.inventory.indexes.keys():
            state = state.with_indexes(indexes)
        if "image" in indexes and state.public_images is None:
            aliases = {f"image_alias:{id}": f"image:{image}" for id, _, _, image in rows["image_alias"]}
            public = {f"image:{id}" for id, _, _, is_public in rows["image"] if is_public}
            public |= {alias for alias, image in aliases.items() if image in public}
            state = replace(state, public_images=frozenset(public), aliases=aliases)
        if indexes.get("cluster_group") and state.cluster_groups is None:
            state = replace(state, cluster_groups=_cluster_groups(rows))
        for type in sorted(needs.used_by - state.uses_read - {"project"}):
            is_one = type == "storage_volume" and state.server.clustered
            if not (is_one and needs.hints.await_carrier):
                state = self._with_uses(state, type, needs.hints.only_carrier if is_one else None)
        return state

    def _with_uses(self, state: State, type: str, carrier: Entity | None) -> State:
        """With a carrier, only its own list is added, since each volume's may take a request to its member."""
        from lxauth.lxd.database.used_by import Links

        if type not in self._uses:
            self._uses[type] = Links(self._rows, state).uses(type)
        uses = {carrier.ref: self._uses[type].get(carrier.ref, ())} if carrier else self._uses[type]
        read = state.uses_read if carrier else state.uses_read | {type}
        state = replace(state, uses={**state.uses, **uses}, uses_read=read)
        if type != "storage_volume":
            return state
        return self._daemon_volumes.marked(state, [carrier] if carrier else state.inventory[type].entities)


def _cluster_groups(rows: dict[str, list[list[Any]]]) -> dict[str, tuple[str, ...]]:
    names = {id: name for id, _, name in rows["cluster_member"]}
    members = grouped((group, names[member]) for group, member in rows["cluster_memberships"] if member in names)
    return {name: tuple(sorted(members.get(id, ()))) for id, _, name in rows["cluster_group"]}


def _kinds(needs: Needs) -> set[str]:
    """The entity types and the other kinds of row that these needs take."""
    kinds = {*needs.types, *needs.used_by, *(type for carrier in needs.used_by for type in CARRIERS[carrier])}
    if needs.hints.read_ahead:
        kinds |= GRANTABLE - ALWAYS_READ
    if carriers := needs.used_by - {"project"}:
        from lxauth.lxd.database.used_by import USED_BY_RULES

        kinds |= {kind for carrier in carriers for kind in USED_BY_RULES[carrier].rows}
    kinds |= with_ancestors(frozenset(kinds & TYPES.keys()))
    if "cluster_group" in kinds:
        kinds |= {"cluster_member", "cluster_memberships"}
    if kinds & POOLED:
        kinds |= {"storage_pool", "cluster_member"}
    if needs.public_images or kinds & {"image", "image_alias"}:
        kinds |= {"image", "image_alias"}
    return kinds
