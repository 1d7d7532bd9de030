"""The row of the table of `lxc` commands, and the command line that a row's handler works on."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.syntax import BadLine, ParsedLine
from lxauth.simulation.requirements import Obstacle
from lxauth.state.features import Feature
from lxauth.words.names import Names
from lxauth.words.placeholders import NotKnown, has_unknown

FROM_STDIN = "the YAML comes from stdin"
_DECIDING_FLAGS = frozenset(
    """allocate columns console data destination-target mode project protocol registry request target target-project
    type""".split()  # noqa: SIM905
)
"""The flags whose values choose the requests. Another flag's unknown value stands for any name."""


class Command(NamedTuple):
    """One `lxc` command: how it is typed, and the function that simulates it."""

    spelling: str
    """Its words, each with its aliases, such as `auth identity|user list|ls`."""
    usage: str
    """Its arguments, such as `POOL [KEY=VALUE...]`. They also say how many it takes."""
    handler: Callable[[LxcLine], object]
    """Records on the line each request that the command would send."""
    flags: str = ""
    """Its own flags, such as `force,f timeout= console=?`: `=` marks a value, and `=?` one that may be left out."""

    @property
    def name(self) -> str:
        """The command's words without their aliases, such as `auth identity list`."""
        return re.sub(r"\|\S+", "", self.spelling)

    @property
    def usage_hint(self) -> str:
        """The hint that shows how to type the command."""
        usage = f"lxc {self.name} {self.usage}".strip()
        return f"the usage is `{usage}`"


class LxcLine:
    """One command line while it is simulated: its arguments and flags, and what its handler has recorded so far."""

    def __init__(
        self,
        names: Names,
        config: LxcConfig,
        parsed: ParsedLine,
        *,
        fallback_project: str | None = None,
        has_input: bool = False,
        stops_at_connection: bool = False,
    ) -> None:
        self.names = names
        self.config = config
        self.arguments = list(parsed.arguments)
        self._flags = parsed.flags
        self.fallback_project = fallback_project
        """The project to use if the line names none, and no script has switched to one."""
        self.has_input = has_input
        """Whether something is piped or redirected to the command."""
        self.stops_at_connection = stops_at_connection
        """Whether to stop where the command first turns to a server, for a caller that only wants to know which."""

        # The handler fills these in. They become the fields of the same names in the result of the simulation.
        self.requests: list[Request] = []
        self.main: int | None = None
        self.task = ""
        self.doubt = ""
        self.hint = ""
        self.notes: list[str] = []
        self.obstacles: list[Obstacle] = []

    def argument(self, index: int) -> str:
        """Return the argument at this index, or "" if it is left out."""
        return self.arguments[index] if index < len(self.arguments) else ""

    def values(self, flag: str) -> list[str]:
        """Return every value of a flag that may be repeated, in the order typed."""
        return self._flags.get(flag, [])

    def value(self, flag: str) -> str:
        """Return the flag's last value, or "" if the flag is left out.

        Raises `NotKnown` if the value decides which requests are sent, and a script does not show it.
        """
        value = self._flags.get(flag, [""])[-1]
        if flag in _DECIDING_FLAGS and has_unknown(value):
            raise NotKnown("the project" if flag == "project" else f"the value of `--{flag}`", value)
        return value

    def is_on(self, flag: str) -> bool:
        """Return whether a boolean flag, such as `--force`, is switched on."""
        return self.value(flag) == "true"

    def choice(self, flag: str, *choices: str) -> str:
        """Return the flag's value, or the first choice if it is left out. Raises `BadLine` if it is no choice."""
        value = self.value(flag) or choices[0]
        if value not in choices:
            raise BadLine(f"`--{flag}` has a value that it does not take", f"it takes one of {', '.join(choices)}")
        return value

    def target_member(self) -> str:
        """Return the cluster member that `--target` names, if any. Raises `BadLine` if the server is in no cluster."""
        member = self.value("target")
        if member and not self.names.state.server.clustered:
            raise BadLine("`--target` needs a cluster, and this server is in none", "leave `--target` out")
        return member

    def server_has(self, feature: Feature) -> bool:
        """Return whether the server's version has the feature. `lxc` is taken to be of the same version."""
        return self.names.state.server.has(feature)

    @property
    def unshown_input(self) -> str:
        """The reason why a request's body may hold more than the line shows, or "" if the command has no input."""
        return FROM_STDIN if self.has_input else ""


def parse_key_values(words: Iterable[str]) -> dict[str, str]:
    """Return `KEY=VALUE` words as a dictionary. Raises `BadLine` for a word with no `=`."""
    values = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals and has_unknown(word):
            raise NotKnown("a setting", word)
        if not equals:
            raise BadLine("a word that must be KEY=VALUE has no `=`")
        values[key] = value
    return values


def parse_settings(words: Sequence[str]) -> dict[str, str]:
    """Return the arguments of a `set` command as a dictionary. They are one `KEY VALUE`, or `KEY=VALUE` words."""
    if len(words) == 2 and "=" not in words[0]:
        return {words[0]: words[1]}
    return parse_key_values(words)


def split_commas(values: Iterable[str]) -> list[str]:
    """Return the items of some comma-separated lists as one list, without the empty items."""
    return [item for item in ",".join(values).split(",") if item]


def stdin_reason(settings: dict[str, str]) -> str:
    """Return a phrase that names the first key whose value is `-`, and so comes from stdin. Empty if there is none."""
    for key, value in settings.items():
        if value == "-":
            return f"the value of {key} comes from stdin"
    return ""
