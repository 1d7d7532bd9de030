"""Over HTTPS, LXD 6.10 tells the groups that somebody's IdP groups give, and not the IdP groups."""

import pytest

from lxauth.state.principals import OIDC
from tests.support.worlds import World

BEN = "oidc/ben@example.com"
EXEC = f"{BEN} instance app can_exec project=web"


def subjects(records):
    return {one["subject"] for one in records}


@pytest.fixture
def lxd(faked):
    return faked(World("6.10.0"), "tls/root-laptop")


def test_a_person_who_comes_through_an_idp_group_gets_a_verdict(lxd, tmp_path):
    lxd.ok(f"snapshot {tmp_path}/s.json")
    for source in ("", f"--snapshot {tmp_path}/s.json"):
        assert "as of the last login" in lxd.ok(f"check {EXEC} {source}").err
        assert lxd.run(f"check {BEN} server admin {source}").code == 1
        assert lxd.run(f"check {EXEC} idp_groups= {source}").code == 1
        assert "oidc/cleo@example.com" in subjects(lxd.ok(f"who server admin -f json {source}").json)
        assert "web-devs" in lxd.ok(f"identity show {BEN} --effective -f json {source}").json["effective_groups"]
        assert "web-devs" in lxd.ok(f"tree {BEN} {source}").out


@pytest.mark.parametrize(("version", "helps"), [("6.9", True), ("5.21.7", False)])
def test_on_an_older_server_the_unknown_names_the_snapshot_where_that_would_answer(faked, version, helps):
    server = faked(World(version), "tls/root-laptop")
    for words in (f"check {EXEC}", "who server admin", f"list {BEN} instance", f"tree {BEN}"):
        result = server.run(words)
        assert (result.code, "snapshot taken on the server's host" in result.err) == (3, helps), words


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("grant web-devs server can_view_metrics", "gains"),
        ("idp-group group add engineering auditors", "gains"),
        ("idp-group group remove engineering web-devs", "losses"),
        ("idp-group rename engineering eng", "losses"),
        ("group delete web-devs", "losses"),
    ],
)
def test_a_preview_names_them(lxd, words, kind):
    assert BEN in subjects(lxd.ok(f"{words} --dry-run -f json").json[kind])


def test_where_two_idp_groups_could_be_the_way_a_new_mapping_is_not_predicted(faked, tmp_path):
    server = faked(World("6.10.0").idp_group("contractors", "web-devs", "shared-net"), "tls/root-laptop")
    policy = tmp_path / "p.yaml"
    policy.write_text(f"groups: {{auditors: {{idp_groups: [contractors]}}}}\nexpect: ['denied {BEN} server viewer']")
    result = server.run(f"plan {policy}")
    assert result.code == 4 and "unknown" in result.out + result.err


def test_a_preview_says_when_it_cannot_name_the_people_of_an_idp_group(faked):
    server = faked(World("6.10.0").idp_group("sales"), "tls/root-laptop")
    assert "whoever is in IdP group `sales` gains" in server.ok("idp-group group add sales platform --dry-run").err
    assert "whoever" not in server.ok("idp-group group add engineering platform --dry-run").err


def test_a_mapping_may_hide_behind_a_direct_membership(faked):
    world = World("6.10.0").identity("zoe@example.com", "platform", kind=OIDC, idp_groups=())
    preview = faked(world, "tls/root-laptop").ok("identity group remove zoe@example.com platform --dry-run")
    assert "stays in group platform if in IdP group `it`" in preview.err


def test_the_socket_and_https_show_no_difference(faked, tmp_path):
    faked(World("6.10.0")).ok(f"snapshot {tmp_path}/s.json")
    faked(World("6.10.0"), "tls/root-laptop").ok(f"diff {tmp_path}/s.json")


def test_a_deleted_person_comes_back_through_the_idp_group(lxd):
    preview = lxd.ok(f"identity delete {BEN} --dry-run -f json")
    assert "gets back in at the next login through IdP group `engineering`" in preview.err
    assert {one["entity"]["type"] for one in preview.json["losses"]} == {"identity"}
