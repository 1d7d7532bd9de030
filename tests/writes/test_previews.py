"""Previews in plain words, and the gate on their risks."""

import re

import pytest

from tests.support.worlds import World

POLICY = """\
groups:
  release:
    permissions: [project web can_view, "instance app start,restart project=web", instance db can_view project=web]
    members: [tls/stray, tls/starter]
  support:
    permissions: [project lab viewer, project vault viewer, "instance app user project=vault"]
    members: [oidc/fay@example.com, oidc/dev@example.com]
    idp_groups: [engineering]
  images:
    permissions: [project web can_view, project web image_manager, project lab can_view, project lab can_view_images]
    members: [tls/ci, oidc/eli@example.com]
  platform:
    members: [oidc/gus@example.com]
"""


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("grant starters server admin", "tls/starter becomes a full administrator"),
        ("identity group remove tls/root-laptop platform", "tls/root-laptop is no longer a full administrator"),
        ("grant starters server permission_manager", "tls/starter manage identities, groups and IdP groups"),
        ("grant starters project web operator", "tls/starter see, run, enter and change what is in project web\n"),
        ("grant auditors project web operator", "oidc/fay@example.com run, enter and change what is in project web\n"),
        ("certificate migrate old-admin --into platform", "Nobody gains or loses anything that matters"),
        ("certificate migrate old-web", "tls/old-web read metrics\n"),
        ("grant starters project vault can_edit", "see and govern project vault"),
        ("grant starters project default can_view_instances", "tls/starter see the instances of project default\n"),
        ("grant starters project default can_create_images", "change what is in project default by creating images\n"),
        ("grant starters instance app can_manage_backups", "run instance app in project default (can_manage_backups)"),
        ("grant starters project default can_view_events", "tls/starter can_view_events on project default\n"),
    ],
)
def test_access_is_told_in_plain_words(cli, command, said):
    out = flat(cli(f"{command} --dry-run --demo").out) + "\n"
    assert said in out


def test_details_has_the_entitlements(cli):
    command = "grant starters project web operator --dry-run --demo"
    assert "can_exec" not in cli(command).out
    assert "can_exec" in cli(f"{command} --details").out


def test_every_entitlement_that_gives_something_has_words(cli):
    for type, name in (("server", ""), ("project", "vault"), ("instance", "app"), ("profile", "default")):
        for offer in cli(f"entitlements {type} --demo -f json").json:
            if offer["kind"] != "task":
                out = cli(f"grant empty {type} {name} {offer['name']} --dry-run --demo").out
                assert re.search(r"^Gains .*\n  tls/stray  [a-z]", out, re.MULTILINE), out


def test_a_plan_of_22_changes_fits_a_screen_and_leaves_none_out(cli, tmp_path):
    (policy := tmp_path / "access.yaml").write_text(POLICY)
    changes, out = cli(f"plan {policy} --demo -f json").json["changes"], cli(f"plan {policy} --demo").out
    assert len(changes) >= 22
    without_risks = re.sub(r"(?s)Risks\n.*?(?=Gains)", "", out)
    assert len(without_risks.splitlines()) <= 25
    assert max(map(len, out.splitlines())) <= 80
    words = {change.get(key) for change in changes for key in ("group", "entitlement", "idp_group")} - {None}
    assert all(word in out for word in words | {one["identity"]["name"] for one in changes if "identity" in one})
    assert all(change["text"] in cli(f"plan {policy} --demo --details").out for change in changes[:3])


def test_quiet_silences_the_preview_of_apply(server, tmp_path):
    (policy := tmp_path / "access.yaml").write_text("groups: {quiet: {members: tls/stray}}")
    assert server.ok(f"apply {policy} --dry-run -q").out
    assert server.ok(f"apply {policy} --yes -q")[1:] == ("", "")
    assert "quiet" in server.groups_of("tls/stray")
    assert server.ok(f"apply {policy} --yes -q -f json").json["changes"] == []


@pytest.mark.parametrize(
    "command",
    [
        "grant starters server admin",
        "group permission add starters server permission_manager",
        "identity group add tls/starter platform",
        "identity create tls/newcomer --group platform",
        "idp-group group add engineering platform",
    ],
)
def test_fail_on_stops_a_write_whatever_the_force(server, command):
    assert "--fail-on high" in server.refuses(4, f"{command} --fail-on high --force")


def test_fail_on_stops_apply(server, tmp_path):
    (policy := tmp_path / "access.yaml").write_text("groups: {later: {permissions: server admin}}")
    assert "group/later" in server.refuses(4, f"apply {policy} --yes -q --fail-on high")
    assert "group/later" in server.ok(f"apply {policy} --yes").out


@pytest.mark.parametrize(
    ("role", "kept", "loss"),
    [
        ("project web viewer", "project web can_view_instances", "see some of what is in project web"),
        ("project web viewer", "project web can_view", "see some of what is in project web"),
        ("project web viewer", "project lab can_view", "see what is in project web"),
        (
            "server viewer",
            "server can_view_projects",
            "see all cluster links; follow the log",
        ),
        ("server viewer", "project lab can_view", "see everything"),
        (
            "instance app operator project=web",
            "instance app can_exec project=web",
            "see, run and enter instance app in project web (only can_access_console",
        ),
    ],
)
def test_a_role_that_only_shrinks_does_not_read_as_lost(cli, tmp_path, role, kept, loss):
    saved = World().group("crew", role).group("rest", kept).identity("ann", "crew", "rest").save(tmp_path / "saved")
    shown = cli(f"revoke crew {role} --dry-run --force -f compact --snapshot {saved}").out
    assert f"tls/ann  {loss}" in shown


@pytest.mark.parametrize(
    ("words", "is_warned"),
    [
        ("grant crew group auditors can_edit", True),
        ("grant tls/ci group auditors can_edit", True),
        ("identity group add tls/ci editors", True),
        ("identity create tls/new --group editors", True),
        ("grant crew group auditors can_view", False),
    ],
)
def test_the_right_to_edit_another_group_is_a_high_risk(cli, tmp_path, words, is_warned):
    saved = World().group("crew").group("editors", "group auditors can_edit").save(tmp_path / "saved")
    risks = cli(f"{words} --dry-run -f json --snapshot {saved}").json["risks"]
    assert any((risk["rule"], risk["severity"]) == ("can-gain-more", "high") for risk in risks) is is_warned
