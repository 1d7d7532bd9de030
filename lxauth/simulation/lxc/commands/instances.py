"""Listing, running, entering, snapshotting, exporting and deleting instances."""

from __future__ import annotations

from functools import partial

from lxauth.simulation.lxc.client import NEW, Sender, filled, if_it_exists, not_found, refused, url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.needs import Needs, Unread
from lxauth.state.state import State
from lxauth.words.placeholders import PLACEHOLDER

RUNNING = "the instance is running"


def instance_url(name: str) -> str:
    """Of `INSTANCE` or `INSTANCE/SNAPSHOT`."""
    instance, slash, snapshot = name.partition("/")
    return url("/instances/{}/snapshots/{}", instance, snapshot) if slash else url("/instances/{}", instance)


def change_state(client: Sender, name: str, action: str, only_if: str = "") -> None:
    client.send("PUT", url("/instances/{}/state", name), {"action": action}, awaited=True, only_if=only_if)


def attach_console(client: Sender, name: str, type: str) -> None:
    """Only a graphical console is awaited on the event stream."""
    client.send("POST", url("/instances/{}/console", name), {"type": type}, awaited=type == "vga")


def name_instance(client: Sender, name: str, symptom: str = "") -> None:
    """Makes an answer be about the instance where `lxc` names only its snapshot. Both need the same view."""
    client.get(instance_url(name.partition("/")[0]), main=True, symptom=symptom)


def _list(line: LxcLine) -> None:
    if line.is_on("all-projects") and line.value("project"):
        raise BadLine("`--project` does not go with `--all-projects`", "leave one of them out")
    line.task = "list-all" if line.is_on("all-projects") else "list"
    first = line.argument(0)
    client, _ = line.connect("" if "=" in first else first)
    client.get_all(url("/instances"))


def _info(line: LxcLine) -> None:
    client, name = line.connect(line.argument(0))
    if not name:
        client.at(line.member()).get(url("/resources" if line.is_on("resources") else ""))
        return
    if line.value("target"):
        raise BadLine("`--target` does not go with an instance", "leave it out")
    line.task = "info"
    client.send("GET", url("/instances/{}", name), query={"recursion": "1"})
    if line.has(Feature.INFO_LISTS_VOLUME_SNAPSHOTS) and not name.startswith(PLACEHOLDER):
        for volume in _volumes_in_snapshots(client, name):
            path = f"{volume.address.path}/snapshots"
            client.at(volume.location).get(path, only_if=f"a snapshot of the instance includes volume {volume.name}")
    if line.is_on("show-log"):
        client.get(url("/instances/{}/logs/lxc.log", name))


def _volumes_in_snapshots(client: Sender, name: str) -> list[Entity]:
    """Return the instance's custom volumes that may have been snapshotted together with it."""
    state, found = client.line.names.state, client.find("instance", name)
    if found is None or not _with_snapshots(state, "instance", [found.entity]):
        return []
    home = state.home_of(client.project_name, "storage_volume")
    stored = state.inventory["storage_volume"].by_project.get(home, ())
    volumes = _with_snapshots(state, "storage_volume", [volume for volume in stored if volume.volume_type == "custom"])
    if len(volumes) > 1 and "storage_volume" not in state.uses_read:
        raise Unread(Needs(used_by=frozenset({"storage_volume"})))  # One list, in place of a request for each.
    return [volume for volume in volumes if found.entity in state.users_of(volume)]


def _with_snapshots(state: State, type: str, owners: list[Entity]) -> list[Entity]:
    """Return those of the instances or volumes that may have a snapshot."""
    if not owners:
        return []
    snapshots = state.inventory[f"{type}_snapshot"].by_project.get(owners[0].project, ())
    if f"{type}_snapshot" in state.gaps:
        return owners
    parents = {snapshot.parent for snapshot in snapshots}
    return [owner for owner in owners if owner in parents]


def _act(action: str, line: LxcLine) -> None:
    if line.is_on("all"):
        _act_on_all(action, line)
        return
    if not line.arguments:
        raise BadLine("an argument is missing")
    if line.value("console") and len(line.arguments) > 1:
        raise BadLine("`--console` takes one instance only")
    line.task = "" if action == "freeze" else action
    for client, name in line.connect_all(line.arguments):
        if action == "start":
            client.get(url("/instances/{}", name))
        is_awaited = action != "stop" or not line.value("console")
        client.send("PUT", url("/instances/{}/state", name), {"action": action}, awaited=is_awaited)
        if line.value("console"):
            attach_console(client, name, line.choice("console", "console", "vga"))


def _act_on_all(action: str, line: LxcLine) -> None:
    line.task = "stop-all" if action == "stop" else ""
    for client, name in line.connect_all(line.arguments or [""]):
        if name or line.value("console"):
            raise BadLine("`--all` goes with neither an instance nor `--console`")
        client.send("PUT", url("/instances"), {"state": {"action": action}}, awaited=True)


def _exec(line: LxcLine) -> None:
    line.task = "exec"
    client, name = line.connect(line.argument(0))
    client.send("POST", url("/instances/{}/exec", name), awaited=True)


def _console(line: LxcLine) -> None:
    client, name = line.connect(line.argument(0))
    type = line.choice("type", "console", "vga")
    if line.is_on("show-log"):
        line.task = "console-log"
        client.get(url("/instances/{}/console", name))
    else:
        line.task = "console"
        attach_console(client, name, type)


def _snapshot(line: LxcLine) -> None:
    line.task = "snapshot"
    client, name = line.connect(line.argument(0))
    snapshot = line.argument(1)
    if not snapshot:
        name, _, snapshot = name.partition("/")
    volumes = line.value("disk-volumes")
    if line.is_on("bitmap"):
        line.names.state.server.require(Feature.BLOCK_TRACKING)
    if line.is_on("reuse") and snapshot and (old := client.find("instance_snapshot", f"{name}/{snapshot}")):
        path, only_if = instance_url(f"{name}/{snapshot}"), if_it_exists(old)
        client.get(path, only_if=only_if, symptom="the old snapshot is kept, so its name is taken")
        client.send("DELETE", path, query=filled(**{"disk-volumes": volumes}), awaited=True, only_if=only_if)
    body = filled(name=snapshot, stateful=line.is_on("stateful"), disk_volumes_mode=volumes)
    client.send("POST", url("/instances/{}/snapshots", name), body, awaited=True, main=True)


def _restore(line: LxcLine) -> None:
    line.task = "restore"
    client, name = line.connect(line.argument(0))
    snapshot = line.argument(1) if "/" in line.argument(1) else f"{name}/{line.argument(1)}"
    body = filled(restore=snapshot, restore_disk_volumes_mode=line.value("disk-volumes"))
    client.send("PUT", url("/instances/{}", name), body, awaited=True)


def _delete(line: LxcLine) -> None:
    found = line.connect_all(line.arguments)
    force = line.is_on("force")
    first_client, first = found[0]
    line.task = "delete-running" if force else "delete"
    if "/" in first:
        line.task = "snapshot-delete"
        name_instance(first_client, first, not_found("Failed checking instance snapshot exists"))
    for client, name in found:
        kind = "instance snapshot" if "/" in name else "instance"
        client.get(instance_url(name), symptom=not_found(f"Failed checking {kind} exists"))
    for client, name in found:
        delete_instance(client, name, force)


def delete_instance(client: Sender, name: str, force: bool) -> None:
    line = client.line
    if "/" in name:
        query = filled(**{"disk-volumes": line.value("disk-volumes")})
        symptom = '"Failed deleting instance snapshot: Forbidden"'
        client.send("DELETE", instance_url(name), query=query, awaited=True, symptom=symptom)
        return
    query = {"force": "1"} if force and line.has(Feature.FORCE_DELETE) else {}
    if force and not query:
        change_state(client, name, "stop", RUNNING)
    symptom = refused("Failed deleting instance")
    client.send("DELETE", instance_url(name), query=query, awaited=True, main=True, symptom=symptom)


def _export(line: LxcLine) -> None:
    line.task = "export"
    client, name = line.connect(line.argument(0))
    body = filled(instance_only=line.is_on("instance-only"), compression_algorithm=line.value("compression"))
    symptom = refused("Create instance backup")
    client.send("POST", url("/instances/{}/backups", name), body, awaited=True, symptom=symptom)
    client.get(url("/instances/{}/backups/{}/export", name, NEW), symptom=not_found("Fetch instance backup file"))


_STOPPING = "all console=? force,f timeout="
_EXEC = "cwd= disable-stdin,n env= force-interactive,t force-noninteractive,T group= mode= user="
ROWS = [
    Command("list|ls", "[REMOTE:] [FILTER...]", _list, f"fast {PROJECTS_TABLE}"),
    Command("info", "[INSTANCE]", _info, "resources show-log target="),
    Command("start", "[INSTANCE...]", partial(_act, "start"), "all console=? stateless"),
    Command("stop", "[INSTANCE...]", partial(_act, "stop"), f"{_STOPPING} stateful"),
    Command("restart", "[INSTANCE...]", partial(_act, "restart"), _STOPPING),
    Command("pause|freeze", "[INSTANCE...]", partial(_act, "freeze"), "all"),
    # `lxc` insists on the command, but people ask without one, and it changes nothing.
    Command("exec", "INSTANCE [COMMAND...]", _exec, _EXEC),
    Command("console", "INSTANCE", _console, "show-log type,t="),
    Command("snapshot", "INSTANCE [SNAPSHOT]", _snapshot, "bitmap disk-volumes= no-expiry reuse stateful"),
    Command("restore", "INSTANCE SNAPSHOT", _restore, "disk-volumes= stateful"),
    Command("delete|rm", "INSTANCE[/SNAPSHOT]...", _delete, "disk-volumes= force,f interactive,i"),
    Command("export", "INSTANCE [FILE]", _export, "compression= export-version= instance-only optimized-storage"),
]
