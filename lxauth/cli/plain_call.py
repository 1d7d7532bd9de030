"""Reads a plain command line without typer's parser, whose start-up is a fifth of a question's time.

It takes only words, flags and options with text values. Anything else is left to typer, and so are help and all errors.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

from typer.models import ArgumentInfo, OptionInfo

_TEXT = (str, str | None)
_TEXTS = (list[str], list[str] | None)


def plain_values(command: Callable[..., int], words: Sequence[str]) -> dict[str, Any] | None:
    """The values with which typer would call the command. None where that is not sure."""
    parameters = inspect.signature(command).parameters.values()
    values = {one.name: one.default for one in parameters}
    options: dict[str, inspect.Parameter] = {}
    arguments = []
    for one in parameters:
        info = next(part for part in one.annotation.__metadata__ if isinstance(part, OptionInfo | ArgumentInfo))
        variables = [info.envvar] if isinstance(info.envvar, str) else info.envvar or ()
        if any(name in os.environ for name in variables):
            return None
        if isinstance(info, ArgumentInfo):
            arguments.append(one)
        else:  # In an annotation, `default` holds the first spelling.
            spellings = [word for word in (info.default, *(info.param_decls or ())) if isinstance(word, str)]
            options |= dict.fromkeys(spellings or [f"--{one.name.replace('_', '-')}"], one)
    positional = _take_options(words, options, values)
    if positional is None:
        return None
    for one in arguments:
        if positional and one.annotation.__origin__ in _TEXT:
            values[one.name] = positional.pop(0)
        elif positional and one.annotation.__origin__ in _TEXTS:
            values[one.name], positional = positional, []
    return None if positional or inspect.Parameter.empty in values.values() else values


def _take_options(
    words: Sequence[str], options: dict[str, inspect.Parameter], values: dict[str, Any]
) -> list[str] | None:
    """Sets the options' values, and gives the other words."""
    positional: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            positional += rest
        elif word == "-" or not word.startswith("-"):
            positional.append(word)
        elif word not in options:
            return None
        elif (option := options[word]).annotation.__origin__ is bool:
            values[option.name] = True
        elif option.annotation.__origin__ in _TEXT and (value := next(rest, None)) is not None:
            values[option.name] = value
        elif option.annotation.__origin__ in _TEXTS and (value := next(rest, None)) is not None:
            values[option.name] = [*(values[option.name] or ()), value]
        else:
            return None
    return positional
