"""What a recording says of each identity and group in one period, and which grants it is fit to judge."""

from __future__ import annotations

from datetime import datetime

from lxauth.access.context import Context
from lxauth.access.groups import Granted
from lxauth.activity.recording.history import MEMBER, REACHES, MatchedRecording, groups_reached
from lxauth.activity.recording.rows import Recording, UseCount
from lxauth.activity.unused.needed_rights import NeededRight, rights_needed_by
from lxauth.state.entity import Entity
from lxauth.state.principals import Group, Identity, RightsSource
from lxauth.text.times import moment_at

_OPEN_TO_ALL = (("server", "can_view"), ("storage_pool", "can_view"))


class Evidence:
    """What a recording shows about today's identities and groups, from the time `start` on. 0 takes all of it."""

    def __init__(self, context: Context, recording: Recording, start: float) -> None:
        self._context, self._start = context, start
        self._matched = MatchedRecording(recording, context)
        self._last_heard: dict[str, float] = {}
        """When the recording last heard each identity, by its ref."""
        for identifier, time in _last_times(recording).items():
            for identity in self._matched.identities(identifier):
                ref = identity.entity.ref
                self._last_heard[ref] = max(time, self._last_heard.get(ref, 0.0))
        self._uses: dict[str, list[UseCount]] = {}
        """Each identity's uses in the period, by its ref."""
        for use in recording.uses:
            if use.last >= start:
                for identity in self._matched.identities(use.identifier):
                    self._uses.setdefault(identity.entity.ref, []).append(use)
        self._members: dict[str, list[tuple[Identity, bool]]] = {}
        """By a group's ref: each identity that may be in it, and whether it is known to be."""
        for identity in context.state.identities.values():
            for group_ref, is_known in groups_reached(context, identity).items():
                self._members.setdefault(group_ref, []).append((identity, is_known))
        self._needed_rights: dict[str, set[NeededRight]] = {}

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
        since = self._matched.first_seen(entity)
        return since is not None and since <= self._start

    def held_all_period(self, holder: Entity, relation: str, target: Entity) -> bool:
        """Return whether the recording shows that a grant, membership or mapping has held since the period began."""
        since = self._matched.related_since(holder, relation, target)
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
        for identity, is_known in self._members.get(group.entity.ref, ()):
            label = state.label(identity)
            if is_known and not self.held_all_period(identity.entity, REACHES, group.entity):
                return f"{label} joined it after the period began"
            if not is_known and not self.predates_period(identity.entity):
                return f"{label} may have joined it after the period began"
            if identity.kind.power is not RightsSource.GROUPS:
                return f"lxauth does not know how LXD logs what {label} does"
            if use := self._use_of_unknown_right(identity):
                return f"{label} used {use.entitlement} on {use.url or use.type}, whose rules lxauth does not know"
        return ""

    def _use_of_unknown_right(self, identity: Identity) -> UseCount | None:
        """Return an identity's first use of a right whose rules lxauth does not know, or None if it has no such use."""
        model = self._context.model
        for use in self._uses.get(identity.entity.ref, ()):
            right = (use.type, use.entitlement)
            is_known = use.entitlement in model.types.get(use.type, ()) and right not in model.guessed
            if not is_known and right not in _OPEN_TO_ALL:
                return use
        return None

    def rights_needed_in(self, group: Group) -> set[NeededRight]:
        """Return the rights that the recorded work of everybody who may be in a group needs."""
        rights: set[NeededRight] = set()
        for identity, _ in self._members.get(group.entity.ref, ()):
            rights |= self._rights_needed_by(identity)
        return rights

    def _rights_needed_by(self, identity: Identity) -> set[NeededRight]:
        """Return the rights that an identity's recorded work needs, working them out only once."""
        ref = identity.entity.ref
        if ref not in self._needed_rights:
            rights: set[NeededRight] = set()
            for use in self._uses.get(ref, ()):
                rights.update(rights_needed_by(self._context.state, self._matched, use, self._start))
            self._needed_rights[ref] = rights
        return self._needed_rights[ref]


def _last_times(recording: Recording) -> dict[str, float]:
    """Return the time of each identifier's last request, denial or use in a recording. Unix users are left out."""
    visits = [visit for visit in recording.visits if visit.protocol != "unix"]
    last_times: dict[str, float] = {}
    for counts in (visits, recording.refusals, recording.uses):
        for count in counts:
            last_times[count.identifier] = max(count.last, last_times.get(count.identifier, 0.0))
    return last_times
