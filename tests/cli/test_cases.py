"""Situations that people report, each with the right answer."""

import pytest

from lxauth.state import principals
from tests.support.worlds import World


@pytest.fixture
def ask(cli, tmp_path):
    def run(world, words):
        command, _, rest = words.partition(" ")
        return cli(f"{command} --snapshot {world.save(tmp_path / 'world.json')} -f json {rest}")

    return run


def user(*grants, version="6.9"):
    return World(version, empty=True).group("g", *grants).identity("u", "g")


def test_stopping_works_where_starting_does_not(ask):
    world = user("project default can_view", "instance app can_update_state")
    assert [ask(world, f"check tls/u instance app {name}").code for name in ("can_update_state", "stop", "start")] == [
        0,
        0,
        1,
    ]
    needs = ask(world, "why tls/u instance app start").json["needs"]
    unmet = [
        (need["entitlement"], need["entity"]["name"], need["error"]) for need in needs if need["verdict"] == "denied"
    ]
    assert unmet == [("can_view", "app", '"Not Found"')]


@pytest.mark.parametrize(("version", "edits_admins"), [("6.9", False), ("5.21.7", True)])
def test_an_empty_admins_group(ask, version, edits_admins):
    answer = ask(
        World(version, empty=True).group("admins").identity("u", "admins"), "why tls/u project default can_view"
    ).json
    assert answer["verdict"] == "denied"
    assert answer["near_misses"] == ["its only group, `admins`, grants nothing"]
    assert any("grant admins" in command for fix in answer["fixes"] for command in fix["commands"]) == edits_admins
    assert answer["fixes"]


def test_a_viewer_cannot_pull_files(ask):
    world = World(empty=True).group("g", "project default viewer").identity("u@example.com", "g", kind=principals.OIDC)
    answer = ask(world, "why oidc/u@example.com instance app file-pull").json
    assert answer["fixes"][0]["commands"] == ["lxauth grant g instance app can_access_files project=default"]
    assert ask(world, "check oidc/u@example.com server can_view_warnings").code == 1


def test_a_restricted_certificate_reads_its_own_metrics(ask):
    (route,) = ask(World(), "why tls/old-web project web can_view_metrics").json["routes"]
    assert (route["text"], route["via"]) == ("restricted to this project (web)", [])
    assert ask(World(), "check tls/old-web project default can_view_metrics").code == 1


def test_only_a_certificate_sees_the_hosts_interfaces(ask):
    world = user("project default operator").identity("old", kind=principals.RESTRICTED, projects=["default"])
    assert [ask(world, f"check {who} server can_view_unmanaged_networks").code for who in ("tls/u", "tls/old")] == [
        1,
        0,
    ]


def test_a_project_hides_its_own_network(ask):
    world = World().add("network", "a", project="vault").configure("vault", restricted_networks_access="b")
    for subject in ("tls/root-laptop", "tls/old-admin", "me"):
        answer = ask(world, f"why {subject} network a can_view project=vault").json
        assert (answer["verdict"], answer["fixes"]) == ("denied", [])
        assert "project vault hides network a from everybody, by restricted.networks.access=b" in answer["notes"]
        assert answer["advice"][0].endswith("lxc project set vault restricted.networks.access=b,a")
    assert "/1.0/networks/a?project=vault" in [entry["url"] for entry in ask(world, "used-by project vault").json]


def test_launching_on_a_borrowed_network(ask):
    world = user("project web operator")
    answer = ask(world, "why tls/u -- lxc launch base c2 --network br0 --project web").json
    assert answer["fixes"][0]["commands"] == [
        "lxauth grant g project default can_view",
        "lxauth grant g network br0 can_view project=default",
    ]
    assert ask(world, "why tls/u -- lxc launch base c2 --project web").code == 0


def test_a_borrowed_network_lives_in_default(ask):
    world = user("project web operator")
    viewing, creating = (
        ask(world, f"check tls/u {words}").json
        for words in ("network br0 can_view project=web", "project web can_create_networks")
    )
    assert viewing["verdict"] == "denied" and viewing["notes"][0].startswith("network br0 lives in project default")
    assert creating["verdict"] == "allowed" and creating["notes"][0].startswith(
        "a new network lands in project default"
    )


def test_an_administrator_by_idp_group(ask):
    recorded = ask(World(), "check cleo@example.com server can_edit").json
    assert recorded["verdict"] == "allowed" and "as of the last login" in recorded["notes"][0]
    unrecorded = ask(World("5.21.7"), "check cleo@example.com server can_edit")
    assert unrecorded.code == 3 and unrecorded.json["notes"][0].startswith("allowed if in IdP group `it`")
    assert [
        ask(World("5.21.7"), f"check cleo server can_edit idp_groups={claim}").code
        for claim in ("it,other", "", "other")
    ] == [0, 1, 1]
    assert "idp-group/it" in [row["subject"] for row in ask(World(), "who server can_edit").json]


def test_expired_and_expiring_certificates(ask):
    world = (
        World(empty=True).group("g", "project web operator").identity("ci", "g", days=-1).identity("bak", "g", days=10)
    )
    ends = {one.name: f"{one.validity[1]:%Y-%m-%d}" for one in world.state.identities.values()}
    expired, expiring = (ask(world, f"why tls/{name} project web can_view").json for name in ("ci", "bak"))
    assert (expired["verdict"], expired["routes"], expired["fixes"]) == ("denied", [], [])
    assert f"expired on {ends['ci']}" in expired["notes"][0]
    assert expired["needs"][0]["routes"][0]["via"] == ["group/g"]
    assert (expiring["verdict"], expiring["notes"]) == (
        "allowed",
        [f"the certificate of tls/bak expires on {ends['bak']}"],
    )


def test_an_operator_cannot_restore(ask):
    world = user("project web can_view", "instance app operator project=web")
    assert ask(world, "check tls/u instance app snapshot project=web").code == 0
    fix = ask(world, "why tls/u instance app restore project=web").json["fixes"][0]
    assert fix["commands"] == ["lxauth grant g instance app can_edit project=web"]
    assert fix["notes"][0].startswith("can_edit gives more than restore")
