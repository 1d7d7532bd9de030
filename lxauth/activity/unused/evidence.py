"""What a recording says of each identity and group in one period, and which grants it is fit to judge."""

from __future__ import annotations

from datetime import datetime

from lxauth.access.context import Context
from lxauth.access.groups import Granted
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.register import MEMBER, REACHES, Matched, groups_reached
from lxauth.activity.recording.rows import Recording
from lxauth.activity.unused.reliance import Reliance, reliances
from lxauth.questions.review.answer import Review
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, Identity, Power
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.times import duration, minute, moment_at

_OPEN_TO_ALL = (("server", "can_view"), ("storage_pool", "can_view"))


class Evidence:
    """`start` is that of the period, or 0 for the whole recording."""

    def __init__(self, context: Context, recording: Recording, start: float) -> None:
        self._context, self._start = context, start
        self.matched = matched = Matched(recording, context)
        self._last: dict[str, float] = {}
        heard = [(one.last, one.identifier) for one in recording.visits if one.protocol != "unix"]
        heard += ((one.last, one.identifier) for one in recording.refusals)
        heard += ((one.last, one.identifier) for one in recording.uses)
        for identifier, times in grouped((identifier, time) for time, identifier in heard).items():
            for ref in (identity.entity.ref for identity in matched.identities(identifier)):
                self._last[ref] = max(*times, self._last.get(ref, 0.0))
        recent = (use for use in recording.uses if use.last >= start)
        self._uses = grouped((one.entity.ref, use) for use in recent for one in matched.identities(use.identifier))
        self._relied: dict[str, set[Reliance]] = {}
        self.people = grouped(
            (group, (identity, is_known))
            for identity in context.state.identities.values()
            for group, is_known in groups_reached(context, identity).items()
        )
        """By a group's ref: each identity that may be in it, and whether it is known to be."""

    def last_seen(self, identity: Identity) -> datetime | None:
        """A login that LXD remembers counts too: it may have fallen in a gap, or before the recording."""
        heard = self._last.get(identity.entity.ref)
        moments = (moment_at(heard) if heard else None, identity.last_login)
        return max(filter(None, moments), default=None)

    def is_idle(self, identity: Identity, first_heard: float) -> bool:
        if self._last.get(identity.entity.ref, -1) >= self._start:
            return False
        return not identity.last_login or identity.last_login.timestamp() < max(self._start, first_heard)

    def is_old(self, entity: Entity) -> bool:
        return self._is_early(self.matched.since(entity))

    def is_old_tie(self, holder: Entity, relation: str, target: Entity) -> bool:
        return self._is_early(self.matched.tied_since(holder, relation, target))

    def _is_early(self, since: float | None) -> bool:
        return since is not None and since <= self._start

    def is_judged(self, group: Group, grant: Granted) -> bool:
        model, pair = self._context.model, (grant[0].type, grant[1])
        is_understood = pair in model.grantable_pairs and pair not in model.guessed
        return is_understood and self.is_old_tie(group.entity, grant[1], grant[0])

    def doubt(self, group: Group) -> str:
        """Why it is not known what its members need."""
        state, model, entity = self._context.state, self._context.model, group.entity
        for idp_group in state.mappings[entity.ref]:
            if not self.is_old_tie(idp_group.entity, MEMBER, entity):
                return f"IdP group {idp_group.name} was mapped to it after the period began"
        for identity, is_known in self.people.get(entity.ref, ()):
            label = state.label(identity)
            if not (self.is_old_tie(identity.entity, REACHES, entity) if is_known else self.is_old(identity.entity)):
                return f"{label} {'joined' if is_known else 'may have joined'} it after the period began"
            if identity.kind.power is not Power.GROUPS:
                return f"lxauth does not know how LXD logs what {label} does"
            for use in self._uses.get(identity.entity.ref, ()):
                pair = (use.type, use.entitlement)
                is_known_right = use.entitlement in model.types.get(use.type, ()) and pair not in model.guessed
                if not is_known_right and pair not in _OPEN_TO_ALL:
                    return f"{label} used {use.entitlement} on {use.url or use.type}, and lxauth lacks its rules"
        return ""

    def relied_on(self, group: Group) -> set[Reliance]:
        return set().union(*(self._of(identity) for identity, _ in self.people.get(group.entity.ref, ())))

    def _of(self, identity: Identity) -> set[Reliance]:
        ref, state = identity.entity.ref, self._context.state
        if ref not in self._relied:
            uses = self._uses.get(ref, ())
            self._relied[ref] = {one for use in uses for one in reliances(state, self.matched, use, self._start)}
        return self._relied[ref]


# MERGED (last_use): When each subject of a review was last seen, by a recording.


def with_last_use(review: Review, context: Context, recording: Recording) -> Review:
    state, evidence, coverage = context.state, Evidence(context, recording, 0.0), Coverage(recording)
    if not recording.spans:
        return review._replace(gaps=as_gaps([*review.gaps, "last use is not known, since nothing is recorded yet"]))
    seen = {state.label(one): evidence.last_seen(one) for one in state.identities.values()}
    start, end = moment_at(coverage.start), moment_at(coverage.end)
    note = f'"last seen" is for the whole server, from a recording of {minute(start)} to {minute(end)} UTC'
    if coverage.gaps:
        note += f", which missed {duration(coverage.end - coverage.start - coverage.seconds)}"
    return review._replace(
        people=tuple(one._replace(last_seen=seen.get(one.subject)) for one in review.people),
        recorded=(start, end),
        notes=as_notes([*review.notes, note]),
    )
