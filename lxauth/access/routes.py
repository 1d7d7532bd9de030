"""Walks an engine's one-level expansions into routes. Routes, `who` and trees all come from here."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.engine.interface import Engine, Expansion, Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.model import callers
from lxauth.state.entity import Entity
from lxauth.state.inventory import Inventory


class RouteStep(NamedTuple):
    relation: str
    entity: Entity


Steps = tuple[RouteStep, ...]


class Route(NamedTuple):
    through: tuple[Entity, ...]
    """The IdP group and the group that lead to the tuple, in that order."""
    stored: Tuple
    steps: Steps
    """The tuple's relation, then each that it implies, down to the one asked about."""

    @property
    def key(self) -> tuple[tuple[Entity, ...], Tuple]:
        """Two routes with the same key differ only in what the tuple implies."""
        return self.through, self.stored


class Walker:
    def __init__(self, engine: Engine, inventory: Inventory) -> None:
        self._engine = engine
        self._inventory = inventory
        self._expansions: dict[tuple[str, str], Expansion] = {}
        self._holders: dict[tuple[str, str], dict[str, list[Route]]] = {}

    def chains(self, relation: str, entity: Entity) -> list[Steps]:
        """For each relation that gives this one, the shortest chain from it to this one."""
        lineage = {one.ref: one for one in entity.lineage}
        found: list[Steps] = [(RouteStep(relation, entity),)]
        seen = {(relation, entity.ref)}
        for chain in found:
            for name, ref in self._expand(chain[0].relation, chain[0].entity).usersets:
                giver = lineage.get(ref) or self._inventory.get(ref)
                if giver and (name, ref) not in seen:
                    seen.add((name, ref))
                    found.append((RouteStep(name, giver), *chain))
        return found

    def holders(self, relation: str, entity: Entity) -> dict[str, list[Route]]:
        """Every user and userset that holds the relation, with each of its routes."""
        if (relation, entity.ref) not in self._holders:
            holders: dict[str, list[Route]] = {}
            for chain in self.chains(relation, entity):
                name, on = chain[0]
                for user in (members_of(on.ref),) if name == "member" else self._expand(name, on).users:
                    self._descend(user, Route((), Tuple(user, name, on.ref), chain), holders)
            self._holders[relation, entity.ref] = holders
        return self._holders[relation, entity.ref]

    def routes(self, principal: Principal, relation: str, entity: Entity) -> list[Route]:
        holders = self.holders(relation, entity)
        users = (principal.user, *map(members_of, principal.memberships))
        return [route for user in users for route in holders.get(user, ())]

    def holds(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Whether the principal holds it. The engine is asked once for all the subjects of one entity."""
        holders = self.holders(relation, entity)
        return principal.user in holders or any(members_of(ref) in holders for ref in principal.memberships)

    def _descend(self, user: str, route: Route, holders: dict[str, list[Route]]) -> None:
        ref, is_userset, _ = user.partition("#")
        if is_userset:
            group = self._inventory.get(ref)
            if group is None or group in route.through:
                return
            route = route._replace(through=(group, *route.through))
            for member in self._expand("member", group).users:
                self._descend(member, route, holders)
        holders.setdefault(user, []).append(route)

    def _expand(self, relation: str, entity: Entity) -> Expansion:
        if (relation, entity.ref) not in self._expansions:
            self._expansions[relation, entity.ref] = self._engine.expand(relation, entity)
        return self._expansions[relation, entity.ref]


# MERGED (route_text): Relations and routes in a person's words.

_OWN = {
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


def step_text(step: RouteStep) -> str:
    own = _OWN.get((step.relation, step.entity.type))
    return own.format(step.entity.name) if own else f"{step.relation} on {step.entity}"


def group_label(group: Entity) -> str:
    return f"{'group' if group.type == 'group' else 'idp-group'}/{group.name}"


def route_text(route: Route) -> str:
    return " > ".join([*map(group_label, route.through), step_text(route.steps[0])])
