"""`diff A: B:`."""

from dataclasses import replace

import pytest

from lxauth.state import principals
from lxauth.text.notes import Note
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World, inspector_of


def other_server():
    """The same access, with another certificate for `tls/ci`, and things of its own that are in no group."""
    world = World()
    server = replace(world.state.server, fingerprint="f" * 64, settings={"volatile.uuid": "other"})
    world.set(server=server, identities={ref: one for ref, one in world.state.identities.items() if one.name != "ci"})
    world.identity("ci", "deploy").identity("own-admin", kind=principals.UNRESTRICTED).identity("idle")
    return world.add("instance", "extra", project="web").configure("web", restricted="true")


def test_only_groups_grants_members_and_mappings_count():
    difference = World().inspector.compare(other_server().inspector)
    assert (difference.changes, tuple(difference.impact), difference.risks) == ((), ((), ()), ())


def test_the_changes_would_make_the_first_like_the_second():
    second = other_server().group("new", "instance extra can_view project=web", "project web can_view")
    second.identity("idle", "new", "platform").idp_group("it").group("auditors")
    difference = World().inspector.compare(second.inspector)
    assert set(map(str, difference.changes)) == {
        "revoke from group auditors viewer on server",
        "unmap IdP group it from group platform",
        "create group new",
        "grant group new can_view on instance extra (project web)",
        "grant group new can_view on project web",
        "add tls/idle to group new",
        "add tls/idle to group platform",
    }
    assert {one.subject for one in difference.impact.gains} == {"tls/idle"}
    assert [(one.rule, one.subjects) for one in difference.risks] == [("administrator", ("tls/idle",))]
    assert "grant group auditors viewer on server" in map(str, second.inspector.compare(World().inspector).changes)


def test_a_partial_view_is_not_compared():
    partial = inspector_of(World().state.with_gap("group", Note("hidden")))
    assert World().inspector.compare(partial).gaps


@pytest.mark.parametrize(("second", "code"), [(World, 0), (lambda: World().group("auditors"), 1)])
def test_two_remotes(cli, tmp_path, second, code):
    here, there = FakeLxd(World().state), FakeLxd(second().state, "tls/root-laptop")
    with serving(here, tmp_path) as local, serving(there, tmp_path, https=True) as remote:
        result = cli("diff local: lab: -f json", env=local | remote)
        assert cli("diff local: nowhere:", env=local | remote).code == 2
    assert (result.code, [one["action"] for one in result.json["changes"]]) == (code, ["revoke"] * code)


def test_two_remotes_take_no_other_source(cli):
    assert "another source" in cli("diff a: b: --demo").err
