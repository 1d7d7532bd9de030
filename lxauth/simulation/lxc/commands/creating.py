"""Making an instance from an image or a backup, and rebuilding one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from lxauth.simulation.lxc.client import NEW_NAME, Client, Fields, not_found_symptom, url, without_empty
from lxauth.simulation.lxc.commands.instances import RUNNING, attach_console, change_state
from lxauth.simulation.lxc.commands.networks import nic_device
from lxauth.simulation.lxc.image_lookup import (
    ask_for_secret,
    connect_for_image,
    guess_image_server,
    look_up_image,
    pull_source,
)
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values
from lxauth.simulation.lxc.registry_lookup import registry_source, split_registry
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.features import Feature

Devices = dict[str, dict[str, str]]
"""The options of each device, by the device's name."""


def device_overrides(line: LxcLine) -> Devices:
    """Return the options that the line's `--device DEVICE,KEY=VALUE` flags set, by device."""
    devices: Devices = {}
    for word in line.values("device"):
        device, comma, setting = word.partition(",")
        if not comma or "=" not in word:
            raise BadLine("a `--device` is not DEVICE,KEY=VALUE")
        key, _, value = setting.partition("=")
        devices.setdefault(device, {})[key] = value
    return devices


def chosen_profiles(line: LxcLine) -> dict[str, list[str]]:
    """Return the body's `profiles` field if the line has `--profile` or `--no-profiles`, and otherwise nothing."""
    if line.values("profile") or line.is_on("no-profiles"):
        return {"profiles": line.values("profile")}
    return {}


def load_profiles(client: Client, profiles: Iterable[str], only_if: str = "") -> None:
    """Record a GET of each profile. To override a device of a profile, `lxc` copies the device from there."""
    for profile in profiles:
        client.get(url("/profiles/{}", profile), only_if=only_if, symptom=not_found_symptom("Failed loading profile"))


def _source_by_name(client: Client, word: str) -> Fields:
    """Return the `source` field that names an image to a server with registries, which looks the image up itself."""
    registry, name = split_registry(word, client)
    if not registry:
        server, name = guess_image_server(client, name)
        registry = "" if server is client else server.remote
    if registry:
        return registry_source(client, registry, name, reads_registry=True)
    return {"type": "image", "fingerprint": name, "project": client.project_name}


def _image_source(line: LxcLine, image_word: str, instance_word: str, destination: Client) -> Fields:
    """Return the `source` field for making an instance from an image, and record `lxc`'s look-up of the image.

    `destination` is the client that then sends the request with this field.
    """
    if line.server_has(Feature.IMAGE_REGISTRIES):
        client, _ = connect(line, instance_word)
        return _source_by_name(client, image_word)

    server, name = connect_for_image(line, image_word, instance_word)
    server, name = guess_image_server(server, name)
    if not server.is_here:
        if not line.config.remote(server.remote).serves_images:
            line.notes.append(
                f"the image is taken to be on another server, `{server.remote}`, which lxauth does not check"
            )
        return {**pull_source(server), "alias": name}
    if not line.server_has(Feature.OWN_IMAGE_CONNECTION):
        server = destination
    image = look_up_image(server, name, '"Failed finding image"')
    assert image is not None
    source = {"type": "image", "fingerprint": image.entity.name}
    if not line.server_has(Feature.OWN_IMAGE_CONNECTION):
        return source
    source["project"] = server.project_name
    if destination.target in ("", line.names.state.server.name):
        return source
    ask_for_secret(server, image)  # `lxc` takes another member for another server, which has to pull the image.
    return source | pull_source(server)


def _new_instance_devices(line: LxcLine, client: Client, destination: Client) -> Devices:
    """Return the devices that `--network`, `--storage` and `--device` give a new instance.

    It also records the look-ups of the network, the pool and the profiles that `lxc` makes for them.
    """
    devices: Devices = {}
    if network := line.value("network"):
        client.get(url("/networks/{}", network), symptom=not_found_symptom("Failed loading network"))
        devices["eth0"] = {**nic_device(client, network), "name": "eth0"}
    if pool := line.value("storage"):
        client.get(url("/storage-pools/{}", pool), symptom=not_found_symptom("Failed loading storage pool"))
        devices["root"] = {"type": "disk", "path": "/", "pool": pool}
    overrides = device_overrides(line)
    if overrides.keys() - devices.keys():
        only_if = "the YAML does not have the device" if line.has_input else ""
        load_profiles(destination, line.values("profile") or ["default"], only_if)
    for name, override in overrides.items():
        devices[name] = devices.get(name, {}) | override
    return devices


def _create(line: LxcLine, *, starts: bool) -> None:
    """Simulate `lxc init`, or with `starts` `lxc launch`: create an instance, from an image or empty."""
    is_empty = line.is_on("empty")
    if is_empty and len(line.arguments) > 1:
        raise BadLine("`--empty` does not go with an image")
    if not is_empty and not line.arguments:
        raise BadLine("an argument is missing")
    instance_word = line.argument(0 if is_empty else 1)
    client, name = connect(line, instance_word)
    destination = client.on_member(line.value("target")).in_project(line.value("target-project"))
    body: dict[str, Any] = without_empty(
        name=name,
        type="virtual-machine" if line.is_on("vm") else "container",
        instance_type=line.value("type"),
        config=parse_key_values(line.values("config")),
        devices=_new_instance_devices(line, client, destination),
        ephemeral=line.is_on("ephemeral"),
        start=starts,
    )
    source: Fields = {"type": "none"}
    if not is_empty:
        source = _image_source(line, line.argument(0), instance_word, destination)
    body |= {"source": source, **chosen_profiles(line)}
    destination.send("POST", url("/instances"), body, awaited=True, main=True, unshown=line.unshown_input)
    if line.value("console"):
        attach_console(destination, NEW_NAME, line.choice("console", "console", "vga"))
    line.task = _creation_task(line, source)


def _creation_task(line: LxcLine, source: Fields) -> str:
    """Return the name of the task that matches a line which creates an instance from this source."""
    if "fingerprint" not in source:  # It uses no image of this server.
        return "create-empty"
    for flag in ("network", "storage", "profile"):
        if line.values(flag):
            return f"create-{flag}"
    return "create"


def _rebuild(line: LxcLine) -> None:
    """Simulate `lxc rebuild`, which replaces an instance's root disk with an image or with nothing."""
    if line.is_on("empty") != (len(line.arguments) == 1):
        raise BadLine("it takes either an image or `--empty`")
    client, name = connect(line, line.arguments[-1])
    client = client.in_project(line.value("target-project"))
    client.get(url("/instances/{}", name))
    if line.is_on("force"):
        change_state(client, name, "stop", RUNNING)
    source: Fields = {"type": "none"}
    if not line.is_on("empty"):
        source = _image_source(line, line.argument(0), line.argument(1), client)
        line.task = "rebuild" if "fingerprint" in source else "config-set"
    client.send("POST", url("/instances/{}/rebuild", name), {"source": source}, awaited=True, main=True)


def _import(line: LxcLine) -> None:
    """Simulate `lxc import`, which creates an instance from a backup file."""
    line.task = "import"
    has_remote = len(line.arguments) > 1 and line.argument(0).endswith(":")
    client, _ = connect(line, line.argument(0) if has_remote else "")
    devices = device_overrides(line)
    if pool := line.value("storage"):
        devices["root"] = devices.get("root", {}) | {"pool": pool}
    body = {"name": line.argument(2 if has_remote else 1), **without_empty(devices=devices)}
    client.send("POST", url("/instances"), body, awaited=True, unshown="the instance comes from a backup file")


_CREATE_FLAGS = (
    "config,c= device,d= empty ephemeral,e network,n= no-profiles profile,p= storage,s= target= target-project= "
    "type,t= vm"
)
ROWS = [
    Command("init", "[IMAGE] [INSTANCE]", partial(_create, starts=False), _CREATE_FLAGS),
    Command("launch", "IMAGE [INSTANCE]", partial(_create, starts=True), f"{_CREATE_FLAGS} console=?"),
    Command("rebuild", "[IMAGE] INSTANCE", _rebuild, "empty force,f target-project="),
    Command("import", "[REMOTE:] FILE [INSTANCE]", _import, "device,d= storage,s="),
]
