"""The one path of every write: a preview, the guards, LXD, and a read back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lxauth.app.session import Session
from lxauth.errors import GuardError, LxauthError, ServerError, UsageError
from lxauth.lxd.connection.client import Reply
from lxauth.lxd.writer import Writer, steps
from lxauth.state.changes import Change, EndSession, IssueToken, RevokeToken
from lxauth.state.needs import Needs
from lxauth.state.progress import not_in_effect, progress_lines
from lxauth.writes.preview import Preview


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


def commit(
    session: Session,
    planned: Preview,
    force: bool = False,
    strict: bool = False,
    report: Callable[[Sequence[Change]], None] = lambda _: None,
) -> list[Written]:
    """With `strict`, it stops where an object is no longer as the preview saw it. `report` hears of each request."""
    enforce(planned, force)
    require_live(session)
    writer = Writer(session.source.client, planned.before.state, strict)
    written: list[Written] = []
    try:
        with session.meter.stage("writing"):
            for step in steps(planned.changes):
                written.append(Written(step, writer.send(step)))
                report(step)
    except LxauthError as error:
        done = sum(len(step.changes) for step in written)
        if not done and not strict:
            raise
        details = progress_lines(planned.changes, done)
        raise ServerError(error.message, error.hint or "run it again to finish", details) from error
    finally:
        session.invalidate()
    _read_back(session, planned)
    return written


def _read_back(session: Session, planned: Preview) -> None:
    leaves_no_trace = all(isinstance(change, IssueToken | RevokeToken | EndSession) for change in planned.changes)
    if leaves_no_trace or any(objection.guard == "lockout" for objection in planned.objections):
        return
    try:
        state = session.context(Needs()).state
    except ServerError as error:  # The write went through, and a token in its reply must still reach the user.
        session.warn(f"the change was made, but could not be read back: {error}")
        return
    sees_everybody = not state.gaps.keys() & {"identity", "group", "identity_provider_group"}
    if sees_everybody and (lost := not_in_effect(planned.changes, state)):
        hint = "somebody else may have changed it meanwhile; run it again"
        raise ServerError(f"LXD accepted the write, but does not show it: {lost[0]}", hint)
