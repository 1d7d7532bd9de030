"""Each rule has a world in which it fires, and one in which it nearly does."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import pytest

import lxauth
from lxauth.questions.audit.report import AUDIT_RULES
from lxauth.questions.audit.site import Site
from lxauth.state.needs import ALL_ACCESS
from lxauth.state.principals import (
    CLUSTER_MEMBER,
    OIDC,
    PENDING_BEARER,
    PENDING_TLS,
    RESTRICTED,
    UNRESTRICTED,
    TrustToken,
)
from lxauth.text.notes import NoteKind
from tests.support.worlds import World


def site(version="6.9"):
    """One administrator, and a properly confined tenant."""
    world = World(version, empty=True).group("admins", "server admin").identity("boss", "admins")
    return world.group("tenants", "project vault operator").identity("tenant", "tenants")


def user(*grants):
    return site().group("g", *grants).identity("u", "g")


def own_group(member):
    world = site().group("g").group("other").identity("u", "g")
    return world.group("g", f"group {'g' if member else 'other'} can_edit")


def crowded(count):
    world = site().add("instance", *(f"c{n}" for n in range(count)), project="vault")
    return world.group(
        "g", "project vault can_view", *(f"instance c{n} can_view project=vault" for n in range(count - 1))
    )


def in_groups(count):
    world = site()
    for n in range(count):
        world.group(f"g{n}", "server can_view_metrics")
    return world.identity("u", *(f"g{n}" for n in range(count)))


def reopened(key, value):
    world = site()
    return world.set(project_settings={**world.state.project_settings, "vault": {"restricted": "true", key: value}})


def namesakes(name):
    world = site().identity("other", "tenants")
    other = world.state.identities[world.find("identity tls/other").ref]
    return world.set(identities={**world.state.identities, other.entity.ref: other._replace(name=name)})


def with_token(restricted):
    return site().set(known_trust_tokens=(TrustToken("new", restricted, ("web",), None),))


def with_privileged_db(*grants):
    return user(*grants).config("instance db project=web", security_privileged="true")


def on_shared_networks(**settings):
    return user("project web instance_manager").configure("web", restricted="true", **settings)


CASES = [
    ("trust-token-pending", lambda: with_token(restricted=False), site),
    ("trust-password", lambda: site("5.21.7").configure(None, core_trust__password="true"), site),
    (
        "indirect-access",
        lambda: with_privileged_db("instance db user project=web"),
        lambda: with_privileged_db("instance app user project=web"),
    ),
    ("indirect-access", lambda: user("project web viewer"), lambda: user("instance db can_view project=web")),
    ("shared-networks", on_shared_networks, lambda: on_shared_networks(restricted_networks_access="br0")),
    ("shared-networks", on_shared_networks, lambda: on_shared_networks(restricted_devices_nic="block")),
    (
        "breaks-restrictions",
        lambda: site().config("instance db project=vault", security_nesting="true"),
        lambda: site().config("instance db project=web", security_nesting="true"),
    ),
    (
        "administrator",
        lambda: site().identity("u", kind=UNRESTRICTED),
        lambda: World(empty=True).identity("node", kind=CLUSTER_MEMBER),
    ),
    ("administrator-by-idp", lambda: site().idp_group("it", "admins"), lambda: site().idp_group("it", "tenants")),
    (
        "administrator-by-idp",
        lambda: site().group("g", "server permission_manager").idp_group("it", "g"),
        lambda: site().group("g", "server viewer").idp_group("it", "g"),
    ),
    (
        "looks-restricted",
        lambda: site("5.21.7").identity("u", kind=UNRESTRICTED, projects=["web"]),
        lambda: site().identity("u", kind=RESTRICTED, projects=["vault"]),
    ),
    (
        "can-gain-more",
        lambda: user("server can_edit_groups"),
        lambda: user("server can_create_groups", "server can_create_projects"),
    ),
    (
        "can-gain-more",
        lambda: user("server can_create_identity_provider_groups"),
        lambda: user("server can_delete_identity_provider_groups"),
    ),
    *(
        ("restriction-reopened", partial(reopened, key, opens), partial(reopened, key, stays_shut))
        for key, opens, stays_shut in [
            ("restricted.devices.unix-block", "allow", "block"),
            ("restricted.devices.unix-char", "allow", "block"),
            ("restricted.devices.pci", "allow", "block"),
            ("restricted.idmap.uid", "1000, 0-9", "1000-2000,10"),
            ("restricted.idmap.gid", "0", "100"),
        ]
    ),
    ("too-many-groups", lambda: in_groups(90), lambda: in_groups(89)),
    ("too-many-groups", lambda: in_groups(99), lambda: in_groups(1)),
    (
        "token-pending",
        lambda: site().identity("u", "tenants", kind=PENDING_TLS),
        lambda: site("6.10.0").identity("u", "tenants", kind=PENDING_BEARER),
    ),
    ("can-gain-more", lambda: own_group(True), lambda: own_group(False)),
    ("can-gain-more", lambda: user("identity tls/tenant can_edit"), lambda: user("identity tls/tenant can_delete")),
    (
        "trusts-any-ca-certificate",
        lambda: site().configure(None, core_trust__ca__certificates="true"),
        lambda: site().configure(None, core_trust__ca__certificates="false"),
    ),
    (
        "unrestricted-project",
        lambda: user("project default can_view", "instance app can_edit"),
        lambda: user("project default can_view", "instance app operator"),
    ),
    (
        "unrestricted-project",
        lambda: user("project web viewer", "project web can_edit_profiles"),
        lambda: user("project lab viewer", "project lab can_edit_profiles"),
    ),
    (
        "unrestricted-project",
        lambda: site().identity("u", kind=RESTRICTED, projects=["web"]),
        lambda: site().identity("u", kind=RESTRICTED, projects=["vault"]),
    ),
    (
        "unrestricted-project",
        lambda: site().identity("u", kind=RESTRICTED, projects=["vault"]).configure("vault", features_profiles="false"),
        lambda: site().configure("vault", features_profiles="false"),
    ),
    (
        "restriction-reopened",
        lambda: site().configure("vault", restricted_containers_lowlevel="allow"),
        lambda: site().configure("vault", restricted_containers_privilege="isolated"),
    ),
    (
        "restriction-reopened",
        lambda: site().configure("vault", restricted_devices_disk="allow"),
        lambda: site().configure("vault", restricted_devices_disk="allow", restricted_devices_disk_paths="/srv"),
    ),
    (
        "can-lift-restrictions",
        lambda: user("project vault viewer", "project vault can_edit"),
        lambda: user("project web viewer", "project web can_edit"),
    ),
    (
        "reaches-default-project",
        lambda: user("project web viewer", "project web can_create_networks"),
        lambda: user("project web viewer", "project web can_create_images"),
    ),
    (
        "restrictions-not-enabled",
        lambda: site().configure("web", restricted_backups="block"),
        lambda: site().configure("web", restricted="false"),
    ),
    (
        "project-not-viewable",
        lambda: user("project web can_view_instances"),
        lambda: user("project web can_view_instances", "server can_view_projects"),
    ),
    (
        "acts-but-cannot-view",
        lambda: user("project web can_view", "project web can_operate_instances"),
        lambda: user("project web viewer", "project web can_operate_instances"),
    ),
    (
        "acts-but-cannot-view",
        lambda: user("project default can_view", "instance app can_exec"),
        lambda: user("project default can_view", "instance app user"),
    ),
    (
        "grant-has-no-effect",
        lambda: user("project web can_view", "project web can_view_networks"),
        lambda: user("project web can_view", "project web can_view_network_acls"),
    ),
    (
        "grant-has-no-effect",
        lambda: user("project default viewer", "project lab can_edit_images"),
        lambda: user("project default viewer", "project lab can_view_images"),
    ),
    (
        "mapping-has-no-effect",
        lambda: site().idp_group("it", "tenants").configure(None, oidc_groups_claim=""),
        lambda: site().idp_group("it").configure(None, oidc_groups_claim=""),
    ),
    ("admins-group-broken", lambda: site().group("admins", "server viewer"), site),
    ("group-too-large", lambda: crowded(90), lambda: crowded(89)),
    (
        "certificate-expired",
        lambda: site().identity("u", "tenants", days=-1),
        lambda: site().identity("u", "tenants", days=10),
    ),
    (
        "certificate-expiring",
        lambda: site().identity("u", "admins", days=10),
        lambda: site().identity("u", "tenants", days=31),
    ),
    (
        "token-pending",
        lambda: site().identity("u", "tenants", kind=PENDING_TLS),
        lambda: site().identity("u", kind=PENDING_TLS),
    ),
    (
        "metrics-open",
        lambda: site().configure(None, core_metrics__authentication="false"),
        lambda: site().configure(None, core_metrics__authentication="true"),
    ),
    ("duplicate-name", lambda: namesakes("tenant"), lambda: namesakes("Tenant")),
    (
        "unused-group",
        lambda: site().group("g", "server viewer"),
        lambda: site().group("g", "server viewer").idp_group("it", "g"),
    ),
    ("empty-group", user, lambda: user("server viewer")),
    (
        "powerless-identity",
        lambda: site().identity("u@example.com", kind=OIDC),
        lambda: site().identity("u@example.com", kind=OIDC).idp_group("it", "tenants"),
    ),
    (
        "redundant-grant",
        lambda: user("project vault viewer", "instance app can_view project=vault"),
        lambda: user("project vault viewer", "project vault can_view"),
    ),
]


def findings(world, rule=None):
    return [one for one in world.inspector.audit().findings if rule in (None, one.rule)]


@pytest.mark.parametrize(("rule", "fires", "nearly"), CASES, ids=[case[0] for case in CASES])
def test_a_rule(rule, fires, nearly):
    assert findings(fires(), rule) and all(one.message and one.fix for one in findings(fires(), rule))
    assert findings(nearly(), rule) == []


def test_every_rule_has_its_cases():
    with_a_policy = {"boundary"}  # Its cases are in tests/policy/test_boundaries.py.
    assert {case[0] for case in CASES} | with_a_policy == {rule.id for rule in AUDIT_RULES}


def test_a_confined_tenant_gives_nothing_above_info():
    assert [(one.rule, one.subjects) for one in findings(site())] == [("administrator", ("tls/boss",))]


def test_a_large_group_is_told_the_role_that_replaces_its_grants():
    assert findings(crowded(95), "group-too-large")[0].fix == "lxauth grant g project vault can_view_instances"


def test_exit_codes_and_ignoring(cli):
    high = "--ignore unrestricted-project:project/web --ignore unrestricted-project:lab"
    high += " --ignore unrestricted-project:default --ignore can-gain-more:oidc/gus@example.com"
    high += " --ignore indirect-access:oidc/hal@example.com"
    options = ("", "--fail-on never", high, f"{high} --fail-on medium", "--ignore typo", "--fail-on grave")
    assert [cli(f"audit --demo {words}").code for words in options] == [1, 0, 0, 1, 2, 2]
    left = cli("audit --demo -f json --ignore unrestricted-project:tls/ci").json
    assert next(one["subjects"] for one in left if "project web, which is not" in one["message"]) == [
        "oidc/ana@example.com",
        "tls/old-web",
    ]


def test_a_rule_that_lacked_its_facts_is_listed(cli, tmp_path):
    world = site()
    world.state = replace(world.state, server=replace(world.state.server, settings=None))
    result = cli(f"audit --snapshot {world.save(tmp_path / 'w.json')}")
    assert result.code == 3 and "not checked: trust-password, trusts-any-ca-certificate, metrics-open" in result.err


def test_a_fix_says_whether_it_is_a_command():
    fixes = [finding.fix for finding in lxauth.open_demo().audit().findings]
    assert {fix.kind for fix in fixes} == {NoteKind.COMMAND, NoteKind.REMARK}
    assert all((fix.kind is NoteKind.COMMAND) == fix.startswith(("lxauth ", "lxc ")) for fix in fixes)


def test_commands_name_the_audited_remote():
    inspector = World().configure(None, core_metrics__authentication="false").identity("gone", days=-1).inspector
    inspector.session.remote = "prod"
    commands = {one.fix for one in inspector.audit().findings if one.fix.startswith(("lxc ", "lxauth "))}
    assert "lxc config unset prod: core.metrics_authentication" in commands
    assert all("prod:" in one or one.endswith("--remote prod") for one in commands) and len(commands) > 5


def test_advice_is_what_the_server_allows():
    about_people = (one for one in World().inspector.audit().findings if one.subjects)
    advice = {(one.rule, one.subjects[0], "project lab" in one.message): one.fix for one in about_people}
    assert "borrows its profiles" in advice["unrestricted-project", "oidc/eli@example.com", True]
    assert advice["reaches-default-project", "oidc/eli@example.com", True].endswith(": instance_manager.")
    assert "profile_manager" in advice["reaches-default-project", "oidc/ana@example.com", False]
    assert "certificate migrate" in advice["reaches-default-project", "tls/old-web", False]
    assert "group edit" in findings(crowded(99), "group-too-large")[0].fix


@pytest.mark.parametrize(
    ("right", "is_everywhere"), [("viewer", False), ("can_view_resources", False), ("can_edit_projects", True)]
)
def test_only_a_right_that_acts_in_projects_has_each_project_looked_at(right, is_everywhere):
    context = user(f"server {right}").inspector.session.context(ALL_ACCESS)
    audited = Site(context, timedelta())
    [held] = (one.held for one in audited.tenants if one.labels == ["tls/u"])
    assert list(audited.projects_of(held)) == (audited.projects if is_everywhere else [])
