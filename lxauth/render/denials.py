"""The answers of `denials`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from datetime import datetime

from lxauth.access.verdict import DENIED
from lxauth.activity.denials.report import Denial
from lxauth.activity.events.roles import address_of
from lxauth.render.formats import csv_chunks, entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.state.entity import entity_at
from lxauth.text.shapes import Record
from lxauth.text.times import timestamp

_HEADER = ("LAST", "TIMES", "WHO", "NEEDED", "NOW")
_COLUMNS = ("SUBJECT", "URL", "ENTITLEMENT", "REQUEST", "CERTAIN", "COUNT", "FIRST", "LAST", "VERDICT")


def denial_record(denial: Denial) -> Record:
    record = {
        "subject": denial.subject,
        "entity": entity_record(denial.entity) if denial.entity else None,
        "url": denial.url,
        "entitlement": denial.entitlement,
        "request": denial.request or None,
        "certain": denial.certain,
        "count": denial.times,
        "first": timestamp(denial.first),
        "last": timestamp(denial.last),
        "verdict": str(denial.verdict),
        "gone": list(denial.gone),
    }
    if denial.explanation is None:
        return record
    from lxauth.render.explanation import explanation_view

    why = explanation_view(denial.explanation).data()
    assert isinstance(why, dict)
    return record | {"fixes": why["fixes"], "advice": why["advice"]}


def denials_view(denials: Sequence[Denial]) -> View:
    def lines(output: Output) -> Iterator[Line]:
        if not denials:
            yield "No denial was logged."
            return
        today = datetime.now().astimezone().date()
        clock = "%H:%M" if all(one.last.astimezone().date() == today for one in denials) else "%Y-%m-%d %H:%M"
        rows = [
            [f"{one.last.astimezone():{clock}}", f"{one.times:>5,}", one.subject, _needed(one), _now(one)]
            for one in denials
        ]
        yield from output.table(_HEADER, rows, ("NEEDED",))
        for denial in denials:
            yield from _fixes(output, denial)

    return View(lambda: map(denial_record, denials), _COLUMNS, lambda: map(_row, denials), lines)


def show_header(output: Output) -> None:
    """Of a stream of denials, in a format that has one."""
    if output.format == "csv":
        output.show(denials_view([]))


def show_next(output: Output, denial: Denial) -> None:
    """One of a stream, whose widths cannot be known."""
    terminal = output.terminal
    if output.format == "json":
        terminal.write([json.dumps(denial_record(denial)), "\n"])
    elif output.format == "csv":
        terminal.write(csv_chunks([_row(denial)]))
    elif output.format == "yaml":
        output.show(denials_view([denial]))
    else:
        request = f"  {denial.request}" if denial.request else ""
        text = f"{denial.last.astimezone():%H:%M:%S}  {denial.subject}  {_needed(denial)}  {_now(denial)}"
        terminal.print(
            [[(text, ""), (request, "dim")], *_fixes(output, denial), *([""] if denial.explanation is not None else [])]
        )
    terminal.tell([])


def _fixes(output: Output, denial: Denial) -> Iterator[Line]:
    if denial.explanation is not None:
        from lxauth.render.explanation import explanation_view

        lines = explanation_view(denial.explanation).lines
        yield ""
        yield from lines(output) if lines else ()


def _row(denial: Denial) -> list[str]:
    what = [denial.subject, denial.url, denial.entitlement, denial.request, str(denial.certain).lower()]
    return [
        *what,
        str(denial.times),
        *(timestamp(one) or "" for one in (denial.first, denial.last)),
        str(denial.verdict),
    ]


def _needed(denial: Denial) -> str:
    address = address_of(denial.url)
    entity = denial.entity or (entity_at(address) if address.type else denial.url)
    return f"{'' if denial.certain else 'possibly '}{denial.entitlement} on {entity}"


def _now(denial: Denial) -> str:
    if denial.gone:
        return f"{denial.gone[0]} is gone"
    return "still denied" if denial.verdict is DENIED else str(denial.verdict)
