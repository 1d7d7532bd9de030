"""Builds the answer of `unused`: the identities that were not seen, and the grants that could go or shrink."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import ADMINS, Granted, grants_of
from lxauth.actions.commands import permission_words
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.history import MEMBER, require_same_server
from lxauth.activity.recording.rows import Recording
from lxauth.activity.unused.evidence import Evidence
from lxauth.activity.unused.narrowing import narrow_grants
from lxauth.activity.unused.scope import Scope, scope_of
from lxauth.activity.unused.screening import AdvisedChange, Step, changes_in, screen_steps
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.policy.export import Exported, export
from lxauth.state.changes import AddGrant, DeleteIdentity, RemoveGrant, RemoveMember
from lxauth.state.draft import apply_changes
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.principals import UNRESTRICTED, Group, Identity
from lxauth.state.state import State
from lxauth.state.stream_signals import STANDALONE
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.text.times import DAY, format_duration, moment_at

_STALE_SECONDS = 3600.0
"""A recording that ended longer ago than this gets a note."""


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
    policy: Exported
    """The whole policy, with the advice taken."""
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why nothing was checked."""


class _Narrowing(NamedTuple):
    """A group's grant, with the narrower grants to replace it. There are none if it is to go."""

    group: Group
    grant: Granted
    replacement: list[Granted]

    def as_step(self) -> Step:
        """Return the changes that add the narrower grants and then remove the old grant."""
        additions = [AddGrant(self.group.name, entity, entitlement) for entity, entitlement in self.replacement]
        return (*additions, RemoveGrant(self.group.name, *self.grant))

    def in_words(self, state: State) -> UnusedGrant:
        """Return the grant and its replacements in the words of a policy file."""
        replace_with = tuple(permission_words(state, *narrower) for narrower in self.replacement)
        return UnusedGrant(self.group.name, permission_words(state, *self.grant), replace_with)

    def sort_key(self) -> tuple[bool, int, bool]:
        """Return a key that sorts grants to remove before those to narrow, and `can_view` after grants that need it."""
        entity, entitlement = self.grant
        return bool(self.replacement), -len(entity.lineage), entitlement == "can_view"


def unused(context: Context, recording: Recording, days: float, subject: str | None = None) -> Unused:
    """Return the identities and grants that were not used in the last `days` of a recording, and a policy without them.

    With 0 days it takes the whole recording. It judges nothing if the recording is too short or access is hidden.
    """
    state = context.state
    state.server.require(Feature.GROUPS)
    require_same_server(recording, state)
    scope, coverage = scope_of(context, subject), Coverage(recording)
    start = coverage.start_of_last(days * DAY) if days else 0.0
    period = _period(coverage, start or coverage.start) if recording.spans else None
    gaps = _hidden_access_gaps(state)
    if start is None or not coverage.complete:
        gaps.append(Note(_too_little_recorded(coverage, days)))
    if gaps or start is None:
        return Unused(period, (), (), export(state), (), as_gaps(gaps))

    evidence = Evidence(context, recording, start)
    notes = list(_period_notes(state, coverage, period))
    if subject is not None:
        notes += context.subjects.short_name_notes(subject, context.subjects.resolve(subject))
    everybody_idle = [identity for identity in state.identities.values() if evidence.is_idle(identity, coverage.start)]
    idle = _idle_in_scope(state, evidence, scope, everybody_idle, notes)
    narrowings = {narrowing.as_step(): narrowing for narrowing in _find_narrowings(context, evidence, scope, notes)}

    # Those who are not seen go first.
    steps: list[Step] = []
    for identity in idle:
        steps += _membership_removals(evidence, scope, identity)
    steps += sorted(narrowings, key=lambda step: narrowings[step].sort_key())
    accepted = _safe_steps(context, steps, everybody_idle, notes)

    changes = changes_in(accepted)
    after = context.of(apply_changes(state, changes))
    notes += _lost_settings_notes(context, after, changes)
    identities = _idle_identity_rows(state, evidence, idle, changes)
    grants = sorted(narrowings[step].in_words(state) for step in accepted if step in narrowings)
    return Unused(period, tuple(identities), tuple(grants), export(after.state), as_notes(notes), ())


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


def _period_notes(state: State, coverage: Coverage, period: Period | None) -> Iterator[str]:
    """Yield a note if the period has gaps, and a note if the recording ended long ago."""
    if period and period.gaps:
        lost = sum((gap.end - gap.start).total_seconds() for gap in period.gaps)
        gaps = counted(len(period.gaps), "gap")
        yield f"the recording has {gaps} of {format_duration(lost)} in all: what was used only then looks unused"
    age = state.read_at.timestamp() - coverage.end
    if age > _STALE_SECONDS:
        yield f"the recording ended {format_duration(age)} ago, and what was used only since then looks unused"


def _idle_in_scope(
    state: State, evidence: Evidence, scope: Scope, everybody_idle: list[Identity], notes: list[str]
) -> list[Identity]:
    """Return the idle identities of the scope that were there when the period began. Add a note naming the newer."""
    idle_refs = {identity.entity.ref for identity in everybody_idle}
    old, new_labels = [], []
    for identity in scope.identities:
        if identity.entity.ref not in idle_refs:
            continue
        if evidence.predates_period(identity.entity):
            old.append(identity)
        else:
            new_labels.append(state.label(identity))
    if new_labels:
        notes.append(
            f"not checked, since they are newer than the start of the period: {quoted_list(sorted(new_labels))}"
        )
    return old


def _find_narrowings(context: Context, evidence: Evidence, scope: Scope, notes: list[str]) -> list[_Narrowing]:
    """Return the grants of the scope's groups that could go or shrink. Add notes on what could not be judged."""
    narrowings = []
    unjudged_count = 0
    for group in scope.groups.values():
        grants = grants_of(context.state, group)
        if not grants or group.name == ADMINS:  # The audit expects its role, also where LXD lets it be edited.
            continue
        judged = [grant for grant in grants if evidence.can_judge(group, grant)]
        if judged and (reason := evidence.reason_not_to_judge(group)):
            notes.append(f"group {group.name} was not checked: {reason}")
            continue
        kept = [grant for grant in grants if grant not in judged]
        unjudged_count += len(kept)
        needed = evidence.rights_needed_in(group) if judged else ()
        for grant, replacement in narrow_grants(context, judged, kept, needed).items():
            narrowings.append(_Narrowing(group, grant, replacement))
    if unjudged_count:
        unjudged = counted(unjudged_count, "grant")
        notes.append(f"not checked, since newer than the start of the period or unknown to lxauth: {unjudged}")
    return narrowings


def _membership_removals(evidence: Evidence, scope: Scope, identity: Identity) -> Iterator[Step]:
    """Yield a step that takes an identity out of each group of the scope that it has been in all the period."""
    for ref in identity.groups:
        group = scope.groups.get(ref)
        if group is not None and evidence.held_all_period(identity.entity, MEMBER, group.entity):
            yield (RemoveMember(group.name, identity.entity),)


def _safe_steps(context: Context, steps: list[Step], everybody_idle: list[Identity], notes: list[str]) -> list[Step]:
    """Return the steps that `apply` would take, and add a note for each that it would not.

    A certificate that was not seen is no administrator to fall back on, so the steps are tried without those.
    """
    idle_certificates = [identity for identity in everybody_idle if identity.kind.legacy]
    without_them = apply_changes(
        context.state, [DeleteIdentity(certificate.entity) for certificate in idle_certificates]
    )
    accepted, rejected = screen_steps(context.of(without_them), steps)
    for step, objection in rejected.items():
        notes.append(f"not advised: {step[-1]}, since {objection}")
    if rejected and any(certificate.kind == UNRESTRICTED for certificate in idle_certificates):
        notes.append("an unrestricted certificate that was not seen does not count as an administrator here")
    return accepted


def _idle_identity_rows(
    state: State, evidence: Evidence, idle: list[Identity], changes: list[AdvisedChange]
) -> list[IdleIdentity]:
    """Return a sorted row for each idle identity, with when it was last seen and the groups that it is to leave."""
    groups_left = grouped((change.identity.ref, change.group) for change in changes if isinstance(change, RemoveMember))
    rows = []
    for identity in idle:
        groups = tuple(sorted(groups_left.get(identity.entity.ref, ())))
        rows.append(IdleIdentity(state.label(identity), evidence.last_seen(identity), groups))
    return sorted(rows)


def _lost_settings_notes(before: Context, after: Context, changes: list[AdvisedChange]) -> Iterator[str]:
    """Yield a note if the changes stop some groups from seeing the server's settings.

    Reading the settings is the same request as every command's first, so no recording shows that use.
    """
    narrowed = {change.group for change in changes if isinstance(change, RemoveGrant)}
    names = sorted(name for name in narrowed if _sees_settings(before, name) and not _sees_settings(after, name))
    if names:
        effect = "`lxc config get` would print nothing; keep `server can_edit` if a script reads them"
        yield f"group {quoted_list(names)} would no longer see the server's settings, and {effect}"


def _sees_settings(context: Context, group_name: str) -> bool:
    """Return whether a group's members may read the server's settings, which takes `can_edit` on the server."""
    members = Principal(members_of(context.state.group_named[group_name].entity.ref))
    return context.embedded.check(members, "can_edit", SERVER)
