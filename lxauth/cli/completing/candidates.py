"""Gathers the candidates for a word, giving up on a server that does not answer in time."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from threading import Thread
from typing import Any

from msgspec import Struct

from lxauth import Inspector, Suggestions, connect, open_snapshot
from lxauth.cli.completing.arguments import FileWanted, argument_words, option_values
from lxauth.cli.completing.line import TypedLine, long_name, options_of, read_line
from lxauth.state.snapshot import DEMO
from lxauth.text.spelling import printable
from lxauth.words.phrase import split_remote

DEADLINE = 0.85
"""Seconds from the start of the process, which leaves time to print and exit within one."""
_SNAPSHOT_WAIT = 5.0
_USUAL_START_UP = 0.2
_LEAST_WAIT = 0.05
"""Seconds to wait even when start-up alone took too long, so that the words that need no server still come."""


class Candidates(Struct):
    """What the shell can offer for a word."""

    words: dict[str, str] = {}  # A struct copies an empty default.
    """Each word, with its description."""
    files: bool = False
    """Whether the shell should offer the names of files."""


def find_candidates(words: list[str], current: str) -> Candidates:
    """Return the options, commands or names that start with `current` and can follow the finished `words`."""
    line = read_line(words)
    spelling, equals, _ = current.partition("=")
    is_option_value = line.pending or (equals and line.option(spelling))
    if not line.pending and current.startswith("-") and not equals and not line.options_ended:
        candidates = Candidates(_option_names(line))
    elif line.subcommands and not is_option_value:
        candidates = Candidates(_command_names(line))
    else:
        candidates = _gather_in_time(line, current)
    # The words are copied because a thread that ran out of time may still be adding to them.
    words_so_far = sorted(candidates.words.copy().items())
    escaped = {printable(word): description for word, description in words_so_far}
    matching = {word: description for word, description in escaped.items() if word.startswith(current)}
    return Candidates(matching, candidates.files)


def _option_names(line: TypedLine) -> dict[str, str]:
    """Return the long names of the command's visible options, each with its help."""
    names = {long_name(option): option.help or "" for option in options_of(line.command) if not option.hidden}
    names["--help"] = "Show the help."
    if line.is_root:
        names["--version"] = "Show the version."
    return names


def _command_names(line: TypedLine) -> dict[str, str]:
    """Return the visible subcommands that can come next, each with its summary."""
    if line.arguments:
        return {}
    return {name: command.get_short_help_str(80) for name, command in line.subcommands.items() if not command.hidden}


def _gather_in_time(line: TypedLine, current: str) -> Candidates:
    """Collect an argument's or an option's values in a thread, and return those that have come by the deadline.

    A socket's timeout would bound neither a name look-up nor a reply that trickles in.
    """
    candidates = Candidates()
    worker = Thread(target=_gather, args=(line, current, candidates), daemon=True)
    worker.start()
    if _snapshot_path(line, _remote(line, current)):
        worker.join(_SNAPSHOT_WAIT)
    else:
        worker.join(max(_deadline() - _process_age(), _LEAST_WAIT))
    return candidates


def _gather(line: TypedLine, current: str, candidates: Candidates) -> None:
    """Add each possible value to `candidates` as it is found, and stop silently at any error."""
    try:
        for word in _values(line, current):
            candidates.words[word] = ""
    except FileWanted:
        candidates.files = True
    except Exception:  # Whatever went wrong, the middle of someone's typing is no place to say so.
        return


def _values(line: TypedLine, current: str) -> Iterator[str]:
    """Yield the possible values of the option or argument that is being typed, reading the server if need be."""
    spelling = current.partition("=")[0]
    inline_option = None if line.options_ended else line.option(spelling)
    remote = _remote(line, current)
    with closing(Suggestions(lambda: _open_inspector(line, remote))) as suggestions:
        if line.pending:
            yield from option_values(suggestions, line, line.pending)
        elif inline_option:
            yield from (f"{spelling}={value}" for value in option_values(suggestions, line, inline_option))
        elif line.arguments:
            first = split_remote(line.arguments[0])[1]
            finished = [first, *line.arguments[1:]] if first else line.arguments[1:]
            yield from argument_words(suggestions, line, finished, current)
        else:
            yield from _first_argument_values(suggestions, line, current, remote)


def _first_argument_values(
    suggestions: Suggestions, line: TypedLine, current: str, remote: str | None
) -> Iterator[str]:
    """Yield the possible first arguments, and the remotes that can stand before one if no source is chosen yet."""
    word = split_remote(current)[1]
    prefix = current.removesuffix(word)
    has_source = prefix or remote or _snapshot_path(line, remote)
    if not has_source and "shell" not in line.completion.arguments:
        remotes = suggestions.remotes()
        if len(remotes) > 1:  # `local:` alone is no choice, and would only be in the way.
            yield from (f"{name}:" for name in remotes)
    yield from (prefix + value for value in argument_words(suggestions, line, [], word))


def _remote(line: TypedLine, current: str) -> str | None:
    """Return the remote that the line names so far, in an option or before its first argument."""
    if "--force-local" in line.options:
        return "local"
    if line.arguments:
        first_argument = line.arguments[0]
    elif line.pending or current.startswith("-"):
        first_argument = ""
    else:
        first_argument = current
    return split_remote(first_argument)[0] or line.options.get("--remote", "").removesuffix(":") or None


def _snapshot_path(line: TypedLine, remote: str | None) -> str:
    """Return the snapshot that the line or the environment chooses, or an empty string for a live server."""
    if remote:
        return ""
    if "--demo" in line.options:
        return str(DEMO)
    return os.path.expanduser(line.options.get("--snapshot") or os.environ.get("LXAUTH_SNAPSHOT", ""))


def _open_inspector(line: TypedLine, remote: str | None) -> Inspector:
    """Open the snapshot or the server that the line chooses, with its warnings silenced."""
    model = os.path.expanduser(line.options.get("--model", ""))
    options: dict[str, Any] = {"project": line.options.get("--project"), "model": model, "warn": lambda _: None}
    if snapshot := _snapshot_path(line, remote):
        return open_snapshot(snapshot, **options)
    return connect(remote, **options)


def _deadline() -> float:
    """Return the seconds that completion may take: `LXAUTH_COMPLETION_TIMEOUT` if that is valid, else the default."""
    with suppress(KeyError, ValueError):
        seconds = float(os.environ["LXAUTH_COMPLETION_TIMEOUT"])
        if 0 < seconds < 3600:
            return seconds
    return DEADLINE


def _process_age() -> float:
    """Return the seconds since this process began, or a usual start-up time where the system does not say."""
    with suppress(OSError, AttributeError, IndexError, ValueError), open("/proc/self/stat", "rb") as file:
        began = int(file.read().rpartition(b")")[2].split()[19]) / os.sysconf("SC_CLK_TCK")
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - began
        if 0 <= age < 10:  # In some containers the two clocks do not start together.
            return age
    return _USUAL_START_UP
