"""Real LXD's events, in each form that it writes, against what happened to each command."""

import csv
import gzip
import re
from collections import Counter
from datetime import datetime

import pytest

from lxauth.activity.logs.scanner import Scanner
from lxauth.activity.logs.sources import scan_file
from tests.support.recordings import FOLDER

CAPTURES = sorted(path.parent for path in FOLDER.glob("events/*/truth.tsv"))
pytestmark = pytest.mark.skipif(not CAPTURES, reason="no events of real LXD; LXAUTH_RECORDINGS names their folder")
STREAMS = ("events.jsonl", "monitor.json", "monitor.yaml", "monitor.pretty")
each_capture = pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.name)
each_form = pytest.mark.parametrize("form", [*STREAMS, "stderr.log", "syslog.log", "loki.jsonl", "lxd.log"])


def commands(capture):
    with (capture / "truth.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def can_hold(capture, form, missing):
    if missing.startswith(("none", "restricted")) or form == "lxd.log":
        return False
    return form in STREAMS or (missing != "server can_edit" and (capture.name, form) != ("5.21.7", "stderr.log"))


def words(row):
    entity = row["entity"]
    project = f"project={entity['project']}" if entity["project"] else ""
    return " ".join(filter(None, (entity["type"], entity["name"], row["entitlement"], project)))


@each_capture
@each_form
def test_each_refusal_appears_once_and_no_success_is_certain(cli, capture, form, tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress((capture / form).read_bytes()))
    result, packed = (
        cli(["denials", "--log", path, "--snapshot", capture / "before.json", "-f", "json"])
        for path in (capture / form, tmp_path / "packed")
    )
    assert result == packed and "secret" not in result.out + result.err and "damaged" not in result.err
    rows = [row for row in result.json if "login" not in row]
    assert result.code == (0 if rows else 3)
    assert [(row["subject"], row["count"]) for row in result.json if "login" in row] == [("127.0.0.1", 1)]
    refused = [one for one in commands(capture) if one["missing"] and can_hold(capture, form, one["missing"])]
    expected = {(one["caller"], one["missing"]) for one in refused}
    shown = [row for row in rows if row["certain"] or (row["subject"], words(row)) in expected]
    assert Counter((row["subject"], words(row), row["count"]) for row in shown) == {(*one, 1): 1 for one in expected}
    assert all(row["verdict"] != "allowed" for row in result.json)
    if capture.name != "5.21.7" or form in STREAMS:
        assert shown == rows
        assert all(row["certain"] or row["entity"]["type"] == "image_alias" for row in shown)


@each_capture
def test_each_denial_falls_in_a_command_that_failed(capture):
    failed = [one for one in commands(capture) if one["succeeded"] == "no"]
    spans = [
        [datetime.fromisoformat(f"{one[end][:-1]}+00:00").timestamp() for end in ("start", "end")] for one in failed
    ]
    tallies = scan_file(capture / "events.jsonl").tallies
    assert tallies and all(any(start <= one.first <= end for start, end in spans) for one in tallies)


@each_capture
@pytest.mark.parametrize("form", ["events.jsonl", "monitor.pretty", "syslog.log"])
def test_each_logged_denial_is_a_question(cli, capture, form):
    lines = [line for line in (capture / form).read_text().splitlines() if re.search("authz_fail|Access denied", line)]
    result = cli(["check", "--batch", "-", "--snapshot", capture / "before.json"], stdin="\n".join(lines))
    verdicts = Counter(line.partition("\t")[0] for line in result.out.splitlines())
    assert verdicts["denied"] + verdicts["unknown"] == len(lines) and verdicts["denied"] > 10


@each_capture
@pytest.mark.parametrize("form", ["events.jsonl", "monitor.json", "monitor.pretty", "syslog.log", "loki.jsonl"])
def test_case_98_a_real_refusal_that_is_cut_anywhere_is_still_whole_or_is_counted(capture, form):
    lines = (capture / form).read_bytes().splitlines()
    line = next(line for line in lines[::-1] if b"can_create_groups" in line and re.search(b"authz_fail|denied", line))
    whole = Scanner().scan([[line + b"\n"]])
    for width in range(50, len(line)):
        scan = Scanner().scan([[line[:width] + b"\n"]])
        assert whole.tallies and (scan.damaged == 1 or scan.tallies == whole.tallies), line[:width]
