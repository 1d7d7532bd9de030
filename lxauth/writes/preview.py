"""What a write would do: its changes, applied in memory, with who gains and loses what and what the guards say."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.actions import namesake_notes
from lxauth.access.actor import idp_refs
from lxauth.access.context import Context
from lxauth.access.groups import personal_group
from lxauth.access.impact import (
    FoldedChanges,
    Impact,
    group_editing_warnings,
    impact,
    leading,
    unjudged_shifts,
    without_shared_rights,
)
from lxauth.access.logins import token_note, without_doubted_tokens
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import TOTAL_CONTROL, risks
from lxauth.questions.audit.severity import severities_from
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.mapped_groups import remapped
from lxauth.state.principals import CLUSTER_MEMBER, Identity, active_kind
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import counted, series
from lxauth.words.plain_words import plain_word
from lxauth.writes.guards.objection import MAKES_ADMINISTRATOR, Objection
from lxauth.writes.guards.rules import objections

# MERGED (leftovers): What stays when an identity is deleted: its personal group, and others that look like the same person's.  # noqa: E501

_SHORTEST = 3
_IMPERSONAL = {
    *("laptop", "desktop", "notebook", "macbook", "workstation", "phone", "home", "work", "host", "server", "local"),
    *("old", "new", "test", "prod", "admin", "root", "user", "bot", "cert", "client", "token", "key", "lxd", "lxc"),
    *("com", "org", "net", "example", "van", "von", "der"),
}


def leftovers(state: State, changes: Sequence[c.Change]) -> Iterator[str]:
    if any(isinstance(change, c.CreateIdentity) for change in changes):  # A migration: the person stays.
        return
    for entity in (change.identity for change in changes if isinstance(change, c.DeleteIdentity)):
        gone = state.identities[entity.ref]
        if alike := sorted(state.label(one) for one in state.identities.values() if _looks_like(one, gone)):
            yield f"this leaves {series(alike)}, which may be the same person's; `lxauth tree` shows what each holds"
        name, founding = personal_group(state, entity)
        if not founding:
            yield f"its personal group stays, with no members: `lxauth group delete {name}` removes it"


def _looks_like(one: Identity, other: Identity) -> bool:
    if one is other or one.kind == CLUSTER_MEMBER:
        return False
    if one.kind.method == other.kind.method == "oidc":  # Colleagues share first names, so only a whole name counts.
        return not _whole_names(one).isdisjoint(_whole_names(other))
    return not _words(one).isdisjoint(_words(other))


def _names(identity: Identity) -> list[list[str]]:
    """The words of its name, and of an email address up to the `@`, without accents and digits."""
    texts = (identity.name, identity.identifier if identity.kind.method == "oidc" else "")
    plain = (unicodedata.normalize("NFKD", text.partition("@")[0]).casefold() for text in texts)
    return [re.findall(r"[^\W\d_]+", "".join(x for x in text if not unicodedata.combining(x))) for text in plain]


def _whole_names(identity: Identity) -> set[str]:
    return {name for words in _names(identity) if len(name := "".join(words)) >= _SHORTEST} - _IMPERSONAL


def _words(identity: Identity) -> set[str]:
    single = {word for words in _names(identity) for word in words if len(word) >= _SHORTEST}
    return (single | _whole_names(identity)) - _IMPERSONAL


# MERGED (side_effects): What a preview's gains and losses do not tell: of tokens, of names with `%`, and of open connections.  # noqa: E501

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


_NO_LOSS = "so that is no loss; remove them at the provider"


class Proposal(NamedTuple):
    """Changes in the order in which they must be made, none of them in effect yet."""

    changes: Sequence[c.Change] = ()
    notes: Sequence[str] = ()
    objections: Sequence[Objection] = ()
    """Found while the changes were worked out."""
    gaps: Sequence[str] = ()
    is_derived: bool = False
    """lxauth chose the grants, from a command, a request or a script."""


class Preview(NamedTuple):
    changes: tuple[c.Change, ...]
    impact: Impact
    notes: tuple[Note, ...]
    objections: tuple[Objection, ...]
    before: Context
    after: Context
    deferred: tuple[str, ...] = ()
    """The identities that gain something as soon as their join token is used, or they are issued a token,
    and those of an unknown type that may gain something."""
    risks: tuple[Finding, ...] = ()
    fail_on: str = "never"
    gaps: tuple[Note, ...] = ()
    """Why the changes may not be all that was asked for."""
    source: str = ""
    """The remote that it is for, or the snapshot that it was made from, in words."""

    def failing_on(self, severity: str) -> Preview:
        """The same, with an objection for each risk of this severity or more. No force overrides those."""
        failing, hint = severities_from(severity), f"`--fail-on {severity}` stops that"
        stopped = (one for one in self.risks if one.severity in failing)
        found = [Objection("risk", f"{one.summary} ({one.rule}, {one.severity})", hint) for one in stopped]
        others = (one for one in self.objections if one.guard != "risk")
        return self._replace(objections=(*others, *found), fail_on=severity)

    def accepting(self, guard: str) -> Preview:
        """Return the same without the objections of one guard, which somebody has answered."""
        return self._replace(objections=tuple(one for one in self.objections if one.guard != guard))

    def blocking(self, force: bool = False) -> list[Objection]:
        return [objection for objection in self.objections if not (force and objection.can_force)]


def preview(context: Context, proposal: Proposal) -> Preview:
    changes = tuple(proposal.changes)
    before = context.of(without_doubted_tokens(context.state, changes))
    after = context.of(applied(context.state, changes)) if changes else before
    shifts = without_shared_rights(impact(before, after), before, after) if changes else Impact()
    deferred = _deferred_gains(before, after) if changes else {}
    promised = (_promise(after.state, identity, rights) for identity, rights in deferred.items())
    idp_notes = (*_idp_notes(before.state, after.state, changes), *_unnamed_gainers(after, changes))
    unjudged = list(unjudged_shifts(before.state, after.state))
    notes = [*proposal.notes, *promised, *as_notes(idp_notes, NoteKind.IDP_GROUPS), *(one.note for one in unjudged)]
    notes += (*leftovers(before.state, changes), *group_editing_warnings(before.state, changes))
    notes += side_effect_notes(before, after, changes, shifts)
    gap = next((before.state.gaps[kind] for kind in ("identity", "group", "instance") if kind in before.state.gaps), "")
    if changes and gap:
        notes.append(Note(f"the preview leaves out what is not in sight: {gap}", NoteKind.PARTIAL_VIEW))
    found = (*proposal.objections, *objections(before, after, changes, shifts))
    gainers = (*map(after.state.label, deferred), *(one.label for one in unjudged if one.may_gain))
    new_risks = risks(before, after) if changes else ()
    if proposal.is_derived:
        found += tuple(_unasked_power(before.state, changes, new_risks))
    gaps = as_notes(proposal.gaps)
    return Preview(changes, shifts, as_notes(notes), found, before, after, gainers, new_risks, gaps=gaps)


def _unasked_power(state: State, changes: Sequence[c.Change], new_risks: Sequence[Finding]) -> Iterator[Objection]:
    """Whoever pastes a command has not named the rights, and may not expect them to make an administrator."""
    causes = [risk.summary for risk in new_risks if risk.rule in TOTAL_CONTROL]
    causes += group_editing_warnings(state, changes)
    if causes:
        message = f"the rights that this needs would make an administrator, or somebody who can become one: {causes[0]}"
        yield Objection(MAKES_ADMINISTRATOR, message, "if that is meant, add `--force`", can_force=True)


def _deferred_gains(before: Context, after: Context) -> dict[Identity, int]:
    pending = {ref: one for ref, one in after.state.identities.items() if one.awaits_token and one.groups}
    if not pending:
        return {}

    def activated(context: Context) -> Context:
        everyone = context.state.identities
        changed = {
            ref: everyone[ref]._replace(kind=active_kind(everyone[ref].kind), has_token=True)
            for ref in pending.keys() & everyone.keys()
        }
        return context.of(replace(context.state, identities={**everyone, **changed}))

    labelled = {after.state.label(one): one for one in pending.values()}
    counts = Counter[Identity]()
    for gain in impact(activated(before), activated(after)).gains:
        if gain.subject in labelled:
            counts[labelled[gain.subject]] += gain.batch.size
    return counts


def _promise(state: State, identity: Identity, rights: int) -> str:
    when = "it is issued a token" if identity.kind.method == "bearer" else "its join token is used"
    return f"{state.label(identity)} gains {counted(rights, 'right')} once {when}"


def _unnamed_gainers(after: Context, changes: Sequence[c.Change]) -> Iterator[str]:
    """A gain of an IdP group's is one of its people, whom LXD may not name."""
    mapped = {change.idp_group for change in changes if isinstance(change, c.AddMapping)}
    if mapped:
        still_open = {ref for actor in after.everyone() for ref in actor.open_idp_groups}
        if names := sorted(mapped & {after.state.idp_groups[ref].name for ref in still_open}):
            yield f"whoever is in IdP group {series(names, 'or')} gains this too, and LXD does not say who that is"


def _idp_notes(before: State, after: State, changes: Sequence[c.Change]) -> Iterator[str]:
    """Access that an IdP mapping gives back at the next login is no loss."""
    for change in changes:
        if not isinstance(change, c.RemoveMember | c.DeleteIdentity):
            continue
        identity = before.identities[change.identity.ref]
        group = after.group_named.get(change.group) if isinstance(change, c.RemoveMember) else None
        if identity.kind.method != "oidc" or (isinstance(change, c.RemoveMember) and group is None):
            continue
        ways = after.mappings[group.entity.ref] if group else [one for one in after.idp_groups.values() if one.groups]
        label = before.label(identity)
        effect = f"stays in group {group.name}" if group else "gets back in at the next login"
        if identity.idp_groups is not None:
            if own := sorted(one.name for one in ways if one.entity.ref in idp_refs(after, identity.idp_groups)):
                yield f"{label} {effect} through IdP group {series(own)}, {_NO_LOSS}"
            continue
        if identity.mapped_groups is not None:
            kept, still_open = remapped(before, identity, identity.mapped_groups, after.idp_groups.values())
            if group.entity.ref in kept if group else kept:
                fitting = sorted(one.name for one in ways if {*kept, *identity.groups}.issuperset(one.groups))
                yield f"{label} {effect} through IdP group {series(fitting, 'or') or 'mappings'}, {_NO_LOSS}"
                continue
            ways = [one for one in ways if one.entity.ref in still_open]
        if ways:
            names = series(sorted(one.name for one in ways), "or")
            yield f"{label} {effect} if in IdP group {names}; LXD does not say whether they are"
