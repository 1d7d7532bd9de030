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
    """Something else wrote to the store during a sync."""

    def __init__(self, store: Store) -> None:
        super().__init__(f"something else is writing to store {store.id}", "try again when it has finished")


class SyncPlan(NamedTuple):
    """The tuples that a sync must delete and write, and how the store stood when that was worked out."""

    deletes: Sequence[Tuple]
    writes: Sequence[Tuple]
    model_id: str
    """Empty if the model must be written."""
    marker: Marker | None
    has_format: bool
    """Whether the store has `FORMAT_ROW`."""
    checksum: int
    """The checksum of the tuples that the store holds."""
    token: str
    """The end of the change log."""


def plan_sync(store: Store, contents: Contents, marker: Marker | None, force: bool = False) -> SyncPlan:
    """Read all of a store's tuples, and return what must be deleted and written to make it hold the contents.

    It writes nothing. Tuples that lxauth did not write are an error, unless `force` gives them up.
    """
    if marker is None and not force and next(store.read(), None):
        if read_marker(store):
            raise Overtaken(store)
        raise _foreign_tuples_error(store, "tuples")
    logged, token = store.all_changes(marker.token if marker else "")
    held = set(store.read())
    if marker_in(held) != marker or store.has_changed(token):
        raise Overtaken(store)
    has_format = FORMAT_ROW in held
    held.discard(FORMAT_ROW)
    if marker:
        held.discard(marker.row)

    surplus = held - contents.tuples
    held_checksum = checksum(held)
    expected_checksum = marker.checksum if marker else 0
    if not force and held_checksum != expected_checksum:
        foreign = sorted(surplus & {change.tuple for change in logged if change.is_write})
        if foreign:
            raise _foreign_tuples_error(store, counted(len(foreign), "tuple"), f", such as `{foreign[0]}`")

    if marker and marker.model_digest == contents.model_digest:
        model_id = marker.model_id
    else:
        model_id = store.matching_model_id(contents.model_json)
    missing = contents.tuples - held
    return SyncPlan(sorted(surplus), sorted(missing), model_id, marker, has_format, held_checksum, token)


def _foreign_tuples_error(store: Store, amount: str, example: str = "") -> StoreError:
    """Return the error for a store that holds tuples which lxauth did not write."""
    hint = "name another store, or give this one over to lxauth with `lxauth store sync --force`"
    return StoreError(f"store {store.id} holds {amount} that lxauth did not write{example}", hint)


def apply_sync(store: Store, contents: Contents, plan: SyncPlan, progress: Progress | None = None) -> Marker:
    """Write a plan's model and tuples to the store, mark the store as synced, and return that marker."""
    marker = Marker(
        is_finished=False,
        owner=contents.owner,
        model_id=plan.model_id or store.write_model(contents.model_json),
        model_digest=contents.model_digest,
        checksum=plan.checksum,
        read_at=contents.read_at,
        nonce="",
        token=plan.token,
    )
    writer = _MarkedWriter(store, plan)
    changes = _as_changes(plan.deletes, plan.writes)
    done = 0
    chunk_size = _PER_WRITE
    while done < len(changes):
        chunk = changes[done : done + chunk_size]
        try:
            marker = writer.write(marker, chunk)
        except Rejected as error:
            if error.code != "exceeded_entity_limit" or chunk_size == 1:
                raise
            chunk_size //= 2  # This server takes fewer tuples in a write than the default.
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


class _MarkedWriter:
    """Writes one sync's transactions, each of which replaces the store's marker."""

    def __init__(self, store: Store, plan: SyncPlan) -> None:
        self._store = store
        self._last_marker = plan.marker
        self._has_format = plan.has_format
        self.sent: Counter[TupleChange] = Counter()
        """Every change that this writer has made, with those of the markers."""

    def write(self, marker: Marker, chunk: Sequence[TupleChange]) -> Marker:
        """Make some changes and replace the marker in one transaction, and return the marker as it was written.

        Raises `Overtaken` if the store is no longer as this writer left it.
        """
        deletes = [change.tuple for change in chunk if not change.is_write]
        writes = [change.tuple for change in chunk if change.is_write]
        marker = marker._replace(checksum=checksum(writes, marker.checksum, deletes), nonce=secrets.token_hex(6))
        if self._last_marker:
            deletes.append(self._last_marker.row)
        if not self._has_format:
            writes.append(FORMAT_ROW)
        writes.append(marker.row)
        try:
            self._store.write(marker.model_id, deletes, writes)
        except Rejected as error:
            if error.status != 409 and error.code != "write_failed_due_to_invalid_input":
                raise
            if read_marker(self._store) != marker:  # If it is there, this was a retry of a write that had committed.
                raise Overtaken(self._store) from None
        self.sent.update(_as_changes(deletes, writes))
        self._last_marker = marker
        self._has_format = True
        return marker


def _as_changes(deletes: Sequence[Tuple], writes: Sequence[Tuple]) -> list[TupleChange]:
    """Return tuples to delete and tuples to write as one list of changes, with the deletions first."""
    return [TupleChange(False, row) for row in deletes] + [TupleChange(True, row) for row in writes]


def retry_if_overtaken(store: Store, sync: Callable[[Marker | None, bool], T]) -> T:
    """Call `sync` and return its result. If another run overtakes it, wait for that run and try again, a few times.

    `sync` takes the store's marker, and whether this is its first attempt.
    """
    for attempt in range(_ATTEMPTS):
        is_first = attempt == 0
        if not is_first:
            _wait_for_other_sync(store)
        with suppress(Overtaken):
            return sync(read_marker(store), is_first)
    raise Overtaken(store)


def _wait_for_other_sync(store: Store) -> None:
    """Poll the store's marker until another run has finished its sync, or has stopped writing."""
    last_marker = None
    quiet_polls = 0
    while quiet_polls < _QUIET_POLLS:
        time.sleep(_POLL_SECONDS * random.uniform(0.5, 1.5))
        marker = read_marker(store)
        if marker and marker.is_finished:
            return
        quiet_polls = quiet_polls + 1 if marker == last_marker else 0
        last_marker = marker
