"""A hit: what one of the audit's rules has found, before it is worded as a finding."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Hit(NamedTuple):
    """One case in which a rule's condition holds. It becomes a finding unless it is ignored."""

    subjects: Sequence[str]
    text: str
    """What is wrong. The subjects' names go before it."""
    command: str = ""
    """The command that mends it, if there is one. Otherwise the advice stands."""
    place: str = ""
    """The project or group concerned, which `--ignore` can name too."""
    advice: str = ""
    """The advice to give in place of the rule's."""
    causes: tuple[str, ...] = ("",)
    """Keys that outlast a rename. A change adds a finding where a subject has a cause that it did not have."""
    project: str | None = None
    """The project that an acceptance must name, or "" for none. By default it is that of the place or the subject."""
    file: str = ""
    line: int = 0
    """With `file`, the place in a policy that it is about."""

    @property
    def scope(self) -> str:
        """The name of the project that it is about. Empty if it is about the server, a group or a credential."""
        if self.project is not None:
            return self.project
        names = (self.place, *self.subjects[:1])
        return next((name.removeprefix("project/") for name in names if name.startswith("project/")), "")
