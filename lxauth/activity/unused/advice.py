"""The identities that were not seen, and the grants that could go or shrink."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import ADMINS, Granted, grants_of
from lxauth.access.impact import leading
from lxauth.actions.commands import permission_words
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.register import MEMBER, require_same_server
from lxauth.activity.recording.rows import Recording
from lxauth.activity.unused.evidence import Evidence
from lxauth.activity.unused.narrowing import narrowed
from lxauth.activity.unused.scope import Scope, scope_of
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.policy.export import Exported, export
from lxauth.state import changes as c
from lxauth.state.changes import AddGrant, RemoveGrant, RemoveMember
from lxauth.state.draft import applied
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.hearing import STANDALONE
from lxauth.state.inventory import grouped
from lxauth.state.principals import UNRESTRICTED, Group, Identity
from lxauth.state.state import State
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, series
from lxauth.text.times import DAY, duration, moment_at
from lxauth.writes.preview import Proposal, preview

# MERGED (guarded): Keeps the advice that `apply` would take: it widens nothing, and no guard objects.

Measure = tuple[AddGrant | RemoveGrant | RemoveMember, ...]
"""Changes to one group that are taken together or not at all."""


class Screened(NamedTuple):
    taken: list[Measure]
    refused: dict[Measure, str]


def screened(context: Context, steps: Sequence[Measure]) -> Screened:
    """Where two steps cannot both be taken, the earlier one is. It halves a batch until it finds the one at fault."""
    result = Screened([], {})
    # A preview costs as much as it changes, so the few steps that a guard is likely to stop are tried first.
    delicate = _delicate_groups(context)
    batches = [[step for step in steps if (step[0].group in delicate) == is_first] for is_first in (False, True)]
    batches = list(filter(None, batches))
    while batches:
        batch = batches.pop()
        if not (fault := _fault(context, [*result.taken, *batch])):
            result.taken.extend(batch)
        elif len(batch) == 1:
            result.refused[batch[0]] = fault
        else:
            batches += batch[len(batch) // 2 :], batch[: len(batch) // 2]
    return result


def _delicate_groups(context: Context) -> set[str]:
    """The names of the administrators' groups, and of the caller's."""
    state = context.state
    own = effective_groups(state, context.actor("me"))
    return {one.name for ref, one in state.groups.items() if ref in own or ("admin", SERVER.ref) in one.grants}


def _fault(context: Context, steps: Sequence[Measure]) -> str:
    previewed = preview(context, Proposal(list(dict.fromkeys(change for step in steps for change in step))))
    if previewed.objections:
        return previewed.objections[0].message
    gainers = [*(gain.subject for gain in leading(previewed.impact.gains)), *previewed.deferred]
    return f"{gainers[0]} would gain by it" if gainers else ""


_STALE = 3600.0


class Silence(NamedTuple):
    """A time in which nobody listened."""

    member: str | None
    """None on a server that is in no cluster."""
    start: datetime
    end: datetime


class Period(NamedTuple):
    start: datetime
    end: datetime
    gaps: tuple[Silence, ...]


class Dormant(NamedTuple):
    subject: str
    last_seen: datetime | None
    groups: tuple[str, ...] = ()
    """Those that the advice takes it out of."""


class Surplus(NamedTuple):
    group: str
    grant: str
    """In the words of a policy file, as are its replacements."""
    replace_with: tuple[str, ...]


class Unused(NamedTuple):
    recorded: Period | None
    identities: tuple[Dormant, ...]
    grants: tuple[Surplus, ...]
    policy: Exported
    """The whole policy, with the advice taken."""
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why nothing was judged."""


def unused(context: Context, recording: Recording, days: float, subject: str | None = None) -> Unused:
    state = context.state
    state.server.require(Feature.GROUPS)
    require_same_server(recording, state)
    scope, coverage = scope_of(context, subject), Coverage(recording)
    start = coverage.start_of_last(days * DAY) if days else 0.0
    period = _period(coverage, start or coverage.start) if recording.spans else None
    hidden = [*state.access_gaps, state.gaps.get("project")]
    gaps = [gap.prefixed("nothing was judged, since not all is in sight") for gap in hidden if gap][:1]
    if start is None or not coverage.whole:
        gaps.append(Note(_shortfall(coverage, days)))
    if gaps or start is None:
        return Unused(period, (), (), export(state), (), as_gaps(gaps))
    evidence, notes = Evidence(context, recording, start), list(_about_period(state, coverage, period))
    if subject is not None:
        notes += context.subjects.short_name_notes(subject, context.subjects.resolve(subject))
    is_idle = partial(evidence.is_idle, first_heard=coverage.start)
    idle = list(filter(is_idle, scope.identities))
    dormant = [one for one in idle if evidence.is_old(one.entity)]
    if new := sorted(state.label(one) for one in idle if not evidence.is_old(one.entity)):
        notes.append(f"not judged, being newer than the period: {series(new)}")
    leaving = {step: one for one in dormant for step in _leaving(state, evidence, scope, one)}
    trims = dict(_trims(context, evidence, scope, notes))
    # Those who are not seen go first, and a certificate that is not seen is no administrator to fall back on.
    steps = [*leaving, *sorted(trims, key=lambda step: _turn(trims[step]))]
    forgotten = [c.DeleteIdentity(one.entity) for one in state.identities.values() if one.kind.legacy and is_idle(one)]
    taken, refused = screened(context.of(applied(state, forgotten)), steps)
    notes += (f"not advised: {step[-1]}, since {fault}" for step, fault in refused.items())
    if refused and any(state.identities[one.identity.ref].kind == UNRESTRICTED for one in forgotten):
        notes.append("an unrestricted certificate that was not seen does not count as an administrator here")
    changes = list(dict.fromkeys(change for step in taken for change in step))
    left = grouped((one.identity.ref, one.group) for one in changes if isinstance(one, c.RemoveMember))
    identities = (
        Dormant(state.label(one), evidence.last_seen(one), tuple(sorted(left.get(one.entity.ref, ()))))
        for one in dormant
    )
    grants = sorted(_surplus(state, *trims[step]) for step in taken if step in trims)
    after = context.of(applied(state, changes))
    notes += _hidden_settings(context, after, {change.group for change in changes if isinstance(change, c.RemoveGrant)})
    policy = export(after.state)
    return Unused(period, tuple(sorted(identities)), tuple(grants), policy, as_notes(notes), ())


Trim = tuple[Group, Granted, list[Granted]]


def _leaving(state: State, evidence: Evidence, scope: Scope, identity: Identity) -> Iterator[Measure]:
    for group in (scope.groups[ref] for ref in identity.groups if ref in scope.groups):
        if evidence.is_old_tie(identity.entity, MEMBER, group.entity):
            yield (c.RemoveMember(group.name, identity.entity),)


def _trims(context: Context, evidence: Evidence, scope: Scope, notes: list[str]) -> Iterator[tuple[Measure, Trim]]:
    state, new = context.state, 0
    for group in scope.groups.values():
        grants = grants_of(state, group)
        if not grants or group.name == ADMINS:  # The audit expects its role, also where LXD lets it be edited.
            continue
        judged = [grant for grant in grants if evidence.is_judged(group, grant)]
        if judged and (doubt := evidence.doubt(group)):
            notes.append(f"group {group.name} is not judged: {doubt}")
            continue
        kept = [grant for grant in grants if grant not in judged]
        new += len(kept)
        for grant, parts in narrowed(context, judged, kept, evidence.relied_on(group) if judged else ()).items():
            step: Measure = (*(c.AddGrant(group.name, *part) for part in parts), c.RemoveGrant(group.name, *grant))
            yield step, (group, grant, parts)
    if new:
        notes.append(f"not judged, being newer than the period or unknown to lxauth: {counted(new, 'grant')}")


def _hidden_settings(before: Context, after: Context, groups: set[str]) -> Iterator[str]:
    """Reading them is the same request as every command's first, so no recording tells that use."""

    def sees(context: Context, name: str) -> bool:
        members = Principal(members_of(context.state.group_named[name].entity.ref))
        return context.embedded.check(members, "can_edit", SERVER)

    if names := sorted(name for name in groups if sees(before, name) and not sees(after, name)):
        effect = "`lxc config get` would print nothing; keep `server can_edit` if a script reads them"
        yield f"group {series(names)} would no longer see the server's settings, and {effect}"


def _turn(trim: Trim) -> tuple[bool, int, bool]:
    """What is not used at all goes before what shrinks, and a view goes after the grants that need it."""
    _, (entity, entitlement), parts = trim
    return bool(parts), -len(entity.lineage), entitlement == "can_view"


def _surplus(state: State, group: Group, grant: Granted, parts: list[Granted]) -> Surplus:
    return Surplus(group.name, permission_words(state, *grant), tuple(permission_words(state, *x) for x in parts))


def _period(coverage: Coverage, start: float) -> Period:
    gaps = (
        Silence(None if member == STANDALONE else member, moment_at(max(since, start)), moment_at(until))
        for member, since, until in coverage.gaps
        if until > start
    )
    return Period(moment_at(start), moment_at(coverage.end), tuple(gaps))


def _shortfall(coverage: Coverage, days: float) -> str:
    if coverage.whole:
        heard = f"{duration(coverage.seconds)} of the {duration(days * DAY)} asked for"
        return f"nothing was judged, since only {heard} are recorded; `--days 0` takes whatever there is"
    if members := sorted({gap.member for gap in coverage.gaps}):
        return f"nothing was judged, since the members were never all heard at once: {series(members)} had gaps"
    return "nothing was judged, since nothing is recorded yet"


def _about_period(state: State, coverage: Coverage, period: Period | None) -> Iterator[str]:
    if period and period.gaps:
        lost = sum((gap.end - gap.start).total_seconds() for gap in period.gaps)
        yield f"{counted(len(period.gaps), 'gap')} of {duration(lost)} in all: what was used only then looks unused"
    if (age := state.read_at.timestamp() - coverage.end) > _STALE:
        yield f"the recording ended {duration(age)} ago, and what was used only since then looks unused"
