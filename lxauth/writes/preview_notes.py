"""The notes of a preview, on what its gains and losses do not tell.

They are about tokens, IdP groups, what a deleted identity leaves behind, open connections and a partial view.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

from lxauth.access.actions import namesake_notes
from lxauth.access.actor import idp_refs
from lxauth.access.context import Context
from lxauth.access.groups import personal_group
from lxauth.access.impact import FoldedChanges, Impact, folded_form
from lxauth.access.logins import token_note
from lxauth.state.changes import (
    AddMapping,
    Change,
    CreateIdentity,
    DeleteIdentity,
    EndSession,
    IssueToken,
    RemoveMember,
    ReplaceCertificate,
    RevokeToken,
)
from lxauth.state.mapped_groups import remap_groups
from lxauth.state.principals import CLUSTER_MEMBER, Group, Identity
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.words.plain_words import plain_word

_NO_LOSS = "so they keep that access; remove them at the identity provider"
_SHORTEST_NAME = 3
_IMPERSONAL_WORDS = {
    *("laptop", "desktop", "notebook", "macbook", "workstation", "phone", "home", "work", "host", "server", "local"),
    *("old", "new", "test", "prod", "admin", "root", "user", "bot", "cert", "client", "token", "key", "lxd", "lxc"),
    *("com", "org", "net", "example", "van", "von", "der"),
}
"""Words that two identities' names may share without being one person's."""
# Cancelling the shell's operation is no advice: LXD stops listing the operations of an identity that is deleted.
_OPEN_SHELLS = Note(
    "open shells stay open, since LXD checks access only when a connection starts: "
    "`lxc restart --force INSTANCE` ends them, and restarting LXD ends an open `lxc monitor`",
    NoteKind.OPEN_CONNECTIONS,
)
_ENDING_A_CREDENTIAL = (DeleteIdentity, ReplaceCertificate, IssueToken, RevokeToken)


def deferred_gain_note(state: State, identity: Identity, right_count: int) -> str:
    """Return the note that an identity gains so many rights once it has a token, or has used its join token."""
    when = "it is issued a token" if identity.kind.method == "bearer" else "its join token is used"
    return f"{state.label(identity)} gains {counted(right_count, 'right')} once {when}"


def partial_view_notes(state: State, changes: Sequence[Change]) -> Iterator[Note]:
    """Yield a note if the preview is incomplete, because some identities, groups or instances are out of sight."""
    gaps = [state.gaps[type] for type in ("identity", "group", "instance") if type in state.gaps]
    if changes and gaps:
        yield Note(f"the preview leaves out what lxauth cannot see: {gaps[0]}", NoteKind.PARTIAL_VIEW)


# IdP groups


def idp_notes(before: Context, after: Context, changes: Sequence[Change]) -> tuple[Note, ...]:
    """Return notes on access that IdP groups give back to somebody removed, or give to people whom LXD cannot name."""
    texts = [*_regained_access_notes(before.state, after.state, changes), *_unnamed_gainer_notes(after, changes)]
    return as_notes(texts, NoteKind.IDP_GROUPS)


def _regained_access_notes(before: State, after: State, changes: Sequence[Change]) -> Iterator[str]:
    """Yield a note for each OIDC identity that is deleted or taken out of a group, and that a mapping may let back."""
    for change in changes:
        if isinstance(change, RemoveMember) and change.group in after.group_named:
            group = after.group_named[change.group]
        elif isinstance(change, DeleteIdentity):
            group = None
        else:
            continue
        identity = before.identities[change.identity.ref]
        if identity.kind.method == "oidc":
            yield _regained_access_note(before, after, identity, group)


def _regained_access_note(before: State, after: State, identity: Identity, group: Group | None) -> str:
    """Say through which IdP groups an OIDC identity stays, or may stay, in a group. Empty if there are none.

    Without a `group` the identity is being deleted, and any mapping lets it back in at its next login.
    """
    label = before.label(identity)
    if group is None:
        outcome = f"{label} gets back in at the next login"
        candidates = [idp_group for idp_group in after.idp_groups.values() if idp_group.groups]
    else:
        outcome = f"{label} stays in group {group.name}"
        candidates = list(after.mappings[group.entity.ref])

    if identity.idp_groups is not None:  # Its IdP groups are known.
        own_refs = idp_refs(after, identity.idp_groups)
        names = sorted(idp_group.name for idp_group in candidates if idp_group.entity.ref in own_refs)
        return f"{outcome} through IdP group {quoted_list(names)}, {_NO_LOSS}" if names else ""

    if identity.mapped_groups is not None:  # Only the groups that they gave it are known.
        kept, still_open = remap_groups(before, identity, identity.mapped_groups, after.idp_groups.values())
        is_certain = bool(kept) if group is None else group.entity.ref in kept
        if is_certain:
            own_groups = {*kept, *identity.groups}
            names = sorted(idp_group.name for idp_group in candidates if own_groups.issuperset(idp_group.groups))
            return f"{outcome} through IdP group {quoted_list(names, 'or') or 'mappings'}, {_NO_LOSS}"
        candidates = [idp_group for idp_group in candidates if idp_group.entity.ref in still_open]

    if not candidates:
        return ""
    names = sorted(idp_group.name for idp_group in candidates)
    return f"{outcome} if in IdP group {quoted_list(names, 'or')}; LXD does not say whether they are"


def _unnamed_gainer_notes(after: Context, changes: Sequence[Change]) -> Iterator[str]:
    """Yield a note if a new mapping gives access to an IdP group whose people LXD does not name."""
    newly_mapped = {change.idp_group for change in changes if isinstance(change, AddMapping)}
    if not newly_mapped:
        return
    open_refs = {ref for actor in after.everyone() for ref in actor.open_idp_groups}
    names = sorted(newly_mapped & {after.state.idp_groups[ref].name for ref in open_refs})
    if names:
        yield f"whoever is in IdP group {quoted_list(names, 'or')} gains this too, and LXD does not say who that is"


# What a deleted identity leaves behind


def leftover_notes(state: State, changes: Sequence[Change]) -> Iterator[str]:
    """Yield notes on what outlasts a deleted identity: others that may be the same person's, and its personal group."""
    if any(isinstance(change, CreateIdentity) for change in changes):  # A migration: the person stays.
        return
    for change in changes:
        if not isinstance(change, DeleteIdentity):
            continue
        deleted = state.identities[change.identity.ref]
        similar = [identity for identity in state.identities.values() if _may_be_same_person(identity, deleted)]
        if similar:
            labels = sorted(state.label(identity) for identity in similar)
            names = quoted_list(labels)
            yield f"this leaves {names}, which may be the same person's; `lxauth tree` shows what each holds"
        group_name, setup_changes = personal_group(state, change.identity)
        if not setup_changes:
            yield f"its personal group stays, with no members: `lxauth group delete {group_name}` removes it"


def _may_be_same_person(identity: Identity, deleted: Identity) -> bool:
    """Return whether another identity's name suggests that it belongs to the same person as the deleted one."""
    if identity is deleted or identity.kind == CLUSTER_MEMBER:
        return False
    if identity.kind.method == deleted.kind.method == "oidc":  # Colleagues share first names.
        return not _whole_names(identity).isdisjoint(_whole_names(deleted))
    return not _personal_words(identity).isdisjoint(_personal_words(deleted))


def _names_as_words(identity: Identity) -> list[list[str]]:
    """Split an identity's name, and an OIDC identity's email address, into lower-case words.

    Accents, digits and everything from an `@` on are dropped.
    """
    texts = [identity.name]
    if identity.kind.method == "oidc":
        texts.append(identity.identifier)
    names = []
    for text in texts:
        decomposed = unicodedata.normalize("NFKD", text.partition("@")[0]).casefold()
        unaccented = "".join(character for character in decomposed if not unicodedata.combining(character))
        names.append(re.findall(r"[^\W\d_]+", unaccented))
    return names


def _whole_names(identity: Identity) -> set[str]:
    """Return an identity's names with their words run together, except the short and impersonal ones."""
    names = ("".join(words) for words in _names_as_words(identity))
    return {name for name in names if len(name) >= _SHORTEST_NAME} - _IMPERSONAL_WORDS


def _personal_words(identity: Identity) -> set[str]:
    """Return an identity's whole names and the single words in them, except the short and impersonal ones."""
    personal = _whole_names(identity)
    for words in _names_as_words(identity):
        personal.update(word for word in words if len(word) >= _SHORTEST_NAME)
    return personal - _IMPERSONAL_WORDS


# Side effects


def side_effect_notes(before: Context, after: Context, changes: Sequence[Change], impact: Impact) -> Iterator[Note]:
    """Yield notes on gainers whose token is in doubt, on names with `%`, and on shells that stay open."""
    gains = folded_form(impact.gains)
    yield token_note(before.state, {gain.subject for gain in gains})
    yield from namesake_notes(after.state, [gain.batch for gain in gains])
    ends_a_login = any(_ends_a_login(before.state, after.state, change) for change in changes)
    if ends_a_login or _anybody_loses_entry(before, impact):
        yield _OPEN_SHELLS


def _ends_a_login(before: State, after: State, change: Change) -> bool:
    """Return whether a change ends an OIDC session, or a credential that may be in use."""
    if isinstance(change, EndSession):
        return True
    if not isinstance(change, _ENDING_A_CREDENTIAL):
        return False
    identity = before.identities[change.identity.ref]
    if isinstance(change, DeleteIdentity) and after.identified_by(identity.identifier):
        return False  # It is a migration, and the certificate goes on working.
    # A preview takes a token that is in doubt to be none, when it issues another. That one may have worked.
    return isinstance(change, IssueToken) or not identity.awaits_token


def _anybody_loses_entry(context: Context, impact: Impact) -> bool:
    """Return whether anybody loses a right to enter an instance."""
    lost: set[tuple[str, str]] = set()
    for loss in folded_form(impact.losses):
        type = loss.batch.entities[0].type
        lost.update((type, entitlement) for entitlement in loss.batch.entitlements)
    if isinstance(impact.losses, FoldedChanges):  # What a role on the server gives is not listed.
        lost = {implied for right in lost for implied in context.model.implied(*right)}
    return any(plain_word(type, entitlement) == "enter" for type, entitlement in lost)
