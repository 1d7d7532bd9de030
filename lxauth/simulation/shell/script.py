"""A script, or a pasted line, and the `lxc` commands that it may run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from lxauth.errors import FileError, UsageError
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.shell.calls import Trace
from lxauth.simulation.shell.programs import reject_look_alikes, without_prompts
from lxauth.simulation.shell.syntax import MOST_NESTING, BadScript, Literal, SimpleCommand, Statement
from lxauth.simulation.shell.walker import Walker
from lxauth.text.files import MIB, file_label, read_text

MOST_BYTES = MIB
_IS_VARIABLE = re.compile(r"[A-Za-z_]\w*|[1-9][0-9]?", re.ASCII).fullmatch


class Script:
    """Parsed shell text. Get one from `read_script`, `script_of_text` or `script_of_arguments`."""

    def __init__(self, label: str = "", variables: Mapping[str, str] | None = None) -> None:
        self.label = label
        """The file's name. Empty for what was pasted."""
        self.variables = variables or {}
        """The values that the user has given for variables, with `--var`."""
        self.body: Statement = SimpleCommand(1, ())
        self.has_lines = bool(label)
        """Whether a line's number helps to find a command."""
        self._traced: tuple[LxcConfig, Trace] | None = None

    def line_prefix(self, line: int) -> str:
        """Return the prefix for a message about this line, such as `deploy.sh:12: `. Empty for one pasted line."""
        if self.label:
            return f"{self.label}:{line}: "
        return f"line {line}: " if self.has_lines else ""

    def trace(self, config: LxcConfig) -> Trace:
        """Return the `lxc` commands that the script may run, and the places that cannot be followed.

        `config` has the aliases, which may switch the project or the remote. The latest result is remembered.
        """
        if self._traced is None or self._traced[0] != config:
            with self.reporting_faults():
                self._traced = config, Walker(config, self.variables).trace(self.body)
        return self._traced[1]

    @contextmanager
    def reporting_faults(self) -> Iterator[None]:
        """Turn a fault in the script, within a `with` block, into the error that the user sees."""
        error_type = FileError if self.label else UsageError
        try:
            yield
        except BadScript as fault:
            raise error_type(self.line_prefix(fault.line) + fault.reason, fault.hint) from None
        except RecursionError:  # Calls, blocks and words are each within the limit, and together they are not.
            raise error_type(f"the script's nesting is deeper than the limit of {MOST_NESTING} levels") from None


def read_script(path: str | Path, variables: Mapping[str, str] | None = None) -> Script:
    """Read and parse a script from a file, or from standard input for `-`.

    `variables` has values for the variables that the script does not show.
    """
    for name, value in (variables or {}).items():
        if not _IS_VARIABLE(name):
            raise UsageError("`--var` names no variable", "give NAME=VALUE, or 1=VALUE for the first argument")
        if "\0" in value:
            raise UsageError(f"the value of `{name}` has a NUL character, which no variable can have")
    return _parse_into(Script(file_label(path), variables), read_text(path, "the script", MOST_BYTES))


def script_of_text(text: str) -> Script:
    """Parse pasted shell text as a script."""
    if len(text) > MOST_BYTES:
        raise UsageError(f"the text is longer than the limit of {MOST_BYTES // MIB} MiB")
    script = Script()
    script.has_lines = "\n" in text.strip()
    return _parse_into(script, text.replace("\r\n", "\n"))


def script_of_arguments(arguments: Sequence[str]) -> Script:
    """Return a script of one command with exactly these arguments. A shell has read them, so nothing is expanded."""
    script = Script()
    script.body = SimpleCommand(1, tuple((Literal(word, is_quoted=True),) for word in arguments))
    return script


def _parse_into(script: Script, text: str) -> Script:
    """Parse the text, without any prompts, into the script's body, and return the script."""
    from lxauth.simulation.shell.parser import parse

    with script.reporting_faults():
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise BadScript(line, "this has a NUL character, so it is no script")
        try:
            script.body = parse(without_prompts(text))
        except BadScript as fault:
            # A curly quote or a no-break space is the likeliest cause, and the hardest to see.
            faulty_text = "".join(text.split("\n")[fault.line - 1 : fault.line])
            reject_look_alikes(faulty_text, fault.line)
            raise
    return script
