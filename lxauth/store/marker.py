"""The one tuple in which a store says whose it is, what it holds, and whether its last sync ended."""

from __future__ import annotations

import re
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from lxauth.engine.tuples import Tuple
from lxauth.model.model import Model, Relation

OBJECT = "lxauth:store"
_NOTE = "lxauth_note"
FORMAT_ROW = Tuple(f"{_NOTE}:1", "format", OBJECT)
"""Written with the first marker, so that of two first syncs only one can begin."""
_FIELDS = re.compile(
    rf"{_NOTE}:(database|url)\.(\w*)\.(\w*)\.(\w{{26}})\.(\w+)\.([0-9a-f]{{64}})\.(\d{{1,15}})\.(\w+)\.(\S*)", re.ASCII
)


class Owner(NamedTuple):
    ids: str
    uuid: str
    """A digest of the server's UUID. Empty if it has none, or the caller may not read it."""
    fingerprint: str

    def is_same_server(self, other: Owner) -> bool:
        """The UUID outlives a renewal of the server's certificate."""
        return self.uuid == other.uuid if self.uuid and other.uuid else self.fingerprint == other.fingerprint


class Marker(NamedTuple):
    is_finished: bool
    owner: Owner
    model_id: str
    model_digest: str
    checksum: int
    """Of the tuples that the store held when this marker was written."""
    read_at: int
    """When LXD was read, in milliseconds."""
    nonce: str
    """No two markers are alike."""
    token: str
    """The place in the change log up to which every change is accounted for."""

    @property
    def row(self) -> Tuple:
        fields = (*self.owner, self.model_id, self.model_digest, f"{self.checksum:064x}", str(self.read_at), self.nonce)
        return Tuple(f"{_NOTE}:{'.'.join(fields)}.{self.token}", "synced" if self.is_finished else "syncing", OBJECT)


def marker_in(tuples: Iterable[Tuple]) -> Marker | None:
    rows = [row for row in tuples if row.object == OBJECT and row.relation in ("synced", "syncing")]
    if len(rows) != 1 or not (match := _FIELDS.fullmatch(rows[0].user)):
        return None
    ids, uuid, fingerprint, model_id, model_digest, total, read_at, nonce, token = match.groups()
    owner, is_finished = Owner(ids, uuid, fingerprint), rows[0].relation == "synced"
    return Marker(is_finished, owner, model_id, model_digest, int(total, 16), int(read_at), nonce, token)


def checksum(added: Iterable[Tuple], start: int = 0, removed: Iterable[Tuple] = ()) -> int:
    """A sum of digests, so that the order does not matter and it can follow each write."""
    return (start + sum(map(_number, added)) - sum(map(_number, removed))) % 2**256


def short_digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()[:16] if text else ""


def with_marker_types(model: Model) -> Model:
    notes = dict.fromkeys(("format", "synced", "syncing"), Relation((_NOTE,)))
    return Model(model.name, {**model.types, _NOTE: {}, "lxauth": notes}, model.parents)


def _number(row: Tuple) -> int:
    return int.from_bytes(sha256(" ".join(row).encode(errors="replace")).digest(), "big")
