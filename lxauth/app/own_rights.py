"""Asks LXD about the caller itself, where the caller sees too little for lxauth to know."""

from __future__ import annotations

from urllib.parse import quote_plus

from lxauth.app.session import Session
from lxauth.errors import Refused
from lxauth.questions.check import Decision
from lxauth.questions.question import Asked, resolve
from lxauth.questions.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.state.inventory import Needs


def settled(session: Session, asked: Asked, decision: Decision) -> Decision:
    """An unknown verdict about the caller is put to the server, in one request that changes nothing."""
    if decision.verdict is not UNKNOWN or not session.source.is_live or asked.idp_groups is not None:
        return decision
    scene = session.scene(Needs())
    standing, matter = session.ask(Needs(), lambda scene: resolve(scene, asked))
    target, entitlement = matter.target, matter.entitlement
    if not standing.is_caller or standing.power != "groups" or matter.task or not target.project:
        return decision
    entity = (
        target.otherwise.entity
        if target.otherwise and not target.entity.pool and target.entity.type == "storage_volume"
        else target.entity
    )
    url = entity.address._replace(project=target.project.name).request_url
    can_report = entitlement in scene.model.grantable(entity.type) and entity.type != "network_acl"
    if entitlement != "can_view" and can_report and "entities_with_entitlements" in scene.state.server.extensions:
        url += f"&with-access-entitlements={quote_plus(entitlement)}"
    try:
        reply = session.source.client.get(url)
    except Refused as refusal:
        if refusal.status not in (403, 404):
            raise
        brings_view = (entity.type, "can_view") in scene.model.implied(entity.type, entitlement)
        note = 'LXD itself answers "Not Found": the caller cannot view it by this name, or it does not exist'
        return decision._replace(verdict=DENIED, notes=(note,)) if brings_view else decision
    if not isinstance(reply, dict) or (entitlement != "can_view" and "with-access" not in url):
        return decision
    is_held = entitlement == "can_view" or entitlement in (reply.get("access_entitlements") or ())
    return decision._replace(
        verdict=ALLOWED if is_held else DENIED,
        notes=("LXD itself was asked, since the project's settings are not in sight",),
    )
