"""The answer of `diff`."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.questions.diff.difference import Difference
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, preview_lines, preview_view
from lxauth.render.risks import risk_records
from lxauth.render.terminal import Line


def difference_view(difference: Difference, detail: Detail = Detail.PLAIN) -> View:
    changes, impact, restoring = difference.changes, difference.impact, difference.restoring

    def lines(output: Output) -> Iterator[Line]:
        if not (changes or any(impact) or difference.gaps):
            yield "No differences."
        yield from preview_lines(output, changes, impact, difference.risks, difference.model, detail)
        if restoring:
            yield [("To restore the dropped grants", "bold")]
        yield from ([("  ", ""), (command, "cyan")] for command in restoring)

    more = {"risks": risk_records(difference.risks), "restore": restoring, "notes": list(difference.notes)}
    return preview_view(changes, impact, detail, more)._replace(lines=lines)
