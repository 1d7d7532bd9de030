"""Changes to access, as values. They name groups by name, because a group that is yet to be made has no ID."""

from __future__ import annotations

from typing import Any, ClassVar

from msgspec import Struct, structs

from lxauth.state.entity import Entity
from lxauth.state.principals import IdentityKind


class Change(Struct, frozen=True):
    """One change to a server's groups, identities or IdP groups. Each kind is a subclass."""

    action: ClassVar[str]
    """The name of this kind of change in JSON output."""
    wording: ClassVar[str]
    """The template of its text, which its fields fill in."""

    def __str__(self) -> str:
        return self.wording.format_map(self.as_dict())

    def as_dict(self) -> dict[str, Any]:
        """Return the change's fields, by name."""
        return structs.asdict(self)


class CreateGroup(Change, frozen=True):
    """Create a group with no grants or members."""

    action = "create-group"
    wording = "create group {group}"
    group: str
    description: str = ""


class DescribeGroup(Change, frozen=True):
    """Set a group's description."""

    action = "describe-group"
    wording = 'describe group {group} as "{description}"'
    group: str
    description: str


class RenameGroup(Change, frozen=True):
    """Give a group a new name."""

    action = "rename-group"
    wording = "rename group {group} to {new_name}"
    group: str
    new_name: str


class DeleteGroup(Change, frozen=True):
    """Delete a group."""

    action = "delete-group"
    wording = "delete group {group}"
    group: str


class AddGrant(Change, frozen=True):
    """Give a group an entitlement on an entity."""

    action = "grant"
    wording = "grant group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


class RemoveGrant(Change, frozen=True):
    """Take an entitlement on an entity from a group."""

    action = "revoke"
    wording = "revoke from group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


class AddMember(Change, frozen=True):
    """Add an identity to a group."""

    action = "add-member"
    wording = "add {identity.name} to group {group}"
    group: str
    identity: Entity


class RemoveMember(Change, frozen=True):
    """Remove an identity from a group."""

    action = "remove-member"
    wording = "remove {identity.name} from group {group}"
    group: str
    identity: Entity


class CreateIdpGroup(Change, frozen=True):
    """Create an IdP group that maps to no group."""

    action = "create-idp-group"
    wording = "create IdP group {idp_group}"
    idp_group: str


class RenameIdpGroup(Change, frozen=True):
    """Give an IdP group a new name."""

    action = "rename-idp-group"
    wording = "rename IdP group {idp_group} to {new_name}"
    idp_group: str
    new_name: str


class DeleteIdpGroup(Change, frozen=True):
    """Delete an IdP group."""

    action = "delete-idp-group"
    wording = "delete IdP group {idp_group}"
    idp_group: str


class AddMapping(Change, frozen=True):
    """Map an IdP group to a group."""

    action = "add-mapping"
    wording = "map IdP group {idp_group} to group {group}"
    group: str
    idp_group: str


class RemoveMapping(Change, frozen=True):
    """Remove the mapping of an IdP group to a group."""

    action = "remove-mapping"
    wording = "unmap IdP group {idp_group} from group {group}"
    group: str
    idp_group: str


class CreateIdentity(Change, frozen=True):
    """Create an identity, and put it in these groups."""

    action = "create-identity"
    wording = "create identity {kind.method}/{name} ({kind.text})"
    kind: IdentityKind
    name: str
    groups: tuple[str, ...] = ()
    certificate: str = ""
    fingerprint: str = ""

    def __str__(self) -> str:
        if not self.groups:
            return super().__str__()
        return f"{super().__str__()} in group {', '.join(self.groups)}"


class DeleteIdentity(Change, frozen=True):
    """Delete an identity, or remove a certificate from the trust store."""

    action = "delete-identity"
    wording = "delete {identity}"
    identity: Entity


class ReplaceCertificate(Change, frozen=True):
    """Give a TLS identity another certificate."""

    action = "replace-certificate"
    wording = "replace the certificate of {identity.name}"
    identity: Entity
    certificate: str
    fingerprint: str


class RestoreCertificate(Change, frozen=True):
    """Put a certificate back in the trust store. This change is never previewed."""

    action = "restore-certificate"
    wording = "put certificate {name} back"
    name: str
    restricted: bool
    projects: tuple[str, ...]
    certificate: str


class IssueToken(Change, frozen=True):
    """Issue a token for a bearer identity."""

    action = "issue-token"
    wording = "issue a token for {identity.name}"
    identity: Entity
    expiry: str = ""


class RevokeToken(Change, frozen=True):
    """Revoke a bearer identity's token."""

    action = "revoke-token"
    wording = "revoke the token of {identity.name}"
    identity: Entity


class EndSession(Change, frozen=True):
    """End an OIDC session."""

    action = "end-session"
    wording = "end session {session} of {email}"
    session: str
    email: str


class AllowProject(Change, frozen=True):
    """Add a project to a restricted certificate's list. This change is only previewed: `lxc` makes it."""

    action = "allow-project"
    wording = "add {project} to {identity}"
    identity: Entity
    project: Entity
