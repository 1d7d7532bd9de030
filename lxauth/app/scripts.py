"""Reads what the library's methods are given: words, or else words and a script."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.actions.pasted import Pasted
from lxauth.actions.question import Words, about_script, as_words, parse_about
from lxauth.errors import UsageError
from lxauth.words.phrase import Phrase

if TYPE_CHECKING:
    from lxauth.simulation.shell.script import Script


def script_at(path: str | Path | None, variables: Mapping[str, str] | None) -> Script | None:
    """Return the script in the file, or None if no file is given."""
    if path is None:
        if variables:
            raise UsageError("a variable's value is given, and no script", "add `--script FILE`")
        return None
    from lxauth.simulation.shell.script import read_script

    return read_script(path, variables)


def read_about(words: Words, path: str | Path | None, variables: Mapping[str, str] | None) -> Phrase | Pasted:
    """Return what a question with no subject, or a grant, is about."""
    script = script_at(path, variables)
    return about_script(as_words(words), script) if script else parse_about(as_words(words))
