"""What a store must hold to mirror a state: its model and its tuples."""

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
"""What must be read from LXD for the types of the built-in models."""
_NEVER_LISTED = "storage_volume_backup"
"""LXD hides these even from a fine-grained administrator. Their volume decides who may do what to them."""


def needs_of_model(model: Model) -> Needs:
    """Return what must be read from LXD to have the entities of every type in a model."""
    return Needs(frozenset(model.types.keys() & TYPES.keys()) - ALWAYS_READ)


class Contents:
    """The model and tuples that mirror one reading of a server, each worked out on first use."""

    def __init__(self, state: State, model: Model) -> None:
        self.state = state
        self.model = model
        self._types = [type for type in TYPES if type in model.types and type != "server"]
        self._indexes = [state.inventory[type] for type in self._types]
        server = state.server
        uuid = (server.settings or {}).get("volatile.uuid", "")
        self.owner = Owner(server.ids, short_digest(uuid), short_digest(server.fingerprint))
        self.read_at = round(state.read_at.timestamp() * 1000)
        """When LXD was read, in milliseconds."""

    @property
    def store_name(self) -> str:
        """Return the name that lxauth gives this server's store."""
        return f"lxauth-{self.owner.uuid or self.owner.fingerprint}-{self.owner.ids}"

    @property
    def gap(self) -> str:
        """Say why the state lacks some of what the store must hold. Empty if it lacks nothing."""
        for type in self._types:
            gap = self.state.gaps.get(type)
            if gap is None or (type == _NEVER_LISTED and gap.kind == NoteKind.NOT_LISTED):
                continue
            return gap
        return ""

    def require_whole(self) -> None:
        """Raise `StoreError` if the state is only a partial view of the server."""
        if self.gap:
            hint = "use the unix socket or an administrator's credential"
            raise StoreError(f"a store mirrors all of LXD, and this view is partial: {self.gap}", hint)

    @cached_property
    def tuples(self) -> frozenset[Tuple]:
        """Return every tuple that the store must hold, but for its marker. Raises if the view is partial."""
        self.require_whole()
        return frozenset(all_tuples(self.state, self.model))

    @cached_property
    def checksum(self) -> int:
        """Return the checksum of the tuples, which a current store has in its marker."""
        return checksum(self.tuples)

    @cached_property
    def model_json(self) -> ModelJson:
        """Return the model as OpenFGA's JSON, with the extra types that the marker needs."""
        return to_json(with_marker_types(self.model))

    @cached_property
    def model_digest(self) -> str:
        """Return a short digest of the model, which a store with that model has in its marker."""
        return short_digest(json.dumps(self.model_json, sort_keys=True))

    def is_same_reading(self, contents: Contents) -> bool:
        """Return whether two contents come from one reading of the server, and so have the same tuples.

        Their states may differ in facts that make no tuple. What they share is compared by identity, which is quick.
        """
        return self._tuple_sources() == contents._tuple_sources()

    def _tuple_sources(self) -> list[object]:
        """Return the time of the reading, and the parts of the state and model from which tuples are made."""
        state = self.state
        return [state.read_at, self.model.types, self._indexes, state.identities, state.groups, state.idp_groups]
