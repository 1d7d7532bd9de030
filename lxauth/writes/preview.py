"""What a write would do: its changes, applied in memory, with who gains and loses what and what the guards say."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.actor import idp_refs
from lxauth.access.context import Context
from lxauth.access.impact import Impact, impact
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.principals import TLS
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import counted, series
from lxauth.writes.guards import Objection, objections
from lxauth.writes.replacement import without_shared_rights


class Proposal(NamedTuple):
    """Changes in the order in which they must be made, none of them in effect yet."""

    changes: Sequence[c.Change] = ()
    notes: Sequence[str] = ()
    objections: Sequence[Objection] = ()
    """Found while the changes were worked out."""


class Preview(NamedTuple):
    changes: tuple[c.Change, ...]
    impact: Impact
    notes: tuple[Note, ...]
    objections: tuple[Objection, ...]
    before: Context
    after: Context
    deferred: tuple[str, ...] = ()
    """The pending identities that gain something as soon as their join tokens are used."""

    def blocking(self, force: bool = False) -> list[Objection]:
        return [objection for objection in self.objections if not (force and objection.can_force)]


def preview(context: Context, proposal: Proposal) -> Preview:
    changes = tuple(proposal.changes)
    before = context.of(context.state)
    after = context.of(applied(context.state, changes)) if changes else before
    shifts = impact(before, after) if changes else Impact()
    if {c.CreateIdentity, c.DeleteIdentity} <= set(map(type, changes)):
        shifts = without_shared_rights(shifts, after)
    deferred = _deferred_gains(before, after) if changes else {}
    promised = (f"{label} gains {counted(n, 'right')} once its join token is used" for label, n in deferred.items())
    idp_notes = as_notes(_idp_notes(before.state, after.state, changes), NoteKind.IDP_GROUPS)
    notes = [*proposal.notes, *promised, *idp_notes]
    gap = next((before.state.gaps[kind] for kind in ("identity", "group", "instance") if kind in before.state.gaps), "")
    if changes and gap:
        notes.append(Note(f"the preview leaves out what is not in sight: {gap}", NoteKind.PARTIAL_VIEW))
    found = (*proposal.objections, *objections(before, after, changes, shifts))
    return Preview(changes, shifts, as_notes(notes), found, before, after, tuple(deferred))


def _deferred_gains(before: Context, after: Context) -> dict[str, int]:
    pending = {ref for ref, identity in after.state.identities.items() if identity.kind.pending and identity.groups}
    if not pending:
        return {}

    def redeemed(context: Context) -> Context:
        everyone = context.state.identities
        changed = {ref: everyone[ref]._replace(kind=TLS) for ref in pending & everyone.keys()}
        return context.of(replace(context.state, identities={**everyone, **changed}))

    labels = {after.state.label(after.state.identities[ref]) for ref in pending}
    counts = Counter[str]()
    for gain in impact(redeemed(before), redeemed(after)).gains:
        if gain.subject in labels:
            counts[gain.subject] += gain.batch.size
    return counts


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
        if identity.idp_groups is None and ways:
            names = series(sorted(one.name for one in ways), "or")
            yield f"{label} {effect} if in IdP group {names}; LXD does not say whether they are"
        elif own := sorted(one.name for one in ways if one.entity.ref in idp_refs(after, identity.idp_groups or ())):
            yield f"{label} {effect} through IdP group {series(own)}, so that is no loss; remove them at the provider"
