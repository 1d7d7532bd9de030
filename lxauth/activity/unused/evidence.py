"""What a recording says of each identity and group in one period, and which grants it is fit to judge."""

from __future__ import annotations

from datetime import datetime
from functools import cached_property

from lxauth.access.context import Context
from lxauth.access.groups import Granted
from lxauth.activity.recording.rows import Recording
from lxauth.activity.recording.tracking import MEMBER, REACHES, MatchedRecording, groups_reached
from lxauth.activity.unused.listeners import RIGHTS_TO_EVENTS
from lxauth.state.entity import Entity
from lxauth.state.principals import Group, Identity, RightsSource
from lxauth.text.times import moment_at


class Evidence:
    """What a recording shows about today's identities and groups, from the time `start` on. 0 takes all of it."""

    def __init__(self, context: Context, recording: Recording, start: float) -> None:
        self._context, self._recording, self._start = context, recording, start
        self.matched = MatchedRecording(recording, context)
        self._last_heard: dict[str, float] = {}
        """When the recording last heard each identity, by its ref."""
        for identifier, time in _last_times(recording).items():
            for identity in self.matched.identities(identifier):
                ref = identity.entity.ref
                self._last_heard[ref] = max(time, self._last_heard.get(ref, 0.0))

    @cached_property
    def members(self) -> dict[str, list[tuple[Identity, bool]]]:
        """By a group's ref: each identity that may be in it, and whether it is known to be."""
        members: dict[str, list[tuple[Identity, bool]]] = {}
        for identity in self._context.state.identities.values():
            for group_ref, is_known in groups_reached(self._context, identity).items():
                members.setdefault(group_ref, []).append((identity, is_known))
        return members

    @cached_property
    def listeners(self) -> set[str]:
        """The refs of the identities that have listened to events at any time of the recording."""
        names = {entitlement for _, entitlement in RIGHTS_TO_EVENTS}
        identifiers = {use.identifier for use in self._recording.uses if use.entitlement in names}
        return {identity.entity.ref for name in identifiers for identity in self.matched.identities(name)}

    def last_seen(self, identity: Identity) -> datetime | None:
        """Return when an identity was last seen, or None if it never was.

        A login that LXD remembers counts too: it may have fallen in a gap, or before the recording.
        """
        heard = self._last_heard.get(identity.entity.ref)
        moments = (moment_at(heard) if heard else None, identity.last_login)
        return max(filter(None, moments), default=None)

    def is_idle(self, identity: Identity, recording_start: float) -> bool:
        """Return whether an identity neither made a request nor logged in during the recorded part of the period."""
        if self._last_heard.get(identity.entity.ref, -1) >= self._start:
            return False
        return not identity.last_login or identity.last_login.timestamp() < max(self._start, recording_start)

    def predates_period(self, entity: Entity) -> bool:
        """Return whether the recording shows that an entity was already there when the period began."""
        since = self.matched.first_seen(entity)
        return since is not None and since <= self._start

    def held_all_period(self, holder: Entity, relation: str, target: Entity) -> bool:
        """Return whether the recording shows that a grant, membership or mapping has held since the period began."""
        since = self.matched.related_since(holder, relation, target)
        return since is not None and since <= self._start

    def can_judge(self, group: Group, grant: Granted) -> bool:
        """Return whether a grant can be judged: lxauth knows its rules, and the group has held it all the period."""
        model, (entity, entitlement) = self._context.model, grant
        right = (entity.type, entitlement)
        is_understood = right in model.grantable_pairs and right not in model.guessed
        return is_understood and self.held_all_period(group.entity, entitlement, entity)

    def reason_not_to_judge(self, group: Group) -> str:
        """Return why the recording cannot tell what a group's members need, or "" if it can."""
        state = self._context.state
        for idp_group in state.mappings[group.entity.ref]:
            if not self.held_all_period(idp_group.entity, MEMBER, group.entity):
                return f"IdP group {idp_group.name} was mapped to it after the period began"
        for identity, is_known in self.members.get(group.entity.ref, ()):
            label = state.label(identity)
            if is_known and not self.held_all_period(identity.entity, REACHES, group.entity):
                return f"{label} joined it after the period began"
            if not is_known and not self.predates_period(identity.entity):
                return f"{label} may have joined it after the period began"
            if identity.kind.power is not RightsSource.GROUPS:
                return f"lxauth does not know how LXD logs what {label} does"
        return ""


def _last_times(recording: Recording) -> dict[str, float]:
    """Return the time of each identifier's last request, denial or use in a recording. Unix users are left out."""
    visits = [visit for visit in recording.visits if visit.protocol != "unix"]
    last_times: dict[str, float] = {}
    for counts in (visits, recording.refusals, recording.uses):
        for count in counts:
            if count.last > last_times.get(count.identifier, -1.0):
                last_times[count.identifier] = count.last
    return last_times
