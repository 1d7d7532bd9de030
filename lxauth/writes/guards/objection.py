"""What a guard says."""

from typing import NamedTuple

MAKES_ADMINISTRATOR = "makes-administrator"
"""The guard whose objection a yes on a terminal overrides."""


class Objection(NamedTuple):
    guard: str
    message: str
    hint: str
    can_force: bool = False

    def __str__(self) -> str:
        return f"{self.message}; {self.hint}"
