"""A state's groups and their holders by name, to compare two readings in which a new object has different IDs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import Identity
from lxauth.state.state import State

_PRINCIPALS = ("group", "identity_provider_group", "identity")
NamedGrant = tuple[str, str]
"""An entitlement, and the `key_of` its entity."""


def key_of(entity: Entity) -> str:
    return f"{entity.type}:{entity.name}" if entity.type in _PRINCIPALS else entity.ref


def idp_label(name: str) -> str:
    return f"idp-group/{name}"


@dataclass(frozen=True)
class Outline:
    grants: dict[str, frozenset[NamedGrant]]
    """By group."""
    descriptions: dict[str, str]
    groups: dict[str, frozenset[str]]
    """By the label of an identity or IdP group."""
    credentials: dict[str, object]
    """What else decides an identity's access."""

    @classmethod
    def of(cls, state: State) -> Outline:
        def key(ref: str) -> str:
            entity = state.inventory.get(ref) if type_of(ref) in _PRINCIPALS else None
            return key_of(entity) if entity else ref

        named = state.group_named
        identities = {state.label(one): one for one in state.identities.values()}
        joined = {label: one.groups for label, one in identities.items()}
        joined |= {idp_label(name): one.groups for name, one in state.idp_group_named.items()}
        return cls(
            {name: frozenset((right, key(ref)) for right, ref in group.grants) for name, group in named.items()},
            {name: group.description for name, group in named.items()},
            {label: frozenset(state.groups[ref].name for ref in refs) for label, refs in joined.items()},
            {label: _credential(one) for label, one in identities.items()},
        )

    def grants_of(self, group: str) -> frozenset[NamedGrant]:
        return self.grants.get(group, frozenset())

    def groups_of(self, label: str) -> frozenset[str]:
        return self.groups.get(label, frozenset())

    def holders_of(self, group: str) -> frozenset[str]:
        """The labels of its members and IdP groups."""
        return self._holders.get(group, frozenset())

    @cached_property
    def _holders(self) -> dict[str, frozenset[str]]:
        pairs = ((name, label) for label, names in self.groups.items() for name in names)
        return {name: frozenset(labels) for name, labels in grouped(pairs).items()}


def _credential(identity: Identity) -> object:
    return identity.kind, identity.certificate.strip(), frozenset(identity.projects), identity.idp_groups
