"""Lists a state's groups, grants and memberships by name.

That lets two readings of a server be compared even though a new group or identity has a different ID in each.
"""

from __future__ import annotations

from functools import cached_property

import msgspec

from lxauth.state.entity import Entity, type_of
from lxauth.state.principals import Identity
from lxauth.state.state import State

_PRINCIPAL_TYPES = ("group", "identity_provider_group", "identity")
NamedGrant = tuple[str, str]
"""An entitlement, and the `key_of` its entity."""


def key_of(entity: Entity) -> str:
    """Return an entity's key across readings: `type:name` for a group, IdP group or identity, and else its ref."""
    return f"{entity.type}:{entity.name}" if entity.type in _PRINCIPAL_TYPES else entity.ref


def idp_label(name: str) -> str:
    """Return an IdP group's label as a subject: `idp-group/NAME`."""
    return f"idp-group/{name}"


class Outline(msgspec.Struct, frozen=True, dict=True):
    """A state's groups, grants, memberships and credentials, keyed by names instead of IDs."""

    grants: dict[str, frozenset[NamedGrant]]
    """The grants of each group, by the group's name."""
    descriptions: dict[str, str]
    """Each group's description, by its name."""
    groups: dict[str, frozenset[str]]
    """The names of the groups that an identity is in or an IdP group maps to, by its label."""
    credentials: dict[str, object]
    """What else decides an identity's access, by its label."""

    @classmethod
    def of(cls, state: State) -> Outline:
        """Return the outline of a state."""

        def key_of_ref(ref: str) -> str:
            """Return the key across readings of the entity with this ref."""
            entity = state.inventory.get(ref) if type_of(ref) in _PRINCIPAL_TYPES else None
            return key_of(entity) if entity else ref

        def group_names(refs: tuple[str, ...]) -> frozenset[str]:
            """Return the names of the groups with these refs."""
            return frozenset(state.groups[ref].name for ref in refs)

        outline = cls(grants={}, descriptions={}, groups={}, credentials={})
        for name, group in state.group_named.items():
            outline.grants[name] = frozenset((entitlement, key_of_ref(ref)) for entitlement, ref in group.grants)
            outline.descriptions[name] = group.description
        for identity in state.identities.values():
            label = state.label(identity)
            outline.groups[label] = group_names(identity.groups)
            outline.credentials[label] = _credential(identity)
        for name, idp_group in state.idp_group_named.items():
            outline.groups[idp_label(name)] = group_names(idp_group.groups)
        return outline

    def grants_of(self, group: str) -> frozenset[NamedGrant]:
        """Return the grants of the group with this name, or none if there is no such group."""
        return self.grants.get(group, frozenset())

    def groups_of(self, label: str) -> frozenset[str]:
        """Return the names of the groups that the identity with this label is in, or that the IdP group maps to."""
        return self.groups.get(label, frozenset())

    def holders_of(self, group: str) -> frozenset[str]:
        """Return the labels of a group's members, and of the IdP groups that map to it."""
        return self._holders.get(group, frozenset())

    @cached_property
    def _holders(self) -> dict[str, frozenset[str]]:
        """The labels of each group's members and IdP groups, by the group's name."""
        holders: dict[str, list[str]] = {}
        for label, names in self.groups.items():
            for name in names:
                holders.setdefault(name, []).append(label)
        return {name: frozenset(labels) for name, labels in holders.items()}


def _credential(identity: Identity) -> object:
    """Return a comparable value of all that decides an identity's access, apart from its groups."""
    return identity.kind, identity.certificate.strip(), frozenset(identity.projects), identity.idp_groups
