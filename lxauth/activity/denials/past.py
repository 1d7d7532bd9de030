"""`denials` of the past: finds the log, and puts what it holds to today's state."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from lxauth.access.context import Context, Question
from lxauth.access.verdict import DENIED
from lxauth.actions.action import Action
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.denials.report import Denial, Denials, judged, needs_for, unjudged
from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.facts import Denied
from lxauth.activity.events.roles import address_of
from lxauth.activity.events.tallies import Tally
from lxauth.activity.logs.scanner import Scan
from lxauth.activity.logs.sources import WITHOUT_JOURNAL, scan_file, scan_journal
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import Recording
from lxauth.app.activity import recording_at, require_days
from lxauth.errors import ServerError, UnknownName, UsageError
from lxauth.session.session import Session
from lxauth.simulation.requirements import Requirement
from lxauth.state.needs import Hints, Needs
from lxauth.state.principals import Power
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.spelling import counted
from lxauth.text.times import DAY, duration, minute, moment_at
from lxauth.words.phrase import Phrase

if TYPE_CHECKING:
    from lxauth.app.inspector import Inspector
    from lxauth.questions.why.explanation import Explanation


Logs = str | Path | Sequence[str | Path]
NEVER_LOGGED = (
    "LXD logs no denial when it refuses a restricted certificate or a login, leaves entries out of a list, "
    "refuses `lxc stop --all`, or enforces a project's restrictions or limits; "
    "for those, use `lxauth why SUBJECT -- lxc ...`"
)
_NO_FAILURES = (
    "this log has no failed check at all, so it may be one that never does: `lxd.log` and LXD 5.21's journal have them "
    "only if the daemon runs with `--verbose`; `--follow` sees them on any version"
)
_NO_REQUESTS = "this log has no refusal to edit the server, and maybe none to edit a pool; `--follow` sees those"
_POSSIBLE = "a possible denial may have been only a probe, or followed by a second try that worked"
_JOURNAL_DAYS = 7
_MOST_EXPLAINED = 5
_THIS_HOST = ("localhost", "127.0.0.1", "::1")


def read_denials(
    inspector: Inspector, subject: str | None, log: Logs | None, activity: str | Path | None, days: float | None
) -> Denials:
    session = inspector.session
    if log is not None and activity is not None:
        raise UsageError("both a log and a recording are given", "keep one")
    require_days(days or 0)
    with session.meter.stage("reading the log"):
        tallies, notes, gaps = _read(inspector, log, activity, days)
    if subject is not None:
        callers = {tally.latest.caller for tally in tallies}
        word, remarks = session.ask(Needs(), lambda context: chosen_caller(context, subject, callers))
        tallies, notes = [one for one in tallies if subject_word(one.latest.caller) == word], [*remarks, *notes]
    try:
        denials = session.ask(needs_for(tallies), lambda context: judged(context, tallies)) if tallies else []
    except ServerError as error:
        denials, gaps = unjudged(tallies), [*gaps, f"no names or verdicts: {error}"]
    if subject is not None:
        notes += _explain_latest(inspector, denials)
    possible = "" if all(one.certain for one in denials) else _POSSIBLE
    return Denials(denials, as_notes([possible, *notes, NEVER_LOGGED]), as_gaps(gaps))


def _explain_latest(inspector: Inspector, denials: list[Denial]) -> list[str]:
    """Give the latest denials that are still open their fixes, and return a note if there are more."""
    tried: set[tuple[str, ...]] = set()
    count = 0
    for index, denial in enumerate(denials):
        if (problem := open_problem(denial)) is None or problem in tried:
            continue
        if count == _MOST_EXPLAINED:
            return [f"only the latest {_MOST_EXPLAINED} have fixes; for another, use `lxauth why`"]
        tried.add(problem)
        denials[index] = explained(inspector, denial)
        count += denials[index].explanation is not None
    return []


def open_problem(denial: Denial) -> tuple[str, ...] | None:
    """Return what a fix would be for, or None if the denial needs none. Instances that are gone share theirs."""
    if denial.verdict is DENIED:
        return denial.question
    address = address_of(denial.url)
    if denial.gone == ("entity",) and address.type.startswith("instance"):
        return denial.subject, address.type, address.project, denial.entitlement
    return None


def explained(inspector: Inspector, denial: Denial) -> Denial:
    """Return the denial with `why`'s answer. For an instance that is gone, that is about the next of its kind."""
    if not denial.gone:
        return denial._replace(explanation=inspector.why(denial.question))
    needs = Needs(hints=Hints(read_ahead=True))
    return denial._replace(explanation=inspector.session.ask(needs, lambda context: _for_successor(context, denial)))


def _for_successor(context: Context, denial: Denial) -> Explanation | None:
    """Return None unless a new instance in that project would be refused too."""
    from lxauth.questions.why.explanation import explain, with_fixes
    from lxauth.simulation.requirements import part_of, stand_in

    address = address_of(denial.url)
    instance = Phrase("instance", address.key[0], keys={"project": address.project})
    if denial.entitlement not in context.model.entitlements(address.type) or not context.state.project(address.project):
        return None
    try:
        target = context.names.target(instance)  # Only a snapshot or a backup of it may be gone.
    except UnknownName:
        target = stand_in(context.names, instance, "that instance is gone and the next is a new one")
    if address.type != "instance":
        target = part_of(target, address.type, address.key[-1])
    action = Action(target, denial.entitlement, (Requirement(target, denial.entitlement),))
    question = Question(context.actor(denial.subject).without_token_doubt(), action)
    explanation = explain(context, question)
    return with_fixes(context, question, explanation) if explanation.decision.verdict is DENIED else None


def chosen_caller(context: Context, word: str, logged: Iterable[Requestor] = ()) -> tuple[str, list[str]]:
    """Return the subject as `subject_word` spells a caller, and the notes about it."""
    try:
        subject = context.subjects.resolve(word)
    except UnknownName:
        if word in map(subject_word, logged):  # It is gone, and the list shows it by its identifier.
            return word, []
        raise
    if subject.entity and subject.entity.type not in ("identity", "certificate"):
        raise UsageError(f"{subject.label} is a group, and LXD logs only who called", "name one of its members")
    identity = context.state.identities.get(subject.entity.ref) if subject.entity else None
    is_logged = identity.kind.power is Power.GROUPS if identity else bool(subject.unseen)
    notes: list[str] = [*context.subjects.short_name_notes(word, subject)]
    if not is_logged:
        notes.append(f"{subject.label} is no fine-grained identity, so LXD logs none of its refusals")
    return subject_word(Requestor(identity.kind.method, identity.identifier)) if identity else subject.label, notes


def _read(
    inspector: Inspector, log: Logs | None, activity: str | Path | None, days: float | None
) -> tuple[list[Tally], list[str], list[str]]:
    """With notes and gaps."""
    recording = recording_at(inspector.session, activity) if log is None else None
    is_journal = log is None and recording is None
    days = _JOURNAL_DAYS if days is None and is_journal else days
    since = max(time.time() - days * DAY, 0.0) if days else 0.0
    if recording:
        from lxauth.activity.recording.register import require_same_server

        with suppress(ServerError):  # With no server, it is listed as it is.
            require_same_server(recording, inspector.session.context(Needs()).state)
        return list(recorded_tallies(recording, since)), list(coverage_notes(recording, since)), []
    if log is None:
        _require_this_host(inspector.session)
    paths = [log] if isinstance(log, str | Path) else log
    scans = [scan_journal(since)] if paths is None else [scan_file(path, since) for path in dict.fromkeys(paths)]
    notes = [note for scan in scans for note in _notes(scan)]
    if is_journal:
        period = f" for the last {days:g} {'day' if days == 1 else 'days'}" if days else ""
        notes.insert(0, f"read this host's journal{period}; in a cluster, each member has its own")
    damage = ["the log is compressed, and damaged or cut short; the rest is missing" for x in scans if x.is_damaged]
    return [tally for scan in scans for tally in scan.tallies], notes, damage


def _notes(scan: Scan) -> Iterator[str]:
    if scan.skipped:
        yield f"skipped {counted(scan.skipped, 'line')} of {scan.skipped + scan.lines:,}: not LXD's, or damaged"
    if not scan.has_failures and not scan.has_requests:
        yield _NO_FAILURES
    elif not scan.has_requests:
        yield _NO_REQUESTS


def _require_this_host(session: Session) -> None:
    remote = session.source.client.remote if session.source.is_live else None
    if remote and not remote.is_socket and urlsplit(remote.address).hostname not in _THIS_HOST:
        raise UsageError(f"the journal of remote `{remote.name}` is on its own host", WITHOUT_JOURNAL)


# MERGED (recorded_denials): The denials in a recording, and what it missed.


def recorded_tallies(recording: Recording, since: float) -> Iterator[Tally]:
    """An identity whose certificate was renewed has its new identifier."""
    current = {thing.id: address_of(thing.url) for thing in recording.things if not thing.until}
    renewed = {
        address_of(url).key[-1]: current[thing].key[-1]
        for url, thing in recording.names
        if thing in current and current[thing].type == "identity"
    }
    for row in recording.refusals:
        if row.last >= since:
            caller = Requestor(row.protocol, renewed.get(row.identifier, row.identifier))
            denied = Denied(row.last, "", caller, row.entitlement, row.url, row.request, bool(row.certain), row.project)
            yield Tally(denied, row.times, row.first)


def coverage_notes(recording: Recording, since: float) -> Iterator[str]:
    if not recording.spans:
        yield f"{recording.label} has heard nothing yet"
        return
    coverage = Coverage(recording)
    start, end = (minute(moment_at(time)) for time in (coverage.start, coverage.end))
    yield f"recorded from {start} to {end} UTC"
    if gaps := [gap for gap in coverage.gaps if gap.until >= since]:
        missed = duration(sum(gap.until - gap.since for gap in gaps))
        yield f"the recording has {counted(len(gaps), 'gap')} of {missed} in all, whose denials are lost"
    if since > coverage.start:
        yield "a recording keeps only totals, so each count may include earlier denials"
