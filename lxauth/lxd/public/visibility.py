"""What the caller's own rights let it see."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from lxauth.lxd.shapes import Json, items, text
from lxauth.state.principals import IdentityKind, Power, kind_named
from lxauth.text.notes import NO_NOTE, Note, NoteKind, hidden


class _Sight(NamedTuple):
    what: str
    """What is hidden without the right."""
    roles: tuple[str, ...] = ()
    """Those that give the right, besides `admin`."""


_SEEN_WITH = {
    "can_view_permissions": _Sight("some entities", ("permission_manager",)),
    "can_view_identities": _Sight("other identities", ("viewer", "permission_manager")),
    "can_view_groups": _Sight("other groups", ("viewer", "permission_manager")),
    "can_view_identity_provider_groups": _Sight("IdP groups", ("viewer", "permission_manager")),
    "can_view_projects": _Sight("parts of projects", ("viewer", "project_manager")),
    "can_view_cluster_links": _Sight("cluster links", ("viewer",)),
    "can_view_image_registries": _Sight("image registries", ("viewer",)),
    "can_edit": _Sight("the server's settings"),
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
        if self.restricted:
            return Note(
                "lxauth runs as a restricted certificate, which sees only its own projects", NoteKind.PARTIAL_VIEW
            )
        return hidden(_SEEN_WITH[right].what, f"server {right}")


def visibility_of(current: Json) -> Visibility:
    kind = kind_of(current)
    if kind.power is Power.ROOT:
        return Visibility()
    if kind.legacy:
        return Visibility(frozenset(), restricted=True)
    permissions = items(current["effective_permissions"])
    held = {text(row, "entitlement") for row in permissions if row["entity_type"] == "server"}
    rights = frozenset(right for right, sight in _SEEN_WITH.items() if held & {right, "admin", *sight.roles})
    return Visibility(rights, fine_grained=True)


def kind_of(row: Json) -> IdentityKind:
    return kind_named(text(row, "type"), text(row, "authentication_method"))
