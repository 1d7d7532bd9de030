"""The last step of a write: read the server again, take back what gave too much, and report what did not come true."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from lxauth.access.context import Context
from lxauth.access.impact import folded_form
from lxauth.errors import LxauthError, Refused, ServerError
from lxauth.lxd import logins
from lxauth.lxd.writer import Writer
from lxauth.session.session import Session
from lxauth.state.changes import (
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    EndSession,
    IssueToken,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.needs import Needs
from lxauth.state.progress import Conflict, WriteStep, split_into_requests
from lxauth.state.types import ALWAYS_READ
from lxauth.writes.drift.conflicts import Excess, addresses_in, find_excess
from lxauth.writes.drift.effects import is_in_effect
from lxauth.writes.drift.promises import broken_promises
from lxauth.writes.drift.readings import Readings
from lxauth.writes.preview import Preview

T = TypeVar("T")
Replan = Callable[[Context], Preview]
"""Previews what is left to do in another state, for a write that promises more than its own changes: a policy's."""
_REMOVALS = (RemoveGrant, RemoveMember, RemoveMapping, DeleteGroup, DeleteIdpGroup, DeleteIdentity)
_CREATIONS = (CreateGroup, CreateIdpGroup, CreateIdentity)
_READ_ATTEMPTS = 2
"""LXD's lists disagree while somebody else writes."""


class Unconfirmed(ServerError):
    """A request that got no clear answer, and that may have taken effect or may yet."""


class _Differences(NamedTuple):
    """How the server differs, after a write, from what the preview promised."""

    excess: list[Excess]
    shortfall: str
    """The first thing that did not come true, in words. Empty if all did."""


def read_back(
    session: Session,
    planned: Preview,
    made: Sequence[Change],
    replan: Replan | None = None,
    undoes_excess: bool = True,
) -> None:
    """Read the server after a write, and raise `Conflict` unless it shows what the preview promised and no more.

    `made` has the changes that this run brought about. Any of them that gave too much is taken back, unless
    `undoes_excess` is off. If the server cannot be read, the result rests on LXD's replies, with a warning.
    """

    def compare(readings: Readings) -> _Differences | None:
        """Return how the server differs from the promise, or None if the caller's view has changed."""
        if _has_callers_view_changed(readings):
            return None
        return _Differences(find_excess(readings, made), _first_shortfall(readings, replan))

    differences = None
    cause = "this credential can no longer see it"
    for _ in range(_READ_ATTEMPTS):
        try:
            differences = reread(session, planned, compare, with_entities=False)
            break
        except ServerError as error:
            cause = str(error)
    if differences is None:
        _accept_without_reading(session, planned, made, cause)
        return
    if differences.excess:
        undo_lines = _undo_excess(session, planned, differences.excess) if undoes_excess else []
        raise Conflict(f"somebody else wrote meanwhile: {differences.excess[0].cause}", details=undo_lines)
    if differences.shortfall:
        raise Conflict(differences.shortfall, "somebody else may have changed it meanwhile; run it again")


def reread(session: Session, planned: Preview, question: Callable[[Readings], T], with_entities: bool = True) -> T:
    """Read the server afresh, and return what `question` makes of that reading beside the preview.

    Without `with_entities`, the entities that the changes name are listed only where they have database IDs.
    """
    types: set[str] = set()
    if with_entities or planned.before.state.server.ids == "database":
        for change in planned.changes:
            types.update(address.type for address in addresses_in(change))
    session.invalidate()
    return session.ask(Needs(frozenset(types - ALWAYS_READ)), lambda context: question(Readings(planned, context)))


def _has_callers_view_changed(readings: Readings) -> bool:
    """Return whether the write may have changed how much the caller sees, so that the readings cannot be compared."""
    before = readings.state_before
    if not before.access_gaps:
        return bool(readings.state_now.access_gaps)
    caller = before.identities.get(before.caller.ref)
    if caller is None:
        return False
    impact = readings.planned.impact
    affected = {access.subject for access in (*folded_form(impact.gains), *folded_form(impact.losses))}
    return before.label(caller) in affected


def _first_shortfall(readings: Readings, replan: Replan | None) -> str:
    """Describe the first change or promise of the preview that the server does not show. Empty if it shows all."""
    is_view_partial = bool(readings.state_now.access_gaps)
    for change in readings.planned.changes:
        if is_view_partial and isinstance(change, _CREATIONS):
            continue  # Whoever may create something need not be able to view it.
        if is_in_effect(readings, change) is False:
            return f"LXD accepted the write, but does not show it: {change}"
    if broken := next(broken_promises(readings), ""):
        return f"the change was made, but {broken}"
    if replan and not readings.is_as_promised:
        try:
            remaining = replan(readings.context).changes
        except LxauthError as error:
            return f"the changes were made, but the policy no longer fits: {error.message}"
        if remaining:
            return f"the changes were made, but the policy now needs more: {remaining[0]}"
    return ""


def _accept_without_reading(session: Session, planned: Preview, made: Sequence[Change], cause: str) -> None:
    """Warn that a write could not be read back, or raise `Conflict` if one of its removals found nothing to remove.

    Such a removal proves nothing. Any other write passes, because a token in a reply must still reach the user.
    """
    for change in planned.changes:
        if isinstance(change, _REMOVALS) and change not in made:
            raise Conflict(f"LXD found nothing to do for `{change}`, and the result could not be read back: {cause}")
    if any(objection.guard == "lockout" for objection in planned.objections):
        cause = "it took away the caller's own access"
    session.warn(f"LXD accepted the change, but it could not be read back: {cause}")


# A request that got no clear answer


def confirm_step(session: Session, planned: Preview, step: WriteStep, error: ServerError) -> None:
    """Check on the server whether a request that ended in `error` took effect, and raise unless it did.

    It also raises where the lost reply held a token, which LXD never shows again.
    """
    change = step[0]
    is_done = _look_up_step(session, planned, step)
    if isinstance(error, Refused) and is_done is False:
        raise error
    if isinstance(change, IssueToken):
        raise Unconfirmed(f"{error.message}; it may have been done, and the token is lost", "issue another") from error
    if is_done and isinstance(change, CreateIdentity) and change.kind.pending:
        hint = "delete it, and create it again"
        raise Unconfirmed(f"{error.message}; the identity was made, and its join token is lost", hint) from error
    if not is_done:
        seen = "LXD does not show it yet" if is_done is False else "it could not be read back"
        raise Unconfirmed(f"{error.message}; {seen}, so it may have been done", "run it again to make sure") from error


def _look_up_step(session: Session, planned: Preview, step: WriteStep) -> bool | None:
    """Ask the server whether a request's changes are in effect. Return None if it cannot be read, or does not tell."""
    change = step[0]
    try:
        if isinstance(change, EndSession):
            return logins.session(session.source.client, change.session) is None
        return reread(session, planned, lambda readings: _is_step_in_effect(readings, step), with_entities=False)
    except LxauthError:
        return None


def _is_step_in_effect(readings: Readings, step: WriteStep) -> bool | None:
    """Return whether the current reading shows all of a request's changes, or None if it does not tell."""
    if _has_callers_view_changed(readings):
        return None
    answers = {is_in_effect(readings, change) for change in step}
    if False in answers:
        return False
    if None in answers:
        return None
    return True


# Taking back


def take_back_excess(session: Session, planned: Preview, made: Sequence[Change]) -> list[str]:
    """Undo those changes of a half-finished write that gave more access than previewed, and return a line for each.

    It does nothing if the server cannot be read.
    """

    def excess_in(readings: Readings) -> list[Excess]:
        """Return the changes that gave too much, or none if the readings cannot be compared."""
        if _has_callers_view_changed(readings):
            return []
        return find_excess(readings, made)

    if not made:
        return []
    try:
        excess = reread(session, planned, excess_in, with_entities=False)
        return _undo_excess(session, planned, excess)
    except ServerError:
        return []


def _undo_excess(session: Session, planned: Preview, excess: Sequence[Excess]) -> list[str]:
    """Send the change that undoes each excess, and return a line for each that says whether that worked."""
    writer = Writer(session.source.client, planned.before.state)
    lines = []
    for step in split_into_requests([entry.undo for entry in excess]):
        try:
            writer.send(step)
            lines += [f"taken back: {change}" for change in step]
        except ServerError as error:
            lines += [f"still to be undone: {change} ({error.message})" for change in step]
    session.invalidate()
    return lines
