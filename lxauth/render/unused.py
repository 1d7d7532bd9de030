"""The answers of `unused`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.shapes import Record
from lxauth.text.times import duration, minute, timestamp

if TYPE_CHECKING:
    from lxauth.activity.unused.advice import Period, Unused
    from lxauth.activity.unused.scope import LastLogin

_MOST_GAPS = 5


def unused_view(unused: Unused) -> View:
    def data() -> Record:
        return {
            "recorded": unused.recorded and _period_record(unused.recorded),
            "identities": [
                {"subject": one.subject, "last_seen": timestamp(one.last_seen), "groups": list(one.groups)}
                for one in unused.identities
            ],
            "grants": [{**one._asdict(), "replace_with": list(one.replace_with)} for one in unused.grants],
            "notes": [*unused.gaps, *unused.notes],
        }

    def rows() -> Iterator[list[str]]:
        yield from (["identity", one.subject, timestamp(one.last_seen) or "", "", ""] for one in unused.identities)
        yield from (["grant", f"group/{x.group}", "", x.grant, "; ".join(x.replace_with)] for x in unused.grants)

    return View(data, ("KIND", "SUBJECT", "LAST SEEN", "GRANT", "REPLACE WITH"), rows, lambda out: _lines(out, unused))


def _period_record(period: Period) -> Record:
    gaps = [{"from": timestamp(gap.start), "to": timestamp(gap.end), "member": gap.member} for gap in period.gaps]
    return {"from": timestamp(period.start), "to": timestamp(period.end), "gaps": gaps}


def _lines(output: Output, unused: Unused) -> Iterator[Line]:
    if period := unused.recorded:
        yield f"Recorded from {minute(period.start)} to {minute(period.end)} UTC"
        gaps = sorted(period.gaps, key=lambda gap: gap.start - gap.end)
        for gap in gaps[:_MOST_GAPS]:
            who = f" from member {gap.member}" if gap.member else ""
            yield f"  nothing heard{who} for {duration((gap.end - gap.start).total_seconds())} at {minute(gap.start)}"
        if gaps[_MOST_GAPS:]:
            yield f"  and {len(gaps) - _MOST_GAPS:,} shorter; `-f json` lists them all"
    if unused.identities:
        yield ""
        seen = ([x.subject, minute(x.last_seen) if x.last_seen else "", ", ".join(x.groups)] for x in unused.identities)
        yield from output.table(("NOT SEEN", "LAST SEEN", "COULD LEAVE"), seen, ["COULD LEAVE"])
    if unused.grants:
        yield ""
        advice = ([one.group, one.grant, "\n".join(one.replace_with) or "(nothing)"] for one in unused.grants)
        yield from output.table(("GROUP", "GRANT", "REPLACE WITH"), advice)
    if not (unused.identities or unused.grants or unused.gaps):
        yield "Nothing that was judged is unused."


def logins_view(logins: Sequence[LastLogin]) -> View:
    def data() -> Record:
        known = [{"subject": one.subject, "last_login": timestamp(one.last_login)} for one in logins]
        return {"recorded": None, "identities": [], "grants": [], "last_logins": known}

    def rows() -> Iterator[list[str]]:
        return ([one.subject, minute(one.last_login)] for one in logins)

    header = ("SUBJECT", "LAST LOGIN (UTC)")
    return View(data, header, rows, None if logins else lambda _: ["LXD knows of no login."])
