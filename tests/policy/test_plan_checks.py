"""What `plan` and `apply` do about boundaries and accepted findings."""

import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World

FENCED = """\
unmanaged: [tf-*]
boundaries:
  - {target: server, only: [group/platform]}
  - {target: project vault, only: [group/finance]}
groups:
  platform: {permissions: server admin, members: tls/root}
  finance: {permissions: project vault operator, members: tls/fay}
"""
CROSSING = FENCED + "  others: {permissions: project vault instance_manager, members: %s}\n"
HARMLESS = FENCED + "  others: {permissions: project lab can_view, members: tls/bo}\n"


@pytest.fixture
def world():
    world = World(empty=True).group("platform", "server admin").group("finance", "project vault operator")
    return world.identity("root", "platform").identity("fay", "finance").identity("bo")


def over(result):
    return [(one["target"]["name"], one["subjects"], one["new"], one["line"]) for one in result.json["boundaries"]]


def let_in_by_terraform(world):
    return world.group("tf-a", "project vault operator").identity("tf", "tf-a")


def test_a_server_within_its_boundaries_has_nothing_to_do(plan, world):
    result = plan(FENCED, "--prune", world)
    assert (result.code, over(result), result.json["notes"]) == (0, [], [])


@pytest.mark.parametrize("member", ["tls/bo", "oidc/new@example.com"])
def test_a_plan_that_lets_somebody_over_is_stopped_whatever_the_flags(plan, world, member):
    result = plan(CROSSING % member, "--force --fail-on never --no-new-access", world)
    assert (result.code, over(result)) == (4, [("vault", [member], True, 4)])
    assert [one["guard"] for one in result.json["objections"]] == ["boundary"]


@pytest.mark.parametrize("format", ["table", "json", "csv"])
def test_somebody_who_is_over_through_an_unmanaged_group_is_named(plan, world, format):
    result = plan(FENCED, "--prune", let_in_by_terraform(world), format)
    assert (result.code, "tls/tf" in result.out + result.err, "nothing to do" in result.out) == (1, True, False)


def test_no_new_access_asks_only_about_what_the_plan_gives(plan, world):
    result = plan(FENCED, "--no-new-access", let_in_by_terraform(world))
    assert (result.code, over(result)) == (0, [("vault", ["tls/tf"], False, 4)])


def test_a_prune_that_takes_somebody_back_leaves_nobody_over(plan, world):
    world.group("extra", "project vault operator").identity("bo", "extra")
    assert over(plan(FENCED, "", world)) == [("vault", ["tls/bo"], False, 4)]
    assert over(plan(FENCED, "--prune", world)) == []


def test_apply_stops_at_a_new_crossing_and_warns_of_an_old_one(cli, tmp_path, world):
    with serving(FakeLxd(let_in_by_terraform(world).state), tmp_path) as env:
        assert cli("apply - --yes --force", CROSSING % "tls/bo", env=env).code == 4
        assert "others" not in cli("group list", env=env).out
        applied = cli("apply - --yes -q", HARMLESS, env=env)
        assert (applied.code, applied.out, applied.err.startswith("warning: tls/tf can ")) == (0, "", True)
        assert "others" in cli("group list", env=env).out


@pytest.mark.parametrize("text", [FENCED, HARMLESS])
def test_a_boundary_that_cannot_be_checked_is_no_all_clear(plan, world, text):
    result = plan(text, "--no-new-access", world.as_old_snapshot(), "table")
    assert (result.code, "incomplete: " in result.err, "nothing to do" in result.out) == (3, True, False)


def test_a_prune_with_no_boundary_for_the_server_says_what_it_does_not_watch(plan, world):
    unfenced = FENCED.replace("  - {target: server, only: [group/platform]}\n", "")
    assert "does not watch the trust store" in plan(unfenced, "--prune", world).err


def test_a_wrong_name_in_a_boundary_comes_with_the_other_errors(plan, world):
    result = plan(FENCED.replace("vault", "valt") + "accepted: {rule: nope, reason: x, until: 2099-01-01}", "", world)
    assert (result.code, [line[:8] for line in result.err.splitlines()[1:-1]]) == (
        2,
        ["p.yaml:4", "p.yaml:7", "p.yaml:8"],
    )


@pytest.mark.parametrize(("only", "code"), [("group/others", 1), ("group/finance", 4)])
def test_the_boundary_of_a_project_that_does_not_exist_yet_is_checked(plan, world, only, code):
    text = f"boundaries: {{target: project cask, only: {only}}}\n"
    text += "groups: {others: {permissions: project cask operator, members: tls/bo}}"
    result = plan(text, "--skip-missing", world)
    assert (result.code, "once project cask exists, tls/bo can" in result.err) == (code, code == 4)


def test_whoever_will_be_over_a_new_projects_boundary_by_another_right_is_named(plan, world):
    world.group("all", "server project_manager").identity("bo", "all")
    result = plan("boundaries: {target: project cask, only: []}", "--skip-missing", world)
    assert "warning: once project cask exists, tls/bo can" in result.err


RISKY = "groups: {new: {permissions: project web operator, members: [tls/bo, tls/fay]}}\naccepted:\n"
ACCEPTED = "  - {rule: unrestricted-project, subject: %s, project: web, reason: Builds, until: %s}\n"


@pytest.mark.parametrize(
    ("fays_until", "code", "risky"), [("2099-01-01", 1, []), ("2020-01-01", 4, [["tls/fay"]]), (None, 4, [["tls/fay"]])]
)
def test_an_accepted_finding_is_no_risk_for_its_subject_until_its_last_day(plan, world, fays_until, code, risky):
    text = RISKY + ACCEPTED % ("tls/bo", "2099-01-01") + (ACCEPTED % ("tls/fay", fays_until) if fays_until else "")
    result = plan(text, "--fail-on high", world)
    high = [risk["subjects"] for risk in result.json["risks"] if risk["severity"] == "high"]
    assert (result.code, high) == (code, risky)
    first = result.json["accepted"][0]
    assert (first["subjects"], first["reason"], first["file"], first["line"]) == (["tls/bo"], "Builds", "p.yaml", 3)
    assert ("counts again" in result.err) == (fays_until == "2020-01-01")


@pytest.mark.parametrize(("until", "code"), [("2099-01-01", 0), ("2020-01-01", 1)])
def test_a_crossing_can_be_accepted_as_in_the_audit(plan, world, until, code):
    text = f"{FENCED}accepted: {{rule: boundary, subject: tls/tf, project: vault, reason: Moving, until: {until}}}"
    result = plan(text, "", let_in_by_terraform(world), "table")
    assert (result.code, "Moving" in result.out) == (code, code == 0)


def test_a_slip_in_a_target_is_no_all_clear_under_skip_missing(plan, world):
    result = plan(
        (CROSSING % "tls/bo").replace("target: project vault", "target: project valut"), "--skip-missing", world
    )
    assert result.code == 3 and "p.yaml:4: `project valut` may be misspelt" in result.err


def test_a_new_tenant_may_be_named_like_an_old_one(plan, world):
    text = FENCED.replace("project vault", "project vault2")
    result = plan(text, "--skip-missing", world)
    assert result.code == 0 and result.json["future_grants"] and "misspelt" not in result.err


def test_an_allowed_group_that_the_plan_deletes_is_named_as_such(plan, world):
    text = FENCED.replace("[tf-*]", "[tf_*]").replace("[group/finance]", "[group/finance, group/tf-backup]")
    result = plan(text, "--prune", world.group("tf-backup"))
    assert result.code == 2 and "`--prune` deletes group/tf-backup" in result.err


@pytest.mark.parametrize("is_attached", [True, False])
def test_a_borrowed_volume_that_a_projects_instance_uses_is_inside_its_boundary(
    cli, plan, world, tmp_path, is_attached
):
    world.configure("lab", restricted="true", features_storage_volumes="false")
    world.add("storage_volume", "shared", within=("fast", "custom"))
    world.group("tf-x", "project default can_view", "volume shared can_edit project=default").identity("x", "tf-x")
    if is_attached:
        world.config("instance db project=lab", devices={"d": {"type": "disk", "pool": "fast", "volume": "shared"}})
    result = plan("boundaries: {target: project lab, only: []}", world=world)
    assert over(result) == [("lab", ["tls/x"], False, 1)] * is_attached
    assert cli(f"paths tls/x project lab --snapshot {tmp_path / 'w.json'}").code == int(is_attached)


def test_a_public_image_in_a_bounded_project_is_named(cli, plan, world, tmp_path):
    assert "public image" not in plan(FENCED, world=world).err
    world.add("image", "ab" * 32, project="vault")
    world.set(public_images=frozenset({world.find(f"image {'ab' * 32} project=vault").ref}))
    assert "p.yaml:4: anybody can download 1 public image of project vault" in plan(FENCED, world=world).err
    assert "1 public image" in cli(f"paths project vault --snapshot {tmp_path / 'w.json'}").err
