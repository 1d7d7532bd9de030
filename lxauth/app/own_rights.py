"""Asks LXD about the caller itself, where the caller sees too little for lxauth to know."""

from __future__ import annotations

from urllib.parse import quote_plus

from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.app.session import Session
from lxauth.errors import Refused
from lxauth.language.question import ParsedQuestion
from lxauth.questions.check import Decision
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.principals import Power
from lxauth.text.notes import Note


def ask_lxd_if_unknown(session: Session, asked: ParsedQuestion, decision: Decision) -> Decision:
    """An unknown verdict about the caller is put to the server, in one request that changes nothing."""
    if decision.verdict is not UNKNOWN or not session.source.is_live or asked.idp_groups is not None:
        return decision
    context = session.context(Needs())
    actor, action = session.ask(Needs(), lambda context: context.question(asked))
    target, entitlement = action.target, action.entitlement
    if not actor.is_caller or actor.power is not Power.GROUPS or action.is_compound or not target.project:
        return decision
    if context.authorizer.may_misread(actor.power, target):  # What LXD reports on it is not what it enforces.
        return decision
    entity = (
        target.otherwise.entity
        if target.otherwise and not target.entity.pool and target.entity.type == "storage_volume"
        else target.entity
    )
    url = entity.address._replace(project=target.project.name).request_url
    can_report = entitlement in context.model.grantable(entity.type) and entity.type != "network_acl"
    if entitlement != "can_view" and can_report and context.state.server.has(Feature.REPORTED_RIGHTS):
        url += f"&with-access-entitlements={quote_plus(entitlement)}"
    try:
        reply = session.source.client.get(url)
    except Refused as refusal:
        if refusal.status not in (403, 404):
            raise
        brings_view = (entity.type, "can_view") in context.model.implied(entity.type, entitlement)
        note = 'LXD itself answers "Not Found": the caller cannot view it by this name, or it does not exist'
        return decision._replace(verdict=DENIED, notes=(Note(note),)) if brings_view else decision
    if not isinstance(reply, dict) or (entitlement != "can_view" and "with-access" not in url):
        return decision
    is_held = entitlement == "can_view" or entitlement in (reply.get("access_entitlements") or ())
    return decision._replace(
        verdict=ALLOWED if is_held else DENIED,
        notes=(Note("LXD itself was asked, since lxauth cannot tell from what it sees"),),
    )
