"""What a person sees on a screen of 80 columns."""

import pytest

from docs.scripts.references import commands
from lxauth.cli.commands import COMMANDS
from lxauth.render.terminal import Terminal
from lxauth.state import principals
from tests.support.worlds import World

NARROW = {"COLUMNS": "80"}


def headings(text):
    return [line for line in text.splitlines() if line.endswith(":") and not line.startswith(" ")]


def test_help_lists_every_command_in_a_group_with_openfga_last(cli):
    out = cli("--help").out
    assert len(headings(out)) > 4 and headings(out)[-1] == "OpenFGA:"
    listed = {line.split()[0] for line in out[out.index(headings(out)[0]) :].splitlines() if line.startswith("  ")}
    assert set(COMMANDS) - listed == {"user", "idp-group", "perm", "__complete"}


def test_help_has_options_in_groups_and_no_python(cli):
    assert headings(cli("why --help").out) == ["Options:", "Server:", "Output:", "OpenFGA:"]
    assert headings(cli("group delete --help").out) == ["Preview and write:", "Server:", "Output:"]
    for path, _ in commands():
        out = cli([*path.split()[1:], "--help"]).out
        assert not any(mark in out for mark in ("<list", "<str>", "<int", "<float", "{[")), path


def test_identity_list_is_a_table(cli, tmp_path, monkeypatch):
    world = World().identity("firstname.lastname@company.example", "web-leads", kind=principals.OIDC)
    ref = world.find("identity firstname.lastname@company.example").ref
    world.set(identities={**world.state.identities, ref: world.state.identities[ref]._replace(name="First Last")})
    monkeypatch.setattr(Terminal, "is_screen", True)
    lines = cli(f"identity list --snapshot {world.save(tmp_path / 'saved.json')}", env=NARROW).out.splitlines()
    assert lines[0].split() == ["TYPE", "NAME", "IDENTIFIER", "GROUPS"] and max(map(len, lines)) <= 80
    assert any(line.split()[-3:] == ["ci", "33a34fccdb82", "deploy"] for line in lines)
    assert "AUTHENTICATION METHOD" in cli("identity list --demo", env={"COLUMNS": "200"}).out


@pytest.mark.parametrize(
    "command",
    ["`lxauth certificate migrate old-web --into web-devs`", "lxc project set web restricted.snapshots=allow"],
)
def test_notes_wrap_between_words_and_never_in_a_command(command, capsys, monkeypatch):
    note = f"{'some words here ' * 8}are followed by: {command}"
    Terminal().notes([note])
    assert capsys.readouterr().err == f"note: {note}\n"
    monkeypatch.setenv("COLUMNS", "80")
    Terminal().notes([note])
    lines = capsys.readouterr().err.splitlines()
    assert (max(map(len, lines)) <= 80, " ".join(lines).split(), command in lines[-1]) == (
        True,
        f"note: {note}".split(),
        True,
    )
