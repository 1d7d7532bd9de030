"""Reads a plain command line without typer's parser, whose start-up would be a fifth of a question's time.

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
    """Return the arguments with which typer would call the command for these words, or None if that is not certain."""
    parameters = inspect.signature(command).parameters.values()
    values = {parameter.name: parameter.default for parameter in parameters}
    options: dict[str, inspect.Parameter] = {}
    arguments = []
    for parameter in parameters:
        info = next(part for part in parameter.annotation.__metadata__ if isinstance(part, OptionInfo | ArgumentInfo))
        if _is_set_in_environment(info):
            return None
        if isinstance(info, ArgumentInfo):
            arguments.append(parameter)
        else:
            options |= dict.fromkeys(_spellings(parameter, info), parameter)

    positional = _take_options(words, options, values)
    if positional is None:
        return None
    for argument in arguments:
        if positional and argument.annotation.__origin__ in _TEXT:
            values[argument.name] = positional.pop(0)
        elif positional and argument.annotation.__origin__ in _TEXTS:
            values[argument.name] = positional
            positional = []
    lacks_required_argument = inspect.Parameter.empty in values.values()
    if positional or lacks_required_argument:
        return None
    return values


def _is_set_in_environment(info: OptionInfo | ArgumentInfo) -> bool:
    """Return whether an environment variable gives this parameter a value."""
    variables = [info.envvar] if isinstance(info.envvar, str) else info.envvar
    return any(name in os.environ for name in variables or ())


def _spellings(parameter: inspect.Parameter, info: OptionInfo) -> list[str]:
    """Return the ways to type an option, such as `--format` and `-f`."""
    declared = (info.default, *(info.param_decls or ()))  # In an annotation, `default` holds the first spelling.
    spellings = [word for word in declared if isinstance(word, str)]
    return spellings or [f"--{parameter.name.replace('_', '-')}"]


def _take_options(
    words: Sequence[str], options: dict[str, inspect.Parameter], values: dict[str, Any]
) -> list[str] | None:
    """Put the value of each option among the words into `values`, and return the other words.

    Return None at an option that is unknown, lacks its value, or takes anything but text.
    """
    positional: list[str] = []
    unread = iter(words)
    for word in unread:
        if word == "--":
            positional += unread
            break
        if word == "-" or not word.startswith("-"):
            positional.append(word)
            continue
        if word not in options:
            return None
        name = options[word].name
        value_type = options[word].annotation.__origin__
        if value_type is bool:
            values[name] = True
            continue
        value = next(unread, None)
        if value is None:
            return None
        if value_type in _TEXT:
            values[name] = value
        elif value_type in _TEXTS:
            values[name] = [*(values[name] or ()), value]
        else:
            return None
    return positional
