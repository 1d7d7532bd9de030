"""The snapshot file: a whole state as versioned JSON. `docs/formats.md` describes it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from lxauth.errors import FileError
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER, Entity, entity_at, name_in, on_server, type_of
from lxauth.state.inventory import EntityIndex
from lxauth.state.principals import Grant, Group, Identity, IdpGroup, identity_entity, kind_named
from lxauth.state.server import Authority, Caller, Server, parse_time
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, CARRIERS, TYPES
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.notes import Note, NoteKind
from lxauth.text.shapes import WRONG_SHAPE, checked, checked_texts

FORMAT, VERSION = "lxauth-snapshot", 1
MAX_BYTES = 512 * MIB
DEMO = Path(__file__).with_name("demo.json")
_LISTED_TYPES = [type for type in TYPES if type == "project" or type not in ALWAYS_READ]
_LATER_TYPES = {"image_registry"}
"""The types that the first snapshots lack."""
_AGAIN = "take it again with `lxauth snapshot`"


def load(path: str | Path) -> State:
    return loads(read_text(path, "the snapshot", MAX_BYTES), file_label(path))


def dumps(state: State) -> str:
    """The state must have been read whole."""
    server, caller, inventory = state.server, state.caller, state.inventory
    mentioned = [*inventory.known_by_url.values(), *(user for users in state.uses.values() for user in users)]
    mentioned += {entity.parent for type in _LISTED_TYPES for entity in inventory[type] if entity.parent}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "read_at": state.read_at,
        "server": {
            "version": server.version,
            "extensions": sorted(server.extensions),
            "name": server.name,
            "fingerprint": server.fingerprint,
            "clustered": server.clustered,
            "settings": server.settings,
            "ids": server.ids,
            "offered": server.offered,
            **({"authority": _authority_record(server.authority)} if server.authority else {}),
            **({} if server.has_ca_file is None else {"has_ca_file": server.has_ca_file}),
        },
        "caller": {"ref": caller.ref, "label": caller.label, "mapped_groups": caller.mapped_groups},
        "gaps": state.gaps,
        **({"gap_kinds": {key: gap.kind for key, gap in state.gaps.items()}} if state.gaps else {}),
        "unlisted": sorted(state.unlisted),
        "identities": [_identity_record(identity) for identity in state.identities.values()],
        "groups": [_group_record(group) for group in state.groups.values()],
        "idp_groups": [{"id": g.entity.id, "name": g.name, "groups": g.groups} for g in state.idp_groups.values()],
        "project_settings": state.project_settings,
        "has_limits": state.has_limits,
        "entities": {
            type: [[e.id, e.parent and e.parent.id, e.location, *e.key] for e in inventory[type]]
            for type in _LISTED_TYPES
        },
        "glimpsed": sorted({e.address.request_url for e in mentioned if e.ref not in inventory[e.type].by_ref}),
        "public_images": sorted(state.public_images or ()),
        "aliases": state.aliases,
        **({"cluster_groups": state.cluster_groups} if state.cluster_groups else {}),
        "used_by": {ref: [user.ref for user in users] for ref, users in state.uses.items() if users},
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value, default=_time_text)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _time_text(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")


def _authority_record(authority: Authority) -> dict[str, object]:
    return {
        "certificate": authority.certificate,
        "revoked": None if authority.revoked is None else [f"{serial:x}" for serial in sorted(authority.revoked)],
        "has_foreign_list": authority.has_foreign_list,
        "is_newer_than_daemon": authority.is_newer_than_daemon,
    }


def _group_record(group: Group) -> dict[str, object]:
    return {"id": group.entity.id, "name": group.name, "description": group.description, "grants": group.grants}


def _identity_record(identity: Identity) -> dict[str, object]:
    return {
        "id": identity.entity.id,
        "method": identity.kind.method,
        "type": identity.kind.text,
        "identifier": identity.identifier,
        "name": identity.name,
        "groups": identity.groups,
        "projects": identity.projects,
        "certificate": identity.certificate,
        "token_expiry": identity.token_expiry,
        "idp_groups": identity.idp_groups,
        "last_login": identity.last_login,
        **({} if identity.has_token is None else {"has_token": identity.has_token}),
        **({} if identity.mapped_groups is None else {"mapped_groups": identity.mapped_groups}),
    }


def loads(text: str, label: str) -> State:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.lower().removesuffix(' at')} at line {error.lineno}" if text.strip() else "it is empty"
        raise FileError(f"snapshot `{label}` is damaged or is not JSON: {cause}", _AGAIN) from error
    except (RecursionError, ValueError) as error:
        raise FileError(f"snapshot `{label}` is damaged: it has a value beyond any limit", _AGAIN) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(f"`{label}` is not an lxauth snapshot", "`lxauth snapshot FILE` writes one")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FileError(f"snapshot `{label}` has format version {version}, from a newer lxauth", "upgrade lxauth")
    try:
        if version != VERSION:
            raise KeyError("version")
        return _state(document)
    except KeyError as error:
        raise FileError(f"snapshot `{label}` is damaged: `{str(error.args[0])[:80]}` is missing", _AGAIN) from error
    except WRONG_SHAPE as error:
        raise FileError(f"snapshot `{label}` is damaged: a value has the wrong form", _AGAIN) from error


def _text_map(values: object) -> dict[str, str]:
    checked_texts(list(checked(dict, values).values()))
    return checked(dict, values)


def _refs(values: object, known: Mapping[str, object]) -> tuple[str, ...]:
    refs = checked_texts(values)
    if missing := [ref for ref in refs if ref not in known]:
        raise KeyError(missing[0])
    return refs


def _time(value: object) -> datetime | None:
    return None if value is None else parse_time(checked(str, value))


def _state(document: Mapping[str, Any]) -> State:
    glimpsed = (entity_at(checked(Address, parse_url(url))) for url in checked_texts(document["glimpsed"]))
    known_by_url = {entity.ref: entity for entity in glimpsed}
    server, tables = _server(document["server"]), checked(dict, document["entities"])
    indexes = _indexes({type: [] for type in _LATER_TYPES} | tables, known_by_url)
    unknown_then = {
        type: _later_type_gap(type) for type in _LATER_TYPES - tables.keys() if server.has(TYPES[type].since)
    }
    groups = {group.entity.ref: group for group in map(_group, checked(list, document["groups"]))}
    idp_groups = [
        IdpGroup(_named("identity_provider_group", row), _refs(row["groups"], groups))
        for row in checked(list, document["idp_groups"])
    ]
    listed = (_identity(row, groups) for row in checked(list, document["identities"]))
    identities = {identity.entity.ref: identity for identity in listed}
    record, mapped = document["caller"], document["caller"]["mapped_groups"]
    _refs([record["ref"]], identities | {"": None})
    caller = Caller(record["ref"], checked(str, record["label"]), None if mapped is None else _refs(mapped, groups))
    settings = {name: None if one is None else _text_map(one) for name, one in document["project_settings"].items()}
    _refs([project.name for project in indexes["project"]], settings)
    state = State.begin(server, caller, known_by_url).with_indexes(indexes)
    state = state.with_principals(identities.values(), groups.values(), idp_groups)

    def entity(ref: str) -> Entity:
        return state.inventory.indexes[type_of(ref)].by_ref.get(ref) or known_by_url[ref]

    return replace(
        state,
        read_at=checked(datetime, _time(document["read_at"])),
        project_settings=settings,
        public_images=frozenset(checked_texts(document["public_images"])),
        aliases=_text_map(document["aliases"]),
        uses={ref: tuple(map(entity, checked_texts(users))) for ref, users in document["used_by"].items()},
        uses_read=frozenset(CARRIERS),
        gaps=_gaps(document) | unknown_then,
        unlisted=frozenset((*checked_texts(document["unlisted"]), *unknown_then)),
        is_final=True,
        has_limits=checked(bool, document.get("has_limits", False)),
        cluster_groups=_cluster_groups(document),
    )


def _cluster_groups(document: Mapping[str, Any]) -> dict[str, tuple[str, ...]] | None:
    if "cluster_groups" not in document:
        return None
    return {name: tuple(checked_texts(members)) for name, members in document["cluster_groups"].items()}


def _later_type_gap(type: str) -> Note:
    return Note(f"the snapshot is from before lxauth knew type {type}; {_AGAIN}", NoteKind.NOT_LISTED)


def _gaps(document: Mapping[str, Any]) -> dict[str, Note]:
    """A file with no `gap_kinds` marks a list that was cut by these first words."""
    gaps = _text_map(document["gaps"])
    capped = {key: NoteKind.LIST_CAP for key, text in gaps.items() if text.startswith("LXD lists at most ")}
    kinds = _text_map(document.get("gap_kinds", {"storage_volume_backup": NoteKind.NOT_LISTED} | capped))
    return {key: Note(text, NoteKind(kinds.get(key, NoteKind.PARTIAL_VIEW))) for key, text in gaps.items()}


def _server(record: Mapping[str, Any]) -> Server:
    if record["ids"] not in ("database", "url"):
        raise ValueError("ids")
    return Server(
        checked(str, record["version"]),
        frozenset(checked_texts(record["extensions"])),
        checked(str, record["name"]),
        checked(str, record["fingerprint"]),
        checked(bool, record["clustered"]),
        None if record["settings"] is None else _text_map(record["settings"]),
        record["ids"],
        {type: checked_texts(names) for type, names in record["offered"].items()},
        _authority(record["authority"]) if record.get("authority") else None,
        None if record.get("has_ca_file") is None else checked(bool, record["has_ca_file"]),
    )


def _authority(record: Mapping[str, Any]) -> Authority:
    revoked = record["revoked"]
    return Authority(
        checked(str, record["certificate"]),
        None if revoked is None else frozenset(int(serial, 16) for serial in checked_texts(revoked)),
        checked(bool, record["has_foreign_list"]),
        checked(bool, record["is_newer_than_daemon"]),
    )


def _indexes(tables: Mapping[str, Any], known_by_url: Mapping[str, Entity]) -> dict[str, EntityIndex]:
    indexes = {"server": EntityIndex([SERVER])}
    for type in _LISTED_TYPES:
        parent_type, width = TYPES[type].parent, TYPES[type].path.count("{}")
        parents = indexes[parent_type].by_ref
        entities = []
        for row in checked(list, tables[type]):
            fields = checked_texts(row)
            (id, parent_id, location), key = fields[:3], fields[3:]
            if len(key) != width:
                raise ValueError(type)
            parent = parents.get(f"{parent_type}:{parent_id}") or known_by_url[f"{parent_type}:{parent_id}"]
            project = parent.name if parent_type == "project" else parent.project
            name = key[-1] if parent_type in ("server", "project") else name_in(Address(type, key))
            entities.append(Entity(type, f"{type}:{id}", name, key, parent, project, location))
        indexes[type] = EntityIndex(entities)
    return indexes


def _named(type: str, row: Mapping[str, Any]) -> Entity:
    return on_server(type, checked(str, row["id"]), checked(str, row["name"]))


def _group(row: Mapping[str, Any]) -> Group:
    grants = tuple(Grant(*checked_texts(grant)) for grant in checked(list, row["grants"]))
    return Group(_named("group", row), checked(str, row["description"]), grants)


def _identity(row: Mapping[str, Any], groups: Mapping[str, Group]) -> Identity:
    kind, name = kind_named(checked(str, row["type"]), checked(str, row["method"])), checked(str, row["name"])
    return Identity(
        identity_entity(kind, checked(str, row["id"]), checked(str, row["identifier"]), name),
        kind,
        name,
        _refs(row["groups"], groups),
        checked_texts(row["projects"]),
        checked(str, row["certificate"]),
        _time(row["token_expiry"]),
        None if row["idp_groups"] is None else checked_texts(row["idp_groups"]),
        _time(row["last_login"]),
        None if row.get("has_token") is None else checked(bool, row["has_token"]),
        None if row.get("mapped_groups") is None else _refs(row["mapped_groups"], groups),
    )
