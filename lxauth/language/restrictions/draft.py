"""An instance or profile as a request would leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from lxauth.language.restrictions.body import ConfigBody
from lxauth.language.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity


@dataclass
class InstanceDraft:
    body: ConfigBody
    find_type: Callable[[], str]
    """Called only where the type matters, since it may cost a request."""
    existing: Entity | None = None
    """What is changed. None for an instance that is new to the project."""
    inherits: bool = False
    """It has more config and devices than the body shows, from a source or from before."""

    @cached_property
    def type(self) -> str:
        """Empty for a profile, and if it is not known."""
        return self.find_type()

    @property
    def types(self) -> tuple[str, ...]:
        return (self.type,) if self.type else (CONTAINER, VM)

    @property
    def is_profile(self) -> bool:
        return self.existing is not None and self.existing.type == "profile"

    @property
    def may_unset(self) -> bool:
        """An empty value may mean that the key is removed. `lxc profile unset` sends the empty value itself."""
        return self.existing is not None and not self.is_profile
