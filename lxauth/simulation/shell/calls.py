"""What following a script finds."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.simulation.lxc.config import ConfigChanges
from lxauth.simulation.shell.syntax import Unreadable


class Surroundings(NamedTuple):
    """What the statements and programs around a command mean for it."""

    has_input: bool = False
    is_fed_lxc: bool = False
    """The text on its standard input has `lxc` in it."""
    changes_user: bool = False
    """It is run through `sudo` or the like."""
    is_tested: bool = False
    """The script looks at whether it fails, and goes on."""
    is_conditional: bool = False
    is_repeated: bool = False
    is_variant: bool = False
    """Its variables may give it other words too."""
    uncalled_function: str = ""
    """The function that it is in, if nothing calls that."""
    depth: int = 0


class LxcCall(NamedTuple):
    """One way in which a script may run `lxc`. A command whose variables may have several values gives several."""

    line: int
    words: tuple[str, ...]
    """Those after `lxc`. They may hold the marks of unknown values."""
    changes: ConfigChanges
    around: Surroundings


class Trace(NamedTuple):
    calls: tuple[LxcCall, ...]
    """In the order in which they would first run."""
    unreadable: tuple[Unreadable, ...]
