"""Gathers the candidates for a word, giving up on a server that does not answer in time."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from threading import Thread
from typing import Any

from lxauth import Inspector, Suggestions, connect, open_snapshot
from lxauth.cli.completing.arguments import FileWanted, argument_words, option_values
from lxauth.cli.completing.line import TypedLine, long_name, options_of, read_line
from lxauth.state.snapshot import DEMO
from lxauth.text.spelling import printable
from lxauth.words.phrase import split_remote

DEADLINE = 0.85
"""Seconds from the start of the process, which leaves time to print and exit within one."""
_SNAPSHOT_PATIENCE = 5.0
_USUAL_START_UP = 0.2
_LEAST_WAIT = 0.05
"""For the words that need no server, when start-up alone took too long."""


@dataclass
class Candidates:
    words: dict[str, str] = field(default_factory=dict)
    """Each with its description."""
    files: bool = False


def candidates(words: list[str], current: str) -> Candidates:
    line = read_line(words)
    spelling, equals, _ = current.partition("=")
    found = Candidates()
    if not line.pending and current.startswith("-") and not equals and not line.options_ended:
        shown = {long_name(option): option.help or "" for option in options_of(line.command) if not option.hidden}
        found.words = (
            shown | {"--help": "Show the help."} | ({"--version": "Show the version."} if line.is_root else {})
        )
    elif line.subcommands and not line.pending and not (equals and line.option(spelling)):
        commands = {} if line.arguments else line.subcommands
        found.words = {name: one.get_short_help_str(80) for name, one in commands.items() if not one.hidden}
    else:
        # A socket's timeout bounds neither a name look-up nor a reply that trickles in. This does.
        worker = Thread(target=_gather, args=(line, current, found), daemon=True)
        worker.start()
        is_saved = _snapshot(line, _remote(line, current))
        worker.join(_SNAPSHOT_PATIENCE if is_saved else max(_deadline() - _age(), _LEAST_WAIT))
    spelt = {printable(word): about for word, about in sorted(found.words.copy().items())}
    return Candidates({word: about for word, about in spelt.items() if word.startswith(current)}, found.files)


def _gather(line: TypedLine, current: str, found: Candidates) -> None:
    try:
        for word in _words(line, current):
            found.words[word] = ""
    except FileWanted:
        found.files = True
    except Exception:  # Whatever went wrong, the middle of someone's typing is no place to say so.
        return


def _words(line: TypedLine, current: str) -> Iterator[str]:
    option = line.pending or (None if line.options_ended else line.option(current.partition("=")[0]))
    first, *others = line.arguments or ["" if option else current]
    remote, first_word = _remote(line, current), split_remote(first)[1]
    with closing(Suggestions(lambda: _inspector(line, remote))) as facts:
        if option:
            start = "" if line.pending else current.partition("=")[0] + "="
            yield from (start + value for value in option_values(facts, line, option))
        elif line.arguments:
            yield from argument_words(facts, line, [*filter(None, [first_word]), *others], current)
        else:
            start = current.removesuffix(first_word)
            if not (start or remote or _snapshot(line, remote)) and "shell" not in line.completion.arguments:
                remotes = facts.remotes()
                if len(remotes) > 1:  # `local:` alone is no choice, and would only be in the way.
                    yield from (f"{name}:" for name in remotes)
            yield from (start + word for word in argument_words(facts, line, [], first_word))


def _remote(line: TypedLine, current: str) -> str | None:
    first = line.arguments[0] if line.arguments else "" if line.pending or current.startswith("-") else current
    named = split_remote(first)[0] or line.options.get("--remote", "").removesuffix(":")
    return "local" if "--force-local" in line.options else named or None


def _snapshot(line: TypedLine, remote: str | None) -> str:
    """The file of saved facts that the line chooses, if it does."""
    if remote:
        return ""
    chosen = line.options.get("--snapshot") or os.environ.get("LXAUTH_SNAPSHOT", "")
    return str(DEMO) if "--demo" in line.options else os.path.expanduser(chosen)


def _inspector(line: TypedLine, remote: str | None) -> Inspector:
    model = os.path.expanduser(line.options.get("--model", ""))
    shared: dict[str, Any] = {"project": line.options.get("--project"), "model": model, "warn": lambda _: None}
    snapshot = _snapshot(line, remote)
    return open_snapshot(snapshot, **shared) if snapshot else connect(remote, **shared)


def _deadline() -> float:
    with suppress(KeyError, ValueError):
        if 0 < (seconds := float(os.environ["LXAUTH_COMPLETION_TIMEOUT"])) < 3600:
            return seconds
    return DEADLINE


def _age() -> float:
    """Seconds since this process began."""
    with suppress(OSError, AttributeError, IndexError, ValueError), open("/proc/self/stat", "rb") as file:
        began = int(file.read().rpartition(b")")[2].split()[19]) / os.sysconf("SC_CLK_TCK")
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - began
        if 0 <= age < 10:  # In some containers the two clocks do not start together.
            return age
    return _USUAL_START_UP
