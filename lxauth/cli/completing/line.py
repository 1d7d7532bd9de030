"""Reads a command line that is still being typed, against the tree of commands."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from lxauth.cli.commands import COMMANDS, parser
from lxauth.cli.run import Completion


@dataclass
class TypedLine:
    """The finished words of a command line: the command reached so far, with its arguments and options."""

    command: Any
    is_root: bool = True
    arguments: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    """Each option's value, by its long name. A flag's value is empty."""
    pending: Any = None
    """The option whose value comes next."""
    options_ended: bool = False
    """Whether `--` has been typed."""

    @property
    def subcommands(self) -> dict[str, Any]:
        """Return the command's subcommands, by name."""
        return dict(getattr(self.command, "commands", {}))

    @property
    def completion(self) -> Completion:
        """Return the kinds of argument and the formats that the command takes."""
        return self.command.context_settings.get("obj") or Completion()

    def option(self, spelling: str) -> Any:
        """Return the command's option that is spelt this way, or None."""
        return next((option for option in options_of(self.command) if spelling in option.opts), None)


def options_of(command: Any) -> list[Any]:
    """Return a command's options, or for a group those that all of its commands share.

    Options also work before a command's name.
    """
    if not hasattr(command, "commands"):
        return [parameter for parameter in command.params if parameter.param_type_name == "option"]
    option_lists = [options for options in map(options_of, command.commands.values()) if options]
    if not option_lists:
        return []
    shared_names = set.intersection(*({option.name for option in options} for options in option_lists))
    return [option for option in option_lists[0] if option.name in shared_names]


def long_name(option: Any) -> str:
    """Return an option's longest spelling, such as `--format` for `-f`."""
    return str(max(option.opts, key=len))


def read_line(words: list[str]) -> TypedLine:
    """Sort the finished words after the program's name into the command, its arguments and its options."""
    if words[:1] == ["help"]:
        words = words[1:]
    line = TypedLine(parser(words[:1] if words and words[0] in COMMANDS else COMMANDS))
    for word in words:
        if line.pending:
            line.options[long_name(line.pending)] = word
            line.pending = None
        elif word == "--" and not line.options_ended:
            line.options_ended = True
        elif word.startswith("-") and word != "-" and not line.options_ended:
            spelling, equals, value = word.partition("=")
            if option := line.option(spelling):
                line.options[long_name(option)] = value
                line.pending = None if equals or option.is_flag else option
        elif word in line.subcommands and not line.arguments:
            line.command = line.subcommands[word]
            line.is_root = False
        else:
            line.arguments.append(word)
    return line
