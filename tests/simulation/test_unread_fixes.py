"""A verdict that turns on a check of a security release is unknown, and no other is."""

import pytest

from lxauth.state.server import Caller
from lxauth.words.tasks import TASKS
from tests.support.asking import OPERATE, decide, grant, notes, verdict, world_of

FIXED, EARLIER = ("6.10.2", "5.21.10"), ("6.10.1", "5.21.9")
EDIT = "instance db can_edit project=web", "project web can_view", "project default can_view"
PUBLISH = "project web can_create_images", "project web can_view"
NETWORK = "network br0 can_edit", "project default can_view"
IMAGE = '{"source": {"type": "image", "alias": "base"}}'
SECOND = [
    ("lxc profile add db large --project web", EDIT, "profile large can_view project=web"),
    ("lxc init --empty n -p large --project web", OPERATE, "profile large can_view project=web"),
    (
        "lxc init --empty n -p large --project lab",
        ("project lab operator", "project default can_view"),
        "profile large can_view",
    ),
    (
        "lxc config device add db d disk pool=slow source=data path=/d --project web",
        EDIT,
        "storage_volume data can_view pool=slow project=web",
    ),
    ("lxc config device add db d nic network=br0 --project web", EDIT, "network br0 can_view"),
    ("lxc config device add db d nic nictype=bridged parent=br0 --project web", EDIT, "network br0 can_view"),
    ("lxc config device set db d security.acls=ingress --project web", EDIT, "project web can_view_network_acls"),
    ("lxc restore db app/monday --project web", EDIT, "instance app can_view project=web"),
    ("lxc publish app/monday --project web", PUBLISH, "instance app can_view project=web"),
    (f"POST /1.0/instances?project=web '{IMAGE}'", OPERATE, "image base can_view project=web"),
    (f"POST /1.0/instances/db/rebuild?project=web '{IMAGE}'", EDIT, "image base can_view project=web"),
    (
        """POST /1.0/instances?project=web '{"name": "db", "source": {"type": "migration", "refresh": true}}'""",
        OPERATE,
        "instance db can_edit project=web",
    ),
    ("lxc network set br0 security.acls=ingress", NETWORK, "network_acl ingress can_view"),
    ("lxc network set br0 dns.zone.forward=default.example.net", NETWORK, "project default can_view_network_zones"),
    ("lxc network peer create br0 p br1", NETWORK, "network br1 can_view"),
    (
        """POST /1.0/network-acls '{"ingress": [{"source": "192.0.2.0/24,ingress,@internal,fd00::1"}]}'""",
        ("project default can_create_network_acls", "project default can_view"),
        "network_acl ingress can_view",
    ),
]


@pytest.mark.parametrize(("line", "grants", "view"), SECOND, ids=[row[0] for row in SECOND])
def test_a_second_entity_that_is_hidden(line, grants, view):
    for version in EARLIER:
        assert verdict(world_of(version, *grants), line) == "allowed"
    for version in FIXED:
        world = world_of(version, *grants)
        assert verdict(world, line) == "unknown"
        assert f"LXD {version} has a security fix" in notes(world, line)
        assert {verdict(world, line, subject) for subject in ("boss", "root")} == {"allowed"}
        assert verdict(grant(world, *grants, view), line) == "allowed"
        assert "security fix" not in notes(world, line)
        assert verdict(grant(world, view), line) == "denied"


def test_why_names_the_grant_that_makes_it_sure():
    explanation = world_of("6.10.2", *EDIT).inspector.why("tls/probe lxc profile add db large --project web")
    assert [one.text.rpartition(" lacks ")[2] for one in explanation.obstacles] == [
        "can_view on profile large (project web)"
    ]


def test_a_local_image_counts_where_lxc_does_not_look_it_up():
    world = world_of("6.10.2", *OPERATE, *PUBLISH)
    for line in ("launch base --project web", "image copy local:base local: --project vault --target-project web"):
        assert verdict(world, f"lxc {line}") == "unknown"
    assert verdict(world, "lxc image copy ubuntu:24.04 local: --project web") == "allowed"
    assert verdict(world, "lxc image copy ubuntu:24.04 local: --alias new --project web") == "unknown"


def test_a_certificate_sees_what_its_projects_name():
    assert verdict(world_of("6.10.2"), "lxc profile add db large --project lab", "tenant") == "allowed"
    assert verdict(world_of("6.10.2"), "instance db profile-add project=lab", "tenant") == "allowed"


@pytest.mark.parametrize("version", FIXED)
@pytest.mark.parametrize(
    ("task", "view"),
    [
        ("profile-add", "project web can_view_profiles"),
        ("volume-attach", "project web can_view_storage_volumes"),
        ("nic-add", "project default can_view_networks"),
    ],
)
def test_a_tasks_placeholder_stands_for_any_of_its_kind(version, task, view):
    world, question = world_of(version, *EDIT), f"instance db {task} project=web"
    assert verdict(world, question) == "unknown"
    assert "\0" not in notes(world, question)
    assert verdict(grant(world, *EDIT, view), question) == "allowed"


@pytest.mark.parametrize("version", ["6.10.4", "5.21.12"])
def test_no_task_is_unknown_for_an_administrator(version):
    world, values = world_of(version), {"image": "base", "network": "br0", "target_project": "lab"}
    for task in TASKS.values():
        about = {"instance": "instance db", "project": "project web", "server": "server"}[task.on[0]]
        keys = [f"{key}={values[key]}" for key in task.keys] + ["project=web"] * (task.on[0] == "instance")
        decision = decide(world, " ".join([about, task.name, *keys]), "boss")
        assert decision.verdict == "allowed", task.name
        assert not any("security fix" in note for note in decision.notes), task.name


@pytest.mark.parametrize(
    ("path", "entity"),
    [("instances/app", "instance app"), ("storage-pools/slow/volumes/custom/data", "storage_volume data pool=slow")],
)
def test_a_backups_download(path, entity):
    line = f"GET /1.0/{path}/backups/weekly-web/export?project=web"
    views = ("project web can_view", f"{entity} can_view project=web")
    found = [verdict(world_of(version, *views), line) for version in ("6.10.1", "6.10.2", "5.21.12")]
    assert found == ["allowed", "unknown", "allowed"]
    assert verdict(world_of("6.10.2", *views, f"{entity} can_manage_backups project=web"), line) == "allowed"


def test_a_denial_does_not_repeat_a_need_as_a_doubt():
    assert "security fix" not in notes(world_of("6.10.2", "project web can_view"), "lxc export app --project web")


@pytest.mark.parametrize(
    ("line", "plain", "doubtful"),
    [
        ("config set db volatile.eth0.hwaddr=00:16:3e:00:00:01 --project web", "6.10.1", "6.10.2"),
        ("config set db volatile.base_image=x --project web", "5.21.9", "5.21.10"),
        ("copy app new --project web", "6.10.2", "6.10.3"),
        ("storage volume copy slow/data slow/new --project web", "5.21.12", "6.10.3"),
        ("storage volume move slow/data slow/new --target-project web", "6.10.1", "6.10.2"),
        ("storage volume import slow file new --project web", "6.10.1", "6.10.2"),
    ],
)
def test_what_a_restricted_project_may_refuse(line, plain, doubtful):
    def found(version, restricted):
        return verdict(world_of(version).configure("web", restricted=restricted), f"lxc {line}", "boss")

    assert [found(plain, "true"), found(doubtful, "true"), found(doubtful, "false")] == [
        "allowed",
        "unknown",
        "allowed",
    ]


@pytest.mark.parametrize("line", ["copy db new", "copy app new --instance-only", "config set db user.a=b"])
def test_a_restricted_project_is_otherwise_plain(line):
    world = world_of("6.10.4").configure("web", restricted="true")
    assert verdict(world, f"lxc {line} --project web", "boss") == "allowed"


@pytest.mark.parametrize(
    ("version", "setting", "expected"),
    [
        ("6.10.3", "security.nesting=true", "allowed"),
        ("6.10.4", "security.nesting=true", "unknown"),
        ("5.21.12", "security.nesting=true", "unknown"),
        ("6.10.4", "user.note=x", "allowed"),
    ],
)
def test_a_profile_that_a_restricted_project_borrows(version, setting, expected):
    world = world_of(version).configure("lab", restricted="true")
    assert verdict(world, f"lxc profile set large {setting}", "boss") == expected


def test_leaving_the_lists_under_a_trusted_ca():
    def found(version, trusts, subject="probe"):
        world = world_of(version).configure(None, core_trust__ca__certificates=trusts)
        world.set(caller=Caller(world.find(f"identity tls/{subject}").ref))  # So nothing is in doubt about its login.
        return verdict(world, "DELETE /1.0/auth/identities/tls/probe", subject)

    assert found("6.10.2", "true") == "unknown"
    assert {found("6.10.1", "true"), found("6.10.2", "false"), found("6.10.2", "true", "boss")} == {"allowed"}
