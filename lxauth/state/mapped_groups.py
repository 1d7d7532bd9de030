"""What a change does to somebody of whom LXD tells the effective groups, and not the IdP groups that give them."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from lxauth.state.principals import Identity, IdpGroup
from lxauth.state.state import State


class Remapped(NamedTuple):
    groups: tuple[str, ...]
    """Those that an IdP group surely still gives."""
    open_idp_groups: tuple[str, ...]
    """Those that the person may be in, and that would give more."""


def remapped(before: State, old: Identity, mapped: tuple[str, ...], idp_groups: Collection[IdpGroup]) -> Remapped:
    """`mapped` has the groups that IdP groups gave before. The provider knows an IdP group by its name."""
    effective = {*mapped, *old.groups}
    possible = [
        one for ref, one in before.idp_groups.items() if effective.issuperset(one.groups) or ref in old.open_idp_groups
    ]
    now = {one.name: one.groups for one in idp_groups}
    kept: list[str] = []
    for ref in mapped:
        ways = [one.name for one in possible if ref in one.groups]
        if len(ways) == 1 and not before.access_gaps:  # The person is in that one.
            kept += now.get(ways[0], ())
        elif all(ref in now.get(name, ()) for name in ways):
            kept.append(ref)
    excluded = before.idp_group_named.keys() - {one.name for one in possible}
    still_open = (one for one in idp_groups if one.name not in excluded and not set(kept).issuperset(one.groups))
    return Remapped(tuple(dict.fromkeys(kept)), tuple(one.entity.ref for one in still_open))
