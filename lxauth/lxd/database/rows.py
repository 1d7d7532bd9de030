"""Joins the database's rows into entities, identities and groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lxauth.state.entity import Entity, child, on_server, raw_ref
from lxauth.state.inventory import EntityIndex, grouped
from lxauth.state.principals import KINDS, Grant, Group, Identity, IdentityKind, IdpGroup, Power, identity_entity
from lxauth.state.server import Caller, Server, parse_time
from lxauth.state.state import State
from lxauth.state.types import NESTED, POOLED, TYPES, VOLUME_TYPES
from lxauth.text.times import moment_at

Rows = Mapping[str, list[list[Any]]]
_KINDS = {(kind.method, kind.code): kind for kind in KINDS if kind.code}
_METHODS = {1: "tls", 2: "oidc", 3: "bearer"}
_new = tuple.__new__
"""Makes a named tuple in half the time of its own constructor, for the tables with many rows."""
_TYPE_BY_CODE = {row.code: row.name for row in TYPES.values() if row.code is not None}


def by_id(index: EntityIndex) -> dict[int, Entity]:
    return {int(entity.id): entity for entity in index}


def _linked(rows: list[list[Any]], targets: Mapping[int, Entity]) -> dict[int, tuple[str, ...]]:
    links = grouped((owner, targets[target].ref) for owner, target in rows if target in targets)
    return {owner: tuple(refs) for owner, refs in links.items()}


def access_state(rows: Rows, server: Server, caller: Caller) -> State:
    """The state that every question needs, with no entity but projects, identities and groups."""
    projects = {id: on_server("project", id, name) for id, name in rows["projects"]}
    settings: dict[str, dict[str, str]] = {project.name: {} for project in projects.values()}
    for id, key, value in rows["project_settings"]:
        if id in projects and value:
            settings[projects[id].name][key] = value
    for (id,) in rows.get("standby_projects", ()):  # This was a setting at first, and lxauth keeps it as one.
        settings[projects[id].name]["replica.mode"] = "standby"

    grants: dict[int, list[Grant]] = defaultdict(list)
    for group, code, id, entitlement in rows["grants"]:
        ref = f"{_TYPE_BY_CODE[code]}:{id}" if code in _TYPE_BY_CODE else raw_ref(code, id)
        grants[group].append(_new(Grant, (entitlement, ref)))
    group_entities = {id: on_server("group", id, name) for id, name, _ in rows["groups"]}
    groups = [Group(group_entities[id], about, tuple(grants.get(id, ()))) for id, _, about in rows["groups"]]
    mapped = _linked(rows["mappings"], group_entities)
    idp_groups = [
        IdpGroup(on_server("identity_provider_group", id, name), mapped.get(id, ())) for id, name in rows["idp_groups"]
    ]
    state = State.begin(server, caller).with_indexes({"project": EntityIndex(projects.values())})
    state = state.with_principals(list(_identities(rows, group_entities, projects)), groups, idp_groups)
    return replace(state, project_settings=settings)


def _identities(rows: Rows, groups: Mapping[int, Entity], projects: Mapping[int, Entity]) -> Iterator[Identity]:
    joined, allowed = _linked(rows["memberships"], groups), _linked(rows["allowed_projects"], projects)
    for id, method, code, identifier, name, pem, expiry, has_token, recorded, idp_groups, login in rows["identities"]:
        kind = _kind(_METHODS[method], code, bool(has_token))
        if kind.method == "tls" and kind.power is not Power.UNKNOWN and not kind.pending and not pem:
            raise ValueError("certificates are kept somewhere else")
        yield Identity(
            identity_entity(kind, id, identifier, name),
            kind,
            name,
            joined.get(id, ()),
            allowed.get(id, ()),
            pem or "",
            parse_time(expiry) if expiry else None,
            tuple(idp_groups or ()) if recorded else None,
            moment_at(int(login.replace("-", ""), 16) // 1000) if login else None,
            bool(has_token) if kind.method == "bearer" else None,
        )


def _kind(method: str, code: int, has_token: bool) -> IdentityKind:
    """The codes of pending bearers are from a draft, so one that has a token is of some other type."""
    kind = _KINDS.get((method, code))
    if kind is None or (kind.pending and has_token):
        return IdentityKind(code, f"Type {code}", method, Power.UNKNOWN)
    return kind


def entities(type: str, rows: Rows, indexes: Mapping[str, EntityIndex], server: Server) -> list[Entity]:
    """A row whose parent is missing was made after the parents were read, and is left out."""
    table = rows.get(type, [])
    if TYPES[type].parent == "server":
        absent = type in ("cluster_member", "cluster_group") and not server.clustered
        return [] if absent else [on_server(type, id, name) for id, _, name in table]
    parents = by_id(indexes[TYPES[type].parent])
    if type in NESTED:  # A backup's row is named `PARENT/NAME`.
        return [child(parents[of], type, id, name.rpartition("/")[2]) for id, of, name in table if of in parents]
    if type not in POOLED:
        return [
            _new(Entity, (type, f"{type}:{id}", name, (name,), project, project.name, ""))
            for id, of, name, *_ in table
            if (project := parents.get(of))
        ]
    pools = {id: name for id, _, name in rows["storage_pool"]}
    members = {id: name for id, _, name in rows["cluster_member"] if name != "none"}
    found = []
    for id, of, name, pool, member, *volume_type in table:  # A bucket's row has no volume type.
        if (project := parents.get(of)) and pool in pools:
            key = (pools[pool], name) if type == "storage_bucket" else (pools[pool], VOLUME_TYPES[volume_type[0]], name)
            found.append(
                _new(Entity, (type, f"{type}:{id}", name, key, project, project.name, members.get(member, "")))
            )
    return found
