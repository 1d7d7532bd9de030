"""Builds the answer of `unused`: the identities that were not seen, and the grants that could go or shrink."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.actions.commands import permission_words, unique_name
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import UPGRADED_AT, Recording
from lxauth.activity.recording.tracking import require_same_server
from lxauth.activity.unused.adviser import Adviser
from lxauth.activity.unused.narrowing import Narrowing
from lxauth.activity.unused.scope import scope_of
from lxauth.activity.unused.screening import Departure, Step
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.policy.export import Exported
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.state.stream_signals import STANDALONE
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, quoted_list, shell_words
from lxauth.text.times import DAY, format_duration, moment_at
from lxauth.words.phrase import words_for

_LATE_SECONDS = 3600.0
"""A recording that ended this long before the server was read gets a note."""
_STALE_SECONDS = DAY
"""One that ended this long before gives no advice."""


class RecordingGap(NamedTuple):
    """A period in which the recorder did not hear a cluster member."""

    member: str | None
    """The member's name, or None on a server that is in no cluster."""
    start: datetime
    end: datetime


class Period(NamedTuple):
    """The part of a recording that was judged, with the gaps in it."""

    start: datetime
    end: datetime
    gaps: tuple[RecordingGap, ...]


class IdleIdentity(NamedTuple):
    """An identity that was not seen in the period."""

    subject: str
    last_seen: datetime | None
    groups: tuple[str, ...] = ()
    """The groups that the advice takes it out of."""


class UnusedGrant(NamedTuple):
    """A grant that could go, or be replaced by narrower grants."""

    group: str
    grant: str
    """The grant in the words of a policy file, as are its replacements."""
    replace_with: tuple[str, ...]


class Unused(NamedTuple):
    """The answer of `unused`."""

    recorded: Period | None
    """The period that was judged, or None if nothing is recorded yet."""
    identities: tuple[IdleIdentity, ...]
    grants: tuple[UnusedGrant, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why nothing was checked."""
    after: State
    """The server as it would be with the advice taken."""
    exporter: Callable[[State], Exported] | None = None
    """Exports the access of such a state, and reads what more that needs. The library sets it."""

    @property
    def policy(self) -> Exported:
        """The whole policy, with the advice taken. It is built on demand, since on a large site that takes long."""
        assert self.exporter
        return self.exporter(self.after)


class Advice(NamedTuple):
    """The answer of `unused`, with what it takes to follow it in a policy file."""

    answer: Unused
    steps: list[Step]


def advise(context: Context, recording: Recording, days: float, subject: str | None = None) -> Advice:
    """Return the identities and grants that were not used in the last `days` of a recording, and a policy without them.

    With 0 days it takes the whole recording. It judges nothing if that is too short or stale, or if access is hidden.
    """
    state = context.state
    state.server.require(Feature.GROUPS)
    require_same_server(recording, state)
    scope, coverage = scope_of(context, subject), Coverage(recording)
    start = coverage.start_of_last(days * DAY) if days else 0.0
    period = _period(coverage, start or coverage.start) if recording.spans else None
    gaps = [*_hidden_access_gaps(state), *_staleness_gaps(state, coverage)]
    if start is None or not coverage.complete:
        gaps.append(Note(_too_little_recorded(coverage, days)))
    if gaps or start is None:
        return Advice(Unused(period, (), (), (), as_gaps(gaps), state), [])

    notes = list(_period_notes(state, coverage, period))
    if subject is not None:
        notes += context.subjects.short_name_notes(subject, context.subjects.resolve(subject))
    adviser = Adviser(context, recording, scope, start, coverage.start)
    steps, after = adviser.safe_steps()
    narrowings = [step for step in steps if isinstance(step, Narrowing)]
    notes += adviser.notes
    if _has_time_from_version_1(recording, start):
        notes += _lost_settings_notes(context, after, narrowings)
    identities = _idle_identity_rows(state, adviser, steps)
    grants = sorted(_in_words(state, narrowing) for narrowing in narrowings)
    return Advice(Unused(period, tuple(identities), tuple(grants), as_notes(notes), (), after.state), steps)


def _period(coverage: Coverage, start: float) -> Period:
    """Return the period from `start` to the end of the recording, with the gaps in it."""
    gaps = []
    for member, since, until in coverage.gaps:
        if until > start:
            name = None if member == STANDALONE else member
            gaps.append(RecordingGap(name, moment_at(max(since, start)), moment_at(until)))
    return Period(moment_at(start), moment_at(coverage.end), tuple(gaps))


def _hidden_access_gaps(state: State) -> list[Note]:
    """Return a list with one gap if LXD hides some access or some projects from lxauth, and otherwise an empty list."""
    for gap in (*state.access_gaps, state.gaps.get("project")):
        if gap:
            return [gap.prefixed("nothing was checked, since lxauth cannot see everything")]
    return []


def _too_little_recorded(coverage: Coverage, days: float) -> str:
    """Return the message that says why the recording has too little to judge that many days."""
    if coverage.complete:
        heard = f"{format_duration(coverage.seconds)} of the {format_duration(days * DAY)} asked for"
        return f"nothing was checked, since only {heard} are recorded; `--days 0` uses all that is recorded"
    if members := sorted({gap.member for gap in coverage.gaps}):
        cause = "the cluster members were never all recorded at once"
        return f"nothing was checked, since {cause}: {quoted_list(members)} had gaps"
    return "nothing was checked, since nothing is recorded yet"


def _age(state: State, coverage: Coverage) -> float:
    """Return how many seconds before the state was read every cluster member was last heard, or 0 if never."""
    return state.read_at.timestamp() - coverage.complete[-1][1] if coverage.complete else 0.0


def _staleness_gaps(state: State, coverage: Coverage) -> Iterator[Note]:
    """Yield a gap if the recording ended so long ago that it says too little about today's work."""
    age = _age(state, coverage)
    if age > _STALE_SECONDS:
        cause = f"the recording ended {format_duration(age)} before the server was read"
        yield Note(f"nothing was checked, since {cause}; start `lxauth record` again, or use a snapshot of that time")


def _period_notes(state: State, coverage: Coverage, period: Period | None) -> Iterator[str]:
    """Yield a note if the period has gaps, and a note if the recording ended some time ago."""
    if period and period.gaps:
        lost = sum((gap.end - gap.start).total_seconds() for gap in period.gaps)
        gaps = counted(len(period.gaps), "gap")
        yield f"the recording has {gaps} of {format_duration(lost)} in all: what was used only then looks unused"
    age = _age(state, coverage)
    if age > _LATE_SECONDS:
        yield f"the recording ended {format_duration(age)} ago, and what was used only since then looks unused"


def _in_words(state: State, narrowing: Narrowing) -> UnusedGrant:
    """Return a grant and its replacements in the words of a policy file. Their one entity is spelt only once."""
    entity, entitlement = narrowing.grant
    words = words_for(entity, entitlement, unique_name(state, entity))
    position = max(index for index, word in enumerate(words) if word == entitlement)
    before, after = shell_words(words[:position]), shell_words(words[position + 1 :])
    replace_with = []
    for narrower, name in narrowing.replacement:
        if narrower is entity:
            replace_with.append(f"{before} {name} {after}".rstrip())
        else:
            replace_with.append(permission_words(state, narrower, name))
    return UnusedGrant(narrowing.group.name, f"{before} {entitlement} {after}".rstrip(), tuple(replace_with))


def _idle_identity_rows(state: State, adviser: Adviser, steps: Iterable[Step]) -> list[IdleIdentity]:
    """Return a sorted row for each idle identity, with when it was last seen and the groups that it is to leave."""
    groups_left = grouped((step.identity.entity.ref, step.group.name) for step in steps if isinstance(step, Departure))
    rows = []
    for identity in adviser.idle:
        groups = tuple(sorted(groups_left.get(identity.entity.ref, ())))
        rows.append(IdleIdentity(state.label(identity), adviser.evidence.last_seen(identity), groups))
    return sorted(rows)


def _has_time_from_version_1(recording: Recording, start: float) -> bool:
    """Return whether some of the period was recorded in version 1 of the file."""
    upgraded_at = recording.mark(UPGRADED_AT)
    return upgraded_at is None or any(start <= span.until < upgraded_at for span in recording.spans)


def _lost_settings_notes(before: Context, after: Context, narrowings: Iterable[Narrowing]) -> Iterator[str]:
    """Yield a note if the advice stops some groups from seeing the server's settings.

    Reading the settings is the same request as every command's first, and version 1 did not tell the two apart.
    """
    narrowed = {narrowing.group.name for narrowing in narrowings if narrowing.grant[0].type == "server"}
    names = sorted(name for name in narrowed if _sees_settings(before, name) and not _sees_settings(after, name))
    if names:
        effect = "`lxc config get` would print nothing; keep `server can_edit` if a script reads them"
        yield f"group {quoted_list(names)} would no longer see the server's settings, and {effect}"


def _sees_settings(context: Context, group_name: str) -> bool:
    """Return whether a group's members may read the server's settings, which takes `can_edit` on the server."""
    members = Principal(members_of(context.state.group_named[group_name].entity.ref))
    return context.embedded.check(members, "can_edit", SERVER)
