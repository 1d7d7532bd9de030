"""The grants that changes hand out, directly or by a membership."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from lxauth.access.group_rules import Granted, grants_of
from lxauth.state import changes as c
from lxauth.state.state import State
from lxauth.text.spelling import series


def given(state: State, changes: Iterable[c.Change]) -> Iterator[Granted]:
    """The grants that the changes make, and those of the groups that they join."""
    joined: dict[str, None] = {}
    for change in changes:
        if isinstance(change, c.AddGrant):
            yield change.entity, change.entitlement
        elif isinstance(change, c.AddMember | c.AddMapping):
            joined[change.group] = None
        elif isinstance(change, c.CreateIdentity):
            joined |= dict.fromkeys(change.groups)
    for name in (name for name in joined if name in state.group_named):
        yield from grants_of(state, state.group_named[name])


def group_editing_warnings(state: State, changes: Sequence[c.Change]) -> Iterator[str]:
    """No audit rule has this unless the editor is in that group, since it gains nothing itself."""
    edited = {on.name for on, name in given(state, changes) if (on.type, name) == ("group", "can_edit")}
    if edited:
        yield f"DANGER: whoever can edit group {series(sorted(edited), 'or')} can make its members full administrators"
