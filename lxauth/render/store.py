"""Shows the progress and the answers of the `store` commands, which keep an OpenFGA store in step with LXD."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.render.output import Output, View
from lxauth.render.terminal import Line, Terminal
from lxauth.store.operations import StoreStatus, StoreSync
from lxauth.text.spelling import counted, shell_words

_BAR_WIDTH = 24


class SyncProgress:
    """The label of the terminal's spinner during a sync, which gains a progress bar once tuples are being sent."""

    def __init__(self, terminal: Terminal) -> None:
        self._full, self._empty = ("█", "░") if terminal.is_unicode else ("#", "-")
        self._done = self._total = 0

    def __call__(self, done: int, total: int) -> None:
        """Note how many tuples have been sent, and how many there are."""
        self._done, self._total = done, total

    def label(self, stage: str) -> str:
        """Return the stage's name, followed by the bar and the count of tuples once there are any."""
        if not self._total:
            return stage
        filled = _BAR_WIDTH * self._done // self._total
        bar = (self._full * filled).ljust(_BAR_WIDTH, self._empty)
        return f"{stage} {bar} {self._done:,} of {counted(self._total, 'tuple')}"


def sync_summary(sync: StoreSync, dry_run: bool = False) -> str:
    """Return one line on what a sync did, or in a dry run would do. It is empty if the store needs no change."""
    create, write, delete = ("create", "write", "delete") if dry_run else ("created", "wrote", "deleted")
    steps = []
    if sync.creates_store:
        steps.append(f"{create} the store")
    if sync.writes_model:
        steps.append(f"{write} the model")
    if sync.deletes:
        steps.append(f"{delete} {counted(len(sync.deletes), 'tuple')}")
    if sync.writes:
        steps.append(f"{write} {counted(len(sync.writes), 'tuple')}")
    if not steps:
        return ""
    summary = ", ".join(steps)
    if dry_run:
        summary = f"would {summary}"
    return f"store {sync.store_id}: {summary}" if sync.store_id else summary


def sync_view(sync: StoreSync, dry_run: bool, is_named: bool) -> View:
    """Return the view of `store sync`: the tuples that it deletes and writes.

    A person sees those only in a dry run. After a real one they get the `export` lines that select the store, unless
    they have named it already (`is_named`) and its model is the same.
    """
    keys = ("action", "user", "relation", "object")

    def rows() -> Iterator[tuple[str, ...]]:
        """Yield a row for each tuple that is deleted, and then for each that is written."""
        yield from (("delete", *row) for row in sync.deletes)
        yield from (("write", *row) for row in sync.writes)

    def data() -> object:
        """Return the sync as JSON: its store and model, and each tuple that is deleted or written."""
        return {
            "api_url": sync.api_url,
            "store_id": sync.store_id or None,
            "model_id": sync.model_id or None,
            "dry_run": dry_run,
            "creates_store": sync.creates_store,
            "writes_model": sync.writes_model,
            "changes": [dict(zip(keys, row, strict=True)) for row in rows()],
            "gains": [],  # A sync changes nobody's access to LXD.
            "losses": [],
        }

    def lines(_: Output) -> Iterator[Line]:
        """Yield the tuples of a dry run, or after a real sync, any `export` lines that the user needs."""
        if dry_run:
            yield from ([(f"- {row}", "red")] for row in sync.deletes)
            yield from ([(f"+ {row}", "green")] for row in sync.writes)
        elif sync.writes_model or not is_named:
            variables = {"FGA_API_URL": sync.api_url, "FGA_STORE_ID": sync.store_id, "FGA_MODEL_ID": sync.model_id}
            for name, value in variables.items():
                yield f"export {name}={shell_words([value])}"

    return View(data, [key.upper() for key in keys], rows, lines)


def status_view(status: StoreStatus) -> View:
    """Return the view of `store status`: whether the store is current, why, and when LXD was read for it."""
    read_at = f"{status.read_at:%Y-%m-%dT%H:%M:%SZ}" if status.read_at else None
    record = {**status._asdict(), "model_id": status.model_id or None, "read_at": read_at}

    def lines(_: Output) -> Iterator[Line]:
        """Yield the store's status with its reason, and when LXD was read for it."""
        style = "bold green" if status.is_current else "bold red"
        yield [(status.status, style), (f"  store {status.store_id}: {status.reason}", "")]
        if status.read_at:
            yield [(f"model {status.model_id}, LXD as read on {status.read_at:%Y-%m-%d at %H:%M:%S} UTC", "dim")]

    return View(
        data=lambda: record,
        header=[key.upper() for key in record],
        rows=lambda: [[value or "" for value in record.values()]],
        lines=lines,
    )
