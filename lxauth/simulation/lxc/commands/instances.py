"""Listing, running, entering, snapshotting, exporting and deleting instances, and reading their changed blocks."""

from __future__ import annotations

from functools import partial

from lxauth.simulation.lxc.client import (
    NEW_NAME,
    Client,
    existence_condition,
    not_found_symptom,
    refused_symptom,
    url,
    without_empty,
)
from lxauth.simulation.lxc.line import Command, LxcLine
from lxauth.simulation.lxc.remotes import connect, connect_all
from lxauth.simulation.lxc.resources import LIST_FLAGS, PROJECT_LIST_FLAGS
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.address import path_segment
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.needs import Needs, Unread
from lxauth.state.state import State
from lxauth.words.placeholders import PLACEHOLDER

RUNNING = "the instance is running"
"""The `only_if` of a request that stops an instance first."""


def instance_url(name: str) -> str:
    """Return the API path of `INSTANCE` or `INSTANCE/SNAPSHOT`."""
    instance, slash, snapshot = name.partition("/")
    if slash:
        return url("/instances/{}/snapshots/{}", instance, snapshot)
    return url("/instances/{}", instance)


def change_state(client: Client, name: str, action: str, only_if: str = "") -> None:
    """Record the request that applies an action such as `stop` to an instance, and the wait for it."""
    client.send("PUT", url("/instances/{}/state", name), {"action": action}, awaited=True, only_if=only_if)


def attach_console(client: Client, name: str, type: str) -> None:
    """Record the request that opens an instance's console. Only a graphical one is awaited on the event stream."""
    client.send("POST", url("/instances/{}/console", name), {"type": type}, awaited=type == "vga")


def get_parent_instance(client: Client, name: str, symptom: str = "") -> None:
    """Record a GET of a snapshot's instance as the main request, so that the answer is about the instance.

    `lxc` reads only the snapshot, but both need the same right to view.
    """
    client.get(instance_url(name.partition("/")[0]), main=True, symptom=symptom)


def _list(line: LxcLine) -> None:
    """Simulate `lxc list`, for one project or for all."""
    if line.is_on("all-projects") and line.value("project"):
        raise BadLine("`--project` does not go with `--all-projects`", "leave one of them out")
    line.task = "list-all" if line.is_on("all-projects") else "list"
    first = line.argument(0)
    client, _ = connect(line, "" if "=" in first else first)
    client.get_list(url("/instances"))


def _info(line: LxcLine) -> None:
    """Simulate `lxc info`, for an instance or, with no name, for the server."""
    client, name = connect(line, line.argument(0))
    if not name:
        client.on_member(line.target_member()).get(url("/resources" if line.is_on("resources") else ""))
        return
    if line.value("target"):
        raise BadLine("`--target` does not go with an instance", "leave it out")
    line.task = "info"
    client.send("GET", url("/instances/{}", name), query={"recursion": "1"})
    if line.server_has(Feature.INFO_LISTS_VOLUME_SNAPSHOTS) and not name.startswith(PLACEHOLDER):
        for volume in _volumes_in_snapshots(client, name):
            path = f"{volume.address.path}/snapshots"
            client.on_member(volume.location).get(
                path, only_if=f"a snapshot of the instance includes volume {volume.name}"
            )
    if line.is_on("show-log"):
        client.get(url("/instances/{}/logs/lxc.log", name))


def _volumes_in_snapshots(client: Client, name: str) -> list[Entity]:
    """Return the instance's custom volumes that may have been snapshotted together with it."""
    state = client.line.names.state
    instance = client.find("instance", name)
    if instance is None or not _with_snapshots(state, "instance", [instance.entity]):
        return []
    volume_project = state.home_of(client.project_name, "storage_volume")
    all_volumes = state.inventory["storage_volume"].by_project.get(volume_project, ())
    custom_volumes = [volume for volume in all_volumes if volume.volume_type == "custom"]
    volumes = _with_snapshots(state, "storage_volume", custom_volumes)
    if len(volumes) > 1 and "storage_volume" not in state.uses_read:
        raise Unread(Needs(used_by=frozenset({"storage_volume"})))  # One list, in place of a request for each.
    return [volume for volume in volumes if instance.entity in state.users_of(volume)]


def _with_snapshots(state: State, type: str, owners: list[Entity]) -> list[Entity]:
    """Return those of the instances or volumes that may have a snapshot."""
    if not owners:
        return []
    snapshots = state.inventory[f"{type}_snapshot"].by_project.get(owners[0].project, ())
    if f"{type}_snapshot" in state.gaps:
        return owners
    parents = {snapshot.parent for snapshot in snapshots}
    return [owner for owner in owners if owner in parents]


def _change_states(action: str, line: LxcLine) -> None:
    """Simulate `lxc start`, `stop`, `restart` or `pause`, for each instance named or for `--all`."""
    if line.is_on("all"):
        _change_state_of_all(action, line)
        return
    if not line.arguments:
        raise BadLine("an argument is missing")
    if line.value("console") and len(line.arguments) > 1:
        raise BadLine("`--console` takes one instance only")
    line.task = "" if action == "freeze" else action
    for client, name in connect_all(line, line.arguments):
        if action == "start":
            client.get(url("/instances/{}", name))
        is_awaited = action != "stop" or not line.value("console")
        client.send("PUT", url("/instances/{}/state", name), {"action": action}, awaited=is_awaited)
        if line.value("console"):
            attach_console(client, name, line.choice("console", "console", "vga"))


def _change_state_of_all(action: str, line: LxcLine) -> None:
    """Simulate a change of state with `--all`, which is one request for all of a project's instances."""
    line.task = "stop-all" if action == "stop" else ""
    for client, name in connect_all(line, line.arguments or [""]):
        if name or line.value("console"):
            raise BadLine("`--all` goes with neither an instance nor `--console`")
        client.send("PUT", url("/instances"), {"state": {"action": action}}, awaited=True)


def _exec(line: LxcLine) -> None:
    """Simulate `lxc exec`."""
    line.task = "exec"
    client, name = connect(line, line.argument(0))
    client.send("POST", url("/instances/{}/exec", name), awaited=True)


def _console(line: LxcLine) -> None:
    """Simulate `lxc console`, which attaches to the console, or with `--show-log` reads its log."""
    client, name = connect(line, line.argument(0))
    type = line.choice("type", "console", "vga")
    if line.is_on("show-log"):
        line.task = "console-log"
        client.get(url("/instances/{}/console", name))
    else:
        line.task = "console"
        attach_console(client, name, type)


def _snapshot(line: LxcLine) -> None:
    """Simulate `lxc snapshot`. With `--reuse`, it first deletes an old snapshot of the same name."""
    line.task = "snapshot"
    client, name = connect(line, line.argument(0))
    snapshot = line.argument(1)
    if not snapshot:
        name, _, snapshot = name.partition("/")
    volumes = line.value("disk-volumes")
    if line.is_on("bitmap"):
        line.names.state.server.require(Feature.BLOCK_TRACKING)
    if line.is_on("reuse") and snapshot:
        _delete_old_snapshot(client, f"{name}/{snapshot}", volumes)
    body = without_empty(name=snapshot, stateful=line.is_on("stateful"), disk_volumes_mode=volumes)
    client.send("POST", url("/instances/{}/snapshots", name), body, awaited=True, main=True)


def _delete_old_snapshot(client: Client, name: str, disk_volumes: str) -> None:
    """Record the look-up and the deletion of `INSTANCE/SNAPSHOT`, if it may exist."""
    snapshot = client.find("instance_snapshot", name)
    if snapshot is None:
        return
    path = instance_url(name)
    only_if = existence_condition(snapshot)
    client.get(path, only_if=only_if, symptom="the old snapshot is kept, so its name is taken")
    query = without_empty(**{"disk-volumes": disk_volumes})
    client.send("DELETE", path, query=query, awaited=True, only_if=only_if)


def _restore(line: LxcLine) -> None:
    """Simulate `lxc restore`, which takes an instance back to a snapshot."""
    line.task = "restore"
    client, name = connect(line, line.argument(0))
    snapshot = line.argument(1) if "/" in line.argument(1) else f"{name}/{line.argument(1)}"
    body = without_empty(restore=snapshot, restore_disk_volumes_mode=line.value("disk-volumes"))
    client.send("PUT", url("/instances/{}", name), body, awaited=True)


def _delete(line: LxcLine) -> None:
    """Simulate `lxc delete`, which checks that all the instances and snapshots exist before it deletes any."""
    targets = connect_all(line, line.arguments)
    force = line.is_on("force")
    first_client, first_name = targets[0]
    line.task = "delete-running" if force else "delete"
    if "/" in first_name:
        line.task = "snapshot-delete"
        get_parent_instance(first_client, first_name, not_found_symptom("Failed checking instance snapshot exists"))
    for client, name in targets:
        kind = "instance snapshot" if "/" in name else "instance"
        client.get(instance_url(name), symptom=not_found_symptom(f"Failed checking {kind} exists"))
    for client, name in targets:
        delete_instance(client, name, force)


def delete_instance(client: Client, name: str, force: bool) -> None:
    """Record the deletion of an instance or a snapshot. With `force`, an older `lxc` first stops the instance."""
    line = client.line
    if "/" in name:
        query = without_empty(**{"disk-volumes": line.value("disk-volumes")})
        symptom = '"Failed deleting instance snapshot: Forbidden"'
        client.send("DELETE", instance_url(name), query=query, awaited=True, symptom=symptom)
        return
    query = {}
    if force and line.server_has(Feature.FORCE_DELETE):
        query["force"] = "1"
    elif force:
        change_state(client, name, "stop", RUNNING)
    symptom = refused_symptom("Failed deleting instance")
    client.send("DELETE", instance_url(name), query=query, awaited=True, main=True, symptom=symptom)


def _export(line: LxcLine) -> None:
    """Simulate `lxc export`, which makes a backup of an instance and downloads it."""
    line.task = "export"
    client, name = connect(line, line.argument(0))
    body = without_empty(instance_only=line.is_on("instance-only"), compression_algorithm=line.value("compression"))
    symptom = refused_symptom("Create instance backup")
    client.send("POST", url("/instances/{}/backups", name), body, awaited=True, symptom=symptom)
    client.get(
        url("/instances/{}/backups/{}/export", name, NEW_NAME), symptom=not_found_symptom("Fetch instance backup file")
    )


def _snapshot_argument(line: LxcLine) -> tuple[Client, str]:
    """Return the client and the API path for a first argument that must be `INSTANCE/SNAPSHOT`."""
    client, name = connect(line, line.argument(0))
    if "/" not in name:
        raise BadLine("the snapshot's name is missing")
    return client.on_member(line.value("target")), instance_url(name)


def _list_bitmaps(line: LxcLine) -> None:
    """Simulate `lxc bitmap list`, which lists a snapshot's bitmaps of changed blocks."""
    client, path = _snapshot_argument(line)
    client.get(f"{path}/bitmaps")


def _show_bitmap(line: LxcLine) -> None:
    """Simulate `lxc bitmap show`, which reads one of a snapshot's bitmaps of changed blocks."""
    client, path = _snapshot_argument(line)
    if not line.argument(1):
        raise BadLine("a name is missing")
    client.get(f"{path}/bitmaps/{path_segment(line.argument(1))}")


def _nbd(line: LxcLine) -> None:
    """Simulate `lxc nbd`, which serves a snapshot's disks as network block devices."""
    client, path = _snapshot_argument(line)
    client.get(path)
    client.get(f"{path}/nbd", main=True)


_STOP_FLAGS = "all console=? force,f timeout="
_EXEC_FLAGS = "cwd= disable-stdin,n env= force-interactive,t force-noninteractive,T group= mode= user="
ROWS = [
    Command("list|ls", "[REMOTE:] [FILTER...]", _list, f"fast {PROJECT_LIST_FLAGS}"),
    Command("info", "[INSTANCE]", _info, "resources show-log target="),
    Command("start", "[INSTANCE...]", partial(_change_states, "start"), "all console=? stateless"),
    Command("stop", "[INSTANCE...]", partial(_change_states, "stop"), f"{_STOP_FLAGS} stateful"),
    Command("restart", "[INSTANCE...]", partial(_change_states, "restart"), _STOP_FLAGS),
    Command("pause|freeze", "[INSTANCE...]", partial(_change_states, "freeze"), "all"),
    # `lxc` insists on the command, but people ask without one, and it changes nothing.
    Command("exec", "INSTANCE [COMMAND...]", _exec, _EXEC_FLAGS),
    Command("console", "INSTANCE", _console, "show-log type,t="),
    Command("snapshot", "INSTANCE [SNAPSHOT]", _snapshot, "bitmap disk-volumes= no-expiry reuse stateful"),
    Command("restore", "INSTANCE SNAPSHOT", _restore, "disk-volumes= stateful"),
    Command("delete|rm", "INSTANCE[/SNAPSHOT]...", _delete, "disk-volumes= force,f interactive,i"),
    Command("export", "INSTANCE [FILE]", _export, "compression= export-version= instance-only optimized-storage"),
    Command("bitmap list|ls", "INSTANCE/SNAPSHOT", _list_bitmaps, f"{LIST_FLAGS} target="),
    Command("bitmap show", "INSTANCE/SNAPSHOT BITMAP", _show_bitmap, "target="),
    Command("nbd", "INSTANCE/SNAPSHOT", _nbd, "address= devices= previous-snapshot-uuid="),
]
