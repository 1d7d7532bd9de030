"""The shapes of LXD's records of identities, groups and certificates. `shapes.py` has the conventions."""

from __future__ import annotations

from msgspec import UNSET, Struct, UnsetType

from lxauth.state.principals import IdentityKind, kind_named


class Permission(Struct, gc=False):
    """An entitlement on the entity at a URL."""

    entity_type: str
    url: str
    entitlement: str


class GroupRecord(Struct):
    """A group, with its grants, its members and the IdP groups that map to it."""

    name: str
    permissions: list[Permission] | None
    identity_provider_groups: list[str] | None
    description: str | None = None
    identities: dict[str, list[str] | None] | None = None
    """The identifiers of its members, by authentication method."""


class IdpGroupRecord(Struct):
    """An IdP group, with the names of the groups that it maps to."""

    name: str
    groups: list[str] | None


class IdentityRecord(Struct, kw_only=True):
    """An identity. LXD lists each trust-store certificate as one too."""

    authentication_method: str
    type: str
    id: str
    groups: list[str] | None
    name: str | None = None
    tls_certificate: str | None = None
    expires_at: str | None = None
    """When a bearer's token expires."""
    effective_groups: list[str] | UnsetType | None = UNSET
    """Its own groups and those that its IdP groups map to. Unset where the request or the version does not show it."""

    @property
    def kind(self) -> IdentityKind:
        """The kind of identity that its `type` names, or a kind of unknown power."""
        return kind_named(self.type, self.authentication_method)

    @property
    def key(self) -> tuple[str, str]:
        """The authentication method and the identifier, which together name it in a URL."""
        return self.authentication_method, self.id


class CurrentIdentity(IdentityRecord, kw_only=True):
    """The caller's own identity, with all that it holds."""

    effective_groups: list[str] | None
    effective_permissions: list[Permission] | None


class CertificateProjects(Struct):
    """What an entry of the trust store adds to its record as an identity: the projects to which it is restricted."""

    fingerprint: str
    projects: list[str] | None


class CertificateRecord(CertificateProjects):
    """A whole entry of the trust store."""

    name: str
    type: str
    restricted: bool
    certificate: str | None = None
