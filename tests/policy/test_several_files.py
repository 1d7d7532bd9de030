"""Several files and folders are one policy, in which everything keeps its file and line."""

import os

import pytest

from lxauth import load_policy
from lxauth.errors import FileError
from lxauth.policy import file
from lxauth.text import documents

A = "groups:\n  a:\n    description: First\n    permissions:\n      - instance app can_exec project=web\n"
B = "groups:\n  b:\n    members: [tls/stray]\n    idp_groups: [sre]\n"


def places(records):
    return {record["text"]: (record["file"], record["line"]) for record in records}


@pytest.mark.parametrize("words", ["access", "access/ access/a.yaml ./access/a.yaml", "access/a.yaml access/more"])
def test_each_change_names_its_file_and_line(cli, files, words):
    files({"access/a.yaml": A, "access/more/b.YML": B})
    assert places(cli(f"plan {words} --demo -f json").json["changes"]) == {
        "create group a": ("access/a.yaml", 2),
        "grant group a can_exec on instance app (project web)": ("access/a.yaml", 5),
        "grant group a can_view on project web": ("access/a.yaml", 5),
        "create group b": ("access/more/b.YML", 2),
        "add tls/stray to group b": ("access/more/b.YML", 3),
        "create IdP group sre": ("access/more/b.YML", 4),
        "map IdP group sre to group b": ("access/more/b.YML", 4),
    }
    assert "  add tls/stray to group b  (access/more/b.YML:3)\n" in cli(f"plan {words} --demo --details").out
    assert "map IdP group sre  (b.YML:2-4)\n" in cli(f"plan {words} --demo").out


def test_a_removal_names_its_group_or_its_until_and_a_deletion_no_line(plan):
    text = "groups:\n  deploy:\n    description: New\n    members:\n      - {subject: tls/ci, until: 2020-01-01}\n"
    found = places(plan(text, "--prune").json["changes"])
    assert found['describe group deploy as "New"'] == ("p.yaml", 3)
    assert found["revoke from group deploy can_view on project web"] == ("p.yaml", 2)
    assert found["remove tls/ci from group deploy"] == ("p.yaml", 5)
    assert found["delete group dbas"] == (None, None)


def test_a_folded_entry_names_all_its_lines(plan):
    rights = ("can_view", "can_edit", "can_delete", "can_exec", "can_access_files", "can_access_console")
    text = "groups:\n  a:\n    permissions:\n" + "".join(f"    - instance app {name} project=web\n" for name in rights)
    assert plan(text, format="compact").out.splitlines()[2].endswith("  (p.yaml:2,4-9)")


def test_the_errors_of_all_files_come_together(cli, files):
    files({"a.yaml": A + "  b: {}\n", "b.yaml": B + "expect: [maybe]\n", "c.json": '{"groups": {"c": {"member": 1}}}'})
    result = cli("plan a.yaml b.yaml c.json --demo")
    assert result.code == 2
    assert [line.split(": ")[0] for line in result.err.splitlines()[1:-1]] == ["b.yaml:2", "b.yaml:5", "c.json:1"]
    assert "group `b` is also defined at a.yaml:6" in result.err


def test_a_failing_expectation_names_its_file(cli, files):
    files({"a.yaml": A, "b.yaml": "\nexpect: [allowed tls/stray server admin]"})
    result = cli("plan a.yaml b.yaml --demo -f json")
    (failure,) = result.json["failed_expectations"]
    assert (result.code, failure["file"], failure["line"], "b.yaml:2: " in result.err) == (4, "b.yaml", 2, True)


def test_what_editors_and_git_leave_in_a_folder_is_not_read(files):
    strays = ("b.yaml~", "#b.yaml#", ".b.yaml.swp", "b.yaml.orig", ".github/ci.yaml", ".b.yaml", "README.md")
    files({"access/a.yaml": A} | {f"access/{name}": B for name in strays})
    os.symlink("nobody@host.1", "access/.#a.yaml")
    os.symlink(".", "access/loop")
    policy = load_policy("access")
    assert (list(policy.groups), policy.problems) == (["a"], ())


@pytest.mark.parametrize("make", [lambda path: os.symlink("gone", path), os.mkfifo])
def test_a_part_that_cannot_be_read_is_an_error(files, make):
    files({"access/a.yaml": A})
    make("access/b.yaml")
    with pytest.raises(FileError, match=r"access/b\.yaml"):
        load_policy("access")


def test_a_folder_with_no_policy_file_is_an_error(cli, files):
    files({"a.yaml": A, "access/a.yaml.bak": A})
    result = cli("plan a.yaml access --demo --prune --force")
    assert (result.code, result.out, "`access` has no policy file" in result.err) == (2, "", True)


@pytest.mark.parametrize("text", ["", "# The tenants\n", "version: 1\n"])
def test_one_emptied_file_among_several_stops_a_prune(cli, files, text):
    files({"access/a.yaml": A, "access/tenants.yaml": text})
    pruning, adding = cli("plan access --demo --prune --force"), cli("plan access --demo")
    assert (pruning.code, pruning.out, "access/tenants.yaml is empty" in pruning.err) == (2, "", True)
    assert (adding.code, "warning: access/tenants.yaml is empty" in adding.err) == (1, True)


def test_the_limits_are_for_all_files_together(files, monkeypatch):
    files({f"{name}.yaml": "idp_groups: [" + "abc," * 60 + "]" for name in "abc"})
    monkeypatch.setattr(documents, "MAX_VALUES", 100)
    assert load_policy("a.yaml").problems == ()
    ((place, message),) = load_policy(".").problems
    assert (place.file, "limit of 100 values" in message) == ("./b.yaml", True)
    monkeypatch.setattr(file, "MAX_BYTES", 600)
    with pytest.raises(FileError, match=r"with `\./c\.yaml`, the policy is larger than the limit"):
        load_policy(".")


@pytest.mark.parametrize("written", ["92ef35638f73", "92EF35638F738D9DCA", "'92:EF:35:63:8F:73'"])
def test_the_named_server_is_accepted(plan, written):
    assert plan(f"server: {written}\n{A}").code == 1


@pytest.mark.parametrize("written", ["92ef35638f74", "92", "", "demo", "[92ef35638f73]"])
def test_another_server_or_no_fingerprint_is_refused(plan, written):
    result = plan(f"{A}server: {written}\n", "--skip-missing --force")
    assert (result.code, result.out, result.err.startswith("error: p.yaml:6: ")) == (2, "", True)


def test_files_for_two_servers_are_no_policy(cli, files):
    files({"a.yaml": f"server: 92ef35638f73\n{A}", "b.yaml": f"server: 0123abcd\n{B}"})
    result = cli("plan . --demo")
    assert (result.code, "./b.yaml:1: this is not the `server` that ./a.yaml:1 names" in result.err) == (2, True)


def test_folded_entries_tell_two_files_of_one_name_apart(cli, files):
    files({"x/access.yaml": A, "y/access.yaml": B})
    out = cli("plan x y --demo -f compact").out
    assert ("(x/access.yaml:2,5)" in out, "(y/access.yaml:2-4)" in out) == (True, True)
