"""Reads a state over the unix socket, with LXD's own IDs."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from lxauth.lxd.connection.client import Client
from lxauth.lxd.database.rows import access_state, entities
from lxauth.lxd.database.statement import access_fragments, fragments, statement
from lxauth.lxd.database.unknown_codes import with_codes_named
from lxauth.lxd.server_info import ServerInfo
from lxauth.state.inventory import EntityIndex
from lxauth.state.needs import EVERYTHING, Needs
from lxauth.state.server import Caller
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, CARRIERS, GRANTABLE, POOLED, TYPES, with_ancestors
from lxauth.text.shapes import WRONG_SHAPE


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
        if carriers := needs.used_by - state.uses_read - {"project"}:
            from lxauth.lxd.database.used_by import Links

            links = Links(rows, state, self._server_info.daemon_volumes)
            uses = {ref: users for type in carriers for ref, users in links.uses(type).items()}
            state = replace(state, uses={**state.uses, **uses}, uses_read=state.uses_read | carriers)
        return state


def _kinds(needs: Needs) -> set[str]:
    """The entity types and the other kinds of row that these needs take."""
    kinds = {*needs.types, *needs.used_by, *(type for carrier in needs.used_by for type in CARRIERS[carrier])}
    if needs.hints.read_ahead:
        kinds |= GRANTABLE - ALWAYS_READ
    if carriers := needs.used_by - {"project"}:
        from lxauth.lxd.database.used_by import USED_BY_RULES

        kinds |= {kind for carrier in carriers for kind in USED_BY_RULES[carrier].rows}
    kinds |= with_ancestors(frozenset(kinds & TYPES.keys()))
    if kinds & POOLED:
        kinds |= {"storage_pool", "cluster_member"}
    if needs.public_images or kinds & {"image", "image_alias"}:
        kinds |= {"image", "image_alias"}
    return kinds
