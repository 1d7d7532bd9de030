"""Runs the manual's examples.

A `console` block holds commands, each after `$ `, with their standard output. A block whose first line is a comment
with a bare file name is saved under that name first. Each page runs in an empty folder.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


def with_fresh_output(page):
    """The page's text, with what its commands print now."""
    with tempfile.TemporaryDirectory() as folder:
        return BLOCK.sub(
            lambda block: f"```{block[1]}\n{_block(block[1], block[2], Path(folder))}```", page.read_text()
        )


def _block(language, text, folder):
    if language == "console":
        return "".join(f"$ {command}\n{_output(command, folder)}" for command in COMMAND.findall(text))
    if named := re.match(r"(?:#!.*\n)?# ([\w-]+\.\w+)\n", text):
        (folder / named[1]).write_text(text)
    return text


def _output(command, folder):
    python = shlex.quote(sys.executable)
    functions = f'lxauth() {{ {python} -m lxauth "$@"; }}; python3() {{ {python} "$@"; }}; export -f lxauth python3\n'
    environ = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT), "COLUMNS": "100", "PYTHONUTF8": "1"}
    environ |= dict.fromkeys(("HOME", "LXD_DIR", "LXD_CONF"), str(folder))
    done = subprocess.run(
        ["bash", "-c", functions + command],
        cwd=folder,
        env=environ,
        input="",
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    if "error: " in done.stderr and "2>&1" not in command:
        raise RuntimeError(f"`{command}` failed: {done.stderr}")
    return done.stdout
