"""Reads refusals from saved logs, the journal or a recording, with what each source may have missed."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.facts import Denied
from lxauth.activity.events.logins import LoginCounter, LoginTally
from lxauth.activity.events.roles import address_of
from lxauth.activity.events.tallies import Tally
from lxauth.activity.logs.scanner import Scan
from lxauth.activity.logs.sources import WITHOUT_JOURNAL, scan_file, scan_journal
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import Recording
from lxauth.errors import ServerError, UsageError
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.state import State
from lxauth.text.spelling import counted
from lxauth.text.times import DAY, format_duration, minute_at

Logs = str | Path | Sequence[str | Path]
_NO_FAILURES = (
    "this log has no failed check at all, so LXD may not be writing them to it: `lxd.log` and LXD 5.21's journal "
    "have them only if the daemon runs with `--verbose`; `--follow` sees them on any version"
)
_NO_REQUESTS = "this kind of log leaves out refused edits of the server, and maybe of pools; `--follow` sees those"
_NO_LOGINS = "a recording holds no failed logins; the journal and `--follow` have those"
_ONE_MEMBER = "each member of the cluster has its own journal; give the others with `--log`, or use `--follow`"
_JOURNAL_DAYS = 7
_THIS_HOST = ("localhost", "127.0.0.1", "::1")
_STALE_SECONDS = 120
"""A recorder that has not written for this long has stopped."""


class Evidence(NamedTuple):
    """The refusals that logs or a recording hold, and what is known of that source."""

    tallies: list[Tally]
    logins: list[LoginTally]
    notes: list[str]
    doubts: list[str]
    """Why the source may not have every denial of the period, so that finding none in it proves nothing."""
    gaps: list[str]
    """What is known to be lost from the source."""


def read_evidence(session: Session, log: Logs | None, activity: str | Path | None, days: float | None) -> Evidence:
    """Read the refusals of the last `days` from the logs if any are named, else from a recording, else the journal."""
    if log is not None:
        paths = [log] if isinstance(log, str | Path) else log
        since = _start_of_last(days)
        return _combine_scans([scan_file(path, since) for path in dict.fromkeys(paths)])
    from lxauth.activity.recording.file import find_recording

    if recording := find_recording(activity, session.source.is_demo):
        return _read_recorded(session, recording, _start_of_last(days))
    return _read_journal(session, days)


def _start_of_last(days: float | None) -> float:
    """Return the time that many days ago, in seconds since 1970. None or 0 days gives 0, which leaves nothing out."""
    if not days:
        return 0.0
    return max(time.time() - days * DAY, 0.0)


def _state_if_reachable(session: Session) -> State | None:
    """Return the server's state, or None if no server answers. Refusals are listed without one too."""
    try:
        return session.context(Needs()).state
    except ServerError:
        return None


def _read_journal(session: Session, asked_days: float | None) -> Evidence:
    """Read the refusals of the last days from this host's journal. A server on another host is an error."""
    days = _JOURNAL_DAYS if asked_days is None else asked_days
    remote = session.source.client.remote if session.source.is_live else None
    if remote and not remote.is_socket and urlsplit(remote.address).hostname not in _THIS_HOST:
        raise UsageError(f"the journal of remote `{remote.name}` is on its own host", WITHOUT_JOURNAL)
    scan, complaint, late_start = scan_journal(_start_of_last(days))
    state = _state_if_reachable(session)
    if state and state.server.has(Feature.SECURITY_EVENTS):  # Such an LXD writes its failed checks there by default.
        scan = scan._replace(has_failures=True)
    evidence = _combine_scans([scan])
    unit = "day" if days == 1 else "days"
    period = f" for the last {days:g} {unit}" if days else ""
    evidence.notes.insert(0, f"read this host's journal{period}")
    if state is None:
        evidence.doubts.append(f"no server answers, so it may be in a cluster: {_ONE_MEMBER}")
    elif state.server.clustered:
        evidence.doubts.append(_ONE_MEMBER)
    if late_start:  # A young journal is in doubt only if more was asked of it.
        (evidence.doubts if asked_days else evidence.notes).append(
            f"the journal has nothing from before {minute_at(late_start)} UTC"
        )
    if complaint:
        evidence.doubts.append(f"journalctl: {complaint}")
    return evidence


def _combine_scans(scans: list[Scan]) -> Evidence:
    """Return the refusals of all the scanned logs, with what each lacks and what they have lost."""
    evidence = Evidence([], [], [], [], list(_losses(scans)))
    logins = LoginCounter()
    for scan in scans:
        evidence.tallies.extend(scan.tallies)
        for tally in scan.logins:
            logins.add(tally)
        if scan.skipped:
            total = scan.skipped + scan.lines + scan.damaged
            evidence.notes.append(f"skipped {counted(scan.skipped, 'line')} of {total:,}: not LXD's")
        if scan.has_requests:
            continue
        if scan.has_failures:
            evidence.notes.append(_NO_REQUESTS)
        else:
            evidence.doubts.append(_NO_FAILURES)
    if not any(scan.reaches_period for scan in scans):
        evidence.doubts.append("the log has no refusal, probe or request of these days, so it may end before them")
    evidence.logins.extend(logins)
    return evidence


def _losses(scans: list[Scan]) -> Iterator[str]:
    """Yield a gap for each way in which the logs have lost lines that may have told of refusals."""
    if damaged := sum(scan.damaged for scan in scans):
        yield (
            f"{counted(damaged, 'damaged line')} may hide refusals; give each line whole, without `cut`, "
            "and run `journalctl` with `--all`"
        )
    if any(scan.has_drops for scan in scans):
        dropped = sum(scan.dropped for scan in scans)
        amount = counted(dropped, "line") if dropped else "lines"
        yield f"journald or rsyslog dropped {amount} that may have been LXD's; raise its rate limit, or use `--follow`"
    if any(scan.is_cut_short for scan in scans):
        yield "the log is compressed, and damaged or cut short; the rest is missing"


def _read_recorded(session: Session, recording: Recording, since: float) -> Evidence:
    """Read the denials since a time from a recording. A recording of another server is an error."""
    from lxauth.activity.recording.tracking import require_same_server

    if state := _state_if_reachable(session):
        require_same_server(recording, state)
    evidence = Evidence(list(_recorded_tallies(recording, since)), [], [], [], [])
    if recording.spans:
        coverage = Coverage(recording)
        evidence.notes.append(f"recorded from {minute_at(coverage.start)} to {minute_at(coverage.end)} UTC")
        if since > coverage.start:
            evidence.notes.append("a recording keeps only totals, so each count may include earlier denials")
        evidence.doubts.extend(_unheard_periods(coverage, since, state.read_at.timestamp() if state else time.time()))
    else:
        evidence.doubts.append(f"{recording.label} has recorded nothing yet")
    evidence.notes.append(_NO_LOGINS)
    return evidence


def _unheard_periods(coverage: Coverage, since: float, now: float) -> Iterator[str]:
    """Yield what a recording missed between a time and `now`, which is when the server was read."""
    if gaps := [gap for gap in coverage.gaps if gap.until >= since]:
        missed = format_duration(sum(gap.until - gap.since for gap in gaps))
        yield f"the recording has {counted(len(gaps), 'gap')} of {missed} in all, and denials from then are missing"
    if 0 < since < coverage.start:
        yield "the recording starts later than the days that you asked for"
    silence = now - coverage.end
    if silence > (_STALE_SECONDS if since else DAY):  # With no days named, the question is about the recording.
        yield f"the recording ended {format_duration(silence)} ago, and has no later denial"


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
