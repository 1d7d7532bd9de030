"""The README's picture: what `why` prints on a terminal."""

import io
import os
import pty
import subprocess
import sys

from rich.console import Console
from rich.text import Text

QUESTION = "why tls/starter instance app start --demo"
WIDTH = 92


def terminal_output():
    ours, theirs = pty.openpty()
    environ = {"PATH": os.environ["PATH"], "TERM": "xterm-256color", "COLUMNS": str(WIDTH), "PYTHONUTF8": "1"}
    subprocess.run([sys.executable, "-m", "lxauth", *QUESTION.split()], stdout=theirs, env=environ, check=False)
    os.set_blocking(ours, False)
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb"):
        return screen.readall().decode().replace("\r\n", "\n")


def picture():
    console = Console(record=True, width=WIDTH, file=io.StringIO(), force_terminal=True)
    console.print(Text(f"$ lxauth {QUESTION}", "bold"))
    console.print(Text.from_ansi(terminal_output().rstrip()))
    svg = console.export_svg(title="lxauth", unique_id="why")
    # The template fetches its font from the web. A local monospace one will do.
    start, end = svg.index("@font-face"), svg.index(".why-matrix")
    return (svg[:start] + svg[end:]).replace("<text ", '<text xml:space="preserve" ')
