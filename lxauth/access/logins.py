"""Whether LXD lets an identity in at all."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from lxauth.access.authority import ca_refusal
from lxauth.state.changes import Change, IssueToken
from lxauth.state.check_limits import MOST_GROUPS, name_flaw
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import DEVLXD, Identity, Power
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import series

EXPIRING = timedelta(days=30)
IF_TOKEN_IS_VALID = "if its token is valid"


def credential_refusal(state: State, identity: Identity, now: datetime) -> Note:
    authority = state.server.authority
    text = _own_fault(identity, now)
    if not text and authority and not authority.is_newer_than_daemon:
        text = ca_refusal(state.server, identity)
    return Note(text, NoteKind.LOGIN) if text else NO_NOTE


def _own_fault(identity: Identity, now: datetime) -> str:
    if identity.awaits_token:
        return (
            "it has no token" if identity.kind.method == "bearer" else "it is pending: its join token has not been used"
        )
    start, end = identity.validity
    if end and end < now:
        return f"its {'certificate' if identity.certificate else 'token'} expired on {end:%Y-%m-%d at %H:%M} UTC"
    return f"its certificate is not valid before {start:%Y-%m-%d at %H:%M} UTC" if start and start > now else ""


def limit_refusal(state: State, holder: Entity, groups: Collection[str]) -> Note:
    """Why LXD cannot check any right of an identity, or of the people of a group or IdP group, with these groups."""
    if len(groups) > MOST_GROUPS:
        text = f"it is in {len(groups):,} groups, and LXD answers 500 to an identity with more than {MOST_GROUPS}"
        return Note(text, NoteKind.CHECK_LIMIT)
    named = [state.groups[ref].entity for ref in groups]
    for entity in (*named, holder) if holder.type == "identity" else named:
        if flaw := name_flaw(entity):
            return Note(f"{entity} {flaw}, so LXD answers its requests with 500", NoteKind.CHECK_LIMIT)
    return NO_NOTE


def limit_doubt(state: State, holder: Entity, possible_groups: Collection[str]) -> str:
    """Return why LXD would fail every check if a person were in all the IdP groups that they may be in."""
    if not limit_refusal(state, holder, possible_groups):
        return ""
    excess = f"more than {MOST_GROUPS} groups" if len(possible_groups) > MOST_GROUPS else "a group with too long a name"
    return f"its IdP groups may put it in {excess}, and then LXD answers its requests with 500; give `idp_groups=`"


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
    """Return a note that names those of these holders who count only if their tokens are valid."""
    bearers = (state.label(identity) for identity in state.identities.values() if token_doubt(state, identity))
    doubted = sorted(label for label in bearers if label in labels)
    if not doubted:
        return NO_NOTE
    holders = f"each of {series(doubted)}" if doubted[1:] else doubted[0]
    return Note(f"{holders} has this access only {IF_TOKEN_IS_VALID}, which LXD does not show", NoteKind.TOKEN)


def without_doubted_tokens(state: State, changes: Iterable[Change]) -> State:
    """Return the state in which a bearer that is about to get a token has none, unless that one is known to work."""
    issued = (state.identities[change.identity.ref] for change in changes if isinstance(change, IssueToken))
    tokenless = {bearer.entity.ref: bearer._replace(has_token=False) for bearer in issued if token_doubt(state, bearer)}
    return replace(state, identities={**state.identities, **tokenless}) if tokenless else state


def login_remarks(state: State, identity: Identity, label: str, now: datetime) -> Iterator[str]:
    """For an identity that is not refused."""
    _, end = identity.validity
    if end and end < now + EXPIRING:
        yield f"the {'certificate' if identity.certificate else 'token'} of {label} expires on {end:%Y-%m-%d}"
    if doubt := token_doubt(state, identity):
        yield Note(f"{label} holds its grants only {IF_TOKEN_IS_VALID}; {doubt}", NoteKind.TOKEN)
    if identity.kind == DEVLXD:
        yield f"{label} is a DevLXD bearer: it holds its grants only from inside an instance"
    if identity.kind.power is Power.UNKNOWN:
        yield f"lxauth does not know how LXD treats an identity of type `{identity.kind.text}`"
