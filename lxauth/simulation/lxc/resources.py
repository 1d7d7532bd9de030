"""Generates the commands that most types of resource have, such as `list`, `show` and `set`, from their API path."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from lxauth.simulation.api.request import PLAIN_AMENDMENT, Amendment
from lxauth.simulation.lxc.client import Awaited, Client, Fields, url, without_empty
from lxauth.simulation.lxc.line import FROM_STDIN, Command, LxcLine, parse_key_values, parse_settings, stdin_reason
from lxauth.simulation.lxc.remotes import connect

LIST_FLAGS = "columns,c= format,f="
"""The flags of a `list` command."""
PROJECT_LIST_FLAGS = f"all-projects {LIST_FLAGS}"
"""The flags of a `list` command that can span projects."""
PROPERTY_FLAG = "property,p"
FROM_EDITOR = "the YAML comes from an editor or stdin"


class Resource(NamedTuple):
    """The resource or collection that a command line names, with the client that reaches it."""

    client: Client
    path: str
    arguments: list[str]
    """The line's arguments after those that name the resource."""
    awaited: Awaited = False
    """Whether `lxc` waits for an operation after each write."""
    amendment: Amendment = PLAIN_AMENDMENT
    """How `lxc` completes the body of each write."""

    @property
    def force_query(self) -> dict[str, str]:
        """The query that passes on `--force`. It is empty if the line has no such flag."""
        return {"force": "1"} if self.client.line.is_on("force") else {}

    def get(self) -> None:
        """Record a GET of the resource."""
        self.client.get(self.path)

    def write(self, method: str, body: Fields | None = None, unshown: str = "") -> None:
        """Record a request with this method and body to the resource's own path."""
        self.client.send(method, self.path, body, awaited=self.awaited, unshown=unshown, amendment=self.amendment)

    def update(self, body: Fields, unshown: str = "") -> None:
        """Record the GET and the PUT with which `lxc` changes the resource. `body` has only what changes."""
        self.get()
        self.write("PUT", body, unshown)

    def set(self, words: Sequence[str]) -> None:
        """Record the update that a `set` command makes: to configuration keys, or with `--property` to fields."""
        settings = parse_settings(words)
        body = settings if self.client.line.is_on("property") else {"config": settings}
        self.update(body, stdin_reason(settings))

    def edit(self) -> None:
        """Record the requests of an `edit` command: a GET unless YAML is piped in, and a PUT with an unknown body."""
        if self.client.line.has_input:
            self.write("PUT", unshown=FROM_STDIN)
        else:
            self.client.get(self.path, only_if="nothing is piped to it")
            self.write("PUT", unshown=FROM_EDITOR)


class ResourceType(NamedTuple):
    """A type of resource, such as a network. Its methods make the rows of that type's commands."""

    command: str
    """The words before the verb, such as `network acl`."""
    path: str
    """The path of one resource, below `/1.0`. Each `{}` takes one argument."""
    usage: str
    """The names of those arguments, such as `POOL BUCKET`."""
    awaited: Awaited = False
    locator: Callable[[LxcLine], Resource] | None = None
    """The function that finds the resource, if its arguments are not just the parts of its path."""

    def locate(self, line: LxcLine) -> Resource:
        """Return the resource that the line's first arguments name."""
        if self.locator:
            return self.locator(line)
        return self._locate_at(line, self.path)

    def collection(self, line: LxcLine) -> Resource:
        """Return the collection that holds resources of this type, below any parent that the line names."""
        return self._locate_at(line, self.path.removesuffix("/{}"))

    def _locate_at(self, line: LxcLine, template: str) -> Resource:
        """Return the resource whose path is the template, with the line's first arguments in its `{}`s."""
        client, first_name = connect(line, line.argument(0))
        client = client.on_member(line.value("target"))
        words = [first_name, *line.arguments[1:]]
        count = template.count("{}")
        return Resource(client, url(template, *words[:count]), words[count:], self.awaited)

    def standard_commands(self, verbs: str, targeted: str = "", **flags_by_verb: str) -> list[Command]:
        """Return a command for each of the usual verbs named, such as `list show delete`.

        The `targeted` verbs also take `--target`. A keyword argument replaces that verb's usual flags.
        """
        parents = self.usage.rpartition(" ")[0] or "[REMOTE:]"
        commands = []
        for name in verbs.split():
            verb = _VERBS[name]
            flags = flags_by_verb.get(name, verb.flags)
            if name in targeted.split():
                flags += " target="
            usage = verb.usage.format(self.usage, parents=parents)
            commands.append(Command(f"{self.command} {verb.spelling}", usage, partial(verb.handler, self), flags))
        return commands

    def custom_command(self, verb: str, usage: str, handler: Callable[[Resource], object], flags: str = "") -> Command:
        """Return a command that calls `handler` with the resource that the line names.

        `usage` has the arguments after those that name the resource.
        """
        full_usage = f"{self.usage} {usage}".strip()
        return Command(f"{self.command} {verb}", full_usage, lambda line: handler(self.locate(line)), flags)

    def read_command(self, verb: str, *subpaths: str, usage: str = "", flags: str = "") -> Command:
        """Return a command that GETs each of these paths below the resource. "" or none means the resource itself."""

        def read(resource: Resource) -> None:
            """Record a GET of each subpath."""
            for subpath in subpaths or ("",):
                resource.client.get(resource.path + subpath)

        return self.custom_command(verb, usage, read, flags)

    def update_command(
        self, verb: str, usage: str, body: Callable[[list[str]], Fields] | None = None, flags: str = ""
    ) -> Command:
        """Return a command that reads the resource and writes it back with a part changed.

        `body` turns the arguments in `usage` into the fields that change.
        """

        def update(resource: Resource) -> None:
            """Record the GET and the PUT that change the resource."""
            resource.update(body(resource.arguments) if body else {})

        return self.custom_command(verb, usage, update, flags)

    def create_command(self, usage: str, fields: Callable[[LxcLine, list[str]], Fields], flags: str = "") -> Command:
        """Return the `create` command. `fields` makes all of the body but the name, from the arguments in `usage`."""
        full_usage = f"{self.usage} {usage}".strip()
        return Command(f"{self.command} create", full_usage, partial(_create, self, fields=fields), flags)


def description_field(line: LxcLine, words: list[str]) -> Fields:
    """Return the body's `description`, if the line has one. It is for a `create` that takes no settings."""
    return without_empty(description=line.value("description"))


def _config_fields(line: LxcLine, words: list[str]) -> Fields:
    """Return the `config` and `description` of a new resource, from its `KEY=VALUE` words and its flags."""
    config = parse_key_values([*words, *line.values("config")])
    return without_empty(config=config, description=line.value("description"))


def _create(
    resource_type: ResourceType, line: LxcLine, fields: Callable[[LxcLine, list[str]], Fields] = _config_fields
) -> None:
    """Record the POST to the collection that creates a resource."""
    collection = resource_type.collection(line)
    name, *words = collection.arguments
    collection.write("POST", {"name": name, **fields(line, words)}, line.unshown_input)


def _list(resource_type: ResourceType, line: LxcLine) -> None:
    """Record the GET that lists the resources of a type."""
    collection = resource_type.collection(line)
    collection.client.get_list(collection.path)


def _set(resource: Resource) -> None:
    """Record the update that sets the keys in the line's remaining arguments."""
    resource.set(resource.arguments)


def _unset(resource: Resource) -> None:
    """Record the update that unsets a key, by setting it to an empty value."""
    resource.set([*resource.arguments, ""])


def _rename(resource: Resource) -> None:
    """Record the POST that gives the resource the name in the line's last argument."""
    resource.write("POST", {"name": resource.arguments[0]})


def _on_resource(handler: Callable[[Resource], None]) -> Callable[[ResourceType, LxcLine], None]:
    """Wrap a function that takes a resource, so that it takes a resource type and a line, as a verb's handler does."""
    return lambda resource_type, line: handler(resource_type.locate(line))


class _Verb(NamedTuple):
    """A verb that most types of resource have."""

    spelling: str
    usage: str
    """Its arguments. `{}` stands for those that name the resource, and `{parents}` for all but the last of them."""
    handler: Callable[[ResourceType, LxcLine], None]
    flags: str = ""


_VERBS = {
    "list": _Verb("list|ls", "{parents}", _list, LIST_FLAGS),
    "show": _Verb("show", "{}", _on_resource(Resource.get)),
    "get": _Verb("get", "{} KEY", _on_resource(Resource.get), PROPERTY_FLAG),
    "set": _Verb("set", "{} KEY=VALUE...", _on_resource(_set), PROPERTY_FLAG),
    "unset": _Verb("unset", "{} KEY", _on_resource(_unset), PROPERTY_FLAG),
    "edit": _Verb("edit", "{}", _on_resource(Resource.edit)),
    "create": _Verb("create", "{} [KEY=VALUE...]", _create),
    "delete": _Verb("delete|rm", "{}", _on_resource(lambda resource: resource.write("DELETE"))),
    "rename": _Verb("rename|mv", "{} NEW", _on_resource(_rename)),
}
