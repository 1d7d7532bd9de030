"""An entity as a request names it."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.state.entity import Entity


class Target(NamedTuple):
    """The entity that a request is for, with how the request names it and what lxauth cannot see of it."""

    entity: Entity
    through: Entity | None = None
    """The project that named it, when that project borrows it from `default`."""
    unseen: str = ""
    """Why lxauth cannot tell whether it exists."""
    otherwise: Target | None = None
    """What the name means instead if its project, whose settings are unseen, borrows such entities."""
    follows_parent: bool = False
    """Whether it is unseen, but its parent is in sight and alone decides who may do what to it."""
    unnamed: bool = False
    """Whether the request reaches it without naming its project, as a list of all projects does."""
    in_list: bool = False
    """Whether it is an entry of a list, which LXD filters without checking each entry."""
    why_any: str = ""
    """Why a grant for it must cover all of its type, such as `line 6 creates the instance`."""

    @property
    def project(self) -> Entity | None:
        """The project that a request for it names."""
        return (self.through or self.entity).owner
