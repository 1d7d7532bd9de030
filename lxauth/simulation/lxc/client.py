"""Imitates `lxc`'s connection to one server, but records each request in place of sending it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from lxauth.errors import UnknownName
from lxauth.simulation.api.request import PLAIN_AMENDMENT, Amendment, Request
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.address import path_segment
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER

Fields = Mapping[str, Any]
"""The JSON fields of a request's body."""
Awaited = bool | Feature
"""Whether a request starts an operation that `lxc` waits for, or the feature with which it does."""

NEW_NAME = f"{PLACEHOLDER}new"
"""The placeholder for the name of an entity that an earlier request of the command makes or finds."""
_AFTER_ACTING = Note('"Not Found", although LXD up to 6.9 still does what the other grants allow', NoteKind.NOT_FOUND)


def url(template: str, *names: str) -> str:
    """Return the path below `/1.0`, with one escaped name in each `{}`. Raises `BadLine` if a name is empty."""
    if not all(names):
        raise BadLine("a name is missing")
    return "/1.0" + template.format(*map(path_segment, names))


def not_found_symptom(prefix: str) -> Note:
    """Return how a refused look-up reads when `lxc` puts this prefix before LXD's error."""
    return Note(f'"{prefix}: Not Found"', NoteKind.NOT_FOUND)


def refused_symptom(prefix: str) -> Note:
    """Return how a refused write reads when `lxc` puts this prefix before LXD's error."""
    return Note(f'"{prefix}: Forbidden", or "Not Found" if it is hidden', NoteKind.NOT_FOUND)


def without_empty(**fields: Any) -> dict[str, Any]:
    """Return the keyword arguments as a dictionary, without those that are empty or false."""
    return {name: value for name, value in fields.items() if value}


class Client(NamedTuple):
    """`lxc`'s connection to one server, in one project. Its requests are recorded on the command line."""

    line: LxcLine
    remote: str
    project: str
    """The `project` parameter of each request. Empty where `lxc` sends none."""
    target: str = ""
    """The cluster member that requests are aimed at. Empty for none."""
    is_here: bool = True
    """Whether this is the server that lxauth reads. Requests to another are not recorded."""

    @property
    def project_name(self) -> str:
        """The project that the requests are about, which is `default` where `lxc` sends none."""
        return self.project or "default"

    def in_project(self, project: str) -> Client:
        """Return a copy of the client that uses this project. An empty name changes nothing."""
        return self._replace(project=project or self.project)

    def on_member(self, target: str) -> Client:
        """Return a copy of the client that is aimed at this cluster member. An empty name changes nothing."""
        return self._replace(target=target or self.target)

    def is_on_server_of(self, client: Client) -> bool:
        """Return whether both clients talk to the same server."""
        return self.line.config.is_same_server(self.remote, client.remote)

    def send(
        self,
        method: str,
        path: str,
        body: Fields | None = None,
        *,
        query: Mapping[str, str] | None = None,
        awaited: Awaited = False,
        main: bool = False,
        unshown: str = "",
        only_if: str = "",
        symptom: str = "",
        amendment: Amendment | None = PLAIN_AMENDMENT,
    ) -> None:
        """Record one request on the line, and then the wait for its operation if it is `awaited`.

        `main` marks the request that does the command's work. If none is marked, the first write is that, or else the
        first request. `unshown`, `only_if`, `symptom` and `amendment` are described in `Request`.
        """
        if not self.is_here:
            return
        line = self.line
        query = query or {}
        if main and line.main is None:
            line.main = len(line.requests)
        project = "" if "all-projects" in query else self.project
        full_query = {**query, **without_empty(project=project, target=self.target)}
        waits = line.server_has(awaited) if isinstance(awaited, Feature) else awaited
        request = Request(
            method, path, full_query, body or {}, unshown, only_if, symptom, awaited=waits, amendment=amendment
        )
        line.requests.append(request)
        if waits:
            self._wait_for_operation(only_if)

    def get(self, path: str, *, main: bool = False, only_if: str = "", symptom: str = "") -> None:
        """Record a GET request for the path."""
        self.send("GET", path, main=main, only_if=only_if, symptom=symptom)

    def expect_in_list(self, path: str, only_if: str, symptom: str) -> None:
        """Record that the entity at this path must show in a list that `lxc` has read. No request is sent for it."""
        if self.is_here:
            query = without_empty(project=self.project)
            self.line.requests.append(Request("GET", path, query, only_if=only_if, symptom=symptom, in_list=True))

    def get_list(self, path: str) -> None:
        """Record a recursive GET of a collection, across all projects if the line has `--all-projects`."""
        query = {"recursion": "1"}
        if self.line.is_on("all-projects"):
            query["all-projects"] = "true"
        self.send("GET", path, query=query)

    def _wait_for_operation(self, only_if: str = "") -> None:
        """Record the request for the project's event stream, unless the same one is recorded already.

        `lxc` learns of an operation's end on that stream, and fails without it.
        """
        query = without_empty(project=self.project)
        request = Request("GET", url("/events"), query, only_if=only_if, symptom=_AFTER_ACTING)
        if self.is_here and request not in self.line.requests:
            self.line.requests.append(request)

    def resolve(self, type: str, name: str, /, **keys: str) -> Target:
        """Return the entity of this type and name in the client's project.

        If there is none, it raises an error that suggests the nearest name.
        """
        return self.line.names.target(Phrase(type, name, None, {"project": self.project_name, **without_empty(**keys)}))

    def find(self, type: str, name: str, /, **keys: str) -> Target | None:
        """Return the entity of this type and name, or None if it does not exist or is on another server."""
        if not self.is_here or not name:
            return None
        try:
            return self.resolve(type, name, **keys)
        except UnknownName:
            return None


def existence_condition(target: Target) -> str:
    """Return an `only_if` text such as "profile web exists", or "" if lxauth can see that the entity exists."""
    return f"{target.entity.type} {target.entity.name} exists" if target.unseen else ""
