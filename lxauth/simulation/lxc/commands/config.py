"""`lxc config`: the settings of instances and the server, and the devices of instances and profiles."""

from __future__ import annotations

from lxauth.simulation.api.request import Amendment
from lxauth.simulation.lxc.client import Fields, url
from lxauth.simulation.lxc.commands.instances import instance_url
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values, parse_settings, stdin_reason
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import LIST_FLAGS, PROPERTY_FLAG, Resource, ResourceType
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.features import Feature
from lxauth.words.placeholders import NotKnown, has_unknown

INSTANCE = ResourceType("config", "/instances/{}", "INSTANCE", awaited=True)
PROFILE = ResourceType("profile", "/profiles/{}", "PROFILE", awaited=Feature.PROFILE_OPERATIONS)
_METADATA = ResourceType("config metadata", "/instances/{}/metadata", "INSTANCE")
_TEMPLATES = ResourceType("config template", "/instances/{}/metadata/templates", "INSTANCE")
_UEFI = ResourceType("config uefi", "/instances/{}/uefi-vars", "INSTANCE")
_SERVER = url("")
_DEVICE_TASKS = {"nic": "nic-add", "disk": "volume-attach"}


def _locate(line: LxcLine, word: str) -> Resource:
    """Return the instance or snapshot that the word names, or the server if it has no name."""
    client, name = connect(line, word)
    if not name:
        return Resource(client.on_member(line.target_member()), _SERVER, [])
    if line.value("target"):
        raise BadLine("`--target` does not go with an instance", "leave it out")
    return Resource(client, instance_url(name), [], awaited=True)


def _is_instance(resource: Resource, word: str) -> bool:
    """Return whether the resource, which `word` names, is an instance, and not the server or a snapshot."""
    return resource.path != _SERVER and "/" not in word


def _show(line: LxcLine) -> None:
    """Simulate `lxc config show`, for an instance, a snapshot or the server."""
    resource = _locate(line, line.argument(0))
    line.task = "info" if _is_instance(resource, line.argument(0)) else ""
    resource.get()


def _get(line: LxcLine) -> None:
    """Simulate `lxc config get`. With a key alone, it reads the server."""
    word = line.argument(0) if len(line.arguments) > 1 else ""
    _locate(line, word).get()


def _starts_with_server_key(words: list[str]) -> bool:
    """Return whether the first argument of `lxc config set` is a key of the server, and not an instance's name."""
    if all("=" in word for word in words):
        return True
    has_equals = any("=" in word for word in words)
    has_dot = "." in words[0].split(":", 1)[-1]
    is_key_and_value = len(words) == 2 and not has_equals
    if is_key_and_value and "." not in words[0] and has_unknown(" ".join(words)):
        raise NotKnown("the setting", " ".join(words))  # They may be an instance and a KEY=VALUE as well.
    return has_dot or is_key_and_value


def _set(line: LxcLine, words: list[str], task: str, unsets: bool = False) -> None:
    """Simulate `lxc config set` or `unset` with these arguments, for an instance, a snapshot or the server.

    The line counts as `task` only if it is about an instance.
    """
    if _starts_with_server_key(words):
        name, setting_words = "", words
    else:
        name, setting_words = words[0], words[1:]
    if not setting_words:
        raise BadLine("an argument is missing")
    resource = _locate(line, name)
    if "/" in name and not line.is_on("property"):
        raise BadLine("a snapshot has no keys to set", "set a property, with `--property`")
    line.task = task if _is_instance(resource, name) else ""
    if resource.path == _SERVER:
        settings = parse_settings(setting_words)
        resource.write("PUT", {"config": settings}, stdin_reason(settings))
    else:
        resource._replace(amendment=Amendment(unsets=unsets)).set(setting_words)


def _unset(line: LxcLine) -> None:
    """Simulate `lxc config unset`. Unlike the `unset` of a profile, it takes the key out of what it sends."""
    _set(line, [*line.arguments, ""], "", unsets=True)


def _edit(line: LxcLine) -> None:
    """Simulate `lxc config edit`, for an instance, a snapshot or the server."""
    _locate(line, line.argument(0)).edit()


def _new_device_fields(words: list[str]) -> Fields:
    """Return the `devices` field that adds one device, from the arguments `DEVICE TYPE [KEY=VALUE...]`."""
    name, type, *setting_words = words
    options = parse_key_values(setting_words)
    if "=" in type or "type" in options:
        raise BadLine("a device's type is the word after its name")
    return {"devices": {name: {"type": type, **options}}}


def _add_instance_device(resource: Resource) -> None:
    """Simulate `lxc config device add`, which adds a device to an instance."""
    resource.client.line.task = _DEVICE_TASKS.get(resource.arguments[1], "")
    resource.update(_new_device_fields(resource.arguments))


def _set_device(resource: Resource) -> None:
    """Simulate `device set`, which changes the options of a device of an instance or a profile."""
    device, *setting_words = resource.arguments
    options = parse_settings(setting_words)
    resource.update({"devices": {device: options}}, stdin_reason(options))


def _device_commands(owner: ResourceType) -> list[Command]:
    """Return the `device` commands of instances or of profiles, except `device add`."""
    return [
        owner.read_command("device list|ls"),
        owner.read_command("device show"),
        owner.read_command("device get", usage="DEVICE KEY"),
        owner.custom_command("device set", "DEVICE KEY=VALUE...", _set_device),
        owner.update_command("device unset", "DEVICE KEY", lambda words: {"devices": {words[0]: {words[1]: ""}}}),
        owner.update_command("device remove|rm", "DEVICE...", lambda words: {"devices": dict.fromkeys(words)}),
    ]


def _template_command(verb: str, method: str) -> Command:
    """Return the command `config template VERB`, which sends `method` for one of an instance's file templates."""

    def handler(resource: Resource) -> None:
        """Record the request for the template that the line names."""
        resource.client.send(method, resource.path, query={"path": resource.arguments[0]})

    return _TEMPLATES.custom_command(verb, "TEMPLATE", handler)


_SET_FLAGS = f"{PROPERTY_FLAG} target="
ROWS = [
    Command("config show", "[INSTANCE[/SNAPSHOT]]", _show, "expanded,e target="),
    Command("config get", "[INSTANCE[/SNAPSHOT]] KEY", _get, f"{_SET_FLAGS} expanded,e"),
    Command("config set", "[INSTANCE] KEY=VALUE...", lambda line: _set(line, line.arguments, "config-set"), _SET_FLAGS),
    Command("config unset", "[INSTANCE] KEY", _unset, _SET_FLAGS),
    Command("config edit", "[INSTANCE[/SNAPSHOT]]", _edit, "target="),
    INSTANCE.custom_command("device add", "DEVICE TYPE [KEY=VALUE...]", _add_instance_device),
    INSTANCE.update_command(
        "device override", "DEVICE [KEY=VALUE...]", lambda words: {"devices": {words[0]: parse_key_values(words[1:])}}
    ),
    *_device_commands(INSTANCE),
    PROFILE.update_command("device add", "DEVICE TYPE [KEY=VALUE...]", _new_device_fields),
    *_device_commands(PROFILE),
    *_METADATA.standard_commands("show edit"),
    _TEMPLATES.read_command("list", flags=LIST_FLAGS),
    _template_command("show", "GET"),
    _template_command("create", "POST"),
    _template_command("edit", "POST"),
    _template_command("delete|rm", "DELETE"),
    *_UEFI.standard_commands("show get edit", get=""),
    _UEFI.update_command("set", "KEY=VALUE...", lambda words: {"variables": parse_settings(words)}),
    _UEFI.update_command("unset", "KEY", lambda words: {"variables": {words[0]: ""}}),
]
