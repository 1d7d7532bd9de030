"""`denials --log`: every saved form gives the same refusals, however the file was kept."""

import bz2
import gzip
import io
import json
import lzma
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lxauth.activity.logs import scanner
from lxauth.activity.logs.scanner import Scanner
from tests.support.logs import FORMS, FULL_FORMS, START, Script, daemon_line, from_level, stamp, with_prefix

BEN, DB = "oidc/ben@example.com", "/1.0/instances/db?project=web"
REFUSED = {(BEN, "can_exec", DB, True): 2, ("tls/ci", "can_view", "/1.0/projects/vault", True): 1}
SERVER_EDIT = {("tls/ci", "can_edit", "/1.0", True): 1}


def counts(result):
    return {(row["subject"], row["entitlement"], row["url"], row["certain"]): row["count"] for row in result.json}


def exec_refused(**options):
    return Script(**options).command(BEN, "POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}").events


@pytest.mark.parametrize("form", FORMS)
def test_each_refusal_appears_once_and_no_probe_or_secret(denials, day, form):
    result = denials(FORMS[form](day()))
    assert (result.code, counts(result)) == (0, REFUSED | (SERVER_EDIT if form in FULL_FORMS else {}))
    assert "planted" not in result.out + result.err and "skipped" not in result.err
    assert ("edits of the server" in result.err) == (form not in FULL_FORMS)
    row = next(row for row in result.json if row["subject"] == BEN)
    assert (row["first"], row["last"]) == (stamp(START + 1, False), stamp(START + 5, False))
    assert (row["request"], row["verdict"], row["entity"]["name"]) == ("POST /1.0/instances/db/exec", "denied", "db")


@pytest.mark.parametrize("form", FULL_FORMS)
def test_without_security_events_the_requests_tell_the_same(denials, day, form):
    assert counts(denials(FORMS[form](day(has_security=False)))) == REFUSED | SERVER_EDIT


@pytest.mark.parametrize("form", ["syslog", "loki-push", "logcli"])
def test_with_neither_no_denial_is_certain(denials, day, form):
    result = denials(FORMS[form](day(has_security=False)))
    probe = {(BEN, "can_edit", "/1.0/networks/br0?project=default", False): 1}
    assert counts(result) == {(*key[:3], False): count for key, count in REFUSED.items()} | probe
    assert {row["request"] for row in result.json} == {None} and "a possible denial" in result.err


KEEPINGS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "joined gzips": lambda text: gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip of UTF-16": lambda text: gzip.compress(f"\ufeff{text}".encode("utf-16-be")),
    "no last newline": str.rstrip,
    "trailing blanks": lambda text: text.replace("\n", " \n"),
    "junk around": lambda text: b"caf\xe9 \xff\n" + text.encode() + b"\xff\n",
    "cut while open": lambda text: "\0" * 5000 + text,
    "one NUL first": lambda text: "\0" + text,
    "NULs from a crash": lambda text: "-- Boot 5e0 --\n" + "\0" * 701 + text + "\0" * 5000,
}


@pytest.mark.parametrize("form", ["journal", "events", "monitor-yaml"])
@pytest.mark.parametrize("keeping", KEEPINGS)
def test_however_the_file_was_kept(denials, form, keeping):
    assert counts(denials(KEEPINGS[keeping](FORMS[form](exec_refused()[-1:])))) == {(BEN, "can_exec", DB, True): 1}


@pytest.mark.parametrize("form", ["journal", "events", "monitor-yaml"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_utf16_without_a_byte_order_mark_is_refused(denials, form, encoding, pack):
    result = denials(pack(FORMS[form](exec_refused()).encode(encoding)))
    assert (result.code, result.out) == (2, "") and "UTF-16 without a byte-order mark" in result.err


@pytest.mark.parametrize(
    "line",
    [
        '{"streams": [{"values": [["1"]]}]}',
        '{"streams": [{"values": [["' + "9" * 30 + '", "level=\\"info\\" x"]]}]}',
        '{"streams": [], "\\ud800": 1}',
        '{"data": []}',
        '{"line": 5}',
        '{"MESSAGE": [300]}',
        '{"appid": "lxd", "user_id": 5}',
    ],
)
def test_an_envelope_of_the_wrong_shape_is_skipped_and_counted(denials, day, line):
    result = denials(f"{line}\n{FORMS['journal'](day())}")
    assert counts(result) == REFUSED and "skipped 1 line" in result.err


@pytest.mark.parametrize(
    "prefix",
    [
        "<4>Sep 21 10:00:00 lxd[21466]: ",
        "2026-09-21T10:00:00Z lxd.daemon[5]: ",
        "2026-09-21T10:00:00.1+02:00 host lxd: ",
        "<28>1 2026-09-21T10:00:00Z host lxd 5 - - ",
        "[ 12.5] host lxd[5]: ",
        "/var/log/syslog:Sep 21 10:00:00 host lxd[5]: ",
        "./daemon.log:",
        "    MESSAGE=",
    ],
)
def test_each_prefix(denials, cli, prefix):
    line = prefix + daemon_line(exec_refused()[-1])
    assert counts(denials(line)) == {(BEN, "can_exec", DB, True): 1}
    assert cli(["check", "--demo", line]).out == "denied\n"


def test_a_pipe_may_be_compressed(cli, day):
    result = cli("denials --demo --log - -f json", stdin=gzip.compress(FORMS["syslog"](day()).encode()))
    assert counts(result) == REFUSED


def test_other_lines_are_skipped_and_counted(denials, day):
    line = daemon_line(exec_refused()[-1])
    others = [
        "-- Boot 5e0 --",
        'Sep 21 10:00:00 host dockerd[3]: time="2026-09-21T10:00:00Z" level=info msg="started"',
        f"Sep 21 10:00:00 host sudo[4]: ana : COMMAND=/usr/bin/lxauth why '{line}'",
        '{"type": "logging", "metadata": ',
        "type: fruit",
    ]
    result = denials("\n\n".join(others) + "\n" + FORMS["journal"](day()))
    assert counts(result) == REFUSED and "skipped 4 lines" in result.err and "1 damaged line" in result.err


def test_what_the_snap_sends_both_to_standard_error_and_to_syslog_counts_once(denials, day):
    text = FORMS["journal"](day()) + FORMS["syslog"](day())
    assert counts(denials("".join(sorted(text.splitlines(keepends=True))))) == REFUSED


def test_lines_that_rsyslog_folded_are_counted(denials):
    line = daemon_line(exec_refused()[-1])
    text = f"Sep 21 10:00:00 h lxd[1]: {line}\nSep 21 10:00:00 h lxd[1]: message repeated 3 times: [ {line}]\n"
    assert counts(denials(text)) == {(BEN, "can_exec", DB, True): 4}


def test_a_log_that_spans_an_upgrade_has_both_kinds(denials):
    result = denials(FORMS["syslog"](exec_refused(has_security=False) + exec_refused(start=START + 9000)))
    assert counts(result) == {(BEN, "can_exec", DB, True): 1, (BEN, "can_exec", DB, False): 1}


def test_a_borrowed_entity_is_one_row_under_both_of_its_urls(denials, ci):
    events = Script().command(ci, "GET /1.0/networks/br0?project=web", "-can_view /1.0/networks/br0?project=web").events
    events[-1]["metadata"]["name"] = "authz_fail:can_view:/1.0/networks/br0?project=default"
    for form in ("syslog", "events"):
        expected = {("tls/ci", "can_view", "/1.0/networks/br0?project=default", True): 1}
        assert counts(denials(FORMS[form](events))) == expected


def test_times_sort_by_the_moment_and_not_the_zone(denials):
    line = daemon_line(exec_refused()[-1])
    times = ("2026-10-25T02:50:00+02:00", "2026-10-25T02:10:00+01:00", "2026-10-25T02:30:00+02:00")
    (row,) = denials("".join(f'time="{one}{line[26:]}\n' for one in times)).json
    assert (row["first"], row["last"]) == ("2026-10-25T00:30:00Z", "2026-10-25T01:10:00Z")


@pytest.mark.parametrize("form", ["syslog", "events"])
def test_days_leaves_out_older_ones(denials, form):
    text = FORMS[form](exec_refused(start=time.time() - 3 * 86400) + exec_refused(start=time.time() - 60))
    assert [denials(text, "--days", days, "-f", "json").json[0]["count"] for days in "140"] == [1, 2, 2]


def test_forgetting_known_lines_changes_no_count(monkeypatch, day):
    lines = FORMS["syslog"](day()).encode().splitlines(keepends=True) * 5
    whole = Scanner().scan([lines])
    monkeypatch.setattr(scanner, "_MOST_KNOWN", 2)
    assert Scanner().scan([line] for line in lines) == whole and sum(tally.times for tally in whole.tallies) == 15


def test_a_cut_archive_gives_what_it_has_and_says_so(denials):
    script = Script()
    for _ in range(200):
        script.command(BEN, "POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}")
    packed = gzip.compress(FORMS["journal"](script.events).encode())
    result = denials(packed[: len(packed) // 2])
    assert result.code == 3 and 50 < result.json[0]["count"] < 150 and "cut short" in result.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hello\nworld\n", "no line of LXD's"),
        (b'{"groups": {}}\n', "no line of LXD's"),
        (b"\x1f\x8b\x08garbage", "damaged"),
        (b"SQLite format 3\0rest", "--activity"),
        (b"LPKSHHRH\0\0", "journalctl --file"),
        (b"[" * 100_000, "no line of LXD's"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_log_is_an_error(denials, content, cause):
    result = denials(content)
    assert (result.code, result.out) == (2, "") and cause in result.err


def test_a_missing_file_and_a_folder_are_errors(cli, tmp_path):
    for path, cause in ((tmp_path / "none", "no such file"), (tmp_path, "is a directory")):
        result = cli(["denials", "--demo", "--log", path])
        assert result.code == 2 and cause in result.err


def test_a_log_that_never_has_denials_says_so(denials, day):
    result = denials(FORMS["stderr"](day(has_security=False)))
    assert (result.code, result.json) == (3, [])
    assert "--verbose" in result.err and "restricted certificate" in result.err


@pytest.mark.parametrize("format", ["table", "csv", "json", "yaml"])
@pytest.mark.parametrize("form", ["events", "stderr", "monitor-pretty"])
def test_escape_codes_print_as_text(denials, form, format):
    url = "/1.0/instances/%1B%5B2J?project=web"
    events = Script().command("oidc/\x1b[31m@x", "DELETE /1.0/instances/\x1b[2J", f"-can_delete {url}").events
    events[-1]["metadata"]["requestor"]["user_agent"] = '\x1b]0;x\x07" requestor_username=ben@example.com x="'
    result = denials(FORMS[form](events), "-f", format)
    assert "[31m@x" in result.out and "ben" not in result.out
    assert not set(result.out + result.err) & set("\x1b\x07")


_SAMPLES = [line for form in FORMS.values() for line in form(from_level("info", exec_refused())).splitlines()]
_JUNK = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", "logging", "security", "lxd", "9" * 30, "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from("type metadata MESSAGE line timestamp streams values appid".split()), inner)  # noqa: SIM905
    ),
    max_leaves=6,
)


@given(st.sampled_from(_SAMPLES), st.integers(0, 400), st.binary(max_size=3), _JUNK)
def test_a_damaged_line_costs_no_other(line, place, damage, junk):
    good = with_prefix(exec_refused()[-1], "lxd.daemon[1]").replace("ben@", "ana@")
    damaged = line.encode()[:place] + damage + line.encode()[place + 3 :]
    text = b"\n".join((damaged, json.dumps(junk).encode(), good.encode(), b""))
    scan = Scanner().scan([io.BytesIO(text).readlines()])
    assert [one.times for one in scan.tallies if one.latest.caller.identifier == "ana@example.com"] == [1]


@pytest.mark.parametrize("form", ["syslog", "journal-json", "logcli", "monitor-json"])
def test_a_denial_with_a_damaged_time_is_counted_and_hides_no_other(denials, form):
    good = FORMS[form](exec_refused())
    damaged = good.replace(stamp(START, False)[:11], "2026-13-45T")
    other = FORMS[form](Script().command("tls/ci", "GET /1.0/projects/vault", "-can_view /1.0/projects/vault").events)
    beside_another = denials(other + damaged)
    assert counts(beside_another) == counts(denials(other)) and "damaged" in beside_another.err
    assert counts(denials(damaged + good)) == counts(denials(good)) != {}
