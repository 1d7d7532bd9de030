"""No row says less, or more, than the reference evaluator."""

import json

import pytest

from lxauth.state import principals
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note
from tests.support import truth
from tests.support.reference import Reference, reference_for
from tests.support.worlds import World, generated

# Written out again, so that lxauth's own table is under test too.
MEANS = {
    "see": {"can_view"},
    "run": {"can_update_state", "can_manage_snapshots", "can_manage_backups"},
    "enter": {"can_exec", "can_access_console", "can_access_files", "can_connect_sftp"},
    "change": {"can_edit", "can_delete"},
}
FLAGS = {"image": "images", "image_alias": "images", "profile": "profiles", "network": "networks"}
FLAGS |= {"network_acl": "networks", "network_zone": "networks.zones"}
FLAGS |= {"storage_volume": "storage.volumes", "storage_bucket": "storage.buckets"}


def word_of(type, entitlement):
    if type == "project" and entitlement in MEANS["change"]:
        return "govern"
    if entitlement.startswith("can_create_"):
        return "change"
    return next((word for word, names in MEANS.items() if entitlement in names), None)


def names_of(reference, node):
    """Its own project, and each that borrows it."""
    yield ""
    if node.project == "default" and node.type in FLAGS:
        kind = node.key[1] if node.type == "storage_volume" else "custom"
        for name, settings in reference.snapshot["project_settings"].items():
            lacks = settings.get(f"features.{FLAGS[node.type]}") != "true"
            if name != "default" and (kind == "image" or (kind == "custom" and lacks)):
                yield name


def expected(reference, holder):
    """By verdict, each project and word. A public image is nobody's access in particular."""
    found = {"allowed": set(), "unknown": set(), "denied": set()}
    pairs = [granted.split(".") for granted in reference.table]
    for node in reference.nodes.values():
        project = node.key[0] if node.type == "project" else node.project
        for type, entitlement in pairs if project and node.type in GRANTABLE else ():
            if type == node.type and (word := word_of(type, entitlement)):
                for named in names_of(reference, node):
                    found[reference.verdict(holder, node.ref, entitlement, named)].add((project, word))
    return found


def assert_agrees(inspector, reference):
    reference.snapshot["public_images"] = []
    review, state = inspector.review(), inspector.snapshot_text()[0]
    refs = {state.label(one): ref for ref, one in state.identities.items()}
    refs |= {f"idp-group/{one.name}": ref for ref, one in state.idp_groups.items()}
    assert sorted(one.subject for one in review.people) == sorted(refs)
    for person in review.people:
        holder = refs[person.subject]
        assert person.administrator == (reference.verdict(holder, "server:0", "admin") == "allowed"), person.subject
        if person.administrator:
            assert [(row.project, len(row.can)) for row in person.rows] == [(None, 5)]
            continue
        truly, rows = expected(reference, holder), [row for row in person.rows if row.project is not None]
        assert {(row.project, word) for row in rows for word in row.can} == truly["allowed"], person.subject
        if unsure := truly["unknown"] - truly["allowed"]:
            held_in = {row.project for row in rows if row.routes}
            listed = {(project, word) for project, word in unsure if project in held_in}
            assert listed <= {(row.project, word) for row in rows for word in row.maybe}, person.subject
            assert person.unknown and review.gaps
        assert bool(person.refusal) == (holder in reference.shut_out)
    for project in review.projects:
        whole = {row[:5] for row in review.rows if (row.project == project and row.routes) or row.administrator}
        assert {row[:5] for row in inspector.review(project).rows if row.routes} == whole
    return review


@pytest.mark.parametrize("world", truth.WORLDS)
def test_the_recorded_worlds(world, tmp_path):
    snapshot = truth.snapshot_of(world)
    review = assert_agrees(truth.opened(snapshot, tmp_path), Reference(snapshot))
    assert any("enter" in row.can and not row.administrator for row in review.rows)


def test_generated_worlds(request):
    for seed in range(200 if request.config.getoption("--thorough") else 16):
        inspector = generated(seed).inspector
        assert_agrees(inspector, reference_for(inspector))


@pytest.mark.parametrize("seed", range(1, 24, 4))
def test_on_a_release_that_lxauth_has_not_read_what_list_allows_or_doubts_is_said(seed):
    world = generated(seed)
    server = World("6.11").state.server
    inspector = world.set(server=server).add("image_registry", "images", project="").inspector
    inspector.session.warn = lambda _: None
    for person in (one for one in inspector.review().people if not one.administrator):
        reach = inspector.reach(person.subject)
        pairs = ((one, name) for batch in reach.batches for one in batch.entities for name in batch.entitlements)
        public = world.state.public_images
        held = {(one.owner.name, word_of(one.type, x)) for one, x in pairs if one.owner and one.ref not in public}
        said = {(row.project, word) for row in person.rows for word in row.can}
        assert {pair for pair in held if pair[1]} <= said
        assert person.unknown or not reach.gaps


def rows_of(world, subject):
    review = assert_agrees(world.inspector, reference_for(world.inspector))
    return {row.project: row.can for row in review.rows if row.subject == subject and (row.routes or not row.paths)}


def test_a_shell_on_one_instance_is_not_reported_as_a_view():
    world = World().group("shell", "project vault can_view", "instance db can_exec project=vault")
    assert rows_of(world.identity("quinn", "shell"), "tls/quinn") == {"vault": ("see", "enter")}


def test_the_view_that_a_newer_server_asks_for_may_come_from_another_group():
    world = World("main").group("shell", "instance db can_exec project=vault").group("eyes", "project vault can_view")
    world.identity("both", "shell", "eyes").identity("blind", "shell")
    assert rows_of(world, "tls/both") == {"vault": ("see", "enter")}
    assert rows_of(world, "tls/blind") == {None: ()}


def test_what_is_reached_only_through_a_borrowing_project_counts_where_it_is_stored():
    world = World("main").group("net", "network br0 can_edit").group("eyes", "project lab can_view")
    assert rows_of(world.identity("q", "net", "eyes"), "tls/q") == {"default": ("see", "change"), "lab": ("see",)}
    world = World().group("net", "network br0 can_edit").identity("q", "net")
    world.configure("default", restricted="true", restricted_devices_nic="block")
    assert rows_of(world, "tls/q") == {"default": ("see", "change")}
    world = World().identity("old", kind=principals.RESTRICTED, projects=["lab"])
    assert rows_of(world, "tls/old")["default"] == ("see", "run", "change")


def reviewed(cli, world, tmp_path, *more):
    result = cli(["review", "--snapshot", world.save(tmp_path / "world.json"), "-f", "json", *more])
    return result, lambda subject: [row for row in result.json["rows"] if row["subject"] == subject]


def test_a_role_on_an_empty_project_says_what_it_will_give(cli, tmp_path):
    world = World().add("project", "new", project="").group("g", "project new can_operate_instances")
    _, rows = reviewed(cli, world.identity("q", "g"), tmp_path)
    (row,) = rows("tls/q")
    assert (row["project"], row["can"]) == ("new", [])
    assert [one["can"] for one in row["access"] if one["type"] == "instance"] == [["run", "enter"]]


def test_instances_out_of_sight_are_not_taken_for_none(cli, tmp_path):
    world = World().group("g", "project lab operator").identity("q", "g")
    for type in ("instance", "instance_snapshot", "instance_backup"):
        world.shelve(type, [one for one in world.state.inventory[type] if one.project != "lab"])
    world.state = world.set(uses={}, known_configs=None).state.with_gap(
        "instance", Note("the credential lacks something")
    )
    result, rows = reviewed(cli, world, tmp_path)
    assert [row["maybe"] for row in rows("tls/q") if row["project"] == "lab"] == [["enter"]]
    assert result.code == 3 and "lxauth cannot see all instances" in result.err
    assert any("cannot see all instances" in gap for gap in result.json["incomplete"])


def test_unknown_idp_groups_are_said_and_exit_3(cli, tmp_path):
    result, rows = reviewed(cli, World("5.21.7"), tmp_path)
    (ben,) = rows("oidc/ben@example.com")
    assert (ben["can"], ben["maybe"]) == ([], ["see", "run", "enter", "change", "govern"])
    assert "IdP groups are not known" in ben["remarks"][0] and "IdP groups are not known" in result.err
    assert result.code == 3


def test_those_who_cannot_log_in_have_nothing_and_what_they_would_have_is_said(cli, tmp_path):
    world = World().identity("late", "deploy", days=-1).identity("soon", "platform", kind=principals.PENDING_TLS)
    result, rows = reviewed(cli, world, tmp_path)
    (late,), (soon,) = rows("tls/late"), rows("tls/soon")
    assert [(x["project"], x["can"], x["administrator"], x["can_log_in"]) for x in (late, soon)] == [
        (None, [], False, False)
    ] * 2
    assert "see, run, enter, change in web" in late["remarks"][1] and "be an administrator" in soon["remarks"][1]
    assert result.code == 0


def test_those_who_can_make_themselves_administrators(cli, tmp_path):
    world = World().group("own").identity("q", "own")
    world.group("own", "group own can_edit")
    result, _ = reviewed(cli, world, tmp_path)
    climbers = {row["subject"] for row in result.json["rows"] if row["can_become_administrator"]}
    assert climbers == {"tls/q", "oidc/gus@example.com"}


def test_a_trusted_ca_and_an_unknown_kind_of_identity_make_it_incomplete(cli, tmp_path):
    result, _ = reviewed(cli, World().configure(None, core_trust__ca__certificates="true"), tmp_path)
    assert result.code == 3 and "every certificate that the server's CA signed" in result.err
    world = World().identity("odd", kind=principals.kind_named("Quantum key", "tls"))
    result, rows = reviewed(cli, world, tmp_path)
    assert result.code == 3 and len(rows("tls/odd")[0]["maybe"]) == 5
    result, _ = reviewed(cli, world, tmp_path, "--project", "web")
    assert result.code == 3 and "Quantum key" in json.dumps(result.json["incomplete"])
