"""Copying, moving, renaming and publishing instances."""

from __future__ import annotations

from typing import Any

from lxauth.simulation.api.request import Amendment
from lxauth.simulation.lxc.client import NEW_NAME, Client, not_found_symptom, url, without_empty
from lxauth.simulation.lxc.commands.creating import chosen_profiles, device_overrides, load_profiles
from lxauth.simulation.lxc.commands.images import pull_image
from lxauth.simulation.lxc.commands.instances import (
    RUNNING,
    change_state,
    delete_instance,
    get_parent_instance,
    instance_url,
)
from lxauth.simulation.lxc.image_lookup import aliases_of, create_alias, image_path, list_aliases, remove_alias
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values
from lxauth.simulation.lxc.remotes import connect, connect_all
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import split_remote

_MIGRATION_FAILURE = Note(
    '"Migration API failure", then "Forbidden", or "Not Found" if it is hidden', NoteKind.NOT_FOUND
)


def _overrides(line: LxcLine) -> dict[str, Any]:
    """Return the `config`, `devices` and `profiles` that the line's flags override in a copied or moved instance."""
    overrides = without_empty(config=parse_key_values(line.values("config")), devices=device_overrides(line))
    return overrides | chosen_profiles(line)


def _changes_project(line: LxcLine, source: Client) -> bool:
    """Return whether `--target-project` names another project than the one that the source's client sends."""
    return line.value("target-project") not in ("", source.project)


def _profiles_of(source: Client, name: str) -> list[str]:
    """Return the names of the profiles that an instance uses. Its snapshots are taken to use the same.

    If lxauth may not see them all, it leaves a doubt on the line.
    """
    line = source.line
    state = line.names.state
    instance = source.find("instance", name.partition("/")[0])
    default_profile = source.find("profile", "default")
    if not instance or not default_profile:
        return []
    if gap := state.gaps.get("profile") or state.gaps.get("used_by:profile"):
        line.doubt = line.doubt or f"`lxc` reads the instance's profiles, and lxauth may not see them all: {gap}"
    profiles = state.inventory["profile"].by_project.get(default_profile.entity.project, [])
    return [profile.name for profile in profiles if instance.entity in state.users_of(profile)]


def _copy_instance(line: LxcLine, source: Client, name: str, destination: Client, new_name: str) -> None:
    """Record the requests that copy an instance or a snapshot to a new instance, on the same server or another."""
    destination = destination.in_project(line.value("target-project"))
    if destination.is_here:
        destination = destination.on_member(line.target_member())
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
        get_parent_instance(source, name, not_found_symptom("Failed getting instance info"))
    origin = without_empty(instance_only=line.is_on("instance-only"), refresh=line.is_on("refresh"))
    new_name = new_name or name.partition("/")[0]
    body |= without_empty(name=new_name, start=line.is_on("start"), ephemeral=line.is_on("ephemeral"))
    if source.is_on_server_of(destination):
        origin |= {"type": "copy", "source": name}
        if source.project_name != destination.project_name:
            origin["project"] = source.project_name
        destination.send(
            "POST", url("/instances"), {**body, "source": origin}, awaited=True, amendment=Amendment(pool=pool)
        )
    else:
        mode = line.choice("mode", "pull", "push", "relay")
        source.send("POST", instance_url(name), {"migration": True}, awaited=mode != "relay")
        origin |= {"type": "migration", "mode": "pull" if mode == "pull" else "push"}
        unshown = "the instance comes from another server"
        destination.send("POST", url("/instances"), {**body, "source": origin}, awaited=True, unshown=unshown)

    if line.is_on("refresh") and not line.server_has(Feature.REFRESH_WITH_CONFIG):
        path = instance_url(new_name if destination.find("instance", new_name) else NEW_NAME)
        destination.get(path, symptom=not_found_symptom("Failed to refresh target instance"))
        destination.send("PUT", path, awaited=True)


def _copy(line: LxcLine) -> None:
    """Simulate `lxc copy`."""
    (source, name), (destination, new_name) = connect_all(line, [line.argument(0), line.argument(1)])
    line.task = "copy-across" if _changes_project(line, source) else "copy"
    _copy_instance(line, source, name, destination, new_name)


def _rename_in_place(client: Client, name: str, new_name: str) -> None:
    """Record the one request that renames an instance or a snapshot."""
    instance, is_snapshot, _ = name.partition("/")
    if is_snapshot and not new_name.startswith(f"{instance}/"):
        raise BadLine("a snapshot's new name must have the same instance", f"write it as `{instance}/NEW`")
    client.line.task = "" if is_snapshot else "rename"
    client.send("POST", instance_url(name), {"name": new_name.removeprefix(f"{instance}/")}, awaited=True)


def _rename(line: LxcLine) -> None:
    """Simulate `lxc rename`, which cannot cross remotes."""
    client, name = connect(line, line.argument(0))
    remote, new_name = split_remote(line.argument(1))
    if remote not in (None, client.remote):
        raise BadLine("it cannot rename to another remote", "`lxc move` can")
    _rename_in_place(client, name, new_name)


def _move(line: LxcLine) -> None:
    """Simulate `lxc move`, which is a rename, a move within one server, or else a copy and a deletion."""
    has_destination = any(map(line.value, ("target", "target-project", "storage")))
    if not has_destination and len(line.arguments) < 2:
        raise BadLine("an argument is missing")
    (source, name), (destination, new_name) = connect_all(line, [line.argument(0), line.arguments[-1]])
    is_one_remote = source.remote == destination.remote
    if is_one_remote and not has_destination:
        if _overrides(line):
            raise BadLine("a rename cannot change settings, devices or profiles", "rename first, then change them")
        _rename_in_place(source, name, new_name)
    elif is_one_remote and line.choice("mode", "pull", "push", "relay") == "pull":
        line.task = "move-across" if _changes_project(line, source) else "rename"
        _move_on_server(line, source.on_member(line.target_member()), name, new_name or name)
    else:
        _copy_instance(line, source, name, destination, new_name)
        delete_instance(source, name, force=True)


def _move_on_server(line: LxcLine, client: Client, name: str, new_name: str) -> None:
    """Record the requests with which one server moves an instance to another pool, project or cluster member."""
    body = _overrides(line)
    if "devices" in body:
        client.get(url("/instances/{}", name))
    body |= without_empty(
        name=new_name,
        migration=True,
        pool=line.value("storage"),
        project=line.value("target-project"),
        instance_only=line.is_on("instance-only"),
    )
    client.send("POST", url("/instances/{}", name), body, awaited=True, symptom=_MIGRATION_FAILURE)


def _publish(line: LxcLine) -> None:
    """Simulate `lxc publish`, which makes an image of an instance or a snapshot, and gives it any aliases."""
    remote_word = "" if "=" in line.argument(1) else line.argument(1)
    source_remote, _ = split_remote(line.argument(0))
    destination_word = remote_word
    if not remote_word and source_remote and source_remote not in line.config.remotes:
        # The image goes to the default remote. For all that lxauth knows, that is the source's unconfigured one.
        destination_word = f"{source_remote}:"
    (source, name), (destination, image_name) = connect_all(line, [line.argument(0), destination_word])
    if image_name:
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

    property_words = line.arguments[2:] if remote_word else line.arguments[1:]
    body = without_empty(
        source={"type": "snapshot" if "/" in name else "instance", "name": name},
        properties=parse_key_values(property_words),
        public=line.is_on("public"),
        compression_algorithm=line.value("compression"),
    )
    source.send("POST", url("/images"), body, awaited=True)
    if source.remote != destination.remote:
        source.get(url("/images/{}", NEW_NAME))
        source.send("POST", url("/images/{}/secret", NEW_NAME))
        pull_image(source, NEW_NAME, destination)
    for alias in aliases:
        old_alias = destination.find("image_alias", alias) if line.is_on("reuse") else None
        if old_alias:
            _free_alias(destination, old_alias, aliases)
        create_alias(destination, alias)


def _free_alias(client: Client, alias: Target, new_aliases: list[str]) -> None:
    """Record how `lxc publish --reuse` frees an alias's name for the new image.

    It deletes the image that has the alias. If that image is hidden, or has aliases that are not among the new ones, it
    deletes only the alias.
    """
    image = client.find("image", alias.entity.name)
    if image is None or image.unseen or not set(aliases_of(client, image)) <= set(new_aliases):
        remove_alias(client, alias)
        return
    remove_alias(client, alias, "they cannot view the image that has the alias")
    client.send("DELETE", image_path(image), awaited=True, only_if="they can view the image that has the alias")


_COPY_FLAGS = (
    "allow-inconsistent config,c= device,d= instance-only mode= no-profiles profile,p= stateless storage,s= target= "
    "target-project="
)
ROWS = [
    Command("copy|cp", "INSTANCE[/SNAPSHOT] NEW", _copy, f"{_COPY_FLAGS} ephemeral,e refresh start"),
    Command("move|mv", "INSTANCE[/SNAPSHOT] [NEW]", _move, _COPY_FLAGS),
    Command("rename", "INSTANCE[/SNAPSHOT] NEW", _rename),
    Command(
        "publish",
        "INSTANCE[/SNAPSHOT] [REMOTE:] [KEY=VALUE...]",
        _publish,
        "alias= compression= expire= force,f public reuse",
    ),
]
