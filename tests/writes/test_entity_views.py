"""From 6.10, LXD stores a group only if it can view each entity on which it has a grant."""

import shlex

import pytest

from tests.support.worlds import World

APP, DB = (f"/1.0/instances/{name}?project=default" for name in ("app", "db"))
PROJECT_VIEW = "can_view /1.0/projects/default"


@pytest.fixture
def lxd(faked):
    """Group `starters` is from before the upgrade: it can start `app`, and not view it."""
    return faked(World("6.10.0").group("g").identity("u", "g"))


@pytest.mark.parametrize(
    ("version", "entitlement", "adds_view"),
    [("6.10.0", "can_exec", True), ("6.10.0", "can_edit", False), ("preview", "can_exec", False)],
)
def test_a_grant_brings_the_view_that_it_needs(faked, version, entitlement, adds_view):
    server = faked(World(version).group("g"))
    server.twice(f"grant g instance app {entitlement}")
    assert server.grants("g") == {PROJECT_VIEW, f"{entitlement} {APP}", *[f"can_view {APP}"] * adds_view}


def test_older_grants_get_their_views_with_the_next_one(lxd):
    assert "also granting can_view on instance app" in lxd.ok("grant starters instance db can_exec").err
    assert {f"can_view {APP}", f"can_view {DB}"} <= lxd.grants("starters")


def test_revoking_a_needed_view_is_explained(lxd):
    lxd.ok("grant g instance app can_exec")
    said = lxd.refuses(4, "revoke g instance app can_view --force")
    assert "can_exec on instance app" in said and "lxauth grant g instance app can_view" in said
    lxd.ok("revoke g instance app can_exec,can_view")


@pytest.mark.parametrize("subject", ["tls/u", "tls/starter"])
@pytest.mark.parametrize("number", range(2))
def test_every_fix_is_one_that_lxd_stores(lxd, subject, number):
    question = f"{subject} instance db can_manage_snapshots"
    for command in lxd.run(f"why {question} -f json").json["fixes"][number]["commands"]:
        lxd.ok(shlex.split(command)[1:])
    assert lxd.run(f"check {question}").code == 0


@pytest.mark.parametrize("prune", ["", "--prune"])
def test_a_plan_adds_the_views_once_and_leaves_an_old_group_alone(lxd, tmp_path, prune):
    policy = tmp_path / "p.yaml"
    exported = lxd.ok("export").out
    policy.write_text(exported)
    assert lxd.ok(f"plan {policy} {prune} -f json").json["changes"] == []
    policy.write_text(exported.replace("  g:\n", "  g:\n    permissions: [instance db can_exec]\n"))
    lxd.ok(f"apply {policy} {prune} --yes")
    assert lxd.grants("g") == {PROJECT_VIEW, f"can_exec {DB}", f"can_view {DB}"}
    assert f"can_view {APP}" not in lxd.grants("starters")
    assert lxd.ok(f"plan {policy} {prune} -f json").json["changes"] == []


def test_a_plan_that_edits_an_old_group_mends_it(lxd, tmp_path):
    (tmp_path / "p.yaml").write_text("groups: {starters: {description: Night shift}}")
    lxd.ok(f"apply {tmp_path}/p.yaml --yes")
    assert f"can_view {APP}" in lxd.grants("starters")
