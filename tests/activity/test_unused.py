"""What `unused` advises, from recordings that are made on a clock of their own."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path

import pytest
import time_machine

from docs.scripts.make_demo_recording import demo_text
from lxauth.activity.recording.file import DEMO_RECORDING
from lxauth.activity.recording.rows import TABLES
from lxauth.activity.unused.narrowing import Narrowing
from lxauth.state import changes, principals
from lxauth.state.draft import apply_changes
from lxauth.state.entity import entity_at
from lxauth.state.needs import Needs
from lxauth.state.server import Caller
from tests.fake.events import DAY, Tape, caller, logged
from tests.support.worlds import World, certificate, inspector_of

START = datetime(2026, 1, 1, tzinfo=timezone.utc)
EXEC, LIST = "POST /1.0/instances/app/exec?project=web", "GET /1.0/instances?project=web"
SERVER_EVENTS = ["server can_view_events", "server can_view_operations", "server can_view_projects"]


def events_of(project):
    return [f"project {project} {name}" for name in ("can_view", "can_view_events", "can_view_operations")]


def checked(tape, who, entitlement, url):
    tape.send(logged(tape.now, who, "Checking OpenFGA relation", entitlement=entitlement, entity_url=url))


def to_version_1(file):
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        for table in (table for table in TABLES if table.since_version > 1):
            database.execute(f"DROP TABLE {table.name}")
        database.execute("PRAGMA user_version = 1")


class Site:
    """`tls/ann` is in group `crew`, which has these grants. The server is read just as the recording ends."""

    def __init__(self, file, *grants, version="6.9", members=("none",)):
        self.file, self.members = file, members
        self.world = World(version, empty=True).group("crew", *grants).identity("ann", "crew")

    def tape(self, day=0):
        self._tape = Tape(self.file, self.world.state, START.timestamp() + day * DAY, self.members)
        return self._tape

    def leave(self):
        """Ann leaves, so that the group has nobody who may be listening to events."""
        self.world.identity("ann")

    def unused(self, days=0, subject=None, later=0):
        state = replace(self.world.state, read_at=datetime.fromtimestamp(self._tape.now + later, timezone.utc))
        return inspector_of(state).activity.unused(self.file, subject, days)

    def advice(self, days=0):
        return {one.grant: list(one.replace_with) for one in self.unused(days).grants}


@pytest.fixture
def site(tmp_path):
    return lambda *grants, **options: Site(tmp_path / "activity.db", *grants, **options)


@pytest.mark.parametrize(
    ("grants", "work", "advice"),
    [
        (
            ["project web operator", "project lab operator"],
            [EXEC],
            {
                "project lab operator": [],
                "project web operator": ["project web can_operate_instances", "project web can_view"],
            },
        ),
        (  # The narrowest grant serves.
            ["project web can_view", "project web instance_manager", "instance app can_exec project=web"],
            [EXEC],
            {"project web instance_manager": []},
        ),
        (  # A list uses all that it could show, and only that.
            [
                *("project web can_view", "instance db can_view project=web"),
                *("project lab can_view", "instance db can_view project=lab"),
            ],
            [LIST],
            {"instance db can_view project=lab": [], "project lab can_view": []},
        ),
        (  # Even what is not there yet.
            ["project web viewer"],
            ["GET /1.0/storage-pools/slow/buckets?project=web"],
            {"project web viewer": ["project web can_view", "project web can_view_storage_buckets"]},
        ),
        (  # What a project borrows is `default`'s.
            ["project lab viewer", "project default viewer"],
            ["GET /1.0/profiles/large?project=lab"],
            {
                "project default viewer": ["project default can_view", "project default can_view_profiles"],
                "project lab viewer": ["project lab can_view"],
            },
        ),
        (  # A role on the server moves down.
            ["server project_manager"],
            [LIST],
            {"server project_manager": ["project web can_view", "project web can_view_instances"]},
        ),
        (["server viewer"], ["GET /1.0/instances?all-projects=true"], {"server viewer": ["server can_view_projects"]}),
    ],
)
def test_what_goes_and_what_shrinks(site, grants, work, advice):
    site = site(*grants)
    with site.tape() as tape:
        tape.work("tls/ann", *work)
    site.leave()
    assert site.advice() == advice


@pytest.mark.parametrize(
    ("version", "is_clustered", "work", "stays"),
    [
        ("6.9", False, "POST /1.0/storage-pools", True),
        ("6.9", False, "PUT /1.0/storage-pools/slow", True),
        ("6.9", False, "DELETE /1.0/projects/lab", True),
        ("5.21.7", False, "POST /1.0/projects/lab", True),
        ("5.21.7", True, "POST /1.0/storage-pools/slow/volumes/custom?project=web", True),
        ("5.21.7", False, "POST /1.0/storage-pools/slow/volumes/custom?project=web", False),
        ("6.9", True, "POST /1.0/storage-pools/slow/volumes/custom?project=web", False),
        ("6.9", False, "POST /1.0/projects", False),
        ("6.9", False, EXEC, False),
    ],
)
def test_case_101_the_right_that_keeps_lxc_from_hanging_stays(site, version, is_clustered, work, stays):
    site = site("server storage_pool_manager", "server project_manager", "server viewer", version=version)
    site.world.set(server=replace(site.world.state.server, clustered=is_clustered))
    with site.tape() as tape:
        tape.work("tls/ann", work)
    site.leave()
    assert ("server can_view_operations" in site.advice()["server viewer"]) == stays


def test_a_passed_probe_is_no_use_but_the_last_administrator_stays(site):
    site = site("server admin")
    with site.tape() as tape:
        tape.work("tls/ann", "GET /1.0/storage-pools")
    assert (site.advice(), "no remote administrator" in site.unused().notes[-1]) == ({}, True)

    site.file.unlink()
    site.world.identity("spare", kind=principals.UNRESTRICTED)
    with site.tape() as tape:
        tape.work("tls/ann", "GET /1.0/storage-pools")
    assert site.advice() == {}  # Nobody has shown that they still have that certificate.
    with site.tape(1) as tape:
        tape.work("tls/spare", "GET /1.0/projects")
    assert site.advice() == {"server admin": SERVER_EVENTS}


@pytest.mark.parametrize(
    ("urls", "stays"),
    [
        ("/1.0", True),
        ("/1.0 /1.0 /1.0 /1.0/projects", True),
        ("/1.0/projects /1.0", True),
        ("/1.0 /1.0/projects /1.0 /1.0/projects", False),
    ],
)
def test_case_101_whoever_reads_the_servers_settings_keeps_seeing_them(site, urls, stays):
    site = site("server can_edit")
    with site.tape() as tape:
        who, events = caller(tape.context, "tls/ann"), []
        for url in urls.split():
            time = tape.now + len(events) / 100
            events.append(logged(time, who, "Handling API request", method="GET", url=url))
            if url == "/1.0":
                check = {"entitlement": "can_edit", "entity_url": url}
                events.append(logged(time + 0.001, who, "Checking OpenFGA relation", **check))
        tape.send(*events)
    assert site.advice() == ({} if stays else {"server can_edit": []})


def test_in_version_1_whoever_would_no_longer_see_the_servers_settings_is_named(site):
    site = site("server can_edit", "project web viewer")
    with site.tape() as tape:
        tape.work("tls/ann", LIST)
    assert site.unused().notes == ()
    to_version_1(site.file)
    assert "server can_edit" in site.advice()
    assert any("group `crew` would no longer see the server's settings" in note for note in site.unused().notes)


def test_a_caller_is_not_locked_out_and_a_group_that_lxd_would_refuse_is_left(site):
    site = site("server permission_manager")
    world = site.world.group("broken", "instance app user project=web", "instance db user project=web")
    world.identity("bo", "broken").group("idle", "server viewer")
    ann = world.inspector.session.context(Needs()).subjects.identity("tls/ann")
    world.set(caller=Caller(ann.entity.ref, "tls/ann"))
    with site.tape() as tape:
        url = "/1.0/instances/app?project=web"
        who = caller(tape.context, "tls/bo")
        tape.send(logged(tape.now, who, "Checking OpenFGA relation", entitlement="can_exec", entity_url=url))
    assert site.advice() == {"server viewer": []}
    assert sum("not advised" in note for note in site.unused().notes) == 3


def test_the_project_keeps_what_was_done_to_an_instance_that_is_gone(site):
    site = site("project web operator")
    with site.tape() as tape:
        tape.work("tls/ann", "DELETE /1.0/instances/db?project=web")
    db = site.world.find("instance db project=web")
    site.world.shelve("instance", [one for one in site.world.state.inventory["instance"] if one != db])
    site.leave()
    assert site.advice() == {"project web operator": ["project web can_delete_instances", "project web can_view"]}


def test_the_server_keeps_what_was_done_in_a_new_project(site):
    site = site("server project_manager")
    with site.tape() as tape:
        tape.read(site.world.add("project", "fresh", project="").state)
        tape.work("tls/ann", "GET /1.0/instances?project=fresh")
    site.leave()
    assert "server can_view_projects" in site.advice()["server project_manager"]


@pytest.mark.parametrize("version", ["6.9", "5.21.7"])
def test_whoever_is_or_may_be_in_an_idp_group_is_a_member(site, version):
    site = site("project web can_view", "instance app user project=web", version=version)
    claim = ("staff",) if version == "6.9" else None
    site.world.idp_group("staff", "crew").identity("bo@example.com", kind=principals.OIDC, idp_groups=claim)
    with site.tape() as tape:
        who, url = ("oidc", "bo@example.com"), "/1.0/instances/app?project=web"
        tape.send(logged(tape.now, who, "Checking OpenFGA relation", entitlement="can_exec", entity_url=url))
    assert site.advice() == {"instance app user project=web": ["instance app can_exec project=web"]}
    site.world.identity("new@example.com", kind=principals.OIDC, idp_groups=claim)
    assert site.advice() == {}


@pytest.mark.parametrize(
    ("change", "judged"),
    [
        (lambda world: world.group("crew", "project web viewer", "project lab viewer"), ["project web viewer"]),
        (lambda world: world.identity("bo", "crew"), []),
        (lambda world: world.idp_group("staff", "crew"), []),
    ],
)
def test_what_is_newer_than_the_period_is_not_judged(site, change, judged):
    site = site("project web viewer")
    with site.tape() as tape:
        tape.wait(20 * DAY)
    change(site.world)
    assert list(site.advice()) == judged  # The recording has not seen it.
    with site.tape(20.1) as tape:
        tape.wait(11 * DAY)
    assert (list(site.advice(30)), [one.subject for one in site.unused(30).identities]) == (judged, ["tls/ann"])
    assert len(site.advice(10)) == len(site.world.state.group_named["crew"].grants)


def test_a_grant_that_was_away_is_new(site):
    site = site("project web viewer")
    with site.tape() as tape:
        tape.read(site.world.group("crew").state)
        tape.read(site.world.group("crew", "project web viewer").state)
    assert site.advice() == {}


def test_a_right_that_lxauth_does_not_know_keeps_its_users_groups_whole(site):
    site = site("project web operator")
    with site.tape() as tape:
        who, url = caller(tape.context, "tls/ann"), "/1.0/gadgets/one?project=web"
        tape.send(logged(tape.now, who, "Checking OpenFGA relation", entitlement="can_spin", entity_url=url))
    assert (site.advice(), "can_spin" in site.unused().notes[-1]) == ({}, True)


@pytest.mark.parametrize("is_heard", [True, False])
def test_a_rename_and_a_renewal_change_nothing(site, is_heard):
    site = site("project web can_view", "instance app user project=web", "project lab viewer")
    world, app = site.world, site.world.find("instance app project=web")
    with site.tape() as tape:
        tape.work("tls/ann", EXEC)
        renewal = changes.ReplaceCertificate(tape.context.subjects.identity("tls/ann").entity, certificate(), "e" * 64)
        world.state = apply_changes(world.state, [renewal, changes.RenameGroup("crew", "team")])
        instances = world.state.inventory["instance"]
        world.shelve("instance", [x._replace(name="new", key=("new",)) if x == app else x for x in instances])
        if is_heard:
            tape.read(world.state)
    assert site.advice() == {
        "instance new user project=web": ["instance new can_exec project=web"],
        "project lab viewer": events_of("lab"),
    }
    assert site.unused().identities == ()


@pytest.mark.parametrize("event", ["never", "before a reading", "during a reading"])
def test_without_lxds_ids_only_its_event_tells_a_rename(site, event):
    site = site("project web can_view", "instance app user project=web")
    world, app = site.world, site.world.find("instance app project=web")
    world.set(server=replace(world.state.server, ids="url"))
    earlier, renamed = world.state, entity_at(app.address._replace(key=("new",)))._replace(parent=app.parent)
    with site.tape() as tape:
        tape.work("tls/ann", EXEC)
        world.shelve("instance", [renamed]).group("crew", "project web can_view", (renamed, "user"))
        rename = partial(tape.edit, None, "instance-renamed", renamed.url, old_name="app")
        if event == "before a reading":
            rename()
        elif event == "during a reading":
            tape.read(earlier, meanwhile=rename)
        tape.read(world.state)
    shrunk = {"instance new user project=web": ["instance new can_exec project=web"]}
    assert site.advice() == ({} if event == "never" else shrunk)


def test_the_days_are_those_that_were_heard(site):
    site = site("project web viewer", members=("a", "b"))
    with site.tape() as tape:
        tape.wait(DAY)
        tape.work("tls/ann", LIST)
        tape.wait(5 * DAY)
        tape.wait(20 * DAY, without=["b"])
        tape.wait(5 * DAY)
    assert (site.advice(9), site.unused(9).identities[0].last_seen.day) == ({"project web viewer": events_of("web")}, 2)
    assert "project web can_view_instances" in site.advice(10.5)["project web viewer"]
    (gap,) = site.unused(9).recorded.gaps
    assert (gap.member, gap.end - gap.start) == ("b", timedelta(days=20))
    assert (site.advice(12), len(site.unused(12).gaps)) == ({}, 1)


def test_a_member_that_was_never_heard_stops_all_advice(site):
    site = site("project web viewer", members=("a", "b"))
    with site.tape() as tape:
        tape.wait(DAY)
    with closing(sqlite3.connect(site.file, isolation_level=None)) as database:
        database.execute("DELETE FROM spans WHERE member = 'b'")
    assert (site.advice(), site.unused().identities, len(site.unused().gaps)) == ({}, (), 1)


def test_a_subject_narrows_the_list_but_not_the_evidence(site):
    site = site("project web can_view", "project lab can_view")
    site.world.identity("bo", "crew").group("other", "server viewer").identity("cy", "other")
    with site.tape() as tape:
        tape.work("tls/bo", "GET /1.0/projects/lab")
    found = site.unused(subject="tls/ann")
    assert [one.subject for one in found.identities] == ["tls/ann"]
    assert found.policy.policy["groups"] == {
        "crew": {"permissions": ["project lab can_view"], "members": ["tls/bo"]},
        "other": {"permissions": ["server viewer"], "members": ["tls/cy"]},
    }


def test_the_demo_and_its_exit_codes(cli, tmp_path):
    assert DEMO_RECORDING.read_text() == demo_text()
    found = cli("unused --demo -f json")
    assert (found.code, found.json["identities"][0]["subject"], len(found.json["recorded"]["gaps"])) == (
        1,
        "tls/old-lab",
        1,
    )
    assert {"group": "students", "grant": "project lab operator", "replace_with": events_of("lab")} in found.json[
        "grants"
    ]
    assert [cli(f"unused --demo {more}").code for more in ("tls/ci", "--days 101", "--days -1", "--days nan")] == [
        0,
        3,
        2,
        2,
    ]
    assert cli("unused --demo --days 101 --policy")[:2] == (3, cli("export --demo").out)
    (tmp_path / "access.yaml").write_text(cli("unused --demo --policy").out)
    assert cli(["plan", tmp_path / "access.yaml", "--prune", "--no-new-access", "--demo"]).code == 0
    assert all(cli(f"unused --demo -f {name}").code == 1 for name in ("table", "compact", "csv", "yaml"))


def test_with_no_recording_it_says_how_to_start_one_and_lists_the_last_logins(cli, tmp_path):
    file = World().save(tmp_path / "now.json")
    result = cli(["unused", "--snapshot", file])
    assert (result.code, "lxauth record" in result.err, result.out.count("@example.com")) == (3, True, 9)
    assert cli(["unused", "--snapshot", file, "--policy"])[:2] == (2, "")


def test_version_1_of_a_recording(cli):
    formats = Path(__file__).parents[1] / "state/formats"
    words = ["unused", "--activity", formats / "activity-1.db", "--snapshot", formats / "snapshot-1.json"]
    grants = cli([*words, "--days", "0", "-f", "json"]).json["grants"]
    assert [one["replace_with"] for one in grants] == [["instance app can_exec project=web"]]


@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
def test_the_group_admins_keeps_the_role_that_the_audit_expects(site, version):
    site = site("server admin", version=version)
    site.world.group("admins", "server admin")
    with site.tape() as tape:
        tape.wait(DAY)
    assert "admins" not in {one.group for one in site.unused().grants}


SHELL = {"instance app user project=web": ["instance app can_exec project=web"], "project lab can_view": []}


@pytest.mark.parametrize("how", ["removed", "deleted", "login", "unmapped"])
@pytest.mark.parametrize("is_heard", [True, False])
def test_case_100_what_was_used_through_a_group_stays_whoever_is_in_it_now(site, how, is_heard):
    site = site("project web can_view", *SHELL)
    world, is_direct = site.world, how in ("removed", "deleted")
    world.idp_group("on-call", "crew")
    groups, claim = (["crew"], ()) if is_direct else ([], ("on-call",))
    world.identity("bo@example.com", *groups, kind=principals.OIDC, idp_groups=claim)
    with site.tape() as tape:
        tape.work("oidc/bo@example.com", EXEC)
        if how == "deleted":
            bo = tape.context.subjects.identity("oidc/bo@example.com").entity
            world.state = apply_changes(world.state, [changes.DeleteIdentity(bo)])
        elif how == "unmapped":
            world.idp_group("on-call")
        else:
            world.identity("bo@example.com", kind=principals.OIDC, idp_groups=())
        if is_heard:
            tape.read(world.state)
    assert site.advice() == SHELL


def test_case_100_what_a_member_did_long_after_leaving_is_not_kept(site):
    site = site("project web can_view", "project web can_operate_instances")
    site.world.group("other", "project web can_view", "project web can_operate_instances")
    with site.tape() as tape:
        tape.read(site.world.identity("ann", "other").state)
        tape.wait(DAY)
        tape.work("tls/ann", EXEC)
    assert site.advice() == {"project web can_view": [], "project web can_operate_instances": []}


def test_case_100_an_identity_that_no_reading_saw_may_have_been_in_any_group(site):
    site = site("project web can_view", *SHELL)
    with site.tape() as tape:
        checked(tape, ("tls", "f" * 64), "can_exec", "/1.0/instances/app?project=web")
    assert site.advice() == SHELL


@pytest.mark.parametrize("own_grants", [(), ("project web can_view", "project web can_operate_instances")])
def test_case_100_a_membership_that_no_reading_saw(site, own_grants):
    site = site("project web can_view", *SHELL)
    site.world.group("own", *own_grants).identity("bo", "own")
    with site.tape() as tape:
        url = tape.context.subjects.identity("tls/bo").entity.url
        tape.edit("root", "identity-updated", url)
        checked(tape, caller(tape.context, "tls/bo"), "can_exec", "/1.0/instances/app?project=web")
        tape.edit("root", "identity-updated", url, site.world.state)
    assert site.advice()["instance app user project=web"] == (
        [] if own_grants else ["instance app can_exec project=web"]
    )


def test_case_100_in_version_1_of_a_recording(site):
    site = site("project web can_view", *SHELL)
    with site.tape() as tape:
        tape.work("tls/ann", EXEC)
        site.leave()
        tape.read(site.world.state)
    to_version_1(site.file)
    assert site.advice() == SHELL


@pytest.mark.parametrize(("source", "stays"), [("default", True), ("web", False), ("gone", True)])
def test_case_101_an_image_of_another_project_needs_a_right_on_the_server(site, source, stays):
    site = site("server project_manager")
    image = next(one for one in site.world.state.inventory["image"] if one.project == source.replace("gone", "default"))
    with site.tape() as tape:
        url = image.url if source != "gone" else "/1.0/images/0123456789ab?project=default"
        checked(tape, caller(tape.context, "tls/ann"), "can_view", url)
        tape.work("tls/ann", "POST /1.0/instances?project=web")
    site.leave()
    assert ("server can_view_projects" in site.advice()["server project_manager"]) == stays


def test_case_101_a_volume_that_lxd_checks_in_the_borrowing_project(site):
    site = site("project lab viewer")
    with site.tape() as tape:
        url = "/1.0/storage-pools/slow/volumes/custom/data?project=lab"
        checked(tape, caller(tape.context, "tls/ann"), "can_view", url)
    assert "project lab can_view_storage_volumes" in site.advice()["project lab viewer"]


def test_case_101_check_has_the_last_word_on_the_advice(site, monkeypatch):
    site = site("project web operator")
    with site.tape() as tape:
        tape.work("tls/ann", EXEC)
    monkeypatch.setattr(
        "lxauth.activity.unused.adviser.narrow_grants", lambda _, group, judged, *__: [Narrowing(group, judged[0], [])]
    )
    assert (site.advice(), "group crew keeps its grants" in site.unused().notes[-1]) == ({}, True)


@pytest.mark.parametrize(
    ("grants", "advice", "is_listed"),
    [
        (["server can_view_events"], {}, False),
        (["project web can_view", "project web can_view_events"], {}, False),
        (["server can_view_operations"], {}, True),
        (["server viewer"], {"server viewer": SERVER_EVENTS}, True),
        (["project web operator"], {"project web operator": events_of("web")}, True),
    ],
)
def test_case_102_a_listener_from_before_the_recording_keeps_its_events(site, grants, advice, is_listed):
    site = site(*grants)
    with site.tape() as tape:
        tape.wait(100 * DAY)
    found = site.unused(90)
    assert (site.advice(90), found.policy.policy["groups"]["crew"]["members"]) == (advice, ["tls/ann"])
    assert [one.subject for one in found.identities] == ["tls/ann"] * is_listed


def test_case_102_whoever_began_to_listen_before_the_period_is_not_dormant(site):
    site = site("server viewer")
    with site.tape() as tape:
        tape.work("tls/ann", "GET /1.0/events?type=logging")
        tape.wait(100 * DAY)
    assert (site.unused(90).identities, site.advice(90)) == ((), {"server viewer": SERVER_EVENTS})


def test_case_102_an_expired_certificate_listens_to_nothing(site):
    site = site("server viewer", "server can_view_events")
    site.world.identity("ann", "crew", days=-1)
    with site.tape() as tape:
        tape.wait(DAY)
    assert (site.unused().identities[0].groups, site.advice()) == (("crew",), {"server viewer": []})


@pytest.mark.parametrize(("days_later", "is_stale"), [(-5, False), (0.9, False), (1.1, True), (300, True)])
def test_case_103_a_stale_recording_gives_no_advice(site, days_later, is_stale):
    site = site("project web can_view")
    with site.tape() as tape:
        tape.wait(100 * DAY)
    found = site.unused(90, later=days_later * DAY)
    assert (len(found.gaps), len(found.grants), len(found.identities)) == ((1, 0, 0) if is_stale else (0, 1, 1))


def test_case_103_one_member_that_has_long_been_unheard_makes_it_stale(site):
    site = site("project web can_view", members=("a", "b"))
    with site.tape() as tape:
        tape.wait(100 * DAY)
        tape.wait(300 * DAY, without=["b"])
    assert (len(site.unused(90).gaps), site.advice(90)) == (1, {})


def test_case_103_exits_3_with_the_policy_as_it_is(site, cli, tmp_path):
    site = site("project web can_view")
    with Tape(site.file, site.world.state, site.world.state.read_at.timestamp() - 400 * DAY) as tape:
        tape.wait(100 * DAY)
    source = ["--snapshot", site.world.save(tmp_path / "now.json")]
    assert cli(["unused", *source, "--activity", site.file, "--policy", "-q"])[:2] == (3, cli(["export", *source]).out)


def test_case_103_the_demo_is_never_stale(cli):
    with time_machine.travel(datetime.now(timezone.utc) + timedelta(days=1000)):
        assert cli("unused --demo").code == 1
