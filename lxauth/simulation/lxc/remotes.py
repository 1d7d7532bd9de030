"""Decides which server and project each `[REMOTE:]NAME` of a command line goes to, and makes the client for it.

"This server" is the one that lxauth reads. Nothing here opens a real connection.
"""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.simulation.lxc.client import Client
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import did_you_mean
from lxauth.words.phrase import split_remote
from lxauth.words.placeholders import NotKnown, has_unknown


class OtherServer(Exception):
    """The command goes to a remote of the configuration that is not the server which lxauth reads."""

    def __init__(self, remote: str) -> None:
        self.remote = remote


class ConnectionReached(Exception):
    """A line with `stops_at_connection` was about to turn to these remotes."""

    def __init__(self, remotes: list[str]) -> None:
        self.remotes = remotes


def connect(line: LxcLine, word: str = "") -> tuple[Client, str]:
    """Return a client for the server of `[REMOTE:]NAME`, and the name without its remote."""
    return connect_all(line, [word])[0]


def connect_all(line: LxcLine, words: Sequence[str]) -> list[tuple[Client, str]]:
    """Return a client and a name for each `[REMOTE:]NAME`.

    A word that goes to another server than this one leaves a doubt on the line. If all of them go to one other server,
    it raises `OtherServer`.
    """
    config = line.config
    remotes = _remotes_of(line, words)
    if line.stops_at_connection:
        raise ConnectionReached(remotes)

    split_words = [split_remote(word) for word in words]
    typed_remotes = [remote for remote, _ in split_words if remote]
    for remote in typed_remotes:
        if config.remote(remote).serves_images:
            raise BadLine(f"remote `{remote}` only serves images", "name an LXD server")

    this_server = _remote_of_this_server(line, remotes)
    # A command that names no remote is about whichever server lxauth was told to read.
    is_server_chosen = config.first_remote or config.keeps_servers_apart or typed_remotes
    if is_server_chosen and _are_one_server(line, remotes) and _is_other_server(line, remotes[0]):
        raise OtherServer(remotes[0])

    clients = []
    for (typed_remote, name), remote in zip(split_words, remotes, strict=True):
        is_here = this_server is not None and config.is_same_server(remote, this_server)
        if not is_here:
            _record_second_server(line, remote, this_server)
        elif typed_remote or config.first_remote:
            line.notes.append(_note_on_remote(line, remote))
        client = Client(line, remote, _project_for(line, typed_remote), is_here=is_here)
        clients.append((client, name))
    return clients


def unjudged_client(line: LxcLine, remote: str) -> Client:
    """Return a client that records no requests, for another server from which an image comes."""
    _require_known(remote)
    return Client(line, remote, "", is_here=False)


def leaves_this_server(line: LxcLine, source: str, destination: str) -> bool:
    """Return whether the source's `[REMOTE:]NAME` is on this server, and the destination's on another."""
    remotes = _remotes_of(line, [source, destination])
    this_server = _remote_of_this_server(line, remotes)
    return this_server is not None and not line.config.is_same_server(remotes[1], this_server)


def _remotes_of(line: LxcLine, words: Sequence[str]) -> list[str]:
    """Return the remote that each argument goes to: the one before its colon, or else the default one."""
    remotes = [split_remote(word)[0] or line.config.default_remote for word in words]
    for remote in remotes:
        _require_known(remote)
    return remotes


def _require_known(remote: str) -> None:
    """Raise `NotKnown` if the remote's name comes from a value that the script does not show."""
    if has_unknown(remote):
        raise NotKnown("the remote", remote)


def _are_one_server(line: LxcLine, remotes: Sequence[str]) -> bool:
    """Return whether all the remotes lead to the same server."""
    return all(line.config.is_same_server(remote, remotes[0]) for remote in remotes)


def _is_other_server(line: LxcLine, remote: str) -> bool:
    """Return whether the remote leads to another server than this one.

    A remote that is surely not in the configuration is taken to be this server.
    """
    config = line.config
    may_be_configured = config.is_broken or bool(config.remote(remote).address)
    return may_be_configured and not config.is_this_server(remote, line.names.state.server.fingerprint)


def _remote_of_this_server(line: LxcLine, remotes: Sequence[str]) -> str | None:
    """Return which of a command's remotes stands for this server, or None if none is known to.

    If they all lead to one server, that is taken to be this one.
    """
    if _are_one_server(line, remotes):
        return remotes[0]
    fingerprint = line.names.state.server.fingerprint
    return next((remote for remote in remotes if line.config.is_this_server(remote, fingerprint)), None)


def _note_on_remote(line: LxcLine, remote: str) -> str:
    """Return the note that the command's remote is this server, or is taken to be.

    If the configuration has no such remote, the note suggests another server with a similar name.
    """
    config = line.config
    if remote == config.connected:
        return f"the answer is from {config.source}, which the command names"
    text = f"remote `{remote}` in the command is taken to be {config.source}"
    if config.remote(remote).address:
        return Note(text)
    servers = (name for name, settings in config.remotes.items() if not settings.serves_images)
    other_servers = (name for name in servers if _is_other_server(line, name))
    if hint := did_you_mean(remote, other_servers):
        return Note(f"{text}; {hint}", NoteKind.MISTYPED_REMOTE)
    return Note(text, NoteKind.ASSUMED_SERVER)


def _record_second_server(line: LxcLine, remote: str, this_server: str | None) -> None:
    """Set the line's doubt and hint to say that the command also involves a server which lxauth has not asked."""
    if this_server is None:
        line.doubt = "the command involves two servers, and lxauth cannot tell which of them this one is"
        line.hint = "ask each server, by putting its `REMOTE:` before the subject"
    else:
        line.doubt = f"the command also involves remote `{remote}`, and lxauth has not asked that server"
        line.hint = f"ask it too, by putting `{remote}:` before the subject"


def _project_for(line: LxcLine, typed_remote: str | None) -> str:
    """Return the project that `lxc` sends with its requests to this remote, or "" where it sends none."""
    config = line.config
    switched_project = config.switched_projects.get(typed_remote or config.default_remote)
    explicit_project = line.value("project") or switched_project or line.fallback_project
    if explicit_project:
        if has_unknown(explicit_project):
            raise NotKnown("the project", explicit_project)
        return explicit_project

    remote = typed_remote
    if not remote and config.first_remote:
        remote = config.default_remote
    project = line.names.default_project
    # A project that lxauth was told to use goes before the one that the remote has in the configuration.
    is_chosen_by_user = project != config.remote(config.connected or "").project
    if remote and remote in config.remotes and not is_chosen_by_user:
        project = config.remotes[remote].project
    return "" if project == "default" else project
