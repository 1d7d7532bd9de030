"""A line of a log as a whole question."""

import json
import shlex

import pytest

from tests.support.logs import FORMS, Script, daemon_line

BEN, DB = "oidc/ben@example.com", "/1.0/instances/db?project=web"
EVENTS = Script().command(BEN, "POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}").events
ONE_LINE = ("events", "monitor-pretty", "stderr", "journal", "journal-json", "syslog", "loki-push", "logcli")
LINES = [line for form in ONE_LINE for line in FORMS[form](EVENTS[-2:]).splitlines()]
LINE = daemon_line(EVENTS[-1])
WORDS = f"{BEN} instance db can_exec project=web"


@pytest.mark.parametrize("line", [*LINES, LINE + "\r\n"], ids=range(len(LINES) + 1))
def test_why_answers_for_the_caller_that_the_line_names(cli, line):
    result = cli(["why", "--demo", line])
    assert (result.code, result.out) == (1, cli(f"why --demo {WORDS}").out) and "today's" in result.err


def test_a_line_that_was_pasted_without_quotes(cli):
    for line in (LINE, f"Sep 21 10:00:00 host lxd: {daemon_line(EVENTS[-2])}", daemon_line(EVENTS[-1], pretty=True)):
        assert cli(["check", "--demo", *shlex.split(line), "-f", "json"]).json["subject"] == BEN


def test_a_batch_and_its_output_as_expectations(cli, tmp_path):
    result = cli("check --demo --batch -", stdin="\n".join([*LINES, "ana server admin"]))
    assert [line.partition("\t")[0] for line in result.out.splitlines()] == ["denied"] * (len(LINES) + 1)
    assert cli("check --demo --expect -", stdin=result.out).code == 0
    failed = cli("check --demo --expect -", stdin=f"allowed {LINE}")
    assert failed.code == 1 and "does not give can_exec" in failed.out


@pytest.mark.parametrize("line", [LINE, daemon_line(EVENTS[-2]), json.dumps(EVENTS[-1]), f"authz_fail:can_exec:{DB}"])
def test_a_subject_before_the_line_stands_in_for_its_caller(cli, line):
    assert cli(["check", "--demo", "tls/ci", line]).out == "allowed\n"
    assert cli("check --demo --batch -", stdin=f"tls/ci {line}").out.startswith("allowed")
    assert "no identity" in cli(["check", "--demo", "cii", line]).err
    assert cli("check --demo --batch -", stdin=f"cii {line}").out.startswith("error")


@pytest.mark.parametrize("line", [LINE, f"Sep 21 10:00:00 h lxd[1]: {LINE}", f"2026-09-21T10:00:00Z lxd[1]: {LINE}"])
def test_a_remote_or_a_subject_before_the_line_is_never_taken_for_its_prefix(cli, line):
    for words in (["prod:", line], [f"prod:{line}"]):
        assert "no remote `prod`" in cli(["why", *words]).err
    assert "about remote `prod`" in cli("check --demo --batch -", stdin=f"prod:{line}").err
    assert cli(["check", "--demo", "ci", line]).out == "allowed\n"
    assert cli("check --demo --batch -", stdin=f"ci {line}").out.startswith("allowed")


def test_a_probe_gets_no_fix(cli):
    (probe,) = (one for one in EVENTS if one["metadata"].get("name") == "authz_fail:can_view_events:/1.0")
    answer = cli(["why", "--demo", daemon_line(probe), "-f", "json"]).json
    assert (answer["verdict"], answer["fixes"]) == ("denied", []) and "only tested this right" in answer["notes"][-1]


def test_a_possible_denial_says_that_the_command_may_have_worked(cli):
    def notes(request, check):
        line = daemon_line(Script().command(BEN, request, check).events[-1])
        return " ".join(cli(["why", "--demo", line, "-f", "json"]).json["notes"])

    assert "may have succeeded" in notes("GET /1.0/instances/db/newer-api?project=web", f"-can_view {DB}")
    assert "may have succeeded" not in notes("POST /1.0/instances/db/exec?project=web", f"-can_exec {DB}")


def test_two_pasted_denials_are_not_taken_for_one(cli):
    other = daemon_line(Script().command(BEN, "DELETE /1.0/instances/db?project=web", f"-can_delete {DB}").events[-1])
    result = cli(["why", "--demo", f"{LINE}\n{other}"])
    assert result.code == 2 and "several denials" in result.err
    assert cli(["why", "--demo", f"{LINE}\n{LINE}"]).code == 1


def test_a_request_line_asks_about_the_request_and_shows_no_secret(cli):
    event = Script().request(BEN, "POST /1.0/instances/db/exec?project=web&x=planted").events[0]
    result = cli(["why", "--demo", daemon_line(event)])
    assert result.code == 1 and "cannot run `POST /1.0/instances/db/exec?project=web`" in result.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LINE.partition(" requestor_")[0], "names no caller"),
        (f"authz_fail:can_exec:{DB}", "names no caller"),
        ('time="2026-09-21T10:00:00Z" level=info msg=instance-exec command="[echo planted]"', "is not a denial"),
        (LINE.replace("ben@", "nobody@"), "no identity"),
    ],
)
def test_a_line_that_makes_no_question(cli, line, cause):
    result = cli(["why", "--demo", line])
    assert result.code == 2 and cause in result.err and "planted" not in result.err


@pytest.mark.parametrize("form", ["debug", "events", "loki-push"])
def test_a_whole_log_as_a_batch_repeats_no_secret(cli, day, form):
    result = cli("check --demo --batch -", stdin=FORMS[form](day()))
    assert "denied" in result.out and "planted" not in result.out + result.err
