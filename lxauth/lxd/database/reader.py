"""Reads a state over the unix socket, with LXD's own IDs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from lxauth.lxd.connection.client import Client
from lxauth.lxd.daemon_volumes import DaemonVolumes
from lxauth.lxd.database.rows import SchemaNotUnderstood, Tables, access_state, decode_cell, index_of_type
from lxauth.lxd.database.statement import access_fragments, fragments, statement
from lxauth.lxd.members import Members
from lxauth.lxd.server_info import ServerInfo
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.needs import EVERYTHING, Needs
from lxauth.state.principals import RightsSource
from lxauth.state.server import Caller
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, POOLED, TYPES, USED_BY_TYPES, with_ancestors

__all__ = ["DatabaseReader", "SchemaNotUnderstood"]
_CONFIG_TABLES = frozenset(
    {
        "instance_config",
        "instance_devices",
        "instance_profiles",
        "pool_sources",
        "profile_config",
        "profile_devices",
        "running_privileged",
        "virtual_machines",
    }
)


class _SqlResult(msgspec.Struct):
    """The result of lxauth's statement."""

    type: str
    rows: list[tuple[str, str]]
    """Each is a table's name, and that table's rows as JSON."""


class _SqlReply(msgspec.Struct, rename="pascal"):
    """The reply to `POST /internal/sql` with one statement."""

    results: tuple[_SqlResult]


class DatabaseReader:
    """Reads states from LXD's database, and keeps what it has read.

    The first statement reads what is asked for. A second reads all the rest, so there is never a third.
    """

    def __init__(self, client: Client, server_info: ServerInfo) -> None:
        self._client = client
        self._server_info = server_info
        self._server = replace(server_info.server, ids="database")
        self._fragments = fragments(self._server)
        self._tables: dict[str, list[Any]] = {}
        self._state: State | None = None
        self._uses_by_type: dict[str, dict[str, tuple[Entity, ...]]] = {}
        self._daemon_volumes = DaemonVolumes(client, server_info, Members(self._server, client.get_list))

    def read(self, needs: Needs, meanwhile: Callable[[], None] | None = None) -> State:
        """Return a state with at least these facts, fetching any missing tables. May raise `SchemaNotUnderstood`.

        `meanwhile` is called while LXD runs the statement, if there is one.
        """
        if self._unread_tables(needs):
            names = self._unread_tables(needs if self._state is None else EVERYTHING)
            self._fetch_tables(names, meanwhile)
        state = self._with_entities(self._state or self._access_state(), needs)
        state = self._with_needed_uses(state, needs)
        self._state = self._with_other_facts(state, needs)
        return self._state

    def _unread_tables(self, needs: Needs) -> list[str]:
        """Return the names of the tables that these needs take, that the server has, and that are not yet fetched."""
        needed = {*access_fragments(self._server), *_tables_for(needs)}
        return [name for name in self._fragments if name in needed and name not in self._tables]

    def _fetch_tables(self, names: list[str], meanwhile: Callable[[], None] | None) -> None:
        """Fetch the named tables with one statement, and keep their rows."""
        body = {"database": "global", "query": statement(self._server, names)}
        metadata = self._client.request("POST", "/internal/sql", body, meanwhile=meanwhile).metadata
        try:
            (result,) = msgspec.convert(metadata, _SqlReply).results
        except msgspec.ValidationError as error:
            raise SchemaNotUnderstood from error
        cells = dict(result.rows)
        if result.type != "select" or cells.keys() != set(names):
            raise SchemaNotUnderstood
        for name, cell in cells.items():
            row_shape = self._fragments[name].row_shape
            self._tables[name] = decode_cell(cell, list[row_shape])  # type: ignore[valid-type]

    def _access_state(self) -> State:
        """Build the first state, of projects, identities and groups.

        If an identity has a type code that lxauth does not know, a request finds its name. So it does for a grant.
        """
        caller = Caller(label=f"unix/{self._server_info.user or 'root'}")
        state = access_state(self._tables, self._server, caller)
        if any(identity.kind.power is RightsSource.UNKNOWN for identity in state.identities.values()):
            from lxauth.lxd.database.unknown_codes import with_identity_types_named

            state = with_identity_types_named(self._client, state)
        if state.has_raw_grants:
            from lxauth.lxd.database.unknown_codes import with_grant_types_named

            state = with_grant_types_named(self._client, state)
        return state

    def _with_entities(self, state: State, needs: Needs) -> State:
        """Return the state with the needed entities, and with the facts about any images and cluster groups in it."""
        needed = _tables_for(needs)
        indexes = dict(state.inventory.indexes)
        for type in TYPES:  # Parents come before their children.
            if type in needed and type not in indexes:
                indexes[type] = index_of_type(type, self._tables, indexes, self._server)
        if indexes.keys() != state.inventory.indexes.keys():
            state = state.with_indexes(indexes)
        if "image" in indexes and state.public_images is None:
            state = _with_image_facts(state, self._tables)
        if indexes.get("cluster_group") and state.cluster_groups is None:
            state = replace(state, cluster_groups=_members_by_cluster_group(self._tables))
        return state

    def _with_other_facts(self, state: State, needs: Needs) -> State:
        """Return the state with the data folders, configs, sizes of volumes and trust tokens, if they are needed."""
        if (needs.configs or needs.data_folders) and state.known_data_folders is None:
            from lxauth.state.host_folders import data_folders_of

            pool_sources = (source for (source,) in self._tables["pool_sources"])
            state = replace(state, known_data_folders=data_folders_of(pool_sources, self._server_info.folder))
        if needs.configs and state.known_configs is None:
            from lxauth.lxd.database.configs import build_configs

            state = replace(state, known_configs=build_configs(self._tables, state))
        if needs.disk_sizes and state.known_disk_sizes is None:
            from lxauth.lxd.database.configs import build_disk_sizes

            state = replace(state, known_disk_sizes=build_disk_sizes(self._tables, state))
        if needs.trust_tokens and state.known_trust_tokens is None:
            from lxauth.lxd.trust_tokens import fetch_operations, with_trust_tokens

            state = with_trust_tokens(state, fetch_operations(self._client))
        return state

    def _with_needed_uses(self, state: State, needs: Needs) -> State:
        """Return the state with the needed `used_by` lists.

        In a cluster, each volume's list may take a request to its member. So where the question is about one volume,
        only that list is added, and none until the question has said which.
        """
        for type in sorted(needs.used_by - state.uses_read - {"project"}):
            if type != "storage_volume" or not state.server.clustered:
                state = self._with_uses(state, type, None)
            elif not needs.hints.await_used_by_entity:
                state = self._with_uses(state, type, needs.hints.only_used_by_of)
        return state

    def _with_uses(self, state: State, type: str, used_entity: Entity | None) -> State:
        """Return the state with the `used_by` list of every entity of the type, or only of `used_entity`."""
        from lxauth.lxd.database.used_by import UseFinder

        if type not in self._uses_by_type:
            self._uses_by_type[type] = UseFinder(self._tables, state).used_by_lists(type)
        uses = self._uses_by_type[type]
        if used_entity:
            state = replace(state, uses={**state.uses, used_entity.ref: uses.get(used_entity.ref, ())})
        else:
            state = replace(state, uses={**state.uses, **uses}, uses_read=state.uses_read | {type})
        if type != "storage_volume":
            return state
        volumes = [used_entity] if used_entity else state.inventory[type].entities
        return self._daemon_volumes.with_server_as_user(state, volumes)


def _with_image_facts(state: State, tables: Tables) -> State:
    """Return the state with the image that each alias names, and with which images and aliases are public."""
    aliases = {f"image_alias:{id}": f"image:{image_id}" for id, _, _, image_id in tables["image_alias"]}
    public = {f"image:{id}" for id, _, _, is_public in tables["image"] if is_public}
    public |= {alias for alias, image in aliases.items() if image in public}
    return replace(state, public_images=frozenset(public), aliases=aliases)


def _members_by_cluster_group(tables: Tables) -> dict[str, tuple[str, ...]]:
    """Return the sorted names of each cluster group's members, by the group's name."""
    names = {id: name for id, _, name in tables["cluster_member"]}
    members = grouped(
        (group_id, names[member_id]) for group_id, member_id in tables["cluster_memberships"] if member_id in names
    )
    return {name: tuple(sorted(members.get(id, ()))) for id, _, name in tables["cluster_group"]}


def _tables_for(needs: Needs) -> set[str]:
    """Return the names of the tables that these needs take, beyond those that every question does."""
    names = {*needs.types, *needs.used_by}
    for used_type in needs.used_by:
        names.update(USED_BY_TYPES[used_type])
    if needs.hints.read_ahead:
        names |= (GRANTABLE - ALWAYS_READ) | _CONFIG_TABLES | {"instance_backup", "storage_volume_backup"}
    if needs.configs:
        names |= {"instance", "profile", *_CONFIG_TABLES}
    if needs.data_folders:
        names |= {"pool_sources"}
    if needs.disk_sizes:
        names |= {"storage_volume", "volume_sizes", "pool_drivers"}
    if used_types := needs.used_by - {"project"}:
        from lxauth.lxd.database.used_by import USED_BY_RULES

        for used_type in used_types:
            names.update(USED_BY_RULES[used_type].tables)
    names |= with_ancestors(frozenset(names & TYPES.keys()))
    if "cluster_group" in names:
        names |= {"cluster_member", "cluster_memberships"}
    if names & POOLED:
        names |= {"storage_pool", "cluster_member"}
    if needs.public_images or names & {"image", "image_alias"}:
        names |= {"image", "image_alias"}
    return names
