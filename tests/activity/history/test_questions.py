"""What `history` and `why --activity` say of an incident, and what they say that a recording cannot tell."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import pytest

from lxauth.state import changes, principals
from lxauth.state.draft import apply_changes
from tests.fake.events import DAY, Tape
from tests.support.worlds import World

START = datetime(2026, 10, 5, 9, tzinfo=timezone.utc).timestamp()
GUS, ELI, ROOT = "oidc/gus@example.com", "oidc/eli@example.com", "tls/root-laptop"
STUDENTS = ("auth-group-updated", "/1.0/auth/groups/students")
BASE = ("project lab operator", "project web can_view")
SHELL, ENTER = "instance db can_exec project=web", "POST /1.0/instances/db/exec?project=web"
DB = "instance db project=web"


class Story:
    """A world, and the recording of what is done to it."""

    def __init__(self, cli, folder):
        self.cli, self.file, self.snapshot = cli, folder / "activity.db", folder / "now.json"
        self.world = World().group("students", *BASE)
        self.tape = Tape(self.file, self.world.state, START)

    def change(self, author, action, url, *made, **context):
        self.world.state = apply_changes(self.world.state, made)
        self.tape.edit(author, action, url, self.world.state, **context)
        self.tape.wait(60)

    def students_get(self, *grants):
        self.world.group("students", *BASE, *grants)
        self.change(GUS, *STUDENTS)

    def replace_db(self, **fields):
        db = self.world.find(DB)
        others = [one for one in self.world.state.inventory["instance"] if one != db]
        self.world.shelve("instance", [*others, db._replace(**fields)])

    def run(self, words):
        if self.tape:
            self.tape.__exit__()
            self.tape = None
        return self.cli(f"{words} --activity {self.file}")

    def history(self, words):
        return self.run(f"history {words} -f json").json

    def texts(self, words):
        return [change["text"] for change in self.history(words)["changes"]]

    def why(self, words):
        return self.run(f"why {words} -f json --snapshot {self.world.save(self.snapshot)}").json


@pytest.fixture
def story(cli, tmp_path):
    return Story(cli, tmp_path)


@pytest.fixture
def incident(story):
    story.students_get(SHELL)
    story.tape.work(ELI, ENTER, ENTER, ENTER)
    story.students_get()
    return story


@pytest.mark.parametrize("words", [DB, "project web", ELI, "eli", "students", "group students", "server", ""])
def test_a_shell_that_was_granted_used_and_revoked(incident, words):
    answer = incident.history(words)
    assert [(change["by"], change["undo"]) for change in answer["changes"]] == [
        (GUS, [f"lxauth revoke students {SHELL}"]),
        (GUS, [f"lxauth grant students {SHELL}"]),
    ]
    (use,) = (use for use in answer["uses"] if use["entitlement"] == "can_exec")
    assert (use["day"], use["subject"], use["entity"]["name"], use["count"]) == ("2026-10-05", ELI, "db", 3)
    assert answer["changes"][0]["at"] <= use["first"] < use["last"] <= answer["changes"][1]["at"]


def test_the_text_has_them_in_order_of_time(incident):
    lines = [line for line in incident.run(f"history {DB}").out.splitlines() if "@" in line]
    assert [line.split("example.com  ")[1].split()[0] for line in lines] == ["granted", "entered", "revoked"]
    assert lines[1].endswith("3 times, 09:01 to 09:02")


@pytest.mark.parametrize("words", ["instance app project=web", "instance db project=vault", "project lab", "tls/ci"])
def test_what_it_did_not_touch_has_none_of_it(incident, words):
    answer = incident.history(words)
    assert (answer["changes"], answer["uses"]) == ([], [])


def test_the_author_has_it_too(incident):
    assert len(incident.texts(GUS)) == 2


def test_a_role_and_a_membership_reach_an_entity(story):
    starter = story.world.find("identity tls/starter")
    story.change(GUS, "identity-updated", starter.url, changes.AddMember("students", starter))
    story.students_get("project web instance_manager")
    story.change(GUS, "identity-updated", starter.url, changes.RemoveMember("students", starter))
    story.students_get("project web instance_manager", "project web can_view_networks")
    assert story.texts(DB) == [
        "granted group students instance_manager on project web",
        "removed tls/starter from group students",
    ]
    assert len(story.texts("tls/starter")) == 3  # The last grant came after it had left.


def test_it_follows_renames_even_of_what_has_no_grant(story):
    story.world.group("dbas").group("students", *BASE, "project web instance_manager")
    story.change(GUS, *STUDENTS)
    story.tape.work(ELI, ENTER)
    story.replace_db(name="pg", key=("pg",))
    story.change(ROOT, "instance-renamed", "/1.0/instances/pg?project=web", old_name="db")
    story.tape.work(ELI, ENTER.replace("db", "pg"))
    for name in ("db", "pg"):
        answer = story.history(f"instance {name} project=web")
        assert [use["entity"]["name"] for use in answer["uses"]] == ["db", "pg"]
        assert answer["changes"][-1]["text"] == "renamed instance db (project web) to pg"
        assert "lxauth grant dbas instance pg user project=web" in str(answer["changes"])


def test_a_deleted_group_comes_back_whole_and_not_into_one_that_took_its_name(story):
    story.change(GUS, "auth-group-deleted", "/1.0/auth/groups/web-devs", changes.DeleteGroup("web-devs"))
    rename = changes.RenameGroup("platform", "web-devs")
    story.change(ROOT, "auth-group-renamed", "/1.0/auth/groups/web-devs", rename, old_name="platform")
    deletion, _ = story.history("")["changes"]
    assert deletion["by"] == GUS and deletion["undo"][:4] == [
        "lxauth group create web-devs-restored",
        "lxauth grant web-devs-restored project web can_view",
        "lxauth grant web-devs-restored instance db can_view project=web",
        "lxauth grant web-devs-restored instance app operator project=web",
    ]
    assert set(deletion["undo"][4:]) == {
        "lxauth identity-provider-group group add engineering web-devs-restored",
        "lxauth identity group add oidc/dev@example.com web-devs-restored",
    }


def recreate_db(story):
    story.students_get(SHELL)
    db, groups = story.world.find(DB), story.world.state.groups.values()
    lost = [changes.RemoveGrant(one.name, db, right) for one in groups for right, ref in one.grants if ref == db.ref]
    story.world.state = apply_changes(story.world.state, lost)
    story.world.set(uses={})
    story.replace_db(ref="instance:9999")
    story.change(ROOT, "instance-deleted", "/1.0/instances/db?project=web")


def test_the_grants_that_went_with_a_recreated_instance(story):
    recreate_db(story)
    _, deletion = story.history(DB)["changes"]
    assert (deletion["by"], deletion["text"]) == (ROOT, "deleted instance db (project web), and with it 4 grants")
    assert {"lxauth grant dbas instance db user project=web", f"lxauth grant students {SHELL}"} < set(deletion["undo"])


def test_a_subject_that_is_gone(story):
    ci = story.world.find("identity tls/ci")
    story.tape.work("tls/ci", ENTER)
    story.change(ROOT, "identity-deleted", ci.url, changes.DeleteIdentity(ci))
    answer = story.history("tls/ci")
    assert [use["subject"] for use in answer["uses"]] == ["tls/ci"]
    assert answer["changes"][0]["undo"] == ["lxauth identity create tls/ci", "lxauth identity group add tls/ci deploy"]


def test_a_certificate_that_is_added_and_one_that_gets_a_project(story):
    story.world.identity("intruder", kind=principals.UNRESTRICTED)
    story.change(ROOT, "certificate-created", story.world.find("certificate intruder").url)
    old = story.world.find("certificate old-lab")
    story.change(GUS, "certificate-updated", old.url, changes.AllowProject(old, story.world.find("project web")))
    added, widened = story.history(DB)["changes"]
    assert (added["by"], added["text"]) == (ROOT, "created tls/intruder, with full control")
    assert (widened["by"], widened["text"]) == (GUS, "gave tls/old-lab project web")
    assert widened["undo"][0].endswith("""'{"restricted": true, "projects": ["lab", "vault"]}'""")
    assert "no uses by trust-store certificates" in story.run("history tls/old-lab").err


@pytest.mark.parametrize(
    ("days", "code"),
    [
        ("", 0),
        ("--from 2026-10-06 --to 2026-10-06", 0),
        ("--from 2026-10-08", 0),
        ("--from 2026-10-05 --to 2026-10-06", 3),
        ("--from 2026-10-06 --to 2026-10-07", 3),
        ("--from 2026-10-08 --to 2026-10-09", 3),
        ("--to 2026-10-01", 3),
        ("--from 2026-11-01", 3),
        ("--from 2026-10-07 --to 2026-10-06", 2),
        ("--from yesterday", 2),
    ],
)
def test_it_exits_3_if_part_of_the_named_period_was_not_recorded(story, days, code):
    story.tape.wait(2 * DAY)
    story.tape.wait(600, without=["none"])
    story.tape.wait(2 * DAY)
    assert story.run(f"history {DB} {days}").code == code


def test_days_choose_among_changes_and_uses(incident):
    incident.tape.wait(2 * DAY)
    incident.students_get(SHELL)
    incident.tape.work(ELI, ENTER)
    found = [incident.history(f"{DB} {days}") for days in ("--to 2026-10-05", "--from 2026-10-06")]
    assert [(len(one["changes"]), [use["count"] for use in one["uses"]]) for one in found] == [(2, [3]), (1, [1])]


def test_a_change_while_nobody_listened_has_no_author_and_counts_on_each_day_of_the_gap(story):
    story.tape.wait(3 * DAY, without=["none"])
    story.tape.read(story.world.group("students", *BASE, SHELL).state)
    (change,) = story.history(f"{DB} --from 2026-10-06 --to 2026-10-06")["changes"]
    assert change["by"] is None and change["reason"] and change["not_before"] < "2026-10-06" < change["at"]


def test_a_short_gap_shows_as_soon_as_the_recorder_is_back(story):
    story.tape.wait(60)
    story.tape.wait(7, without=["none"])
    assert len(story.history("")["recorded"]["gaps"]) == 1


def test_a_group_that_was_made_in_a_gap_is_not_put_down_to_whoever_made_its_namesake(story):
    story.change(GUS, "auth-group-created", "/1.0/auth/groups/x", changes.CreateGroup("x"))
    story.change(GUS, "auth-group-deleted", "/1.0/auth/groups/x", changes.DeleteGroup("x"))
    story.tape.wait(3600, without=["none"])
    story.tape.read(story.world.group("x").state)
    found = [(change["by"], change["reason"]) for change in story.history("group x")["changes"]]
    assert found == [(GUS, None), (GUS, None), (None, "part of that time was not recorded")]


def test_a_write_that_left_no_change_is_noted(story):
    story.change(GUS, *STUDENTS)
    assert f"1 write to groups or identities left access as it was, the last by {GUS}" in story.run(f"history {DB}").err


@pytest.mark.parametrize("words", ["nobody", "project wbe", "instance db project=wbe", f"{DB} can_exec", "instance"])
def test_a_question_that_cannot_be_meant_is_an_error_and_no_all_clear(incident, words):
    result = incident.run(f"history {words}")
    assert (result.code, result.out) == (2, "")


def test_names_stay_text(story):
    story.change(GUS, "auth-group-created", "/1.0/auth/groups/x", changes.CreateGroup("a b;\x1b[31m$(x)"))
    assert "\x1b" not in story.run("history").out
    assert story.history("")["changes"][0]["undo"][0].startswith("lxauth group delete 'a b;")


def test_a_file_of_version_1_gives_its_totals_and_stays_as_it_is(cli, tmp_path):
    file = Path(shutil.copy(Path(__file__).parents[2] / "state/formats/activity-1.db", tmp_path))
    before = file.read_bytes()
    result = cli(f"history instance app project=web --activity {file} -f json")
    assert [(use["entitlement"], use["count"]) for use in result.json["uses"]] == [("can_exec", 1)]
    assert "only totals" in result.err and file.read_bytes() == before


@pytest.mark.parametrize("harm", ["DELETE FROM things WHERE id % 2 = 0", "UPDATE daily_uses SET first = -1e15"])
def test_a_damaged_recording_is_an_error(incident, harm):
    incident.run("history")
    with closing(sqlite3.connect(incident.file, isolation_level=None)) as database:
        database.execute(harm)
    result = incident.run(f"history {DB}")
    assert result.code == 2 and "is damaged" in result.err


def test_the_recording_must_be_of_a_server_that_is_named(incident, tmp_path):
    other = World().configure(None, volatile_uuid="another")
    assert incident.run(f"history --snapshot {other.save(tmp_path / 'other.json')}").code == 2


# `why --activity`.


def test_why_says_when_the_grant_was_lost_and_puts_it_back_first(incident):
    first, *others = incident.why(f"{ELI} {SHELL}")["fixes"]
    assert first["commands"] == [f"lxauth grant students {SHELL}"] and others
    assert f"lost at 2026-10-05 09:03 UTC, when {GUS} revoked" in str(first)


def test_why_puts_back_only_the_subjects_grant_on_a_recreated_instance(story):
    recreate_db(story)
    first = story.why(f"{ELI} {SHELL}")["fixes"][0]
    assert first["commands"] == [f"lxauth grant students {SHELL}"] and f"when {ROOT} deleted instance db" in str(first)


def test_why_puts_back_a_deleted_group_as_far_as_it_is_needed(story):
    story.change(GUS, "auth-group-deleted", "/1.0/auth/groups/deploy", changes.DeleteGroup("deploy"))
    commands = story.why(f"tls/ci {SHELL}")["fixes"][0]["commands"]
    assert (commands[0], commands[-1]) == ("lxauth group create deploy", "lxauth identity group add tls/ci deploy")


def test_why_offers_nothing_that_the_subject_never_had(incident):
    assert "was lost" not in str(incident.why(f"tls/starter {SHELL}"))


def test_case_108_diff_names_the_author_seconds_after_a_projects_setting_changed(story, tmp_path):
    def saved(name, at):
        story.world.state = replace(story.world.state, read_at=datetime.fromtimestamp(at, timezone.utc))
        return story.world.save(tmp_path / name)

    old = saved("old.json", story.tape.now)
    story.tape.wait(60)
    story.tape.edit(GUS, "project-updated", "/1.0/projects/web", story.world.configure("web", restricted="true").state)
    (change,) = story.run(f"diff {old} {saved('new.json', story.tape.now + 8)} -f json").json["changes"]
    assert change["by"] == GUS
