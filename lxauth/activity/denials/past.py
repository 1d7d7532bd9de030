"""Lists past denials: reads them from saved logs, a recording or the journal, and judges them by today's state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from lxauth.activity.denials.callers import Asked, Wanted, parse_subject, resolve_caller
from lxauth.activity.denials.evidence import Evidence, Logs, read_evidence
from lxauth.activity.denials.fixes import Why, problem_key, with_explanation
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.denials.report import (
    NEVER_LOGGED,
    Denial,
    Denials,
    denials_as_logged,
    denials_with_verdicts,
    needs_for,
)
from lxauth.activity.recording.coverage import require_days
from lxauth.errors import ServerError, UsageError
from lxauth.session.session import Session
from lxauth.state.needs import Needs
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.spelling import counted

_POSSIBLE = "a possible denial may have stopped nobody: perhaps LXD only tested the right, or a retry worked"
_WHY_UNKNOWN = "to see why a verdict is `unknown`, name its subject"
_MOST_EXPLAINED = 5


def read_denials(
    session: Session,
    why: Why,
    subject: str | Sequence[str] | None,
    log: Logs | None,
    activity: str | Path | None,
    days: float | None,
) -> Denials:
    """Return the refusals in saved logs, a recording, or else this host's journal, with today's verdicts.

    With a subject, only that caller's are kept, and the latest get their fixes from `why`.
    """
    if log is not None and activity is not None:
        raise UsageError("both a log and a recording are given", "keep one")
    require_days(days or 0)
    asked = parse_subject(subject)
    with session.meter.stage("reading the log"):
        evidence = read_evidence(session, log, activity, days)
    if asked:
        evidence = _narrowed(session, evidence, asked)
    tallies, logins, notes, doubts, gaps = evidence
    denials: list[Denial] = []
    if tallies or logins:
        try:
            denials = session.ask(
                needs_for(tallies), lambda context: denials_with_verdicts(context, tallies, logins, asked)
            )
        except ServerError as error:
            denials = denials_as_logged(tallies, logins)
            gaps.append(f"no names or verdicts: {error}")
    if asked:
        notes += _explain_latest(session, why, denials)
        notes += (note for denial in denials for note in denial.missing_facts)
    elif any(denial.is_unsettled for denial in denials):
        notes.append(_WHY_UNKNOWN)
    if not all(denial.certain for denial in denials):
        notes.insert(0, _POSSIBLE)
    if tallies:
        notes += doubts
    else:  # Without them, the list would say that nobody was denied anything.
        gaps += doubts
    return Denials(denials, as_notes([*notes, NEVER_LOGGED]), as_gaps(gaps))


def _narrowed(session: Session, evidence: Evidence, asked: Asked) -> Evidence:
    """Return the evidence about one subject, with the notes and doubts about finding it there."""
    callers = {tally.latest.caller for tally in evidence.tallies}
    callers.update(tally.latest.claimed for tally in evidence.logins if tally.latest.claimed)
    wanted = session.ask(Needs(), lambda context: resolve_caller(context, asked.word, callers))
    return evidence._replace(
        tallies=[tally for tally in evidence.tallies if subject_word(tally.latest.caller) == wanted.caller],
        logins=[tally for tally in evidence.logins if wanted.is_named_by(tally.latest)],
        notes=[*wanted.notes, *evidence.notes],
        doubts=[*wanted.doubts, *_unnamed_logins(evidence, wanted), *evidence.doubts],
    )


def _unnamed_logins(evidence: Evidence, wanted: Wanted) -> Iterator[str]:
    """Yield a doubt if some of the failed logins that name nobody may be the wanted caller's."""
    if count := sum(tally.times for tally in evidence.logins if wanted.may_have_made(tally.latest)):
        yield f"{counted(count, 'failed login')} with no name may be this subject's; leave it out to see from where"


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
