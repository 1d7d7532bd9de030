"""Routes: the ways from a subject, through groups, to an entitlement, and how to say them in words.

They are found by walking an engine's one-level expansions. `why`, `who` and `tree` all get their routes here.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from lxauth.engine.interface import Engine, Expansion, Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.model import callers
from lxauth.state.entity import Entity
from lxauth.state.inventory import Inventory

_STEP_WORDING = {
    (callers.ROOT, "server"): "unrestricted: may do everything",
    (callers.RESTRICTED_CLIENT, "server"): "a restricted certificate",
    (callers.RESTRICTED_CLIENT, "project"): "restricted to this project ({})",
    (callers.METRICS_CLIENT, "server"): "a metrics certificate",
    (callers.METRICS_CLIENT, "project"): "a metrics certificate restricted to this project ({})",
    (callers.SOME_METRICS, "server"): "a restricted certificate, which gets its own projects' metrics",
    (callers.ITSELF, "identity"): "its own identity",
    (callers.ITSELF, "certificate"): "its own certificate",
    ("member", "group"): "member of group {}",
}
"""By relation and type, the words for a step that is not an entitlement. `{}` is the entity's name."""


class RouteStep(NamedTuple):
    """One relation on one entity, as a link in a route."""

    relation: str
    entity: Entity


Steps = tuple[RouteStep, ...]


class Route(NamedTuple):
    """One way in which a subject holds an entitlement: its groups, the stored tuple, and what that implies."""

    through: tuple[Entity, ...]
    """The IdP group and the group that lead to the tuple, in that order."""
    stored: Tuple
    """The tuple that gives the right."""
    steps: Steps
    """The tuple's relation, then each that it implies, down to the one asked about."""

    @property
    def key(self) -> tuple[tuple[Entity, ...], Tuple]:
        """The route's groups and tuple. Two routes with the same key differ only in what the tuple implies."""
        return self.through, self.stored


class RouteFinder:
    """Finds who holds a relation on an entity, and by which routes. It asks the engine for each expansion once."""

    def __init__(self, engine: Engine, inventory: Inventory) -> None:
        self._engine = engine
        self._inventory = inventory
        self._expansions: dict[tuple[str, str], Expansion] = {}
        self._holders: dict[tuple[str, str], dict[str, list[Route]]] = {}

    def chains(self, relation: str, entity: Entity) -> list[Steps]:
        """Return, for this relation and each that implies it, the shortest chain of steps from that one to this one."""
        lineage = {level.ref: level for level in entity.lineage}
        chains: list[Steps] = [(RouteStep(relation, entity),)]
        seen = {(relation, entity.ref)}
        for chain in chains:  # The list grows as it is read, which makes the search breadth-first.
            for source_relation, ref in self._expand(chain[0].relation, chain[0].entity).usersets:
                source = lineage.get(ref) or self._inventory.get(ref)
                if source and (source_relation, ref) not in seen:
                    seen.add((source_relation, ref))
                    chains.append((RouteStep(source_relation, source), *chain))
        return chains

    def holders(self, relation: str, entity: Entity) -> dict[str, list[Route]]:
        """Return every user and userset that holds the relation on the entity, each with its routes."""
        if (relation, entity.ref) not in self._holders:
            holders: dict[str, list[Route]] = {}
            for chain in self.chains(relation, entity):
                first = chain[0]
                if first.relation == "member":
                    users: Iterable[str] = (members_of(first.entity.ref),)
                else:
                    users = self._expand(first.relation, first.entity).users
                for user in users:
                    route = Route((), Tuple(user, first.relation, first.entity.ref), chain)
                    self._add_holder(user, route, holders)
            self._holders[relation, entity.ref] = holders
        return self._holders[relation, entity.ref]

    def routes(self, principal: Principal, relation: str, entity: Entity) -> list[Route]:
        """Return the routes by which the principal holds the relation on the entity."""
        holders = self.holders(relation, entity)
        users = (principal.user, *map(members_of, principal.memberships))
        return [route for user in users for route in holders.get(user, ())]

    def holds(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Return whether the principal holds the relation, asking the engine only once for all subjects."""
        holders = self.holders(relation, entity)
        return principal.user in holders or any(members_of(ref) in holders for ref in principal.memberships)

    def _add_holder(self, user: str, route: Route, holders: dict[str, list[Route]]) -> None:
        """Record the route for the user and, if the user is a group's userset, for each member in turn."""
        ref, is_userset, _ = user.partition("#")
        if is_userset:
            group = self._inventory.get(ref)
            if group is None or group in route.through:
                return
            route = route._replace(through=(group, *route.through))
            for member in self._expand("member", group).users:
                self._add_holder(member, route, holders)
        holders.setdefault(user, []).append(route)

    def _expand(self, relation: str, entity: Entity) -> Expansion:
        """Return the users and usersets that directly have the relation on the entity, from the cache if possible."""
        if (relation, entity.ref) not in self._expansions:
            self._expansions[relation, entity.ref] = self._engine.expand(relation, entity)
        return self._expansions[relation, entity.ref]


def step_text(step: RouteStep) -> str:
    """Return a step in words, such as "can_exec on instance web" or "member of group ops"."""
    wording = _STEP_WORDING.get((step.relation, step.entity.type))
    return wording.format(step.entity.name) if wording else f"{step.relation} on {step.entity}"


def group_label(group: Entity) -> str:
    """Return `group/NAME` for a group, and `idp-group/NAME` for an IdP group."""
    prefix = "group" if group.type == "group" else "idp-group"
    return f"{prefix}/{group.name}"


def route_text(route: Route) -> str:
    """Return a route on one line: its groups and then the stored grant, joined by " > "."""
    return " > ".join([*map(group_label, route.through), step_text(route.steps[0])])
