"""Shows the answer of `who`: the subjects that hold entitlements on an entity."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from lxauth.access.routes import Route, route_text
from lxauth.questions.who import Holder, Holders
from lxauth.render.folding import folded_entitlements
from lxauth.render.output import Output, View
from lxauth.render.routes import route_record
from lxauth.render.terminal import Line
from lxauth.render.wrapping import display_width, wrapped
from lxauth.text.records import Record
from lxauth.text.spelling import printable
from lxauth.words.plain_words import MEANINGS

_MOST_WITH_SAME_ROUTES = 25
_SHOWN_WITH_SAME_ROUTES = 3
_LEGEND_COLUMNS = 3


def holders_view(holders: Holders, details: bool = False) -> View:
    """Return the view of `who`: each subject's routes to one entitlement, or a matrix of several entitlements.

    For a project, people get plain words in place of the matrix, unless they ask for `details`.
    """
    if len(holders.entitlements) == 1:
        return _routes_view(holders)
    view = _matrix_view(holders)
    if holders.entity.type == "project" and not details:
        return view._replace(lines=lambda output: _project_lines(output, holders))
    return view


def _routes_view(holders: Holders) -> View:
    """Return the view of who holds one entitlement, with each subject's verdict and routes."""
    header = ("SUBJECT", "VERDICT", "VIA")

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each subject: its verdict and all its routes."""
        for holder in holders.rows:
            yield [holder.subject, str(holder.verdict), "; ".join(_route_texts(holder))]

    return View(
        data=lambda: map(_holder_record, holders.rows),
        header=header,
        rows=rows,
        lines=lambda output: output.table(header, _folded_rows(holders), prose=("VIA",)),
    )


def _matrix_view(holders: Holders) -> View:
    """Return the view of who holds several entitlements, with a column for each entitlement."""
    names = holders.entitlements

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each subject, with its verdict for each entitlement."""
        for holder in holders.rows:
            yield [holder.subject, *(_matrix_cell(holder, name, "allowed", "unknown", "denied") for name in names)]

    return View(
        data=lambda: map(_holder_record, holders.rows),
        header=("SUBJECT", *names),
        rows=rows,
        lines=lambda output: _matrix_lines(output, holders),
    )


def _holder_record(holder: Holder) -> Record:
    """Return one subject of the answer as JSON, with its verdict, routes and entitlements."""
    return {
        "subject": holder.subject,
        "verdict": str(holder.verdict),
        "via": _route_texts(holder),
        "routes": [route_record(route) for route in holder.routes],
        "entitlements": list(holder.entitlements),
        "unknown": list(holder.uncertain),
        "condition": holder.condition or None,
    }


def _route_texts(holder: Holder) -> list[str]:
    """Return the text of each of the holder's routes, or its remark if it has no route."""
    return [route_text(route) for route in holder.routes] or [holder.remark]


def _main_route_texts(holder: Holder) -> list[str]:
    """Return the texts of the holder's routes, without those that only give a project's view if there are others."""
    routes = [route for route in holder.routes if not _ends_in_project_view(route)]
    return [route_text(route) for route in routes] or _route_texts(holder)


def _ends_in_project_view(route: Route) -> bool:
    """Return whether the route is one to `can_view` on a project."""
    goal = route.steps[-1]
    return goal.relation == "can_view" and goal.entity.type == "project"


def _project_lines(output: Output, holders: Holders) -> Iterator[Line]:
    """Yield a table of what each subject can do in a project, in plain words, and then what those words mean."""
    rows = []
    for holder in holders.rows:
        via = "\n".join(map(printable, _route_texts(holder)))
        rows.append([printable(holder.subject), _can_text(holder), via])
    yield from output.table(("SUBJECT", "PROJECT-WIDE", "VIA"), rows, prose=("PROJECT-WIDE", "VIA"))
    yield ""
    used_words = {word for holder in holders.rows for word in (*holder.can, *holder.maybe)}
    legend = [f"{word:<6}  {meaning}" for word, meaning in MEANINGS.items() if word in used_words]
    legend.append(
        "They may do more to single instances or volumes: `lxauth review --project NAME` shows that. "
        "`--details` shows the entitlements."
    )
    for text in legend:
        for line in wrapped(text, output.wrap_width):
            yield [(line, "dim")]


def _can_text(holder: Holder) -> str:
    """Return what a holder can do in a project, such as `see, run; perhaps enter`.

    Where no plain word fits, as for `can_view_metrics`, the entitlements are named.
    """
    can = ", ".join(holder.can) or folded_entitlements(holder.entitlements)
    if holder.entitlements == ("can_view",):
        can = "see the project itself"
    maybe = ", ".join(holder.maybe)
    if holder.uncertain and not maybe:
        maybe = "more" if can else folded_entitlements(holder.uncertain)
    parts = [can] if can else []
    if maybe:
        parts.append(f"perhaps {maybe}")
    return "; ".join(parts)


def _folded_rows(holders: Holders) -> Iterator[list[str]]:
    """Yield a table row for each holder. Where very many have the same routes, show a few and count the others."""
    via_cells = ["\n".join(map(printable, _main_route_texts(holder))) for holder in holders.rows]
    totals = Counter(via_cells)
    seen = Counter[str]()
    for holder, via in zip(holders.rows, via_cells, strict=True):
        seen[via] += 1
        if totals[via] <= _MOST_WITH_SAME_ROUTES or seen[via] <= _SHOWN_WITH_SAME_ROUTES:
            yield [printable(holder.subject), str(holder.verdict), via]
        elif seen[via] == _SHOWN_WITH_SAME_ROUTES + 1:
            left_out = totals[via] - _SHOWN_WITH_SAME_ROUTES
            yield [f"and {left_out:,} more", str(holder.verdict), "the same; `-f csv` lists them all"]


def _matrix_lines(output: Output, holders: Holders) -> Iterator[Line]:
    """Yield a table of check marks, subjects by entitlements, and its legend.

    If that is too wide for the terminal, yield a table that lists each subject's entitlements.
    """
    names = holders.entitlements
    subject_width = max((display_width(printable(holder.subject)) for holder in holders.rows), default=len("SUBJECT"))
    matrix_width = subject_width + 3 * len(names) + 3
    width = output.wrap_width
    if width is not None and matrix_width > width:
        rows = ([printable(holder.subject), _entitlements_text(holder, len(names))] for holder in holders.rows)
        yield from output.table(("SUBJECT", "ENTITLEMENTS"), rows, prose=("ENTITLEMENTS",))
        return

    labels = _column_labels(len(names))
    marks = (output.terminal.symbols("✓"), "?", output.terminal.symbols("·"))
    rows = (
        [printable(holder.subject), *(_matrix_cell(holder, name, *marks) for name in names)] for holder in holders.rows
    )
    yield from output.table(("SUBJECT", *labels), rows)
    yield ""
    legend = [f"{label} {name}".ljust(25) for label, name in zip(labels, names, strict=True)]
    for start in range(0, len(legend), _LEGEND_COLUMNS):
        yield [(" ".join(legend[start : start + _LEGEND_COLUMNS]), "dim")]


def _column_labels(count: int) -> list[str]:
    """Return letters from `a` to head the matrix's columns, or numbers from 1 if there are more than 26."""
    if count <= 26:
        return [chr(ord("a") + index) for index in range(count)]
    return [str(index + 1) for index in range(count)]


def _matrix_cell(holder: Holder, entitlement: str, if_held: str, if_unknown: str, if_lacking: str) -> str:
    """Return one of three texts, as the holder has the entitlement, may have it, or lacks it."""
    if entitlement in holder.entitlements:
        return if_held
    if entitlement in holder.uncertain:
        return if_unknown
    return if_lacking


def _entitlements_text(holder: Holder, total: int) -> str:
    """List the holder's entitlements, or say `all` if it has `total` of them, and then list those that are unknown."""
    parts = []
    if len(holder.entitlements) == total:
        parts.append("all")
    elif holder.entitlements:
        parts.append(folded_entitlements(holder.entitlements))
    if holder.uncertain:
        parts.append(f"unknown: {folded_entitlements(holder.uncertain)}")
    return "; ".join(parts)
