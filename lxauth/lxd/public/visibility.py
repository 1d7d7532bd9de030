"""Works out what the caller's own rights let it see of the server."""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct

from lxauth.lxd.records import CurrentIdentity
from lxauth.state.principals import RightsSource
from lxauth.text.notes import NO_NOTE, Note, NoteKind, hidden_from_lxauth


class _ViewingRight(NamedTuple):
    """What an entitlement on the server reveals."""

    reveals: str
    """What is hidden without it, as a message says it."""
    roles: tuple[str, ...] = ()
    """The roles that give it, besides `admin`."""


_VIEWING_RIGHTS = {
    "can_view_permissions": _ViewingRight("some entities", ("permission_manager",)),
    "can_view_identities": _ViewingRight("other identities", ("viewer", "permission_manager")),
    "can_view_groups": _ViewingRight("other groups", ("viewer", "permission_manager")),
    "can_view_identity_provider_groups": _ViewingRight("IdP groups", ("viewer", "permission_manager")),
    "can_view_projects": _ViewingRight("parts of projects", ("viewer", "project_manager")),
    "can_view_cluster_links": _ViewingRight("cluster links", ("viewer",)),
    "can_view_image_registries": _ViewingRight("image registries", ("viewer",)),
    "can_edit": _ViewingRight("the server's settings"),
}


class Visibility(Struct, frozen=True):
    """How much of the server the caller sees. By default it sees everything, as root does."""

    rights: frozenset[str] = frozenset(_VIEWING_RIGHTS)
    """Those that it holds of the server's entitlements that reveal something."""
    fine_grained: bool = False
    """Whether its rights come from groups, so that LXD filters each list for it, and may cut one."""
    restricted: bool = False
    """Whether it is a restricted certificate."""

    @property
    def sees_every_project(self) -> bool:
        """Whether LXD lists every project to the caller, and never cuts that list."""
        return "can_view_projects" in self.rights and not self.fine_grained

    def lacks(self, right: str) -> Note:
        """Return a note on what is hidden if the caller lacks this right on the server, or `NO_NOTE` if it has it."""
        if right in self.rights:
            return NO_NOTE
        if self.restricted:
            text = "lxauth runs as a restricted certificate, which sees only its own projects"
            return Note(text, NoteKind.PARTIAL_VIEW)
        return hidden_from_lxauth(_VIEWING_RIGHTS[right].reveals, f"server {right}")


def visibility_of(caller: CurrentIdentity) -> Visibility:
    """Return how much of the server the caller sees, by its type and its permissions on the server."""
    if caller.kind.power is RightsSource.ROOT:
        return Visibility()
    if caller.kind.legacy:
        return Visibility(frozenset(), restricted=True)
    permissions = caller.effective_permissions or ()
    held = {permission.entitlement for permission in permissions if permission.entity_type == "server"}
    rights = frozenset(name for name, right in _VIEWING_RIGHTS.items() if held & {name, "admin", *right.roles})
    return Visibility(rights, fine_grained=True)
