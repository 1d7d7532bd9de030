"""The table of commands, and the parser built from it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any

import typer

from lxauth.cli import exits
from lxauth.cli.help import root_command_class
from lxauth.cli.plain_call import plain_values
from lxauth.errors import UsageError
from lxauth.text.spelling import did_you_mean
from lxauth.version import __version__

_SECTIONS = {
    "Ask": {
        "check": ["check"],
        "why": ["why"],
        "who": ["who"],
        "list": ["list"],
        "tree": ["tree"],
        "paths": ["paths"],
        "used_by": ["used-by"],
        "entitlements": ["entitlements"],
    },
    "See what happened": {"denials": ["denials"], "history": ["history"], "record": ["record"], "unused": ["unused"]},
    "Review": {"review": ["review"], "audit": ["audit"], "snapshot": ["snapshot"], "diff": ["diff"]},
    "Change": {
        "grant": ["grant", "revoke"],
        "admin.certificate": ["certificate"],
        "policy": ["export", "plan", "apply"],
    },
    "In place of lxc auth": {
        "admin.group": ["group"],
        "admin.identity": ["identity", "user"],
        "admin.idp_group": ["identity-provider-group", "idp-group"],
        "admin.oidc_session": ["oidc-session"],
        "admin.permission": ["permission", "perm"],
    },
    "Set up": {"verify": ["verify"], "completion": ["completion", "__complete"]},
    "OpenFGA": {"store": ["store"]},
}
"""Under each heading of `--help`: the modules, each with the commands and aliases that it defines."""
COMMANDS = {name: module for modules in _SECTIONS.values() for module, names in modules.items() for name in names}
"""Each command or alias, and the module in this package whose `app` has it."""

_ABOUT = """Ask who may do what on an LXD server, and why. Change access safely.

\b
Try it on the built-in example:
  lxauth why tls/starter instance app start --demo

\b
Exit codes: 0 allowed or done, 1 denied or different, 2 error, 3 unknown,
4 stopped by a guard.
`lxauth COMMAND --help` has examples, and `lxauth --version` the version.
"""
_HELP = {"-h", "--help"}


def parser(names: Iterable[str] = COMMANDS) -> Any:
    """Build the root command, importing only the modules of the commands in `names`."""
    sections = {heading: list(chain(*modules.values())) for heading, modules in _SECTIONS.items()}
    root = typer.Typer(
        name="lxauth",
        cls=root_command_class(sections),
        help=_ABOUT,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        callback=lambda: None,
    )
    for module in dict.fromkeys(COMMANDS[name] for name in names):
        root.add_typer(import_module(f"lxauth.cli.{module}").app)
    return typer.main.get_command(root)


def invoke(arguments: list[str]) -> int:
    """Run the command that the arguments name, and return its exit code."""
    if arguments[:1] in (["--version"], ["version"]):
        print(f"lxauth {__version__}")
        return exits.OK
    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    if call := _plain_call(arguments):
        return call()
    return _invoke_with_typer(arguments)


def _plain_call(arguments: list[str]) -> Callable[[], int] | None:
    """Return the command bound to its arguments, if the line is simple enough to read without typer's parser."""
    if not arguments or arguments[0] not in COMMANDS:
        return None
    name, *words = arguments
    for command in import_module(f"lxauth.cli.{COMMANDS[name]}").app.registered_commands:
        has_our_decorator = hasattr(command.callback, "__signature__")
        if command.name == name and has_our_decorator:
            values = plain_values(command.callback, words)
            if values is not None:
                return partial(command.callback, **values)
    return None


def _invoke_with_typer(arguments: list[str]) -> int:
    """Parse the arguments with typer and run the command. Typer's complaints become lxauth's usage errors."""
    named = [word for word in arguments if word in COMMANDS]
    root = parser(named[:1] or COMMANDS)
    command, path, options, words = _find_command(root, arguments)
    if options and _is_group(command):  # The name may have been an option's value, or the option another command's.
        root = parser()
        command, path, options, words = _find_command(root, arguments)
    asks_for_help = bool(_HELP & set(options))

    if not path and not words and options and not asks_for_help:
        raise UsageError("the command is missing, or an option before it is unknown", "see `lxauth --help`")
    if not path and words[:1] == ["auth"]:
        raise UsageError("lxauth stands for `lxc auth`", "leave out `auth`")
    if not path and words:
        raise UsageError(f"no command `{words[0]}`", did_you_mean(words[0], COMMANDS) or "`lxauth --help` lists them")

    lacks_subcommand = _is_group(command) and not words
    reordered = [*path, "--help"] if lacks_subcommand else [*path, *options, *words]
    try:
        with root.make_context("lxauth", reordered) as context:
            return int(root.invoke(context) or exits.OK)
    except typer.Exit as ending:
        if lacks_subcommand and not asks_for_help:
            return exits.ERROR
        return ending.exit_code
    except typer.TyperException as error:
        message = error.format_message().rstrip(".")
        is_pasted = "lxc" in words and "--" not in words[: words.index("lxc")]
        hint = "put `--` before `lxc`" if is_pasted else f"see `{' '.join(['lxauth', *path])} --help`"
        raise UsageError(message[:1].lower() + message[1:], hint) from error


def _find_command(root: Any, arguments: list[str]) -> tuple[Any, list[str], list[str], list[str]]:
    """Return the command that the arguments name, its path of names, the options on the way, and the words after it.

    As in `lxc`, options may stand before or among a command's names.
    """
    command = root
    words = list(arguments)
    path: list[str] = []
    options: list[str] = []
    while words and _is_group(command):
        word = words[0]
        if word in command.commands:
            command = command.commands[word]
            path.append(words.pop(0))
        elif word.startswith("-") and word != "--":
            # What follows an option that is not known as a flag may be a secret, and is never taken for a command.
            has_value = "=" in word or (word[1:2] != "-" and len(word) > 2)
            length = 1 if has_value or word in _HELP or _is_flag(root, word) else 2
            options += words[:length]
            words = words[length:]
        else:
            break
    return command, path, options, words


def _is_group(command: Any) -> bool:
    """Return whether the command has subcommands."""
    return hasattr(command, "commands")


def _is_flag(command: Any, spelling: str) -> bool:
    """Return whether the command, or any below it, has an option of this spelling that takes no value."""
    if _is_group(command):
        return any(_is_flag(child, spelling) for child in command.commands.values())
    return any(spelling in option.opts and getattr(option, "is_flag", False) for option in command.params)
