"""The `completion` command, and the hidden one that the shells' scripts call."""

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
from lxauth.text.spelling import quoted_list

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
        raise UsageError(f"no completion for shell `{shell}`", f"use {quoted_list(list(SCRIPTS), 'or')}")
    sys.stdout.write(SCRIPTS[shell])
    return exits.OK


@app.command("__complete", hidden=True)
def complete(shell: Shell, typed: list[str]) -> int:
    """Print the candidates for the word that is being typed, after a line that says what kind they are.

    Bash passes the whole line and the part that it will replace. The other shells pass words, the last still quoted.
    """
    from lxauth.cli.completing.candidates import find_candidates

    sys.stdin = io.TextIOWrapper(io.BytesIO())  # So that nothing can prompt, or wait for input.
    if shell == "bash":
        *words, current = split_typed(typed[0]).words[1:] or [""]
    else:
        words = typed[:-1]
        current = split_typed(typed[-1], shell).words[-1]
    candidates = find_candidates(words, current)

    if shell == "bash":
        before = split_typed(typed[0].removesuffix(typed[-1]))
        lines = [bash_replacement(word, before) for word in candidates.words]
    elif shell == "fish":
        lines = [f"{word}\t{description}" if description else word for word, description in candidates.words.items()]
    else:
        lines = list(candidates.words)

    if candidates.files:
        kind = "files"
    elif all(word.endswith(("=", ":")) for word in candidates.words):
        kind = "unfinished"
    else:
        kind = "words"
    print(kind, *lines, sep="\n")
    return exits.OK
