"""A guard's objection to a write."""

from typing import NamedTuple

MAKES_ADMINISTRATOR = "makes-administrator"
"""The guard whose objection a yes on a terminal overrides."""


class Objection(NamedTuple):
    """One reason why a guard stops a write."""

    guard: str
    """The guard's name, such as `lockout`."""
    message: str
    hint: str
    can_force: bool = False
    """Whether `--force` overrides it."""

    def __str__(self) -> str:
        return f"{self.message}; {self.hint}"
