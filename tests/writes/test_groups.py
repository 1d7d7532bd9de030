"""Groups, grants and IdP groups, on the fake and on a real daemon."""

import json

import pytest
import yaml

APP = "/1.0/instances/app?project=web"
WEB_VIEW = "can_view /1.0/projects/web"


def test_a_group_is_created_renamed_and_deleted(server):
    assert server.twice("group create g -d 'Für alle'").out == "Group g created\n"
    assert server.get("groups", "g")["description"] == "Für alle"
    assert "another description" in server.refuses(2, "group create g -d other")
    assert "exists already" in server.refuses(2, "group rename g dbas")
    assert server.twice("group mv g 'h i?'").out == "Group g renamed to h i?\n"
    assert "no group `g`" in server.refuses(2, "group rename g j")
    assert server.twice("group rm 'group/h i?'").out == "Group h i? deleted\n"
    assert server.ok("group create g -q")[1:] == ("", "")


def test_grant_adds_the_view_and_revoke_leaves_it(server):
    server.ok("group create g")
    server.ok("identity group add tls/stray g")
    granted = server.twice("grant g instance app can_exec,can_view project=web")
    assert (granted.out, "also granting can_view on project web" in granted.err) == ("", True)
    assert server.grants("g") == {WEB_VIEW, f"can_exec {APP}", f"can_view {APP}"}
    assert server.run("check tls/stray instance app can_exec project=web").code == 0
    assert "can view project `web`" in server.refuses(4, "revoke g project web can_view")
    revoked = server.twice(f"revoke group/g {APP} can_exec")
    assert "group/web-devs > operator on instance app" in revoked.err
    assert server.grants("g") == {WEB_VIEW, f"can_view {APP}"}


def test_tasks_are_granted_and_revoked(server):
    server.ok("group create g")
    server.twice("grant g instance app start,file-pull project=web")
    assert server.run("check group/g instance app start project=web").code == 0
    revoked = server.twice("revoke g instance app start project=web")
    assert "can_view on project web stays" in revoked.err
    assert "also loses `stop`" in revoked.err
    assert server.grants("g") == {WEB_VIEW, f"can_view {APP}", f"can_access_files {APP}"}


def test_permission_add_adds_nothing_else(server):
    server.ok("group create g")
    stopped = server.refuses(4, "group permission add g instance app can_exec project=web")
    assert "lxauth grant g project web can_view" in stopped
    server.twice("group perm add g project web can_view")
    server.twice("group permission add g storage_volume data can_view project=web pool=slow type=custom")
    server.twice("group permission add g identity oidc/ana@example.com can_view")
    server.twice("group permission add g group g can_edit")
    assert len(server.grants("g")) == 4
    server.twice("group permission rm g identity oidc/ana@example.com can_view")
    assert len(server.grants("g")) == 3


def test_a_dry_run_is_the_preview_and_no_more(server):
    before = server.everything()
    preview = server.ok("grant empty instance app can_exec project=web --dry-run -f json").json
    assert [change["action"] for change in preview["changes"]] == ["grant", "grant"]
    assert {(gain["subject"], gain["entitlement"]) for gain in preview["gains"]} == {
        ("tls/stray", "can_view"),
        ("tls/stray", "can_exec"),
    }
    assert server.ok("group delete students --dry-run -f csv").out.startswith("change,,,delete group students\nloss,")
    assert server.everything() == before


def test_edit_replaces_the_description_and_permissions(server):
    server.ok("group create g -d old")
    server.ok("grant g server viewer")
    server.ok("identity group add tls/stray g")
    server.twice(
        "group edit g", "permissions:\n- {entity_type: project, url: /1.0/projects/web, entitlement: can_view}"
    )
    assert (server.grants("g"), server.get("groups", "g")["description"]) == ({WEB_VIEW}, "")
    assert "g" in server.groups_of("tls/stray")


def test_another_groups_yaml_brings_no_members(server):
    server.ok("group create g")
    server.twice("group edit g", server.ok("group show dbas").out)
    assert (server.grants("g"), server.get("groups", "g")["identities"]) == (server.grants("dbas"), {})


def test_idp_groups(server):
    assert server.twice("identity-provider-group create /a/b").out == "Identity provider group /a/b created\n"
    assert server.twice("idp-group rename idp-group//a/b sales").out == "Group /a/b renamed to sales\n"
    server.twice("idp-group group add sales students")
    server.twice("idp-group edit sales", "groups: [dbas, empty]")
    server.twice("idp-group group remove sales group/empty")
    assert server.ok("idp-group show sales").out == "name: sales\ngroups:\n- dbas\n"
    assert "no group `nope`" in server.refuses(4, "idp-group edit sales", "groups: [nope]")
    assert "no group `nope`" in server.refuses(2, "idp-group group add sales nope")
    assert server.twice("idp-group rm sales").out == "Identity provider group sales deleted\n"


def test_a_group_holds_99_grants_and_no_more(server):
    offered = server.ok("permission list -f json").json
    rows = [row for row in offered if row["entity_type"] == "project" and not row.pop("groups", None)]
    rows = [{"entity_type": "server", "url": "/1.0", "entitlement": "viewer"}, *rows][:99]
    server.ok("group create g")
    server.ok("group edit g", json.dumps({"permissions": rows}))
    assert "a second group" in server.refuses(4, "grant g server can_edit --force")
    with pytest.raises((AssertionError, RuntimeError), match="100 item"):
        server.call("PUT", "/1.0/auth/groups/g", {"permissions": [*rows, rows[0] | {"entitlement": "can_edit"}]})


def test_admins_is_guarded_where_lxd_protects_it(server):
    result = server.run("grant admins server viewer --dry-run")
    assert result.code == (4 if server.release >= (6, 7) else 0)


def test_patch_is_the_trap_that_the_writer_avoids(server):
    server.ok("group create g")
    server.ok("grant g server viewer")
    server.call("PATCH", "/1.0/auth/groups/g", {"description": "new"})
    assert server.grants("g") == set()


def test_case_12_a_missing_admins_is_named_with_its_stand_ins(server):
    with server.without_admins():
        stopped = server.refuses(4, "identity create tls/u --group admins")
    assert "no group `admins`; server `admin` is held by `platform`" in stopped


def test_case_13_admins_is_not_created_where_it_would_be_useless(server):
    with server.without_admins():
        if server.release >= (6, 7):
            assert "such as `administrators`" in server.refuses(4, "group create admins")
        else:
            assert server.ok("group create admins").out == "Group admins created\n"


def test_case_14_a_borrowed_network_is_granted_where_it_lives(server):
    server.ok("group create g")
    server.ok("grant g project web can_view")
    said = server.twice("grant g network br0 can_view project=web").err
    assert "lives in project default" in said
    assert "also granting can_view on project default" in said
    assert server.grants("g") == {
        WEB_VIEW,
        "can_view /1.0/projects/default",
        "can_view /1.0/networks/br0?project=default",
    }


def test_case_15_somebody_who_never_logged_in(server):
    said = server.refuses(2, "identity group add oidc/new@example.com empty")
    assert "appear at their first login, and an IdP mapping works before it" in said


def test_case_16_members_and_mappings_in_the_yaml_are_written(server):
    server.ok("group create g")
    server.ok("identity group add tls/stray g")
    shown = yaml.safe_load(server.ok("group show g").out)
    edited = shown | {"identities": {"oidc": ["eli@example.com"]}, "identity_provider_groups": ["it"]}
    server.twice("group edit g", yaml.safe_dump(edited))
    assert server.groups_of("oidc/eli@example.com") == {"students", "g"}
    assert server.groups_of("tls/stray") == {"empty"}
    assert set(server.get("identity-provider-groups", "it")["groups"]) == {"platform", "g"}


def test_case_17_a_member_is_added_once(server):
    result = server.ok("identity group add tls/ci deploy")
    assert result.out == "" and result.err.startswith("nothing to do on remote")


def test_case_18_no_grant_lands_on_a_lookalike(server):
    server.ok("group create g")
    assert "decodes the `%`" in server.refuses(4, "grant g profile a%41 can_view --force")
    view = {"entity_type": "server", "url": "/1.0", "entitlement": "viewer"}
    meant = {"entity_type": "profile", "url": "/1.0/profiles/a%2541?project=default", "entitlement": "can_view"}
    server.call("PUT", "/1.0/auth/groups/g", {"permissions": [view, meant]})
    assert "can_view /1.0/profiles/aA?project=default" in server.grants("g")
