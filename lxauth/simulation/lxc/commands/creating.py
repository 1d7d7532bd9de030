"""Making an instance from an image or a backup, and rebuilding one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from lxauth.simulation.lxc.client import NEW, Fields, Sender, filled, not_found, url
from lxauth.simulation.lxc.commands.instances import RUNNING, attach_console, change_state
from lxauth.simulation.lxc.commands.networks import nic_on
from lxauth.simulation.lxc.image_lookup import (
    ask_for_secret,
    guess_image_server,
    image_server,
    look_up_image,
    pull_source,
)
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.registry_lookup import registry_in, registry_source
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.features import Feature

Devices = dict[str, dict[str, str]]


def device_overrides(line: LxcLine) -> Devices:
    devices: Devices = {}
    for word in line.values("device"):
        device, comma, setting = word.partition(",")
        if not comma or "=" not in word:
            raise BadLine("a `--device` is not DEVICE,KEY=VALUE")
        key, _, value = setting.partition("=")
        devices.setdefault(device, {})[key] = value
    return devices


def chosen_profiles(line: LxcLine) -> dict[str, list[str]]:
    """The body's field, if the line chooses profiles or none."""
    return {"profiles": line.values("profile")} if line.values("profile") or line.is_on("no-profiles") else {}


def load_profiles(client: Sender, profiles: Iterable[str], only_if: str = "") -> None:
    """To override a device of a profile, `lxc` copies it from there."""
    for profile in profiles:
        client.get(url("/profiles/{}", profile), only_if=only_if, symptom=not_found("Failed loading profile"))


def _named_source(client: Sender, word: str) -> Fields:
    """For a server with registries, which looks the image up itself."""
    registry, name = registry_in(word, client)
    if not registry:
        server, name = guess_image_server(client, name)
        registry = "" if server is client else server.remote
    if registry:
        return registry_source(client, registry, name, reads_it=True)
    return {"type": "image", "fingerprint": name, "project": client.project_name}


def _image_source(line: LxcLine, image_word: str, instance_word: str, user: Sender) -> Fields:
    """Looks the image up, and gives the `source` of the request that `user` then gets."""
    if line.has(Feature.IMAGE_REGISTRIES):
        return _named_source(line.connect(instance_word)[0], image_word)
    server, name = guess_image_server(*image_server(line, image_word, instance_word))
    if not server.is_here:
        if not line.config.remote(server.remote).serves_images:
            line.notes.append(f"the image is taken to be on another server, `{server.remote}`, which is not judged")
        return {**pull_source(server), "alias": name}
    if not line.has(Feature.OWN_IMAGE_CONNECTION):
        server = user
    image = look_up_image(server, name, '"Failed finding image"')
    assert image is not None
    source = {"type": "image", "fingerprint": image.entity.name}
    if not line.has(Feature.OWN_IMAGE_CONNECTION):
        return source
    source["project"] = server.project_name
    if user.target in ("", line.names.state.server.name):
        return source
    ask_for_secret(server, image)  # `lxc` takes another member for another server, which has to pull the image.
    return source | pull_source(server)


def _devices(line: LxcLine, client: Sender, user: Sender) -> Devices:
    devices: Devices = {}
    if network := line.value("network"):
        client.get(url("/networks/{}", network), symptom=not_found("Failed loading network"))
        devices["eth0"] = {**nic_on(client, network), "name": "eth0"}
    if pool := line.value("storage"):
        client.get(url("/storage-pools/{}", pool), symptom=not_found("Failed loading storage pool"))
        devices["root"] = {"type": "disk", "path": "/", "pool": pool}
    overrides = device_overrides(line)
    if overrides.keys() - devices.keys():
        only_if = "the YAML does not have the device" if line.has_input else ""
        load_profiles(user, line.values("profile") or ["default"], only_if)
    for name, override in overrides.items():
        devices[name] = devices.get(name, {}) | override
    return devices


def _create(starts: bool, line: LxcLine) -> None:
    is_empty = line.is_on("empty")
    if is_empty and len(line.arguments) > 1:
        raise BadLine("`--empty` does not go with an image")
    if not is_empty and not line.arguments:
        raise BadLine("an argument is missing")
    instance_word = line.argument(0 if is_empty else 1)
    client, name = line.connect(instance_word)
    user = client.at(line.value("target")).in_project(line.value("target-project"))
    body: dict[str, Any] = filled(
        name=name,
        type="virtual-machine" if line.is_on("vm") else "container",
        instance_type=line.value("type"),
        config=pairs(line.values("config")),
        devices=_devices(line, client, user),
        ephemeral=line.is_on("ephemeral"),
        start=starts,
    )
    source = {"type": "none"} if is_empty else _image_source(line, line.argument(0), instance_word, user)
    body |= {"source": source, **chosen_profiles(line)}
    user.send("POST", url("/instances"), body, awaited=True, main=True, unshown=line.unshown_input)
    if line.value("console"):
        attach_console(user, NEW, line.choice("console", "console", "vga"))
    variants = (f"create-{flag}" for flag in ("network", "storage", "profile") if line.values(flag))
    line.task = next(variants, "create") if "fingerprint" in source else "create-empty"


def _rebuild(line: LxcLine) -> None:
    if line.is_on("empty") != (len(line.arguments) == 1):
        raise BadLine("it takes either an image or `--empty`")
    client, name = line.connect(line.arguments[-1])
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
    line.task = "import"
    has_remote = len(line.arguments) > 1 and line.argument(0).endswith(":")
    client, _ = line.connect(line.argument(0) if has_remote else "")
    devices = device_overrides(line)
    if pool := line.value("storage"):
        devices["root"] = devices.get("root", {}) | {"pool": pool}
    body = {"name": line.argument(2 if has_remote else 1), **filled(devices=devices)}
    client.send("POST", url("/instances"), body, awaited=True, unshown="the instance comes from a backup file")


_NEW = (
    "config,c= device,d= empty ephemeral,e network,n= no-profiles profile,p= storage,s= target= target-project= "
    "type,t= vm"
)
ROWS = [
    Command("init", "[IMAGE] [INSTANCE]", partial(_create, False), _NEW),
    Command("launch", "IMAGE [INSTANCE]", partial(_create, True), f"{_NEW} console=?"),
    Command("rebuild", "[IMAGE] INSTANCE", _rebuild, "empty force,f target-project="),
    Command("import", "[REMOTE:] FILE [INSTANCE]", _import, "device,d= storage,s="),
]
