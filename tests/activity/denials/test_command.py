"""`denials`: today's names and verdicts, the fixes, the journal, recordings and the stream."""

import gzip
import json
import os
import time
from pathlib import Path

import pytest

import lxauth
from lxauth.state.needs import Needs
from lxauth.state.types import TYPES
from tests.activity.denials.logins import failed_logins
from tests.fake.events import Tape
from tests.fake.stream import eventually, on_socket
from tests.support.follower import following
from tests.support.logs import FORMS, Script, from_level, journal_json
from tests.support.remotes import https_environ
from tests.support.worlds import World

BEN, DB = "oidc/ben@example.com", "/1.0/instances/db?project=web"
KEYS = {"subject", "entity", "url", "entitlement", "request", "certain", "count", "first", "last", "verdict"}


def test_each_row_says_what_holds_now(denials):
    script = Script().command("oidc/ana@example.com", "DELETE /1.0/instances/db?project=web", f"-can_delete {DB}")
    script.command(BEN, "DELETE /1.0/instances/old", "-can_delete /1.0/instances/old?project=default")
    script.command("tls/" + "f" * 64, "POST /1.0/auth/groups", "-can_create_groups /1.0")
    script.command(BEN, "DELETE /1.0/gadgets/g", "-can_delete /1.0/gadgets/g")
    script.command(BEN, "DELETE /1.0/instances/db?project=web", f"-can_delete {DB}")
    rows = denials(FORMS["stderr"](script.events)).json
    assert all(row.keys() >= KEYS for row in rows)
    assert [(row["verdict"], row["gone"], bool(row["entity"])) for row in rows] == [
        ("denied", [], True),
        ("unknown", [], False),
        ("unknown", ["identity"], True),
        ("unknown", ["entity"], False),
        ("allowed", [], True),
    ]
    table = denials(FORMS["stderr"](script.events), "-f", "compact").out.splitlines()
    assert [line.rsplit("  ", 1)[1] for line in table] == [
        *("NOW", "still denied", "unknown", "identity is gone", "entity is gone", "allowed")
    ]


def test_every_type_of_entity_gets_a_row_on_any_version(cli, tmp_path):
    script = Script()
    for row in TYPES.values():
        path = "/1.0" + row.path.replace("{}", "x")
        script.command(BEN, f"PUT {path}", f"-can_delete {path}")
    old = Path(__file__).parents[2] / "recorded/worlds/5.21.7-team/snapshot.json.gz"
    (tmp_path / "old").write_bytes(gzip.decompress(old.read_bytes()))
    for source in (["--demo"], ["--snapshot", tmp_path / "old"]):
        result = cli(["denials", *source, "--log", "-", "-f", "compact"], stdin=FORMS["stderr"](script.events))
        assert (result.code, len(result.out.splitlines())) == (0, 1 + len(TYPES)), result.err


def test_a_name_that_looks_like_an_identifier_is_not_taken_for_it(denials):
    (row,) = denials(
        FORMS["stderr"](Script().command("tls/ci", "POST /1.0/auth/groups", "-can_create_groups /1.0").events)
    ).json
    assert (row["gone"], row["verdict"]) == (["identity"], "unknown")


def test_a_subject_gets_its_own_rows_and_the_fixes_of_why(denials, day, cli):
    text = FORMS["events"](day())
    (row,) = denials(text, "ben", "-f", "json").json
    why = f"why --demo {BEN} instance db can_exec project=web"
    assert row["fixes"] == cli(f"{why} -f json").json["fixes"] != []
    assert denials(text, "ben", "--details").out.endswith(cli(why).out)


@pytest.mark.parametrize(
    ("subject", "code", "said"),
    [("tls/old-web", 3, "logs none of its refusals"), ("group/dbas", 2, "is a group"), ("oidc/no@x", 2, "no identity")],
)
def test_a_subject_that_a_log_cannot_have(denials, day, subject, code, said):
    result = denials(FORMS["events"](day()), subject)
    assert result.code == code and said in result.err


def test_with_no_server_a_log_is_still_listed(cli, day, ci):
    result = cli("denials --log - -f json", stdin=FORMS["stderr"](day()))
    assert result.code == 3 and "no names or verdicts" in result.err
    assert [(row["subject"], row["verdict"]) for row in result.json] == [(BEN, "unknown"), (ci, "unknown")]


@pytest.mark.parametrize("words", ["--follow --log x", "--log x --activity y", "--days -1", "--days nan", "--follow"])
def test_options_that_cannot_be(cli, words):
    assert cli(f"denials --demo {words}").code == 2


def test_several_logs_add_up_and_one_that_is_named_twice_counts_once(cli, day, tmp_path):
    for name, start in (("old", 1_780_000_000), ("new", 1_790_000_000)):
        (tmp_path / name).write_text(FORMS["stderr"](day(start=start)))

    def counts(*names):
        words = [word for name in names for word in ("--log", tmp_path / name)]
        return [row["count"] for row in cli(["denials", "--demo", *words, "-f", "json"]).json]

    assert (counts("old", "old"), counts("old", "new")) == ([2, 1], [4, 2])


@pytest.mark.parametrize("command", ["denials", "unused"])
def test_a_file_is_not_taken_for_a_subject(cli, tmp_path, command):
    (tmp_path / "activity.db").touch()
    result = cli([command, "--demo", tmp_path / "activity.db"])
    assert result.code == 2 and "is a file" in result.err and "--activity" in result.err


def test_a_recording_of_another_server_is_refused(cli, day, tmp_path):
    with Tape(tmp_path / "a.db", World().configure(None, volatile_uuid="other").state, 1_790_000_000) as tape:
        tape.send(*day())
    result = cli(["denials", "--demo", "--activity", tmp_path / "a.db"])
    assert (result.code, result.out) == (2, "") and "another server" in result.err


def test_the_demo_has_a_recording():
    found = lxauth.open_demo().denials("tls/ci")
    (denial,) = found.denials
    assert (denial.entity.name, denial.times, denial.verdict) == ("br0", 3, "denied")
    assert denial.explanation.fixes and any("1 gap" in note for note in found.notes)


def test_a_recording_gives_what_its_events_would(cli, denials, day, tmp_path):
    events = day()
    with Tape(tmp_path / "a.db", lxauth.open_demo().session.context(Needs()).state, 1_790_000_000) as tape:
        tape.send(*events)
    recorded = cli(["denials", "--demo", "--activity", tmp_path / "a.db", "-f", "json"])
    assert recorded.json == denials(FORMS["events"](events)).json != []


@pytest.fixture
def journal(cli, tmp_path):
    """Runs `denials` with a `journalctl` that is this shell script."""
    snapshot = tmp_path / "snapshot.json"
    lxauth.open_demo().save_snapshot(snapshot)

    def run(script, *words):
        (tmp_path / "journalctl").write_text(f'#!/bin/sh\ncd {tmp_path}\necho "$@" >> asked\n{script}\n')
        (tmp_path / "journalctl").chmod(0o755)
        return cli(["denials", "--snapshot", snapshot, "-f", "json", *words], env={"PATH": f"{tmp_path}:/usr/bin:/bin"})

    return run


def test_the_journals_two_copies_count_once(journal, day, tmp_path):
    both = journal_json(from_level("warning", day())) + journal_json(from_level("info", day()), "syslog")
    (tmp_path / "lines").write_text(both)
    result = journal("cat lines")
    assert [row["count"] for row in result.json] == [2, 1] and "last 7 days" in result.err
    asked = (tmp_path / "asked").read_text()
    assert abs(float(asked.partition("--since=@")[2].split()[0]) - (time.time() - 7 * 86400)) < 600


def test_a_quiet_week_is_no_error(journal, day, tmp_path):
    (tmp_path / "lines").write_text(journal_json(from_level("warning", day())))
    result = journal('case "$*" in *--since*) ;; *) cat lines;; esac')
    assert (result.code, result.json) == (0, [])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo '-- No entries --'", "no line of LXD's"),
        ("echo 'Hint: not seeing messages' >&2", "not seeing messages"),
        ("echo 'insufficient permissions' >&2; exit 1", "insufficient permissions"),
    ],
)
def test_without_a_journal_it_names_the_other_ways(journal, script, cause):
    result = journal(script)
    assert result.code == 2 and all(word in result.err for word in (cause, "--follow", "--log", "--activity"))


def test_without_journalctl_and_for_another_host(cli, tmp_path):
    missing = cli("denials", env={"PATH": str(tmp_path)})
    environ = https_environ(tmp_path, "https://lxd.example:8443") | {"LXD_AUTH_BEARER_TOKEN": "t"}
    remote = cli("denials", env=environ | {"PATH": str(tmp_path)})  # It is refused before anything is sent.
    assert (missing.code, remote.code) == (2, 2) and "--follow" in missing.err and "--follow" in remote.err
    assert "cannot run `journalctl`" in missing.err and "on its own host" in remote.err


@pytest.mark.parametrize(
    ("server", "complaint", "cause"),
    [
        ({"extensions": frozenset()}, "", "--verbose"),
        ({"clustered": True}, "", "its own journal"),
        ({}, "Journal file x.journal is truncated, ignoring file.", "ignoring file"),
    ],
)
def test_case_97_a_journal_that_may_not_have_every_denial_gives_no_all_clear(
    journal, tmp_path, server, complaint, cause
):
    state = lxauth.open_demo().session.context(Needs()).state
    (tmp_path / "lines").write_text('{"MESSAGE": "time=\\"2026-09-21T10:00:00Z\\" level=warning msg=Hello"}\n')
    assert journal("cat lines").code == 0
    document = json.loads((tmp_path / "snapshot.json").read_text())
    document["server"] |= {"clustered": server.get("clustered", False)}
    if "extensions" in server:
        document["server"]["extensions"] = sorted(state.server.extensions - {"event_security"})
    (tmp_path / "snapshot.json").write_text(json.dumps(document))
    result = journal(f"cat lines; printf '{complaint}' >&2")
    assert (result.code, result.json) == (3, []) and cause in result.err


@pytest.fixture
def server(tmp_path_factory):
    with on_socket(tmp_path_factory.mktemp("lxd"), lxauth.open_demo().session.context(Needs()).state) as member:
        yield member


def test_following_prints_each_one_as_it_comes_and_reconnects(server, day):
    with following(server.environ) as seen:
        server.send("not JSON", *day())
        eventually(lambda: len(seen.out) == 4)
        server.hang_up()
        seen.await_note("listening to the server again")
        server.send(*day(has_security=False, start=time.time()))
    expected = [(BEN, "can_exec"), ("tls/ci", "can_view"), (BEN, "can_exec"), ("tls/ci", "can_edit")]
    assert [(row["subject"], row["entitlement"]) for row in seen.rows] == expected * 2
    assert all(row.keys() >= KEYS and row["verdict"] == "denied" for row in seen.rows)
    assert "missing the denials of the server" in "".join(seen.err) and "planted" not in "".join(seen.out + seen.err)


def test_following_a_subject_gives_each_fix_once(server, day):
    with lxauth.connect(environ=os.environ | server.environ) as lxd, lxd.follow_denials("ben") as follower:
        server.send(*day())
        follower.stop()
        found = list(follower)
    assert [(one.subject, one.explanation is not None) for one in found] == [(BEN, True), (BEN, False)]
    assert found[0].question == (BEN, DB, "can_exec")


def test_case_99_following_lists_each_failed_login_once(server):
    with lxauth.connect(environ=os.environ | server.environ) as lxd, lxd.follow_denials() as follower:
        server.send(*failed_logins().events)
        follower.stop()
        found = [(one.login.address, one.login.credential) for one in follower]
    certificate, nothing = ("192.0.2.7", "certificate"), ("2001:db8::1", "unknown")
    assert found == [certificate, certificate, nothing, ("192.0.2.9", "token")]


def test_case_109_following_takes_idp_groups(server, day):
    words = ["ben", "idp_groups=it"]
    with lxauth.connect(environ=os.environ | server.environ) as lxd, lxd.follow_denials(words) as follower:
        server.send(*day())
        follower.stop()
        assert [one.verdict for one in follower] == ["allowed", "allowed"]
