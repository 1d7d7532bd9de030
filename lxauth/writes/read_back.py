"""After a write: reads the server again, takes back what gave too much, and says what did not come true."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from lxauth.access.context import Context
from lxauth.access.impact import leading
from lxauth.errors import LxauthError, Refused, ServerError
from lxauth.lxd import logins
from lxauth.lxd.writer import Writer
from lxauth.session.session import Session
from lxauth.state import changes as c
from lxauth.state.needs import Needs
from lxauth.state.progress import Conflict, WriteStep, steps
from lxauth.state.types import ALWAYS_READ
from lxauth.writes.drift.conflicts import Excess, addresses_in, excess
from lxauth.writes.drift.effects import holds
from lxauth.writes.drift.readings import Readings, broken_promises
from lxauth.writes.preview import Preview

T = TypeVar("T")
_REMOVALS = (c.RemoveGrant, c.RemoveMember, c.RemoveMapping, c.DeleteGroup, c.DeleteIdpGroup, c.DeleteIdentity)
_CREATIONS = (c.CreateGroup, c.CreateIdpGroup, c.CreateIdentity)


class Unconfirmed(ServerError):
    """A write that may have taken effect, or may yet."""


def reread(session: Session, planned: Preview, question: Callable[[Readings], T], with_entities: bool = True) -> T:
    types = {address.type for change in planned.changes for address in addresses_in(change)} - ALWAYS_READ
    session.invalidate()
    needs = Needs(frozenset(types)) if with_entities or planned.before.state.server.ids == "database" else Needs()
    return session.ask(needs, lambda context: question(Readings(planned, context)))


def confirm_step(session: Session, planned: Preview, step: WriteStep, error: ServerError) -> None:
    """For a request that got no clear answer. It returns only if the server shows the step as done."""
    first, is_done = step[0], None
    with suppress(LxauthError):
        if isinstance(first, c.EndSession):
            is_done = logins.session(session.source.client, first.session) is None
        else:
            is_done = reread(session, planned, lambda readings: _is_shown(readings, step), with_entities=False)
    if isinstance(error, Refused) and is_done is False:
        raise error
    if isinstance(first, c.IssueToken):
        raise Unconfirmed(f"{error.message}; it may have been done, and the token is lost", "issue another") from error
    if is_done and isinstance(first, c.CreateIdentity) and first.kind.pending:
        hint = "delete it, and create it again"
        raise Unconfirmed(f"{error.message}; the identity was made, and its join token is lost", hint) from error
    if not is_done:
        seen = "LXD does not show it yet" if is_done is False else "it could not be read back"
        raise Unconfirmed(f"{error.message}; {seen}, so it may have been done", "run it again to make sure") from error


def _is_shown(readings: Readings, step: WriteStep) -> bool | None:
    if _is_view_changed(readings):
        return None
    verdicts = {holds(readings, change) for change in step}
    return False if False in verdicts else None if None in verdicts else True


def _is_view_changed(readings: Readings) -> bool:
    """Whether the write changed how much the caller sees, so that the readings cannot be compared."""
    old, shifts = readings.old, readings.planned.impact
    if not (old.access_gaps or readings.state.access_gaps):
        return False
    caller = old.identities.get(old.caller.ref)
    subjects = {one.subject for side in shifts for one in leading(side)}
    return not old.access_gaps or (caller is not None and old.label(caller) in subjects)


def read_back(
    session: Session,
    planned: Preview,
    made: Sequence[c.Change],
    replan: Callable[[Context], Preview] | None = None,
    undoes: bool = True,
) -> None:
    """Raises unless what the preview promised holds, and `made` gave nothing beyond it."""

    def question(readings: Readings) -> tuple[list[Excess], str] | None:
        return None if _is_view_changed(readings) else (excess(readings, made), _shortfall(readings, replan))

    found, cause = None, "it is out of sight now"
    for _ in range(2):  # LXD's lists disagree while somebody else writes.
        try:
            found = reread(session, planned, question, with_entities=False)
            break
        except ServerError as error:
            cause = str(error)
    if found is None:
        _go_by_replies(session, planned, made, cause)
        return
    too_much, shortfall = found
    if too_much:
        undone = _undo(session, planned, too_much) if undoes else []
        raise Conflict(f"somebody else wrote meanwhile: {too_much[0].cause}", details=undone)
    if shortfall:
        raise Conflict(shortfall, "somebody else may have changed it meanwhile; run it again")


def _shortfall(readings: Readings, replan: Callable[[Context], Preview] | None) -> str:
    is_partial = bool(readings.state.access_gaps)
    for change in readings.planned.changes:
        # Whoever may create something need not be able to view it.
        if holds(readings, change) is False and not (is_partial and isinstance(change, _CREATIONS)):
            return f"LXD accepted the write, but does not show it: {change}"
    if broken := next(broken_promises(readings), ""):
        return f"the change was made, but {broken}"
    if replan and not readings.is_as_promised:
        try:
            left = replan(readings.context).changes
        except LxauthError as error:
            return f"the changes were made, but the policy no longer fits: {error.message}"
        if left:
            return f"the changes were made, but the policy now needs more: {left[0]}"
    return ""


def _go_by_replies(session: Session, planned: Preview, made: Sequence[c.Change], cause: str) -> None:
    """A token in a reply must still reach the user. A removal that found nothing to remove proves nothing."""
    for change in planned.changes:
        if isinstance(change, _REMOVALS) and change not in made:
            raise Conflict(f"LXD found nothing to do for `{change}`, and the result could not be read back: {cause}")
    if any(objection.guard == "lockout" for objection in planned.objections):
        cause = "it took away the caller's own access"
    session.warn(f"LXD accepted the change, but it could not be read back: {cause}")


def take_back_excess(session: Session, planned: Preview, made: Sequence[c.Change]) -> list[str]:
    """For a write that stopped halfway. Gives a line for each change that it took back."""

    def question(readings: Readings) -> list[Excess]:
        return [] if _is_view_changed(readings) else excess(readings, made)

    with suppress(ServerError):
        return _undo(session, planned, reread(session, planned, question, with_entities=False)) if made else []
    return []


def _undo(session: Session, planned: Preview, too_much: Sequence[Excess]) -> list[str]:
    writer, lines = Writer(session.source.client, planned.before.state), []
    for step in steps([one.undo for one in too_much]):
        try:
            writer.send(step)
            lines += [f"taken back: {change}" for change in step]
        except ServerError as error:
            lines += [f"still to take back: {change} ({error.message})" for change in step]
    session.invalidate()
    return lines
