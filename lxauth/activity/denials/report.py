"""Builds the rows of `denials`: what was refused, with today's names and verdicts."""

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
from lxauth.errors import UnknownName, UsageError
from lxauth.state.entity import Entity
from lxauth.state.needs import Needs
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target
from lxauth.text.notes import Note
from lxauth.text.times import moment_at
from lxauth.words.phrase import parse_phrase
from lxauth.words.subjects import Subject

if TYPE_CHECKING:
    from lxauth.questions.why.explanation import Explanation

NEVER_LOGGED = (
    "LXD logs no denial when it refuses a restricted certificate or a login, leaves entries out of a list, "
    "refuses `lxc stop --all`, or enforces a project's restrictions or limits; "
    "for those, use `lxauth why SUBJECT -- lxc ...`"
)


class Denial(NamedTuple):
    """One caller's refusals for lack of one entitlement on one entity."""

    subject: str
    """The caller, as `check` takes it. With the identifier in place of the name, if the identity is gone."""
    entity: Entity | None
    """The entity, or None if it is gone."""
    url: str
    entitlement: str
    request: str
    """The method and path of the last refused request. Empty if the log does not say."""
    certain: bool
    """False if the command may have succeeded all the same."""
    times: int
    first: datetime
    last: datetime
    verdict: Verdict
    """Today's verdict. It is unknown also if the identity or the entity is gone."""
    gone: tuple[str, ...] = ()
    """What no longer exists: `identity`, `entity`, or both."""
    question: tuple[str, ...] = ()
    """The words for `check` and `why`."""
    explanation: Explanation | None = None
    """The answer of `why`, with the fixes, if a subject was asked about and is still denied."""


class Denials(NamedTuple):
    """The answer of `denials`."""

    denials: list[Denial]
    """The denials, the latest first."""
    notes: tuple[Note, ...] = ()
    gaps: tuple[Note, ...] = ()


def resolve_caller(context: Context, word: str, logged: Iterable[Requestor] = ()) -> tuple[str, list[str]]:
    """Return the subject that a user typed as `subject_word` spells a logged caller, and the notes about it.

    A group is an error. An unknown name is too, unless it is among the `logged` callers.
    """
    try:
        subject = context.subjects.resolve(word)
    except UnknownName:
        if word in map(subject_word, logged):  # It is gone, and the list shows it by its identifier.
            return word, []
        raise
    if subject.entity and subject.entity.type not in ("identity", "certificate"):
        raise UsageError(
            f"{subject.label} is a group, and LXD logs only the identity that made a request", "name one of its members"
        )
    identity = context.state.identities.get(subject.entity.ref) if subject.entity else None
    if identity:
        caller_word = subject_word(Requestor(identity.kind.method, identity.identifier))
        is_logged = identity.kind.power is RightsSource.GROUPS
    else:
        caller_word = subject.label
        is_logged = bool(subject.unseen)
    notes: list[str] = [*context.subjects.short_name_notes(word, subject)]
    if not is_logged:
        notes.append(f"{subject.label} is not a fine-grained identity, so LXD logs none of its refusals")
    return caller_word, notes


def needs_for(tallies: Iterable[Tally]) -> Needs:
    """Return what must be read to judge the tallies: the entities of each type that they name."""
    types = frozenset(address_of(tally.latest.url).type for tally in tallies)
    return Needs(types - {""})


def denials_with_verdicts(context: Context, tallies: Iterable[Tally]) -> list[Denial]:
    """Return the tallies as denials with today's names and verdicts, the latest first.

    LXD spells an entity in several ways, so tallies that resolve to the same entity are summed.
    """
    targets: dict[tuple[str, str], tuple[str, Target | None]] = {}
    subjects: dict[Requestor, Subject | None] = {}

    def url_and_target(denied: Denied) -> tuple[str, Target | None]:
        """Return the URL to ask about for a denial and today's entity at it, resolving each spelling only once."""
        path = denied.request.partition(" ")[2]
        urls = (url_as_requested(denied.url, path, denied.project), denied.url)
        if urls not in targets:
            targets[urls] = _resolve_entity(context, *urls)
        return targets[urls]

    summed: dict[Hashable, Tally] = {}
    for tally in tallies:
        denied = tally.latest
        _, target = url_and_target(denied)
        entity_key = target.entity.ref if target else address_of(denied.url)
        add_tally(summed, tally, (denied.caller, denied.entitlement, entity_key, denied.certain))
        if denied.caller not in subjects:
            subjects[denied.caller] = _subject_of(context, denied.caller)
    denials = []
    for tally in summed.values():
        url, target = url_and_target(tally.latest)
        denials.append(_judged_denial(context, tally, subjects[tally.latest.caller], url, target))
    return _latest_first(denials)


def denials_as_logged(tallies: Iterable[Tally]) -> list[Denial]:
    """Return the tallies as denials with unknown verdicts, the latest first, for when there is no server to ask."""
    return _latest_first(map(_denial_as_logged, tallies))


def _latest_first(denials: Iterable[Denial]) -> list[Denial]:
    """Sort denials by the time of their last refusal, the latest first."""
    return sorted(
        denials, key=lambda denial: (denial.last, denial.subject, denial.url, denial.entitlement), reverse=True
    )


def _subject_of(context: Context, caller: Requestor) -> Subject | None:
    """Return today's subject for a logged caller, or None if the identity is gone.

    Only the identifier counts, since people choose their own names.
    """
    word = subject_word(caller)
    for identity in context.subjects.identities(word):
        if identity.identifier == caller.identifier:
            return context.subjects.of(identity)
    gap = context.state.gaps.get("identity")
    return Subject(word, unseen=gap) if gap else None


def _resolve_entity(context: Context, requested_url: str, logged_url: str) -> tuple[str, Target | None]:
    """Return the URL to ask about, and today's entity at it, which is None if it is gone.

    The URL is the request's if that still means the entity which was checked, and otherwise the logged URL.
    """
    targets: dict[str, Target] = {}
    for url in dict.fromkeys((requested_url, logged_url)):
        with suppress(UsageError):
            targets[url] = context.names.target(parse_phrase([url]))
    requested, logged = targets.get(requested_url), targets.get(logged_url)
    if requested and logged and requested.entity == logged.entity:
        return requested_url, requested
    return logged_url, logged


def _denial_as_logged(tally: Tally) -> Denial:
    """Return a tally as a denial that has only what the log says: no entity, and an unknown verdict."""
    denied = tally.latest
    return Denial(
        subject=subject_word(denied.caller),
        entity=None,
        url=denied.url,
        entitlement=denied.entitlement,
        request=denied.request,
        certain=denied.certain,
        times=tally.times,
        first=moment_at(tally.first),
        last=moment_at(denied.time),
        verdict=UNKNOWN,
    )


def _judged_denial(context: Context, tally: Tally, subject: Subject | None, url: str, target: Target | None) -> Denial:
    """Return a tally as a denial with today's names and verdict. A `subject` or `target` of None is gone."""
    logged = _denial_as_logged(tally)
    gone = []
    if subject is None:
        gone.append("identity")
    if target is None and address_of(url).type:
        gone.append("entity")
    verdict = UNKNOWN
    if subject and target:
        with suppress(UsageError):  # The entitlement may be another version's.
            actor = context.actor_of(subject)
            verdict = judge(context, actor, action_of(context.names, parse_phrase((url, logged.entitlement))))
    return logged._replace(
        subject=subject.label if subject else logged.subject,
        entity=target.entity if target else None,
        url=target.entity.url if target else logged.url,
        verdict=verdict,
        gone=tuple(gone),
        question=(logged.subject, url, logged.entitlement),
    )
