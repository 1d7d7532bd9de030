"""What an engine does: check, expand one level, list objects, and read a user's own tuples."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple, Protocol

from msgspec import Struct

from lxauth.engine.tuples import Tuple
from lxauth.state.entity import Entity


class Principal(NamedTuple):
    """The user that a check is for, as tuples name it."""

    user: str
    """An identity's or certificate's ref, or the members of a group or IdP group, such as `group:1#member`."""
    memberships: tuple[str, ...] = ()
    """Refs of IdP groups or groups that the user is in for this question only: its contextual tuples."""


class Check(NamedTuple):
    """The question whether a principal has a relation on an entity."""

    principal: Principal
    relation: str
    entity: Entity


class Expansion(Struct, frozen=True):
    """Who holds a relation on an entity, one step deep."""

    users: tuple[str, ...]
    """The users of the tuples that have this very relation and object."""
    usersets: tuple[tuple[str, str], ...]
    """The relations, each with its object's ref, whose holders hold this one too."""


class Engine(Protocol):
    """Evaluates a state's tuples by a model, in memory or on an OpenFGA server."""

    def check(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Return whether the principal has the relation on the entity."""

    def anticipate(self, checks: Iterable[Check]) -> None:
        """Announce the checks that are coming, so that a remote engine can send them in batches."""

    def expand(self, relation: str, entity: Entity) -> Expansion:
        """Return the users that hold the relation on the entity directly, and the relations that directly give it."""

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """Return refs that cover the entities of the type on which the principal has the relation.

        An entity is covered if its own ref or an ancestor's is listed.
        """

    def read(self, user: str) -> Iterable[Tuple]:
        """Return the tuples whose user is exactly this one."""
