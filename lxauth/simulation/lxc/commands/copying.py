"""Copying, moving, renaming and publishing instances."""

from __future__ import annotations

from typing import Any

from lxauth.simulation.lxc.client import NEW, Sender, filled, not_found, url
from lxauth.simulation.lxc.commands.creating import chosen_profiles, device_overrides, load_profiles
from lxauth.simulation.lxc.commands.images import pull_image
from lxauth.simulation.lxc.commands.instances import RUNNING, change_state, delete_instance, instance_url, name_instance
from lxauth.simulation.lxc.image_lookup import aliases_of, create_alias, list_aliases, path_of, remove_alias
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import split_remote

_MIGRATION = Note('"Migration API failure", then "Forbidden", or "Not Found" if it is hidden', NoteKind.NOT_FOUND)


def _overrides(line: LxcLine) -> dict[str, Any]:
    """What the line changes in the copy."""
    return filled(config=pairs(line.values("config")), devices=device_overrides(line)) | chosen_profiles(line)


def _is_across(line: LxcLine, source: Sender) -> bool:
    return line.value("target-project") not in ("", source.project)


def _profiles_of(source: Sender, name: str) -> list[str]:
    """Those of the instance, which its snapshots are taken to share."""
    line, state = source.line, source.line.names.state
    instance = source.find("instance", name.partition("/")[0])
    default = source.find("profile", "default")
    if not instance or not default:
        return []
    if gap := state.gaps.get("profile") or state.gaps.get("used_by:profile"):
        line.doubt = line.doubt or f"`lxc` reads the instance's profiles, and lxauth may not see them all: {gap}"
    profiles = state.inventory["profile"].by_project.get(default.entity.project, [])
    return [profile.name for profile in profiles if instance.entity in state.users_of(profile)]


def _copy_instance(line: LxcLine, source: Sender, name: str, destination: Sender, new_name: str) -> None:
    destination = destination.in_project(line.value("target-project"))
    destination = destination.at(line.member() if destination.is_here else "")
    is_snapshot = "/" in name
    source.get(instance_url(name), main=not is_snapshot)
    body = _overrides(line)
    if "devices" in body:
        profiles = body["profiles"] if "profiles" in body else _profiles_of(source, name)
        load_profiles(destination, profiles or ["default"], "the device comes from a profile")
    if pool := line.value("storage"):
        devices = body.setdefault("devices", {})
        devices["root"] = devices.get("root", {}) | {"pool": pool}
    if is_snapshot:
        name_instance(source, name, not_found("Failed getting instance info"))
    origin = filled(instance_only=line.is_on("instance-only"), refresh=line.is_on("refresh"))
    new_name = new_name or name.partition("/")[0]
    body |= filled(name=new_name, start=line.is_on("start"), ephemeral=line.is_on("ephemeral"))
    if source.is_on_server_of(destination):
        origin |= {"type": "copy", "source": name}
        if source.project_name != destination.project_name:
            origin["project"] = source.project_name
        destination.send("POST", url("/instances"), {**body, "source": origin}, awaited=True)
    else:
        mode = line.choice("mode", "pull", "push", "relay")
        source.send("POST", instance_url(name), {"migration": True}, awaited=mode != "relay")
        origin |= {"type": "migration", "mode": "pull" if mode == "pull" else "push"}
        unshown = "the instance comes from another server"
        destination.send("POST", url("/instances"), {**body, "source": origin}, awaited=True, unshown=unshown)
    if line.is_on("refresh") and not line.has(Feature.REFRESH_WITH_CONFIG):
        path = instance_url(new_name if destination.find("instance", new_name) else NEW)
        destination.get(path, symptom=not_found("Failed to refresh target instance"))
        destination.send("PUT", path, awaited=True)


def _copy(line: LxcLine) -> None:
    (source, name), (destination, new_name) = line.connect_all([line.argument(0), line.argument(1)])
    line.task = "copy-across" if _is_across(line, source) else "copy"
    _copy_instance(line, source, name, destination, new_name)


def _rename_in_place(client: Sender, name: str, new_name: str) -> None:
    parent, slash, _ = name.partition("/")
    if slash and not new_name.startswith(f"{parent}/"):
        raise BadLine("a snapshot's new name must have the same instance", f"write it as `{parent}/NEW`")
    client.line.task = "" if slash else "rename"
    client.send("POST", instance_url(name), {"name": new_name.removeprefix(f"{parent}/")}, awaited=True)


def _rename(line: LxcLine) -> None:
    client, name = line.connect(line.argument(0))
    remote, new_name = split_remote(line.argument(1))
    if remote not in (None, client.remote):
        raise BadLine("it cannot rename to another remote", "`lxc move` can")
    _rename_in_place(client, name, new_name)


def _move(line: LxcLine) -> None:
    has_destination = any(map(line.value, ("target", "target-project", "storage")))
    if not has_destination and len(line.arguments) < 2:
        raise BadLine("an argument is missing")
    (source, name), (destination, new_name) = line.connect_all([line.argument(0), line.arguments[-1]])
    is_one_remote = source.remote == destination.remote
    if is_one_remote and not has_destination:
        if _overrides(line):
            raise BadLine("a rename cannot change settings, devices or profiles", "rename first, then change them")
        _rename_in_place(source, name, new_name)
    elif is_one_remote and line.choice("mode", "pull", "push", "relay") == "pull":
        line.task = "move-across" if _is_across(line, source) else "rename"
        _move_on_server(line, source.at(line.member()), name, new_name or name)
    else:
        _copy_instance(line, source, name, destination, new_name)
        delete_instance(source, name, force=True)


def _move_on_server(line: LxcLine, client: Sender, name: str, new_name: str) -> None:
    body = _overrides(line)
    if "devices" in body:
        client.get(url("/instances/{}", name))
    body |= filled(
        name=new_name,
        migration=True,
        pool=line.value("storage"),
        project=line.value("target-project"),
        instance_only=line.is_on("instance-only"),
    )
    client.send("POST", url("/instances/{}", name), body, awaited=True, symptom=_MIGRATION)


def _publish(line: LxcLine) -> None:
    remote_word = "" if "=" in line.argument(1) else line.argument(1)
    remote = split_remote(line.argument(0))[0]
    # The image goes to the default remote. For all that lxauth knows, that is a remote that no configuration names.
    default = f"{remote}:" if remote and remote not in line.config.remotes else ""
    (source, name), (destination, stray) = line.connect_all([line.argument(0), remote_word or default])
    if stray:
        raise BadLine("an image has no name", "give it an alias with `--alias`")
    aliases = line.values("alias")
    line.task = "publish-alias" if aliases else "publish"
    if "/" not in name:
        source.get(instance_url(name), main=True)
        if line.is_on("force"):
            source.send("PUT", instance_url(name), {"ephemeral": False}, only_if=f"{RUNNING} and ephemeral")
            change_state(source, name, "stop", RUNNING)
    if aliases:
        list_aliases(destination)
    body = filled(
        source={"type": "snapshot" if "/" in name else "instance", "name": name},
        properties=pairs(line.arguments[2 if remote_word else 1 :]),
        public=line.is_on("public"),
        compression_algorithm=line.value("compression"),
    )
    source.send("POST", url("/images"), body, awaited=True)
    if source.remote != destination.remote:
        source.get(url("/images/{}", NEW))
        source.send("POST", url("/images/{}/secret", NEW))
        pull_image(source, NEW, destination)
    for alias in aliases:
        if line.is_on("reuse") and (old := destination.find("image_alias", alias)):
            _make_way(destination, old, aliases)
        create_alias(destination, alias)


def _make_way(client: Sender, alias: Target, aliases: list[str]) -> None:
    """`--reuse` deletes the image that has the alias, unless that has others or is hidden."""
    image = client.find("image", alias.entity.name)
    if image is None or image.unseen or not set(aliases_of(client, image)) <= set(aliases):
        remove_alias(client, alias)
        return
    remove_alias(client, alias, "they cannot view the image that has the alias")
    client.send("DELETE", path_of(image), awaited=True, only_if="they can view the image that has the alias")


_OVERRIDES = (
    "allow-inconsistent config,c= device,d= instance-only mode= no-profiles profile,p= stateless storage,s= target= "
    "target-project="
)
ROWS = [
    Command("copy|cp", "INSTANCE[/SNAPSHOT] NEW", _copy, f"{_OVERRIDES} ephemeral,e refresh start"),
    Command("move|mv", "INSTANCE[/SNAPSHOT] [NEW]", _move, _OVERRIDES),
    Command("rename", "INSTANCE[/SNAPSHOT] NEW", _rename),
    Command(
        "publish",
        "INSTANCE[/SNAPSHOT] [REMOTE:] [KEY=VALUE...]",
        _publish,
        "alias= compression= expire= force,f public reuse",
    ),
]
