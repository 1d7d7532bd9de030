"""Proposals about identities, their groups and their tokens."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lxauth.access.context import Context
from lxauth.access.logins import authority_refusal, token_doubt
from lxauth.errors import UnknownName, UsageError
from lxauth.state import changes as c
from lxauth.state import principals as p
from lxauth.state.certificates import Certificate, flaw
from lxauth.state.features import Feature
from lxauth.text.spelling import series
from lxauth.words.subjects import FIRST_LOGIN, METHODS
from lxauth.writes.guards.rules import missing_groups
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.groups import as_text, new_name, nothing_to_remove, unless_gone

_CREATED = {
    "tls": (p.PENDING_TLS, Feature.GROUPS),
    "bearer": (p.BEARER, Feature.BEARERS),
    "devlxd": (p.DEVLXD, Feature.DEVLXD_BEARERS),
    "cluster-link": (p.PENDING_CLUSTER_LINK, Feature.LINK_IDENTITIES),
}


def create_identity(context: Context, word: str, groups: Sequence[str], certificate: Certificate | None) -> Proposal:
    """With no certificate, a TLS identity is pending, and gets a join token."""
    prefix, slash, _ = word.partition("/")
    if prefix == "oidc":
        raise UsageError("an OIDC identity cannot be created", FIRST_LOGIN)
    if not slash or prefix not in _CREATED:
        raise UsageError(f"`{word}` is not TYPE/NAME", f"the type is {series(list(_CREATED), 'or')}")
    kind, feature = _CREATED[prefix]
    context.state.server.require(feature)
    if certificate and prefix != "tls":
        raise UsageError(f"a {prefix} identity takes no certificate")
    names = tuple(dict.fromkeys(as_text(group).removeprefix("group/") for group in groups))
    change = c.CreateIdentity(kind, new_name(word, prefix), names)
    if certificate:
        change = c.CreateIdentity(p.TLS, change.name, names, certificate.pem, certificate.fingerprint)
    if objections := missing_groups(context.state, names):
        return Proposal(objections=objections)
    if _exists(context, change):
        return Proposal()
    if certificate:
        require_usable(context, certificate)
    return Proposal([change])


def require_usable(context: Context, certificate: Certificate) -> None:
    if problem := flaw(certificate.pem, context.now):
        raise UsageError(f"the certificate {problem}", "LXD refuses such a one")
    authority = context.state.server.authority
    if authority and not authority.is_newer_than_daemon and (problem := authority_refusal(authority, certificate.pem)):
        raise UsageError(f"LXD would not take this identity: {problem}", "have the CA issue a certificate")
    if owner := context.state.identified_by(certificate.fingerprint):
        hint = "`lxauth certificate migrate` makes an identity of it" if owner.kind.legacy else "each needs its own"
        raise UsageError(f"the certificate is that of {context.state.label(owner)}", hint)


def _exists(context: Context, change: c.CreateIdentity) -> bool:
    """One of that name that is not what was asked for is an error: it may be somebody else's."""
    state, kind = context.state, change.kind
    namesakes = (one for one in state.identities.values() if (one.kind.method, one.name) == (kind.method, change.name))
    found = next(namesakes, None)
    if found is None:
        return False
    exists = f"{state.label(found)} exists"
    if p.active_kind(found.kind) != p.active_kind(kind) or (change.fingerprint and found.kind.pending):
        raise UsageError(f"{exists}, with type `{found.kind.text}`", "choose another name")
    if change.fingerprint and change.fingerprint != found.identifier:
        raise UsageError(f"{exists}, with another certificate", "`lxauth identity edit` replaces that")
    if lacking := [name for name in change.groups if state.group_named[name].entity.ref not in found.groups]:
        raise UsageError(f"{exists}, and is not in {series(lacking)}", "`lxauth identity group add` adds it")
    return True


def delete_identity(context: Context, word: str) -> Proposal:
    prefix, _, name = word.partition("/")
    if prefix in METHODS and not context.subjects.identities(word):
        for other in context.subjects.identities(f"{METHODS[prefix]}/{name}"):
            label = context.state.label(other)
            raise UsageError(f"{label} is of type `{other.kind.text}`, and not `{prefix}`", f"did you mean `{label}`?")

    def deletion() -> Proposal:
        identity = fine_grained(context, word)
        has_sessions = identity.kind == p.OIDC and context.state.server.has(Feature.OIDC_SESSIONS)
        notes = ["this also deletes their OIDC login sessions"] if has_sessions else []
        return Proposal([c.DeleteIdentity(identity.entity)], notes)

    return unless_gone(context, "identity", deletion)


def set_membership(context: Context, word: str, group_word: str, member: bool) -> Proposal:
    identity, group = fine_grained(context, word), context.subjects.group(group_word)
    change = (c.AddMember if member else c.RemoveMember)(group.name, identity.entity)
    if (group.entity.ref in identity.groups) != member:
        return Proposal([change])
    if member:
        return Proposal()
    return nothing_to_remove(f"{context.state.label(identity)} is not a direct member of group `{group.name}`")


def issue_token(context: Context, word: str, expiry: str = "") -> Proposal:
    if not all(re.fullmatch(r"[0-9]{1,9}[SMHdwmy]", part) for part in expiry.split()):
        hint = "give numbers with units, such as `1d 12H`: S, M (minutes), H, d, w, m (months) or y"
        raise UsageError(f"`{expiry}` is not an expiry", hint)
    bearer = _bearer(context, word)
    notes = ["LXD then refuses any earlier token"]
    if token_doubt(context.state, bearer) and bearer.groups:
        notes.append("LXD does not show whether it has a valid token now, so all that it holds counts as a gain")
    return Proposal([c.IssueToken(bearer.entity, " ".join(expiry.split()))], notes)


def revoke_token(context: Context, word: str) -> Proposal:
    if (bearer := _bearer(context, word)).awaits_token:
        return nothing_to_remove(f"{context.state.label(bearer)} has no token")
    return Proposal([c.RevokeToken(bearer.entity)], ["its groups stay, for when it gets a new token"])


def _bearer(context: Context, word: str) -> p.Identity:
    context.state.server.require(Feature.DEVLXD_BEARERS)
    identity = context.subjects.exact.identity(word)
    if identity.kind.method != "bearer":
        raise UsageError(f"{context.state.label(identity)} has no tokens", "only bearer and DevLXD identities do")
    return identity


def fine_grained(context: Context, word: str) -> p.Identity:
    try:
        identity = context.subjects.exact.identity(word)
    except UnknownName:
        if (prefix := word.partition("/")[0]) in _CREATED:
            _, feature = _CREATED[prefix]
            context.state.server.require(feature)
        raise
    if identity.kind.legacy:
        hint = "`lxauth certificate migrate` makes an identity of it, and `lxc config trust` manages it as it is"
        raise UsageError(f"{context.state.label(identity)} is a trust-store certificate, not an identity", hint)
    return identity
