import shlex
from dataclasses import replace

import pytest

from lxauth.state import principals
from lxauth.state.configs import NO_CONFIGS
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World


@pytest.fixture
def diff(cli, tmp_path):
    return lambda old, new: cli(
        ["diff", old.save(tmp_path / "old.json"), new.save(tmp_path / "new.json"), "-f", "json"]
    )


def with_app(world, **fields):
    """The world with web's `app` altered, as LXD would leave it."""
    app = world.find("instance app project=web")
    state = world.state
    world.state = replace(state, uses={}, known_configs=NO_CONFIGS)
    for type in ("instance_snapshot", "instance_backup"):
        world.shelve(type, [])
    return world.shelve(
        "instance", [one._replace(**fields) if one == app else one for one in state.inventory["instance"]]
    )


def rights(records):
    return {(one["subject"], one["entity"]["name"], one["entitlement"]) for one in records}


def test_nothing_differs(diff):
    result = diff(World(), World().add("instance", "new", project="web"))
    assert (result.code, result.json["changes"], result.json["gains"], result.json["losses"]) == (0, [], [], [])


def test_a_rename_loses_nothing(diff):
    answer = diff(World(), with_app(World(), name="shop", key=("shop",))).json
    assert ([one["action"] for one in answer["changes"]], answer["gains"], answer["losses"]) == (["renamed"], [], [])


def test_a_recreated_instance_loses_its_grants_and_the_commands_restore_them(cli, diff, tmp_path):
    new = with_app(
        World().group("web-devs", "project web can_view", "instance db can_view project=web"), ref="instance:99"
    )
    result = diff(World(), new)
    assert (result.code, [one["action"] for one in result.json["changes"]], result.json["gains"]) == (
        1,
        ["recreated"],
        [],
    )
    assert {subject for subject, _, _ in rights(result.json["losses"])} == {
        "idp-group/engineering",
        *(f"oidc/{n}@example.com" for n in ("ana", "ben", "dev")),
    }
    assert [right for right in rights(result.json["losses"]) if "ana" in right[0]] == [
        ("oidc/ana@example.com", "app", "operator")
    ]
    assert result.json["restore"] == ["lxauth grant web-devs instance app operator project=web"]
    with serving(FakeLxd(new.state), tmp_path) as env:
        assert cli(shlex.split(result.json["restore"][0])[1:], env=env).code == 0
        assert cli(f"diff {tmp_path}/old.json -f json", env=env).json["losses"] == []


def test_a_move_changes_what_roles_reach(diff):
    world = World()
    answer = diff(
        World(), with_app(world, name="moved", key=("moved",), project="lab", parent=world.find("project lab"))
    ).json
    assert ("oidc/eli@example.com", "moved", "can_exec") in rights(answer["gains"])
    assert ("tls/ci", "moved", "can_exec") in rights(answer["losses"])


def test_another_spelling_of_the_same_access_is_no_gain(diff):
    answer = diff(World(), World().group("web-leads", "project web operator", "instance app can_exec project=web")).json
    assert ([one["action"] for one in answer["changes"]], answer["gains"], answer["losses"]) == (["grant"], [], [])


def test_settings_and_certificates_count(diff):
    hidden = diff(World(), World().configure("default", restricted="true", restricted_networks_access="br1")).json
    assert {name for _, name, _ in rights(hidden["losses"])} == {"br0"}
    opened = diff(World(), World().identity("old-web", kind=principals.UNRESTRICTED)).json
    assert ("tls/old-web", "", "admin") in rights(opened["gains"])


def test_ids_of_two_kinds_are_never_compared(cli, tmp_path):
    old = World().save(tmp_path / "old.json")
    with serving(FakeLxd(World().state, "tls/root-laptop"), tmp_path, https=True) as env:
        result = cli(f"diff {old}", env=env)
    assert (result.code, result.out) == (0, "No differences.\n") and "matched by name" in result.err


def test_a_move_that_gives_a_new_id_and_keeps_the_grants_changes_nothing(diff):
    old, new = with_app(World()), World()
    was = new.find("instance app project=web")
    with_app(new, ref="instance:900")
    grants = new.state.group_named["web-devs"].grants
    moved = [(new.state.inventory.get("instance:900" if ref == was.ref else ref), name) for name, ref in grants]
    result = diff(old, new.group("web-devs", *moved))
    assert (result.code, result.json["changes"], result.json["gains"], result.json["losses"]) == (0, [], [], [])


def test_a_revoked_token_and_a_name_that_lxd_cannot_check_are_losses(diff):
    tokenless = World().identity("backup-bot", "dbas", kind=principals.BEARER, has_token=False)
    assert ("bearer/backup-bot", "db", "can_exec") in rights(diff(World(), tokenless).json["losses"])
    old, new = World().add("profile", "ab"), World().add("profile", "a:b")
    assert ("tls/root-laptop", "a:b", "can_edit") in rights(diff(old, new).json["losses"])


def test_diff_shows_risks_and_plain_words(cli, tmp_path):
    old, new = World().save(tmp_path / "old"), World().identity("stray", "empty", "platform").save(tmp_path / "new")
    result = cli(f"diff {old} {new}")
    assert "becomes a full administrator" in result.out and "(administrator)" in result.out
    assert "can_edit" in cli(f"diff {old} {new} --details").out
    assert [one["subjects"] for one in cli(f"diff {old} {new} -f json").json["risks"]] == [["tls/stray"]]
    assert cli(f"diff {new} {old} -f json").json["risks"] == []


def test_a_migrated_certificate_loses_only_what_its_preview_said(diff):
    old, new = World(), World()
    preview = old.inspector.admin.migrate_certificate("old-web")
    new.state = preview.after.state
    lost = {(one["entity"]["url"], one["entitlement"]) for one in diff(old, new).json["losses"]}
    told = {
        (x.url, name) for one in preview.impact.losses for x in one.batch.entities for name in one.batch.entitlements
    }
    assert lost == told and ("/1.0/instances/app?project=web", "can_exec") not in lost
