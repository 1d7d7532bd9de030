"""The one path of every write: a preview, the guards, a second look, LXD, and a read back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.errors import GuardError, LxauthError, ServerError, UsageError
from lxauth.lxd.connection.client import Reply
from lxauth.lxd.writer import Writer
from lxauth.session.session import Session
from lxauth.state.changes import AddGrant, Change, CreateIdentity
from lxauth.state.progress import Conflict, progress_lines, steps
from lxauth.writes.drift.conflicts import conflicts
from lxauth.writes.drift.effects import holds
from lxauth.writes.drift.readings import Readings, broken_promises, unshown_shifts
from lxauth.writes.guards.caller_rights import lacking_right
from lxauth.writes.preview import Preview, Proposal, preview
from lxauth.writes.read_back import Unconfirmed, confirm_step, read_back, reread, take_back_excess

Replan = Callable[[Context], Preview]
"""Gives what is left to do in another state, for a write that promises more than its own changes."""
_CLOCK_SLACK = timedelta(seconds=2)
"""An age is known only to the second, and its request takes time too."""


class Written(NamedTuple):
    """One request to LXD."""

    changes: Sequence[Change]
    reply: Reply | None
    """None if LXD said that there was nothing to do."""


def enforce(planned: Preview, force: bool = False) -> None:
    if blocking := planned.blocking(force):
        raise GuardError(blocking[0].message, blocking[0].hint, [f"also: {objection}" for objection in blocking[1:]])


def require_live(session: Session, hint: str = "") -> None:
    if not session.source.is_live:
        raise UsageError("a snapshot or the demo cannot be changed", hint or "add `--dry-run` to see what would happen")
    if doubt := session.source.client.remote.doubt:
        message = f"cannot tell which server to change, since {doubt}"
        raise UsageError(message, "name a remote that means one server, with `REMOTE:` before the first argument")


def commit(
    session: Session,
    planned: Preview,
    force: bool = False,
    strict: bool = False,
    report: Callable[[Sequence[Change]], None] = lambda _: None,
    replan: Replan | None = None,
) -> list[Written]:
    """With `strict`, it stops at any edit of an object by somebody else. `report` hears of each request."""
    if not is_still_to_do(session, planned, force, replan):
        return [Written(step, None) for step in steps(planned.changes)]
    confirm = partial(confirm_step, session, planned)
    writer = Writer(session.source.client, planned.before.state, planned.after.state, strict, confirm)
    written: list[Written] = []
    try:
        for step in steps(planned.changes):
            with session.meter.stage("writing"):
                written.append(Written(step, writer.send(step)))
            report(step)
    except LxauthError as error:
        done, is_unsure = sum(len(step.changes) for step in written), isinstance(error, Unconfirmed)
        undone = take_back_excess(session, planned, writer.made)
        if not (done or strict or is_unsure):
            raise
        details = [*progress_lines(planned.changes, done, is_unsure), *undone]
        raise ServerError(error.message, error.hint or "run it again to finish", details) from error
    finally:
        session.invalidate()
    read_back(session, planned, writer.made, replan)
    return written


def is_still_to_do(session: Session, planned: Preview, force: bool, replan: Replan | None = None) -> bool:
    """Reads the server again, since a preview may have waited at a prompt. Raises unless it still holds."""
    enforce(planned, force)
    require_live(session)

    def question(readings: Readings) -> bool:
        if not readings.is_as_before and _is_done(readings, replan):
            return False
        if found := conflicts(readings):
            raise Conflict(f"{found[0]}, so nothing was written", details=[f"also: {one}" for one in found[1:10]])
        if not readings.is_as_before:
            again = replan(readings.context) if replan else preview(readings.context, Proposal(planned.changes))
            if again.changes != planned.changes:
                raise Conflict("the server has changed since the plan was made, so nothing was written")
            enforce(again.failing_on(planned.fail_on), force)
            if shift := next(unshown_shifts(readings, again.impact), ""):
                raise Conflict(f"{shift}, which the preview did not show, so nothing was written")
        if lacking := lacking_right(planned):
            raise ServerError(f"{lacking}, so nothing was written", "`lxauth tree me` shows what it holds")
        return True

    if not planned.changes:
        return False
    session.source.forget(retries_database=False)  # The guards read the server's settings.
    is_to_do = reread(session, planned, question)
    if is_to_do:
        _require_no_namesake(session, planned)
    return is_to_do


def _require_no_namesake(session: Session, planned: Preview) -> None:
    """Raise if a grant would reach an entity that is younger than the preview. Over HTTPS, no ID shows that."""
    waited = datetime.now(timezone.utc) - planned.before.now - _CLOCK_SLACK
    if planned.before.state.server.ids == "database" or waited <= timedelta(0):
        return
    from lxauth.lxd.ages import DATED_TYPES, age_of

    granted = dict.fromkeys(change.entity for change in planned.changes if isinstance(change, AddGrant))
    for entity in (entity for entity in granted if entity.type in DATED_TYPES):
        age = age_of(session.source.client, entity)
        if age is not None and age < waited:
            raise Conflict(f"{entity} was replaced after the preview, so nothing was written")


def _is_done(readings: Readings, replan: Replan | None) -> bool:
    """By somebody else. What is out of sight may not be gone, and an identity of that name may be another's."""
    changes = readings.planned.changes
    if readings.state.access_gaps or any(isinstance(change, CreateIdentity) for change in changes):
        return False
    if not all(holds(readings, change) for change in changes) or any(broken_promises(readings)):
        return False
    return not (replan and replan(readings.context).changes)
