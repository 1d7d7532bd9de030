import io
import sys
from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.completing.quoting import bash_replacement, split_typed
from lxauth.cli.completing.scripts import SCRIPTS
from lxauth.cli.help import HelpfulCommand
from lxauth.cli.run import Completion
from lxauth.errors import UsageError
from lxauth.text.spelling import series

app = typer.Typer()
Shell = Annotated[str, typer.Argument(metavar="SHELL")]


@app.command(
    "completion",
    cls=HelpfulCommand,
    short_help="Print the completion script for bash, zsh or fish.",
    context_settings={"obj": Completion(["shell"])},
)
def completion(shell: Shell) -> int:
    """Print the completion script for bash, zsh or fish.

    \b
    Examples:
      source <(lxauth completion bash)
      lxauth completion fish > ~/.config/fish/completions/lxauth.fish
    """
    if shell not in SCRIPTS:
        raise UsageError(f"no completion for shell `{shell}`", f"use {series(list(SCRIPTS), 'or')}")
    sys.stdout.write(SCRIPTS[shell])
    return exits.OK


@app.command("__complete", hidden=True)
def complete(shell: Shell, typed: list[str]) -> int:
    """For the scripts. Bash gives the line and the part that it will replace; the others give words, the last raw."""
    from lxauth.cli.completing.candidates import candidates

    sys.stdin = io.TextIOWrapper(io.BytesIO())  # So that nothing can prompt, or wait for input.
    if shell == "bash":
        *words, current = split_typed(typed[0]).words[1:] or [""]
    else:
        words, current = typed[:-1], split_typed(typed[-1], shell).words[-1]
    found = candidates(words, current)
    if shell == "bash":
        before = split_typed(typed[0].removesuffix(typed[-1]))
        lines = [bash_replacement(word, before) for word in found.words]
    else:
        lines = [f"{word}\t{about}" if shell == "fish" and about else word for word, about in found.words.items()]
    is_unfinished = all(word.endswith(("=", ":")) for word in found.words)
    print("files" if found.files else "unfinished" if is_unfinished else "words", *lines, sep="\n")
    return exits.OK
