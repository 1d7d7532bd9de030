"""What a policy says, once its files are read and each `for_each` is written out. No name is looked up yet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

from lxauth.errors import FileError, UsageError
from lxauth.state.server import Server
from lxauth.text.documents import raise_problem_lines
from lxauth.text.notes import Note
from lxauth.words.phrase import Phrase, parse_phrase, split_line

GROUP, IDP_GROUP = "group", "IdP group"
_PREFIXES = {GROUP: "group/", IDP_GROUP: "idp-group/"}
_SHORT_FINGERPRINT = 12


class Place(NamedTuple):
    """A line of one of a policy's files."""

    file: str
    line: int

    def __str__(self) -> str:
        """Return `FILE:LINE`."""
        return f"{self.file}:{self.line}"


class PolicyProblem(NamedTuple):
    """Something wrong at one place of a policy."""

    place: Place
    message: str


class Item(NamedTuple):
    """One entry of the policy, such as a permission or a member, with its file and line."""

    text: str
    place: Place
    end: datetime | None = None
    """When a membership ends, if it has an `until`."""


class GroupPolicy(NamedTuple):
    """What the policy says about one group."""

    place: Place
    description: Item | None = None
    permissions: tuple[Item, ...] = ()
    members: tuple[Item, ...] = ()
    idp_groups: tuple[Item, ...] = ()
    is_repeated: bool = False
    """Whether the group is one of those that a `for_each` stands for, and so has no lines of its own to edit."""


class Boundary(NamedTuple):
    """A target, such as `project vault`, and the only subjects that may have a path to it."""

    target: Item
    only: tuple[Item, ...]


class Acceptance(NamedTuple):
    """A finding that somebody has decided to live with, for a reason and a time."""

    place: Place
    rule: str
    subject: str | None
    project: str | None
    reason: str
    until: str
    """The last day or the time, as it is written."""
    end: datetime


class Policy(NamedTuple):
    """All that the files of a policy say together."""

    label: str
    """What messages call the policy as a whole: the files and folders that were given."""
    groups: Mapping[str, GroupPolicy]
    idp_groups: tuple[Item, ...] = ()
    """The IdP groups that map to no group, and should exist all the same."""
    expect: tuple[Item, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    accepted: tuple[Acceptance, ...] = ()
    unmanaged: tuple[Item, ...] = ()
    """The names and patterns of the groups and IdP groups that belong to somebody else."""
    server: Item | None = None
    """The start of the fingerprint of the only server that the policy is for, in lower case."""
    has_groups_key: bool = False
    empty_files: tuple[str, ...] = ()
    """The files that say nothing."""
    problems: tuple[PolicyProblem, ...] = ()
    """What is wrong with the files' form. The plan reports it, together with the wrong names."""

    @property
    def warnings(self) -> tuple[Note, ...]:
        """A warning for what is empty, since a file that was emptied by mistake would pass a gate in silence."""
        says_something = self.groups or self.idp_groups or self.expect or self.boundaries or self.accepted
        labels = self.empty_files if says_something else [self.label]
        return tuple(Note(f"{label} is empty: it names no group and has no `expect` line") for label in labels)

    def unmanaged_by(self, kind: str, name: str) -> Item | None:
        """Return the entry of `unmanaged` that covers the `GROUP` or `IDP_GROUP` of this name, if there is one."""
        return next((item for item in self.unmanaged if covers(item.text, kind, name)), None)

    def mentioned_idp_groups(self) -> dict[str, Place]:
        """Return the name of every IdP group that the policy mentions, with the place of its first mention."""
        mapped = (item for group in self.groups.values() for item in group.idp_groups)
        places: dict[str, Place] = {}
        for item in (*self.idp_groups, *mapped):
            places.setdefault(item.text, item.place)
        return places

    def boundary_targets(self) -> Iterator[Phrase]:
        """Yield the words of each boundary's target. Those that cannot be read are reported when it is checked."""
        for boundary in self.boundaries:
            with suppress(UsageError):
                yield parse_phrase(split_line(boundary.target.text))

    def raise_problems(self, further: Iterable[PolicyProblem] = ()) -> None:
        """Raise one `FileError` that lists the problems of form and any further ones by place, if there are any."""
        lines = [f"{place}: {message}" for place, message in sorted({*self.problems, *further})]
        raise_problem_lines(self.label, lines)

    def require_server(self, server: Server) -> None:
        """Raise `FileError` if the policy has a `server`, and this one is another or has no known fingerprint."""
        if self.server is None or server.fingerprint.startswith(self.server.text):
            return
        message = f"{self.server.place}: the policy is for server {self.server.text}"
        if not server.fingerprint:
            raise FileError(f"{message}, and lxauth cannot see this server's fingerprint")
        shown = server.fingerprint[: max(_SHORT_FINGERPRINT, len(self.server.text))]
        hint = "name the right remote or snapshot; if the server has a new certificate, change that line"
        raise FileError(f"{message}, and this is {shown}", hint)


def covers(pattern: str, kind: str, name: str) -> bool:
    """Return whether an entry of `unmanaged` fits a `GROUP` or an `IDP_GROUP`. A prefix keeps it to one kind."""
    bare_pattern = pattern.strip().removeprefix(_PREFIXES[kind])
    return name in (pattern, bare_pattern) or fnmatchcase(name, bare_pattern)
