"""The answer of `plan`: a preview, and what would stop it."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.policy.plan import Plan
from lxauth.render.explanation import reason
from lxauth.render.output import Output, View
from lxauth.render.preview import objection_records, preview_lines, preview_view
from lxauth.render.terminal import Line


def plan_view(plan: Plan) -> View:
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
        yield from (
            preview_lines(output, preview.changes, preview.impact)
            if preview.changes
            else ["No changes: nothing to do."]
        )
        yield from [[("Expectations that would fail", "bold red")]] * bool(failed)
        for one in failed:
            yield f"  line {one['line']}: {one['expect']}"
            yield [(f"    would be {one['verdict']}: {one['reason']}", "dim")]

    return preview_view(preview.changes, preview.impact, more)._replace(lines=lines)
