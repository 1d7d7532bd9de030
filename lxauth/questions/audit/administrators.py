"""Rules on who is an administrator, or as good as one."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.groups import projects_of
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.questions.audit.rule import Hit, rule
from lxauth.questions.audit.site import Site
from lxauth.state.changes import RemoveMapping
from lxauth.state.principals import CLUSTER_MEMBER, INITIAL_UI, UNRESTRICTED
from lxauth.state.server import is_true
from lxauth.text.spelling import quoted_list


@rule(
    "info",
    "Unrestricted certificates and the initial UI token are in no group, so a review of groups misses them.",
    "Check that each still needs full control. From LXD 5.21, `lxauth certificate migrate` puts a certificate under a "
    "group.",
    joins=True,
)
def administrator(site: Site) -> Iterator[Hit]:
    """An identity holds server `admin`, or is an unrestricted client certificate, the initial UI token, or from 6.7 a
    metrics certificate of a trusted CA."""
    for labels, kind, held in site.people:
        if kind == CLUSTER_MEMBER or not site.is_admin(held):
            continue
        if kind == UNRESTRICTED:
            yield Hit(labels, "may do everything, as an unrestricted certificate")
        elif kind == INITIAL_UI:
            yield Hit(labels, "may do everything, as the initial UI token")
        else:
            yield Hit(labels, "may do everything, through server admin")
    for actor in site.actors:
        if actor.admin_by_ca is ALLOWED and not actor.login_refusal:
            yield Hit([actor.subject.label], "may do everything, as a metrics certificate of the trusted CA")


@rule(
    "medium",
    "These people are in no member list, and a session outlives their removal at the provider.",
    "Add the administrators to the group one by one, and remove the mapping.",
)
def administrator_by_idp(site: Site) -> Iterator[Hit]:
    """An IdP group maps to a group that meets `administrator` or `can-gain-more`."""
    for idp_group in site.idp_groups:
        for ref in idp_group.groups:
            group = site.state.groups[ref]
            held = site.held_by(group)
            right = "server admin" if site.is_admin(held) else site.escalation_right(held)
            if right:
                unmap = site.command(RemoveMapping(group.name, idp_group.name))
                text = f"maps to group {group.name}, which has {right}"
                yield Hit([f"idp-group/{idp_group.name}"], text, unmap, f"group/{group.name}", causes=(ref,))


@rule("high", "LXD ignores the list: the certificate is a full administrator.", "Restrict it.")
def looks_restricted(site: Site) -> Iterator[Hit]:
    """An unrestricted certificate has a list of projects."""
    for identity in site.identities:
        projects = sorted(project.name for project in projects_of(site.state, identity))
        if identity.kind == UNRESTRICTED and projects:
            fix = site.lxc("query -X PATCH", identity.entity.url, "--data", '{"restricted": true}')
            text = f"lists {quoted_list(projects)} as its projects, but is not restricted"
            yield Hit([site.state.label(identity)], text, fix)


@rule(
    "high",
    "LXD does not limit what such a holder hands out to what it holds itself.",
    "Treat them as administrators, or take that right away; `lxauth why` shows where it comes from.",
    joins=True,
)
def can_gain_more(site: Site) -> Iterator[Hit]:
    """An identity holds server `permission_manager`, `can_edit`, `can_create_identities`, `can_edit_identities`,
    `can_edit_groups`, `can_create_identity_provider_groups` or `can_edit_identity_provider_groups`; or `can_edit` on
    its own group, on an identity, on a certificate or on an IdP group."""
    for labels, _, held in site.people:
        if site.is_admin(held):
            continue
        if right := site.escalation_right(held):
            yield Hit(labels, f"can gain any right, by holding {right}")


@rule(
    "high",
    "Any certificate of that CA that is in no list is an administrator, and one that is listed can make itself so.",
    "Give each client an identity of its own, then turn the setting off.",
    needs=("server settings",),
)
def trusts_any_ca_certificate(site: Site) -> Iterator[Hit]:
    """`core.trust_ca_certificates` is true."""
    if is_true(site.server_setting("core.trust_ca_certificates")):
        text = "The server trusts every certificate that its CA signed"
        if unsure := [actor.subject.label for actor in site.actors if actor.admin_by_ca is UNKNOWN]:
            text += f", and so perhaps the metrics certificates {quoted_list(sorted(unsure))} as administrators"
        yield Hit([], text, site.lxc("config unset", "", "core.trust_ca_certificates"))


@rule(
    "medium",
    "Anyone who can connect reads the metrics.",
    "Turn it on, and give the collector a metrics certificate.",
    needs=("server settings",),
)
def metrics_open(site: Site) -> Iterator[Hit]:
    """`core.metrics_authentication` is false."""
    if not is_true(site.server_setting("core.metrics_authentication") or "true"):
        yield Hit([], "The metrics need no login", site.lxc("config unset", "", "core.metrics_authentication"))
