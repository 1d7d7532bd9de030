"""The fixes of `why`. All but the commands are comments, so that a fix can be pasted whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.questions.why.fixes import Fix
from lxauth.render.output import Output
from lxauth.render.risks import risk_lines, risk_records
from lxauth.render.terminal import Line, wrapped
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted

_COMMENT = "  # "


def fix_record(fix: Fix) -> Record:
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
    width = output.terminal.width
    for number, fix in enumerate(fixes):
        yield ""
        if not number:
            yield [("Fixes, safest first; any one will do" if fixes[1:] else "Fix", "bold")]
        if fix.changes:
            yield [(_COMMENT + _cost(fix), "dim")]
        if fix.risks:
            yield from risk_lines(fix.risks, width, f"{_COMMENT}risk: ", _COMMENT)
        for remark in fix.remarks:
            yield from ([(_COMMENT + line, "dim")] for line in wrapped(remark, width and width - len(_COMMENT)))
        yield from ([("  ", ""), (line, "cyan")] for line in (_policy(output, fix) if as_policy else fix.commands))


def _policy(output: Output, fix: Fix) -> Iterator[str]:
    from lxauth.text.go_yaml import yaml_text

    if fix.policy:
        yield from yaml_text(fix.policy, output.terminal.is_unicode).removesuffix("\n").split("\n")
    yield from (f"# no policy file can hold this; run: {command}" for command in fix.lxc_commands)


def _cost(fix: Fix) -> str:
    if not fix.gainers:
        return "no identity that is in sight gains anything yet"
    least, verb = "at least " if fix.at_least else "", "gains" if fix.gainers == 1 else "gain"
    return f"{least}{counted(fix.gainers, 'identity')} {verb} {least}{counted(fix.gains, 'right')}"
