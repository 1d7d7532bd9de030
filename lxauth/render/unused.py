"""Shows the answers of `unused`: the access that a recording shows no use of, or else each identity's last login."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.records import Record
from lxauth.text.times import format_duration, format_minute, format_timestamp

if TYPE_CHECKING:
    from lxauth.activity.unused.advice import Period, Unused
    from lxauth.activity.unused.scope import LastLogin

_MOST_GAPS = 5


def unused_view(unused: Unused) -> View:
    """Return the view of `unused`: the recorded period, the identities not seen, and the grants that could shrink."""

    def data() -> Record:
        """Return as JSON the recorded period, the identities not seen, the grants to replace, and the notes."""
        return {
            "recorded": _period_record(unused.recorded) if unused.recorded else None,
            "identities": [
                {
                    "subject": identity.subject,
                    "last_seen": format_timestamp(identity.last_seen),
                    "groups": list(identity.groups),
                }
                for identity in unused.identities
            ],
            "grants": [{**grant._asdict(), "replace_with": list(grant.replace_with)} for grant in unused.grants],
            "notes": [*unused.gaps, *unused.notes],
        }

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each identity that was not seen, and for each grant to replace."""
        for identity in unused.identities:
            yield ["identity", identity.subject, format_timestamp(identity.last_seen) or "", "", ""]
        for grant in unused.grants:
            yield ["grant", f"group/{grant.group}", "", grant.grant, "; ".join(grant.replace_with)]

    header = ("KIND", "SUBJECT", "LAST SEEN", "GRANT", "REPLACE WITH")
    return View(data, header, rows, lambda output: _lines(output, unused))


def _period_record(period: Period) -> Record:
    """Return the recorded period as JSON, with the gaps in which nothing was heard."""
    gaps = [
        {"from": format_timestamp(gap.start), "to": format_timestamp(gap.end), "member": gap.member}
        for gap in period.gaps
    ]
    return {"from": format_timestamp(period.start), "to": format_timestamp(period.end), "gaps": gaps}


def _lines(output: Output, unused: Unused) -> Iterator[Line]:
    """Yield the recorded period, a table of the identities that were not seen, and one of the grants to replace."""
    if unused.recorded:
        yield from _period_lines(unused.recorded)
    if unused.identities:
        rows = []
        for identity in unused.identities:
            last_seen = format_minute(identity.last_seen) if identity.last_seen else ""
            rows.append([identity.subject, last_seen, ", ".join(identity.groups)])
        yield ""
        yield from output.table(("NOT SEEN", "LAST SEEN", "COULD LEAVE"), rows, prose=["COULD LEAVE"])
    if unused.grants:
        rows = [[grant.group, grant.grant, "\n".join(grant.replace_with) or "(nothing)"] for grant in unused.grants]
        yield ""
        yield from output.table(("GROUP", "GRANT", "REPLACE WITH"), rows)
    if not (unused.identities or unused.grants or unused.gaps):
        yield "Everything that lxauth could check is in use."


def _period_lines(period: Period) -> Iterator[str]:
    """Yield when the recording starts and ends, and its longest gaps."""
    yield f"Recorded from {format_minute(period.start)} to {format_minute(period.end)} UTC"
    longest_first = sorted(period.gaps, key=lambda gap: gap.end - gap.start, reverse=True)
    for gap in longest_first[:_MOST_GAPS]:
        source = f" from member {gap.member}" if gap.member else ""
        length = format_duration((gap.end - gap.start).total_seconds())
        yield f"  nothing recorded{source} for {length} at {format_minute(gap.start)}"
    if len(longest_first) > _MOST_GAPS:
        yield f"  and {len(longest_first) - _MOST_GAPS:,} shorter; `-f json` lists them all"


def logins_view(logins: Sequence[LastLogin]) -> View:
    """Return the view of `unused` without a recording: the last login of each identity for which LXD knows one."""

    def data() -> Record:
        """Return the last logins as JSON, beside the usual keys of `unused`, which are empty."""
        records = [{"subject": login.subject, "last_login": format_timestamp(login.last_login)} for login in logins]
        return {"recorded": None, "identities": [], "grants": [], "last_logins": records}

    def rows() -> Iterator[list[str]]:
        """Return a row for each identity, with its last login."""
        return ([login.subject, format_minute(login.last_login)] for login in logins)

    view = View(data, ("SUBJECT", "LAST LOGIN (UTC)"), rows)
    if not logins:
        return view._replace(lines=lambda _: ["LXD knows of no login."])
    return view
