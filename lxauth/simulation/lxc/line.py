"""One parsed command line, and the requests that its command has sent so far."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.client import Sender
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.syntax import BadLine, Flags
from lxauth.simulation.requirements import Obstacle
from lxauth.state.features import Feature
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import did_you_mean
from lxauth.words.names import Names
from lxauth.words.phrase import split_remote
from lxauth.words.placeholders import NotKnown, has_unknown

STDIN = "the YAML comes from stdin"
_DECIDING_FLAGS = frozenset(
    """allocate columns console data destination-target mode project protocol registry request target target-project
    type""".split()  # noqa: SIM905
)
"""The flags whose values choose the requests. Another flag's unknown value stands for any name."""


class OtherServer(Exception):
    """The command goes to a remote of the configuration that is not the server which lxauth reads."""

    def __init__(self, remote: str) -> None:
        self.remote = remote


class LxcLine:
    def __init__(
        self, names: Names, config: LxcConfig, arguments: list[str], flags: Flags, project: str | None, has_input: bool
    ) -> None:
        self.names = names
        self.config = config
        self.arguments = arguments
        self.has_input = has_input
        self._flags = flags
        self._project = project
        self.requests: list[Request] = []
        self.main: int | None = None
        self.task = ""
        self.doubt = ""
        self.hint = ""
        self.notes: list[str] = []
        self.obstacles: list[Obstacle] = []

    def argument(self, index: int) -> str:
        """Empty if it is left out."""
        return self.arguments[index] if index < len(self.arguments) else ""

    def values(self, flag: str) -> list[str]:
        return self._flags.get(flag, [])

    def value(self, flag: str) -> str:
        value = self._flags.get(flag, [""])[-1]
        if flag in _DECIDING_FLAGS and has_unknown(value):
            raise NotKnown("the project" if flag == "project" else f"the value of `--{flag}`", value)
        return value

    def is_on(self, flag: str) -> bool:
        return self.value(flag) == "true"

    def choice(self, flag: str, *choices: str) -> str:
        """The first choice is the default."""
        value = self.value(flag) or choices[0]
        if value not in choices:
            raise BadLine(f"`--{flag}` has a value that it does not take", f"it takes one of {', '.join(choices)}")
        return value

    def member(self, flag: str = "target") -> str:
        """The value of a flag that `lxc` takes only for a cluster."""
        if self.value(flag) and not self.names.state.server.clustered:
            raise BadLine(f"`--{flag}` needs a cluster, and this server is in none", f"leave `--{flag}` out")
        return self.value(flag)

    def has(self, feature: Feature) -> bool:
        """The client is taken to be of the server's version."""
        return self.names.state.server.has(feature)

    @property
    def unshown_input(self) -> str:
        return STDIN if self.has_input else ""

    def connect(self, word: str = "") -> tuple[Sender, str]:
        """The server that `[REMOTE:]NAME` is on, and the name."""
        return self.connect_all([word])[0]

    def connect_all(self, words: Sequence[str]) -> list[tuple[Sender, str]]:
        """Return each word's server and name. What is sent to another server than this one leaves a doubt.

        Raises `OtherServer` if all of it goes to one other server.
        """
        config = self.config
        parts = [split_remote(word) for word in words]
        remotes = self.remotes_of(words)
        for named, _ in parts:
            if named and config.remote(named).serves_images:
                raise BadLine(f"remote `{named}` only serves images", "name an LXD server")
        here = self._this_server(remotes)
        # A command that names no remote is about whichever server lxauth was told to read.
        is_named = config.first_remote or config.keeps_servers_apart or any(named for named, _ in parts)
        if is_named and self._are_one_server(remotes) and self._is_other_server(remotes[0]):
            raise OtherServer(remotes[0])
        clients = []
        for (named, name), remote in zip(parts, remotes, strict=True):
            is_here = here is not None and config.is_one_server(remote, here)
            if not is_here:
                self._doubt_other(remote, here)
            elif remote == config.connected and (named or config.first_remote):
                self.notes.append(f"the answer is from {config.source}, which the command names")
            elif named or config.first_remote:
                self.notes.append(self._assumption_about(remote))
            clients.append((Sender(self, remote, self._project_on(named), is_here=is_here), name))
        return clients

    def remotes_of(self, words: Sequence[str]) -> list[str]:
        """Return the remote that each argument goes to: the one before its colon, or else the default one."""
        remotes = [split_remote(word)[0] or self.config.default_remote for word in words]
        _require_known(*remotes)
        return remotes

    def leaves_this_server(self, source: str, destination: str) -> bool:
        """Whether the first `[REMOTE:]NAME` is on this server, and the second on another."""
        remotes = self.remotes_of([source, destination])
        here = self._this_server(remotes)
        return here is not None and not self.config.is_one_server(remotes[1], here)

    def _are_one_server(self, remotes: Sequence[str]) -> bool:
        return all(self.config.is_one_server(remote, remotes[0]) for remote in remotes)

    def _is_other_server(self, remote: str) -> bool:
        """Return whether the configuration may have the remote, and it is not this server. Any other is taken to be."""
        may_be_configured = self.config.is_broken or bool(self.config.remote(remote).address)
        return may_be_configured and not self.config.is_asked(remote, self.names.state.server.fingerprint)

    def _this_server(self, remotes: Sequence[str]) -> str | None:
        """Return the one of a command's remotes that lxauth reads, or None if none is known to be."""
        if self._are_one_server(remotes):
            return remotes[0]
        fingerprint = self.names.state.server.fingerprint
        return next((remote for remote in remotes if self.config.is_asked(remote, fingerprint)), None)

    def _assumption_about(self, remote: str) -> Note:
        """Return the note that a remote is taken to be this server. It names another server that may be meant."""
        config = self.config
        text = f"remote `{remote}` in the command is taken to be {config.source}"
        if config.remote(remote).address:
            return Note(text)
        servers = (name for name, settings in config.remotes.items() if not settings.serves_images)
        if hint := did_you_mean(remote, filter(self._is_other_server, servers)):
            return Note(f"{text}; {hint}", NoteKind.MISTYPED_REMOTE)
        return Note(text, NoteKind.ASSUMED_SERVER)

    def _doubt_other(self, remote: str, here: str | None) -> None:
        if here is None:
            self.doubt = "the command involves two servers, and lxauth cannot tell which of them this one is"
            self.hint = "ask each server, by putting its `REMOTE:` before the subject"
        else:
            self.doubt = f"the command also involves remote `{remote}`, and lxauth has not asked that server"
            self.hint = f"ask it too, by putting `{remote}:` before the subject"

    def _project_on(self, remote: str | None) -> str:
        """Empty where `lxc` sends none."""
        switched = self.config.switched_projects.get(remote or self.config.default_remote)
        if chosen := self.value("project") or switched or self._project:
            if has_unknown(chosen):
                raise NotKnown("the project", chosen)
            return chosen
        if self.config.first_remote:
            remote = remote or self.config.default_remote
        project = self.names.default_project
        is_chosen = project != self.config.remote(self.config.connected or "").project
        if remote and remote in self.config.remotes and not is_chosen:
            project = self.config.remotes[remote].project
        return "" if project == "default" else project

    def elsewhere(self, remote: str) -> Sender:
        """A server of images, of which lxauth judges nothing."""
        _require_known(remote)
        return Sender(self, remote, "", is_here=False)


def _require_known(*remotes: str) -> None:
    for remote in filter(has_unknown, remotes):
        raise NotKnown("the remote", remote)


def pairs(words: Iterable[str]) -> dict[str, str]:
    """From `KEY=VALUE` words."""
    found = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals and has_unknown(word):
            raise NotKnown("a setting", word)
        if not equals:
            raise BadLine("a word that must be KEY=VALUE has no `=`")
        found[key] = value
    return found


def settings(words: Sequence[str]) -> dict[str, str]:
    """From `KEY VALUE`, or from `KEY=VALUE` words."""
    return {words[0]: words[1]} if len(words) == 2 and "=" not in words[0] else pairs(words)


def unshown_values(values: dict[str, str]) -> str:
    return next((f"the value of {key} comes from stdin" for key, value in values.items() if value == "-"), "")
