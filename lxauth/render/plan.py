"""The answers of `export` and `plan`."""

from __future__ import annotations

import json
from collections.abc import Iterator

from lxauth.policy.plan import Plan
from lxauth.render.explanation import reason
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, objection_records, server_line, write_lines, write_view
from lxauth.render.terminal import Line
from lxauth.text.go_yaml import yaml_text
from lxauth.text.shapes import Record


def policy_text(policy: Record, format: str, unicode: bool = True) -> str:
    """With a line for each item, so that two policies diff well."""
    return json.dumps(policy, indent=2) + "\n" if format == "json" else yaml_text(policy, unicode)


def plan_view(plan: Plan, detail: Detail = Detail.PLAIN) -> View:
    preview = plan.preview
    failed = [
        {
            "line": one.line,
            "expect": one.text,
            "verdict": str(one.explanation.decision.verdict),
            "reason": reason(one.explanation),
        }
        for one in plan.failures
    ]
    more = {
        "failed_expectations": failed,
        "waiting": [one._asdict() for one in plan.waiting],
        "objections": objection_records(preview.objections),
        "notes": [*plan.warnings, *preview.notes],
    }

    def lines(output: Output) -> Iterator[Line]:
        if not preview.changes:
            yield server_line(preview)
            yield "No changes: nothing to do."
        yield from write_lines(output, preview, detail)
        if failed:
            yield [("Expectations that would fail", "bold red")]
        for one in failed:
            yield f"  line {one['line']}: {one['expect']}"
            yield [(f"    would be {one['verdict']}: {one['reason']}", "dim")]

    return write_view(preview, detail, more)._replace(lines=lines)
