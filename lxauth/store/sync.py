"""Makes a store equal to a state.

Each transaction replaces the marker that its run saw last, and fails whole if that one is gone. So two runs never
interleave, a run that dies leaves no lock, and only the last transaction can mark the store as synced.
"""

from __future__ import annotations

import random
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

from lxauth.engine.tuples import Tuple
from lxauth.errors import StoreError
from lxauth.store.api import Store, TupleChange
from lxauth.store.contents import Contents
from lxauth.store.marker import FORMAT_ROW, Marker, checksum, marker_in
from lxauth.store.status import read_marker
from lxauth.store.transport import Rejected
from lxauth.text.spelling import counted

T = TypeVar("T")
Progress = Callable[[int, int], None]
"""Takes the number of tuples sent, and their total."""
_PER_WRITE = 97
"""A write takes 100 tuples, and up to three are lxauth's own."""
_ATTEMPTS = 6
_POLL_SECONDS = 0.2
_QUIET_POLLS = 5


class Overtaken(StoreError):
    def __init__(self, store: Store) -> None:
        super().__init__(f"something else is writing to store {store.id}", "try again when it has finished")


class SyncPlan(NamedTuple):
    deletes: Sequence[Tuple]
    writes: Sequence[Tuple]
    model_id: str
    """Empty if the model must be written."""
    marker: Marker | None
    has_format: bool
    checksum: int
    token: str


def plan_sync(store: Store, contents: Contents, marker: Marker | None, force: bool = False) -> SyncPlan:
    """Writes nothing. `force` gives up the tuples that lxauth did not write."""
    if marker is None and not force and next(store.read(), None):
        raise Overtaken(store) if read_marker(store) else _not_ours(store, "tuples")
    since, token = store.all_changes(marker.token if marker else "")
    held = set(store.read())
    if marker_in(held) != marker or store.has_changed(token):
        raise Overtaken(store)
    has_format = FORMAT_ROW in held
    held -= {FORMAT_ROW, marker.row} if marker else {FORMAT_ROW}
    surplus, total = held - contents.tuples, checksum(held)
    if not force and total != (marker.checksum if marker else 0):
        foreign = sorted(surplus & {row for is_write, row in since if is_write})
        if foreign:
            raise _not_ours(store, counted(len(foreign), "tuple"), f", such as `{foreign[0]}`")
    has_model = marker and marker.model_digest == contents.model_digest
    model_id = marker.model_id if marker and has_model else store.model_like(contents.model_json)
    return SyncPlan(sorted(surplus), sorted(contents.tuples - held), model_id, marker, has_format, total, token)


def apply_sync(store: Store, contents: Contents, plan: SyncPlan, progress: Progress | None = None) -> Marker:
    model_id = plan.model_id or store.write_model(contents.model_json)
    writer = _Writer(store, plan)
    marker = Marker(
        False, contents.owner, model_id, contents.model_digest, plan.checksum, contents.read_at, "", plan.token
    )
    changes = _changes(plan.deletes, plan.writes)
    done, size = 0, _PER_WRITE
    while done < len(changes):
        chunk = changes[done : done + size]
        try:
            marker = writer.write(marker, chunk)
        except Rejected as error:
            if error.code != "exceeded_entity_limit" or size == 1:
                raise
            size //= 2
            continue
        done += len(chunk)
        if progress:
            progress(done, len(changes))
    logged, token = store.all_changes(plan.token)
    if Counter(logged) - writer.sent:
        raise Overtaken(store)
    if len(logged) < writer.sent.total():
        hint = "run OpenFGA with `--changelog-horizon-offset 0`, and read no replica"
        raise StoreError(f"the change log of store {store.id} lacks what was just written", hint)
    marker = writer.write(marker._replace(is_finished=True, token=token), [])
    if read_marker(store) != marker:
        raise Overtaken(store)
    return marker


def retrying(store: Store, sync: Callable[[Marker | None, bool], T]) -> T:
    """Runs `sync` until no other run overtakes it. It takes the store's marker, and whether this is its first try."""
    for attempt in range(_ATTEMPTS):
        if attempt:
            _wait_for_other_sync(store)
        with suppress(Overtaken):
            return sync(read_marker(store), attempt == 0)
    raise Overtaken(store)


def _wait_for_other_sync(store: Store) -> None:
    """Returns when the other run has finished, or has stopped writing."""
    last, quiet = None, 0
    while quiet < _QUIET_POLLS:
        time.sleep(_POLL_SECONDS * random.uniform(0.5, 1.5))
        marker = read_marker(store)
        if marker and marker.is_finished:
            return
        last, quiet = marker, quiet + 1 if marker == last else 0


class _Writer:
    def __init__(self, store: Store, plan: SyncPlan) -> None:
        self._store = store
        self._last = plan.marker
        self._has_format = plan.has_format
        self.sent: Counter[TupleChange] = Counter()

    def write(self, marker: Marker, chunk: Sequence[TupleChange]) -> Marker:
        deletes = [row for is_write, row in chunk if not is_write]
        writes = [row for is_write, row in chunk if is_write]
        marker = marker._replace(checksum=checksum(writes, marker.checksum, deletes), nonce=secrets.token_hex(6))
        if self._last:
            deletes.append(self._last.row)
        writes += [marker.row] if self._has_format else [FORMAT_ROW, marker.row]
        try:
            self._store.write(marker.model_id, deletes, writes)
        except Rejected as error:
            if error.status != 409 and error.code != "write_failed_due_to_invalid_input":
                raise
            if read_marker(self._store) != marker:  # If it is there, this was a retry of a write that had committed.
                raise Overtaken(self._store) from None
        self.sent.update(_changes(deletes, writes))
        self._last, self._has_format = marker, True
        return marker


def _changes(deletes: Sequence[Tuple], writes: Sequence[Tuple]) -> list[TupleChange]:
    return [*(TupleChange(False, row) for row in deletes), *(TupleChange(True, row) for row in writes)]


def _not_ours(store: Store, amount: str, example: str = "") -> StoreError:
    hint = "name another store, or give this one over to lxauth with `lxauth store sync --force`"
    return StoreError(f"store {store.id} holds {amount} that lxauth did not write{example}", hint)
