"""What a preview's gains and losses do not tell: of tokens, of names with `%`, and of open connections."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.context import Context
from lxauth.access.impact import FoldedChanges, Impact, leading
from lxauth.access.logins import token_note
from lxauth.access.percent_doubts import namesake_notes
from lxauth.access.plain_words import plain_word
from lxauth.state import changes as c
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind

# Cancelling the shell's operation is no advice: LXD stops listing the operations of an identity that is deleted.
OPEN_SHELLS = Note(
    "open shells stay open, since LXD checks access only when a connection starts: "
    "`lxc restart --force INSTANCE` ends them, and restarting LXD ends an open `lxc monitor`",
    NoteKind.OPEN_CONNECTIONS,
)
_ENDING_A_CREDENTIAL = (c.DeleteIdentity, c.ReplaceCertificate, c.IssueToken, c.RevokeToken)


def side_effect_notes(before: Context, after: Context, changes: Sequence[c.Change], impact: Impact) -> Iterator[Note]:
    yield token_note(before.state, {gain.subject for gain in leading(impact.gains)})
    yield from namesake_notes(after.state, [gain.batch for gain in leading(impact.gains)])
    if any(_ends_a_login(before.state, after.state, change) for change in changes) or _takes_entry(before, impact):
        yield OPEN_SHELLS


def _ends_a_login(before: State, after: State, change: c.Change) -> bool:
    if not isinstance(change, _ENDING_A_CREDENTIAL):
        return isinstance(change, c.EndSession)
    identity = before.identities[change.identity.ref]
    if isinstance(change, c.DeleteIdentity) and after.identified_by(identity.identifier):
        return False  # It is a migration, and the certificate goes on working.
    # A preview takes a token that is in doubt to be none, when it issues another. That one may have worked.
    return isinstance(change, c.IssueToken) or not identity.awaits_token


def _takes_entry(context: Context, impact: Impact) -> bool:
    """Return whether anybody loses a right to enter an instance."""
    lost = {(loss.batch.entities[0].type, name) for loss in leading(impact.losses) for name in loss.batch.entitlements}
    if isinstance(impact.losses, FoldedChanges):  # What a role on the server gives is not listed.
        lost = {given for right in lost for given in context.model.implied(*right)}
    return any(plain_word(type, name) == "enter" for type, name in lost)
