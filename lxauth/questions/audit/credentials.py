"""Rules on identities and their credentials."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

from lxauth.access.actor import effective_groups
from lxauth.access.logins import trusted_when_unlisted
from lxauth.access.verdict import DENIED
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import rule
from lxauth.questions.audit.site import Site
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.principals import Identity, RightsSource
from lxauth.text.spelling import quoted_list

_MANY_GROUPS = 90


def _certificate_ends(site: Site) -> Iterator[tuple[Identity, datetime]]:
    """Yield each identity that has a certificate, with the time at which that ends."""
    for identity in site.identities:
        _, end = identity.validity
        if identity.certificate and end:
            yield identity, end


def _removal_hit(site: Site, identity: Identity, text: str) -> Hit:
    """Return a hit whose fix removes the identity, or has advice if a trusted CA would make that dangerous."""
    label = site.state.label(identity)
    if trusted_when_unlisted(site.state.server, identity, site.context.now) is not DENIED:
        advice = (
            "Revoke it in ca.crl and restart LXD before you remove it, or the trusted CA makes it an administrator."
        )
        return Hit([label], text, advice=advice)
    if identity.kind.legacy:
        return Hit([label], text, site.lxc("config trust remove", identity.identifier[:12]))
    return Hit([label], text, site.lxauth("identity", "delete", label))


@rule("low", "It is refused, whatever its groups.", "Renew it, or remove it.")
def certificate_expired(site: Site) -> Iterator[Hit]:
    """A certificate is past its end date."""
    for identity, end in _certificate_ends(site):
        if end < site.context.now:
            yield _removal_hit(site, identity, f"expired on {end:%Y-%m-%d}")


@rule(
    "medium",
    "It will be refused then, whatever its groups, and LXD gives no warning.",
    "Put a new certificate in with `lxauth identity edit`, or `lxc config trust edit`.",
)
def certificate_expiring(site: Site) -> Iterator[Hit]:
    """A certificate ends within 30 days, or as many as `--expiring` says."""
    for identity, end in _certificate_ends(site):
        if site.context.now <= end <= site.context.now + site.expiring:
            yield Hit([site.state.label(identity)], f"expires on {end:%Y-%m-%d}")


@rule("medium", "Whoever has its join token gets those groups.", "Have the token used, or delete the identity.")
def token_pending(site: Site) -> Iterator[Hit]:
    """A pending TLS identity is in a group."""
    for identity in site.identities:
        if identity.kind.pending and identity.kind.method == "tls" and identity.groups:
            groups = quoted_list(sorted(site.state.groups[ref].name for ref in identity.groups))
            hit = _removal_hit(site, identity, f"has an unused join token for {groups}")
            yield hit._replace(causes=identity.groups)


@rule(
    "medium",
    f"With more than {MOST_GROUPS}, LXD answers all its requests with 500.",
    "Merge groups, or take it out of some.",
)
def too_many_groups(site: Site) -> Iterator[Hit]:
    """An identity has 90 or more effective groups, or an IdP group maps to as many."""
    for actor in site.actors:
        count = len(effective_groups(site.state, actor))
        if count >= _MANY_GROUPS and actor.power is RightsSource.GROUPS:
            yield Hit([actor.subject.label], f"is in {count:,} groups")


@rule(
    "low",
    "A command cannot tell which of them the name means.",
    "Remove the one that is not in use, or give it another name.",
)
def duplicate_name(site: Site) -> Iterator[Hit]:
    """Two TLS identities share a name."""
    by_name: dict[str, list[str]] = {}
    for identity in site.identities:
        if identity.kind.method == "tls":
            by_name.setdefault(identity.name, []).append(site.state.label(identity))
    for name, labels in by_name.items():
        if len(labels) > 1:
            yield Hit(labels, f"share the name `{name}`", place=f"tls/{name}")


@rule("info", "It is clutter.", "Delete it, or put it in a group.")
def powerless_identity(site: Site) -> Iterator[Hit]:
    """An identity has no groups, or a restricted certificate no projects. OIDC identities are exempt while IdP
    mappings exist."""
    has_mappings = any(group.groups for group in site.state.idp_groups.values())
    for identity in site.identities:
        needs_groups_or_projects = identity.kind.power in (
            RightsSource.GROUPS,
            RightsSource.PROJECTS,
            RightsSource.PROJECT_METRICS,
        )
        may_be_mapped = has_mappings and identity.kind.method == "oidc"
        if needs_groups_or_projects and not (identity.groups or identity.projects or may_be_mapped):
            text = "has no projects" if identity.kind.legacy else "has no groups"
            yield _removal_hit(site, identity, text)
