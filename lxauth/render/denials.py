"""Shows the answers of `denials`: a list of the refusals that LXD logged, or a stream of them as they happen."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from datetime import datetime

from lxauth.access.verdict import DENIED
from lxauth.activity.denials.report import Denial
from lxauth.activity.events.logins import Credential
from lxauth.activity.events.roles import address_of
from lxauth.render.formats import csv_chunks, entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.state.entity import entity_at
from lxauth.text.records import Record
from lxauth.text.times import format_timestamp

_TABLE_HEADER = ("LAST", "TIMES", "WHO", "NEEDED", "NOW")
_CSV_HEADER = ("SUBJECT", "URL", "ENTITLEMENT", "REQUEST", "CERTAIN", "COUNT", "FIRST", "LAST", "VERDICT")
_LOGIN_NEEDS = {
    Credential.CERTIFICATE: "a trusted certificate",
    Credential.TOKEN: "a valid token of {}",
    Credential.UNKNOWN: "a trusted certificate or a token",
}


def denials_view(denials: Sequence[Denial], all_fixes: bool = False, is_complete: bool = True) -> View:
    """Return the view of `denials`: who was refused what, how often, and whether they still would be.

    People get only the safest fix for each refusal, unless they ask for `all_fixes`.
    """
    return View(
        data=lambda: map(_denial_record, denials),
        header=_CSV_HEADER,
        rows=lambda: map(_csv_row, denials),
        lines=lambda output: _lines(output, denials, all_fixes, is_complete),
    )


def show_stream_header(output: Output) -> None:
    """Print the header of a stream of denials. Only `csv,header` has one."""
    if output.format == "csv":
        output.show(denials_view([]))


def show_streamed_denial(output: Output, denial: Denial, all_fixes: bool = False) -> None:
    """Print one denial of a stream, and flush it. It gets no table, since the widths of later ones cannot be known."""
    terminal = output.terminal
    if output.format == "json":
        terminal.write([json.dumps(_denial_record(denial)), "\n"])
    elif output.format == "csv":
        terminal.write(csv_chunks([_csv_row(denial)]))
    elif output.format == "yaml":
        output.show(denials_view([denial]))
    else:
        text = f"{denial.last.astimezone():%H:%M:%S}  {denial.subject}  {_needed_text(denial)}  {_status_text(denial)}"
        request = f"  {denial.request}" if denial.request else ""
        lines: list[Line] = [[(text, ""), (request, "dim")]]
        if denial.explanation is not None:
            lines += [*_explanation_lines(output, denial, all_fixes), ""]
        terminal.print(lines)
    terminal.print_to_stderr([])  # This flushes stdout.


def _denial_record(denial: Denial) -> Record:
    """Return a denial as JSON, with the fixes, advice and notes of its explanation, if it has one."""
    record = {
        "subject": denial.subject,
        "entity": entity_record(denial.entity) if denial.entity else None,
        "url": denial.url,
        "entitlement": denial.entitlement,
        "request": denial.request or None,
        "certain": denial.certain,
        "count": denial.times,
        "first": format_timestamp(denial.first),
        "last": format_timestamp(denial.last),
        "verdict": str(denial.verdict),
        "gone": list(denial.gone),
    }
    if denial.login:
        return record | {"login": denial.login._asdict() | {"credential": str(denial.login.credential)}}
    if denial.explanation is None:
        return record
    from lxauth.render.explanation import explanation_record

    explanation = explanation_record(denial.explanation)
    return record | {key: explanation[key] for key in ("fixes", "advice", "notes")}


def _csv_row(denial: Denial) -> list[str]:
    """Return a denial as a CSV row, with the columns of `_CSV_HEADER`."""
    return [
        denial.subject,
        denial.url,
        denial.entitlement,
        denial.request,
        str(denial.certain).lower(),
        str(denial.times),
        format_timestamp(denial.first) or "",
        format_timestamp(denial.last) or "",
        str(denial.verdict),
    ]


def _lines(output: Output, denials: Sequence[Denial], all_fixes: bool, is_complete: bool) -> Iterator[Line]:
    """Yield a table of the denials, in local time, and then their explanations. If all are today's, it has no dates."""
    if not denials:
        yield "No denial was logged." if is_complete else "No denial was found, but there may have been some."
        return
    today = datetime.now().astimezone().date()
    are_all_today = all(denial.last.astimezone().date() == today for denial in denials)
    time_format = "%H:%M" if are_all_today else "%Y-%m-%d %H:%M"
    rows = []
    for denial in denials:
        last = denial.last.astimezone().strftime(time_format)
        rows.append([last, f"{denial.times:>5,}", denial.subject, _needed_text(denial), _status_text(denial)])
    yield from output.table(_TABLE_HEADER, rows, prose=("NEEDED",))
    for denial in denials:
        yield from _explanation_lines(output, denial, all_fixes)


def _explanation_lines(output: Output, denial: Denial, all_fixes: bool) -> Iterator[Line]:
    """Yield a blank line and what `why` would print for the denial, or nothing if it has no explanation.

    Without `all_fixes`, only the safest fix is shown, and the others are counted.
    """
    if denial.explanation is None:
        return
    from lxauth.render.explanation import explanation_lines

    yield ""
    fixes = denial.explanation.fixes
    shown = fixes if all_fixes else fixes[:1]
    yield from explanation_lines(output, denial.explanation._replace(fixes=shown))
    if left_out := len(fixes) - len(shown):
        other_fixes = "1 other fix" if left_out == 1 else f"{left_out} other fixes"
        yield [(f"  # this is the safest fix; `--details` shows {other_fixes}", "dim")]


def _needed_text(denial: Denial) -> str:
    """Return the entitlement that was lacking and its entity, after `possibly` if the denial is not certain."""
    if denial.login:
        return _LOGIN_NEEDS[denial.login.credential].format(denial.login.claimed or "anybody")
    address = address_of(denial.url)
    if denial.entity:
        target = str(denial.entity)
    elif address.type:
        target = str(entity_at(address))
    else:
        target = denial.url
    text = f"{denial.entitlement} on {target}"
    return text if denial.certain else f"possibly {text}"


def _status_text(denial: Denial) -> str:
    """Return how the denial stands now: that its subject or entity is gone, or else today's verdict."""
    if denial.login:
        return "login failed"
    if denial.gone:
        return f"{denial.gone[0]} is gone"
    return "still denied" if denial.verdict is DENIED else str(denial.verdict)
