"""Three views of one server: what a preview saw, what it promised, and what is there now.

The database has IDs, which tell a renamed object from a new one. The public API has none, so there an object that
has come to look like an old one counts as that one under another name.
"""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.errors import ServerError
from lxauth.state.changes import (
    Change,
)
from lxauth.state.entity import Entity
from lxauth.state.outline import Outline, idp_label
from lxauth.state.principals import Identity
from lxauth.writes.preview import Preview


class Readings:
    """A preview, beside a later reading of the same server."""

    def __init__(self, planned: Preview, context: Context) -> None:
        """Put the later reading in `context` beside the preview. Raises if their IDs are not of the same kind."""
        self.planned = planned
        self.context = context
        self.state_before = planned.before.state
        self.state_now = context.state
        if self.state_before.server.ids != self.state_now.server.ids:  # Every grant would seem to be gone.
            raise ServerError("LXD's database could not be read as it was for the preview", "run it again")
        self.has_ids = self.state_now.server.ids == "database"
        """Whether entities have the database's IDs, which outlast a rename."""
        self.before = Outline.of(self.state_before)
        """The groups, grants and members that the preview saw, by name."""
        self.promised = Outline.of(planned.after.state)
        """The same as they would be with the preview's changes."""
        self.now = Outline.of(self.state_now)
        """The same in the later reading."""

    @property
    def is_as_before(self) -> bool:
        """Return whether the server's groups, identities and settings are still as the preview saw them."""
        return self.now == self.before and self.state_now.server.settings == self.state_before.server.settings

    @property
    def is_as_promised(self) -> bool:
        """Return whether the server's groups and identities are now exactly as the preview said they would be."""
        return self.now == self.promised

    def subject_label(self, change: Change) -> str:
        """Return the label of the identity or IdP group that a change names. Empty if it names neither."""
        fields = change.as_dict()
        if "identity" in fields:
            return self.state_before.label(self.state_before.identities[fields["identity"].ref])
        if "idp_group" in fields:
            return idp_label(fields["idp_group"])
        return ""

    def identity_named(self, method: str, name: str) -> Identity | None:
        """Return the identity that now has this authentication method and name, if there is one."""
        for identity in self.state_now.identities.values():
            if identity.kind.method == method and identity.name == name:
                return identity
        return None

    def current_identity(self, entity: Entity) -> Identity | None:
        """Return an identity of the preview as it is now, or None if it is gone."""
        old = self.state_before.identities[entity.ref]
        current = self.state_now.identities.get(entity.ref) or self.state_now.identified_by(old.identifier)
        if current or old.kind.method == "oidc":
            return current
        return self.identity_named(old.kind.method, old.name)  # A new certificate changes its URL, and never its name.

    def possible_group_names(self, name: str) -> set[str]:
        """Return a group's name in the preview, and any name to which it may have been renamed since."""
        if self.has_ids:
            current = self.state_now.groups.get(self.state_before.group_named[name].entity.ref)
            return {name, current.name} if current else {name}
        # A grant on the group itself changes with its name.
        grants = {(entitlement, key) for entitlement, key in self.before.grants_of(name) if key != f"group:{name}"}
        holders = self.before.holders_of(name)
        if not grants and not holders:
            return {name}
        if name in self.promised.grants:
            grants &= self.promised.grants_of(name)
            holders &= self.promised.holders_of(name)

        def lookalikes(outline: Outline) -> set[str]:
            """Return the groups that have at least this group's grants, members and mappings."""
            return {
                group
                for group, group_grants in outline.grants.items()
                if group_grants >= grants and outline.holders_of(group) >= holders
            }

        return {name} | (lookalikes(self.now) - lookalikes(self.promised))

    def possible_idp_group_names(self, name: str) -> set[str]:
        """Return an IdP group's name in the preview, and any name to which it may have been renamed since."""
        if self.has_ids:
            current = self.state_now.idp_groups.get(self.state_before.idp_group_named[name].entity.ref)
            return {name, current.name} if current else {name}
        mapped = self.before.groups_of(idp_label(name))

        def lookalikes(outline: Outline) -> set[str]:
            """Return the IdP groups that map to at least the groups that this one did."""
            names = self.state_now.idp_group_named
            return {idp_group for idp_group in names if outline.groups_of(idp_label(idp_group)) >= mapped}

        return {name} | (lookalikes(self.now) - lookalikes(self.promised))
