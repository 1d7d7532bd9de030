"""Commits a migration, and puts the certificate back if it does not finish."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from lxauth.app.session import Session
from lxauth.app.writing import Written, commit, enforce
from lxauth.errors import LxauthError, ServerError
from lxauth.lxd.writer import Writer
from lxauth.state import changes as c
from lxauth.state.needs import Needs
from lxauth.state.progress import not_in_effect
from lxauth.text.spelling import shell_words
from lxauth.writes.migration import undoing
from lxauth.writes.preview import Preview


def commit_migration(session: Session, planned: Preview, force: bool = False) -> list[Written]:
    enforce(planned, force)
    done: list[c.Change] = []
    try:
        return commit(session, planned, force, report=done.extend)
    except BaseException as error:
        _put_back(session, planned, done, error)
        session.invalidate()
        if isinstance(error, LxauthError):
            raise ServerError(error.message, "the certificate is in the trust store as before") from error
        session.warn("the migration did not finish; the certificate is in the trust store as before")
        raise


def _put_back(session: Session, planned: Preview, done: Sequence[c.Change], cause: BaseException) -> None:
    """The request that failed or was interrupted may have taken effect, so it is undone as well."""
    undo = undoing(planned.before.state, planned.changes[: len(done) + 1])
    restored = [change for change in undo if isinstance(change, c.RestoreCertificate)]
    writer = Writer(session.source.client, planned.before.state)
    try:
        for change in undo:
            _insist(writer, change)
        session.invalidate()
        if restored and not_in_effect(restored, session.context(Needs()).state):
            raise ServerError("LXD does not show it as it was")
    except LxauthError as error:
        (entry,) = restored
        limits = ["--restricted", "--projects", ",".join(entry.projects)] if entry.restricted else []
        command = shell_words(["lxc", "config", "trust", "add", "client.crt", "--name", entry.name, *limits])
        message = f"the migration stopped ({str(cause) or 'interrupted'}), and undoing it failed too: {error.message}"
        hint = f"if the certificate is gone, save the lines below as client.crt and run `{command}`"
        raise ServerError(message, hint, entry.certificate.splitlines()) from error
    for change in done:
        if isinstance(change, c.CreateGroup):
            with suppress(LxauthError):  # It has no members, so it does no harm if it stays.
                _insist(writer, c.DeleteGroup(change.group))


def _insist(writer: Writer, change: c.Change) -> None:
    """A second Ctrl-C must not leave the client without its certificate. Every step can be repeated."""
    for _ in range(2):
        with suppress(KeyboardInterrupt):
            writer.send([change])
            return
    writer.send([change])
