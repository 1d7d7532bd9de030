"""The answer of `who`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from lxauth.access.routes import route_text
from lxauth.questions.who import Holder, Holders
from lxauth.render.folding import folded_entitlements
from lxauth.render.output import Output, View
from lxauth.render.routes import route_record
from lxauth.render.terminal import Line, cells
from lxauth.text.shapes import Record
from lxauth.text.spelling import printable

_MOST_ALIKE = 25


def holders_view(holders: Holders) -> View:
    rows, names = holders.rows, holders.entitlements
    if len(names) == 1:
        header = ("SUBJECT", "VERDICT", "VIA")
        return View(
            lambda: map(_record, rows),
            header,
            lambda: ([row.subject, str(row.verdict), "; ".join(_via(row))] for row in rows),
            lambda output: output.table(header, _folded(holders), ("VIA",)),
        )
    return View(
        lambda: map(_record, rows),
        ("SUBJECT", *names),
        lambda: ([row.subject, *(_cell(row, name, "allowed", "unknown", "denied") for name in names)] for row in rows),
        lambda output: _matrix(output, holders),
    )


def _via(row: Holder) -> list[str]:
    return [route_text(route) for route in row.routes] or [row.remark]


def _record(row: Holder) -> Record:
    return {
        "subject": row.subject,
        "verdict": str(row.verdict),
        "via": _via(row),
        "routes": [route_record(route) for route in row.routes],
        "entitlements": list(row.entitlements),
        "unknown": list(row.uncertain),
        "condition": row.condition or None,
    }


def _folded(holders: Holders) -> Iterator[list[str]]:
    """A crowd that comes in by one and the same route takes a few rows."""
    vias = ["\n".join(map(printable, _via(row))) for row in holders.rows]
    crowds, seen = Counter(vias), Counter[str]()
    for row, via in zip(holders.rows, vias, strict=True):
        seen[via] += 1
        if crowds[via] <= _MOST_ALIKE or seen[via] <= 3:
            yield [printable(row.subject), str(row.verdict), via]
        elif seen[via] == 4:
            yield [f"and {crowds[via] - 3:,} more", str(row.verdict), "the same; `-f csv` lists them all"]


def _cell(row: Holder, name: str, held: str, uncertain: str, lacking: str) -> str:
    return held if name in row.entitlements else uncertain if name in row.uncertain else lacking


def _matrix(output: Output, holders: Holders) -> Iterator[Line]:
    names, terminal = holders.entitlements, output.terminal
    widest = max((cells(printable(row.subject)) for row in holders.rows), default=7)
    if widest + 3 * len(names) + 3 > (terminal.width or 80) and output.format == "table":
        rows = ([printable(row.subject), _listed(row, len(names))] for row in holders.rows)
        yield from output.table(("SUBJECT", "ENTITLEMENTS"), rows, ("ENTITLEMENTS",))
        return
    letters = [chr(ord("a") + index) if len(names) <= 26 else str(index + 1) for index in range(len(names))]
    marks = (terminal.mark("✓"), "?", terminal.mark("·"))
    yield from output.table(
        ("SUBJECT", *letters),
        ([printable(row.subject), *(_cell(row, name, *marks) for name in names)] for row in holders.rows),
    )
    yield ""
    legend = [f"{letter} {name}".ljust(25) for letter, name in zip(letters, names, strict=True)]
    yield from ([(" ".join(legend[start : start + 3]), "dim")] for start in range(0, len(legend), 3))


def _listed(row: Holder, total: int) -> str:
    held = "all" if len(row.entitlements) == total else folded_entitlements(row.entitlements)
    return "; ".join(filter(None, [held, f"unknown: {folded_entitlements(row.uncertain)}" if row.uncertain else ""]))
