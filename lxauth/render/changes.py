"""A list of changes for people. In a long one, each group's changes share an entry. None is ever left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.render.wrapping import wrapped
from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.text.spelling import and_joined, printable

_MOST_UNFOLDED = 6
_VERBS: dict[type[c.Change], str] = {
    c.CreateGroup: "create group",
    c.AddGrant: "grant",
    c.RemoveGrant: "revoke",
    c.AddMember: "add",
    c.RemoveMember: "remove",
    c.AddMapping: "map IdP group",
    c.RemoveMapping: "unmap IdP group",
}


def change_lines(changes: Sequence[c.Change], width: int | None) -> Iterator[str]:
    if len(changes) <= _MOST_UNFOLDED:
        yield from (f"  {change}" for change in changes)
        return
    by_group = grouped((vars(one)["group"] if type(one) in _VERBS else str(one), one) for one in changes)
    for name, own in by_group.items():
        text = str(own[0]) if len(own) == 1 else _of_group(name, own)
        first, *rest = wrapped(printable(text), width and width - 4)
        yield from (f"  {first}", *(f"    {line}" for line in rest))


def _of_group(name: str, changes: list[c.Change]) -> str:
    by_verb = grouped((_VERBS[type(one)], one) for one in changes)
    title = f"create group {name}" if by_verb.pop(_VERBS[c.CreateGroup], None) else f"group {name}"
    return f"{title}: " + "; ".join(f"{verb} {', '.join(_objects(own))}" for verb, own in by_verb.items())


def _objects(changes: list[c.Change]) -> Iterator[str]:
    on_entity: dict[Entity, list[str]] = {}
    for change in changes:
        match change:
            case c.AddGrant(_, entity, entitlement) | c.RemoveGrant(_, entity, entitlement):
                on_entity.setdefault(entity, []).append(entitlement)
            case c.AddMember(_, identity) | c.RemoveMember(_, identity):
                yield identity.name
            case c.AddMapping(_, idp_group) | c.RemoveMapping(_, idp_group):
                yield idp_group
    yield from (f"{and_joined(names)} on {entity}" for entity, names in on_entity.items())
