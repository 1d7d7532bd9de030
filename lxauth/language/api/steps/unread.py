"""Checks that LXD has, or may have, and that could not be read. Each makes a verdict unknown, and denies nothing."""

from __future__ import annotations

from lxauth.errors import AmbiguousName, UnknownName
from lxauth.language.api.call import THE_SERVER, Call, parent_of
from lxauth.language.api.second_entities import Mention, mentions
from lxauth.language.placeholders import PLACEHOLDER
from lxauth.language.requirements import Obstacle, Requirement, unread_fix
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.types import IN_PROJECT
from lxauth.text.spelling import plural

_LIMITED = frozenset({Power.GROUPS, Power.PROJECTS})


def unknown_right(call: Call) -> None:
    text = f"the right that LXD asks for on `{call.endpoint.path}` is not established, so it may refuse this"
    call.obstacles.append(Obstacle(text, False, _LIMITED, call.requirement(THE_SERVER, "admin")))


def _suspect(call: Call, what: str, need: Requirement, powers: frozenset[Power] = _LIMITED) -> None:
    call.obstacles.append(Obstacle(unread_fix(call.state.server, f"may refuse {what}"), False, powers, need))


def second_entities(call: Call) -> None:
    if not call.has(Feature.SECOND_ENTITY_FIXES):
        return
    for mention in mentions(call):
        is_any = mention.name.startswith(PLACEHOLDER)
        if is_any and mention.entitlement != "can_view":  # A new name replaces nothing.
            continue
        try:
            target = None if is_any else call.named(mention.type, mention.name, mention.project, **mention.keys)
        except UnknownName:
            continue
        except AmbiguousName:  # The instance's member decides.
            target = None
        if target and (not target.unseen or mention.type not in IN_PROJECT):
            _suspect(call, "this", call.requirement(target, mention.entitlement))
        else:
            _suspect_any(call, mention)


def _suspect_any(call: Call, mention: Mention) -> None:
    """lxauth cannot name the entity, so only a right on all of its kind is sure to cover it."""
    type, project = mention.type, mention.project or call.project
    what = f"the use of some {plural(type)}" if PLACEHOLDER in mention.name else f"the use of {type} {mention.name}"
    borrows = call.state.borrows(project, type, mention.keys.get("type", "custom"))
    # A borrowed ACL is checked in the project that names it.
    homes = [project] if borrows is False or type == "network_acl" else ["default"] if borrows else [project, "default"]
    for home in homes:
        need = call.requirement(
            call.names.project(home)._replace(unnamed=True), f"{mention.entitlement}_{plural(type)}"
        )
        _suspect(call, what, need, frozenset({Power.GROUPS}))
    if project != call.project:  # A certificate has every right in each of its projects.
        _suspect(call, what, call.requirement(call.names.project(project), "can_view"), frozenset({Power.PROJECTS}))


def image_copy(call: Call) -> None:
    """A development build copies another project's image without a right on it, and the release may ask for one."""
    is_unread = call.has(Feature.IMAGE_REGISTRIES) and call.has(Feature.UNREAD_RELEASE)
    if not is_unread or call.has(Feature.SECOND_ENTITY_FIXES):  # From then on, every second entity is in doubt.
        return
    for mention in mentions(call):
        if mention.type == "image" and mention.project not in ("", call.project):
            need = call.requirement(call.named("image", mention.name, mention.project), "can_view")
            text = f"LXD {call.state.server.version} may refuse a copy of another project's image"
            call.obstacles.append(Obstacle(text, False, _LIMITED, need))


def download(call: Call) -> None:
    if call.has(Feature.DOWNLOAD_FIXES):
        _suspect(call, "the download of a backup", call.requirement(parent_of(call.target), "can_manage_backups"))


def detachment(call: Call) -> None:
    """A certificate of a trusted CA that leaves the lists became an administrator."""
    identity = call.state.identities.get(call.target.entity.ref)
    if not (call.has(Feature.CA_TRUST_FIXES) and call.state.server.trusts_ca and identity and identity.certificate):
        return
    is_deletion = call.request.method == "DELETE"
    if is_deletion or call.body.text("certificate") or call.body.text("tls_certificate"):
        need = call.requirement(THE_SERVER, "can_delete_identities" if is_deletion else "can_edit_identities")
        _suspect(call, "to remove a certificate while core.trust_ca_certificates is on", need)
