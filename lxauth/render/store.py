"""What the `store` commands print."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.render.output import Output, View
from lxauth.render.terminal import Line, Terminal
from lxauth.store.operations import StoreStatus, StoreSync
from lxauth.text.spelling import counted, shell_words

_BAR_CELLS = 24


class SyncProgress:
    """The label of the terminal's spinner, which becomes a bar once tuples are being sent."""

    def __init__(self, terminal: Terminal) -> None:
        self._full, self._empty = ("█", "░") if terminal.is_unicode else ("#", "-")
        self._done = self._total = 0

    def __call__(self, done: int, total: int) -> None:
        self._done, self._total = done, total

    def label(self, stage: str) -> str:
        if not self._total:
            return stage
        bar = (self._full * (_BAR_CELLS * self._done // self._total)).ljust(_BAR_CELLS, self._empty)
        return f"{stage} {bar} {self._done:,} of {counted(self._total, 'tuple')}"


def sync_summary(sync: StoreSync, dry_run: bool = False) -> str:
    """Empty if nothing differs."""
    create, write, delete = ("create", "write", "delete") if dry_run else ("created", "wrote", "deleted")
    steps = [
        (sync.creates_store, f"{create} the store"),
        (sync.writes_model, f"{write} the model"),
        (sync.deletes, f"{delete} {counted(len(sync.deletes), 'tuple')}"),
        (sync.writes, f"{write} {counted(len(sync.writes), 'tuple')}"),
    ]
    summary = ", ".join(text for happens, text in steps if happens)
    if summary and dry_run:
        summary = f"would {summary}"
    return f"store {sync.store_id}: {summary}" if summary and sync.store_id else summary


def sync_view(sync: StoreSync, dry_run: bool, is_named: bool) -> View:
    header = ("action", "user", "relation", "object")

    def rows() -> Iterator[tuple[str, ...]]:
        yield from (("delete", *row) for row in sync.deletes)
        yield from (("write", *row) for row in sync.writes)

    def data() -> object:
        return {
            "api_url": sync.api_url,
            "store_id": sync.store_id or None,
            "model_id": sync.model_id or None,
            "dry_run": dry_run,
            "creates_store": sync.creates_store,
            "writes_model": sync.writes_model,
            "changes": [dict(zip(header, row, strict=True)) for row in rows()],
            "gains": [],  # A sync changes nobody's access to LXD.
            "losses": [],
        }

    def lines(_: Output) -> Iterator[Line]:
        if dry_run:
            yield from ([(f"- {row}", "red")] for row in sync.deletes)
            yield from ([(f"+ {row}", "green")] for row in sync.writes)
        elif sync.writes_model or not is_named:
            values = {"FGA_API_URL": sync.api_url, "FGA_STORE_ID": sync.store_id, "FGA_MODEL_ID": sync.model_id}
            yield from (f"export {name}={shell_words([value])}" for name, value in values.items())

    return View(data, [name.upper() for name in header], rows, lines)


def status_view(status: StoreStatus) -> View:
    read_at = f"{status.read_at:%Y-%m-%dT%H:%M:%SZ}" if status.read_at else None
    record = {**status._asdict(), "model_id": status.model_id or None, "read_at": read_at}

    def lines(_: Output) -> Iterator[Line]:
        style = "bold green" if status.is_current else "bold red"
        yield [(status.status, style), (f"  store {status.store_id}: {status.reason}", "")]
        if status.read_at:
            yield [(f"model {status.model_id}, LXD as read on {status.read_at:%Y-%m-%d at %H:%M:%S} UTC", "dim")]

    header = [name.upper() for name in record]
    return View(lambda: record, header, lambda: [[value or "" for value in record.values()]], lines)
