"""One run of a command: its shared options, its way to the facts, and the printing of its result."""

from __future__ import annotations

import gc
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import typer
from msgspec import Struct

from lxauth import Inspector, Meter, connect, open_demo, open_snapshot
from lxauth.actions.question import is_log_line, refuse_web_address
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
"""Marks a first argument that may start with `REMOTE:`. The command's body gets the argument without that prefix."""


class Result(Struct, frozen=True):
    """What a command returns. The view goes to stdout, and the rest to stderr."""

    view: View | str | None = None
    notes: Iterable[str] = ()
    gaps: Sequence[str] = ()
    code: int | None = None
    """The exit code. Without one, it is 3 if there are gaps, and else 0."""
    warnings: Iterable[str] = ()
    errors: Iterable[str] = ()
    names_snapshots: bool = True
    """Whether a note names the snapshots that were read. It is off where the manual promises silence."""


class Completion(Struct, frozen=True):
    """What the shell offers for a command. `cli/completing/arguments.py` has the kinds of argument."""

    arguments: Sequence[str] = ()
    formats: Sequence[str] = FORMATS


CommandBody = Callable[..., Result]


class Run:
    """What a command's body works with: its options, its terminal and output, and the inspector."""

    def __init__(self, option_groups: Iterable[object], formats: Sequence[str]) -> None:
        self._option_groups = {type(group): group for group in option_groups}
        common = self.options(Common)
        self.common = common
        self.terminal = Terminal(common.quiet)
        self.output = Output(self.terminal, common.format or formats[0], formats)
        self.meter = Meter()
        self.log = self._log if common.debug else None
        self._remote = None if common.remote is None else common.remote.removesuffix(":")
        if common.force_local:
            self._remote = "local"
        self._inspector: Inspector | None = None
        self._unnamed_snapshots: list[Inspector] = []
        if common.timeout is not None and not 0 < common.timeout < 10**6:
            raise UsageError("`--timeout` must be a number of seconds above 0")

    def options(self, group: type[T]) -> T:
        """Return the values that were given for one group of options, such as `Writing`."""
        values = self._option_groups[group]
        assert isinstance(values, group)
        return values

    def without_remote(self, word: str) -> str:
        """Return a command's first argument without its `REMOTE:` prefix, and choose that remote for the run."""
        remote, argument = split_remote(word)
        if remote and self._remote not in (None, remote):
            raise UsageError(f"both `{remote}:` and `--remote {self._remote}` are given", "keep one")
        self._remote = remote or self._remote
        return argument

    def words(self, words: Sequence[str] | None) -> list[str]:
        """Return a command's arguments without the `REMOTE:` prefix of the first, and choose that remote."""
        if not words:
            return []
        if is_log_line(" ".join(words)):  # Its colons are those of a time.
            return list(words)
        refuse_web_address(words[0])  # Else `https:` would be taken for a remote.
        first = self.without_remote(words[0])
        if not first:
            return list(words[1:])
        return [first, *words[1:]]

    def file_argument(self, words: Sequence[str] | None) -> str | None:
        """Return the file in the arguments `[REMOTE:] FILE`, and choose that remote.

        A file's own name may have colons, so the remote must be a word of its own.
        """
        files = list(words or ())
        if files and files[0].endswith(":") and not self.without_remote(files[0]):
            del files[0]
        if len(files) > 1:
            raise UsageError(f"too many words: `{files[1]}`", "give one file")
        return files[0] if files else None

    @property
    def names_source(self) -> bool:
        """Return whether the command line names the demo, a snapshot or a remote."""
        return self.common.demo or self.common.snapshot is not None or self._remote is not None

    @property
    def inspector(self) -> Inspector:
        """Return the inspector of the chosen server or snapshot, opening it on first use."""
        if self._inspector is None:
            self._inspector = self._open()
            self.show_progress()
        return self._inspector

    def show_progress(self) -> None:
        """Start showing the current stage of the work on the terminal."""
        self.terminal.begin_progress(lambda: self.meter.current)

    @contextmanager
    def until_stopped(self, stop: Callable[[], None]) -> Iterator[None]:
        """Make Ctrl-C or SIGTERM call `stop` while the block runs. A second signal ends the command at once."""
        import signal

        received: list[int] = []

        def handle(number: int, _frame: object) -> None:
            """Ask the command to stop at the first signal, and interrupt it at the second."""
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
        """Open the demo, the snapshot or the remote that the options choose."""
        common = self.common
        sources = {"--demo": common.demo or None, "--snapshot": common.snapshot, "a remote": self._remote}
        chosen = [name for name, value in sources.items() if value is not None]
        if len(chosen) > 1:
            raise UsageError(f"{chosen[0]} and {chosen[1]} both say what to read", "keep one")
        if common.demo:
            return open_demo(**self._inspector_options())
        snapshot = common.snapshot
        if not chosen:
            snapshot = os.environ.get("LXAUTH_SNAPSHOT") or None
        if snapshot is not None:
            return self.open_snapshot(snapshot, **self._inspector_options())
        return self.connect(self._remote)

    def open_snapshot(self, path: str, **options: Any) -> Inspector:
        """Open a snapshot, and have the answer name it."""
        defaults: dict[str, Any] = {"model": self.common.model, "warn": self.terminal.warn, "meter": self.meter}
        inspector = open_snapshot(path, **(defaults | options))
        self._unnamed_snapshots.append(inspector)
        return inspector

    def connect(self, remote: str | None) -> Inspector:
        """Return an inspector of a remote, or of the default one."""
        return connect(remote, timeout=self.common.timeout, log=self.log, **self._inspector_options())

    def _inspector_options(self) -> dict[str, Any]:
        """Return the keyword arguments that `connect`, `open_snapshot` and `open_demo` all take."""
        store = None
        if EngineOptions in self._option_groups:
            store = self.options(EngineOptions).chosen_store(self.terminal, self.meter, self.common.timeout, self.log)
        return {
            "project": self.common.project,
            "model": self.common.model,
            "engine": store,
            "warn": self.terminal.warn,
            "meter": self.meter,
        }

    def _log(self, message: str) -> None:
        """Print one line of `--debug`."""
        self.terminal.print_to_stderr([f"debug: {message}"])

    def show(self, result: Result) -> int:
        """Print the result, and return its exit code."""
        view = result.view
        if isinstance(view, View) and view.comment and self.output.format == "markdown":
            from lxauth.render.comment import comment_text

            result = msgspec.structs.replace(result, warnings=list(result.warnings), notes=list(result.notes))
            notes = [*self._snapshot_notes(), *result.notes]
            self.output.show(comment_text(view.comment(), result.gaps, result.warnings, notes))
        elif view is not None:
            self.output.show(view)
        for error in result.errors:
            self.terminal.error(error)
        for warning in result.warnings:
            self.terminal.warn(warning)
        if result.names_snapshots:
            self.terminal.notes(self._snapshot_notes())
        self._unnamed_snapshots.clear()
        self.terminal.notes(result.notes)
        self.terminal.print_labelled("incomplete", "yellow", result.gaps)
        if result.code is not None:
            return result.code
        return exits.INCOMPLETE if result.gaps else exits.OK

    def _snapshot_notes(self) -> list[str]:
        """Return a note for each snapshot that was read and that no note has named yet."""
        return [f"this answer is from {inspector.source}" for inspector in self._unnamed_snapshots]

    def close(self) -> None:
        """Close the inspector, and print the figures of `--stats`."""
        self.terminal.end_progress()
        if self._inspector:
            self._inspector.close()
        if self.common.stats:
            requests = [f"{counted(count, 'request')} to {service}" for service, count in self.meter.requests.items()]
            stages = [f"{name} {seconds * 1000:.0f} ms" for name, seconds in self.meter.seconds.items()]
            self.terminal.print_to_stderr([f"stats: {', '.join((requests or ['0 requests']) + stages)}"])


def command(
    app: typer.Typer,
    name: str,
    *aliases: str,
    options: Sequence[type] = (),
    formats: Sequence[str] = FORMATS,
    completes: Sequence[str] = (),
) -> Callable[[CommandBody], CommandBody]:
    """Return a decorator that registers `body(run, ...)` as a command.

    The command gets the options of `Common` and of each class in `options`. The first of `formats` is the default.
    `completes` has the kind of each argument, for the shell.
    """

    def register(body: CommandBody) -> CommandBody:
        """Register the body under its name and aliases, with its docstring as the help."""
        call = _typer_callback(body, [*options, Common], formats)
        help_text = inspect.getdoc(body) or ""
        for spelling in (name, *aliases):
            app.command(
                spelling,
                cls=HelpfulCommand,
                hidden=spelling != name,
                context_settings={"obj": Completion(completes, formats)},
                help=help_text,
                short_help=help_text.partition("\n")[0],
            )(call)
        return body

    return register


def _typer_callback(body: CommandBody, option_groups: Sequence[Any], formats: Sequence[str]) -> Callable[..., int]:
    """Wrap a command's body in a function for typer, whose parameters are the body's own and the groups' options."""
    own_parameters = list(inspect.signature(body, eval_str=True).parameters.values())[1:]
    parameters = list(own_parameters)
    for group in option_groups:
        parameters += _parameters_of(group)

    def call(**values: Any) -> int:
        """Run the body, print its result, and return the exit code."""
        groups = [group(*map(values.pop, group.__struct_fields__)) for group in option_groups]
        run = Run(groups, formats)
        try:
            first = own_parameters[0]
            if AFTER_REMOTE in getattr(first.annotation, "__metadata__", ()):
                value = values[first.name]
                values[first.name] = run.without_remote(value) if isinstance(value, str) else run.words(value)
            return run.show(body(run, **values))
        finally:
            run.close()

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _parameters_of(option_group: type[msgspec.Struct]) -> list[inspect.Parameter]:
    """Return a keyword parameter for each field of a group of options."""
    return [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
        for field in msgspec.structs.fields(option_group)
    ]
