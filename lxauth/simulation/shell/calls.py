"""The result of following a script: its `lxc` commands, and the places that could not be followed."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.simulation.lxc.config import ConfigChanges
from lxauth.simulation.shell.syntax import Unreadable


class Surroundings(NamedTuple):
    """What the statements and programs around a command mean for it."""

    has_input: bool = False
    """Whether something is piped or redirected to the command."""
    is_fed_lxc: bool = False
    """Whether the text on its standard input has `lxc` in it."""
    changes_user: bool = False
    """Whether it is run through `sudo` or the like."""
    is_tested: bool = False
    """Whether the script looks at its exit status, and goes on if it fails."""
    is_conditional: bool = False
    """Whether it runs on only some of the ways through the script."""
    is_repeated: bool = False
    """Whether it may run more than once."""
    is_variant: bool = False
    """Whether its variables may give the same command other words too."""
    uncalled_function: str = ""
    """The function that it is in, if nothing calls that."""
    depth: int = 0
    """How many blocks, loops and function calls enclose it."""


class LxcCall(NamedTuple):
    """One way in which a script may run `lxc`. A command whose variables may have several values gives several."""

    line: int
    words: tuple[str, ...]
    """The words after `lxc`. They may hold the marks of unknown values."""
    changes: ConfigChanges
    """What the script has changed in `lxc`'s configuration by then."""
    surroundings: Surroundings


class Trace(NamedTuple):
    """All that following a script has found."""

    calls: tuple[LxcCall, ...]
    """The `lxc` commands, in the order in which they would first run."""
    unreadable: tuple[Unreadable, ...]
    """The places that may run `lxc` in a way that cannot be followed."""
