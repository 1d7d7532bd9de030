"""Reads a command line that is still being typed, against the tree of commands."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from lxauth.cli.commands import COMMANDS, parser
from lxauth.cli.run import Completion


@dataclass
class TypedLine:
    command: Any
    is_root: bool = True
    arguments: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    """By long name. A flag's value is empty."""
    pending: Any = None
    """The option whose value comes next."""
    options_ended: bool = False

    @property
    def subcommands(self) -> dict[str, Any]:
        return dict(getattr(self.command, "commands", {}))

    @property
    def completion(self) -> Completion:
        return self.command.context_settings.get("obj") or Completion()

    def option(self, spelling: str) -> Any:
        return next((option for option in options_of(self.command) if spelling in option.opts), None)


def options_of(command: Any) -> list[Any]:
    """Options also work before a command's name, so a group has those that all of its commands share."""
    if not hasattr(command, "commands"):
        return [parameter for parameter in command.params if parameter.param_type_name == "option"]
    each = [options for options in map(options_of, command.commands.values()) if options]
    names = [{option.name for option in options} for options in each]
    return [option for option in each[0] if all(option.name in known for known in names)] if each else []


def long_name(option: Any) -> str:
    return str(max(option.opts, key=len))


def read_line(words: list[str]) -> TypedLine:
    """`words` come after the program's name, and are finished."""
    words = words[1:] if words[:1] == ["help"] else words
    line = TypedLine(parser(words[:1] if words and words[0] in COMMANDS else COMMANDS))
    for word in words:
        if line.pending:
            line.options[long_name(line.pending)], line.pending = word, None
        elif word == "--" and not line.options_ended:
            line.options_ended = True
        elif word.startswith("-") and word != "-" and not line.options_ended:
            spelling, equals, value = word.partition("=")
            if option := line.option(spelling):
                line.options[long_name(option)] = value
                line.pending = None if equals or option.is_flag else option
        elif word in line.subcommands and not line.arguments:
            line.command, line.is_root = line.subcommands[word], False
        else:
            line.arguments.append(word)
    return line
