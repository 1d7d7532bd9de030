"""`denials`: what was refused, with today's names and verdicts."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from lxauth.access.actions import judge
from lxauth.access.context import Context
from lxauth.access.verdict import UNKNOWN, Verdict
from lxauth.actions.phrases import action_of
from lxauth.activity.denials.questions import subject_word, url_as_requested
from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.facts import Denied
from lxauth.activity.events.roles import address_of
from lxauth.activity.events.tallies import Tally, add_tally
from lxauth.errors import UsageError
from lxauth.state.entity import Entity
from lxauth.state.needs import Needs
from lxauth.state.target import Target
from lxauth.text.notes import Note
from lxauth.text.times import moment_at
from lxauth.words.phrase import parse_phrase
from lxauth.words.subjects import Subject

if TYPE_CHECKING:
    from lxauth.questions.why.explanation import Explanation


class Denial(NamedTuple):
    """One caller's refusals for lack of one entitlement on one entity."""

    subject: str
    """As `check` takes it. With the identifier in place of the name, if the identity is gone."""
    entity: Entity | None
    """None if it is gone."""
    url: str
    entitlement: str
    request: str
    """The method and path of the last one. Empty if the log does not say."""
    certain: bool
    """False if the command may have succeeded all the same."""
    times: int
    first: datetime
    last: datetime
    verdict: Verdict
    """Today's. Unknown also if the identity or the entity is gone."""
    gone: tuple[str, ...] = ()
    """`identity`, `entity`, or both."""
    question: tuple[str, ...] = ()
    """The words for `check` and `why`."""
    explanation: Explanation | None = None
    """With the fixes, if a subject was asked about and is still denied."""


class Denials(NamedTuple):
    denials: list[Denial]
    """The latest first."""
    notes: tuple[Note, ...] = ()
    gaps: tuple[Note, ...] = ()


def needs_for(tallies: Iterable[Tally]) -> Needs:
    return Needs(frozenset(address_of(tally.latest.url).type for tally in tallies) - {""})


def subject_of(context: Context, caller: Requestor) -> Subject | None:
    """None if the identity is gone. Only the identifier counts, since people choose their own names."""
    word = subject_word(caller)
    for identity in context.subjects.identities(word):
        if identity.identifier == caller.identifier:
            return context.subjects.of(identity)
    gap = context.state.gaps.get("identity")
    return Subject(word, unseen=gap) if gap else None


def judged(context: Context, tallies: Iterable[Tally]) -> list[Denial]:
    """LXD spells an entity in several ways, so tallies are joined once they are resolved."""
    targets: dict[tuple[str, str], tuple[str, Target | None]] = {}
    subjects: dict[Requestor, Subject | None] = {}

    def resolved(denied: Denied) -> tuple[str, Target | None]:
        urls = (url_as_requested(denied.url, denied.request.partition(" ")[2], denied.project), denied.url)
        if urls not in targets:
            targets[urls] = _resolved(context, urls)
        return targets[urls]

    rows: dict[Hashable, Tally] = {}
    for tally in tallies:
        denied, target = tally.latest, resolved(tally.latest)[1]
        place = target.entity.ref if target else address_of(denied.url)
        add_tally(rows, tally, (denied.caller, denied.entitlement, place, denied.certain))
        if denied.caller not in subjects:
            subjects[denied.caller] = subject_of(context, denied.caller)
    found = [_denial(context, row, subjects[row.latest.caller], *resolved(row.latest)) for row in rows.values()]
    return _latest_first(found)


def unjudged(tallies: Iterable[Tally]) -> list[Denial]:
    """With no server to ask, all that is known is what the log says."""
    return _latest_first(map(_as_logged, tallies))


def _latest_first(denials: Iterable[Denial]) -> list[Denial]:
    return sorted(denials, key=lambda one: (one.last, one.subject, one.url, one.entitlement), reverse=True)


def _resolved(context: Context, urls: tuple[str, str]) -> tuple[str, Target | None]:
    """By the name in the request, if that still means the entity which was checked."""
    found: dict[str, Target] = {}
    for url in dict.fromkeys(urls):
        with suppress(UsageError):
            found[url] = context.names.target(parse_phrase([url]))
    requested, logged = map(found.get, urls)
    return (urls[0], requested) if requested and logged and requested.entity == logged.entity else (urls[1], logged)


def _as_logged(tally: Tally) -> Denial:
    denied = tally.latest
    first, last = moment_at(tally.first), moment_at(denied.time)
    subject, entitlement = subject_word(denied.caller), denied.entitlement
    return Denial(
        subject, None, denied.url, entitlement, denied.request, denied.certain, tally.times, first, last, UNKNOWN
    )


def _denial(context: Context, tally: Tally, subject: Subject | None, url: str, target: Target | None) -> Denial:
    row = _as_logged(tally)
    is_known_type = bool(address_of(url).type)
    gone = (*(() if subject else ("identity",)), *(("entity",) if is_known_type and not target else ()))
    verdict, question = UNKNOWN, (row.subject, url, row.entitlement)
    if subject and target:
        with suppress(UsageError):  # The entitlement may be another version's.
            verdict = judge(context, context.actor_of(subject), action_of(context.names, parse_phrase(question[1:])))
    return row._replace(
        subject=subject.label if subject else row.subject,
        entity=target.entity if target else None,
        url=target.entity.url if target else row.url,
        verdict=verdict,
        gone=gone,
        question=question,
    )
