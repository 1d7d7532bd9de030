"""The marker: the one tuple in which a store says whose it is, what it holds, and whether its last sync ended."""

from __future__ import annotations

import re
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from lxauth.engine.tuples import Tuple
from lxauth.model.model import Model, Relation

MARKER_OBJECT = "lxauth:store"
"""The object of the marker's tuple, and of `FORMAT_ROW`."""
_NOTE = "lxauth_note"
FORMAT_ROW = Tuple(f"{_NOTE}:1", "format", MARKER_OBJECT)
"""Written with the first marker, so that of two first syncs only one can begin."""
_FIELDS = re.compile(
    rf"{_NOTE}:(database|url)\.(\w*)\.(\w*)\.(\w{{26}})\.(\w+)\.([0-9a-f]{{64}})\.(\d{{1,15}})\.(\w+)\.(\S*)", re.ASCII
)


class Owner(NamedTuple):
    """The LXD server that a store mirrors."""

    ids: str
    """The kind of ID in the tuples: `database` or `url`."""
    uuid: str
    """A digest of the server's UUID. Empty if it has none, or the caller may not read it."""
    fingerprint: str
    """A digest of the fingerprint of the server's certificate."""

    def is_same_server(self, owner: Owner) -> bool:
        """Return whether two owners are one server: by UUID if both have one, or else by certificate."""
        if self.uuid and owner.uuid:  # The UUID outlives a renewal of the server's certificate.
            return self.uuid == owner.uuid
        return self.fingerprint == owner.fingerprint


class Marker(NamedTuple):
    """What a store says about its last sync."""

    is_finished: bool
    owner: Owner
    model_id: str
    model_digest: str
    checksum: int
    """The checksum of the tuples that the store held when this marker was written."""
    read_at: int
    """When LXD was read, in milliseconds."""
    nonce: str
    """Random text, so that no two markers are alike."""
    token: str
    """The place in the change log up to which every change is accounted for."""

    @property
    def row(self) -> Tuple:
        """Return the marker as the tuple that is stored, with its fields packed into the user."""
        fields = (*self.owner, self.model_id, self.model_digest, f"{self.checksum:064x}", str(self.read_at), self.nonce)
        relation = "synced" if self.is_finished else "syncing"
        return Tuple(f"{_NOTE}:{'.'.join(fields)}.{self.token}", relation, MARKER_OBJECT)


def marker_in(tuples: Iterable[Tuple]) -> Marker | None:
    """Return the marker among some tuples, or None unless there is exactly one and it can be parsed."""
    rows = [row for row in tuples if row.object == MARKER_OBJECT and row.relation in ("synced", "syncing")]
    if len(rows) != 1:
        return None
    [row] = rows
    match = _FIELDS.fullmatch(row.user)
    if match is None:
        return None
    ids, uuid, fingerprint, model_id, model_digest, hex_checksum, read_at, nonce, token = match.groups()
    return Marker(
        is_finished=row.relation == "synced",
        owner=Owner(ids, uuid, fingerprint),
        model_id=model_id,
        model_digest=model_digest,
        checksum=int(hex_checksum, 16),
        read_at=int(read_at),
        nonce=nonce,
        token=token,
    )


def with_marker_types(model: Model) -> Model:
    """Return a model with the two extra types that let a store hold a marker."""
    relations = dict.fromkeys(("format", "synced", "syncing"), Relation((_NOTE,)))
    return Model(model.name, {**model.types, _NOTE: {}, "lxauth": relations}, model.parents)


def checksum(added: Iterable[Tuple], start: int = 0, removed: Iterable[Tuple] = ()) -> int:
    """Return the checksum of some tuples, or what the checksum `start` becomes when tuples are added and removed.

    It is a sum of digests, so that the order does not matter and it can follow each write.
    """
    return (start + sum(map(_tuple_digest, added)) - sum(map(_tuple_digest, removed))) % 2**256


def _tuple_digest(row: Tuple) -> int:
    """Return a tuple's SHA-256 digest as a number."""
    return int.from_bytes(sha256(" ".join(row).encode(errors="replace")).digest(), "big")


def short_digest(text: str) -> str:
    """Return the first 16 hex digits of a text's SHA-256 digest. It is empty for an empty text."""
    return sha256(text.encode(errors="replace")).hexdigest()[:16] if text else ""
