"""Evaluates tuples in memory. A check walks up from the entity, so a role is never expanded to what it covers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property

from lxauth.engine.interface import Check, Expansion, Principal
from lxauth.engine.tuples import Tuple, fits, group_tuples, identity_tuples, idp_group_tuples, members_of
from lxauth.model.model import Model
from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, Power
from lxauth.state.state import State

Held = Mapping[str, frozenset[str]]
"""Relations, by the ref of the object that they are held on."""


@cache
def _alone(relation: str) -> frozenset[str]:
    return frozenset({relation})


class EmbeddedEngine:
    def __init__(self, state: State, model: Model, like: EmbeddedEngine | None = None) -> None:
        """`like` is the engine of a similar state. What it has worked out of an unchanged group is taken over."""
        self._like = like
        self._state = state
        self._model = model
        self._held: dict[Principal, Held] = {}
        self._on: dict[str, list[Tuple]] = {}
        self._direct: dict[str, dict[str, frozenset[str]]] = {}

    def check(self, principal: Principal, relation: str, entity: Entity) -> bool:
        held = self._held.get(principal) or self.held(principal)
        sources = self._model.sources(entity.type, relation)
        level: Entity | None = entity
        while level is not None:
            relations = held.get(level.ref)
            if relations and level.type in sources and not sources[level.type].isdisjoint(relations):
                return True
            level = level.parent
        return False

    def anticipate(self, checks: Iterable[Check]) -> None:
        """Checks in memory need no batches."""

    def expand(self, relation: str, entity: Entity) -> Expansion:
        rule = self._model.types[entity.type][relation]
        usersets = [(name, entity.ref) for name in rule.implied_by]
        usersets += [(name, entity.parent.ref) for name in rule.inherited if entity.parent]
        users = sorted(row.user for row in self._tuples_on(entity.ref) if row.relation == relation)
        return Expansion(tuple(users), tuple(usersets))

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        sources = self._model.sources(type, relation)
        held = self.held(principal).items()
        return {ref for ref, relations in held if not sources.get(type_of(ref), frozenset()).isdisjoint(relations)}

    def held(self, principal: Principal) -> Held:
        """What tuples give the principal directly, through every group that it is in."""
        if principal in self._held:
            return self._held[principal]
        held: dict[str, frozenset[str]] = {}
        users = [principal.user, *map(members_of, principal.memberships)]
        for user in users:
            direct = self._direct_of(user)
            shared = {ref: held[ref] | direct[ref] for ref in direct.keys() & held.keys()}
            held |= direct
            held |= shared
            if not user.startswith("group:"):
                joined = (members_of(ref) for ref, relations in direct.items() if "member" in relations)
                users += [group for group in joined if group not in users]
        self._held[principal] = held
        return held

    def _direct_of(self, user: str) -> dict[str, frozenset[str]]:
        if user not in self._direct:
            ref, userset, _ = user.partition("#")
            group, like = self._state.groups.get(ref), self._like
            if group and like and like._state.groups.get(ref) is group:
                direct = like._direct_of(user)
            else:
                direct = {ref: _alone("member")} if userset else {}
                for name, on in self._relations(user, group):
                    direct[on] = direct[on] | _alone(name) if on in direct else _alone(name)
            self._direct[user] = direct
        return self._direct[user]

    def _relations(self, user: str, group: Group | None) -> Iterable[tuple[str, str]]:
        """What `read` gives. Most tuples are groups', and those are not built."""
        if group is None:
            return [(row.relation, row.object) for row in self.read(user)]
        return [grant for grant in group.grants if (type_of(grant.ref), grant[0]) in self._model.grantable_pairs]

    def read(self, user: str) -> Iterator[Tuple]:
        state, ref = self._state, user.partition("#")[0]
        if ref in state.groups:
            return (row for row in group_tuples(state.groups[ref]) if fits(row, self._model))
        if ref in state.identities:
            return identity_tuples(state.identities[ref])
        return idp_group_tuples(state.idp_groups[ref]) if ref in state.idp_groups else iter(())

    def _tuples_on(self, ref: str) -> list[Tuple]:
        """The tuples whose object this is. Only the users that can have one are read."""
        if ref not in self._on:
            state = self._state
            users = [*self._granted_to.get(ref, ()), *self._certificates, ref]
            if ref in state.groups:
                users += [one.entity.ref for one in state.members[ref]]
                users += [one.entity.ref for one in state.mappings[ref]]
            self._on[ref] = [row for user in dict.fromkeys(users) for row in self.read(user) if row.object == ref]
        return self._on[ref]

    @cached_property
    def _granted_to(self) -> dict[str, list[str]]:
        """The refs of the groups that have a grant on each entity."""
        return grouped((grant.ref, ref) for ref, group in self._state.groups.items() for grant in group.grants)

    @cached_property
    def _certificates(self) -> list[str]:
        """The refs of the identities whose rights do not come from groups."""
        return [ref for ref, identity in self._state.identities.items() if identity.kind.power is not Power.GROUPS]
