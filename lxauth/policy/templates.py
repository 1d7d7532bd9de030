"""Writes out a group or a boundary once for each value of its `for_each`, and tells beforehand how large that is."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.policy.contents import Boundary, GroupPolicy, Item
from lxauth.words.phrase import split_line

EACH = "$each"


class Size(NamedTuple):
    """How much a part of a policy counts towards the limits."""

    values: int
    characters: int


class GroupTemplate(NamedTuple):
    """A file's entry under `groups`, with `$each` still in it. It stands for a group for each value, or just one."""

    name: Item
    group: GroupPolicy
    for_each: tuple[str, ...] = ()

    @property
    def items(self) -> list[Item]:
        """All that is written once for each value."""
        group = self.group
        return [self.name, *filter(None, [group.description]), *group.permissions, *group.members, *group.idp_groups]

    @property
    def has_varying_name(self) -> bool:
        """Whether each value gives the group another name."""
        return EACH in self.name.text

    def written_out(self) -> Iterator[tuple[str, GroupPolicy]]:
        """Yield the name and the policy of each group that it stands for."""
        group = self.group
        if not self.for_each:
            yield self.name.text, group
        for value in self.for_each:
            repeated = GroupPolicy(
                group.place,
                _in_text(group.description, value) if group.description else None,
                permissions=tuple(_in_words(item, value) for item in group.permissions),
                members=tuple(_in_text(item, value) for item in group.members),
                idp_groups=tuple(_in_text(item, value) for item in group.idp_groups),
                is_repeated=True,
            )
            yield self.name.text.replace(EACH, value), repeated


class BoundaryTemplate(NamedTuple):
    """A file's entry under `boundaries`, with `$each` still in it. It stands for one for each value, or just one."""

    boundary: Boundary
    for_each: tuple[str, ...] = ()

    @property
    def items(self) -> list[Item]:
        """All that is written once for each value."""
        return [self.boundary.target, *self.boundary.only]

    def written_out(self) -> Iterator[Boundary]:
        """Yield each boundary that it stands for."""
        target, only = self.boundary
        if not self.for_each:
            yield self.boundary
        for value in self.for_each:
            yield Boundary(_in_words(target, value), tuple(_in_text(item, value) for item in only))


def growth(template: GroupTemplate | BoundaryTemplate) -> Size:
    """Return how much writing out a template that has a `for_each` adds to a policy, without doing it."""
    texts = [item.text for item in template.items]
    further_copies = len(template.for_each) - 1
    uses = sum(text.count(EACH) for text in texts)
    characters = further_copies * sum(map(len, texts)) + uses * sum(map(len, template.for_each))
    return Size(further_copies * len(texts), characters)


def _in_text(item: Item, value: str) -> Item:
    """Return an item with the value in place of each `$each`."""
    return Item(item.text.replace(EACH, value), item.place, item.end)


def _in_words(item: Item, value: str) -> Item:
    """Return a line of words with the value in place of each `$each`. A space or a quote in it stays in its word."""
    if shlex.quote(value) == value:
        return _in_text(item, value)
    try:
        words = split_line(item.text)
    except UsageError:  # It is reported when the line is looked up.
        return item
    return item._replace(text=shlex.join(word.replace(EACH, value) for word in words))
