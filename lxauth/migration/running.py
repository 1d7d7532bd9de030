"""Commits a preview of migrations, and finishes or undoes those that an earlier run left unfinished."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import projects_of
from lxauth.access.verdict import Verdict
from lxauth.errors import LxauthError, Refused, ServerError, UsageError
from lxauth.lxd.connection.client import Reply
from lxauth.lxd.trust_store import TrustStore
from lxauth.lxd.writer import Writer, may_have_taken_effect
from lxauth.migration.handover import Handover
from lxauth.migration.journal import Journal, Migration
from lxauth.migration.placeholders import new_placeholder
from lxauth.migration.proposal import CertificateChanges, split_by_certificate
from lxauth.migration.recovery import ActiveMigration, MigrationOutcome
from lxauth.migration.signals import SignalCatcher
from lxauth.session.session import Session
from lxauth.state.certificates import Certificate
from lxauth.state.changes import (
    CreateGroup,
)
from lxauth.state.entity import SERVER
from lxauth.state.needs import Needs
from lxauth.state.principals import RESTRICTED
from lxauth.state.progress import Conflict, split_into_requests
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.spelling import shell_words
from lxauth.writes.commit import Written, enforce, recheck_preview, require_live
from lxauth.writes.preview import Preview
from lxauth.writes.read_back import read_back

_RUN_AGAIN = "run `lxauth certificate migrate` again"
_RIGHTS_TO_EXCHANGE = ("can_view_identities", "can_edit_identities", "can_delete_identities")
"""What the caller needs on the server for a migration with placeholders."""
_OUTCOME_TEXTS = {
    MigrationOutcome.MIGRATED: "it is a fine-grained identity now",
    MigrationOutcome.UNDONE: "the certificate is in the trust store",
    MigrationOutcome.REVOKED: "somebody else removed the certificate, so it is not put back",
    MigrationOutcome.UNKNOWN: (
        "the certificate is gone, and LXD does not say whether lxauth or somebody else deleted it"
    ),
}


class Recovery(NamedTuple):
    """What became of a migration that an earlier run left unfinished."""

    name: str
    fingerprint: str
    outcome: MigrationOutcome
    journal: str
    """The journal file's path. The file is kept only if the outcome is `unknown`."""

    def __str__(self) -> str:
        text = f"the migration of {self.name} was left unfinished"
        if self.outcome is MigrationOutcome.UNDONE:
            text += " and is undone now"
        text += f"; {_OUTCOME_TEXTS[self.outcome]}"
        if self.outcome is MigrationOutcome.UNKNOWN:
            text += f"; `lxauth certificate migrate --restore` puts it back, and deleting {self.journal} leaves it out"
        return text


# New migrations


def commit_migrations(session: Session, planned: Preview, force: bool = False) -> list[Written]:
    """Carry out a preview's migrations one certificate at a time, with the guards and read-back of any write."""
    enforce(planned, force)
    require_live(session)
    journal = _open_journal(session)
    certificates = split_by_certificate(planned.changes)
    with journal.locked(session.warn):
        recheck_preview(session, planned, force)
        for index, changes in enumerate(certificates):
            with SignalCatcher() as signals, session.meter.stage("writing"):
                try:
                    _migrate_certificate(session, planned, journal, changes, signals)
                except LxauthError as error:
                    error.details = (*_progress_lines(certificates, index), *error.details)
                    raise
                except KeyboardInterrupt:
                    _warn_if_possible(session, _progress_lines(certificates, index))
                    raise
                finally:
                    session.invalidate()
    read_back(session, planned, planned.changes, undoes_excess=False)
    return [Written(step, Reply(None)) for step in split_into_requests(planned.changes)]


def _migrate_certificate(
    session: Session, planned: Preview, journal: Journal, changes: CertificateChanges, signals: SignalCatcher
) -> None:
    """Migrate one certificate under a journal. After an error or a signal, finish or undo it before giving up."""
    migration = journal.save(_new_migration(planned.before, changes))
    active = _activate(session, planned.before.state, journal, migration)
    handover = Handover(active, planned, signals)
    try:
        handover.run(changes.group_changes)
    except LxauthError as error:
        with signals.held():
            is_refusal = isinstance(error, Refused) and not may_have_taken_effect(error)
            must_undo = is_refusal or isinstance(error, Conflict)
            outcome, ending = _end_stopped_migration(active, handover, error.message, must_undo)
        if outcome is not MigrationOutcome.MIGRATED:
            raise ServerError(error.message, ending) from error
    except BaseException:
        with signals.held():
            try:
                _, ending = _end_stopped_migration(active, handover, "interrupted")
                warning = f"the migration of {migration.name} stopped; {ending}"
            except LxauthError as failure:
                warning = str(failure)
            _warn_if_possible(session, [warning])
        raise
    else:
        journal.forget(migration)


def _new_migration(context: Context, changes: CertificateChanges) -> Migration:
    """Build the journal's record of one certificate's migration, with new placeholders where they can be used."""
    state = context.state
    old = state.identities[changes.deletion.identity.ref]
    descriptions = [change.description for change in changes.group_changes if isinstance(change, CreateGroup)]
    placeholders: tuple[Certificate, ...] = ()
    if _can_use_placeholders(context):
        placeholders = (new_placeholder(context.now), new_placeholder(context.now))
    return Migration(
        server=state.server.fingerprint,
        name=old.name,
        certificate=Certificate(old.certificate, old.identifier),
        restricted=old.kind == RESTRICTED,
        projects=tuple(project.name for project in projects_of(state, old)),
        group=changes.creation.groups[0],
        group_description=descriptions[0] if descriptions else None,
        grants=tuple((grant.group, grant.entitlement) for grant in changes.moved_grants),
        placeholders=placeholders,
    )


def _can_use_placeholders(context: Context) -> bool:
    """Return whether the caller may view, edit and delete identities, and no CA must have signed their certificates."""
    caller = context.actor("me")
    verdicts = (context.authorizer.verdict(caller, Target(SERVER), right) for right in _RIGHTS_TO_EXCHANGE)
    return all(verdict is Verdict.ALLOWED for verdict in verdicts) and not context.state.server.authority


def _end_stopped_migration(
    active: ActiveMigration, handover: Handover, cause: str, must_undo: bool = False
) -> tuple[MigrationOutcome, str]:
    """Finish or undo a migration that has just stopped, and return its outcome with a text for the user.

    The journal is kept only while the outcome may still change.
    """
    try:
        outcome = active.finish_or_undo(must_undo and handover.has_handed_over)
        entry = active.trust_store.entry(active.fingerprint) if outcome is MigrationOutcome.UNDONE else None
    except LxauthError as failure:
        raise _unknown_outcome_error(active.journal, active.migration, f"stopped ({cause})", failure) from failure
    text = _OUTCOME_TEXTS[outcome]
    if outcome is MigrationOutcome.UNKNOWN:
        return outcome, f"the outcome is unknown: {text}; {_RUN_AGAIN} with `--restore` to put it back"
    if outcome is MigrationOutcome.UNDONE and handover.is_unanswered:
        effect = "rename the entry" if active.migration.placeholders else "delete the certificate"
        return outcome, f"the outcome is unknown: that request may yet {effect}; {_RUN_AGAIN} to finish or undo it"
    active.journal.forget(active.migration)
    if outcome is not MigrationOutcome.UNDONE:
        return outcome, text
    if entry and active.is_as_previewed(entry):
        return outcome, f"{text} as before"
    return (
        outcome,
        "the certificate is not migrated, and keeps the other person's changes; run it again for a new preview",
    )


def _progress_lines(certificates: Sequence[CertificateChanges], stopped_at: int) -> list[str]:
    """Return a line for each of several certificates: migrated, stopped at, or not begun. A single one gets none."""
    if len(certificates) < 2:
        return []
    names = [changes.creation.name for changes in certificates]
    return [
        *(f"migrated: {name}" for name in names[:stopped_at]),
        f"stopped at: {names[stopped_at]}",
        *(f"not begun: {name}" for name in names[stopped_at + 1 :]),
    ]


def _warn_if_possible(session: Session, lines: Sequence[str]) -> None:
    """Show lines as warnings, and ignore a failure to write them: after SIGHUP there may be no terminal."""
    with suppress(OSError):
        for line in lines:
            session.warn(line)


# Migrations that an earlier run left unfinished


def unfinished_names(session: Session) -> list[str]:
    """Return the names of the certificates whose migration is unfinished. A snapshot has none."""
    if not session.source.is_live:
        return []
    return [migration.name for migration in _open_journal(session).unfinished()]


def recover_unfinished(session: Session, restore: bool = False) -> list[Recovery]:
    """Finish or undo every migration that an earlier run left unfinished, and return what became of each.

    With `restore`, it also puts back a certificate that somebody else may have removed.
    """
    require_live(session)
    journal = _open_journal(session)
    if not journal.paths():
        return []
    with journal.locked(session.warn), SignalCatcher() as signals, signals.held():
        return [_recover_migration(session, journal, migration, restore) for migration in journal.unfinished()]


def _recover_migration(session: Session, journal: Journal, migration: Migration, restore: bool) -> Recovery:
    """Finish or undo one migration from its journal, and delete the journal unless the outcome is unknown."""
    session.invalidate()
    state = session.context(Needs(frozenset({"storage_bucket"}))).state  # The writer looks up their members.
    if gap := state.gaps.get("identity"):  # What is out of sight would pass for revoked.
        raise UsageError(
            f"the unfinished migration of {migration.name} needs a credential that can see every identity", gap
        )
    try:
        outcome = _activate(session, state, journal, migration).finish_or_undo(restore=restore)
    except LxauthError as error:
        raise _unknown_outcome_error(journal, migration, "was left unfinished", error) from error
    finally:
        session.invalidate()
    if outcome is not MigrationOutcome.UNKNOWN:
        journal.forget(migration)
    return Recovery(migration.name, migration.certificate.fingerprint, outcome, str(journal.path_of(migration)))


# Shared by both


def _open_journal(session: Session) -> Journal:
    """Return the journal of the session's server."""
    return Journal(session.source.client.environ, session.context(Needs()).state.server.fingerprint)


def _activate(session: Session, state: State, journal: Journal, migration: Migration) -> ActiveMigration:
    """Return an `ActiveMigration` that works on the session's server. Nothing is sent yet."""
    client = session.source.client
    return ActiveMigration(TrustStore(client), Writer(client, state), journal, migration)


def _unknown_outcome_error(journal: Journal, migration: Migration, what: str, error: LxauthError) -> ServerError:
    """Return the error for a migration that could be neither finished nor undone, with how to mend it.

    Where LXD may have lost the certificate, the error holds its text and the command that puts it back.
    """
    message = f"the migration of {migration.name} {what}, and its outcome is unknown: {error.message}"
    hint = f"{_RUN_AGAIN} to finish or undo it from {journal.path_of(migration)}"
    if migration.placeholders:
        return ServerError(message, hint)
    command = ["lxc", "config", "trust", "add", "client.crt", "--name", migration.name]
    if migration.restricted:
        command += ["--restricted", "--projects", ",".join(migration.projects)]
    hint += f"; or, if it is gone, save the lines below as client.crt and run `{shell_words(command)}`"
    return ServerError(message, hint, migration.certificate.pem.splitlines())
