"""Changes to access, as values. They name groups by name, because a group that is yet to be made has no ID."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

from lxauth.state.entity import Entity
from lxauth.state.principals import IdentityKind


@dataclass(frozen=True)
class Change:
    """One change to a server's groups, identities or IdP groups. Each kind is a subclass."""

    action: ClassVar[str]
    """The name of this kind of change in JSON output."""
    wording: ClassVar[str]
    """The template of its text, which its fields fill in."""

    def __str__(self) -> str:
        return self.wording.format_map(vars(self))


@dataclass(frozen=True)
class CreateGroup(Change):
    """Create a group with no grants or members."""

    action = "create-group"
    wording = "create group {group}"
    group: str
    description: str = ""


@dataclass(frozen=True)
class DescribeGroup(Change):
    """Set a group's description."""

    action = "describe-group"
    wording = 'describe group {group} as "{description}"'
    group: str
    description: str


@dataclass(frozen=True)
class RenameGroup(Change):
    """Give a group a new name."""

    action = "rename-group"
    wording = "rename group {group} to {new_name}"
    group: str
    new_name: str


@dataclass(frozen=True)
class DeleteGroup(Change):
    """Delete a group."""

    action = "delete-group"
    wording = "delete group {group}"
    group: str


@dataclass(frozen=True)
class AddGrant(Change):
    """Give a group an entitlement on an entity."""

    action = "grant"
    wording = "grant group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


@dataclass(frozen=True)
class RemoveGrant(Change):
    """Take an entitlement on an entity from a group."""

    action = "revoke"
    wording = "revoke from group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


@dataclass(frozen=True)
class AddMember(Change):
    """Add an identity to a group."""

    action = "add-member"
    wording = "add {identity.name} to group {group}"
    group: str
    identity: Entity


@dataclass(frozen=True)
class RemoveMember(Change):
    """Remove an identity from a group."""

    action = "remove-member"
    wording = "remove {identity.name} from group {group}"
    group: str
    identity: Entity


@dataclass(frozen=True)
class CreateIdpGroup(Change):
    """Create an IdP group that maps to no group."""

    action = "create-idp-group"
    wording = "create IdP group {idp_group}"
    idp_group: str


@dataclass(frozen=True)
class RenameIdpGroup(Change):
    """Give an IdP group a new name."""

    action = "rename-idp-group"
    wording = "rename IdP group {idp_group} to {new_name}"
    idp_group: str
    new_name: str


@dataclass(frozen=True)
class DeleteIdpGroup(Change):
    """Delete an IdP group."""

    action = "delete-idp-group"
    wording = "delete IdP group {idp_group}"
    idp_group: str


@dataclass(frozen=True)
class AddMapping(Change):
    """Map an IdP group to a group."""

    action = "add-mapping"
    wording = "map IdP group {idp_group} to group {group}"
    group: str
    idp_group: str


@dataclass(frozen=True)
class RemoveMapping(Change):
    """Remove the mapping of an IdP group to a group."""

    action = "remove-mapping"
    wording = "unmap IdP group {idp_group} from group {group}"
    group: str
    idp_group: str


@dataclass(frozen=True)
class CreateIdentity(Change):
    """Create an identity, and put it in these groups."""

    action = "create-identity"
    wording = "create identity {kind.method}/{name} ({kind.text})"
    kind: IdentityKind
    name: str
    groups: tuple[str, ...] = ()
    certificate: str = field(default="", repr=False)
    fingerprint: str = ""

    def __str__(self) -> str:
        if not self.groups:
            return super().__str__()
        return f"{super().__str__()} in group {', '.join(self.groups)}"


@dataclass(frozen=True)
class DeleteIdentity(Change):
    """Delete an identity, or remove a certificate from the trust store."""

    action = "delete-identity"
    wording = "delete {identity}"
    identity: Entity


@dataclass(frozen=True)
class ReplaceCertificate(Change):
    """Give a TLS identity another certificate."""

    action = "replace-certificate"
    wording = "replace the certificate of {identity.name}"
    identity: Entity
    certificate: str = field(repr=False)
    fingerprint: str


@dataclass(frozen=True)
class RestoreCertificate(Change):
    """Put a certificate back in the trust store. This change is never previewed."""

    action = "restore-certificate"
    wording = "put certificate {name} back"
    name: str
    restricted: bool
    projects: tuple[str, ...]
    certificate: str = field(repr=False)


@dataclass(frozen=True)
class IssueToken(Change):
    """Issue a token for a bearer identity."""

    action = "issue-token"
    wording = "issue a token for {identity.name}"
    identity: Entity
    expiry: str = ""


@dataclass(frozen=True)
class RevokeToken(Change):
    """Revoke a bearer identity's token."""

    action = "revoke-token"
    wording = "revoke the token of {identity.name}"
    identity: Entity


@dataclass(frozen=True)
class EndSession(Change):
    """End an OIDC session."""

    action = "end-session"
    wording = "end session {session} of {email}"
    session: str
    email: str


@dataclass(frozen=True)
class AllowProject(Change):
    """Add a project to a restricted certificate's list. This change is only previewed: `lxc` makes it."""

    action = "allow-project"
    wording = "add {project} to {identity}"
    identity: Entity
    project: Entity
