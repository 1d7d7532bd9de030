"""Rules on who is an administrator, or as good as one."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.groups import projects_of
from lxauth.access.paths.sentences import granting_right_words
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import rule
from lxauth.questions.audit.site import Site
from lxauth.state.changes import RemoveMapping
from lxauth.state.principals import CLUSTER_MEMBER, INITIAL_UI, UNRESTRICTED, TrustToken
from lxauth.state.server import PASSWORD_SETTING, is_true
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
    for labels, kind, search in site.people:
        if kind == CLUSTER_MEMBER or not site.is_admin(search.rights.held):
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
            is_admin = site.is_admin(site.held_by(group))
            right = "server admin" if is_admin else granting_right_words(site.search_of(group))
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
    a group that has a member or a mapping, on an identity, on a certificate or on an IdP group."""
    for person in site.people:
        right = person.search.granting_right
        if right is None or site.is_admin(person.held):
            continue
        is_other_group = right.target.entity.type == "group" and "member" not in person.held[right.target.entity.ref]
        outcome = "can make others administrators" if is_other_group else "can gain any right"
        yield Hit(person.labels, f"{outcome}, by holding {granting_right_words(person.search)}")


@rule(
    "high",
    "Whoever knows it can add themselves as an administrator, and is in no list until then.",
    "Unset it, and add clients with tokens.",
    needs=("server settings",),
)
def trust_password(site: Site) -> Iterator[Hit]:
    """`core.trust_password` is set, which LXD 5.21 and older allow."""
    if site.state.server.has_trust_password:
        yield Hit([], "The server has a trust password", site.lxc("config unset", "", PASSWORD_SETTING))


_TOKEN_RULE = "trust-token-pending"
_TOKEN_ADVICE = "Have the token used, or revoke it."


@rule("high", "Whoever has the token can become an administrator.", _TOKEN_ADVICE, ("trust tokens",), id=_TOKEN_RULE)
def administrator_token_pending(site: Site) -> Iterator[Hit]:
    """A token of `lxc config trust add` is unspent, and is for an unrestricted certificate."""
    for token in site.state.trust_tokens():
        if not token.restricted:
            yield _token_hit(site, token, "an unrestricted certificate")


@rule("medium", "Whoever has the token gets that access.", _TOKEN_ADVICE, ("trust tokens",), id=_TOKEN_RULE)
def restricted_token_pending(site: Site) -> Iterator[Hit]:
    """A token of `lxc config trust add` is unspent, and is for a restricted certificate."""
    for token in site.state.trust_tokens():
        if token.restricted:
            projects = quoted_list(sorted(token.projects)) or "no project"
            yield _token_hit(site, token, f"a certificate that is restricted to {projects}")


def _token_hit(site: Site, token: TrustToken, certificate: str) -> Hit:
    """Return the hit for an unspent trust token, which is for this kind of certificate."""
    text = f"The trust token `{token.name}`, for {certificate}, is unspent"
    # `lxc` would take a name with a dash in front for an option.
    is_plain_name = token.name and not token.name.startswith("-")
    fix = site.lxc("config trust revoke-token", "", token.name) if is_plain_name else ""
    # With a project, accepting a restricted token never accepts an unrestricted one of the same name.
    project = min(token.projects, default="") if token.restricted else ""
    return Hit([], text, fix, f"tls/{token.name}", causes=(f"{token.name} {certificate}",), project=project)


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
