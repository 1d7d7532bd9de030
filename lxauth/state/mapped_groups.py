"""Works out what a change of mappings does to a person whose IdP groups are not known.

Of some people, LXD reports the effective groups, and not the IdP groups that give them.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from lxauth.state.principals import Identity, IdpGroup
from lxauth.state.state import State


class Remapped(NamedTuple):
    """What a person has through IdP groups after a change."""

    groups: tuple[str, ...]
    """The refs of the groups that an IdP group surely still gives."""
    open_idp_groups: tuple[str, ...]
    """The refs of the IdP groups that the person may be in, and that would give more."""


def remap_groups(
    before: State, identity: Identity, mapped: tuple[str, ...], idp_groups: Collection[IdpGroup]
) -> Remapped:
    """Return the groups that a person surely has through IdP groups after a change, and the IdP groups in doubt.

    `identity` is the person before the change, and `mapped` has the groups that IdP groups gave then. `idp_groups`
    are those after it. They are compared by name, since that is how the identity provider knows them.
    """
    # The person cannot have been in an IdP group that maps to a group which they lacked.
    effective_refs = {*mapped, *identity.groups}
    possible_idp_groups = [
        idp_group
        for ref, idp_group in before.idp_groups.items()
        if effective_refs.issuperset(idp_group.groups) or ref in identity.open_idp_groups
    ]
    new_mappings = {idp_group.name: idp_group.groups for idp_group in idp_groups}
    sure_refs: list[str] = []
    for ref in mapped:
        source_names = [idp_group.name for idp_group in possible_idp_groups if ref in idp_group.groups]
        if len(source_names) == 1 and not before.access_gaps:  # The person must be in that IdP group.
            sure_refs += new_mappings.get(source_names[0], ())
        elif all(ref in new_mappings.get(name, ()) for name in source_names):
            sure_refs.append(ref)

    ruled_out_names = before.idp_group_named.keys() - {idp_group.name for idp_group in possible_idp_groups}
    open_refs = [
        idp_group.entity.ref
        for idp_group in idp_groups
        if idp_group.name not in ruled_out_names and not set(sure_refs).issuperset(idp_group.groups)
    ]
    return Remapped(tuple(dict.fromkeys(sure_refs)), tuple(open_refs))
