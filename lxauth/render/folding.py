"""Long lists of entities and entitlements, folded for people."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.access.batches import EntityBatch
from lxauth.state.entity import Entity
from lxauth.text.spelling import counted, printable

MOST_NAMES = 12


def short_name(entity: Entity) -> str:
    """Enough to name the entity again, given its type and project."""
    name = printable(entity.short_name)
    keys = {
        "pool": entity.pool,
        "type": entity.volume_type if entity.volume_type != "custom" else "",
        "location": entity.location,
    }
    return " ".join([name, *(f"{key}={printable(value)}" for key, value in keys.items() if value)])


def folded_names(batch: EntityBatch, most: int = MOST_NAMES) -> list[str]:
    entities, first = batch.entities, batch.entities[0]
    if len(entities) <= most:
        return sorted(map(short_name, entities))
    if batch.whole:
        return [f"all {counted(len(entities), first.type)}" + (f" in `{first.project}`" if first.project else "")]
    shown = sorted(entities, key=lambda entity: entity.name)[: most - 1]
    return [*map(short_name, shown), f"and {len(entities) - len(shown):,} more"]


def folded_entitlements(names: Sequence[str], most: int = 14) -> str:
    if len(names) <= most:
        return ", ".join(names)
    first = sorted(names, key=lambda name: (name.startswith("can_"), name.count("_"), name))[:4]
    return f"{', '.join(first)} and {len(names) - len(first)} more"
