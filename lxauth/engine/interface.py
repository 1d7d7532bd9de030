"""What an engine does: check, expand one level, list objects, and read a user's own tuples."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple, Protocol

from lxauth.engine.tuples import Tuple
from lxauth.state.entity import Entity


class Principal(NamedTuple):
    user: str
    """An identity's or certificate's ref, or the members of a group or IdP group, such as `group:1#member`."""
    memberships: tuple[str, ...] = ()
    """Refs of IdP groups or groups that the user is in for this question only: its contextual tuples."""


class Check(NamedTuple):
    principal: Principal
    relation: str
    entity: Entity


class Expansion(NamedTuple):
    users: tuple[str, ...]
    """The users of the tuples that have this very relation and object."""
    usersets: tuple[tuple[str, str], ...]
    """The relations, each with its object's ref, whose holders hold this one too."""


class Engine(Protocol):
    def check(self, principal: Principal, relation: str, entity: Entity) -> bool: ...

    def anticipate(self, checks: Iterable[Check]) -> None:
        """Says which checks are coming, so that a remote engine can send them in batches."""

    def expand(self, relation: str, entity: Entity) -> Expansion: ...

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """Refs that cover the answer: an entity of the type is in it if its own ref or an ancestor's is listed."""

    def read(self, user: str) -> Iterable[Tuple]:
        """The tuples whose user is exactly this one."""
