"""Shows the answers of `export`, which is a policy file, and of `plan`, which previews applying one."""

from __future__ import annotations

import json
from collections.abc import Iterator

from lxauth.policy.plan import Plan
from lxauth.render.explanation import short_reason
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, objection_records, server_line, write_lines, write_view
from lxauth.render.terminal import Line
from lxauth.text.go_yaml import yaml_text
from lxauth.text.records import Record


def policy_text(policy: Record, format: str, unicode: bool = True) -> str:
    """Return a policy as the text of a JSON or YAML file. Each item has its own line, so that two files diff well."""
    if format == "json":
        return json.dumps(policy, indent=2) + "\n"
    return yaml_text(policy, unicode)


def plan_view(plan: Plan, detail: Detail = Detail.PLAIN) -> View:
    """Return the view of `plan`: the preview of its changes, and the policy's expectations that would then fail."""
    preview = plan.preview
    failures = [
        {
            "line": failure.line,
            "expect": failure.text,
            "verdict": str(failure.explanation.decision.verdict),
            "reason": short_reason(failure.explanation),
        }
        for failure in plan.failures
    ]
    extra_keys = {
        "failed_expectations": failures,
        "waiting": [item._asdict() for item in plan.waiting],
        "objections": objection_records(preview.objections),
        "notes": [*plan.warnings, *preview.notes],
    }

    def lines(output: Output) -> Iterator[Line]:
        """Yield the plan for people: its preview, or that there is nothing to do, and the failing expectations."""
        if not preview.changes:
            yield server_line(preview)
            yield "No changes: nothing to do."
        yield from write_lines(output, preview, detail)
        if failures:
            yield [("Expectations that would fail", "bold red")]
        for failure in failures:
            yield f"  line {failure['line']}: {failure['expect']}"
            yield [(f"    would be {failure['verdict']}: {failure['reason']}", "dim")]

    return write_view(preview, detail, extra_keys)._replace(lines=lines)
