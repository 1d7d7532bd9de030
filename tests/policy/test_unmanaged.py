"""What is `unmanaged` stays exactly as it is, and without `--prune` a plan names what the policy lacks."""

import random

import pytest

from lxauth.policy.file import parse_policy
from lxauth.render.plan import policy_text
from tests.support.worlds import World, generated


def texts(records):
    return sorted(record["text"] for record in records)


def facts(state, name):
    """All that LXD shows of the group and of the IdP group with this name."""
    group, idp_group = state.group_named.get(name), state.idp_group_named.get(name)
    tied = [*state.members[group.entity.ref], *state.mappings[group.entity.ref]] if group else []
    return group, idp_group, [one.entity for one in tied]


@pytest.mark.parametrize("seed", range(8))
def test_no_prune_changes_anything_unmanaged_and_a_second_has_nothing_to_do(seed):
    world, rng = generated(seed), random.Random(seed)
    names = sorted({*world.state.group_named, *world.state.idp_group_named})
    unmanaged = rng.sample(names, len(names) // 3)
    kept = {name: {} for name in world.state.group_named if name not in unmanaged and rng.random() < 0.3}
    policy = parse_policy(policy_text({"unmanaged": unmanaged, "groups": kept}, "yaml"), "p")
    plan = world.inspector.admin.plan(policy, prune=True)
    before, after = plan.preview.before.state, plan.preview.after.state
    assert len(after.groups) < len(before.groups)
    assert [facts(after, name) for name in unmanaged] == [facts(before, name) for name in unmanaged]
    assert plan.again(plan.preview.after).preview.changes == ()


@pytest.fixture
def world():
    world = World(empty=True).group("ours", "server viewer").group("old", "project web viewer")
    return world.group("tf-a", "project vault viewer").identity("u", "old", "tf-a")


def test_an_idp_group_that_maps_to_an_unmanaged_group_loses_only_its_other_mappings(plan, world):
    world.idp_group("eng", "tf-a", "ours").idp_group("gone", "ours")
    result = plan("unmanaged: tf-*\ngroups: {ours: {permissions: server viewer}}", "--prune", world)
    expected = ["delete IdP group gone", "delete group old", "unmap IdP group eng from group ours"]
    assert texts(result.json["changes"]) == expected
    assert "stays because it maps to unmanaged group tf-a" in result.err


@pytest.mark.parametrize(
    "tie", [lambda world: world.idp_group("tf-idp", "old"), lambda world: world.group("tf-a", "group old can_view")]
)
def test_a_group_that_something_unmanaged_names_is_emptied(plan, world, tie):
    result = plan("unmanaged: tf-*\ngroups: {ours: {permissions: server viewer}}", "--prune", tie(world))
    expected = ["remove tls/u from group old", "revoke from group old viewer on project web"]
    assert (texts(result.json["changes"]), "so it is emptied" in result.err) == (expected, True)


def test_the_mapping_of_an_unmanaged_idp_group_is_neither_added_nor_removed(plan, world):
    world.idp_group("tf-idp", "ours")
    start = "unmanaged: [tf-*, old]\ngroups:\n  ours: {permissions: server viewer"
    unlisted, listed = plan(start + "}", "--prune", world), plan(start + ", idp_groups: tf-idp}", "--prune", world)
    assert (unlisted.code, "unmanaged IdP group tf-idp maps to group ours" in unlisted.err) == (0, True)
    assert (listed.code, "tf-idp" in listed.err) == (0, False)
    for name in ("tf-idp", "tf-new"):
        added = plan(f"{start}}}\n  new: {{idp_groups: {name}}}", "", world)
        assert (added.code, f"p.yaml:4: no mapping of IdP group `{name}`" in added.err) == (2, True)


def test_a_prefix_keeps_a_pattern_to_one_kind(plan, world):
    world.idp_group("tf-a").idp_group("old")
    result = plan(
        "unmanaged: [group/tf-*, idp-group/old]\ngroups: {ours: {permissions: server viewer}}", "--prune", world
    )
    assert texts(result.json["changes"]) == ["delete IdP group tf-a", "delete group old"]


def test_unmanaged_groups_do_not_hide_a_file_that_was_cut_off(plan, world):
    for name in ("tf-b", "tf-c", "tf-d", "other"):
        world.group(name)
    (objection,) = plan("unmanaged: tf-*\ngroups: {ours: {}}", "--prune", world).json["objections"]
    assert (objection["guard"], "2 of the server's 3 managed groups" in objection["message"]) == ("mass-deletion", True)


def test_a_pattern_that_keeps_nothing_from_a_prune_gets_a_warning(plan, world):
    text = "unmanaged: [tf_*, old]\ngroups: {ours: {}}"
    assert "warning: p.yaml:1: `tf_*` matches no group" in plan(text, "--prune", world).err
    assert "warning" not in plan(text, "", world).err


def test_an_unmanaged_group_counts_in_a_risk(plan, world):
    text = "unmanaged: tf-*\ngroups: {new: {permissions: instance db can_view project=web, members: tls/v}}"
    world.identity("v")
    assert plan(text, "--fail-on medium", world).code == 1
    world.group("tf-a", "project vault operator").identity("v", "tf-a")
    assert plan(text, "--fail-on medium", world).code == 4


def test_without_prune_what_the_policy_lacks_is_named(plan, world):
    world.identity("v", "ours").idp_group("eng")
    result = plan("unmanaged: tf-*\ngroups:\n  ours: {}", "", world)
    assert (result.code, result.json["changes"]) == (0, [])
    assert texts(result.json["not_in_policy"]) == texts(
        plan("unmanaged: tf-*\ngroups: {ours: {}}", "--prune", world).json["changes"]
    )
    for named in ("1 group: `old`", "1 IdP group: `eng`", "group ours: viewer on server and member tls/v (p.yaml:3)"):
        assert named in result.err
    assert "tf-a" not in result.err
