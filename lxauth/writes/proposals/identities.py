"""Proposals about identities, their groups and their tokens."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lxauth.access.context import Context
from lxauth.access.logins import authority_refusal, token_doubt
from lxauth.errors import UnknownName, UsageError
from lxauth.state.certificates import Certificate, refusal_reason
from lxauth.state.changes import (
    AddMember,
    CreateIdentity,
    DeleteIdentity,
    IssueToken,
    RemoveMember,
    RevokeToken,
)
from lxauth.state.features import Feature
from lxauth.state.principals import BEARER, DEVLXD, OIDC, PENDING_CLUSTER_LINK, PENDING_TLS, TLS, Identity, active_kind
from lxauth.state.state import State
from lxauth.text.spelling import quoted_list
from lxauth.words.subjects import FIRST_LOGIN, METHODS
from lxauth.writes.guards.rules import missing_group_objections
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.groups import decode_argument, nothing_to_delete, nothing_to_remove, parse_new_name

_CREATABLE = {
    "tls": (PENDING_TLS, Feature.GROUPS),
    "bearer": (BEARER, Feature.BEARERS),
    "devlxd": (DEVLXD, Feature.DEVLXD_BEARERS),
    "cluster-link": (PENDING_CLUSTER_LINK, Feature.LINK_IDENTITIES),
}
"""For each prefix of a new identity's name: the identity's kind, and the feature that the server must have."""


def create_identity(context: Context, word: str, groups: Sequence[str], certificate: Certificate | None) -> Proposal:
    """Propose a new identity named `TYPE/NAME` in some groups, or nothing if just such an identity exists.

    With no certificate, a TLS identity is pending, and gets a join token.
    """
    prefix, slash, _ = word.partition("/")
    if prefix == "oidc":
        raise UsageError("an OIDC identity cannot be created", FIRST_LOGIN)
    if not slash or prefix not in _CREATABLE:
        raise UsageError(f"`{word}` is not TYPE/NAME", f"the type is {quoted_list(list(_CREATABLE), 'or')}")
    kind, feature = _CREATABLE[prefix]
    context.state.server.require(feature)
    if certificate and prefix != "tls":
        raise UsageError(f"a {prefix} identity takes no certificate")
    group_names = tuple(dict.fromkeys(decode_argument(group).removeprefix("group/") for group in groups))
    name = parse_new_name(word, prefix)
    if objections := missing_group_objections(context.state, group_names):
        return Proposal(objections=objections)
    if certificate:
        creation = CreateIdentity(TLS, name, group_names, certificate.pem, certificate.fingerprint)
    else:
        creation = CreateIdentity(kind, name, group_names)
    for identity in context.state.identities.values():
        if identity.kind.method == creation.kind.method and identity.name == name:
            _require_as_requested(context.state, identity, creation)
            return Proposal()
    if certificate:
        require_usable_certificate(context, certificate)
    return Proposal([creation])


def _require_as_requested(state: State, existing: Identity, creation: CreateIdentity) -> None:
    """Raise unless an existing identity has the type, certificate and groups asked for: it may be somebody else's."""
    exists = f"{state.label(existing)} exists"
    is_other_type = active_kind(existing.kind) != active_kind(creation.kind)
    if is_other_type or (creation.fingerprint and existing.kind.pending):
        raise UsageError(f"{exists}, with type `{existing.kind.text}`", "choose another name")
    if creation.fingerprint and creation.fingerprint != existing.identifier:
        raise UsageError(f"{exists}, with another certificate", "`lxauth identity edit` replaces that")
    missing = [name for name in creation.groups if state.group_named[name].entity.ref not in existing.groups]
    if missing:
        raise UsageError(f"{exists}, and is not in {quoted_list(missing)}", "`lxauth identity group add` adds it")


def require_usable_certificate(context: Context, certificate: Certificate) -> None:
    """Raise `UsageError` if LXD would refuse a certificate for an identity: it is flawed, not the CA's, or in use."""
    if problem := refusal_reason(certificate.pem, context.now):
        raise UsageError(f"the certificate {problem}", "LXD would refuse it, so use another certificate")
    authority = context.state.server.authority
    if authority and not authority.is_newer_than_daemon:
        problem = authority_refusal(authority, certificate.pem)
        if problem:
            raise UsageError(f"LXD would not take this identity: {problem}", "have the CA issue a certificate")
    if owner := context.state.identified_by(certificate.fingerprint):
        hint = (
            "`lxauth certificate migrate` makes an identity of it"
            if owner.kind.legacy
            else "each identity needs its own certificate"
        )
        raise UsageError(f"the certificate already belongs to {context.state.label(owner)}", hint)


def delete_identity(context: Context, word: str) -> Proposal:
    """Propose to delete a fine-grained identity, or nothing if it does not exist."""
    _reject_wrong_type(context, word)
    try:
        identity = find_fine_grained(context, word)
    except UnknownName as error:
        return nothing_to_delete(context, "identity", error)
    notes = []
    if identity.kind == OIDC and context.state.server.has(Feature.OIDC_SESSIONS):
        notes.append("this also deletes their OIDC login sessions")
    return Proposal([DeleteIdentity(identity.entity)], notes)


def _reject_wrong_type(context: Context, word: str) -> None:
    """Raise if `TYPE/NAME` matches no identity, while one of another type has that name and authentication method."""
    prefix, _, name = word.partition("/")
    if prefix not in METHODS or context.subjects.identities(word):
        return
    for identity in context.subjects.identities(f"{METHODS[prefix]}/{name}"):
        label = context.state.label(identity)
        raise UsageError(f"{label} is of type `{identity.kind.text}`, and not `{prefix}`", f"did you mean `{label}`?")


def set_membership(context: Context, word: str, group_word: str, member: bool) -> Proposal:
    """Propose to add an identity to a group, or with `member` off to remove it, unless that is so already."""
    identity = find_fine_grained(context, word)
    group = context.subjects.group(group_word)
    is_member = group.entity.ref in identity.groups
    if member:
        return Proposal() if is_member else Proposal([AddMember(group.name, identity.entity)])
    if is_member:
        return Proposal([RemoveMember(group.name, identity.entity)])
    return nothing_to_remove(f"{context.state.label(identity)} is not a direct member of group `{group.name}`")


def issue_token(context: Context, word: str, expiry: str = "") -> Proposal:
    """Propose a new token for a bearer identity, which ends any earlier one. `expiry` is a period such as `1d 12H`."""
    periods = expiry.split()
    if not all(re.fullmatch(r"[0-9]{1,9}[SMHdwmy]", period) for period in periods):
        hint = "give numbers with units, such as `1d 12H`: S, M (minutes), H, d, w, m (months) or y"
        raise UsageError(f"`{expiry}` is not an expiry", hint)
    bearer = _find_bearer(context, word)
    notes = ["LXD then refuses any earlier token"]
    if token_doubt(context.state, bearer) and bearer.groups:
        notes.append("LXD does not show whether it has a valid token now, so all that it holds counts as a gain")
    return Proposal([IssueToken(bearer.entity, " ".join(periods))], notes)


def revoke_token(context: Context, word: str) -> Proposal:
    """Propose to revoke a bearer identity's token, or nothing if it is known to have none."""
    bearer = _find_bearer(context, word)
    if bearer.awaits_token:
        return nothing_to_remove(f"{context.state.label(bearer)} has no token")
    return Proposal([RevokeToken(bearer.entity)], ["its groups stay, for when it gets a new token"])


def _find_bearer(context: Context, word: str) -> Identity:
    """Return the identity that a word names exactly, and raise unless it logs in with a bearer token."""
    context.state.server.require(Feature.DEVLXD_BEARERS)
    identity = context.subjects.exact.identity(word)
    if identity.kind.method != "bearer":
        raise UsageError(f"{context.state.label(identity)} has no tokens", "only bearer and DevLXD identities do")
    return identity


def find_fine_grained(context: Context, word: str) -> Identity:
    """Return the identity that a word names exactly, and raise if there is none or it is a trust-store certificate."""
    try:
        identity = context.subjects.exact.identity(word)
    except UnknownName:
        prefix = word.partition("/")[0]
        if prefix in _CREATABLE:  # A server that has no identities of this type gets the clearer error.
            _, feature = _CREATABLE[prefix]
            context.state.server.require(feature)
        raise
    if identity.kind.legacy:
        hint = "`lxauth certificate migrate` makes an identity of it, and `lxc config trust` manages it as it is"
        raise UsageError(f"{context.state.label(identity)} is a trust-store certificate, not an identity", hint)
    return identity
