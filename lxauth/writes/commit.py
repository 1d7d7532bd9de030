"""Carries out a write: enforce the guards, send the changes, read them back.

The write has been proposed (`proposals/`) and previewed (`preview.py`) by then. The functions below `commit` stand in
the order in which it calls them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import NamedTuple

from lxauth.errors import GuardError, LxauthError, ServerError, UsageError
from lxauth.lxd.connection.client import Reply
from lxauth.lxd.writer import Writer
from lxauth.session.session import Session
from lxauth.state.changes import (
    AddGrant,
    Change,
    CreateIdentity,
)
from lxauth.state.progress import Conflict, progress_lines, split_into_requests
from lxauth.writes.drift.conflicts import find_conflicts
from lxauth.writes.drift.effects import is_in_effect
from lxauth.writes.drift.promises import broken_promises, unpreviewed_access_changes
from lxauth.writes.drift.readings import Readings
from lxauth.writes.guards.caller_rights import missing_caller_right
from lxauth.writes.preview import Preview, Proposal, preview
from lxauth.writes.read_back import Replan, Unconfirmed, confirm_step, read_back, reread, take_back_excess

_MOST_CONFLICTS_SHOWN = 10
_CLOCK_SLACK = timedelta(seconds=2)
"""An age is known only to the second, and its request takes time too."""


class Written(NamedTuple):
    """The changes that one request made, with LXD's reply."""

    changes: Sequence[Change]
    reply: Reply | None
    """None if there was nothing to do."""


def commit(
    session: Session,
    planned: Preview,
    force: bool = False,
    strict: bool = False,
    report: Callable[[Sequence[Change]], None] = lambda _: None,
    replan: Replan | None = None,
) -> list[Written]:
    """Make a preview's changes on the server, and return what each request did.

    `force` overrides the guards that allow it. With `strict`, the write stops at any object that somebody else has
    edited. `report` is called after each request, with its changes.
    """
    enforce(planned, force)
    require_live(session)
    if not recheck_preview(session, planned, force, replan):
        return [Written(step, None) for step in split_into_requests(planned.changes)]
    written, made = _send_changes(session, planned, strict, report)
    read_back(session, planned, made, replan)
    return written


# Guards


def enforce(planned: Preview, force: bool = False) -> None:
    """Raise `GuardError` if the preview has an objection that `force` does not override."""
    blocking = planned.blocking(force)
    if blocking:
        first, *others = blocking
        raise GuardError(first.message, first.hint, [f"also: {objection}" for objection in others])


def require_live(session: Session, hint: str = "") -> None:
    """Raise `UsageError` unless the session is on a live server, and it is clear which server that is."""
    if not session.source.is_live:
        raise UsageError("a snapshot or the demo cannot be changed", hint or "add `--dry-run` to see what would happen")
    if doubt := session.source.client.remote.doubt:
        message = f"cannot tell which server to change, since {doubt}"
        raise UsageError(message, "name a remote that means one server, with `REMOTE:` before the first argument")


def recheck_preview(session: Session, planned: Preview, force: bool, replan: Replan | None = None) -> bool:
    """Read the server again, and return whether the preview's changes still have to be sent.

    A preview may have waited at a prompt. Raises if the changes would no longer do what it showed, or if the caller
    could make only some of them.
    """

    def is_still_needed(readings: Readings) -> bool:
        """Return False if somebody else has made the changes, and raise if they are no longer safe to make."""
        has_drifted = not readings.is_as_before
        if has_drifted and _is_already_done(readings, replan):
            return False
        _require_no_conflicts(readings)
        if has_drifted:
            _require_same_preview(readings, force, replan)
        if refusal := missing_caller_right(planned):
            raise ServerError(f"{refusal}, so nothing was written", "`lxauth tree me` shows what it holds")
        return True

    if not planned.changes:
        return False
    session.source.forget(retries_database=False)  # The guards read the server's settings.
    if not reread(session, planned, is_still_needed):
        return False
    _require_no_recreated_entity(session, planned)
    return True


def _is_already_done(readings: Readings, replan: Replan | None) -> bool:
    """Return whether somebody else has made all the changes, with the effects that the preview promised."""
    changes = readings.planned.changes
    if readings.state_now.access_gaps:  # What is out of sight may not be gone.
        return False
    if any(isinstance(change, CreateIdentity) for change in changes):  # An identity of that name may be another's.
        return False
    if not all(is_in_effect(readings, change) for change in changes):
        return False
    if any(broken_promises(readings)):
        return False
    return replan is None or not replan(readings.context).changes


def _require_no_conflicts(readings: Readings) -> None:
    """Raise `Conflict` if somebody else has changed an object on which the changes depend."""
    conflicts = find_conflicts(readings)
    if conflicts:
        first, *others = conflicts[:_MOST_CONFLICTS_SHOWN]
        raise Conflict(f"{first}, so nothing was written", details=[f"also: {conflict}" for conflict in others])


def _require_same_preview(readings: Readings, force: bool, replan: Replan | None) -> None:
    """Preview the write again on the current state, and raise if it has other changes, objections or more effects."""
    planned = readings.planned
    fresh = replan(readings.context) if replan else preview(readings.context, Proposal(planned.changes))
    if fresh.changes != planned.changes:
        raise Conflict("the server has changed since the plan was made, so nothing was written")
    enforce(fresh.failing_on(planned.fail_on), force)
    if surprise := next(unpreviewed_access_changes(readings, fresh.impact), ""):
        raise Conflict(f"{surprise}, which the preview did not show, so nothing was written")


def _require_no_recreated_entity(session: Session, planned: Preview) -> None:
    """Raise `Conflict` if a grant would reach an entity that is younger than the preview.

    Over HTTPS, no ID shows that an entity was deleted and another made under its name.
    """
    preview_age = datetime.now(timezone.utc) - planned.before.now - _CLOCK_SLACK
    if planned.before.state.server.ids == "database" or preview_age <= timedelta(0):
        return
    from lxauth.lxd.ages import DATED_TYPES, age_of

    entities = dict.fromkeys(change.entity for change in planned.changes if isinstance(change, AddGrant))
    for entity in entities:
        if entity.type not in DATED_TYPES:
            continue
        age = age_of(session.source.client, entity)
        if age is not None and age < preview_age:
            raise Conflict(f"{entity} was replaced after the preview, so nothing was written")


# Send


def _send_changes(
    session: Session, planned: Preview, strict: bool, report: Callable[[Sequence[Change]], None]
) -> tuple[list[Written], list[Change]]:
    """Send the preview's requests in order. Return their results, and the changes that were not in effect already.

    If a request fails, whatever gave more access than previewed is taken back, and the error says how far it came.
    """
    confirm = partial(confirm_step, session, planned)
    writer = Writer(session.source.client, planned.before.state, planned.after.state, strict, confirm)
    written: list[Written] = []
    try:
        for step in split_into_requests(planned.changes):
            with session.meter.stage("writing"):
                written.append(Written(step, writer.send(step)))
            report(step)
    except LxauthError as error:
        done_count = sum(len(request.changes) for request in written)
        is_unconfirmed = isinstance(error, Unconfirmed)
        undo_lines = take_back_excess(session, planned, writer.changes_made)
        if not (done_count or strict or is_unconfirmed):
            raise
        details = [*progress_lines(planned.changes, done_count, is_unconfirmed), *undo_lines]
        raise ServerError(error.message, error.hint or "run it again to finish", details) from error
    finally:
        session.invalidate()
    return written, writer.changes_made
