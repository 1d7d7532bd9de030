import random
from itertools import accumulate

import pytest

from lxauth.access.impact import access_changes
from lxauth.policy.file import parse_policy
from lxauth.render.plan import policy_text
from lxauth.state import principals
from lxauth.state.draft import apply_changes
from lxauth.state.progress import split_into_requests
from tests.support.worlds import World, generated


def exported(world):
    return world.inspector.export().policy


def planned(world, document, **options):
    return world.inspector.admin.plan(parse_policy(policy_text(document, "yaml"), "p"), **options)


def losses(preview, count):
    after = preview.before.of(apply_changes(preview.before.state, preview.changes[:count]))
    lost = (shift for shift in access_changes(preview.before, after) if not shift.is_gain)
    return {(one.subject, e.ref, name) for one in lost for e in one.batch.entities for name in one.batch.entitlements}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("prune", [False, True])
def test_the_plan_of_an_export_is_empty(seed, prune):
    world = generated(seed)
    assert planned(world, exported(world), prune=prune).preview.changes == ()


def test_an_export_does_not_depend_on_the_order_of_rows():
    world = World()
    first = policy_text(exported(world), "yaml")
    for group in world.state.groups.values():
        grants = [(world.state.inventory.get(ref), name) for name, ref in group.grants]
        world.group(group.name, *reversed(grants), description=group.description)
    assert policy_text(exported(world), "yaml") == first


@pytest.mark.parametrize("seed", range(8))
def test_nobody_loses_in_between_what_they_have_before_and_after(seed):
    world = generated(seed)
    groups = exported(world)["groups"]
    shuffled = random.Random(seed).sample(list(groups), len(groups))
    target = {name: {**groups[other]} for name, other in zip(groups, shuffled, strict=True)}
    preview = planned(world, {"groups": target, "idp_groups": list(world.state.idp_group_named)}, prune=True).preview
    meant = losses(preview, len(preview.changes))
    assert len(preview.changes) > 10
    is_seamless = all(
        losses(preview, count) <= meant for count in accumulate(map(len, split_into_requests(preview.changes)))
    )
    assert is_seamless == ("interruption" not in [objection.guard for objection in preview.objections])


def full_groups():
    world = World(empty=True).add("instance", *(f"c{n}" for n in range(180)))
    view = ["project default can_view"]
    a, b = ([f"instance c{n} can_view" for n in range(start, start + 90)] for start in (0, 90))
    return world.group("a", *view, *a).group("b", *view, *b).identity("u", "a", "b"), view + a, view + b


def test_full_groups_swap_in_a_safe_order():
    world, a, b = full_groups()
    new = [*a[:1], *(f"instance c{n} can_exec" for n in range(90))]
    groups = {"a": {"permissions": new, "members": "tls/u"}, "b": {"permissions": a, "members": "tls/u"}}
    preview = planned(world, {"groups": groups}, prune=True).preview
    assert (list(dict.fromkeys(change.group for change in preview.changes)), preview.objections) == (["b", "a"], ())
    groups["a"]["permissions"] = b
    assert [one.guard for one in planned(world, {"groups": groups}, prune=True).preview.objections] == ["interruption"]


def test_it_only_adds_unless_told_to_prune(plan):
    text = "groups:\n  starters:\n    permissions: instance app start\n    members: tls/starter\n"
    text += "  platform: {permissions: server admin, members: tls/root-laptop}"
    added = plan(text)
    assert (added.code, [one["text"] for one in added.json["changes"]]) == (
        1,
        ["grant group starters can_view on instance app (project default)"],
    )
    assert [(gain["subject"], gain["entity"]["name"], gain["entitlement"]) for gain in added.json["gains"]] == [
        ("tls/starter", "app", "can_view")
    ]
    deleted = {one.get("group") for one in plan(text, "--prune").json["changes"] if one["action"] == "delete-group"}
    assert "dbas" in deleted and not deleted & {"admins", "starters"}


def test_no_new_access_fails_only_on_a_gain(plan):
    assert plan("groups: {new: {permissions: server admin}}", "--no-new-access").code == 0
    assert plan("groups: {empty: {permissions: server viewer}}", "--no-new-access").code == 1


def test_a_failing_expectation_stops_the_plan(plan):
    result = plan(
        "groups: {empty: {permissions: server admin}}\nexpect:\n"
        " - denied tls/stray server can_edit\n - allowed tls/ci instance app exec project=web"
    )
    assert result.code == 4
    assert [(one["line"], one["verdict"]) for one in result.json["failed_expectations"]] == [(3, "allowed")]


def test_grants_may_name_groups_that_the_file_creates(plan):
    result = plan("groups:\n  a: {permissions: [group b can_edit, idp-group ops can_view]}\n  b: {idp_groups: ops}")
    assert [one["action"] for one in result.json["changes"]] == [
        "create-group",
        "create-group",
        "create-idp-group",
        "grant",
        "grant",
        "add-mapping",
    ]


def test_a_missing_entity_is_an_error_or_is_skipped(plan):
    text = "groups: {empty: {permissions: [instance gone can_view, server viewer]}}"
    assert plan(text).code == 2
    skipped = plan(text, "--skip-missing")
    assert (skipped.code, len(skipped.json["changes"])) == (1, 1) and "no instance `gone`" in skipped.err


@pytest.mark.parametrize(("version", "views"), [("6.9", ["default"]), ("6.5", [])])
def test_the_project_view_is_added_where_lxd_insists(plan, version, views):
    changes = plan("groups: {empty: {permissions: network br0 can_view project=web}}", world=World(version)).json[
        "changes"
    ]
    assert [one["entity"]["url"] for one in changes] == [
        "/1.0/networks/br0?project=default",
        *(f"/1.0/projects/{p}" for p in views),
    ]


def test_pruning_by_an_empty_file_is_refused(plan):
    assert (plan("").code, plan("", "--prune").code, plan("groups: {}", "--prune").code) == (0, 2, 1)


def test_a_new_name_that_looks_like_an_old_one_is_pointed_out(plan):
    assert (
        "`Engineering` is new, and not the existing `engineering`"
        in plan("groups: {dbas: {idp_groups: Engineering}}").err
    )


def test_the_gate_counts_those_who_have_yet_to_log_in(plan):
    pending = World().identity("new", kind=principals.PENDING_TLS)
    result = plan("groups: {platform: {members: tls/new}}", "--no-new-access", pending)
    assert (result.code, result.json["gains"]) == (1, []) and "once its join token is used" in result.err
    waiting = "groups: {platform: {members: oidc/new@example.com}}"
    assert [plan(waiting, options).code for options in ("", "--no-new-access")] == [0, 1]
    assert plan(f"{waiting}\nexpect: denied oidc/new@example.com server can_edit").code == 4


def test_a_member_is_never_mistaken_for_another(plan):
    world = World().identity("bot ", "platform").identity("bot").identity("x@example.com", kind=principals.OIDC)
    assert planned(world, exported(world), prune=True).preview.changes == ()
    impostor = world.state.identities[world.find("identity oidc/x@example.com").ref]._replace(name="boss@example.com")
    world.set(identities={**world.state.identities, impostor.entity.ref: impostor})
    answer = plan("groups: {platform: {members: oidc/boss@example.com}}", world=world).json
    assert (answer["changes"], len(answer["waiting"])) == ([], 1)


def test_somebody_in_98_groups_swaps_one_in_a_single_write():
    world = World()
    for n in range(98):
        world.group(f"g{n}")
    world.identity("u", "platform", *(f"g{n}" for n in range(97)))
    document = exported(world)
    document["groups"]["g97"], document["groups"]["g0"] = document["groups"]["g0"], {}
    preview = planned(world, document, prune=True).preview
    assert [len(step) for step in split_into_requests(preview.changes)] == [2] and not preview.objections


@pytest.mark.parametrize("seed", range(4))
def test_a_plain_line_means_what_it_does_when_read_as_any_other(seed):
    world = generated(seed)
    groups = exported(world)["groups"]
    lines = [line for group in groups.values() for line in group.get("permissions", ()) if line.startswith("instance ")]
    plain, commented = ({"groups": {"new": {"permissions": [line + end for line in lines]}}} for end in ("", " # why"))
    assert lines and planned(world, plain).preview.changes == planned(world, commented).preview.changes
