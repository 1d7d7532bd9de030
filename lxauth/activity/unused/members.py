"""Tells from a recording's history who was in each group, and when a membership may have been too short to be seen."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from lxauth.activity.recording.rows import Recording, UseCount
from lxauth.activity.recording.tracking import REACHES, MatchedRecording
from lxauth.state.address import parse_url
from lxauth.state.inventory import grouped

_MARGIN = 300.0
"""In seconds, how far LXD's clock may be from the recorder's, and how long a membership may last and not be seen."""


class Stay(NamedTuple):
    """A time in which the identity with this identifier was, or may have been, in a group."""

    identifier: str
    since: float
    until: float

    def may_include(self, use: UseCount) -> bool:
        """Return whether the use may have been made in this time."""
        return use.first <= self.until and use.last >= self.since


def recorded_identifiers(recording: Recording) -> dict[int, list[str]]:
    """Return the identifiers that each recorded identity has had, by the recording's ID for it."""
    identity_ids = {recorded.id for recorded in recording.things if recorded.label}
    addresses = ((id, parse_url(url)) for url, id in recording.names if id in identity_ids)
    return grouped((id, address.key[-1]) for id, address in addresses if address and address.key)


def recorded_stays(
    recording: Recording, matched: MatchedRecording, identifiers: dict[int, list[str]], start: float
) -> Iterator[tuple[str, Stay]]:
    """Yield each stay that lasted until `start` or later, with the ref that its group has today."""
    url_by_id = {recorded.id: recorded.url for recorded in recording.things}
    for tie in recording.ties:
        until = tie.until + _MARGIN if tie.until else inf
        if tie.relation != REACHES or until < start:
            continue
        for group in matched.entities_ever_at(url_by_id.get(tie.target, "")):
            for identifier in identifiers.get(tie.holder, ()):
                yield group.ref, Stay(identifier, tie.absent - _MARGIN, until)


def unseen_stays(recording: Recording) -> Iterator[Stay]:
    """Yield each time between two close edits of an identity, in which it may have joined a group and left again."""
    addresses = ((parse_url(edit.url), edit) for edit in recording.edits)
    edits = grouped((address.key[-1], edit) for address, edit in addresses if address and address.type == "identity")
    for identifier, own_edits in edits.items():
        previous = -inf
        for first, last in sorted((edit.first, edit.last) for edit in own_edits):
            since = min(previous, first) if first - previous <= _MARGIN else first
            if since < last:
                yield Stay(identifier, since, last)
            previous = max(previous, last)
