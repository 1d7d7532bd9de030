"""Whether LXD lets an identity in at all.

That depends on its credential, on LXD's limits for groups, and on the server's CA. The CA can shut a certificate out,
and it can make one an administrator.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from typing import TYPE_CHECKING

from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.state.check_limits import MOST_GROUPS, name_flaw
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import CLUSTER_MEMBER, DEVLXD, Identity, RightsSource, has_issuer, load_certificate
from lxauth.state.server import TRUST_SETTING, Authority, Server
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import quoted_list

if TYPE_CHECKING:  # Every question loads this module, and only writes need the changes.
    from lxauth.state.changes import Change

EXPIRING = timedelta(days=30)
"""How long before a credential's end the answers about it say so."""
IF_TOKEN_IS_VALID = "if its token is valid"


def credential_refusal(state: State, identity: Identity, now: datetime) -> Note:
    """Return why LXD refuses the identity's certificate or token at this time, or an empty note if it does not."""
    authority = state.server.authority
    text = _credential_fault(identity, now)
    if not text and authority and not authority.is_newer_than_daemon:
        text = _ca_refusal(state.server, identity)
    return Note(text, NoteKind.LOGIN) if text else NO_NOTE


def _credential_fault(identity: Identity, now: datetime) -> str:
    """Return a sentence if the identity's credential is missing, has expired or is not valid yet, and else ""."""
    if identity.awaits_token:
        if identity.kind.method == "bearer":
            return "it has no token"
        return "it is pending: its join token has not been used"
    start, end = identity.validity
    if end and end < now:
        credential = "certificate" if identity.certificate else "token"
        return f"its {credential} expired on {end:%Y-%m-%d at %H:%M} UTC"
    if start and start > now:
        return f"its certificate is not valid before {start:%Y-%m-%d at %H:%M} UTC"
    return ""


def login_remarks(state: State, identity: Identity, label: str, now: datetime) -> Iterator[str]:
    """Yield the caveats on an identity that can log in, such as a near expiry or a token that may not work."""
    _, end = identity.validity
    if end and end < now + EXPIRING:
        credential = "certificate" if identity.certificate else "token"
        yield f"the {credential} of {label} expires on {end:%Y-%m-%d}"
    if doubt := token_doubt(state, identity):
        yield Note(f"{label} holds its grants only {IF_TOKEN_IS_VALID}; {doubt}", NoteKind.TOKEN)
    if identity.kind == DEVLXD:
        yield f"{label} is a DevLXD bearer: it holds its grants only from inside an instance"
    if identity.kind.power is RightsSource.UNKNOWN:
        yield f"lxauth does not know how LXD treats an identity of type `{identity.kind.text}`"


# LXD's limits on the number of groups, and on names.


def limit_refusal(state: State, holder: Entity, groups: Collection[str]) -> Note:
    """Return why LXD fails every check for somebody in these groups: too many of them, or a name it cannot handle.

    The holder is an identity, or a group or IdP group that stands for its people. The note is empty if all is well.
    """
    if len(groups) > MOST_GROUPS:
        text = f"it is in {len(groups):,} groups, and LXD answers 500 to an identity with more than {MOST_GROUPS}"
        return Note(text, NoteKind.CHECK_LIMIT)
    named = [state.groups[ref].entity for ref in groups]
    if holder.type == "identity":
        named.append(holder)
    for entity in named:
        if flaw := name_flaw(entity):
            return Note(f"{entity} {flaw}, so LXD answers its requests with 500", NoteKind.CHECK_LIMIT)
    return NO_NOTE


def limit_doubt(state: State, holder: Entity, possible_groups: Collection[str]) -> str:
    """Return why LXD would fail every check if a person were in all the IdP groups that they may be in, or ""."""
    if not limit_refusal(state, holder, possible_groups):
        return ""
    excess = f"more than {MOST_GROUPS} groups" if len(possible_groups) > MOST_GROUPS else "a group with too long a name"
    return f"its IdP groups may put it in {excess}, and then LXD answers its requests with 500; give `idp_groups=`"


# Bearer tokens, which LXD does not always show.


def token_doubt(state: State, identity: Identity) -> str:
    """Return why a bearer's token may not work. It is empty where LXD shows whether it does."""
    if identity.kind.method != "bearer" or identity.awaits_token or identity.token_expiry:
        return ""
    if identity.entity.ref == state.caller.ref:
        return ""
    if identity.has_token or state.server.has(Feature.PENDING_BEARERS):
        return "LXD does not show when that token expires"
    return "LXD does not show lxauth whether it has one, or when that expires"


def token_note(state: State, labels: Collection[str]) -> Note:
    """Return a note that names those of these subjects who have access only if their bearer tokens are valid."""
    bearers = (state.label(identity) for identity in state.identities.values() if token_doubt(state, identity))
    doubted = sorted(label for label in bearers if label in labels)
    if not doubted:
        return NO_NOTE
    holders = f"each of {quoted_list(doubted)}" if len(doubted) > 1 else doubted[0]
    return Note(f"{holders} has this access only {IF_TOKEN_IS_VALID}, which LXD does not show", NoteKind.TOKEN)


def without_doubted_tokens(state: State, changes: Iterable[Change]) -> State:
    """Return the state with no token for each bearer that the changes issue one to, if its present one is in doubt."""
    from lxauth.state.changes import IssueToken

    bearers = (state.identities[change.identity.ref] for change in changes if isinstance(change, IssueToken))
    doubted = [bearer for bearer in bearers if token_doubt(state, bearer)]
    if not doubted:
        return state
    tokenless = {bearer.entity.ref: bearer._replace(has_token=False) for bearer in doubted}
    return replace(state, identities={**state.identities, **tokenless})


# The server's CA shuts a certificate out.


def _ca_refusal(server: Server, identity: Identity) -> str:
    """Return why the server.ca and ca.crl that lxauth read shut the identity's certificate out, or ""."""
    authority, pem = server.authority, identity.certificate
    if authority is None or not pem or identity.kind == CLUSTER_MEMBER:
        return ""
    return authority_refusal(authority, pem)


def authority_refusal(authority: Authority, pem: str) -> str:
    """Return why a server with this CA and revocation list refuses the certificate, or "" if it is not known to."""
    if _is_signed(pem, authority.certificate) is False:
        return "the server's CA did not sign its certificate"
    if authority.has_foreign_list:
        return "the server's CA did not sign ca.crl, so LXD refuses every certificate"
    if _is_revoked(pem, authority):
        return "ca.crl revokes its certificate"
    return ""


def certificate_doubt(state: State, identity: Identity) -> str:
    """Return why the server's CA may shut the identity out, where the files that lxauth read do not settle that."""
    if identity.kind.method != "tls" or identity.kind == CLUSTER_MEMBER or identity.entity.ref == state.caller.ref:
        return ""
    authority = state.server.authority
    if authority is None:
        return _unread_ca_doubt(state, identity)
    if authority.is_newer_than_daemon:
        return "server.ca or ca.crl has changed since LXD started, and LXD reads them only then"
    if authority.revoked is None:
        return "ca.crl may revoke its certificate, and lxauth could not read that file"
    if _is_signed(identity.certificate, authority.certificate) is None:
        return "lxauth could not check its certificate against server.ca"
    return ""


def _unread_ca_doubt(state: State, identity: Identity) -> str:
    """Return why a CA whose files lxauth did not read may shut the identity out, or "" if nothing suggests a CA."""
    evidence = _evidence_of_ca(state)
    if not evidence:
        return ""
    if has_issuer(identity.certificate):
        danger = "ca.crl may revoke its certificate"
    else:
        danger = "its certificate is self-signed, which a server with a server.ca refuses"
    return f"{danger}; {evidence}; as root on the server's host, lxauth can read the CA's files and be sure"


def _evidence_of_ca(state: State) -> str:
    """Return what suggests that the server has a CA although lxauth did not read its file, or "" if nothing does."""
    server = state.server
    caller = state.identities.get(state.caller.ref)
    if caller and caller.certificate and caller.kind != CLUSTER_MEMBER:
        # A server with a CA would not have let lxauth in with a self-signed certificate.
        return "a CA issued lxauth's own certificate" if has_issuer(caller.certificate) else ""
    if server.has_ca_file:
        return "the server has a server.ca"
    if server.trusts_ca:
        return f"{TRUST_SETTING} is on"
    if server.has_ca_file is None and state.has_issued_certificates:
        return "a CA issued some of the certificates that the server lists"
    return ""


def _is_revoked(pem: str, authority: Authority) -> bool:
    """Return whether the CA's revocation list has the certificate. One that cannot be parsed is not revoked."""
    try:
        return load_certificate(pem).serial_number in (authority.revoked or ())
    except ValueError:
        return False


@cache
def _is_signed(pem: str, ca_pem: str) -> bool | None:
    """Return whether the CA directly signed the certificate, or None if that cannot be checked."""
    from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

    try:
        if load_certificate(pem).issuer != load_certificate(ca_pem).subject:
            return False
        load_certificate(pem).verify_directly_issued_by(load_certificate(ca_pem))
    except InvalidSignature:
        return False
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
    return True


# The server's CA makes a certificate an administrator.


def trusted_when_unlisted(server: Server, identity: Identity, now: datetime) -> Verdict:
    """Return whether a trusted CA would make the identity's certificate an administrator if it were in no list."""
    pem, authority = identity.certificate, server.authority
    trusts_ca = server.trusts_ca  # None if lxauth cannot see the setting.
    if not pem or trusts_ca is False:
        return DENIED
    start, end = identity.validity
    if end and end < now:
        return DENIED
    if trusts_ca is None and not has_issuer(pem):
        return DENIED
    if authority is None or authority.is_newer_than_daemon:
        return UNKNOWN
    if _ca_refusal(server, identity):
        return DENIED
    is_verified = _is_signed(pem, authority.certificate) and authority.revoked is not None
    has_started = start is not None and start <= now
    if is_verified and has_started and trusts_ca and not server.has(Feature.CA_TRUST_FIXES):
        return ALLOWED
    return UNKNOWN


def administrator_by_ca(server: Server, identity: Identity, now: datetime) -> Verdict:
    """Return whether the identity is a metrics certificate that a trusted CA makes an administrator.

    LXD knows a metrics certificate on `/1.0/metrics` only. Everywhere else it is in no list.
    """
    if identity.kind.power.is_metrics and server.has(Feature.METRICS_TRUSTED_BY_CA):
        return trusted_when_unlisted(server, identity, now)
    return DENIED


def ca_doubt(server: Server) -> str:
    """Return why lxauth cannot tell whether the server's CA makes an unlisted certificate an administrator."""
    if server.settings is None:
        return f"LXD does not show lxauth {TRUST_SETTING}"
    if server.authority is None:
        return "lxauth could not read server.ca, which only the server's host shows"
    if server.authority.is_newer_than_daemon:
        return "server.ca or ca.crl has changed since LXD read them at its start"
    if server.has(Feature.CA_TRUST_FIXES):
        return f"a security release may have changed that in LXD {server.version}"
    return "lxauth could not check the certificate against server.ca and ca.crl"
