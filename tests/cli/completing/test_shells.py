"""Presses Tab in the real shells, then Enter, and looks at the arguments that the program gets."""

import json
import os
import pty
import select
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.worlds import World

SHIPPED = Path(__file__).parents[3] / "completions"
NAMES = ["a b$(touch ran)`touch ran`;'x\"!y\\*", "k=v:w@z", "'q'", "éü 名"]
PROGRAM = """#!{python}
import json, sys
if sys.argv[1] == "__complete":
    from lxauth.cli.main import run
    run()
print("GOT" + json.dumps(sys.argv[1:]) + "END")
"""
SHELLS = {
    "bash": (["--norc", "--noprofile", "-i"], f"source '{SHIPPED}/lxauth.bash'"),
    "zsh": (["-f", "-i"], f"fpath=('{SHIPPED}' $fpath); autoload -U compinit; compinit -uD"),
    "fish": (["--no-config", "-i"], f"set -g fish_autosuggestion_enabled 0; source '{SHIPPED}/lxauth.fish'"),
}


class Shell:
    def __init__(self, name, folder):
        self.name, self.folder = name, folder
        program = folder / "bin/lxauth"
        program.parent.mkdir()
        program.write_text(PROGRAM.format(python=sys.executable))
        program.chmod(0o755)
        (folder / "my file.json").touch()
        (folder / ".local/share/fish/generated_completions").mkdir(parents=True)  # Or fish starts to fill it.
        environ = {
            "PATH": f"{program.parent}:{os.environ['PATH']}",
            "PYTHONPATH": str(SHIPPED.parent),
            "TERM": "xterm",
            "LC_ALL": "C.UTF-8",
            "LXAUTH_SNAPSHOT": str(World().add("instance", *NAMES).save(folder / "snapshot.json")),
            **dict.fromkeys(("HOME", "LXD_DIR", "LXD_CONF"), str(folder)),
        }
        self.terminal, its_end = pty.openpty()
        options, setup = SHELLS[name]
        self.process = subprocess.Popen(
            ["setsid", "--ctty", name, *options], stdin=its_end, stdout=its_end, stderr=its_end, cwd=folder, env=environ
        )
        os.close(its_end)
        self.enter(f"{setup}; lxauth ready")

    def enter(self, keys):
        os.write(self.terminal, f"{keys}\n".encode())
        seen = b""
        while b"END" not in seen:
            assert select.select([self.terminal], [], [], 30)[0], seen
            seen += os.read(self.terminal, 65536)
        return json.loads(seen.partition(b"GOT")[2].partition(b"END")[0])

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.terminal)


@pytest.fixture(scope="module", params=SHELLS)
def shell(request, tmp_path_factory):
    if missing := [name for name in (request.param, "setsid") if not shutil.which(name)]:
        pytest.skip(f"{missing[0]} is not installed")
    started = Shell(request.param, tmp_path_factory.mktemp(request.param))
    yield started
    started.close()


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [
        ("check oidc/ana@e\tinstance app start pro\tw\t", "check|oidc/ana@example.com|instance|app|start|project=web"),
        ("who instance a\\ \t", f"who|instance|{NAMES[0]}"),
        ("who instance 'a \t", f"who|instance|{NAMES[0]}"),
        ('who instance "a \t', f"who|instance|{NAMES[0]}"),
        ("who instance k=v:\t", f"who|instance|{NAMES[1]}"),
        ("who instance \\'\t", f"who|instance|{NAMES[2]}"),
        ("who instance é\t", f"who|instance|{NAMES[3]}"),
        ("who --snapshot=my\t", "who|--snapshot=my file.json"),
    ],
)
def test_tab_inserts_the_name_as_text(shell, keys, arguments):
    assert shell.enter(f"lxauth {keys}") == arguments.split("|")
    assert not (shell.folder / "ran").exists()
