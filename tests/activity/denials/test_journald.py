"""`denials` on the journal of a real journald."""

import re
import subprocess
import time
from pathlib import Path

import pytest

import lxauth
from tests.activity.denials.journald import needs_journald, running_journald
from tests.activity.denials.logins import failed_logins
from tests.fake.stream import eventually
from tests.support.logs import FORMS, Script, daemon_line, from_level

pytestmark = needs_journald
BEN, DB = "oidc/ben@example.com", "/1.0/instances/db?project=web"
MANUAL = Path(__file__).parents[3] / "docs/help-desk/denials.md"
PROBES = FORMS["stderr"](Script().command(BEN, "POST /1.0/instances/app/exec?project=web").events)


def refusal(caller=BEN, level="warning"):
    events = Script().command(caller, "POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}").events
    return FORMS["debug"](from_level(level, events))


@pytest.fixture
def journald(tmp_path):
    with running_journald(tmp_path) as started:
        yield started


@pytest.fixture
def read(cli, tmp_path):
    lxauth.open_demo().save_snapshot(tmp_path / "snapshot.json")

    def run(journald, *words, **options):
        words = ["denials", "--snapshot", tmp_path / "snapshot.json", "-f", "json", *words]
        return cli(words, env=journald.environ, **options)

    return run


def counts(result):
    return {row["subject"]: row["count"] for row in result.json}


def test_case_97_entries_are_selected_by_tag_or_unit_and_only_roots(journald, read):
    journald.log(refusal(), "lxd.daemon")
    journald.log(refusal(level="info") * 2, "lxd", syslog=True)
    journald.log(refusal("oidc/dev@example.com"), "lxd.daemon")
    journald.log(refusal("oidc/eli@example.com"), "start", unit="system.slice/lxd.service")
    journald.log(refusal("oidc/fay@example.com"), "start", unit="system.slice/snap.lxd.daemon.service")
    journald.log(refusal("oidc/ana@example.com"), "lxd", syslog=True, uid=1000)
    journald.log(refusal("oidc/ana@example.com"), "dockerd", unit="system.slice/docker.service")
    assert journald.read("-q", "-u", "snap.lxd.daemon", "--grep", "ben@") == ""
    expected = {BEN: 2, "oidc/dev@example.com": 1, "oidc/eli@example.com": 1, "oidc/fay@example.com": 1}
    result = read(journald)
    assert (result.code, counts(result)) == (0, expected)
    for output in ("json", "json-pretty", "json-seq"):
        assert counts(read(journald, "--log", "-", stdin=journald.read("-o", output))) == expected, output


def test_case_97_the_manuals_line_gives_the_same_and_keeps_long_lines(journald, read):
    journald.log(refusal().replace("cookiejar", "x" * 5000), "lxd", syslog=True)
    journald.log(refusal("oidc/dev@example.com"), "start", unit="system.slice/lxd.service")
    journald.log(refusal("oidc/ana@example.com"), "lxd", uid=1000)
    command = re.search(r"ssh node2 (journalctl [^|]*)\|", MANUAL.read_text())[1]
    saved = subprocess.check_output(["sh", "-c", command], env=journald.environ, text=True)
    assert counts(read(journald, "--log", "-", stdin=saved)) == {BEN: 1, "oidc/dev@example.com": 1}
    assert counts(read(journald)) == {BEN: 1, "oidc/dev@example.com": 1}
    without_all = read(journald, "--log", "-", stdin=journald.read("-o", "json", "-t", "lxd"))
    assert (without_all.code, without_all.json) == (3, []) and "--all" in without_all.err


def test_case_97_a_journal_that_starts_within_the_days_gives_no_all_clear(journald, read):
    assert read(journald).code == 2
    journald.log(PROBES, "lxd.daemon")
    week, usual, whole = read(journald, "--days", "7"), read(journald), read(journald, "--days", "0")
    assert (week.code, usual.code, whole.code) == (3, 0, 0) and "has nothing from before" in usual.err


def test_case_98_what_journald_suppressed_is_counted(tmp_path, read):
    with (
        running_journald(tmp_path, "RateLimitIntervalSec=1s\nRateLimitBurst=5") as journald,
        journald.program("lxd.daemon", unit="system.slice/snap.lxd.daemon.service") as write,
    ):

        def is_reported():
            """journald reports what it dropped with the first line that it lets through again."""
            write(PROBES * 100)
            time.sleep(0.2)
            return "Suppressed" in journald.read()

        eventually(is_reported)
        for result in (read(journald, "--days", "0"), read(journald, "--log", "-", stdin=journald.read())):
            assert (result.code, result.json) == (3, []) and re.search(r"dropped [\d,]+ lines", result.err)


def test_case_99_failed_logins_in_the_journal_count_once(journald, read):
    text = "".join(f"{daemon_line(event)}\n" for event in failed_logins().events)
    journald.log(text, "lxd.daemon")
    journald.log(text, "lxd", syslog=True)
    assert counts(read(journald)) == {"192.0.2.7": 2, "2001:db8::1": 1, "192.0.2.9": 1}
