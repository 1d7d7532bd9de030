"""Collects the recorded work that was done, or may have been done, through each group."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.actions.action import Action
from lxauth.activity.recording.rows import Recording, UseCount
from lxauth.activity.recording.tracking import MatchedRecording
from lxauth.activity.unused.members import Stay, recorded_identifiers, recorded_stays, unseen_stays
from lxauth.activity.unused.needed_rights import NeededRight, NeededRights, Use
from lxauth.activity.unused.replay import group_is_allowed
from lxauth.activity.unused.requests import RecordedRequests
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, Identity

_USE_IN = attrgetter("entitlement", "type", "url", "project")


class Work(NamedTuple):
    """What some recorded uses need in order to be repeated."""

    rights: set[NeededRight]
    requests: list[Action]
    """The whole requests that need more than the rights whose checks LXD logs."""
    unknown: list[UseCount]
    """The uses of rights whose rules lxauth does not know."""


class RecordedWork:
    """The uses of one period, by who made them and by the groups that they may have been made through."""

    def __init__(
        self,
        context: Context,
        recording: Recording,
        matched: MatchedRecording,
        start: float,
        members: Mapping[str, Collection[Identity]],
    ) -> None:
        """`members` has those who may be in each group today, by its ref."""
        self._context = context
        self._needed = NeededRights(context.state, context.model, matched, start)
        self._requests = RecordedRequests(context)
        self._uses = grouped((use.identifier, use) for use in recording.uses if use.last >= start)
        self._work_by_identifier: dict[str, Work] = {}

        identifiers = recorded_identifiers(recording)
        self._stays = grouped(recorded_stays(recording, matched, identifiers, start))
        by_identity = grouped((found.entity.ref, name) for name in self._uses for found in matched.identities(name))
        self._member_identifiers = {
            ref: {name for identity in identities for name in by_identity.get(identity.entity.ref, ())}
            for ref, identities in members.items()
        }
        known = {name for names in (*identifiers.values(), *by_identity.values()) for name in names}
        # An identity that came and went between two readings may have been in any group.
        strays = [self._all_work_of(name) for name in self._uses.keys() - known]
        self._through_any_group = _joined([*strays, *self._work_in_unseen_stays(recording)])

    def through(self, group: Group) -> Work:
        """Return the work of the group's members, and that of its former members from while they were in it."""
        members = self._member_identifiers.get(group.entity.ref, set())
        parts = [self._through_any_group, *map(self._all_work_of, sorted(members))]
        for stay in self._stays.get(group.entity.ref, ()):
            if stay.identifier not in members:
                parts.append(self._work_of(list(filter(stay.may_include, self._uses.get(stay.identifier, ())))))
        return _joined(parts)

    def _all_work_of(self, identifier: str) -> Work:
        """Return all the period's work under one identifier, working it out only once."""
        if identifier not in self._work_by_identifier:
            self._work_by_identifier[identifier] = self._work_of(self._uses[identifier])
        return self._work_by_identifier[identifier]

    def _work_of(self, counts: Sequence[UseCount]) -> Work:
        """Return what some uses by one identity need."""
        uses: list[Use] = list(map(_USE_IN, counts))
        requests, rights = self._requests.behind(uses)
        rights |= self._needed.of(uses)
        unknown = [count for count in counts if _USE_IN(count) in self._needed.unknown] if self._needed.unknown else []
        return Work(rights, requests, unknown)

    def _work_in_unseen_stays(self, recording: Recording) -> Iterator[Work]:
        """Yield what was done between two close edits of an identity, if no group that it was seen in allows it."""
        for stay in unseen_stays(recording):
            counts = [count for count in self._uses.get(stay.identifier, ()) if _began_or_ended_in(stay, count)]
            if not counts:
                continue
            work, groups = self._work_of(counts), self._groups_of(stay.identifier)
            unexplained = {needed for needed in work.rights if not self._is_explained(needed, groups)}
            yield Work(unexplained, [], [])

    def _groups_of(self, identifier: str) -> list[Group]:
        """Return the groups that an identifier is known to have been in during the period."""
        refs = {ref for ref, names in self._member_identifiers.items() if identifier in names}
        refs.update(ref for ref, stays in self._stays.items() for stay in stays if stay.identifier == identifier)
        return [self._context.state.groups[ref] for ref in refs]

    def _is_explained(self, needed: NeededRight, groups: Collection[Group]) -> bool:
        """Return whether one of the groups accounts for a needed right. Any group may be the reason for a list."""
        return any(needed.is_list or group_is_allowed(self._context, group, needed) for group in groups)


def _began_or_ended_in(stay: Stay, count: UseCount) -> bool:
    """Return whether the first or the last of some equal uses was made during a stay."""
    return stay.since <= count.first <= stay.until or stay.since <= count.last <= stay.until


def _joined(parts: Iterable[Work]) -> Work:
    """Return the sum of several pieces of work."""
    whole = Work(set(), [], [])
    for part in parts:
        whole.rights.update(part.rights)
        whole.requests.extend(part.requests)
        whole.unknown.extend(part.unknown)
    return whole
