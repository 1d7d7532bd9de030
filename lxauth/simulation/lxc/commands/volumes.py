"""`lxc storage volume`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lxauth.simulation.lxc.client import NEW, Sender, filled, if_it_exists, not_found, refused, url
from lxauth.simulation.lxc.commands.networks import owner_of_device
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, Place, Resource
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.check_limits import name_flaw
from lxauth.state.features import Feature
from lxauth.state.types import VOLUME_TYPES

_AWAITED = Feature.PROFILE_OPERATIONS


class _Volume(NamedTuple):
    pool: str
    type: str
    name: str
    snapshot: str = ""

    @property
    def path(self) -> str:
        """The snapshot's, if there is one."""
        if self.snapshot:
            return url("/storage-pools/{}/volumes/{}/{}/snapshots/{}", self.pool, self.type, self.name, self.snapshot)
        return url("/storage-pools/{}/volumes/{}/{}", self.pool, self.type, self.name)

    @property
    def whole(self) -> _Volume:
        return self._replace(snapshot="")

    @property
    def full_name(self) -> str:
        return f"{self.name}/{self.snapshot}" if self.snapshot else self.name


def _named(line: LxcLine) -> tuple[Sender, _Volume]:
    """From `POOL [TYPE/]VOLUME[/SNAPSHOT]`."""
    client, pool = line.connect(line.argument(0))
    type, slash, rest = line.argument(1).partition("/")
    if not slash or type not in VOLUME_TYPES:
        type, rest = "custom", line.argument(1)
    name, _, snapshot = rest.partition("/")
    return client.at(line.value("target")), _Volume(pool, type, name, snapshot)


def _custom(line: LxcLine) -> tuple[Sender, _Volume]:
    client, volume = _named(line)
    if volume.type != "custom" or volume.snapshot:
        raise BadLine("it takes a whole custom volume only")
    return client, volume


def _place(line: LxcLine) -> Place:
    client, volume = _named(line)
    return Place(client, volume.path, line.arguments[2:], _AWAITED)


def _list(line: LxcLine) -> None:
    client, pool = line.connect(line.argument(0))
    client.get_all(url("/storage-pools/{}/volumes", pool) if pool else url("/storage-volumes"))
    if "U" in line.value("columns") and not line.is_on("all-projects"):
        _measure_volumes(client, pool)


def _measure_volumes(client: Sender, pool: str) -> None:
    """For the usage, `lxc` asks for each listed volume's state. That can fail for a borrowed, local or odd one."""
    state, project = client.line.names.state, client.project_name
    home = state.home_of(project, "storage_volume")
    paths = Counter(
        volume.address.path
        for volume in state.inventory["storage_volume"]
        if volume.project == (home if volume.volume_type == "custom" else project)
        and pool in ("", volume.pool)
        and volume.volume_type != "image"
        and (volume.project != project or volume.location or name_flaw(volume))
    )
    for path, count in paths.items():
        if count == 1:  # With a namesake on another member, it fails for everybody.
            client.get(f"{path}/state", only_if="the list shows the volume")


def _info(line: LxcLine) -> None:
    client, volume = _named(line)
    if volume.snapshot or volume.type == "image":
        raise BadLine("it takes neither a snapshot nor an image's volume")
    client.get(volume.path)
    client.get_all(f"{volume.path}/snapshots")
    if volume.type == "custom":
        client.get_all(f"{volume.path}/backups")


def _create(line: LxcLine) -> None:
    client, volume = _named(line)
    body = filled(name=volume.name, type=volume.type, content_type=line.value("type"), config=pairs(line.arguments[2:]))
    path = url("/storage-pools/{}/volumes/{}", volume.pool, volume.type)
    client.send("POST", path, body, awaited=_AWAITED, unshown=line.unshown_input)


def _delete_volume(client: Sender, volume: _Volume) -> None:
    client.send("DELETE", volume.path, awaited=True if volume.snapshot else _AWAITED)


def _rename_volume(client: Sender, volume: _Volume, new_name: str) -> None:
    if not volume.snapshot:
        client.send("POST", volume.path, {"name": new_name}, awaited=_AWAITED)
    elif new_name.startswith(f"{volume.name}/"):
        client.send("POST", volume.path, {"name": new_name.partition("/")[2]}, awaited=True)
    else:
        raise BadLine("a snapshot's new name must have the same volume", f"write it as `{volume.name}/NEW`")


def _snapshot(line: LxcLine) -> None:
    client, volume = _custom(line)
    client.get(volume.path)
    snapshot = volume._replace(snapshot=line.argument(2))
    keys = {"pool": volume.pool, "location": client.target}
    is_reused = line.is_on("reuse") and snapshot.snapshot
    if is_reused and (old := client.find("storage_volume_snapshot", snapshot.full_name, **keys)):
        client.send("DELETE", snapshot.path, awaited=True, only_if=if_it_exists(old))
    client.send("POST", f"{volume.path}/snapshots", filled(name=snapshot.snapshot), awaited=True, main=True)


def _restore(line: LxcLine) -> None:
    client, volume = _custom(line)
    Place(client, volume.path, [], _AWAITED).update({"restore": line.argument(2)})


def _export(line: LxcLine) -> None:
    client, volume = _custom(line)
    body = filled(volume_only=line.is_on("volume-only"), compression_algorithm=line.value("compression"))
    symptom = refused("Failed creating storage volume backup")
    client.send("POST", f"{volume.path}/backups", body, awaited=True, symptom=symptom)
    file = url("/storage-pools/{}/volumes/custom/{}/backups/{}/export", volume.pool, volume.name, NEW)
    client.get(file, symptom=not_found("Failed fetching storage volume backup file"))


def _nbd(line: LxcLine) -> None:
    client, volume = _named(line)
    if volume.snapshot:
        raise BadLine("it takes a whole volume only")
    if not line.is_on("writable"):
        raise BadLine("it overwrites the volume, which `--writable` must confirm")
    client.get(volume.path)
    client.send("POST", f"{volume.path}/nbd")


def _import(line: LxcLine) -> None:
    client, pool = line.connect(line.argument(0))
    line.choice("type", "backup", "iso", "tar")
    path, body = url("/storage-pools/{}/volumes/custom", pool), {"name": line.argument(2)}
    client.at(line.value("target")).send("POST", path, body, awaited=True, unshown="the volume comes from a file")


def _attach(is_profile: bool, line: LxcLine) -> None:
    client, volume = _named(line)
    if volume.type not in ("custom", "virtual-machine"):
        raise BadLine("only a custom volume or a virtual machine's can be attached")
    name, path = line.argument(3), line.argument(4)
    if len(line.arguments) == 4:  # The last word is a path for a file system and else a name, so `lxc` has to look.
        name, path = "", f"/{line.argument(3).lstrip('/')}"
    if len(line.arguments) == 4 or not line.has(Feature.ATTACH_LOOKS_UP_VOLUME):
        client.get(volume.whole.path)
    device = filled(type="disk", pool=volume.pool, source=volume.name, path=path)
    device |= filled(**{"source.type": volume.type != "custom" and volume.type, "source.snapshot": volume.snapshot})
    line.task = "" if is_profile else "volume-attach"
    owner_of_device(client, line.argument(2), is_profile).update({"devices": {name or line.argument(1): device}})


def _detach(is_profile: bool, line: LxcLine) -> None:
    client, volume = _named(line)
    devices = {line.argument(3) or volume.name: None}
    owner_of_device(client, line.argument(2), is_profile).update({"devices": devices})


def _transfer(moves: bool, line: LxcLine) -> None:
    (source, name), (destination, new_name) = line.connect_all(line.arguments)
    (pool, _, rest), (new_pool, _, new_name) = name.partition("/"), new_name.partition("/")
    if not rest or not new_name:
        raise BadLine("a volume is not POOL/VOLUME")
    volume_name, _, snapshot = rest.partition("/")
    volume, new = _Volume(pool, "custom", volume_name, snapshot), _Volume(new_pool, "custom", new_name)
    project, member = line.value("target-project"), line.value("destination-target")
    is_one_remote = source.remote == destination.remote
    source = source.at(line.member() if source.is_here else "")
    if moves and is_one_remote and pool == new_pool and not project and not member:
        _rename_volume(source, volume, new_name)
        return
    source.get(volume.whole.path)
    found = source.find("storage_volume", volume.name, pool=pool, type="custom", location=source.target)
    source = source.at(found.entity.location if found else "")
    if snapshot:
        source.get(volume.path)
    # Once it has aimed at a member, `lxc` takes the two ends for two servers, and copies and deletes.
    if moves and is_one_remote and not source.target and not member:
        source.send("POST", volume.path, filled(name=new_name, pool=new_pool, project=project), awaited=True)
        return
    _copy_volume(source, volume, destination.at(member).in_project(project), new)
    if moves:
        _delete_volume(source, volume)


def _copy_volume(source: Sender, volume: _Volume, destination: Sender, new: _Volume) -> None:
    line = source.line
    origin = filled(volume_only=line.is_on("volume-only"), refresh=line.is_on("refresh"))
    unshown = ""
    if source.is_on_server_of(destination):
        location = source.target or line.names.state.server.name
        origin |= filled(type="copy", pool=volume.pool, name=volume.full_name, location=location)
        if source.project_name != destination.project_name:
            origin["project"] = source.project_name
    else:
        mode = line.choice("mode", "pull", "push", "relay")
        source.send("POST", volume.path, {"migration": True}, awaited=mode != "relay")
        origin |= {"type": "migration", "mode": "pull" if mode == "pull" else "push"}
        unshown = "the volume comes from another server"
    body = {"name": new.name, "type": "custom", "source": origin}
    destination.send("POST", url("/storage-pools/{}/volumes/custom", new.pool), body, awaited=True, unshown=unshown)


def _command(verb: str, usage: str, send: Callable[[LxcLine], None], flags: str = "target=") -> Command:
    return Command(f"storage volume {verb}", usage, send, flags)


_VOLUME = Resource("storage volume", "", "POOL VOLUME[/SNAPSHOT]", locator=_place)
_TRANSFER = "destination-target= mode= target= target-project="
_EXPORT = "compression= export-version= optimized-storage target= volume-only"
ROWS = [
    *_VOLUME.commands("show get set unset edit", targeted="show get set unset edit"),
    _command("list|ls", "[POOL] [FILTER...]", _list, PROJECTS_TABLE),
    _command("info", "POOL VOLUME", _info),
    _command("create", "POOL VOLUME [KEY=VALUE...]", _create, "target= type="),
    _command("delete|rm", "POOL VOLUME[/SNAPSHOT]", lambda line: _delete_volume(*_named(line))),
    _command("rename", "POOL VOLUME[/SNAPSHOT] NEW", lambda line: _rename_volume(*_named(line), line.argument(2))),
    _command("snapshot", "POOL VOLUME [SNAPSHOT]", _snapshot, "no-expiry reuse target="),
    _command("restore", "POOL VOLUME SNAPSHOT", _restore),
    _command("export", "POOL VOLUME [FILE]", _export, _EXPORT),
    _command("nbd", "POOL VOLUME", _nbd, "address= target= writable"),
    _command("import", "POOL FILE [VOLUME]", _import, "target= type="),
    _command(
        "copy|cp", "POOL/VOLUME[/SNAPSHOT] POOL/NEW", partial(_transfer, False), f"{_TRANSFER} refresh volume-only"
    ),
    _command("move|mv", "POOL/VOLUME POOL/NEW", partial(_transfer, True), _TRANSFER),
    _command("attach", "POOL VOLUME INSTANCE [DEVICE] [PATH]", partial(_attach, False), ""),
    _command("attach-profile", "POOL VOLUME PROFILE [DEVICE] [PATH]", partial(_attach, True), ""),
    _command("detach", "POOL VOLUME INSTANCE [DEVICE]", partial(_detach, False), ""),
    _command("detach-profile", "POOL VOLUME PROFILE [DEVICE]", partial(_detach, True), ""),
]
