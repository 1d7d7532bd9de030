"""Shortens long lists of entities and entitlements for people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.access.batches import EntityBatch
    from lxauth.state.entity import Entity

MOST_NAMES = 12


def short_name(entity: Entity) -> str:
    """Return the entity's name, with any `pool=`, `type=` and `location=` that a command needs to name it again."""
    name = printable(entity.short_name)
    keys = {
        "pool": entity.pool,
        "type": entity.volume_type if entity.volume_type != "custom" else "",
        "location": entity.location,
    }
    return " ".join([name, *(f"{key}={printable(value)}" for key, value in keys.items() if value)])


def folded_names(batch: EntityBatch, most: int = MOST_NAMES) -> list[str]:
    """Return the sorted names of a batch's entities, in at most `most` items.

    A longer list ends with `and 30 more`, or is just `all 41 instances` if they are all that the project has.
    """
    entities = batch.entities
    if len(entities) <= most:
        return sorted(map(short_name, entities))
    if batch.whole:
        first = entities[0]
        where = f" in `{first.project}`" if first.project else ""
        return [f"all {counted(len(entities), first.type)}{where}"]
    shown = sorted(entities, key=lambda entity: entity.name)[: most - 1]
    return [*map(short_name, shown), f"and {len(entities) - len(shown):,} more"]


def folded_entitlements(names: Sequence[str], most: int = 14) -> str:
    """Join entitlements with commas. Of more than `most`, name four (roles first) and count the others."""
    if len(names) <= most:
        return ", ".join(names)
    shown = sorted(names, key=lambda name: (name.startswith("can_"), name.count("_"), name))[:4]
    return f"{', '.join(shown)} and {len(names) - len(shown)} more"
