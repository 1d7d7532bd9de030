"""Finds the names with `%` that LXD misreads.

When LXD looks up a fine-grained caller's grants, it decodes the entity's URL twice. So it takes `a%41` for `aA`, and
fails on `50%`. How often each route decodes a name differs between versions.
"""

from __future__ import annotations

import re
from urllib.parse import unquote

from lxauth.state.address import Address
from lxauth.state.entity import Entity

has_stray_percent = re.compile(r"%(?![0-9a-fA-F]{2})").search
"""Finds a `%` that starts no escape."""
_IS_DECODED_ONCE = re.compile("[,;/]").search
"""Go keeps the raw form of a path that has one of these escaped, and LXD then reads that."""


def has_percent(entity: Entity) -> bool:
    """Return whether the entity's name has a `%`, or that of its pool or of the parent in its path does."""
    return "%" in "".join(entity.key)


def is_undecodable(address: Address) -> bool:
    """Return whether LXD fails when it decodes the address's path a second time, as it does for `50%`."""
    return any(map(has_stray_percent, address.key)) and not any(map(_IS_DECODED_ONCE, address.key))


def misread_levels(entity: Entity) -> list[Entity]:
    """Return those of the entity and its ancestors that LXD may take for others because of a `%`, lowest first."""
    if not has_percent(entity) and "%" not in entity.project:
        return []
    return [level for level in entity.lineage if has_percent(level)]


def decoded_again(entity: Entity) -> Address:
    """Return the address that LXD takes the entity for, after decoding its name once too often."""
    return entity.address._replace(key=tuple(map(unquote, entity.key)))
