"""The pages that are made from the code."""

from lxauth.cli.commands import parser
from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.options import Common, Writing
from lxauth.questions.audit.report import AUDIT_RULES
from tests.trials.tried import COMMANDS, tried_commands

SHARED = {"Every command": Common, "Commands that write": Writing, "Questions": EngineOptions}


def commands(group=None, path="lxauth"):
    """Each visible command, with the words that call it."""
    for name, command in (group or parser()).commands.items():
        if not command.hidden:
            yield from (
                commands(command, f"{path} {name}") if hasattr(command, "commands") else [(f"{path} {name}", command)]
            )


def _options(command, wanted):
    options = [one for one in command.params if one.param_type_name == "option" and not one.hidden and wanted(one.name)]
    rows = [f"| `{' '.join([', '.join(one.opts), *filter(None, [one.metavar])])}` | {one.help} |" for one in options]
    return ["| Option | Meaning |", "|---|---|", *rows, ""] if rows else []


def _about(command):
    for paragraph in command.help.split("\n\n"):
        if paragraph.startswith("\b"):
            lines = paragraph.split("\n")[1:]
            is_example = lines[0].startswith("Example")
            yield from (
                "```sh" if is_example else "```",
                *(line.strip() if is_example else line for line in lines[is_example:]),
                "```",
                "",
            )
        else:
            yield from (paragraph, "")


def commands_page():
    every = list(commands())
    shared = {name for group in SHARED.values() for name in group.__dataclass_fields__}
    lines = [
        "# Commands",
        "",
        "Generated from the commands' own help. [Questions](questions.md) explains the words.",
        "",
    ]
    lines += ["## Shared options", "", "They work before or after the command's name.", ""]
    for title, group in SHARED.items():
        fields = set(group.__dataclass_fields__)
        owner = next(command for _, command in every if fields <= {one.name for one in command.params})
        lines += [f"### {title}", "", *_options(owner, fields.__contains__)]
    for path, command in every:
        arguments = [one.metavar or one.name.upper() for one in command.params if one.param_type_name == "argument"]
        has_engine = any(one.name == "engine" for one in command.params)
        own = _options(
            command,
            lambda name, has_engine=has_engine: (
                name not in shared or (name in EngineOptions.__dataclass_fields__ and not has_engine)
            ),
        )
        lines += [f"## {path}", "", f"`{' '.join([path, *arguments])}`", "", *_about(command), *own]
    return "\n".join(lines)


_AUDIT = """\
# Audit rules

Generated from the rules themselves.

`lxauth audit` exits 1 if it finds something at or above `--fail-on`, which is `high` unless given. `--ignore RULE`
leaves out a rule, and `--ignore RULE:SUBJECT` one subject, project (`project/web`) or group of it. A rule that lacks
the facts to run is listed on stderr as not checked, and a run that would otherwise pass then exits 3.

"Holds" means in effect, by any group or IdP mapping. A cause is reported once: an administrator, or someone who can
make themselves one, sets off no rule about narrower rights.

| Rule | Severity | Condition | Why it matters | What to do |
|---|---|---|---|---|
"""


_UNTRIED = "## Commands that were not run\n"


def with_untried_commands(page):
    """The page ends in this section."""
    tried = tried_commands()
    groups = {
        "were read in the source only": COMMANDS - tried,
        "were seen only to be refused, mostly for lack of OVN, Ceph or QEMU": tried - tried_commands(["allowed"]),
    }
    text = f"{page.partition(_UNTRIED)[0]}{_UNTRIED}\nOf the {len(COMMANDS)} commands of `lxc` 6.9, all others have "
    text += "[recorded trials](verdicts.md#how-it-is-tested) that succeed.\n"
    for what, names in groups.items():
        text += f"\nThese {what}:\n\n" + "".join(f"- `{name}`\n" for name in sorted(names))
    return text


def audit_page():
    rows = (f"| `{r.id}` | {r.severity} | {r.condition} | {r.why} | {r.advice} |\n" for r in AUDIT_RULES)
    return _AUDIT + "".join(rows)
