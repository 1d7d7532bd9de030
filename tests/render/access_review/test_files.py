"""The command, its formats and its files."""

import csv
import io
import json
import re
import subprocess
import sys

import pytest
import yaml

from docs.scripts.examples import ROOT
from lxauth.render.access_review.files import SUFFIXES
from tests.render.access_review.hostile import hostile_world
from tests.support.worlds import World

ROW_KEYS = {"subject", "project", "administrator", "can", "via", "last_login", "last_seen", "expires_at"}


def test_json_has_the_promised_shape(cli):
    result = cli("review --demo -f json")
    review, rows = result.json, {(row["subject"], row["project"]): row for row in result.json["rows"]}
    assert (result.code, review["server"], review["changes"]) == (0, "demo", [])
    assert all(row.keys() >= ROW_KEYS for row in rows.values()) and len(rows) == len(review["rows"])
    assert review["findings"] == cli("audit --demo -f json").json
    assert rows["oidc/ben@example.com", "web"]["via"] == ["idp-group/engineering > group/web-devs"]
    assert rows["oidc/ben@example.com", "web"]["last_login"] and rows["tls/ci", "web"]["expires_at"]
    for subject in ("tls/old-admin", "oidc/cleo@example.com", "oidc/gus@example.com", "tls/stray", "tls/prometheus"):
        assert [project for who, project in rows if who == subject] == [None]
    assert (rows["tls/stray", None]["can"], rows["tls/stray", None]["via"]) == ([], [])
    assert yaml.safe_load(cli("review --demo -f yaml").out) == review


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_suffix_gives_the_format_and_only_a_review_is_replaced(cli, tmp_path, suffix):
    path, words = tmp_path / f"out{suffix}", ["review", "--demo", "-o"]
    path.write_text("# My own notes\n")
    refused = cli([*words, path])
    assert (refused.code, path.read_text()) == (2, "# My own notes\n") and "--force" in refused.err
    assert [(one.code, one.out) for one in (cli([*words, path, "--force"]), cli([*words, path]))] == [(0, "")] * 2
    printed = cli(["review", "--demo", "-f", SUFFIXES[suffix].replace("csv", "csv,header")]).out
    assert path.read_text().startswith(printed) and path.stat().st_mode & 0o077 == 0


def test_wrong_words(cli, tmp_path):
    for words, said in {
        f"-o {tmp_path}/review.pdf": "cannot tell the format",
        f"-o {tmp_path}/missing/review.html": "cannot write the review",
        "review.html": "-o review.html",
        f"--since {tmp_path}/none.json": "none.json",
        "-f htm": "did you mean `html`",
    }.items():
        result = cli(f"review --demo {words}")
        assert (result.code, result.out) == (2, "") and said in result.err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("suffix", [".html", ".md", ".csv", ".json", ".yaml", ".txt"])
def test_every_file_says_that_it_is_incomplete(cli, tmp_path, suffix):
    world = World().configure(None, core_trust__ca__certificates="true").save(tmp_path / "world")
    assert cli(["review", "--snapshot", world, "-o", tmp_path / f"out{suffix}"]).code == 3
    assert "is an administrator, in no list" in " ".join((tmp_path / f"out{suffix}").read_text().split())


def test_the_csv_shows_a_root_shell(cli):
    rows = list(csv.DictReader(io.StringIO(cli("review --demo -f csv,header").out)))
    (row,) = (one for one in rows if (one["SUBJECT"], one["PROJECT"]) == ("bearer/backup-bot", "web"))
    assert (row["CAN"], row["ON"].split(" | ")[0], row["VIA"]) == ("see enter", "see, enter: instance db", "group/dbas")
    assert "can_exec" in row["ENTITLEMENTS"]


@pytest.mark.parametrize("format", ["table", "markdown", "html"])
def test_entitlements_come_on_request(cli, format):
    assert "can_access_files" not in cli(f"review --demo -f {format}").out
    assert "can_access_files" in cli(f"review --demo -f {format} --details").out


def test_hostile_names_are_text_in_markdown_and_in_a_terminal(cli, tmp_path):
    words = ["review", "--snapshot", hostile_world().save(tmp_path / "world"), "-f"]
    text = cli([*words, "markdown"]).out
    bare = re.sub(r"\\.|<br>", "", text)
    assert "owned" in bare and not set("<>[]`*\u202e") & set(bare)
    table = bare.partition("## Access\n\n")[2].partition("\n\n")[0]
    assert {line.count("|") for line in table.splitlines()} == {10}
    assert all(line.isprintable() for line in cli([*words, "table"]).out.split("\n"))


def test_changes_are_by_person(cli, tmp_path):
    world = World()
    old = world.save(tmp_path / "old")
    world.identity("starter", "dbas").group("deploy", "project web viewer").identity("newcomer")
    words = ["review", "--snapshot", world.save(tmp_path / "new"), "--since", old]
    changes = {one.pop("subject"): one for one in cli([*words, "-f", "json"]).json["changes"]}
    assert changes["tls/starter"]["events"][:2] == ["joined group dbas", "left group starters"]
    assert "in project default, now: nothing (before: see, run)" in changes["tls/starter"]["events"]
    assert any("enter" in one and "project web" in one for one in changes["tls/starter"]["gained"])
    assert any("enter" in one for one in changes["tls/ci"]["lost"]) and changes["tls/newcomer"]["events"] == ["is new"]
    assert "grant group deploy viewer on project web" in changes[None]["events"]
    assert all("joined group dbas" in cli([*words, "-f", format]).out for format in ("table", "markdown", "html"))


def test_a_loss_of_a_part_does_not_read_like_the_loss_of_all(cli, tmp_path):
    def saved(name, *grants):
        world = World(empty=True).group("crew", "project web can_view", *grants).identity("ann", "crew")
        return world.save(tmp_path / name)

    old = saved("old", "project web operator")
    new = saved("new", "instance db user project=web")
    changes = cli(["review", "--snapshot", new, "--since", old, "-f", "json"]).json["changes"]
    (ann,) = (one for one in changes if one["subject"] == "tls/ann")
    assert any("some of what is in project web" in one for one in ann["lost"])
    assert any(one.startswith("in project web, now: see, enter (before: ") for one in ann["events"])


def test_a_snapshot_of_another_server_makes_the_changes_incomplete(cli, tmp_path):
    other = World().configure(None, volatile_uuid="other").save(tmp_path / "other")
    result = cli(["review", "--snapshot", World().save(tmp_path / "here"), "--since", other])
    assert result.code == 3 and "different servers" in " ".join((result.out + result.err).split())


def test_the_same_facts_give_the_same_file_in_any_locale():
    def page(**env):
        words = [sys.executable, "-m", "lxauth", "review", "--demo", "-f", "html", "--details"]
        return subprocess.run(words, env={"PYTHONPATH": ":".join(sys.path), **env}, capture_output=True, check=True)

    assert page(PYTHONHASHSEED="1").stdout == page(PYTHONHASHSEED="2", PYTHONIOENCODING="ascii").stdout


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
def test_a_server_gives_the_rows_of_its_snapshot(faked, tmp_path, caller):
    server = faked(caller=caller)
    server.run(["snapshot", tmp_path / "now"])
    live, saved = (server.run(["review", "-f", "json", *more]) for more in ([], ["--snapshot", tmp_path / "now"]))
    words = [[(x["subject"], x["project"], x["can"], x["maybe"]) for x in one.json["rows"]] for one in (live, saved)]
    assert words[0] == words[1] and live.code == saved.code


@pytest.mark.parametrize("caller", ["tls/ci", "tls/old-web", "tls/stray"])
def test_a_weak_credential_gets_an_incomplete_review(faked, caller):
    server = faked(caller=caller)
    result = server.run("review -f json")
    assert result.code == 3 and "lxauth cannot see all" in json.dumps(result.json["incomplete"])
    assert "This review is incomplete" in server.run("review -f html").out


def test_a_released_review_keeps_its_keys_and_is_still_known_as_one(cli, tmp_path):
    path = tmp_path / "review.json"
    path.write_bytes((ROOT / "tests/state/formats/review-1.json").read_bytes())
    old = json.loads(path.read_text())
    assert cli(["review", "--demo", "--project", "lab", "-o", path]).code == 0
    new = json.loads(path.read_text())
    assert new.keys() >= old.keys() and new["rows"][0].keys() >= old["rows"][0].keys()


def test_the_shell_offers_the_command_its_formats_and_projects(cli):
    def offered(*words):
        return {line.split()[0].partition(":")[0] for line in cli(["__complete", "zsh", "--", *words]).out.splitlines()}

    assert "review" in offered("rev") and {"html", "markdown"} <= offered("review", "-f", "")
    assert "vault" in offered("review", "--demo", "--project", "")
    assert offered("review", "--since", "") == offered("review", "-o", "") == offered("snapshot", "")
