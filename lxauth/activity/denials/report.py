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
from lxauth.activity.denials.callers import Asked
from lxauth.activity.denials.questions import subject_word, url_as_requested
from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.facts import Denied
from lxauth.activity.events.logins import Credential, LoginTally
from lxauth.activity.events.roles import address_of
from lxauth.activity.events.tallies import Tally, add_tally
from lxauth.errors import UsageError
from lxauth.state.entity import Entity
from lxauth.state.needs import Needs
from lxauth.state.target import Target
from lxauth.text.notes import Note
from lxauth.text.times import moment_at
from lxauth.words.phrase import parse_phrase
from lxauth.words.subjects import Subject, claimed_idp_groups

if TYPE_CHECKING:
    from lxauth.questions.why.explanation import Explanation

NEVER_LOGGED = (
    "LXD logs no denial when it refuses a restricted certificate or an OIDC token, leaves entries out of a list, "
    "refuses `lxc stop --all`, or enforces a project's restrictions or limits; "
    "for those, use `lxauth why SUBJECT -- lxc ...`"
)


LOGIN = "login"
"""What a failed login has in place of an entitlement."""


class FailedLogin(NamedTuple):
    """What LXD logged of a client that it did not accept as anybody."""

    address: str
    credential: Credential
    claimed: str | None
    """The subject that a token named. Nothing proves that the token was theirs."""


class Denial(NamedTuple):
    """One caller's refusals for lack of one entitlement on one entity, or the failed logins from one address."""

    subject: str
    """The caller, as `check` takes it. With the identifier in place of the name, if the identity is gone.

    For failed logins it is the address.
    """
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
    """The answer of `why`, with the fixes, if a subject was asked about and is still denied, or may be."""
    login: FailedLogin | None = None
    """The details of failed logins. None for a refusal of somebody who was logged in."""

    @property
    def is_unsettled(self) -> bool:
        """Whether today's verdict is unknown, though the identity and the entity are still there."""
        return self.verdict is UNKNOWN and self.entity is not None and not self.gone

    @property
    def missing_facts(self) -> tuple[Note, ...]:
        """The notes that say what lxauth would have to know for a verdict, if the explanation has none."""
        if self.explanation is None or self.explanation.decision.verdict is not UNKNOWN:
            return ()
        return self.explanation.decision.notes


class Denials(NamedTuple):
    """The answer of `denials`."""

    denials: list[Denial]
    """The denials, the latest first."""
    notes: tuple[Note, ...] = ()
    gaps: tuple[Note, ...] = ()


def needs_for(tallies: Iterable[Tally]) -> Needs:
    """Return what must be read to judge the tallies: the entities of each type that they name."""
    types = frozenset(address_of(tally.latest.url).type for tally in tallies)
    return Needs(types - {""})


def denials_with_verdicts(
    context: Context, tallies: Iterable[Tally], logins: Iterable[LoginTally] = (), asked: Asked | None = None
) -> list[Denial]:
    """Return the tallies as denials with today's names and verdicts, the latest first.

    `asked` is the subject, if they are all one subject's.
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
    denials = [_login_with_name(context, tally) for tally in logins]
    for tally in summed.values():
        url, target = url_and_target(tally.latest)
        denials.append(_judged_denial(context, tally, subjects[tally.latest.caller], url, target, asked))
    return _latest_first(denials)


def denials_as_logged(tallies: Iterable[Tally], logins: Iterable[LoginTally] = ()) -> list[Denial]:
    """Return the tallies as denials with unknown verdicts, the latest first, for when there is no server to ask."""
    return _latest_first([*map(_denial_as_logged, tallies), *map(_login_as_logged, logins)])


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


def _login_as_logged(tally: LoginTally, claimed_name: str | None = None) -> Denial:
    """Return failed logins as a row. It has every key of the other rows, so that a script can read it as one."""
    failure = tally.latest
    claimed = claimed_name or (subject_word(failure.claimed) if failure.claimed else None)
    return Denial(
        subject=failure.address,
        entity=None,
        url="/1.0",
        entitlement=LOGIN,
        request=failure.request,
        certain=True,
        times=tally.times,
        first=moment_at(tally.first),
        last=moment_at(failure.time),
        verdict=UNKNOWN,
        login=FailedLogin(failure.address, failure.credential, claimed),
    )


def _login_with_name(context: Context, tally: LoginTally) -> Denial:
    """Return failed logins as a row, with today's name of the identity that their token named."""
    claimed = tally.latest.claimed
    subject = _subject_of(context, claimed) if claimed else None
    return _login_as_logged(tally, subject.label if subject else None)


def _judged_denial(
    context: Context, tally: Tally, subject: Subject | None, url: str, target: Target | None, asked: Asked | None
) -> Denial:
    """Return a tally as a denial with today's names and verdict. A `subject` or `target` of None is gone."""
    logged = _denial_as_logged(tally)
    gone = []
    if subject is None:
        gone.append("identity")
    if target is None and address_of(url).type:
        gone.append("entity")
    if subject and asked:
        subject = subject._replace(idp_groups=claimed_idp_groups(asked.keys.get("idp_groups")))
    claims = asked.claims if asked else ()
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
        question=(logged.subject, url, logged.entitlement, *claims),
    )
