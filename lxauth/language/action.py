"""What a question is about: an entitlement, a task, a command or a request, with all that it requires."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.language.pasted import Pasted
from lxauth.language.requirements import Listing, Obstacle, Requirement
from lxauth.state.target import Target


class Action(NamedTuple):
    target: Target
    entitlement: str
    """The name of the entitlement, task, command or request."""
    requirements: tuple[Requirement, ...] = ()
    is_compound: bool = False
    """It is no single entitlement."""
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
