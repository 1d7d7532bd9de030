"""One run of a command: its shared options, its way to the facts, and the printing of its result."""

from __future__ import annotations

import gc
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import typer

from lxauth import Inspector, Meter, connect, open_demo, open_snapshot
from lxauth.actions.question import is_log_line
from lxauth.cli import exits
from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.help import HelpfulCommand
from lxauth.cli.options import Common
from lxauth.errors import UsageError
from lxauth.render.output import FORMATS, Output, View
from lxauth.render.terminal import Terminal
from lxauth.text.spelling import counted
from lxauth.words.phrase import split_remote

T = TypeVar("T")
AFTER_REMOTE = object()
"""In a first argument's annotation: it may start with `REMOTE:`, which the command's body does not get."""


class Result(NamedTuple):
    """What a command returns. The view goes to stdout, and the rest to stderr."""

    view: View | str | None = None
    notes: Iterable[str] = ()
    gaps: Sequence[str] = ()
    code: int | None = None
    """Unless given, it says whether there are gaps."""
    warnings: Iterable[str] = ()
    errors: Iterable[str] = ()
    names_snapshots: bool = True
    """False where there is no answer, and the manual promises silence."""


class Completion(NamedTuple):
    """What the shell offers for a command. `cli/completing/arguments.py` has the kinds of argument."""

    arguments: Sequence[str] = ()
    formats: Sequence[str] = FORMATS


CommandBody = Callable[..., Result]


class Run:
    def __init__(self, groups: Iterable[object], formats: Sequence[str]) -> None:
        self._groups = {type(group): group for group in groups}
        self.common = common = self.options(Common)
        self.terminal = Terminal(common.quiet)
        self.output = Output(self.terminal, common.format or formats[0], formats)
        self.meter = Meter()
        self.log = self._log if common.debug else None
        self._remote = "local" if common.force_local else common.remote and common.remote.removesuffix(":")
        self._inspector: Inspector | None = None
        self._unnamed_snapshots: list[Inspector] = []
        if common.timeout is not None and not 0 < common.timeout < 10**6:
            raise UsageError("`--timeout` must be a number of seconds above 0")

    def options(self, group: type[T]) -> T:
        found = self._groups[group]
        assert isinstance(found, group)
        return found

    def without_remote(self, word: str) -> str:
        """Takes a `REMOTE:` prefix off a command's first argument, and goes to that remote."""
        remote, rest = split_remote(word)
        if remote and self._remote not in (None, remote):
            raise UsageError(f"both `{remote}:` and `--remote {self._remote}` are given", "keep one")
        self._remote = remote or self._remote
        return rest

    def words(self, words: Sequence[str] | None) -> list[str]:
        """A command's arguments, without the `REMOTE:` prefix of the first."""
        if words and is_log_line(" ".join(words)):  # Its colons are those of a time.
            return list(words)
        first = self.without_remote(words[0]) if words else ""
        return [*([first] if first else []), *(words or ())[1:]]

    def file_argument(self, words: Sequence[str] | None) -> str | None:
        """The file in `[REMOTE:] FILE`. A file's own name may have colons, so the remote is a word of its own."""
        rest = list(words or ())
        if rest and rest[0].endswith(":") and not self.without_remote(rest[0]):
            del rest[0]
        if rest[1:]:
            raise UsageError(f"too many words: `{rest[1]}`", "give one file")
        return rest[0] if rest else None

    @property
    def inspector(self) -> Inspector:
        if self._inspector is None:
            self._inspector = self._open()
            self.show_progress()
        return self._inspector

    def show_progress(self) -> None:
        self.terminal.begin_progress(lambda: self.meter.current)

    @contextmanager
    def until_stopped(self, stop: Callable[[], None]) -> Iterator[None]:
        """For a command that goes on: Ctrl-C or SIGTERM calls `stop`, and a second one ends it at once."""
        import signal

        received: list[int] = []

        def handle(number: int, _frame: object) -> None:
            if received:
                raise KeyboardInterrupt
            received.append(number)
            stop()

        self.terminal.end_progress()
        gc.enable()  # `main` turns it off, for commands that end soon.
        handlers = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _open(self) -> Inspector:
        common = self.common
        sources = {"--demo": common.demo or None, "--snapshot": common.snapshot, "a remote": self._remote}
        chosen = [name for name, given in sources.items() if given is not None]
        if len(chosen) > 1:
            raise UsageError(f"{chosen[0]} and {chosen[1]} both say where the facts come from", "keep one")
        if common.demo:
            return open_demo(**self._shared())
        snapshot = common.snapshot if chosen else os.environ.get("LXAUTH_SNAPSHOT") or None
        if snapshot is not None:
            return self.open_snapshot(snapshot, **self._shared())
        return self.connect(self._remote)

    def open_snapshot(self, path: str, **options: Any) -> Inspector:
        """Open a snapshot, and have the answer name it."""
        defaults: dict[str, Any] = {"model": self.common.model, "warn": self.terminal.warn, "meter": self.meter}
        inspector = open_snapshot(path, **(defaults | options))
        self._unnamed_snapshots.append(inspector)
        return inspector

    def connect(self, remote: str | None) -> Inspector:
        return connect(remote, timeout=self.common.timeout, log=self.log, **self._shared())

    def _shared(self) -> dict[str, Any]:
        return {
            "project": self.common.project,
            "model": self.common.model,
            "engine": self.options(EngineOptions).choice(self) if EngineOptions in self._groups else None,
            "warn": self.terminal.warn,
            "meter": self.meter,
        }

    def _log(self, message: str) -> None:
        self.terminal.tell([f"debug: {message}"])

    def show(self, result: Result) -> int:
        """Prints the result, and gives its exit code."""
        if result.view is not None:
            self.output.show(result.view)
        for error in result.errors:
            self.terminal.error(error)
        for warning in result.warnings:
            self.terminal.warn(warning)
        if result.names_snapshots:
            self.terminal.notes([f"the facts are from {inspector.source}" for inspector in self._unnamed_snapshots])
        self._unnamed_snapshots.clear()
        self.terminal.notes(result.notes)
        self.terminal.remark("incomplete", "yellow", result.gaps)
        if result.code is not None:
            return result.code
        return exits.INCOMPLETE if result.gaps else exits.OK

    def close(self) -> None:
        self.terminal.end_progress()
        if self._inspector:
            self._inspector.close()
        if self.common.stats:
            requests = [f"{counted(n, 'request')} to {service}" for service, n in self.meter.requests.items()]
            stages = [f"{name} {seconds * 1000:.0f} ms" for name, seconds in self.meter.seconds.items()]
            self.terminal.tell([f"stats: {', '.join((requests or ['0 requests']) + stages)}"])


def command(
    app: typer.Typer,
    name: str,
    *aliases: str,
    options: Sequence[type] = (),
    formats: Sequence[str] = FORMATS,
    completes: Sequence[str] = (),
) -> Callable[[CommandBody], CommandBody]:
    """Registers `body(run, ...)`, adding the options of `Common` and of each class in `options`.

    The first of `formats` is the default. `completes` has the kind of each argument, for the shell.
    """

    def register(body: CommandBody) -> CommandBody:
        groups: list[Any] = [*options, Common]
        own = list(inspect.signature(body, eval_str=True).parameters.values())[1:]
        shared = [
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
            for group in groups
            for field in fields(group)
        ]

        def call(**values: Any) -> int:
            given = [group(**{field.name: values.pop(field.name) for field in fields(group)}) for group in groups]
            run = Run(given, formats)
            try:
                if AFTER_REMOTE in getattr(own[0].annotation, "__metadata__", ()):
                    first = values[own[0].name]
                    values[own[0].name] = run.without_remote(first) if isinstance(first, str) else run.words(first)
                return run.show(body(run, **values))
            finally:
                run.close()

        call.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
        about = inspect.getdoc(body) or ""
        shown: dict[str, Any] = {"help": about, "short_help": about.partition("\n")[0]}
        settings = {"obj": Completion(completes, formats)}
        for spelling in (name, *aliases):
            app.command(spelling, cls=HelpfulCommand, hidden=spelling != name, context_settings=settings, **shown)(call)
        return body

    return register
