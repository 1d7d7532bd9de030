"""What the caller's own rights let it see."""

from __future__ import annotations

from dataclasses import dataclass

from lxauth.lxd.shapes import Json, items, text
from lxauth.state.principals import IdentityKind, Power, kind_named
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_SEEN_WITH = {
    "can_view_permissions": {"admin", "permission_manager"},
    "can_view_identities": {"admin", "viewer", "permission_manager"},
    "can_view_groups": {"admin", "viewer", "permission_manager"},
    "can_view_identity_provider_groups": {"admin", "viewer", "permission_manager"},
    "can_view_projects": {"admin", "viewer", "project_manager"},
    "can_view_cluster_links": {"admin", "viewer"},
    "can_view_image_registries": {"admin", "viewer"},
    "can_edit": {"admin"},
}


@dataclass(frozen=True)
class Visibility:
    rights: frozenset[str] = frozenset(_SEEN_WITH)
    fine_grained: bool = False
    restricted: bool = False

    def lacks(self, right: str) -> Note:
        """Why something is out of sight, or nothing when it is in sight."""
        if right in self.rights:
            return NO_NOTE
        cause = f"lacks server {right}"
        if self.restricted:
            cause = "is a restricted certificate, which sees only its own projects"
        return Note(f"lxauth's credential {cause}", NoteKind.PARTIAL_VIEW)


def visibility_of(current: Json) -> Visibility:
    kind = kind_of(current)
    if kind.power is Power.ROOT:
        return Visibility()
    if kind.legacy:
        return Visibility(frozenset(), restricted=True)
    permissions = items(current["effective_permissions"])
    held = {text(row, "entitlement") for row in permissions if row["entity_type"] == "server"}
    rights = frozenset(right for right, roles in _SEEN_WITH.items() if held & {right, *roles})
    return Visibility(rights, fine_grained=True)


def kind_of(row: Json) -> IdentityKind:
    return kind_named(text(row, "type"), text(row, "authentication_method"))
