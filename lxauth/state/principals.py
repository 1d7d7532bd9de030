"""Identities, groups and IdP groups: who can hold access."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from msgspec import Struct

from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity, is_raw_ref, raw_entity
from lxauth.state.inventory import EntityIndex
from lxauth.text.notes import StrEnum

if TYPE_CHECKING:
    from cryptography import x509


class RightsSource(StrEnum):
    """Where an identity's rights come from: its groups, a certificate's projects, or being root."""

    GROUPS = "groups"
    ROOT = "root"
    PROJECTS = "projects"
    METRICS = "metrics"
    PROJECT_METRICS = "project-metrics"
    UNKNOWN = "unknown"

    @property
    def is_metrics(self) -> bool:
        """Whether the rights are those of a metrics certificate, restricted or not."""
        return self in (RightsSource.METRICS, RightsSource.PROJECT_METRICS)

    @property
    def has_projects(self) -> bool:
        """Whether the rights are those of a restricted certificate, which has a list of projects."""
        return self in (RightsSource.PROJECTS, RightsSource.PROJECT_METRICS)


class IdentityKind(NamedTuple):
    """One of LXD's types of identity."""

    code: int
    """The value of `identities.type` in LXD's database, or 0 where that is not known."""
    text: str
    """The type's name in the API."""
    method: str
    """The authentication method: `tls`, `oidc` or `bearer`."""
    power: RightsSource = RightsSource.GROUPS
    """Where its rights come from."""
    legacy: bool = False
    """Whether it is an entry of the trust store, and so a `certificate` entity."""
    pending: bool = False
    """Whether it cannot log in until its join token is used, or a token is issued."""


RESTRICTED = IdentityKind(1, "Client certificate (restricted)", "tls", RightsSource.PROJECTS, legacy=True)
UNRESTRICTED = IdentityKind(2, "Client certificate (unrestricted)", "tls", RightsSource.ROOT, legacy=True)
CLUSTER_MEMBER = IdentityKind(3, "Server certificate", "tls", RightsSource.ROOT, legacy=True)
RESTRICTED_METRICS = IdentityKind(
    4, "Metrics certificate (restricted)", "tls", RightsSource.PROJECT_METRICS, legacy=True
)
OIDC = IdentityKind(5, "OIDC client", "oidc")
METRICS = IdentityKind(6, "Metrics certificate (unrestricted)", "tls", RightsSource.METRICS, legacy=True)
TLS = IdentityKind(7, "Client certificate", "tls")
PENDING_TLS = IdentityKind(8, "Client certificate (pending)", "tls", pending=True)
DEVLXD = IdentityKind(9, "DevLXD token bearer", "bearer")
BEARER = IdentityKind(10, "Client token bearer", "bearer")
INITIAL_UI = IdentityKind(11, "Initial UI token bearer", "bearer", RightsSource.ROOT)
CLUSTER_LINK = IdentityKind(12, "Cluster link certificate", "tls")
PENDING_CLUSTER_LINK = IdentityKind(13, "Cluster link certificate (pending)", "tls", pending=True)
PENDING_BEARER = IdentityKind(14, "Client token bearer (pending)", "bearer", pending=True)
PENDING_DEVLXD = IdentityKind(15, "DevLXD token bearer (pending)", "bearer", pending=True)
PENDING_INITIAL_UI = IdentityKind(0, "Initial UI token bearer (pending)", "bearer", RightsSource.ROOT, pending=True)
KINDS = (
    *(RESTRICTED, UNRESTRICTED, CLUSTER_MEMBER, RESTRICTED_METRICS, OIDC, METRICS, TLS, PENDING_TLS),
    *(DEVLXD, BEARER, INITIAL_UI, CLUSTER_LINK, PENDING_CLUSTER_LINK),
    *(PENDING_BEARER, PENDING_DEVLXD, PENDING_INITIAL_UI),
)
KIND_BY_TEXT = {kind.text: kind for kind in KINDS}
WHILE_PENDING = {
    TLS: PENDING_TLS,
    CLUSTER_LINK: PENDING_CLUSTER_LINK,
    BEARER: PENDING_BEARER,
    DEVLXD: PENDING_DEVLXD,
    INITIAL_UI: PENDING_INITIAL_UI,
}
_ONCE_ACTIVE = {pending: kind for kind, pending in WHILE_PENDING.items()}


def active_kind(kind: IdentityKind) -> IdentityKind:
    """Return the kind that a pending identity becomes once it has its credential. Any other kind stays as it is."""
    return _ONCE_ACTIVE.get(kind, kind)


def kind_named(text: str, method: str) -> IdentityKind:
    """Return the kind of identity with this name in the API. An unknown name gives a kind with unknown rights."""
    return KIND_BY_TEXT.get(text) or IdentityKind(0, text, method, RightsSource.UNKNOWN)


def identity_address(kind: IdentityKind, identifier: str) -> Address:
    """Return an identity's API URL, in parts. An entry of the trust store has a certificate's URL."""
    return Address(*_type_and_key(kind, identifier))


def _type_and_key(kind: IdentityKind, identifier: str) -> tuple[str, tuple[str, ...]]:
    """Return an identity's entity type, and the parts of its URL's path that tell it from others of that type."""
    if kind.legacy:
        return "certificate", (identifier,)
    return "identity", (kind.method, identifier)


def entity_name(kind: IdentityKind, identifier: str, name: str) -> str:
    """Return the name of an identity's entity: `oidc/EMAIL`, `METHOD/NAME`, or a trust-store entry's bare name."""
    if kind.legacy:
        return name
    if kind.method == "oidc":
        return f"oidc/{identifier}"
    return f"{kind.method}/{name}"


def identity_entity(kind: IdentityKind, id: object, identifier: str, name: str) -> Entity:
    """Build the entity of an identity or a trust-store certificate that has this ID."""
    type, key = _type_and_key(kind, identifier)
    return Entity(type, f"{type}:{id}", entity_name(kind, identifier, name), key, SERVER)


class Identity(NamedTuple):
    """A fine-grained identity or a trust-store certificate. Groups and projects are given as refs."""

    entity: Entity
    kind: IdentityKind
    name: str
    groups: tuple[str, ...] = ()
    projects: tuple[str, ...] = ()
    certificate: str = ""
    token_expiry: datetime | None = None
    idp_groups: tuple[str, ...] | None = None
    """The names that the identity provider gave at the last login, where LXD records them."""
    last_login: datetime | None = None
    has_token: bool | None = None
    """Whether a bearer identity has been issued a token. None unless the database tells."""
    mapped_groups: tuple[str, ...] | None = None
    """The further groups that its IdP groups gave at the last login, where LXD says that and not their names."""
    open_idp_groups: tuple[str, ...] = ()
    """After a change that is only previewed: the IdP groups that may put it in more than `mapped_groups`."""

    @property
    def identifier(self) -> str:
        """What LXD knows it by: a fingerprint, an email address or a UUID."""
        return self.entity.key[-1]

    @property
    def awaits_token(self) -> bool:
        """Whether it cannot log in yet, because it is pending or is known to have no token."""
        return self.kind.pending or self.has_token is False

    @property
    def validity(self) -> tuple[datetime | None, datetime | None]:
        """When its credential starts and stops working, as far as that is known."""
        return certificate_dates(self.certificate) if self.certificate else (None, self.token_expiry)


@cache
def load_certificate(pem: str) -> x509.Certificate:
    """Parse a PEM certificate, once for each text. Raises `ValueError` if it cannot be read."""
    from cryptography import x509

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The library warns about odd serial numbers, which LXD accepts.
            return x509.load_pem_x509_certificate(pem.encode())
    except x509.InvalidVersion as error:
        raise ValueError("not an X.509 version") from error


@cache
def certificate_dates(pem: str) -> tuple[datetime | None, datetime | None]:
    """Return when a PEM certificate starts and stops being valid, or two Nones if it cannot be read."""
    try:
        certificate = load_certificate(pem)
        return certificate.not_valid_before_utc, certificate.not_valid_after_utc
    except ValueError:
        return None, None


@cache
def has_issuer(pem: str) -> bool:
    """Return whether a PEM certificate names an issuer other than itself. An empty or damaged one does not."""
    if not pem:
        return False
    try:
        certificate = load_certificate(pem)
        return certificate.issuer != certificate.subject
    except ValueError:
        return False


class TrustToken(Struct, frozen=True):
    """An unspent token of `lxc config trust add`, without its secret. Whoever has it can add a certificate."""

    name: str
    """The name that the certificate will get."""
    restricted: bool
    projects: tuple[str, ...]
    """The names of the projects that a restricted certificate will get."""
    expires_at: datetime | None


class Grant(NamedTuple):
    """An entitlement that a group has on the entity with this ref."""

    entitlement: str
    ref: str


class Group(NamedTuple):
    """An authorization group and its grants. Its members are recorded on the identities."""

    entity: Entity
    description: str = ""
    grants: tuple[Grant, ...] = ()

    @property
    def name(self) -> str:
        return self.entity.name

    @property
    def raw_grants(self) -> list[tuple[Entity, str]]:
        """The group's grants on types that lxauth does not know, each as an entity and an entitlement."""
        return [(raw_entity(ref), entitlement) for entitlement, ref in self.grants if is_raw_ref(ref)]


class IdpGroup(NamedTuple):
    """A group of the identity provider, and the refs of the LXD groups that it maps to."""

    entity: Entity
    groups: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.entity.name


def identity_indexes(identities: Collection[Identity]) -> dict[str, EntityIndex]:
    """Return the inventory's indexes for identities and for certificates, by type."""
    later = EntityIndex.built_later
    return {
        "identity": later(lambda: [identity.entity for identity in identities if not identity.kind.legacy]),
        "certificate": later(lambda: [identity.entity for identity in identities if identity.kind.legacy]),
    }


def group_indexes(groups: Iterable[Group], idp_groups: Iterable[IdpGroup]) -> dict[str, EntityIndex]:
    """Return the inventory's indexes for groups and for IdP groups, by type."""
    return {
        "group": EntityIndex(group.entity for group in groups),
        "identity_provider_group": EntityIndex(group.entity for group in idp_groups),
    }
