"""Commits a preview of migrations, and settles those that an earlier run left unfinished."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import projects_of
from lxauth.access.verdict import ALLOWED
from lxauth.errors import LxauthError, Refused, ServerError, UsageError
from lxauth.lxd.connection.client import Reply
from lxauth.lxd.trust_store import TrustStore
from lxauth.lxd.writer import Writer, may_have_taken_effect
from lxauth.migration.handover import Handover
from lxauth.migration.journal import Journal, Migration
from lxauth.migration.proposal import Part, parts_of
from lxauth.migration.settling import Fate, Settler, restoring_command
from lxauth.migration.signals import Signals
from lxauth.migration.stand_ins import stand_in
from lxauth.session.session import Session
from lxauth.state import changes as c
from lxauth.state.certificates import Certificate
from lxauth.state.entity import SERVER
from lxauth.state.needs import Needs
from lxauth.state.principals import RESTRICTED
from lxauth.state.progress import Conflict, steps
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.writes.commit import Written, enforce, is_still_to_do, require_live
from lxauth.writes.preview import Preview
from lxauth.writes.read_back import read_back

_AGAIN = "run `lxauth certificate migrate` again"
_FOR_STAND_INS = ("can_view_identities", "can_edit_identities", "can_delete_identities")
_ENDINGS = {
    Fate.MIGRATED: "it is a fine-grained identity now",
    Fate.UNDONE: "the certificate is in the trust store",
    Fate.REVOKED: "somebody else removed the certificate, so it is not put back",
    Fate.UNKNOWN: "the certificate is gone, and LXD does not say whether lxauth or somebody else deleted it",
}


class Recovery(NamedTuple):
    """What became of a migration that an earlier run left unfinished."""

    name: str
    fingerprint: str
    outcome: Fate
    journal: str
    """The file's path. It is kept only if the outcome is `unknown`."""

    def __str__(self) -> str:
        how = " and is undone now" if self.outcome is Fate.UNDONE else ""
        said = f"the migration of {self.name} was left unfinished{how}; {_ENDINGS[self.outcome]}"
        advice = f"; `lxauth certificate migrate --restore` puts it back, and deleting {self.journal} leaves it out"
        return said + advice if self.outcome is Fate.UNKNOWN else said


def recover(session: Session, restore: bool = False) -> list[Recovery]:
    require_live(session)
    journal = _journal(session)
    if not journal.paths():
        return []
    with journal.locked(session.warn), Signals() as signals, signals.held():
        return [_recovered(session, journal, migration, restore) for migration in journal.unfinished()]


def unfinished(session: Session) -> list[str]:
    return [one.name for one in _journal(session).unfinished()] if session.source.is_live else []


def _recovered(session: Session, journal: Journal, migration: Migration, restore: bool) -> Recovery:
    session.invalidate()
    state = session.context(Needs(frozenset({"storage_bucket"}))).state  # The writer looks up their members.
    if gap := state.gaps.get("identity"):  # What is out of sight would pass for revoked.
        raise UsageError(f"the unfinished migration of {migration.name} needs every identity in sight", gap)
    try:
        outcome = _settler(session, state, journal, migration).settle(restore=restore)
    except LxauthError as error:
        raise _unsettled(journal, migration, "was left unfinished", error) from error
    finally:
        session.invalidate()
    if outcome is not Fate.UNKNOWN:
        journal.forget(migration)
    return Recovery(migration.name, migration.certificate.fingerprint, outcome, str(journal.path_of(migration)))


def commit_migrations(session: Session, planned: Preview, force: bool = False) -> list[Written]:
    enforce(planned, force)
    require_live(session)
    journal, parts = _journal(session), parts_of(planned.changes)
    with journal.locked(session.warn):
        is_still_to_do(session, planned, force)
        for index, part in enumerate(parts):
            with Signals() as signals, session.meter.stage("writing"):
                try:
                    _migrate(session, planned, journal, part, signals)
                except LxauthError as error:
                    error.details = (*_progress(parts, index), *error.details)
                    raise
                except KeyboardInterrupt:
                    _tell(session, _progress(parts, index))
                    raise
                finally:
                    session.invalidate()
    read_back(session, planned, planned.changes, undoes=False)
    return [Written(step, Reply(None)) for step in steps(planned.changes)]


def _progress(parts: Sequence[Part], index: int) -> list[str]:
    words = ["migrated"] * index + ["stopped at"] + ["not begun"] * (len(parts) - index - 1)
    return [f"{word}: {part.creation.name}" for word, part in zip(words, parts, strict=True) if len(parts) > 1]


def _tell(session: Session, lines: Sequence[str]) -> None:
    with suppress(OSError):  # After SIGHUP there may be no terminal.
        for line in lines:
            session.warn(line)


def _migrate(session: Session, planned: Preview, journal: Journal, part: Part, signals: Signals) -> None:
    migration = journal.save(_migration(planned.before, part))
    settler = _settler(session, planned.before.state, journal, migration)
    handover = Handover(settler, planned, signals)
    try:
        handover.run(part.group_changes)
    except LxauthError as error:
        with signals.held():
            is_refusal = isinstance(error, Refused) and not may_have_taken_effect(error)
            outcome, ending = _settled(settler, handover, error.message, is_refusal or isinstance(error, Conflict))
        if outcome is not Fate.MIGRATED:
            raise ServerError(error.message, ending) from error
    except BaseException:
        with signals.held():
            try:
                said = f"the migration of {migration.name} stopped; {_settled(settler, handover, 'interrupted')[1]}"
            except LxauthError as failure:
                said = str(failure)
            _tell(session, [said])
        raise
    else:
        journal.forget(migration)


def _settled(settler: Settler, handover: Handover, cause: str, must_undo: bool = False) -> tuple[Fate, str]:
    """Gives the outcome in words too. The journal is kept only while that may still change."""
    try:
        outcome = settler.settle(must_undo and handover.has_handed_over)
        entry = settler.store.entry(settler.fingerprint) if outcome is Fate.UNDONE else None
    except LxauthError as failure:
        raise _unsettled(settler.journal, settler.migration, f"stopped ({cause})", failure) from failure
    if outcome is Fate.UNKNOWN:
        return outcome, f"the outcome is unknown: {_ENDINGS[outcome]}; {_AGAIN} with `--restore` to put it back"
    if outcome is Fate.UNDONE and handover.is_unanswered:
        effect = "rename the entry" if settler.migration.stand_ins else "delete the certificate"
        return outcome, f"the outcome is unknown: that request may yet {effect}; {_AGAIN} to finish or undo it"
    settler.journal.forget(settler.migration)
    if outcome is Fate.UNDONE and not (entry and settler.is_as_previewed(entry)):
        return outcome, "it is not migrated, and stays as they left it; run it again for a new preview"
    return outcome, _ENDINGS[outcome] + (" as before" if outcome is Fate.UNDONE else "")


def _unsettled(journal: Journal, migration: Migration, what: str, error: LxauthError) -> ServerError:
    message = f"the migration of {migration.name} {what}, and its outcome is unknown: {error.message}"
    hint = f"{_AGAIN} to finish or undo it from {journal.path_of(migration)}"
    if migration.stand_ins:
        return ServerError(message, hint)
    hint += f"; or, if it is gone, save the lines below as client.crt and run `{restoring_command(migration)}`"
    return ServerError(message, hint, migration.certificate.pem.splitlines())


def _journal(session: Session) -> Journal:
    return Journal(session.source.client.environ, session.context(Needs()).state.server.fingerprint)


def _settler(session: Session, state: State, journal: Journal, migration: Migration) -> Settler:
    client = session.source.client
    return Settler(TrustStore(client), Writer(client, state), journal, migration)


def _migration(context: Context, part: Part) -> Migration:
    state, me = context.state, context.actor("me")
    old = state.identities[part.deletion.identity.ref]
    may_edit = all(context.authorizer.verdict(me, Target(SERVER), right) is ALLOWED for right in _FOR_STAND_INS)
    return Migration(
        state.server.fingerprint,
        old.name,
        Certificate(old.certificate, old.identifier),
        old.kind == RESTRICTED,
        tuple(project.name for project in projects_of(state, old)),
        part.creation.groups[0],
        next((one.description for one in part.group_changes if isinstance(one, c.CreateGroup)), None),
        tuple((one.group, one.entitlement) for one in part.moved_grants),
        (stand_in(context.now), stand_in(context.now)) if may_edit and not state.server.authority else (),
    )
