"""Works out from a recording who made each change that `diff` found.

An event says who wrote to a group or an identity, and never what they changed. The recorder's readings narrow down
when a grant or a membership came or went, and whoever wrote to its holder then is a candidate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.activity.recording.coverage import LAG, Coverage, Interval
from lxauth.activity.recording.rows import EditCount, Recording, Relationship
from lxauth.activity.recording.tracking import MEMBER, MatchedRecording
from lxauth.questions.diff.events import Altered, Deleted, Recreated, Renamed
from lxauth.state.address import Address, parse_url
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.times import moment_at

_WRITES = ("updated", "created")
# Without LXD's IDs, a rename looks like a creation and a deletion.
_CREATIONS = ("created", "renamed")
_DELETIONS = ("deleted", "renamed")


class Authorship(NamedTuple):
    """Who made a change and when, or why that cannot be told."""

    by: str | None = None
    """The author, or None if it cannot be told."""
    at: datetime | None = None
    candidates: tuple[str, ...] = ()
    """If there is no author: those who wrote to the same entity at about that time."""
    reason: str = ""
    """Why the author cannot be told. Empty if the author is known."""


_NO_EVENT = Authorship(reason="LXD sent no event for it")
_NOT_RECORDED = Authorship(reason="part of that time was not recorded")
_NAMELESS = Authorship(
    reason="LXD's event names no caller, as happens for a login, a trust token, or an instance on 5.21"
)


class Trace(NamedTuple):
    """What a change leaves in a recording: events about an entity, and maybe a relationship that begins or ends."""

    holder: str
    """The URL of the entity that is written to."""
    actions: tuple[str, ...]
    """The actions that the event may have."""
    relation: str = ""
    target: str = ""
    """The URL of the relationship's other end."""
    is_added: bool = False


def authors(recording: Recording, old: State, new: Context, changes: Sequence[Change]) -> list[Authorship]:
    """Return who made each of the changes between two states, in the order of the changes."""
    since, until = sorted(state.read_at.timestamp() for state in (old, new.state))
    period = (since, until + 1)  # A snapshot's time is cut to the second.
    finder = AuthorFinder(recording, MatchedRecording(recording, new).label)
    traces = [_trace_of(change, new.state) for change in changes]
    return [finder.author(trace, finder.window(trace, period), period) if trace else _NO_EVENT for trace in traces]


def _trace_of(change: Change, state: State) -> Trace | None:
    """Return what to look for in a recording to find a change's author, or None if no event would show it."""
    match change:
        case AddGrant(group, entity, entitlement) | RemoveGrant(group, entity, entitlement):
            return Trace(_group_url(group), _WRITES, entitlement, entity.url, isinstance(change, AddGrant))
        case AddMember(group, identity) | RemoveMember(group, identity):
            return Trace(identity.url, _WRITES, MEMBER, _group_url(group), isinstance(change, AddMember))
        case AddMapping(group, name) | RemoveMapping(group, name):
            return Trace(_idp_group_url(name), _WRITES, MEMBER, _group_url(group), isinstance(change, AddMapping))
        case CreateGroup(name):
            return Trace(_group_url(name), _CREATIONS)
        case DeleteGroup(name):
            return Trace(_group_url(name), _DELETIONS)
        case CreateIdpGroup(name):
            return Trace(_idp_group_url(name), _CREATIONS)
        case DeleteIdpGroup(name):
            return Trace(_idp_group_url(name), _DELETIONS)
        case CreateIdentity(kind, name):
            namesakes = [
                candidate
                for candidate in state.identities.values()
                if candidate.kind == kind and name in (candidate.name, candidate.identifier)
            ]
            return Trace(namesakes[0].entity.url, ("created",)) if len(namesakes) == 1 else None
        case DeleteIdentity(entity) | Deleted(entity) | Recreated(entity):
            return Trace(entity.url, ("deleted",))
        case Renamed(_, entity):
            return Trace(entity.url, ("renamed",))
        case Altered(entity):
            return Trace(entity.url, ("updated",))
    return None


def _group_url(name: str) -> str:
    return Address("group", (name,)).url


def _idp_group_url(name: str) -> str:
    return Address("identity_provider_group", (name,)).url


class AuthorFinder:
    """Looks up the authors of changes among the writes that a recording has."""

    def __init__(self, recording: Recording, label_of: Callable[[str, str], str]) -> None:
        """`label_of` gives a caller's name, from its protocol and its identifier."""
        self._recording = recording
        self._label_of = label_of
        self.coverage = Coverage(recording)
        self._ids_by_url = grouped(recording.names)
        self._urls_by_id = grouped((id, url) for url, id in recording.names)
        by_url = grouped((edit.url, edit) for edit in recording.edits)
        self._edits = grouped((_entity_key(url), edit) for url, edits in by_url.items() for edit in edits)
        self._edits_by_url: dict[str, list[EditCount]] = {}

    def writes(self, trace: Trace, period: Interval) -> list[EditCount]:
        """Return the recorded writes to a change's entity in a period that are of the right kind to have made it."""
        if trace.holder not in self._edits_by_url:
            self._edits_by_url[trace.holder] = list(self._edits_of(trace.holder))
        timely = (edit for edit in self._edits_by_url[trace.holder] if _overlaps((edit.first, edit.last), period))
        edits = [edit for edit in timely if edit.action in trace.actions]
        edits_with_caller = [edit for edit in edits if edit.protocol]
        if trace.relation:  # A login or a redeemed token, which has no caller, changes no group.
            return edits_with_caller
        if "created" in trace.actions and edits_with_caller:
            return edits_with_caller
        return edits

    def author(self, trace: Trace, window: Interval, period: Interval | None = None) -> Authorship:
        """Return the only caller whose write in a window can have made a change, or else why that is unsure.

        If the window has no write, those of the wider `period` are the candidates.
        """
        timely_edits = self.writes(trace, window)
        start, end = window
        # The file has a write at once, and says only some seconds later that nothing else came.
        is_just_behind = bool(timely_edits) and 0 < end - self.coverage.end < 2 * LAG
        had_blackout = self.coverage.had_blackout(start, self.coverage.end if is_just_behind else end)
        suspects = timely_edits if timely_edits or had_blackout else self.writes(trace, period or window)
        names = tuple(sorted({self._caller_name(edit) for edit in suspects}))
        unproven = _NOT_RECORDED if had_blackout else _NO_EVENT
        if not names:
            return unproven
        if "" in names:  # It sorts first.
            return _NAMELESS._replace(candidates=names[1:])
        if len(names) > 1:
            return Authorship(candidates=names, reason="several callers changed it at about that time")
        if "updated" in trace.actions and (had_blackout or not timely_edits):
            return unproven._replace(candidates=names)  # That write may have been of something else.
        last_write = max(edit.last for edit in timely_edits)
        return Authorship(names[0], moment_at(min(last_write, window[1])))

    def _caller_name(self, edit: EditCount) -> str:
        """Return the name of whoever made a write, or "" if LXD named nobody."""
        return self._label_of(edit.protocol, edit.identifier) if edit.protocol else ""

    def _edits_of(self, url: str) -> Iterator[EditCount]:
        """Yield the recorded writes to the entity at a URL, under every URL that it has had."""
        urls = {url}
        for id in self._ids_by_url.get(url, ()):
            urls.update(self._urls_by_id[id])
        for method, name in set(map(_entity_key, urls)):
            spellings = [name]
            if method == "tls":  # An event has a fingerprint as it was typed, which may be only its start.
                spellings = [name[:length] for length in range(1, len(name) + 1)]
            for spelling in spellings:
                yield from self._edits.get((method, spelling), ())

    def window(self, trace: Trace, period: Interval) -> Interval:
        """Return the narrowest part of a period in which a change is known to have been made."""
        windows = [window for window in self._relationship_windows(trace) if _overlaps(window, period)]
        if not windows:
            return period
        start, end = max(windows)
        since, until = period
        return max(since, start), min(until, end)

    @cached_property
    def _relationships(self) -> dict[int, list[Relationship]]:
        """The relationships that each holder has had."""
        return grouped((relationship.holder, relationship) for relationship in self._recording.ties)

    def _relationship_windows(self, trace: Trace) -> Iterator[Interval]:
        """Yield each period between two readings in which a change's relationship came, or for a removal went."""
        targets = self._ids_by_url.get(trace.target, ())
        for holder in self._ids_by_url.get(trace.holder, ()):
            for relationship in self._relationships.get(holder, ()):
                if relationship.relation != trace.relation or relationship.target not in targets:
                    continue
                if trace.is_added:
                    yield relationship.absent, relationship.since
                else:
                    yield relationship.last, relationship.until


def _entity_key(url: str) -> tuple[str, str]:
    """Return an identity's method and identifier, or `("", url)` for any other entity.

    A TLS identity has a second URL, as a certificate, and both give the same key.
    """
    address = parse_url(url)
    if address is None or address.type not in ("identity", "certificate"):
        return "", url
    method = address.key[0] if address.type == "identity" else "tls"
    return method, address.key[-1]


def _overlaps(first: Interval, second: Interval) -> bool:
    """Return whether two periods have a moment in common, if only an end."""
    return first[0] <= second[1] and second[0] <= first[1]
