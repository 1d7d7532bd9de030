"""Lists past denials: reads them from saved logs, a recording or the journal, and judges them by today's state."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from lxauth.activity.denials.fixes import Why, problem_key, with_explanation
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.denials.report import (
    NEVER_LOGGED,
    Denial,
    Denials,
    denials_as_logged,
    denials_with_verdicts,
    needs_for,
    resolve_caller,
)
from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.facts import Denied
from lxauth.activity.events.roles import address_of
from lxauth.activity.events.tallies import Tally
from lxauth.activity.logs.scanner import Scan
from lxauth.activity.logs.sources import WITHOUT_JOURNAL, scan_file, scan_journal
from lxauth.activity.recording.coverage import Coverage, require_days
from lxauth.activity.recording.rows import Recording
from lxauth.errors import ServerError, UsageError
from lxauth.session.session import Session
from lxauth.state.needs import Needs
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.spelling import counted
from lxauth.text.times import DAY, format_duration, format_minute, moment_at

Logs = str | Path | Sequence[str | Path]
_NO_FAILURES = (
    "this log has no failed check at all, so LXD may not be writing them to it: `lxd.log` and LXD 5.21's journal "
    "have them only if the daemon runs with `--verbose`; `--follow` sees them on any version"
)
_NO_REQUESTS = "this kind of log leaves out refused edits of the server, and maybe of pools; `--follow` sees those"
_POSSIBLE = "a possible denial may have stopped nobody: perhaps LXD only tested the right, or a retry worked"
_JOURNAL_DAYS = 7
_MOST_EXPLAINED = 5
_THIS_HOST = ("localhost", "127.0.0.1", "::1")


class _Logged(NamedTuple):
    """The denials that logs or a recording hold, with the notes and gaps about that source."""

    tallies: list[Tally]
    notes: list[str]
    gaps: list[str]


def read_denials(
    session: Session, why: Why, subject: str | None, log: Logs | None, activity: str | Path | None, days: float | None
) -> Denials:
    """Return the denials in saved logs, a recording, or else this host's journal, with today's verdicts.

    With a subject, only that caller's are kept, and the latest get their fixes from `why`.
    """
    if log is not None and activity is not None:
        raise UsageError("both a log and a recording are given", "keep one")
    require_days(days or 0)
    with session.meter.stage("reading the log"):
        tallies, notes, gaps = _read_source(session, log, activity, days)
    if subject is not None:
        callers = {tally.latest.caller for tally in tallies}
        caller_word, caller_notes = session.ask(Needs(), lambda context: resolve_caller(context, subject, callers))
        tallies = [tally for tally in tallies if subject_word(tally.latest.caller) == caller_word]
        notes = [*caller_notes, *notes]
    denials: list[Denial] = []
    if tallies:
        try:
            denials = session.ask(needs_for(tallies), lambda context: denials_with_verdicts(context, tallies))
        except ServerError as error:
            denials = denials_as_logged(tallies)
            gaps.append(f"no names or verdicts: {error}")
    if subject is not None:
        notes += _explain_latest(session, why, denials)
    if not all(denial.certain for denial in denials):
        notes.insert(0, _POSSIBLE)
    return Denials(denials, as_notes([*notes, NEVER_LOGGED]), as_gaps(gaps))


def _explain_latest(session: Session, why: Why, denials: list[Denial]) -> list[str]:
    """Add fixes, in place, to the latest few denials that still need a fix. Return a note if more of them do."""
    tried: set[tuple[str, ...]] = set()
    explained_count = 0
    for index, denial in enumerate(denials):
        problem = problem_key(denial)
        if problem is None or problem in tried:
            continue
        if explained_count == _MOST_EXPLAINED:
            return [f"only the latest {_MOST_EXPLAINED} have fixes; for another, use `lxauth why`"]
        tried.add(problem)
        denials[index] = with_explanation(session, why, denial)
        if denials[index].explanation is not None:
            explained_count += 1
    return []


def _read_source(session: Session, log: Logs | None, activity: str | Path | None, days: float | None) -> _Logged:
    """Read the denials of the last `days` from the logs if any are named, else from a recording, else the journal."""
    if log is not None:
        paths = [log] if isinstance(log, str | Path) else log
        since = _start_of_last(days)
        return _combine_scans([scan_file(path, since) for path in dict.fromkeys(paths)])
    from lxauth.activity.recording.file import find_recording

    if recording := find_recording(activity, session.source.is_demo):
        return _read_recorded(session, recording, _start_of_last(days))
    return _read_journal(session, _JOURNAL_DAYS if days is None else days)


def _start_of_last(days: float | None) -> float:
    """Return the time that many days ago, in seconds since 1970. None or 0 days gives 0, which leaves nothing out."""
    if not days:
        return 0.0
    return max(time.time() - days * DAY, 0.0)


def _read_journal(session: Session, days: float) -> _Logged:
    """Read the denials of the last `days` from this host's journal. A server on another host is an error."""
    remote = session.source.client.remote if session.source.is_live else None
    if remote and not remote.is_socket and urlsplit(remote.address).hostname not in _THIS_HOST:
        raise UsageError(f"the journal of remote `{remote.name}` is on its own host", WITHOUT_JOURNAL)
    logged = _combine_scans([scan_journal(_start_of_last(days))])
    unit = "day" if days == 1 else "days"
    period = f" for the last {days:g} {unit}" if days else ""
    logged.notes.insert(0, f"read this host's journal{period}; in a cluster, each member has its own")
    return logged


def _combine_scans(scans: list[Scan]) -> _Logged:
    """Return the tallies of all the scanned logs, with notes on what each lacks and a gap for each damaged archive."""
    logged = _Logged([], [], [])
    for scan in scans:
        logged.tallies.extend(scan.tallies)
        if scan.skipped:
            total = scan.skipped + scan.lines
            logged.notes.append(f"skipped {counted(scan.skipped, 'line')} of {total:,}: not LXD's, or damaged")
        if not scan.has_requests:
            logged.notes.append(_NO_REQUESTS if scan.has_failures else _NO_FAILURES)
        if scan.is_damaged:
            logged.gaps.append("the log is compressed, and damaged or cut short; the rest is missing")
    return logged


def _read_recorded(session: Session, recording: Recording, since: float) -> _Logged:
    """Read the denials since a time from a recording. A recording of another server is an error."""
    from lxauth.activity.recording.history import require_same_server

    with suppress(ServerError):  # With no server, it is listed as it is.
        require_same_server(recording, session.context(Needs()).state)
    return _Logged(list(_recorded_tallies(recording, since)), list(_coverage_notes(recording, since)), [])


def _recorded_tallies(recording: Recording, since: float) -> Iterator[Tally]:
    """Yield a recording's denials since a time. An identity whose certificate was renewed has its new identifier."""
    addresses = {entity.id: address_of(entity.url) for entity in recording.things if not entity.until}
    current_identifiers = {}
    for url, entity_id in recording.names:
        address = addresses.get(entity_id)
        if address and address.type == "identity":
            current_identifiers[address_of(url).key[-1]] = address.key[-1]
    for row in recording.refusals:
        if row.last >= since:
            caller = Requestor(row.protocol, current_identifiers.get(row.identifier, row.identifier))
            denied = Denied(row.last, "", caller, row.entitlement, row.url, row.request, bool(row.certain), row.project)
            yield Tally(denied, row.times, row.first)


def _coverage_notes(recording: Recording, since: float) -> Iterator[str]:
    """Yield notes on the period that a recording covers, and on what it missed since a time."""
    if not recording.spans:
        yield f"{recording.label} has recorded nothing yet"
        return
    coverage = Coverage(recording)
    yield f"recorded from {format_minute(moment_at(coverage.start))} to {format_minute(moment_at(coverage.end))} UTC"
    if gaps := [gap for gap in coverage.gaps if gap.until >= since]:
        missed = format_duration(sum(gap.until - gap.since for gap in gaps))
        yield f"the recording has {counted(len(gaps), 'gap')} of {missed} in all, and denials from then are missing"
    if since > coverage.start:
        yield "a recording keeps only totals, so each count may include earlier denials"
