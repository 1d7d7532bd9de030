"""Who made each change that `diff` found.

An event says who wrote to a group or an identity, and never what they changed. The recorder's readings narrow down
when a grant or a membership came or went, and whoever wrote to its holder then is a candidate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.activity.recording.coverage import LAG, Coverage, Interval
from lxauth.activity.recording.register import MEMBER, Matched
from lxauth.activity.recording.rows import Edit, Recording
from lxauth.questions.diff.events import Altered, Deleted, Recreated, Renamed
from lxauth.state import changes as c
from lxauth.state.address import Address, parse_url
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.times import moment_at

_WRITES = ("updated", "created")
_IDENTITIES = ("identity", "certificate")


class Authorship(NamedTuple):
    by: str | None = None
    """None if it cannot be told."""
    at: datetime | None = None
    candidates: tuple[str, ...] = ()
    """Then those who wrote to the same thing at about that time."""
    reason: str = ""


_NO_EVENT = Authorship(reason="LXD sent no event for it")
_UNHEARD = Authorship(reason="part of that time was not recorded")
_NAMELESS = Authorship(reason="LXD named nobody, as for a login, a trust token or an instance on 5.21")


class _Trace(NamedTuple):
    """The events that a change leaves, and the tie that it makes or ends."""

    holder: str
    actions: tuple[str, ...]
    relation: str = ""
    target: str = ""
    is_added: bool = False


def authors(recording: Recording, old: State, new: Context, changes: Sequence[c.Change]) -> list[Authorship]:
    since, until = sorted(state.read_at.timestamp() for state in (old, new.state))
    inquiry = _Inquiry(recording, new, (since, until + 1))  # A snapshot's time is cut to the second.
    return [inquiry.author(trace) if (trace := _trace(one, new.state)) else _NO_EVENT for one in changes]


def _trace(change: c.Change, state: State) -> _Trace | None:
    def url(type: str, name: str) -> str:
        return Address(type, (name,)).url

    match change:
        case c.AddGrant(group, entity, entitlement) | c.RemoveGrant(group, entity, entitlement):
            return _Trace(url("group", group), _WRITES, entitlement, entity.url, isinstance(change, c.AddGrant))
        case c.AddMember(group, identity) | c.RemoveMember(group, identity):
            return _Trace(identity.url, _WRITES, MEMBER, url("group", group), isinstance(change, c.AddMember))
        case c.AddMapping(group, name) | c.RemoveMapping(group, name):
            holder = url("identity_provider_group", name)
            return _Trace(holder, _WRITES, MEMBER, url("group", group), isinstance(change, c.AddMapping))
        case c.CreateGroup(name) | c.DeleteGroup(name) | c.CreateIdpGroup(name) | c.DeleteIdpGroup(name):
            type = "group" if isinstance(change, c.CreateGroup | c.DeleteGroup) else "identity_provider_group"
            action = "created" if isinstance(change, c.CreateGroup | c.CreateIdpGroup) else "deleted"
            return _Trace(url(type, name), (action, "renamed"))  # Without LXD's IDs, a rename looks like these.
        case c.CreateIdentity(kind, name):
            made = [one for one in state.identities.values() if one.kind == kind and name in (one.name, one.identifier)]
            return _Trace(made[0].entity.url, ("created",)) if len(made) == 1 else None
        case c.DeleteIdentity(entity) | Deleted(entity) | Recreated(entity):
            return _Trace(entity.url, ("deleted",))
        case Renamed(_, entity):
            return _Trace(entity.url, ("renamed",))
        case Altered(entity):
            return _Trace(entity.url, ("updated",))
    return None


class _Inquiry:
    def __init__(self, recording: Recording, context: Context, interval: Interval) -> None:
        self._interval = interval
        self._matched, self._coverage = Matched(recording, context), Coverage(recording)
        self._things = grouped(recording.names)
        self._urls = grouped((name.thing, name.url) for name in recording.names)
        self._ties = grouped((tie.holder, tie) for tie in recording.ties)
        edits = (edit for edit in recording.edits if _overlap((edit.first, edit.last), interval))
        self._edits = grouped((_spelling(edit.url), edit) for edit in edits)

    def author(self, trace: _Trace) -> Authorship:
        edits = [edit for edit in self._edits_of(trace.holder) if edit.action in trace.actions]
        if trace.relation or "created" in trace.actions:  # A login or a redeemed token changes no group.
            edits = [edit for edit in edits if edit.protocol] or ([] if trace.relation else edits)
        window = self._window(trace)
        timely = [edit for edit in edits if _overlap((edit.first, edit.last), window)]
        is_deaf = self._coverage.was_deaf(*window)
        names = tuple(sorted(set(map(self._name, timely or (edits if not is_deaf else ())))))
        if not names:
            return _UNHEARD if is_deaf else _NO_EVENT
        if "" in names:
            return _NAMELESS._replace(candidates=names[1:])
        if names[1:]:
            return Authorship(candidates=names, reason="several wrote to it at about that time")
        if "updated" in trace.actions and (is_deaf or not timely):  # That write may have been of something else.
            return (_UNHEARD if is_deaf else _NO_EVENT)._replace(candidates=names)
        last = min(max(edit.last for edit in timely), window[1])
        return Authorship(names[0], moment_at(last))

    def _name(self, edit: Edit) -> str:
        return self._matched.label(edit.protocol, edit.identifier) if edit.protocol else ""

    def _edits_of(self, url: str) -> Iterator[Edit]:
        urls = {url, *(other for thing in self._things.get(url, ()) for other in self._urls[thing])}
        for kind, name in set(map(_spelling, urls)):
            # An event has a fingerprint as it was typed, which may be only its start.
            ends = range(1, len(name) + 1) if kind == "tls" else [len(name)]
            yield from (edit for end in ends for edit in self._edits.get((kind, name[:end]), ()))

    def _window(self, trace: _Trace) -> Interval:
        """The narrowest time in which the change is known to have been made."""
        targets = self._things.get(trace.target, ())
        ties = (tie for holder in self._things.get(trace.holder, ()) for tie in self._ties.get(holder, ()))
        windows = (
            (tie.absent, tie.since) if trace.is_added else (tie.last, tie.until)
            for tie in ties
            if tie.relation == trace.relation and tie.target in targets
        )
        since, until = self._interval
        if found := max((one for one in windows if _overlap(one, self._interval)), default=None):
            # The last reading comes just after the stream has closed.
            end = self._coverage.end if 0 < found[1] - self._coverage.end < LAG else found[1]
            return max(since, found[0]), min(until, end)
        return since, until


def _spelling(url: str) -> tuple[str, str]:
    """A TLS identity has two URLs, of which one is as a certificate."""
    address = parse_url(url)
    if address is None or address.type not in _IDENTITIES:
        return "", url
    return address.key[0] if address.type == "identity" else "tls", address.key[-1]


def _overlap(one: Interval, other: Interval) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]
