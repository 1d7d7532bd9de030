"""What a question is about: an entitlement, a task, a command or a request, with all that it requires."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from lxauth.actions.pasted import Pasted
from lxauth.simulation.requirements import Listing, Obstacle, Requirement
from lxauth.state.target import Target


class Action(NamedTuple):
    """What a question is about, with all that it requires and all that is in its way."""

    target: Target
    entitlement: str
    """The name of the entitlement, task, command or request."""
    requirements: tuple[Requirement, ...] = ()
    is_compound: bool = False
    """Whether it is more than a single entitlement: a task, command, request or script."""
    obstacles: tuple[Obstacle, ...] = ()
    listings: tuple[Listing, ...] = ()
    doubt: str = ""
    """Why meeting every requirement may not be enough."""
    notes: tuple[str, ...] = ()
    command: str = ""
    """The command or request, as it was pasted."""
    reaches_server: bool = True
    """False for a command that sends nothing, or that is not understood."""
    pasted: Pasted | None = None
    commands: tuple[ScriptCommand, ...] = ()
    """The `lxc` commands of a script or a pasted line, by their lines."""
    is_script: bool = False
    """Whether it joins the actions of its `commands`. Then `command` is the script's name."""
    rerun_needs: tuple[Requirement, ...] = ()
    """What a script also needs from its second run on, when it finds what the first has left."""


class ScriptCommand(NamedTuple):
    """One `lxc` command of a script, with its line number and its own action."""

    line: int
    show: Callable[[], str]
    """Gives the command with its variables filled in, or nothing for a line that cannot be followed."""
    action: Action

    @property
    def is_understood(self) -> bool:
        """Return whether lxauth can tell what the command sends, even if that is nothing."""
        return self.action.reaches_server or not self.action.doubt
