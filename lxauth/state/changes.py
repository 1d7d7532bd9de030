"""Changes to access, as values. They name groups by name, because a group that is yet to be made has no ID."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

from lxauth.state.entity import Entity
from lxauth.state.principals import IdentityKind


@dataclass(frozen=True)
class Change:
    action: ClassVar[str]
    """Its name in JSON."""
    wording: ClassVar[str]

    def __str__(self) -> str:
        return self.wording.format_map(vars(self))


@dataclass(frozen=True)
class CreateGroup(Change):
    action, wording = "create-group", "create group {group}"
    group: str
    description: str = ""


@dataclass(frozen=True)
class DescribeGroup(Change):
    action, wording = "describe-group", 'describe group {group} as "{description}"'
    group: str
    description: str


@dataclass(frozen=True)
class RenameGroup(Change):
    action, wording = "rename-group", "rename group {group} to {new_name}"
    group: str
    new_name: str


@dataclass(frozen=True)
class DeleteGroup(Change):
    action, wording = "delete-group", "delete group {group}"
    group: str


@dataclass(frozen=True)
class AddGrant(Change):
    action, wording = "grant", "grant group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


@dataclass(frozen=True)
class RemoveGrant(Change):
    action, wording = "revoke", "revoke from group {group} {entitlement} on {entity}"
    group: str
    entity: Entity
    entitlement: str


@dataclass(frozen=True)
class AddMember(Change):
    action, wording = "add-member", "add {identity.name} to group {group}"
    group: str
    identity: Entity


@dataclass(frozen=True)
class RemoveMember(Change):
    action, wording = "remove-member", "remove {identity.name} from group {group}"
    group: str
    identity: Entity


@dataclass(frozen=True)
class CreateIdpGroup(Change):
    action, wording = "create-idp-group", "create IdP group {idp_group}"
    idp_group: str


@dataclass(frozen=True)
class RenameIdpGroup(Change):
    action, wording = "rename-idp-group", "rename IdP group {idp_group} to {new_name}"
    idp_group: str
    new_name: str


@dataclass(frozen=True)
class DeleteIdpGroup(Change):
    action, wording = "delete-idp-group", "delete IdP group {idp_group}"
    idp_group: str


@dataclass(frozen=True)
class AddMapping(Change):
    action, wording = "add-mapping", "map IdP group {idp_group} to group {group}"
    group: str
    idp_group: str


@dataclass(frozen=True)
class RemoveMapping(Change):
    action, wording = "remove-mapping", "unmap IdP group {idp_group} from group {group}"
    group: str
    idp_group: str


@dataclass(frozen=True)
class CreateIdentity(Change):
    action, wording = "create-identity", "create identity {kind.method}/{name} ({kind.text})"
    kind: IdentityKind
    name: str
    groups: tuple[str, ...] = ()
    certificate: str = field(default="", repr=False)
    fingerprint: str = ""

    def __str__(self) -> str:
        return super().__str__() + (f" in group {', '.join(self.groups)}" if self.groups else "")


@dataclass(frozen=True)
class DeleteIdentity(Change):
    """Also removes a trust-store certificate."""

    action, wording = "delete-identity", "delete {identity}"
    identity: Entity


@dataclass(frozen=True)
class ReplaceCertificate(Change):
    action, wording = "replace-certificate", "replace the certificate of {identity.name}"
    identity: Entity
    certificate: str = field(repr=False)
    fingerprint: str


@dataclass(frozen=True)
class RestoreCertificate(Change):
    """Puts an entry back in the trust store. It is never previewed."""

    action, wording = "restore-certificate", "put certificate {name} back"
    name: str
    restricted: bool
    projects: tuple[str, ...]
    certificate: str = field(repr=False)


@dataclass(frozen=True)
class IssueToken(Change):
    action, wording = "issue-token", "issue a token for {identity.name}"
    identity: Entity
    expiry: str = ""


@dataclass(frozen=True)
class RevokeToken(Change):
    action, wording = "revoke-token", "revoke the token of {identity.name}"
    identity: Entity


@dataclass(frozen=True)
class EndSession(Change):
    action, wording = "end-session", "end session {session} of {email}"
    session: str
    email: str


@dataclass(frozen=True)
class AllowProject(Change):
    """Only ever previewed: `lxc` makes this change."""

    action, wording = "allow-project", "add {project} to {identity}"
    identity: Entity
    project: Entity
