"""A file that says nothing gets a warning."""

import pytest

import lxauth

NOTHING = ["", "\n\n", "# only a comment\n", "\ufeff"]


@pytest.mark.parametrize("text", NOTHING)
def test_an_empty_batch(cli, text):
    result = cli("check --batch - --demo -q", text)
    assert result == (0, "", "warning: standard input has no question, so nothing was checked\n")


@pytest.mark.parametrize("command", ["plan", "plan --no-new-access", "apply --dry-run"])
@pytest.mark.parametrize("text", [*NOTHING, "groups: {}", "{}", "version: 1"])
def test_an_empty_policy(cli, command, text):
    result = cli(f"{command} - --demo -q", text)
    assert (result.code, "warning: standard input is empty" in result.err) == (0, True)


def test_the_library_warns_too(tmp_path):
    (tmp_path / "p.yaml").touch()
    assert len(lxauth.open_demo().admin.plan(tmp_path / "p.yaml").warnings) == 1


@pytest.mark.parametrize("text", ["groups: {empty: }", "expect: allowed me server admin", "idp_groups: [it]"])
def test_a_policy_that_says_anything_gets_no_warning(cli, text):
    assert cli("plan - --demo -q", text)[::2] == (0, "")
