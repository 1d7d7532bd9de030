"""Shows the fixes that `why` offers. All but their commands are shell comments, so that a fix can be pasted whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.render.output import Output
from lxauth.render.risks import risk_lines, risk_records
from lxauth.render.terminal import Line
from lxauth.render.wrapping import narrowed, wrapped
from lxauth.text.records import Record
from lxauth.text.spelling import counted

if TYPE_CHECKING:
    from lxauth.questions.why.fixes import Fix

_COMMENT = "  # "


def fix_record(fix: Fix) -> Record:
    """Return a fix as JSON: its commands, how many identities gain how many rights, its risks, and its policy."""
    return {
        "commands": list(fix.commands),
        "gains": fix.gains,
        "subjects": fix.gainers,
        "at_least": fix.at_least,
        "risks": risk_records(fix.risks),
        "notes": list(fix.remarks),
        "policy": fix.policy,
    }


def fix_lines(output: Output, fixes: Sequence[Fix], as_policy: bool = False) -> Iterator[Line]:
    """Yield a heading and each fix: comments on its gains and risks, then its commands, or its policy YAML."""
    width = output.terminal.width
    for number, fix in enumerate(fixes):
        yield ""
        if number == 0:
            yield [("Fixes, safest first; any one will do" if len(fixes) > 1 else "Fix", "bold")]
        if fix.changes:
            yield [(_COMMENT + _gains_text(fix), "dim")]
        if fix.risks:
            yield from risk_lines(fix.risks, width, first_prefix=f"{_COMMENT}risk: ", later_prefix=_COMMENT)
        for remark in fix.remarks:
            for line in wrapped(remark, narrowed(width, len(_COMMENT))):
                yield [(_COMMENT + line, "dim")]
        lines_to_paste = _policy_lines(output, fix) if as_policy else fix.commands
        for line in lines_to_paste:
            yield [("  ", ""), (line, "cyan")]


def _policy_lines(output: Output, fix: Fix) -> Iterator[str]:
    """Yield a fix as lines of a policy file, with a comment for each `lxc` command that no policy can express."""
    from lxauth.text.go_yaml import yaml_text

    if fix.policy:
        yield from yaml_text(fix.policy, output.terminal.is_unicode).removesuffix("\n").split("\n")
    for command in fix.lxc_commands:
        yield f"# no policy file can hold this; run: {command}"


def _gains_text(fix: Fix) -> str:
    """Return how many identities gain how many rights by the fix, such as `2 identities gain 6 rights`."""
    if not fix.gainers:
        return "no identity that lxauth can see gains anything yet"
    at_least = "at least " if fix.at_least else ""
    verb = "gains" if fix.gainers == 1 else "gain"
    return f"{at_least}{counted(fix.gainers, 'identity')} {verb} {at_least}{counted(fix.gains, 'right')}"
