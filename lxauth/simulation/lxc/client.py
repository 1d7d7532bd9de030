"""`lxc`'s connection to one server. It writes down each request in place of sending it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from lxauth.errors import UnknownName
from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.address import path_segment
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER

if TYPE_CHECKING:
    from lxauth.simulation.lxc.line import LxcLine

Fields = Mapping[str, Any]
Awaited = bool | Feature
"""Whether a request starts an operation that `lxc` waits for, or the feature with which it does."""

NEW = f"{PLACEHOLDER}new"
"""The name of an entity that an earlier request of the command makes or finds."""
_AFTER_ACTING = Note('"Not Found", which LXD up to 6.9 says after it has acted', NoteKind.NOT_FOUND)


def url(template: str, *names: str) -> str:
    if not all(names):
        raise BadLine("a name is missing")
    return "/1.0" + template.format(*map(path_segment, names))


def not_found(prefix: str) -> Note:
    """The symptom of a look-up whose error `lxc` wraps."""
    return Note(f'"{prefix}: Not Found"', NoteKind.NOT_FOUND)


def refused(prefix: str) -> Note:
    """The symptom of a write whose error `lxc` wraps."""
    return Note(f'"{prefix}: Forbidden", or "Not Found" if it is hidden', NoteKind.NOT_FOUND)


def filled(**fields: Any) -> dict[str, Any]:
    """A body without the fields that the line leaves empty."""
    return {name: value for name, value in fields.items() if value}


class Sender(NamedTuple):
    line: LxcLine
    remote: str
    project: str
    """Empty where `lxc` sends none."""
    target: str = ""
    is_here: bool = True
    """It is the server that lxauth is asked about. Requests to another are not written down."""

    @property
    def project_name(self) -> str:
        return self.project or "default"

    def in_project(self, project: str) -> Sender:
        return self._replace(project=project or self.project)

    def at(self, target: str) -> Sender:
        return self._replace(target=target or self.target)

    def is_on_server_of(self, other: Sender) -> bool:
        return self.line.config.is_one_server(self.remote, other.remote)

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
    ) -> None:
        """Without a `main` request, a command's first write is that, or else its first request."""
        if not self.is_here:
            return
        line, query = self.line, query or {}
        if main and line.main is None:
            line.main = len(line.requests)
        where = filled(project="" if "all-projects" in query else self.project, target=self.target)
        waits = line.has(awaited) if isinstance(awaited, Feature) else awaited
        request = Request(method, path, {**query, **where}, body or {}, unshown, only_if, symptom, awaited=waits)
        line.requests.append(request)
        if waits:
            self.wait(only_if)

    def get(self, path: str, *, main: bool = False, only_if: str = "", symptom: str = "") -> None:
        self.send("GET", path, main=main, only_if=only_if, symptom=symptom)

    def seek_in_list(self, path: str, only_if: str, symptom: str) -> None:
        """`lxc` goes by whether a list that it has read shows the entity."""
        if self.is_here:
            query = filled(project=self.project)
            self.line.requests.append(Request("GET", path, query, only_if=only_if, symptom=symptom, in_list=True))

    def get_all(self, path: str) -> None:
        """A list, of every project if the line says so."""
        across = {"all-projects": "true"} if self.line.is_on("all-projects") else {}
        self.send("GET", path, query={"recursion": "1", **across})

    def wait(self, only_if: str = "") -> None:
        """`lxc` learns of an operation's end on its project's event stream, and fails without that."""
        request = Request("GET", url("/events"), filled(project=self.project), only_if=only_if, symptom=_AFTER_ACTING)
        if self.is_here and request not in self.line.requests:
            self.line.requests.append(request)

    def resolve(self, type: str, name: str, /, **keys: str) -> Target:
        """Raises an error that names the nearest, if there is no such entity."""
        return self.line.names.target(Phrase(type, name, None, {"project": self.project_name, **filled(**keys)}))

    def find(self, type: str, name: str, /, **keys: str) -> Target | None:
        """None if it does not exist, or is on another server."""
        try:
            return self.resolve(type, name, **keys) if self.is_here and name else None
        except UnknownName:
            return None


def if_it_exists(target: Target) -> str:
    """The condition of a request that `lxc` sends only for an entity that exists."""
    return f"{target.entity.type} {target.entity.name} exists" if target.unseen else ""
