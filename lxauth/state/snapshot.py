"""Reads and writes the snapshot file: a whole state as versioned JSON. `docs/reference/formats.md` describes it.

Reading has four steps: parse the JSON, migrate a file of an earlier release, check its shape, and build the state.
Only `_migrate` knows what earlier files lack.
"""

import json
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from lxauth.errors import FileError
from lxauth.state.address import Address, parse_url
from lxauth.state.configs import Config, Configs, DiskSizes
from lxauth.state.entity import SERVER, Entity, entity_at, name_from_address, on_server, type_of
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Grant, Group, Identity, IdpGroup, TrustToken, identity_entity, kind_named
from lxauth.state.server import Authority, Caller, IdKind, Server, parse_time
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, TYPES, USED_BY_TYPES
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import lower_first

FORMAT = "lxauth-snapshot"
VERSION = 1
MAX_BYTES = 512 * MIB
DEMO = Path(__file__).with_name("demo.json")
_TABLE_TYPES = [type for type in TYPES if type == "project" or type not in ALWAYS_READ]
"""The types that have a table under `entities`. Identities and groups have keys of their own."""
_LATER_TYPES = ("image_registry",)
"""The types for which the first snapshots have no table."""
_TAKE_AGAIN = "take it again with `lxauth snapshot`"
_CONFIG_KEYS = ("configs", "virtual_machines", "instance_profiles", "disk_sizes", "trust_tokens")
_CONFIG_GAPS = {
    "config": "the snapshot is from before lxauth read the settings and devices of instances and profiles; "
    + _TAKE_AGAIN,
    "trust_token": "the snapshot is from before lxauth read trust tokens and whether a trust password is set; "
    + _TAKE_AGAIN,
}
"""The gaps of a file that has none of `_CONFIG_KEYS`."""


# The shape of today's file. A key with a default is left out when it has nothing to say, or when that is not known.


class _AuthorityRecord(msgspec.Struct):
    """The server's CA in the file."""

    certificate: str
    revoked: list[str] | None
    """Serial numbers, in hexadecimal."""
    has_foreign_list: bool
    is_newer_than_daemon: bool


class _ServerRecord(msgspec.Struct):
    """The server in the file."""

    version: str
    extensions: frozenset[str]
    name: str
    fingerprint: str
    clustered: bool
    settings: dict[str, str] | None
    ids: IdKind
    offered: dict[str, tuple[str, ...]]
    authority: _AuthorityRecord | None = None
    has_ca_file: bool | None = None


class _CallerRecord(msgspec.Struct):
    """The credential that took the snapshot, in the file."""

    ref: str
    label: str
    mapped_groups: tuple[str, ...] | None


class _IdentityRecord(msgspec.Struct):
    """An identity or a trust-store certificate in the file."""

    id: str
    method: str
    type: str
    identifier: str
    name: str
    groups: tuple[str, ...]
    projects: tuple[str, ...]
    certificate: str
    token_expiry: str | None
    idp_groups: tuple[str, ...] | None
    last_login: str | None
    has_token: bool | None = None
    mapped_groups: tuple[str, ...] | None = None


class _GroupRecord(msgspec.Struct):
    """An authorization group and its grants, as a snapshot stores it."""

    id: str
    name: str
    description: str
    grants: tuple[Grant, ...]


class _IdpGroupRecord(msgspec.Struct):
    """An IdP group in the file."""

    id: str
    name: str
    groups: tuple[str, ...]


class _TrustTokenRecord(msgspec.Struct):
    """An unspent trust token in the file."""

    name: str
    restricted: bool
    projects: tuple[str, ...]
    expires_at: str | None


class _SnapshotRecord(msgspec.Struct):
    """The whole file, apart from its format and version."""

    read_at: str
    server: _ServerRecord
    caller: _CallerRecord
    gaps: dict[str, str]
    gap_kinds: dict[str, NoteKind]
    unlisted: frozenset[str]
    identities: list[_IdentityRecord]
    groups: list[_GroupRecord]
    idp_groups: list[_IdpGroupRecord]
    project_settings: dict[str, dict[str, str] | None]
    has_limits: bool
    entities: dict[str, list[tuple[str, ...]]]
    """A table for each type. A row has the ID, the parent's ID, the cluster member, and then the parts of the key."""
    glimpsed: list[str]
    """The URLs of the entities that are mentioned somewhere, and are in no table."""
    public_images: frozenset[str]
    aliases: dict[str, str]
    used_by: dict[str, list[str]]
    configs: dict[str, Config]
    virtual_machines: frozenset[str]
    instance_profiles: dict[str, tuple[str, ...]]
    disk_sizes: DiskSizes
    trust_tokens: list[_TrustTokenRecord]
    cluster_groups: dict[str, tuple[str, ...]] | None = None
    data_folders: tuple[str, ...] = ()


class _MigratedKeys(msgspec.Struct):
    """The keys that `_migrate` reads, as a file of any release has them."""

    server: _ServerRecord
    entities: dict[str, Any]
    gaps: dict[str, str]
    unlisted: list[str]
    gap_kinds: dict[str, str] | None = None


class _VolumeTables(msgspec.Struct):
    """The tables of volumes and their snapshots. A row ends with the pool, the type, the name, and any snapshot's."""

    storage_volume: list[tuple[str, ...]] = []
    storage_volume_snapshot: list[tuple[str, ...]] = []


class _ConfigSources(msgspec.Struct):
    """The keys from which `_migrate` works out part of the configs."""

    entities: _VolumeTables
    used_by: dict[str, list[str]]


class _Damaged(Exception):
    """The file has the right shape, but its values do not fit together. The argument says how."""


# Reading


def load(path: str | Path) -> State:
    """Read a snapshot file, or standard input for `-`, and return its state."""
    return loads(read_text(path, "the snapshot", MAX_BYTES), file_label(path))


def loads(text: str, label: str) -> State:
    """Return the state in a snapshot's text. Raise a `FileError` that names `label` if it is no sound snapshot."""
    document = _parse_json(text, label)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(f"`{label}` is not an lxauth snapshot", "`lxauth snapshot FILE` writes one")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FileError(f"snapshot `{label}` has format version {version}, from a newer lxauth", "upgrade lxauth")
    if version != VERSION:
        raise _damage_error(label, "`version` is missing")
    try:
        return _build_state(msgspec.convert(_migrate(document), _SnapshotRecord))
    except (msgspec.ValidationError, _Damaged) as error:
        raise _damage_error(label, lower_first(str(error))[:200]) from error
    except UnicodeEncodeError as error:  # msgspec raises this for a lone surrogate in a key or a time.
        raise _damage_error(label, "a value has the wrong form") from error


def _parse_json(text: str, label: str) -> object:
    """Parse a snapshot's text as JSON, or raise `FileError`.

    msgspec's own parser would name no line, and would refuse the lone surrogates that `dumps` can write in a name.
    """
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.lower().removesuffix(' at')} at line {error.lineno}" if text.strip() else "it is empty"
        raise FileError(f"snapshot `{label}` is damaged or is not JSON: {cause}", _TAKE_AGAIN) from error
    except (RecursionError, ValueError) as error:
        raise _damage_error(label, "it has a value beyond any limit") from error


def _damage_error(label: str, cause: str) -> FileError:
    """Return the error that says how a snapshot is damaged."""
    return FileError(f"snapshot `{label}` is damaged: {cause}", _TAKE_AGAIN)


def _migrate(document: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON of a snapshot of any release in today's shape.

    A fact that the file lacks is marked as not known. It never gets a default that could decide a verdict.
    """
    old = msgspec.convert(document, _MigratedKeys)

    # Gaps had no kinds at first. There were three then, which a gap's key and first words tell apart.
    gap_kinds = old.gap_kinds
    if gap_kinds is None:
        gap_kinds = {"storage_volume_backup": NoteKind.NOT_LISTED}
        for key, text in old.gaps.items():
            if text.startswith("LXD lists at most "):
                gap_kinds[key] = NoteKind.LIST_CAP

    # A type that lxauth did not know gets an empty table, and a gap if the server may have had entities of it.
    for type in _LATER_TYPES:
        if type in old.entities:
            continue
        old.entities[type] = []
        if _build_server(old.server).has(TYPES[type].since):
            old.gaps[type] = f"the snapshot is from before lxauth knew type {type}; {_TAKE_AGAIN}"
            gap_kinds[type] = NoteKind.NOT_LISTED
            old.unlisted.append(type)

    # Configs and trust tokens came together. A file that has only some of their keys is damaged.
    if document.keys().isdisjoint(_CONFIG_KEYS):
        document = document | _configs_from_used_by(msgspec.convert(document, _ConfigSources))
        old.gaps.update(_CONFIG_GAPS)
        gap_kinds.update(dict.fromkeys(_CONFIG_GAPS, NoteKind.OLD_SNAPSHOT))

    return document | {
        "entities": old.entities,
        "gaps": old.gaps,
        "gap_kinds": gap_kinds,
        "unlisted": old.unlisted,
        # Projects' limits were not read at first, so a project that shows none may still have had some.
        "has_limits": document.get("has_limits", False),
    }


def _configs_from_used_by(old: _ConfigSources) -> dict[str, object]:
    """Return the keys in `_CONFIG_KEYS`, with the profiles and the attached custom volumes that `used_by` shows.

    The order of profiles and the names of disks are not known. Each disk is named `POOL/VOLUME`.
    """
    profiles: dict[str, list[str]] = {}
    for ref, user_refs in old.used_by.items():
        if type_of(ref) == "profile":
            for instance_ref in user_refs:
                profiles.setdefault(instance_ref, []).append(ref)

    disks: dict[str, dict[str, object]] = {}
    for type, rows in msgspec.structs.asdict(old.entities).items():
        for row in rows:
            match row:
                case (id, _, _, pool, "custom", volume, *_):
                    for user_ref in old.used_by.get(f"{type}:{id}", ()):
                        disk = {"type": "disk", "pool": pool, "volume": volume}
                        disks.setdefault(user_ref, {})[f"{pool}/{volume}"] = disk
    return {
        "configs": {ref: {"devices": disks[ref]} for ref in disks if type_of(ref) in ("instance", "profile")},
        "virtual_machines": [],
        "instance_profiles": profiles,
        "disk_sizes": {"volumes": {}, "pool_drivers": {}},
        "trust_tokens": [],
    }


def _build_state(snapshot: _SnapshotRecord) -> State:
    """Return the state that a snapshot holds. Raise `_Damaged` if it refers to something that it lacks."""
    known_by_url = _build_entities_from_urls(snapshot.glimpsed)
    indexes = _build_indexes(snapshot.entities, known_by_url)
    _require_known([project.name for project in indexes["project"]], snapshot.project_settings)

    groups = {group.entity.ref: group for group in map(_build_group, snapshot.groups)}
    idp_groups = [_build_idp_group(record, groups) for record in snapshot.idp_groups]
    listed_identities = [_build_identity(record, groups) for record in snapshot.identities]
    identities = {identity.entity.ref: identity for identity in listed_identities}

    caller = Caller(snapshot.caller.ref, snapshot.caller.label, snapshot.caller.mapped_groups)
    if caller.ref:
        _require_known([caller.ref], identities)
    _require_known(caller.mapped_groups or (), groups)
    read_at = parse_time(snapshot.read_at)
    if read_at is None:
        raise _Damaged("`read_at` is not set")

    state = State.begin(_build_server(snapshot.server), caller, known_by_url).with_indexes(indexes)
    state = state.with_principals(identities.values(), groups.values(), idp_groups)
    gaps = {key: Note(text, snapshot.gap_kinds.get(key, NoteKind.PARTIAL_VIEW)) for key, text in snapshot.gaps.items()}
    return replace(
        state,
        read_at=read_at,
        project_settings=snapshot.project_settings,
        public_images=snapshot.public_images,
        aliases=snapshot.aliases,
        uses=_build_uses(snapshot.used_by, state.inventory),
        uses_read=frozenset(USED_BY_TYPES),
        gaps=gaps,
        unlisted=snapshot.unlisted,
        is_final=True,
        has_limits=snapshot.has_limits,
        cluster_groups=snapshot.cluster_groups,
        known_configs=_build_configs(snapshot, state.inventory),
        known_disk_sizes=snapshot.disk_sizes,
        known_data_folders=snapshot.data_folders,
        known_trust_tokens=tuple(map(_build_trust_token, snapshot.trust_tokens)),
    )


def _missing(name: str) -> _Damaged:
    """Return the error for a reference to something that the snapshot lacks."""
    return _Damaged(f"`{name[:80]}` is missing")


def _require_known(names: Iterable[str], known: Container[str]) -> None:
    """Raise `_Damaged` for the first of the names or refs that is not among the known ones."""
    for name in names:
        if name not in known:
            raise _missing(name)


def _build_server(record: _ServerRecord) -> Server:
    """Return the server that a snapshot's record describes."""
    return Server(
        record.version,
        record.extensions,
        record.name,
        record.fingerprint,
        record.clustered,
        record.settings,
        record.ids,
        record.offered,
        _build_authority(record.authority) if record.authority else None,
        record.has_ca_file,
    )


def _build_authority(record: _AuthorityRecord) -> Authority:
    """Return the CA that a snapshot's record describes."""
    revoked = None
    if record.revoked is not None:
        if not all(re.fullmatch("-?[0-9a-fA-F]+", serial) for serial in record.revoked):
            raise _Damaged("a revoked serial number is not hexadecimal")
        revoked = frozenset(int(serial, 16) for serial in record.revoked)
    return Authority(record.certificate, revoked, record.has_foreign_list, record.is_newer_than_daemon)


def _build_entities_from_urls(urls: list[str]) -> dict[str, Entity]:
    """Return the entities that these URLs name, by ref."""
    entities = {}
    for url in urls:
        address = parse_url(url)
        if address is None:
            raise _Damaged(f"`{url[:80]}` is not the URL of an entity")
        entity = entity_at(address)
        entities[entity.ref] = entity
    return entities


def _build_indexes(
    tables: Mapping[str, list[tuple[str, ...]]], known_by_url: Mapping[str, Entity]
) -> dict[str, EntityIndex]:
    """Return an index of the entities in each of a snapshot's tables, by type."""
    _require_known(_TABLE_TYPES, tables)
    indexes = {"server": EntityIndex([SERVER])}
    for type in _TABLE_TYPES:  # Parents come before their children.
        parent_type = TYPES[type].parent
        parents = indexes[parent_type].by_ref
        row_length = 3 + TYPES[type].path.count("{}")
        entities = []
        for row in tables[type]:
            if len(row) != row_length:
                raise _Damaged(f"a row of `{type}` has {len(row)} values instead of {row_length}")
            id, parent_id, location = row[:3]
            key = row[3:]
            parent_ref = f"{parent_type}:{parent_id}"
            parent = parents.get(parent_ref) or known_by_url.get(parent_ref)
            if parent is None:
                raise _missing(parent_ref)
            project = parent.name if parent_type == "project" else parent.project
            name = key[-1] if parent_type in ("server", "project") else name_from_address(Address(type, key))
            entities.append(Entity(type, f"{type}:{id}", name, key, parent, project, location))
        indexes[type] = EntityIndex(entities)
    return indexes


def _build_group(record: _GroupRecord) -> Group:
    """Return the group that a snapshot's record describes."""
    return Group(on_server("group", record.id, record.name), record.description, record.grants)


def _build_idp_group(record: _IdpGroupRecord, groups: Mapping[str, Group]) -> IdpGroup:
    """Return the IdP group that a snapshot's record describes. The groups that it maps to must exist."""
    _require_known(record.groups, groups)
    return IdpGroup(on_server("identity_provider_group", record.id, record.name), record.groups)


def _build_identity(record: _IdentityRecord, groups: Mapping[str, Group]) -> Identity:
    """Return the identity that a snapshot's record describes. The groups that it is in must exist."""
    _require_known(record.groups, groups)
    _require_known(record.mapped_groups or (), groups)
    kind = kind_named(record.type, record.method)
    return Identity(
        identity_entity(kind, record.id, record.identifier, record.name),
        kind,
        record.name,
        record.groups,
        record.projects,
        record.certificate,
        None if record.token_expiry is None else parse_time(record.token_expiry),
        record.idp_groups,
        None if record.last_login is None else parse_time(record.last_login),
        record.has_token,
        record.mapped_groups,
    )


def _build_configs(snapshot: _SnapshotRecord, inventory: Inventory) -> Configs:
    """Return a snapshot's configs. The instances and profiles that they name must exist."""

    def known_refs(type: str) -> set[str]:
        """Return the refs of the snapshot's entities of a type, with those known only by their URL."""
        return {*inventory[type].by_ref, *(ref for ref in inventory.known_by_url if type_of(ref) == type)}

    instance_refs, profile_refs = known_refs("instance"), known_refs("profile")
    _require_known(snapshot.configs.keys() - profile_refs, instance_refs)
    _require_known(snapshot.virtual_machines, instance_refs)
    profiles = snapshot.instance_profiles
    _require_known(profiles, instance_refs)
    for refs in set(profiles.values()):
        _require_known(refs, profile_refs)
    return Configs(snapshot.configs, snapshot.virtual_machines, lambda: profiles)


def _build_trust_token(record: _TrustTokenRecord) -> TrustToken:
    """Return the trust token that a snapshot's record describes."""
    expires_at = None if record.expires_at is None else parse_time(record.expires_at)
    return TrustToken(record.name, record.restricted, record.projects, expires_at)


def _build_uses(used_by: Mapping[str, list[str]], inventory: Inventory) -> dict[str, tuple[Entity, ...]]:
    """Return a snapshot's `used_by` lists with an entity in place of each entry's ref."""

    def find_entity(ref: str) -> Entity:
        """Return the snapshot's entity with this ref, or raise `_Damaged`."""
        index = inventory.indexes.get(type_of(ref))
        if index is None:
            raise _missing(ref)
        entity = index.by_ref.get(ref) or inventory.known_by_url.get(ref)
        if entity is None:
            raise _missing(ref)
        return entity

    return {ref: tuple(map(find_entity, user_refs)) for ref, user_refs in used_by.items()}


# Writing


def dumps(state: State) -> str:
    """Return the text of a snapshot of the state, which must have been read whole. Each top-level key has one line."""
    caller, configs = state.caller, state.configs()
    document: dict[str, object] = {
        "format": FORMAT,
        "version": VERSION,
        "read_at": state.read_at,
        "server": _server_json(state.server),
        "caller": {"ref": caller.ref, "label": caller.label, "mapped_groups": caller.mapped_groups},
        "gaps": state.gaps,
        "gap_kinds": {key: gap.kind for key, gap in state.gaps.items()},
        "unlisted": sorted(state.unlisted),
        "identities": [_identity_json(identity) for identity in state.identities.values()],
        "groups": [_group_json(group) for group in state.groups.values()],
        "idp_groups": [_idp_group_json(idp_group) for idp_group in state.idp_groups.values()],
        "project_settings": state.project_settings,
        "has_limits": state.has_limits,
        "entities": {type: _table_json(state.inventory[type]) for type in _TABLE_TYPES},
        "glimpsed": _urls_outside_tables(state),
        "public_images": sorted(state.public_images or ()),
        "aliases": state.aliases,
        "cluster_groups": state.cluster_groups,
        "used_by": {ref: [user.ref for user in users] for ref, users in state.uses.items() if users},
        "configs": msgspec.to_builtins(configs.own),
        "virtual_machines": sorted(configs.virtual_machines),
        "instance_profiles": configs.profiles,
        "disk_sizes": msgspec.structs.asdict(state.disk_sizes()),
        "data_folders": state.data_folders(),
        "trust_tokens": [msgspec.structs.asdict(token) for token in state.trust_tokens()],
    }
    for optional_key in ("gap_kinds", "cluster_groups", "data_folders"):
        if not document[optional_key]:
            del document[optional_key]
    lines = (f"{json.dumps(key)}: {json.dumps(value, default=_time_json)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _urls_outside_tables(state: State) -> list[str]:
    """Return the sorted URLs of the entities that a grant, a `used_by` list or a child names, and no index has."""
    inventory = state.inventory
    mentioned = list(inventory.known_by_url.values())
    for users in state.uses.values():
        mentioned += users
    for type in _TABLE_TYPES:
        mentioned += {entity.parent for entity in inventory[type] if entity.parent}
    unindexed = [entity for entity in mentioned if entity.ref not in inventory[entity.type].by_ref]
    return sorted({entity.address.request_url for entity in unindexed})


def _time_json(moment: datetime) -> str:
    """Return a time as a snapshot stores it: RFC 3339, in whole seconds."""
    return moment.isoformat(timespec="seconds")


def _table_json(entities: EntityIndex) -> list[list[str | None]]:
    """Return the entities of one type as the rows that a snapshot stores."""
    return [
        [entity.id, entity.parent.id if entity.parent else None, entity.location, *entity.key] for entity in entities
    ]


def _server_json(server: Server) -> dict[str, object]:
    """Return the server as a snapshot stores it."""
    record: dict[str, object] = {
        "version": server.version,
        "extensions": sorted(server.extensions),
        "name": server.name,
        "fingerprint": server.fingerprint,
        "clustered": server.clustered,
        "settings": server.settings,
        "ids": server.ids,
        "offered": server.offered,
    }
    if server.authority:
        record["authority"] = _authority_json(server.authority)
    if server.has_ca_file is not None:
        record["has_ca_file"] = server.has_ca_file
    return record


def _authority_json(authority: Authority) -> dict[str, object]:
    """Return the server's CA as a snapshot stores it."""
    return {
        "certificate": authority.certificate,
        "revoked": None if authority.revoked is None else [f"{serial:x}" for serial in sorted(authority.revoked)],
        "has_foreign_list": authority.has_foreign_list,
        "is_newer_than_daemon": authority.is_newer_than_daemon,
    }


def _group_json(group: Group) -> dict[str, object]:
    """Return a group as a snapshot stores it."""
    return {"id": group.entity.id, "name": group.name, "description": group.description, "grants": group.grants}


def _idp_group_json(idp_group: IdpGroup) -> dict[str, object]:
    """Return an IdP group as a snapshot stores it."""
    return {"id": idp_group.entity.id, "name": idp_group.name, "groups": idp_group.groups}


def _identity_json(identity: Identity) -> dict[str, object]:
    """Return an identity as a snapshot stores it."""
    record: dict[str, object] = {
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
    }
    if identity.has_token is not None:
        record["has_token"] = identity.has_token
    if identity.mapped_groups is not None:
        record["mapped_groups"] = identity.mapped_groups
    return record
