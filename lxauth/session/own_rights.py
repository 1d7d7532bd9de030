"""Asks LXD about the caller itself, where the caller sees too little for lxauth to know."""

from __future__ import annotations

from urllib.parse import quote_plus

from lxauth.access.verdict import Verdict
from lxauth.actions.question import ParsedQuestion
from lxauth.errors import Refused
from lxauth.questions.check import Decision
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.principals import RightsSource
from lxauth.text.notes import Note

_NOT_FOUND = Note('LXD itself answers "Not Found": the caller cannot view it by this name, or it does not exist')
_ASKED = Note("LXD itself was asked, since lxauth cannot tell from what it sees")


def ask_lxd_if_unknown(session: Session, asked: ParsedQuestion, decision: Decision) -> Decision:
    """Return the decision with LXD's own answer, if its verdict is unknown and is about the caller's own right.

    That takes one request, which changes nothing. Any other decision is returned as it is.
    """
    if decision.verdict is not Verdict.UNKNOWN or not session.source.is_live or asked.idp_groups is not None:
        return decision
    context = session.context(Needs())
    actor, action = session.ask(Needs(), lambda context: context.question(asked))
    target, entitlement = action.target, action.entitlement
    if not actor.is_caller or actor.power is not RightsSource.GROUPS or action.is_compound or not target.project:
        return decision
    if context.authorizer.may_misread(actor.power, target):  # What LXD reports on it is not what it enforces.
        return decision

    entity = target.entity
    if entity.type == "storage_volume" and not entity.pool and target.otherwise:
        entity = target.otherwise.entity
    url = entity.address._replace(project=target.project.name).request_url
    asks_report = (
        entitlement != "can_view"
        and entitlement in context.model.grantable(entity.type)
        and entity.type != "network_acl"
        and context.state.server.has(Feature.REPORTED_RIGHTS)
    )
    if asks_report:
        url += f"&with-access-entitlements={quote_plus(entitlement)}"
    try:
        reply = session.source.client.get(url)
    except Refused as refusal:
        if refusal.status not in (403, 404):
            raise
        implies_view = (entity.type, "can_view") in context.model.implied(entity.type, entitlement)
        return decision._replace(verdict=Verdict.DENIED, notes=(_NOT_FOUND,)) if implies_view else decision

    if not isinstance(reply, dict):
        return decision
    if entitlement == "can_view":
        is_held = True
    elif asks_report:
        is_held = entitlement in (reply.get("access_entitlements") or ())
    else:
        return decision
    return decision._replace(verdict=Verdict.ALLOWED if is_held else Verdict.DENIED, notes=(_ASKED,))
