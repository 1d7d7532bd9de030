"""The commands that most kinds of resource have, generated from a resource's path."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from lxauth.simulation.lxc.client import Awaited, Fields, Sender, filled, url
from lxauth.simulation.lxc.line import STDIN, LxcLine, pairs, settings, unshown_values
from lxauth.simulation.lxc.syntax import Command

TABLE = "columns,c= format,f="
"""The flags of a list."""
PROJECTS_TABLE = f"all-projects {TABLE}"
PROPERTY = "property,p"
EDITOR = "the YAML comes from an editor or stdin"


class Place(NamedTuple):
    """Where a line's resource is."""

    client: Sender
    path: str
    rest: list[str]
    """The arguments after those that name it."""
    awaited: Awaited = False

    @property
    def force_query(self) -> dict[str, str]:
        return {"force": "1"} if self.client.line.is_on("force") else {}

    def get(self) -> None:
        self.client.get(self.path)

    def write(self, method: str, body: Fields | None = None, unshown: str = "") -> None:
        self.client.send(method, self.path, body, awaited=self.awaited, unshown=unshown)

    def update(self, body: Fields, unshown: str = "") -> None:
        """`lxc` reads the resource, changes it, and writes it back."""
        self.get()
        self.write("PUT", body, unshown)

    def set(self, words: Sequence[str]) -> None:
        values = settings(words)
        self.update(values if self.client.line.is_on("property") else {"config": values}, unshown_values(values))

    def edit(self) -> None:
        has_input = self.client.line.has_input
        if not has_input:
            self.client.get(self.path, only_if="nothing is piped to it")
        self.write("PUT", unshown=STDIN if has_input else EDITOR)


class Resource(NamedTuple):
    command: str
    """The words before the verb."""
    path: str
    """Below `/1.0`. Each `{}` takes one argument."""
    usage: str
    """Those arguments."""
    awaited: Awaited = False
    locator: Callable[[LxcLine], Place] | None = None
    """For a resource whose arguments are not just the parts of its path."""

    def place(self, line: LxcLine) -> Place:
        return self.locator(line) if self.locator else self._place(line, self.path)

    def collection(self, line: LxcLine) -> Place:
        return self._place(line, self.path.removesuffix("/{}"))

    def _place(self, line: LxcLine, template: str) -> Place:
        client, first = line.connect(line.argument(0))
        words, count = [first, *line.arguments[1:]], template.count("{}")
        return Place(client.at(line.value("target")), url(template, *words[:count]), words[count:], self.awaited)

    def commands(self, verbs: str, targeted: str = "", **flags: str) -> list[Command]:
        """A keyword replaces that verb's usual flags, and the `targeted` verbs also take `--target`."""
        made = []
        for name in verbs.split():
            verb = _VERBS[name]
            own = f"{flags.get(name, verb.flags)} {'target=' if name in targeted.split() else ''}"
            parents = self.usage.rpartition(" ")[0] or "[REMOTE:]"
            usage = verb.usage.format(self.usage, parents=parents)
            made.append(Command(f"{self.command} {verb.spelling}", usage, partial(verb.send, self), own))
        return made

    def custom(self, verb: str, usage: str, send: Callable[[Place], object], flags: str = "") -> Command:
        """`usage` has the arguments after those that name the resource."""
        whole = f"{self.usage} {usage}".strip()
        return Command(f"{self.command} {verb}", whole, lambda line: send(self.place(line)), flags)

    def reader(self, verb: str, *parts: str, usage: str = "", flags: str = "") -> Command:
        """A command that reads these paths below the resource's own, which is ""."""

        def read(place: Place) -> None:
            for part in parts or ("",):
                place.client.get(place.path + part)

        return self.custom(verb, usage, read, flags)

    def changer(
        self, verb: str, usage: str, body: Callable[[list[str]], Fields] | None = None, flags: str = ""
    ) -> Command:
        """A command that changes a part of the resource. `body` gets the arguments in `usage`."""
        return self.custom(verb, usage, lambda place: place.update(body(place.rest) if body else {}), flags)

    def creator(self, usage: str, fields: Callable[[LxcLine, list[str]], Fields], flags: str = "") -> Command:
        """`fields` gives all of the body but the name, from the arguments in `usage`."""
        whole = f"{self.usage} {usage}".strip()
        return Command(f"{self.command} create", whole, partial(_create, self, fields=fields), flags)


def _config(line: LxcLine, words: list[str]) -> Fields:
    return filled(config=pairs([*words, *line.values("config")]), description=line.value("description"))


def _create(resource: Resource, line: LxcLine, fields: Callable[[LxcLine, list[str]], Fields] = _config) -> None:
    place = resource.collection(line)
    name, *rest = place.rest
    place.write("POST", {"name": name, **fields(line, rest)}, line.unshown_input)


def _list(resource: Resource, line: LxcLine) -> None:
    place = resource.collection(line)
    place.client.get_all(place.path)


def _on_place(send: Callable[[Place], None]) -> Callable[[Resource, LxcLine], None]:
    return lambda resource, line: send(resource.place(line))


class _Verb(NamedTuple):
    spelling: str
    usage: str
    send: Callable[[Resource, LxcLine], None]
    flags: str = ""


_VERBS = {
    "list": _Verb("list|ls", "{parents}", _list, TABLE),
    "show": _Verb("show", "{}", _on_place(Place.get)),
    "get": _Verb("get", "{} KEY", _on_place(Place.get), PROPERTY),
    "set": _Verb("set", "{} KEY=VALUE...", _on_place(lambda place: place.set(place.rest)), PROPERTY),
    "unset": _Verb("unset", "{} KEY", _on_place(lambda place: place.set([*place.rest, ""])), PROPERTY),
    "edit": _Verb("edit", "{}", _on_place(Place.edit)),
    "create": _Verb("create", "{} [KEY=VALUE...]", _create),
    "delete": _Verb("delete|rm", "{}", _on_place(lambda place: place.write("DELETE"))),
    "rename": _Verb("rename|mv", "{} NEW", _on_place(lambda place: place.write("POST", {"name": place.rest[0]}))),
}


def name_only(line: LxcLine, words: list[str]) -> Fields:
    """The fields of a `create` that takes no settings as arguments."""
    return filled(description=line.value("description"))
