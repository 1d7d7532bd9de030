"""What a store must hold to mirror a state."""

from __future__ import annotations

import json
from functools import cached_property

from lxauth.engine.tuples import Tuple, all_tuples
from lxauth.errors import StoreError
from lxauth.model.dsl import ModelJson, to_json
from lxauth.model.model import Model
from lxauth.state.needs import Needs
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, SNAPSHOTS_AND_BACKUPS, TYPES
from lxauth.store.marker import Owner, checksum, short_digest, with_marker_types
from lxauth.text.notes import NoteKind

NEEDS = Needs((GRANTABLE - ALWAYS_READ) | SNAPSHOTS_AND_BACKUPS)
"""The types of the built-in models."""
_NEVER_LISTED = "storage_volume_backup"
"""LXD hides these even from a fine-grained administrator. Their volume decides who may do what to them."""


def needs_of_model(model: Model) -> Needs:
    return Needs(frozenset(model.types.keys() & TYPES.keys()) - ALWAYS_READ)


class Contents:
    def __init__(self, state: State, model: Model) -> None:
        self.state = state
        self.model = model
        self._types = [type for type in TYPES if type in model.types and type != "server"]
        self._indexes = [state.inventory[type] for type in self._types]
        server = state.server
        uuid = (server.settings or {}).get("volatile.uuid", "")
        self.owner = Owner(server.ids, short_digest(uuid), short_digest(server.fingerprint))
        self.read_at = round(state.read_at.timestamp() * 1000)

    @property
    def store_name(self) -> str:
        return f"lxauth-{self.owner.uuid or self.owner.fingerprint}-{self.owner.ids}"

    @property
    def gap(self) -> str:
        """Why the state lacks some of what the store must hold. Empty if it lacks nothing."""
        gaps = ((type, self.state.gaps[type]) for type in self._types if type in self.state.gaps)
        return next((gap for type, gap in gaps if (type, gap.kind) != (_NEVER_LISTED, NoteKind.NOT_LISTED)), "")

    def require_whole(self) -> None:
        if self.gap:
            hint = "use the unix socket or an administrator's credential"
            raise StoreError(f"a store mirrors all of LXD, and this view is partial: {self.gap}", hint)

    @cached_property
    def tuples(self) -> frozenset[Tuple]:
        self.require_whole()
        return frozenset(all_tuples(self.state, self.model))

    @cached_property
    def checksum(self) -> int:
        return checksum(self.tuples)

    @cached_property
    def model_json(self) -> ModelJson:
        return to_json(with_marker_types(self.model))

    @cached_property
    def model_digest(self) -> str:
        return short_digest(json.dumps(self.model_json, sort_keys=True))

    def is_same_reading(self, other: Contents) -> bool:
        """Whether two states differ only in facts that make no tuple. What they share is compared by identity."""
        return self._sources() == other._sources()

    def _sources(self) -> list[object]:
        state = self.state
        return [state.read_at, self.model.types, self._indexes, state.identities, state.groups, state.idp_groups]
