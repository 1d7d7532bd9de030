"""`verify`: compares lxauth's answers about the caller with what the server itself reports."""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.errors import UsageError
from lxauth.lxd.public.reported_rights import read_reported_rights
from lxauth.lxd.server_info import offered_entitlements
from lxauth.questions.verify import Offered, Verification, compare, shared_entitlements
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import GRANTABLE_ENTITIES, Needs
from lxauth.state.principals import RightsSource
from lxauth.text.notes import as_gaps
from lxauth.text.spelling import counted


def verify(session: Session) -> Verification:
    """Compare lxauth's verdicts on the caller with the rights that LXD reports for it, and return the differences.

    A difference counts only if it is still there once everything has been read again.
    """
    client = session.source.client
    session.ask(Needs(), _require_reported_rights)
    offered = offered_entitlements(client)
    first = _compare_once(session, offered)
    if not any(difference.entity for difference in first.differences):
        return first
    session.invalidate()
    second = _compare_once(session, offered)
    seen_before = set(first.differences)
    lasting = tuple(difference for difference in second.differences if difference in seen_before)
    new_count = len(second.differences) - len(lasting)
    if not new_count:
        return second
    differences = counted(new_count, "difference")
    gap = f"{differences} appeared only when LXD was asked again, so access may be changing; run it again"
    return second._replace(differences=lasting, gaps=as_gaps([*second.gaps, gap]))


def _require_reported_rights(context: Context) -> None:
    """Raise unless LXD will report the caller's rights: it must be new enough, and the caller fine-grained."""
    context.state.server.require(Feature.REPORTED_RIGHTS)
    actor = context.actor("me")
    if actor.power is not RightsSource.GROUPS:
        kind = "may do everything" if actor.power is RightsSource.ROOT else "is a trust-store certificate"
        raise UsageError(
            f"LXD reports the rights of fine-grained identities only, and {actor.subject.label} {kind}",
            "name a fine-grained identity's remote, as in `lxauth verify REMOTE:`",
        )


def _compare_once(session: Session, offered: Offered) -> Verification:
    """Ask LXD for the caller's rights on every entity, and compare them with lxauth's verdicts."""
    context = session.context(GRANTABLE_ENTITIES)
    with session.meter.stage("asking LXD"):
        report = read_reported_rights(session.source.client, context.state, shared_entitlements(context.model, offered))
    return session.ask(GRANTABLE_ENTITIES, lambda context: compare(context, offered, report))
