"""Joins the database's rows into entities, identities and groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from operator import itemgetter
from typing import Any, TypeVar

import msgspec

from lxauth.lxd.shapes import DECODE_ERRORS
from lxauth.state.entity import Entity, child, on_server, raw_ref
from lxauth.state.inventory import EntityIndex, grouped
from lxauth.state.principals import KINDS, Grant, Group, Identity, IdentityKind, IdpGroup, RightsSource, identity_entity
from lxauth.state.server import Caller, Server, parse_time
from lxauth.state.state import State
from lxauth.state.types import NESTED, POOLED, TYPES, VOLUME_TYPES
from lxauth.text.times import moment_at

T = TypeVar("T")
Tables = Mapping[str, list[Any]]
"""The rows of each table that was read, by name. `statement.py` declares each row's columns and their types."""
_KIND_BY_METHOD_AND_CODE = {(kind.method, kind.code): kind for kind in KINDS if kind.code}
_METHOD_BY_CODE = {1: "tls", 2: "oidc", 3: "bearer"}
_TYPE_BY_CODE = {row.code: row.name for row in TYPES.values() if row.code is not None}
_VOLUME_TYPE_BY_CODE = dict(enumerate(VOLUME_TYPES))
_ID_PARENT_AND_NAME = itemgetter(0, 1, 2)
_VOLUME_CODE = itemgetter(5)
_new_tuple = tuple.__new__
"""Makes a named tuple in half the time of its own constructor, for the tables with many rows."""


class SchemaNotUnderstood(Exception):
    """The database is not laid out as lxauth expects, so the public API must be read instead."""


def decode_cell(json_text: str, shape: type[T]) -> T:
    """Decode JSON text from the database into a declared shape, or raise `SchemaNotUnderstood`."""
    try:
        return msgspec.json.decode(json_text, type=shape)
    except DECODE_ERRORS as error:
        raise SchemaNotUnderstood from error


def entities_by_id(index: EntityIndex) -> dict[int, Entity]:
    """Return the entities of an index by their IDs in the database."""
    return {int(entity.id): entity for entity in index}


def profile_links(tables: Tables) -> Iterator[tuple[int, int, int]]:
    """Yield each use of a profile: the instance's ID, the profile's place in the order, and the profile's ID."""
    for packed_columns in tables["instance_profiles"]:
        instance_ids, places, profile_ids = (decode_cell(f"[{column or ''}]", list[int]) for column in packed_columns)
        yield from zip(instance_ids, places, profile_ids, strict=True)


def access_state(tables: Tables, server: Server, caller: Caller) -> State:
    """Build the state that every question needs: projects and their settings, identities, groups and grants."""
    projects = {id: on_server("project", id, name) for id, name in tables["projects"]}
    group_entities = {id: on_server("group", id, name) for id, name, _ in tables["groups"]}
    grants = _grants_by_group(tables)
    groups = [
        Group(group_entities[id], description, tuple(grants.get(id, ()))) for id, _, description in tables["groups"]
    ]
    mapped_groups = _refs_by_owner(tables["mappings"], group_entities)
    idp_groups = [
        IdpGroup(on_server("identity_provider_group", id, name), mapped_groups.get(id, ()))
        for id, name in tables["idp_groups"]
    ]
    identities = list(_identities(tables, group_entities, projects))
    state = State.begin(server, caller).with_indexes({"project": EntityIndex(projects.values())})
    state = state.with_principals(identities, groups, idp_groups)
    return replace(state, project_settings=_project_settings(tables, projects))


def _project_settings(tables: Tables, projects: Mapping[int, Entity]) -> dict[str, dict[str, str]]:
    """Return the settings of each project that are not empty, by the project's name."""
    settings: dict[str, dict[str, str]] = {project.name: {} for project in projects.values()}
    for id, key, value in tables["project_settings"]:
        if id in projects and value:
            settings[projects[id].name][key] = value
    for (id,) in tables.get("standby_projects", ()):  # This was a setting at first, and lxauth keeps it as one.
        if id not in projects:  # Both lists come from one table, in one transaction.
            raise SchemaNotUnderstood
        settings[projects[id].name]["replica.mode"] = "standby"
    return settings


def _grants_by_group(tables: Tables) -> dict[int, list[Grant]]:
    """Return each group's grants, by the group's ID. A grant on a type with an unknown code gets a raw ref."""
    grants: dict[int, list[Grant]] = defaultdict(list)
    for group_id, code, entity_id, entitlement in tables["grants"]:
        ref = f"{_TYPE_BY_CODE[code]}:{entity_id}" if code in _TYPE_BY_CODE else raw_ref(code, entity_id)
        grants[group_id].append(_new_tuple(Grant, (entitlement, ref)))
    return grants


def _refs_by_owner(links: Iterable[tuple[int, int]], targets: Mapping[int, Entity]) -> dict[int, tuple[str, ...]]:
    """Group (owner ID, target ID) rows into the refs of each owner's targets. A row with no such target is left out."""
    refs = grouped((owner, targets[target].ref) for owner, target in links if target in targets)
    return {owner: tuple(owners_refs) for owner, owners_refs in refs.items()}


def _identities(tables: Tables, groups: Mapping[int, Entity], projects: Mapping[int, Entity]) -> Iterator[Identity]:
    """Yield each identity and trust-store certificate, with its groups and its projects."""
    groups_of = _refs_by_owner(tables["memberships"], groups)
    projects_of = _refs_by_owner(tables["allowed_projects"], projects)
    for row in tables["identities"]:
        id, method_code, type_code, identifier, name, pem, expiry, has_token, has_idp_groups, idp_groups, session = row
        kind = _identity_kind(method_code, type_code, bool(has_token))
        if kind.method == "tls" and kind.power is not RightsSource.UNKNOWN and not kind.pending and not pem:
            raise SchemaNotUnderstood  # This LXD keeps its certificates somewhere else.
        yield Identity(
            identity_entity(kind, id, identifier, name),
            kind,
            name,
            groups_of.get(id, ()),
            projects_of.get(id, ()),
            pem or "",
            _token_expiry(expiry) if expiry else None,
            tuple(idp_groups or ()) if has_idp_groups else None,
            _login_time(session) if session else None,
            bool(has_token) if kind.method == "bearer" else None,
        )


@cache
def _identity_kind(method_code: int, type_code: int, has_token: bool) -> IdentityKind:
    """Return the kind of identity that the database's codes stand for, or a kind of unknown power.

    The codes of pending bearers are from a draft, so an identity with such a code and a token is of some other type.
    """
    if method_code not in _METHOD_BY_CODE:
        raise SchemaNotUnderstood
    method = _METHOD_BY_CODE[method_code]
    kind = _KIND_BY_METHOD_AND_CODE.get((method, type_code))
    if kind is None or (kind.pending and has_token):
        return IdentityKind(type_code, f"Type {type_code}", method, RightsSource.UNKNOWN)
    return kind


def _token_expiry(text: str) -> datetime | None:
    """Parse the expiry of a bearer's token. Return None if it is unset."""
    try:
        return parse_time(text)
    except msgspec.ValidationError as error:
        raise SchemaNotUnderstood from error


def _login_time(uuid_start: str) -> datetime:
    """Return when an OIDC session began, from the start of its UUID: milliseconds since 1970, in hexadecimal."""
    try:
        return moment_at(int(uuid_start.replace("-", ""), 16) // 1000)
    except ValueError as error:
        raise SchemaNotUnderstood from error


def index_of_type(type: str, tables: Tables, indexes: Mapping[str, EntityIndex], server: Server) -> EntityIndex:
    """Return the index of a type's entities, which builds them at first use. `indexes` must have the parent type's."""
    if type == "storage_volume" and not _VOLUME_TYPE_BY_CODE.keys() >= set(map(_VOLUME_CODE, tables.get(type, []))):
        raise SchemaNotUnderstood
    return EntityIndex.built_later(partial(_entities_of_type, type, tables, indexes, server))


def _entities_of_type(type: str, tables: Tables, indexes: Mapping[str, EntityIndex], server: Server) -> list[Entity]:
    """Build the entities of a type from its rows.

    A row whose parent is missing was made after the parents were read, and is left out.
    """
    rows = tables.get(type, [])
    parent_type = TYPES[type].parent
    if type in ("cluster_member", "cluster_group") and not server.clustered:
        return []
    if parent_type == "server":
        return [on_server(type, id, name) for id, _, name in rows]
    if type in NESTED:  # A backup's row is named `PARENT/NAME`.
        return [
            child(parent, type, id, name.rpartition("/")[2])
            for id, parent_id, name in rows
            if (parent := indexes[parent_type].by_ref.get(f"{parent_type}:{parent_id}"))
        ]
    parents = entities_by_id(indexes[parent_type])
    if type in POOLED:
        return _volumes_or_buckets(type, tables, parents)
    return [
        _new_tuple(Entity, (type, f"{type}:{id}", name, (name,), project, project.name, ""))
        for id, project_id, name in map(_ID_PARENT_AND_NAME, rows)
        if (project := parents.get(project_id))
    ]


def _volumes_or_buckets(type: str, tables: Tables, projects: Mapping[int, Entity]) -> list[Entity]:
    """Build the volumes or the buckets. A row whose project or pool is missing is left out."""
    pool_names = {id: name for id, _, name in tables["storage_pool"]}
    member_names = {id: name for id, _, name in tables["cluster_member"] if name != "none"}
    entities = []
    key: tuple[str, ...]
    rows = tables.get(type, [])
    if type == "storage_bucket":  # Its row has no volume type.
        rows = [(*row, None) for row in rows]
    for id, project_id, name, pool_id, member_id, volume_code in rows:
        project = projects.get(project_id)
        if project is None or pool_id not in pool_names:
            continue
        if type == "storage_bucket":
            key = (pool_names[pool_id], name)
        else:
            key = (pool_names[pool_id], _VOLUME_TYPE_BY_CODE[volume_code], name)
        location = member_names.get(member_id, "")
        entities.append(_new_tuple(Entity, (type, f"{type}:{id}", name, key, project, project.name, location)))
    return entities
