"""Proposes to turn trust-store certificates into fine-grained identities, in groups with nearly the same rights."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.access.verdict import Verdict
from lxauth.errors import UsageError
from lxauth.migration.matching_grants import matching_grants
from lxauth.migration.placeholders import unmarked_name
from lxauth.state.certificates import refusal_reason
from lxauth.state.changes import (
    AddGrant,
    Change,
    CreateGroup,
    CreateIdentity,
    DeleteIdentity,
)
from lxauth.state.draft import apply_changes, future_identity
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import RESTRICTED, TLS, UNRESTRICTED, Identity
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import missing_group_objections
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.groups import decode_argument, parse_new_name

_HOW_TO_RECOVER = "`lxauth certificate migrate`, run by the same user on the same machine, finishes or undoes it"


def propose_migrations(
    context: Context, words: Sequence[str] | None, group: str | None = None, into: str | None = None
) -> Proposal:
    """Propose to migrate the named certificates, or with None every client certificate that can be migrated.

    Each gets a group of its own name, unless `group` names a new group or `into` one that exists.
    """
    state = context.state
    if group is not None and into is not None:
        hint = "`--group` names a new group, `--into` one that exists"
        raise UsageError("both `--group` and `--into` are given", hint)
    if into is not None:
        into = decode_argument(into).removeprefix("group/")
        if missing := missing_group_objections(state, [into]):
            return Proposal(objections=missing)
    certificates = _all_certificates(state) if words is None else [_find_certificate(context, word) for word in words]

    changes: list[Change] = []
    notes: list[str] = []
    objections: list[Objection] = []
    for certificate in dict.fromkeys(certificates):
        label = state.label(certificate)
        if certificate.kind == TLS:
            notes.append(f"{label} is a fine-grained identity already")
            continue
        obstacles = list(_migration_objections(context, certificate))
        if not obstacles:
            state_so_far = apply_changes(state, changes) if changes else state
            proposal = _propose_for_certificate(context, state_so_far, certificate, group, into)
            changes += proposal.changes
            notes += proposal.notes
        elif words is None:
            notes.append(Note(f"{label} is left out: {obstacles[0]}", NoteKind.UNMET))
        else:
            prefix = f"{label}: " if len(certificates) > 1 else ""
            objections += (obstacle._replace(message=prefix + obstacle.message) for obstacle in obstacles)

    if changes and not _caller_can_create_identities(context):
        message = "without server can_create_identities you could neither finish this nor put the certificate back"
        objections.append(Objection("migration", message, "run it as an administrator"))
    return Proposal(objections=objections) if objections else Proposal(changes, notes)


def _all_certificates(state: State) -> list[Identity]:
    """Return every client certificate in the trust store, sorted. Raises if some may be out of sight."""
    if gap := state.gaps.get("identity"):
        raise UsageError("`--all` needs a credential that can see every certificate", gap)
    certificates = [identity for identity in state.identities.values() if identity.kind in (RESTRICTED, UNRESTRICTED)]
    return sorted(certificates, key=state.label)


def _find_certificate(context: Context, word: str) -> Identity:
    """Return the client certificate or TLS identity that a word names. Raises if it is in an unfinished migration."""
    state = context.state
    entries = [identity for identity in state.identities.values() if identity.kind.legacy]
    unfinished = {unmarked_name(entry.name) for entry in entries if _is_being_migrated(entry)}
    under_way = UsageError(f"a migration of `{word}` is under way, or was left unfinished", _HOW_TO_RECOVER)
    name = word.removeprefix("tls/")
    if name in unfinished:
        raise under_way
    identity = context.subjects.exact.identity(word if word == "me" else f"tls/{name}")
    if unmarked_name(identity.name) in unfinished:
        raise under_way
    if identity.kind not in (RESTRICTED, UNRESTRICTED, TLS):
        hint = "only client certificates can be migrated"
        raise UsageError(f"{state.label(identity)} is of type `{identity.kind.text}`", hint)
    return identity


def _is_being_migrated(entry: Identity) -> bool:
    """Return whether a trust-store entry has the temporary name that a migration gives it."""
    return unmarked_name(entry.name) != entry.name


def _caller_can_create_identities(context: Context) -> bool:
    """Return whether the caller certainly holds `can_create_identities` on the server."""
    return context.authorizer.verdict(context.actor("me"), Target(SERVER), "can_create_identities") is Verdict.ALLOWED


def _migration_objections(context: Context, certificate: Identity) -> Iterator[Objection]:
    """Object to whatever would fail once a certificate is out of the trust store, or would keep it from going back."""
    state = context.state
    if certificate.entity.ref == state.caller.ref:
        message = "this is your own certificate, and LXD would stop trusting it halfway"
        yield Objection("lockout", message, "run this on the server, or as another administrator")
    if _is_being_migrated(certificate):
        yield Objection("migration", "its migration is under way, or was left unfinished", _HOW_TO_RECOVER)
    if problem := refusal_reason(certificate.certificate, context.now):
        yield Objection("migration", f"the certificate {problem}, so LXD would not take it again", "replace it first")
    is_name_shared = state.label(certificate) != f"tls/{certificate.name}"
    if is_name_shared or certificate.name.startswith("-") or "/" in certificate.name:
        message = f"LXD would not take the certificate again under the name `{certificate.name}`"
        yield Objection("migration", message, "give it a plain name of its own with `lxc config trust edit`")


def _propose_for_certificate(
    context: Context, state: State, certificate: Identity, group: str | None, into: str | None
) -> Proposal:
    """Propose one certificate's migration: set up its group, replace it with an identity, and move the grants on it.

    `state` has the migrations that come before this one.
    """
    changes: list[Change] = []
    notes: list[str] = []
    if into is not None:
        group_name = into
    else:
        group_name = re.sub("[/:]", "-", certificate.name) if group is None else parse_new_name(group, "group")
        grants = matching_grants(context, certificate)
        changes += _group_changes(state, group_name, grants, certificate)
        notes += _grant_notes(state, certificate, grants)
    creation = CreateIdentity(TLS, certificate.name, (group_name,), certificate.certificate, certificate.identifier)
    changes += [DeleteIdentity(certificate.entity), creation]
    changes += _moved_grants(state, certificate.entity, future_identity(creation))
    return Proposal(changes, notes)


def _group_changes(state: State, name: str, grants: list[Granted], certificate: Identity) -> list[Change]:
    """Return the changes that make a group with exactly these grants. Raises if it exists with others."""
    description = f"Migrated from certificate {certificate.name}"
    additions: list[Change] = [AddGrant(name, *grant) for grant in grants]
    group = state.group_named.get(name)
    if group is None:
        return [CreateGroup(name, description), *additions]
    if group.description == description and not group.grants and not state.members[group.entity.ref]:
        return additions  # It is left from an earlier try.
    if set(grants_of(state, group)) == set(grants) and not group.raw_grants:
        return []  # Certificates with the same rights may share it.
    hint = "name a new group with `--group`, or join this one with `--into`"
    raise UsageError(f"group `{name}` exists, with other grants", hint)


def _grant_notes(state: State, certificate: Identity, grants: list[Granted]) -> Iterator[str]:
    """Yield notes on how the new group's grants differ from the certificate's rights."""
    default = state.project("default")
    if default and (default, "can_view") in grants:
        yield "the grants in project default cover what its projects borrow from there; revoke those it does not need"
    if certificate.kind == RESTRICTED:
        yield "server can_view_metrics is left out, since it would show an identity every project's metrics"


def _moved_grants(state: State, certificate: Entity, identity: Entity) -> Iterator[AddGrant]:
    """Yield a grant on the new identity for each that a group has on the certificate, since LXD drops those with it."""
    for group in state.groups.values():
        for entitlement, ref in group.grants:
            if ref == certificate.ref:
                yield AddGrant(group.name, identity, entitlement)


class CertificateChanges(NamedTuple):
    """The changes that migrate one certificate."""

    group_changes: Sequence[Change]
    """Those that set up the new identity's group."""
    deletion: DeleteIdentity
    creation: CreateIdentity
    moved_grants: Sequence[AddGrant]
    """The grants on the new identity that replace those on the certificate."""


def split_by_certificate(changes: Sequence[Change]) -> list[CertificateChanges]:
    """Split the changes that `migrate` proposed into those of each certificate."""
    certificates = []
    start = 0
    for index, (deletion, creation) in enumerate(pairwise(changes)):
        if isinstance(deletion, DeleteIdentity) and isinstance(creation, CreateIdentity):
            identity = future_identity(creation)
            moved = [change for change in changes[index:] if isinstance(change, AddGrant) and change.entity == identity]
            certificates.append(CertificateChanges(changes[start:index], deletion, creation, moved))
            start = index + 2 + len(moved)
    return certificates
