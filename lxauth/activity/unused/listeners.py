"""The rights to events, which no recording can show to be unused.

LXD checks them when a stream opens, and never again. A stream may be older than the recording, and its listener needs
the rights once more when it reconnects.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lxauth.access.groups import Granted
from lxauth.activity.unused.needed_rights import NeededRight
from lxauth.model.model import Model

RIGHTS_TO_EVENTS = frozenset(
    {("server", "can_view_events"), ("server", "can_view_privileged_events"), ("project", "can_view_events")}
)
_RIGHTS_TO_LISTEN = RIGHTS_TO_EVENTS | {("server", "can_view_operations"), ("project", "can_view_operations")}
"""The events of operations have rights of their own."""


def rights_to_listen(model: Model, grants: Iterable[Granted]) -> Iterator[NeededRight]:
    """Yield each right to some events that the grants give, by themselves or as roles."""
    model = model.inferred_model or model
    for entity, entitlement in grants:
        for right in _RIGHTS_TO_LISTEN & model.implied(entity.type, entitlement):
            yield NeededRight(entity, right)


def grants_to_listen(grants: Iterable[Granted]) -> list[Granted]:
    """Return the grants that give events and nothing else."""
    return [(entity, entitlement) for entity, entitlement in grants if (entity.type, entitlement) in _RIGHTS_TO_LISTEN]
