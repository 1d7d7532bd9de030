"""`lxc config`: the settings of instances and the server, and the devices of instances and profiles."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Fields, url
from lxauth.simulation.lxc.commands.instances import instance_url
from lxauth.simulation.lxc.line import LxcLine, pairs, settings, unshown_values
from lxauth.simulation.lxc.patterns import PROPERTY, TABLE, Place, Resource
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.features import Feature
from lxauth.words.placeholders import NotKnown, has_unknown

INSTANCE = Resource("config", "/instances/{}", "INSTANCE", awaited=True)
PROFILE = Resource("profile", "/profiles/{}", "PROFILE", awaited=Feature.PROFILE_OPERATIONS)
_METADATA = Resource("config metadata", "/instances/{}/metadata", "INSTANCE")
_TEMPLATES = Resource("config template", "/instances/{}/metadata/templates", "INSTANCE")
_UEFI = Resource("config uefi", "/instances/{}/uefi-vars", "INSTANCE")
_SERVER = url("")
_DEVICE_TASKS = {"nic": "nic-add", "disk": "volume-attach"}


def _place(line: LxcLine, word: str) -> Place:
    """An instance, a snapshot, or with no name the server."""
    client, name = line.connect(word)
    if not name:
        return Place(client.at(line.member()), _SERVER, [])
    if line.value("target"):
        raise BadLine("`--target` does not go with an instance", "leave it out")
    return Place(client, instance_url(name), [], awaited=True)


def _is_instance(place: Place, word: str) -> bool:
    return place.path != _SERVER and "/" not in word


def _show(line: LxcLine) -> None:
    place = _place(line, line.argument(0))
    line.task = "info" if _is_instance(place, line.argument(0)) else ""
    place.get()


def _get(line: LxcLine) -> None:
    _place(line, line.argument(0) if len(line.arguments) > 1 else "").get()


def _set(line: LxcLine, words: list[str], task: str) -> None:
    """A first word that looks like a key is one of the server."""
    with_values = [word for word in words if "=" in word]
    is_key = with_values == words or "." in words[0].split(":", 1)[-1] or (len(words) == 2 and not with_values)
    if is_key and not with_values and "." not in words[0] and has_unknown(unsure := " ".join(words)):
        raise NotKnown("the setting", unsure)  # They may be an instance and a KEY=VALUE as well.
    word, rest = ("", words) if is_key else (words[0], words[1:])
    if not rest:
        raise BadLine("an argument is missing")
    place = _place(line, word)
    if "/" in word and not line.is_on("property"):
        raise BadLine("a snapshot has no keys to set", "set a property, with `--property`")
    line.task = task if _is_instance(place, word) else ""
    if place.path == _SERVER:
        values = settings(rest)
        place.write("PUT", {"config": values}, unshown_values(values))
    else:
        place.set(rest)


def _edit(line: LxcLine) -> None:
    _place(line, line.argument(0)).edit()


def _added_device(words: list[str]) -> Fields:
    name, type, *rest = words
    values = pairs(rest)
    if "=" in type or "type" in values:
        raise BadLine("a device's type is the word after its name")
    return {"devices": {name: {"type": type, **values}}}


def _add_to_instance(place: Place) -> None:
    place.client.line.task = _DEVICE_TASKS.get(place.rest[1], "")
    place.update(_added_device(place.rest))


def _set_device(place: Place) -> None:
    values = settings(place.rest[1:])
    place.update({"devices": {place.rest[0]: values}}, unshown_values(values))


def _device_commands(owner: Resource) -> list[Command]:
    """All but `add`."""
    return [
        owner.reader("device list|ls"),
        owner.reader("device show"),
        owner.reader("device get", usage="DEVICE KEY"),
        owner.custom("device set", "DEVICE KEY=VALUE...", _set_device),
        owner.changer("device unset", "DEVICE KEY", lambda words: {"devices": {words[0]: {words[1]: ""}}}),
        owner.changer("device remove|rm", "DEVICE...", lambda words: {"devices": dict.fromkeys(words)}),
    ]


def _template(verb: str, method: str) -> Command:
    def send(place: Place) -> None:
        place.client.send(method, place.path, query={"path": place.rest[0]})

    return _TEMPLATES.custom(verb, "TEMPLATE", send)


_SET = f"{PROPERTY} target="
ROWS = [
    Command("config show", "[INSTANCE[/SNAPSHOT]]", _show, "expanded,e target="),
    Command("config get", "[INSTANCE[/SNAPSHOT]] KEY", _get, f"{_SET} expanded,e"),
    Command("config set", "[INSTANCE] KEY=VALUE...", lambda line: _set(line, line.arguments, "config-set"), _SET),
    Command("config unset", "[INSTANCE] KEY", lambda line: _set(line, [*line.arguments, ""], ""), _SET),
    Command("config edit", "[INSTANCE[/SNAPSHOT]]", _edit, "target="),
    INSTANCE.custom("device add", "DEVICE TYPE [KEY=VALUE...]", _add_to_instance),
    INSTANCE.changer(
        "device override", "DEVICE [KEY=VALUE...]", lambda words: {"devices": {words[0]: pairs(words[1:])}}
    ),
    *_device_commands(INSTANCE),
    PROFILE.changer("device add", "DEVICE TYPE [KEY=VALUE...]", _added_device),
    *_device_commands(PROFILE),
    *_METADATA.commands("show edit"),
    _TEMPLATES.reader("list", flags=TABLE),
    _template("show", "GET"),
    _template("create", "POST"),
    _template("edit", "POST"),
    _template("delete|rm", "DELETE"),
    *_UEFI.commands("show get edit", get=""),
    _UEFI.changer("set", "KEY=VALUE...", lambda words: {"variables": settings(words)}),
    _UEFI.changer("unset", "KEY", lambda words: {"variables": {words[0]: ""}}),
]
