"""`lxc storage volume`, with volumes' snapshots and backups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lxauth.simulation.lxc.client import (
    NEW_NAME,
    Client,
    existence_condition,
    not_found_symptom,
    refused_symptom,
    url,
    without_empty,
)
from lxauth.simulation.lxc.commands.networks import device_owner
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values
from lxauth.simulation.lxc.remotes import connect, connect_all
from lxauth.simulation.lxc.resources import PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.check_limits import name_flaw
from lxauth.state.features import Feature
from lxauth.state.types import VOLUME_TYPES

_AWAITED = Feature.PROFILE_OPERATIONS


class _Volume(NamedTuple):
    """A storage volume, or one of its snapshots, as a command line names it."""

    pool: str
    type: str
    name: str
    snapshot: str = ""

    @property
    def path(self) -> str:
        """The API path of the snapshot if there is one, and otherwise of the volume."""
        if self.snapshot:
            return url("/storage-pools/{}/volumes/{}/{}/snapshots/{}", self.pool, self.type, self.name, self.snapshot)
        return url("/storage-pools/{}/volumes/{}/{}", self.pool, self.type, self.name)

    @property
    def without_snapshot(self) -> _Volume:
        """The volume itself, even if this names one of its snapshots."""
        return self._replace(snapshot="")

    @property
    def full_name(self) -> str:
        """The name as `VOLUME` or `VOLUME/SNAPSHOT`."""
        return f"{self.name}/{self.snapshot}" if self.snapshot else self.name


def _volume_arguments(line: LxcLine) -> tuple[Client, _Volume]:
    """Return the client and the volume that the arguments `POOL [TYPE/]VOLUME[/SNAPSHOT]` name."""
    client, pool = connect(line, line.argument(0))
    type, slash, full_name = line.argument(1).partition("/")
    if not slash or type not in VOLUME_TYPES:
        type, full_name = "custom", line.argument(1)
    name, _, snapshot = full_name.partition("/")
    return client.on_member(line.value("target")), _Volume(pool, type, name, snapshot)


def _custom_volume_arguments(line: LxcLine) -> tuple[Client, _Volume]:
    """Return the client and the volume that the line names. Raises `BadLine` for a snapshot, or a type but `custom`."""
    client, volume = _volume_arguments(line)
    if volume.type != "custom" or volume.snapshot:
        raise BadLine("it takes a whole custom volume only")
    return client, volume


def _locate(line: LxcLine) -> Resource:
    """Return the volume or snapshot that the line names, as a resource for the usual verbs."""
    client, volume = _volume_arguments(line)
    return Resource(client, volume.path, line.arguments[2:], _AWAITED)


def _list(line: LxcLine) -> None:
    """Simulate `lxc storage volume list`, for one pool or all. The column of usage, `U`, takes further requests."""
    client, pool = connect(line, line.argument(0))
    client.get_list(url("/storage-pools/{}/volumes", pool) if pool else url("/storage-volumes"))
    if "U" in line.value("columns") and not line.is_on("all-projects"):
        _get_volume_states(client, pool)


def _get_volume_states(client: Client, pool: str) -> None:
    """Record the GETs of volumes' states that `lxc` sends for a list's column of usage, where they may be refused.

    That is so for a volume that belongs to another project, is on one cluster member, or has an odd name.
    """
    state = client.line.names.state
    project = client.project_name
    custom_project = state.home_of(project, "storage_volume")
    paths: list[str] = []
    for volume in state.inventory["storage_volume"]:
        listed_project = custom_project if volume.volume_type == "custom" else project
        if volume.project != listed_project or pool not in ("", volume.pool) or volume.volume_type == "image":
            continue
        if volume.project != project or volume.location or name_flaw(volume):
            paths.append(volume.address.path)
    for path, count in Counter(paths).items():
        if count == 1:  # With a namesake on another member, it fails for everybody.
            client.get(f"{path}/state", only_if="the list shows the volume")


def _info(line: LxcLine) -> None:
    """Simulate `lxc storage volume info`, which reads the volume, its snapshots and a custom volume's backups."""
    client, volume = _volume_arguments(line)
    if volume.snapshot or volume.type == "image":
        raise BadLine("it takes neither a snapshot nor an image's volume")
    client.get(volume.path)
    client.get_list(f"{volume.path}/snapshots")
    if volume.type == "custom":
        client.get_list(f"{volume.path}/backups")


def _create(line: LxcLine) -> None:
    """Simulate `lxc storage volume create`."""
    client, volume = _volume_arguments(line)
    body = without_empty(
        name=volume.name, type=volume.type, content_type=line.value("type"), config=parse_key_values(line.arguments[2:])
    )
    path = url("/storage-pools/{}/volumes/{}", volume.pool, volume.type)
    client.send("POST", path, body, awaited=_AWAITED, unshown=line.unshown_input)


def _delete_volume(client: Client, volume: _Volume) -> None:
    """Record the deletion of a volume or of a volume's snapshot."""
    client.send("DELETE", volume.path, awaited=True if volume.snapshot else _AWAITED)


def _rename_volume(client: Client, volume: _Volume, new_name: str) -> None:
    """Record the request that renames a volume or a volume's snapshot."""
    if not volume.snapshot:
        client.send("POST", volume.path, {"name": new_name}, awaited=_AWAITED)
    elif new_name.startswith(f"{volume.name}/"):
        client.send("POST", volume.path, {"name": new_name.partition("/")[2]}, awaited=True)
    else:
        raise BadLine("a snapshot's new name must have the same volume", f"write it as `{volume.name}/NEW`")


def _snapshot(line: LxcLine) -> None:
    """Simulate `lxc storage volume snapshot`. With `--reuse`, it first deletes an old snapshot of the same name."""
    client, volume = _custom_volume_arguments(line)
    client.get(volume.path)
    snapshot = volume._replace(snapshot=line.argument(2))
    if line.is_on("reuse") and snapshot.snapshot:
        existing = client.find("storage_volume_snapshot", snapshot.full_name, pool=volume.pool, location=client.target)
        if existing:
            client.send("DELETE", snapshot.path, awaited=True, only_if=existence_condition(existing))
    client.send("POST", f"{volume.path}/snapshots", without_empty(name=snapshot.snapshot), awaited=True, main=True)


def _restore(line: LxcLine) -> None:
    """Simulate `lxc storage volume restore`, which takes a custom volume back to a snapshot."""
    client, volume = _custom_volume_arguments(line)
    Resource(client, volume.path, [], _AWAITED).update({"restore": line.argument(2)})


def _export(line: LxcLine) -> None:
    """Simulate `lxc storage volume export`, which makes a backup of a custom volume and downloads it."""
    client, volume = _custom_volume_arguments(line)
    body = without_empty(volume_only=line.is_on("volume-only"), compression_algorithm=line.value("compression"))
    symptom = refused_symptom("Failed creating storage volume backup")
    client.send("POST", f"{volume.path}/backups", body, awaited=True, symptom=symptom)
    file = url("/storage-pools/{}/volumes/custom/{}/backups/{}/export", volume.pool, volume.name, NEW_NAME)
    client.get(file, symptom=not_found_symptom("Failed fetching storage volume backup file"))


def _nbd(line: LxcLine) -> None:
    """Simulate `lxc storage volume nbd`, which opens a volume for writing as a network block device."""
    client, volume = _volume_arguments(line)
    if volume.snapshot:
        raise BadLine("it takes a whole volume only")
    if not line.is_on("writable"):
        raise BadLine("it overwrites the volume, which `--writable` must confirm")
    client.get(volume.path)
    client.send("POST", f"{volume.path}/nbd")


def _import(line: LxcLine) -> None:
    """Simulate `lxc storage volume import`, which creates a custom volume from a file."""
    client, pool = connect(line, line.argument(0))
    line.choice("type", "backup", "iso", "tar")  # It refuses any other type.
    path = url("/storage-pools/{}/volumes/custom", pool)
    body = {"name": line.argument(2)}
    client = client.on_member(line.value("target"))
    client.send("POST", path, body, awaited=True, unshown="the volume comes from a file")


def _attach(line: LxcLine, *, is_profile: bool) -> None:
    """Simulate `lxc storage volume attach` or `attach-profile`, which adds a disk to an instance or a profile."""
    client, volume = _volume_arguments(line)
    if volume.type not in ("custom", "virtual-machine"):
        raise BadLine("only a custom volume or a virtual machine's can be attached")
    device_name, path = line.argument(3), line.argument(4)
    if len(line.arguments) == 4:  # The last word is a path for a file system and else a name, so `lxc` has to look.
        device_name, path = "", f"/{line.argument(3).lstrip('/')}"
    if len(line.arguments) == 4 or not line.server_has(Feature.ATTACH_LOOKS_UP_VOLUME):
        client.get(volume.without_snapshot.path)
    device = without_empty(type="disk", pool=volume.pool, source=volume.name, path=path)
    if volume.type != "custom":
        device["source.type"] = volume.type
    if volume.snapshot:
        device["source.snapshot"] = volume.snapshot
    line.task = "" if is_profile else "volume-attach"
    devices = {device_name or line.argument(1): device}
    device_owner(client, line.argument(2), is_profile).update({"devices": devices})


def _detach(line: LxcLine, *, is_profile: bool) -> None:
    """Simulate `lxc storage volume detach` or `detach-profile`, which removes a disk from an instance or a profile."""
    client, volume = _volume_arguments(line)
    devices = {line.argument(3) or volume.name: None}
    device_owner(client, line.argument(2), is_profile).update({"devices": devices})


def _copy_or_move(line: LxcLine, *, moves: bool) -> None:
    """Simulate `lxc storage volume copy` or `move`. A move is a rename, one request, or a copy and a deletion."""
    (source, source_word), (destination, destination_word) = connect_all(line, line.arguments)
    pool, _, full_name = source_word.partition("/")
    new_pool, _, new_name = destination_word.partition("/")
    if not full_name or not new_name:
        raise BadLine("a volume is not POOL/VOLUME")
    name, _, snapshot = full_name.partition("/")
    volume = _Volume(pool, "custom", name, snapshot)
    new_project = line.value("target-project")
    new_member = line.value("destination-target")
    if source.is_here:
        source = source.on_member(line.target_member())

    moves_within_remote = moves and source.remote == destination.remote and not new_member
    if moves_within_remote and pool == new_pool and not new_project:
        _rename_volume(source, volume, new_name)
        return

    source.get(volume.without_snapshot.path)
    target = source.find("storage_volume", volume.name, pool=pool, type="custom", location=source.target)
    if target:
        source = source.on_member(target.entity.location)
    if snapshot:
        source.get(volume.path)
    # Once it has aimed at a member, `lxc` takes the two ends for two servers, and copies and deletes.
    if moves_within_remote and not source.target:
        source.send("POST", volume.path, without_empty(name=new_name, pool=new_pool, project=new_project), awaited=True)
        return

    destination = destination.on_member(new_member).in_project(new_project)
    _copy_volume(source, volume, destination, _Volume(new_pool, "custom", new_name))
    if moves:
        _delete_volume(source, volume)


def _copy_volume(source: Client, volume: _Volume, destination: Client, new_volume: _Volume) -> None:
    """Record the requests that copy a custom volume or its snapshot, on the same server or to another."""
    line = source.line
    origin = without_empty(volume_only=line.is_on("volume-only"), refresh=line.is_on("refresh"))
    unshown = ""
    if source.is_on_server_of(destination):
        location = source.target or line.names.state.server.name
        origin |= without_empty(type="copy", pool=volume.pool, name=volume.full_name, location=location)
        if source.project_name != destination.project_name:
            origin["project"] = source.project_name
    else:
        mode = line.choice("mode", "pull", "push", "relay")
        source.send("POST", volume.path, {"migration": True}, awaited=mode != "relay")
        origin |= {"type": "migration", "mode": "pull" if mode == "pull" else "push"}
        unshown = "the volume comes from another server"
    body = {"name": new_volume.name, "type": "custom", "source": origin}
    destination.send(
        "POST", url("/storage-pools/{}/volumes/custom", new_volume.pool), body, awaited=True, unshown=unshown
    )


def _command(verb: str, usage: str, handler: Callable[[LxcLine], None], flags: str = "target=") -> Command:
    """Return the command `storage volume VERB`, which takes `--target` unless other flags are named."""
    return Command(f"storage volume {verb}", usage, handler, flags)


_VOLUME = ResourceType("storage volume", "", "POOL VOLUME[/SNAPSHOT]", locator=_locate)
_COPY_FLAGS = "destination-target= mode= target= target-project="
_EXPORT_FLAGS = "compression= export-version= optimized-storage target= volume-only"
ROWS = [
    *_VOLUME.standard_commands("show get set unset edit", targeted="show get set unset edit"),
    _command("list|ls", "[POOL] [FILTER...]", _list, PROJECT_LIST_FLAGS),
    _command("info", "POOL VOLUME", _info),
    _command("create", "POOL VOLUME [KEY=VALUE...]", _create, "target= type="),
    _command("delete|rm", "POOL VOLUME[/SNAPSHOT]", lambda line: _delete_volume(*_volume_arguments(line))),
    _command(
        "rename", "POOL VOLUME[/SNAPSHOT] NEW", lambda line: _rename_volume(*_volume_arguments(line), line.argument(2))
    ),
    _command("snapshot", "POOL VOLUME [SNAPSHOT]", _snapshot, "no-expiry reuse target="),
    _command("restore", "POOL VOLUME SNAPSHOT", _restore),
    _command("export", "POOL VOLUME [FILE]", _export, _EXPORT_FLAGS),
    _command("nbd", "POOL VOLUME", _nbd, "address= target= writable"),
    _command("import", "POOL FILE [VOLUME]", _import, "target= type="),
    _command(
        "copy|cp",
        "POOL/VOLUME[/SNAPSHOT] POOL/NEW",
        partial(_copy_or_move, moves=False),
        f"{_COPY_FLAGS} refresh volume-only",
    ),
    _command("move|mv", "POOL/VOLUME POOL/NEW", partial(_copy_or_move, moves=True), _COPY_FLAGS),
    _command("attach", "POOL VOLUME INSTANCE [DEVICE] [PATH]", partial(_attach, is_profile=False), ""),
    _command("attach-profile", "POOL VOLUME PROFILE [DEVICE] [PATH]", partial(_attach, is_profile=True), ""),
    _command("detach", "POOL VOLUME INSTANCE [DEVICE]", partial(_detach, is_profile=False), ""),
    _command("detach-profile", "POOL VOLUME PROFILE [DEVICE]", partial(_detach, is_profile=True), ""),
]
