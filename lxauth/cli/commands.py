"""The table of commands, and the parser built from it."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import typer

from lxauth.cli import exits
from lxauth.errors import UsageError
from lxauth.text.spelling import did_you_mean
from lxauth.version import __version__

COMMANDS = {
    "check": "check",
    "why": "why",
    "who": "who",
    "list": "list",
    "tree": "tree",
    "used-by": "used_by",
    "entitlements": "entitlements",
    "grant": "grant",
    "revoke": "revoke",
    "group": "admin.group",
    "identity": "admin.identity",
    "user": "admin.identity",
    "identity-provider-group": "admin.idp_group",
    "idp-group": "admin.idp_group",
    "oidc-session": "admin.oidc_session",
    "permission": "admin.permission",
    "perm": "admin.permission",
    "certificate": "admin.certificate",
    "export": "export",
    "plan": "plan",
    "apply": "apply",
    "snapshot": "snapshot",
    "diff": "diff",
    "audit": "audit",
    "verify": "verify",
    "store": "store",
    "completion": "completion",
    "__complete": "completion",
}
"""Each command or alias, and the module in this package whose `app` has it."""

_ABOUT = """Ask who may do what on an LXD server, and why. Change access safely.

\b
Try it on the built-in example:
  lxauth why tls/starter instance app start --demo

\b
Exit codes: 0 allowed or done, 1 denied or different, 2 error, 3 unknown, 4 stopped by a guard.
`lxauth --version` prints the version.
"""
_FLAGS = (
    *("--demo", "--quiet", "-q", "--stats", "--debug", "--force-local", "--verbose", "-v", "--help", "-h"),
    *("--dry-run", "--force", "--yes", "-y", "--sync", "--allow-stale"),
)
"""The shared options that take no value. What follows another may be a secret, and is never taken for a command."""


def parser(names: Iterable[str] = COMMANDS) -> Any:
    """The root command, with these of its commands."""
    root = typer.Typer(
        name="lxauth",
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
    if arguments[:1] in (["--version"], ["version"]):
        print(f"lxauth {__version__}")
        return exits.OK
    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    options, words = _leading_options(arguments)
    if not words and options and not {"-h", "--help"} & set(options):
        raise UsageError("the command is missing, or an option before it is unknown", "see `lxauth --help`")
    if words[:1] == ["auth"]:
        raise UsageError("lxauth stands for `lxc auth`", "leave out `auth`")
    if words and words[0] not in COMMANDS:
        raise UsageError(f"no command `{words[0]}`", did_you_mean(words[0], COMMANDS) or "`lxauth --help` lists them")
    root = command = parser(words[:1] or COMMANDS)
    path: list[str] = []
    while words and words[0] in getattr(command, "commands", ()):
        command = command.commands[words[0]]
        more, rest = _leading_options(words[1:]) if hasattr(command, "commands") else ([], words[1:])
        path, options, words = [*path, words[0]], options + more, rest
    is_bare_group = hasattr(command, "commands") and not words
    try:
        with root.make_context("lxauth", [*path, *(["--help"] if is_bare_group else [*options, *words])]) as context:
            return int(root.invoke(context) or exits.OK)
    except typer.Exit as done:
        return exits.ERROR if is_bare_group and not {"-h", "--help"} & set(options) else done.exit_code
    except typer.TyperException as error:
        message = error.format_message().rstrip(".")
        is_pasted = "lxc" in words and "--" not in words[: words.index("lxc")]
        hint = "put `--` before `lxc`" if is_pasted else f"see `{' '.join(['lxauth', *path])} --help`"
        raise UsageError(message[:1].lower() + message[1:], hint) from error


def _leading_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Options work before a command's name too, as they do in `lxc`."""
    end = 0
    while end < len(arguments) and arguments[end].startswith("-") and arguments[end] != "--":
        option = arguments[end]
        is_whole = option in _FLAGS or "=" in option or (option[1:2] != "-" and len(option) > 2)
        end += 1 if is_whole else 2
    return arguments[:end], arguments[end:]
