"""Identities of an unknown type are in no list of gains or losses. This finds those that a change touches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.state.principals import Grant, Identity, Power
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind


class Unjudged(NamedTuple):
    label: str
    may_gain: bool
    note: Note


def unjudged_shifts(before: State, after: State) -> Iterator[Unjudged]:
    for ref, identity in {**before.identities, **after.identities}.items():
        if identity.kind.power is not Power.UNKNOWN:
            continue
        old, new = before.identities.get(ref), after.identities.get(ref)
        was, now = _grants(before, old), _grants(after, new)
        if old != new or was != now:
            label = (after if new else before).label(identity)
            text = f"{label} may gain or lose too: lxauth does not know its type, `{identity.kind.text}`"
            yield Unjudged(label, old is None or not now <= was, Note(text, NoteKind.INFERRED))


def _grants(state: State, identity: Identity | None) -> set[Grant]:
    return {grant for ref in identity.groups for grant in state.groups[ref].grants} if identity else set()
