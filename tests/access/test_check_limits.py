"""What LXD answers with 500 is denied in every question, whatever the grants."""

import pytest

from lxauth.state.principals import OIDC
from tests.support.worlds import World

LONGEST = "n" * (256 - len("profile:/1.0/profiles/?project=default"))
ADMIN = "tls/root-laptop"


def with_groups(count, version="6.9"):
    """`tls/u` is an administrator, in so many groups. `g0` to `g98` exist."""
    world = World(version)
    for n in range(99):
        world.group(f"g{n}")
    return world.identity("u", "platform", *(f"g{n}" for n in range(count - 1)))


def guards(preview):
    return [one.guard for one in preview.objections]


@pytest.mark.parametrize(
    ("type", "name", "within", "is_usable"),
    [
        ("image_alias", "app:v1", (), False),
        ("profile", "a:b", (), False),
        ("profile", LONGEST, (), True),
        ("profile", LONGEST + "n", (), False),
        ("profile", "é" * 37, (), False),
        ("profile", "a* #@b", (), True),
        ("storage_volume", "v", ("po:ol", "custom"), False),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_name_that_openfga_cannot_express(type, name, within, is_usable):
    inspector = World().add(type, name, within=within).inspector
    about = [type, name, "can_view"]
    explanation = inspector.why([ADMIN, *about])
    assert (bool(explanation), explanation.fixes) == (is_usable, ())
    assert any("500" in note for note in explanation.decision.notes) != is_usable
    assert inspector.check(["tls/old-admin", *about])
    assert (ADMIN in {row.subject for row in inspector.who(about).rows}) == is_usable
    assert (name in {one.name for one in inspector.reach(ADMIN, type).entities}) == is_usable
    gains = inspector.admin.set_membership("tls/stray", "platform").impact.gains
    assert (name in {one.name for gain in gains for one in gain.batch.entities}) == is_usable
    assert ("uncheckable-name" in guards(inspector.admin.grant("empty", about))) != is_usable


def test_lists_still_show_such_an_entity():
    decision = World().add("profile", "a:b").inspector.check(f"{ADMIN} lxc profile list")
    assert decision and decision.notes == ()


@pytest.mark.parametrize(("version", "direct_grant_works"), [("6.9", True), ("main", False)])
def test_nothing_is_inherited_through_a_project_with_such_a_name(version, direct_grant_works):
    world = World(version).add("project", "p:q", project="").configure("p:q", features_profiles="true")
    world.add("profile", "z", project="p:q").group("g", "server viewer", "profile z can_edit project=p:q")
    inspector = world.identity("u", "g").inspector
    assert not inspector.check(f"{ADMIN} project p:q can_view")
    assert inspector.check(f"{ADMIN} profile z can_edit project=p:q").verdict == "denied"
    assert bool(inspector.check("tls/u profile z can_edit project=p:q")) == direct_grant_works


@pytest.mark.parametrize("count", [98, 99])
def test_the_99th_group_takes_everything(count):
    inspector, works = with_groups(count).inspector, count == 98
    explanation = inspector.why("tls/u server admin")
    assert (bool(explanation), explanation.fixes, bool(explanation.advice)) == (works, (), not works)
    assert ("tls/u" in {row.subject for row in inspector.who("server admin").rows}) == works
    assert bool(inspector.reach("tls/u").batches) == works


def test_each_way_to_the_99th_group_is_guarded():
    names = [f"g{n}" for n in range(98)]
    world = with_groups(98).idp_group("staff", *names[:50]).idp_group("crowd", *names)
    admin = world.identity("o@example.com", *names[50:], kind=OIDC, idp_groups=("staff",)).inspector.admin
    joining = admin.set_membership("tls/u", "g98")
    assert {one.subject for one in joining.impact.losses} == {"tls/u"}
    for preview in (
        joining,
        admin.set_membership("o@example.com", "g98"),
        admin.set_mapping("staff", "g98"),
        admin.set_mapping("crowd", "g98"),
        admin.create_identity("bearer/b", [*names, "g98"]),
        admin.rename_group("deploy", "d" * 234),
    ):
        assert guards(preview) == ["too-many-groups"] and not preview.blocking(force=True)
    for preview in (admin.set_membership("o@example.com", "g0"), admin.rename_group("deploy", "d" * 233)):
        assert guards(preview) == []


def test_no_fix_adds_the_99th_group():
    world = with_groups(1).identity("u", *(f"g{n}" for n in range(98)))
    fixes = world.inspector.why("tls/u server can_view_metrics").fixes
    assert [command.split()[1] for fix in fixes for command in fix.commands] == ["grant"]


@pytest.mark.parametrize("version", ["5.21.7", "6.5", "6.9"])
def test_a_restricted_certificate_cannot_ask_for_a_snapshot_or_backup(version):
    inspector = World(version).inspector
    for type in ("instance_snapshot", "instance_backup", "storage_volume_snapshot", "storage_volume_backup"):
        assert inspector.reach("tls/old-web", type).entities == [] != inspector.reach(ADMIN, type).entities
    explanation = inspector.why("tls/old-web snapshot app/monday can_view project=web")
    assert not explanation and not explanation.fixes and "certificate migrate" in explanation.advice[0]
    assert inspector.check("tls/old-web instance app can_manage_snapshots project=web")


@pytest.mark.parametrize(("mapped", "verdict"), [(97, "allowed"), (98, "unknown")])
def test_idp_groups_that_are_not_known_may_bring_the_99th_group(mapped, verdict):
    world = with_groups(1, "5.21.7").set(idp_groups={}).identity("zoe@example.com", "platform", kind=OIDC)
    inspector = world.idp_group("crowd", *(f"g{n}" for n in range(mapped))).inspector
    decision = inspector.check("oidc/zoe@example.com server admin")
    assert decision.verdict == verdict
    assert any("give `idp_groups=`" in note for note in decision.notes) == (verdict == "unknown")
    assert inspector.check("oidc/zoe@example.com server admin idp_groups=")


def test_a_request_that_needs_no_right_may_work_despite_the_99th_group():
    inspector = with_groups(99).inspector
    asked = ("GET /1.0/cluster", "GET /1.0/warnings", "lxc storage list")
    assert [inspector.check(f"tls/u {about}").verdict for about in asked] == ["unknown", "denied", "denied"]
