"""An empty list with exit code 0 means that nothing was refused: losses, failed logins, and what a source lacks."""

import gzip
import json
import re
import time
from pathlib import Path

import pytest

import lxauth
from lxauth.state.needs import Needs
from tests.activity.denials.logins import TOKEN_ID, failed_logins
from tests.fake.events import Tape
from tests.support.logs import FORMS, Script, daemon_line, with_prefix

BEN, DB = "oidc/ben@example.com", "/1.0/instances/db?project=web"
REFUSAL = Script().command(BEN, "POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}").events
PROBES = Script().command(BEN, "POST /1.0/instances/app/exec?project=web").events
LINE = with_prefix(REFUSAL[-1], "lxd[9]")
QUIET = FORMS["syslog"](PROBES)
LINE_FORMS = ["events", "monitor-pretty", "debug", "stderr", "journal", "journal-json", "syslog", "loki-push", "logcli"]
OLD_SERVER = Path(__file__).parents[2] / "recorded/worlds/5.21.7-team/snapshot.json.gz"
ALL_CLEAR = "No denial was logged.\n"


def demo_state():
    return lxauth.open_demo().session.context(Needs()).state


def test_a_whole_log_with_only_probes_is_an_all_clear(denials):
    result = denials(QUIET, "-f", "table")
    assert (result.code, result.out) == (0, ALL_CLEAR)


@pytest.mark.parametrize(
    ("fields", "count"),
    [
        ({"SYSLOG_IDENTIFIER": "lxd", "_UID": "0"}, 1),
        ({"SYSLOG_IDENTIFIER": "lxd.daemon", "_UID": "0"}, 1),
        ({"SYSLOG_IDENTIFIER": "start", "_SYSTEMD_UNIT": "lxd.service", "_UID": "0"}, 1),
        ({"SYSLOG_IDENTIFIER": "lxd", "_UID": "1000"}, 0),
        ({"SYSLOG_IDENTIFIER": "dockerd", "_SYSTEMD_UNIT": "docker.service", "_UID": "0"}, 0),
        ({"SYSLOG_IDENTIFIER": "lxd-exporter", "_SYSTEMD_UNIT": "lxd-exporter.service", "_UID": "0"}, 0),
        ({"_SYSTEMD_UNIT": "docker.service"}, 0),
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_case_97_only_lxds_records_of_a_saved_journal_count(denials, fields, count, indent):
    result = denials(QUIET + json.dumps({"MESSAGE": daemon_line(REFUSAL[-1]), **fields}, indent=indent))
    assert (result.code, len(result.json)) == (0, count)


@pytest.mark.parametrize("tag", ["dockerd[3]", "ana", "lxd-exporter[4]", "notlxd[4]"])
def test_case_97_another_programs_line_in_syslog_neither_counts_nor_is_damaged(denials, tag):
    line = with_prefix(REFUSAL[-1], tag)
    other = "Sep 21 10:00:00 host mysqld[5]: Access denied for user 'x'"
    result = denials(f"{QUIET}{line}\n{line[:150]}\n{other}\n")
    assert (result.code, result.json) == (0, [])


@pytest.mark.parametrize("form", LINE_FORMS)
@pytest.mark.parametrize("word", ["authz_fail", "ben", "time", "level", "can_exec"])
def test_case_98_colours_are_ignored(denials, form, word):
    text = FORMS[form](REFUSAL)
    coloured = denials(text.replace(word, f"\x1b[01;31m\x1b[K{word}\x1b[m\x1b[K"))
    assert coloured == denials(text) and len(coloured.json) == 1


@pytest.mark.parametrize("form", LINE_FORMS)
@pytest.mark.parametrize("width", [70, 90, 120, 150, 180])
def test_case_98_cut_lines_are_counted(denials, form, width):
    cut = "".join(f"{line[:width]}\n" for line in FORMS[form](REFUSAL[-1:]).splitlines())
    result = denials(cut * 3, "-q")
    assert result.code == 3 and "3 damaged lines" in result.err and result.out != ALL_CLEAR


@pytest.mark.parametrize("form", ["syslog", "stderr", "monitor-pretty"])
def test_case_98_wherever_a_refusal_is_cut_its_subject_gets_no_all_clear(denials, form):
    for events in (REFUSAL[-1:], REFUSAL[-2:-1]):
        line = FORMS[form](events).rstrip()
        for width in range(36, len(line), 3):
            result = denials(f"{QUIET}{line[:width]}\n", BEN, "-f", "json")
            assert result.code == 3 or result.json, line[:width]


@pytest.mark.parametrize("first", [LINE, *QUIET.splitlines()[-2:], with_prefix(failed_logins().events[1], "lxd[9]")])
def test_case_98_a_refusal_that_ran_into_another_line_is_found_or_counted(denials, first):
    for width in [*range(0, len(first), 7), len(first)]:
        result = denials(f"{QUIET}{first[:width]}{LINE}\n")
        assert result.code == 3 or [row["subject"] for row in result.json] == [BEN], first[:width]


@pytest.mark.parametrize(
    "remnant",
    [
        LINE[100:],
        f"{LINE[:-5]}Sep 21 10:00:00 host cron[3]: started\n{LINE[-5:]}",
        "Sep 21 10:00:00 host lxd[9]: [4.2K blob data]",
        '{"MESSAGE": null, "SYSLOG_IDENTIFIER": "lxd"}',
        "12:" + json.dumps(REFUSAL[-1]),
        FORMS["monitor-yaml"](REFUSAL[-1:])[:200],
        FORMS["indented"](REFUSAL[-1:])[:200],
        "  name: authz_fail:can_exec:/1.0/instances/db",
    ],
)
def test_case_98_what_is_left_of_a_refusal_is_counted(denials, remnant):
    result = denials(f"{QUIET}{remnant}\n")
    assert (result.code, result.json) == (3, []) and "damaged line" in result.err


def test_case_98_a_cut_line_hides_no_whole_one_and_the_list_is_incomplete(denials):
    result = denials(f"{LINE[:300]}\n{LINE}\n{LINE}\n")
    assert (result.code, [row["count"] for row in result.json]) == (3, [2])


@pytest.mark.parametrize(
    ("report", "said"),
    [
        ("systemd-journald[2]: Suppressed 1234 messages from snap.lxd.daemon.service", "dropped 1,234 lines"),
        ("systemd-journal[2]: Suppressed 97 messages from /", "dropped 97 lines"),
        ("systemd-journald[2]: Forwarding to syslog missed 5 messages.", "dropped 5 lines"),
        ("rsyslogd-2177: imuxsock lost 516 messages from pid 9 due to rate-limiting", "dropped 516 lines"),
        ("rsyslogd: imjournal: 406 messages lost due to rate-limiting", "dropped 406 lines"),
        ("rsyslogd: imuxsock[pid: 9, name: lxd] from <host:lxd>: begin to drop messages due to rate-limiting", "lines"),
        ("rsyslogd: imjournal from <host:cron>: begin to drop messages due to rate-limiting", "dropped lines"),
        ("rsyslogd: imuxsock[pid: 3, name: cron] from <host:cron>: begin to drop messages due to rate-limiting", None),
        ("rsyslogd-2177: imuxsock[pid: 9, name: lxd]: 17 messages lost due to rate-limiting (3 allowed)", "17 lines"),
        ("rsyslogd-2177: imuxsock[pid: 3, name: cron]: 17 messages lost due to rate-limiting (3 allowed)", None),
        ("systemd-journald[2]: Suppressed 1234 messages from nginx.service", None),
        ("ana[7]: Suppressed 1234 messages from lxd.service", None),
    ],
)
def test_case_98_dropped_lines_are_counted(denials, report, said):
    tag, _, message = report.partition(": ")
    record = json.dumps({"MESSAGE": message, "SYSLOG_IDENTIFIER": tag.partition("[")[0], "_UID": "0"})
    for line in (f"Sep 21 10:00:00 host {report}", record):
        result = denials(f"{QUIET}{line}\n")
        assert result.code == (3 if said else 0) and (said or "") in result.err


def test_case_98_a_log_that_ends_before_the_days_gives_no_all_clear(denials):
    def code(age):
        probes = Script(start=time.time() - age).command(BEN, "POST /1.0/instances/app/exec?project=web").events
        return [denials(FORMS[form](probes), "--days", "1").code for form in ("syslog", "events")]

    assert (code(3 * 86400), code(60)) == ([3, 3], [0, 0])


def test_case_98_a_subject_may_have_been_denied_under_its_earlier_certificate(denials):
    log = FORMS["syslog"](
        Script().command("tls/" + "f" * 64, "POST /1.0/auth/groups", "-can_create_groups /1.0").events
    )
    result = denials(log, "tls/ci")
    assert result.code == 3 and "before a renewal" in result.err
    assert denials(log, "ben").code == 0


def test_case_98_a_recording_that_has_ended_gives_no_all_clear(cli, tmp_path):
    lxauth.open_demo().save_snapshot(tmp_path / "snapshot.json")

    def read(age, *words):
        start, path = time.time() - age, tmp_path / f"{age}{len(words)}.db"
        with Tape(path, demo_state(), start) as tape:
            tape.send(*Script(start=start).command(BEN, "GET /1.0/instances").events)
        return cli(["denials", "--snapshot", tmp_path / "snapshot.json", "--activity", path, *words])

    fresh, stale, short = read(5), read(300 * 86400), read(5, "--days", "7")
    assert (fresh.code, fresh.out) == (0, ALL_CLEAR) and "holds no failed logins" in fresh.err
    assert (stale.code, short.code) == (3, 3) and "ended" in stale.err and "starts later" in short.err


def logins(result):
    return {(row["subject"], row["login"]["credential"]): row["count"] for row in result.json}


def with_addresses(text):
    """Adds the key that Loki's security lines have for the address."""
    return re.sub(
        r'(\\?")event\1:\1authn_(login|token)',
        lambda m: f"{m[1]}source_ip{m[1]}:{m[1]}192.0.2.{7 if m[2] == 'login' else 9}{m[1]},{m[0]}",
        text,
    )


@pytest.mark.parametrize("form", FORMS)
def test_case_99_failed_logins_are_listed_once_with_their_address(denials, form):
    result = denials(with_addresses(FORMS[form](PROBES + failed_logins().events)))
    expected = {("192.0.2.7", "certificate"): 2, ("2001:db8::1", "unknown"): 1, ("192.0.2.9", "token"): 1}
    assert (result.code, logins(result)) == (0, expected)


def test_case_99_lxd_5_21_does_not_say_what_the_client_showed(denials):
    result = denials(FORMS["stderr"](failed_logins(has_security=False).events))
    assert logins(result) == {("192.0.2.7", "unknown"): 2, ("2001:db8::1", "unknown"): 1}
    assert result.code == 3 and "--verbose" in result.err


def test_case_99_the_snaps_two_copies_count_once_and_two_logs_add_up(cli, denials, tmp_path):
    events = failed_logins().events
    assert logins(denials(FORMS["journal"](events) + FORMS["syslog"](events)))["192.0.2.7", "certificate"] == 2
    (tmp_path / "other").write_text(FORMS["journal"](events))
    both = denials(FORMS["journal"](events), "--log", tmp_path / "other", "-f", "json")
    assert logins(both)["192.0.2.7", "certificate"] == 4


def test_case_99_a_failed_login_has_every_key_and_column_of_a_denial(denials):
    text = FORMS["syslog"](REFUSAL + failed_logins().events)
    rows = {row["subject"]: row for row in denials(text).json}
    login = rows["192.0.2.9"].pop("login")
    assert rows["192.0.2.9"].keys() == rows[BEN].keys()
    assert login == {"address": "192.0.2.9", "credential": "token", "claimed": f"bearer/{TOKEN_ID}"}
    assert "192.0.2.7,/1.0,login,GET /1.0/instances,true,2," in denials(text, "-f", "csv").out
    assert re.search("2 +192.0.2.7 +a trusted certificate +login failed", denials(text, "-f", "compact").out)
    assert "credential: certificate" in denials(text, "-f", "yaml").out


def test_case_99_a_subject_gets_the_failed_logins_that_are_or_may_be_its_own(denials):
    bot = lxauth.open_demo().session.context(Needs()).subjects.identity("bearer/backup-bot")
    text = FORMS["syslog"](PROBES + failed_logins(bot.identifier).events)
    (row,) = denials(text, "bearer/backup-bot", "-f", "json").json
    assert row["login"]["claimed"] == "bearer/backup-bot"
    certificate = denials(text, "tls/ci")
    assert certificate.code == 3 and "3 failed logins" in certificate.err
    assert denials(text, "ben").out == ALL_CLEAR


@pytest.fixture
def old_server(tmp_path):
    (tmp_path / "old.json").write_bytes(gzip.decompress(OLD_SERVER.read_bytes()))
    return tmp_path / "old.json"


@pytest.fixture
def on_5_21(cli, old_server):
    def run(*words, events=REFUSAL):
        return cli(
            ["denials", *words, "--snapshot", old_server, "--log", "-", "-f", "json"], stdin=FORMS["events"](events)
        )

    return run


def test_case_109_an_unknown_verdict_says_what_is_missing(on_5_21):
    result = on_5_21("ben")
    (row,) = result.json
    assert row["verdict"] == "unknown" and "give `idp_groups=`" in result.err
    assert any("`it`" in note for note in row["notes"])
    assert "name its subject" in on_5_21().err


def test_case_109_idp_groups_give_the_verdict_and_the_fixes_of_why(on_5_21, old_server, cli):
    (row,) = on_5_21("ben", "idp_groups=").json
    why = cli(["why", "--snapshot", old_server, BEN, DB, "can_exec", "idp_groups=", "-f", "json"])
    assert row["verdict"] == "denied" and row["fixes"] == why.json["fixes"] != []
    assert [row["verdict"] for row in on_5_21("ben", "idp_groups=it").json] == ["allowed"]


def test_case_109_idp_groups_also_hold_for_an_instance_that_is_gone(on_5_21):
    gone = "/1.0/instances/old?project=web"
    events = Script().command(BEN, f"DELETE {gone}", f"-can_delete {gone}").events
    assert "give `idp_groups=`" in on_5_21("ben", events=events).err
    assert on_5_21("ben", "idp_groups=", events=events).json[0]["fixes"]


@pytest.mark.parametrize("words", ["idp_groups=it", "ben ana", "ben project=web", "ben idp_group=it", "ben token=abc"])
def test_case_109_other_words_are_refused(on_5_21, words):
    result = on_5_21(*words.split())
    assert (result.code, result.out) == (2, "") and "abc" not in result.err
