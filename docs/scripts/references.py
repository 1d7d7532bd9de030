"""The pages that are made from the code."""

import re

from lxauth.cli.commands import parser
from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.options import Common, Writing
from lxauth.questions.audit.report import AUDIT_RULES
from tests.trials.tried import COMMANDS, tried_commands

SHARED = {"Every command": Common, "Commands that write": Writing, "Questions": EngineOptions}
LXC_AUTH = ("group", "identity", "identity-provider-group", "oidc-session", "permission")


def commands(group=None, path="lxauth"):
    """Each visible command, with the words that call it."""
    for name, command in (group or parser()).commands.items():
        if not command.hidden:
            yield from (
                commands(command, f"{path} {name}") if hasattr(command, "commands") else [(f"{path} {name}", command)]
            )


def _options(command, names):
    """Return a list item for each visible option of the command that has one of these names."""
    return [
        f"- `{' '.join(filter(None, [', '.join(option.opts), option.metavar]))}`: {option.help}"
        for option in command.params
        if option.param_type_name == "option" and not option.hidden and option.name in names
    ]


def _own_options(command):
    shared = {name for group in SHARED.values() for name in group.__struct_fields__}
    names = {parameter.name for parameter in command.params}
    if "engine" not in names:  # The `store` commands take only some of the questions' options.
        shared -= set(EngineOptions.__struct_fields__)
    return _options(command, names - shared)


def _usage(path, command):
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    return " ".join([path, *(argument.metavar or argument.name.upper() for argument in arguments)])


def _summary(command):
    return " ".join(command.help.split("\n\n")[0].split())


def _columns(command):
    """Return the sentence of a list command's help that names the letters of `--columns`, if it has one."""
    found = re.search(r"Columns: [^.]*\.", command.help)
    return f" {' '.join(found[0].split())}" if found else ""


_COMMANDS = """\
# Commands

This page is generated from the commands' own help. `lxauth COMMAND --help` says more, and has examples.

## Shared options

They work before or after the command's name.
"""


def commands_page():
    every = dict(commands())
    lines = [_COMMANDS]
    for title, group in SHARED.items():
        names = set(group.__struct_fields__)
        owner = next(command for command in every.values() if names <= {option.name for option in command.params})
        lines += [f"### {title}", "", *_options(owner, names), ""]
    for title, is_lxc_auth in (("lxauth's own commands", False), ("The commands of `lxc auth`", True)):
        lines += [f"## {title}", ""]
        for path, command in every.items():
            if (path.split()[1] in LXC_AUTH) == is_lxc_auth:
                lines += [f"**`{_usage(path, command)}`**\\", _summary(command) + _columns(command), ""]
                if options := _own_options(command):
                    lines += [*options, ""]
    return "\n".join(lines)


_AUDIT = """\
# Audit rules

This page is generated from the rules of [`lxauth audit`](../administrator/review.md). The command also prints a fix
with each finding.

An identity "holds" a permission if any of its groups or IdP groups gives it. Each cause is reported once, so an
administrator, or somebody who can become one, sets off no rule about narrower permissions.
"""


def audit_page():
    lines = [_AUDIT]
    for severity in dict.fromkeys(rule.severity for rule in AUDIT_RULES):
        lines += [f"## {severity.capitalize()}", ""]
        for rule in AUDIT_RULES:
            if rule.severity == severity:
                lines += [f"**`{rule.id}`**\\", f"{rule.condition} {rule.why}", ""]
    return "\n".join(lines)


_UNTRIED = "## Commands that were not run\n"


def with_untried_commands(page):
    """Return the page with its last section, the `lxc` commands that no trial saw succeed, written afresh."""
    tried = tried_commands()
    groups = {
        "were read in the source only": COMMANDS - tried,
        "were seen only to be refused, mostly for lack of OVN, Ceph or QEMU": tried - tried_commands(["allowed"]),
    }
    text = f"{page.partition(_UNTRIED)[0]}{_UNTRIED}\n"
    text += f"`lxc` 6.9 has {len(COMMANDS)} commands. Each has a recorded trial that succeeds, except those below.\n"
    for what, names in groups.items():
        text += f"\nThese {what}:\n\n" + "".join(f"- `{name}`\n" for name in sorted(names))
    return text
