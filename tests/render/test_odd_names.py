"""Users' text stays text."""

import csv
import io
import shlex

import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World

NAMES = [
    "two words",
    'it\'s "so"',
    "100%",
    "[bold]x[bold]",
    "\x1b[31mred\x07",
    "日本語",
    "=1+1",
    "-rf",
    "$(id);`id`",
    "a\nb",
    "project=x",
    "#1",
    "a\\b",
    "\u202eevil",
]


def world_with(name):
    return World().add("profile", name).group(name, "project default can_view").identity(name, name)


@pytest.mark.parametrize("name", NAMES)
def test_it_resolves_and_prints_as_text(cli, tmp_path, name):
    world = world_with(name)
    world.group(name, "project default can_view", (world.state.inventory["profile"].entities[-1], "can_view"))
    source = ["--snapshot", world.save(tmp_path / "w.json")]
    about = [world.state.inventory["profile"].entities[-1].url] if name == "project=x" else ["profile", name]
    assert cli(["check", *source, "-f", "json", "--", f"tls/{name}", *about, "can_view"]).json["entity"]["name"] == name
    for command, *words in (
        ["why", f"tls/{name}", *about, "can_edit"],
        ["who", *about],
        ["list", f"tls/{name}"],
        ["tree", f"group/{name}"],
    ):
        for format in ("table", "compact", "csv", "json", "yaml", *["dot", "mermaid"] * (command in ("why", "tree"))):
            result = cli([command, *source, "-f", format, "--", *words])
            assert result.code in (0, 1) and (result.out + result.err).replace("\n", "").isprintable(), (
                command,
                format,
            )
            cells = [cell for row in csv.reader(io.StringIO(result.out)) for cell in row] if format == "csv" else []
            assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    viewer = "tls/old-admin" if name == "100%" else f"tls/{name}"  # LXD fails on it for a fine-grained identity.
    assert not name.isprintable() or name in cli(["list", *source, viewer, "profile"]).out


@pytest.mark.parametrize("name", [name for name in NAMES if name != "100%"])
def test_suggested_commands_and_exports_work(cli, tmp_path, name):
    world = world_with(name)
    question = [f"tls/{name}", world.state.inventory["profile"].entities[-1].url, "can_edit"]
    fixes = world.inspector.why(question).fixes
    assert len(fixes) == 2
    for fix in fixes:
        with serving(FakeLxd(world.state), tmp_path) as env:
            assert [cli(shlex.split(command)[1:], env=env).code for command in fix.commands] == [0] * len(fix.commands)
            assert cli(["check", *question], env=env).code == 0
            assert cli("plan - --prune", stdin=cli("export", env=env).out, env=env).code == 0
