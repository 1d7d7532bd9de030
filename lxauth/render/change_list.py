"""Shows a list of changes to groups, grants and identities, as JSON and for people. No change is ever left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.render.formats import entity_record
from lxauth.render.wrapping import entry_lines
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import IdentityKind
from lxauth.text.records import Record
from lxauth.text.spelling import and_joined

MOST_UNFOLDED = 6
"""More changes than this are folded into an entry for each group."""
_VERBS: dict[type[Change], str] = {
    CreateGroup: "create group",
    AddGrant: "grant",
    RemoveGrant: "revoke",
    AddMember: "add",
    RemoveMember: "remove",
    AddMapping: "map IdP group",
    RemoveMapping: "unmap IdP group",
}
"""The kinds of change that can share their group's entry, and the verb for each. All have the field `group`."""


def change_record(change: Change) -> Record:
    """Return a change as JSON: its action, its fields, and its text. A certificate's PEM text is left out."""
    shown = {name: _json_value(value) for name, value in change.as_dict().items() if name != "certificate"}
    return {"action": change.action, **shown, "text": str(change)}


def _json_value(value: object) -> object:
    """Return a change's field in a form that JSON can hold: an entity as a record, and an identity's kind as text."""
    if isinstance(value, Entity):
        return entity_record(value)
    if isinstance(value, IdentityKind):
        return value.text
    return value


def change_lines(changes: Sequence[Change]) -> Iterator[str]:
    """Yield an indented line for each change."""
    for change in changes:
        yield f"  {change}"


def folded_change_lines(changes: Sequence[Change], width: int | None) -> Iterator[str]:
    """Yield the changes for people: a line for each if they are few, or else one wrapped entry for each group."""
    if len(changes) <= MOST_UNFOLDED:
        yield from change_lines(changes)
        return
    for text, _ in folded_entries(changes):
        yield from entry_lines(text, width)


def folded_entries(changes: Sequence[Change]) -> Iterator[tuple[str, list[Change]]]:
    """Yield a sentence for each group's changes, and for each other change, with the changes that it stands for."""
    entries = grouped(
        (change.as_dict()["group"] if type(change) in _VERBS else str(change), change) for change in changes
    )
    for name, entry_changes in entries.items():
        text = str(entry_changes[0]) if len(entry_changes) == 1 else _group_entry(name, entry_changes)
        yield text, entry_changes


def _group_entry(group: str, changes: list[Change]) -> str:
    """Return one group's changes as a sentence, such as `group ops: grant viewer on server; add ana, ben`."""
    by_verb = grouped((_VERBS[type(change)], change) for change in changes)
    creations = by_verb.pop(_VERBS[CreateGroup], None)
    title = f"create group {group}" if creations else f"group {group}"
    clauses = [f"{verb} {', '.join(_changed_items(verb_changes))}" for verb, verb_changes in by_verb.items()]
    return f"{title}: {'; '.join(clauses)}"


def _changed_items(changes: list[Change]) -> Iterator[str]:
    """Yield what the changes add to a group or take from it: members, IdP groups, or the grants on each entity."""
    entitlements_on: dict[Entity, list[str]] = {}
    for change in changes:
        match change:
            case AddGrant(_, entity, entitlement) | RemoveGrant(_, entity, entitlement):
                entitlements_on.setdefault(entity, []).append(entitlement)
            case AddMember(_, identity) | RemoveMember(_, identity):
                yield identity.name
            case AddMapping(_, idp_group) | RemoveMapping(_, idp_group):
                yield idp_group
    for entity, entitlements in entitlements_on.items():
        yield f"{and_joined(entitlements)} on {entity}"
