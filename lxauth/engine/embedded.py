"""Evaluates tuples in memory. A check walks up from the entity, so a role is never expanded to what it covers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property

from lxauth.engine.interface import Check, Expansion, Principal
from lxauth.engine.tuples import Tuple, fits, group_tuples, identity_tuples, idp_group_tuples, members_of
from lxauth.model.model import Model
from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, RightsSource
from lxauth.state.state import State

Held = Mapping[str, frozenset[str]]
"""Relations, by the ref of the object that they are held on."""


@cache
def _singleton(relation: str) -> frozenset[str]:
    """Return the set of just this relation. It is cached, so that thousands of grants share one object."""
    return frozenset({relation})


class EmbeddedEngine:
    """The engine that evaluates a state's tuples in memory."""

    def __init__(self, state: State, model: Model, like: EmbeddedEngine | None = None) -> None:
        """`like` is the engine of a similar state. What it has worked out for an unchanged group is reused."""
        self._similar_engine = like
        self._state = state
        self._model = model
        self._held_by_principal: dict[Principal, Held] = {}
        self._held_by_user: dict[str, dict[str, frozenset[str]]] = {}
        self._tuples_by_object: dict[str, list[Tuple]] = {}

    def check(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Return whether the principal has the relation on the entity, by a tuple on it or on an ancestor."""
        held = self._held_by_principal.get(principal) or self.held(principal)
        sources = self._model.sources(entity.type, relation)
        level: Entity | None = entity
        while level is not None:
            relations = held.get(level.ref)
            if relations and level.type in sources and not sources[level.type].isdisjoint(relations):
                return True
            level = level.parent
        return False

    def anticipate(self, checks: Iterable[Check]) -> None:
        """Do nothing, since checks in memory need no batches."""

    def expand(self, relation: str, entity: Entity) -> Expansion:
        """Return the users that hold the relation on the entity directly, and the relations that directly give it."""
        rule = self._model.types[entity.type][relation]
        usersets = [(name, entity.ref) for name in rule.implied_by]
        if entity.parent:
            usersets += [(name, entity.parent.ref) for name in rule.inherited]
        users = sorted(row.user for row in self._tuples_on(entity.ref) if row.relation == relation)
        return Expansion(tuple(users), tuple(usersets))

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """Return the refs of entities of the type, or their ancestors, whose tuples give the principal the relation."""
        sources = self._model.sources(type, relation)
        held = self.held(principal).items()
        return {ref for ref, relations in held if not sources.get(type_of(ref), frozenset()).isdisjoint(relations)}

    def held(self, principal: Principal) -> Held:
        """Return the relations that tuples give the principal and every group that it is in. Roles stay unexpanded."""
        if principal in self._held_by_principal:
            return self._held_by_principal[principal]
        held: dict[str, frozenset[str]] = {}
        users = [principal.user, *map(members_of, principal.memberships)]
        for user in users:  # The list grows as groups are found.
            direct = self._held_directly(user)
            on_both = {ref: held[ref] | direct[ref] for ref in direct.keys() & held.keys()}
            held |= direct
            held |= on_both
            if not user.startswith("group:"):  # A group is in no other.
                groups = (members_of(ref) for ref, relations in direct.items() if "member" in relations)
                users += [group for group in groups if group not in users]
        self._held_by_principal[principal] = held
        return held

    def _held_directly(self, user: str) -> dict[str, frozenset[str]]:
        """Return the relations that one user's own tuples give it, by the ref of their object."""
        if user in self._held_by_user:
            return self._held_by_user[user]
        user_ref, is_userset, _ = user.partition("#")
        group = self._state.groups.get(user_ref)
        similar = self._similar_engine
        if group and similar and similar._state.groups.get(user_ref) is group:
            held = similar._held_directly(user)
        else:
            held = {user_ref: _singleton("member")} if is_userset else {}
            for relation, ref in self._relations_and_objects(user, group):
                held[ref] = held[ref] | _singleton(relation) if ref in held else _singleton(relation)
        self._held_by_user[user] = held
        return held

    def _relations_and_objects(self, user: str, group: Group | None) -> Iterable[tuple[str, str]]:
        """Return the relation and object of each of a user's tuples. `group` is the user's group, if it is one."""
        if group is None:
            return [(row.relation, row.object) for row in self.read(user)]
        # Most tuples are grants, which already have this form, so no `Tuple` is built for them.
        grantable = self._model.grantable_pairs
        return [grant for grant in group.grants if (type_of(grant.ref), grant.entitlement) in grantable]

    def read(self, user: str) -> Iterator[Tuple]:
        """Return the tuples whose user is exactly this identity, group or IdP group."""
        state = self._state
        ref = user.partition("#")[0]
        if ref in state.groups:
            return (row for row in group_tuples(state.groups[ref]) if fits(row, self._model))
        if ref in state.identities:
            return identity_tuples(state.identities[ref])
        if ref in state.idp_groups:
            return idp_group_tuples(state.idp_groups[ref])
        return iter(())

    def _tuples_on(self, ref: str) -> list[Tuple]:
        """Return the tuples whose object is this entity. Only the users that can have such a tuple are read."""
        if ref in self._tuples_by_object:
            return self._tuples_by_object[ref]
        state = self._state
        certificates = self._identities_outside_groups if type_of(ref) in ("server", "project") else []
        users = [*self._groups_with_grant_on.get(ref, ()), *certificates, ref]
        if ref in state.groups:
            users += [identity.entity.ref for identity in state.members[ref]]
            users += [idp_group.entity.ref for idp_group in state.mappings[ref]]
        rows = [row for user in dict.fromkeys(users) for row in self.read(user) if row.object == ref]
        self._tuples_by_object[ref] = rows
        return rows

    @cached_property
    def _groups_with_grant_on(self) -> dict[str, list[str]]:
        """The refs of the groups that have a grant on each entity, by its ref."""
        return grouped((grant.ref, ref) for ref, group in self._state.groups.items() for grant in group.grants)

    @cached_property
    def _identities_outside_groups(self) -> list[str]:
        """The refs of the identities whose rights do not come from groups, such as trust-store certificates."""
        return [
            ref for ref, identity in self._state.identities.items() if identity.kind.power is not RightsSource.GROUPS
        ]
