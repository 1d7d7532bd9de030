"""A node of any tree that lxauth draws."""

from __future__ import annotations

from collections.abc import Iterator

import msgspec

from lxauth.state.entity import Entity


class Branch(msgspec.Struct):
    """A node of a tree, with the nodes below it. It is mutable, since a tree is built in place."""

    kind: str
    """`subject`, `group`, `idp-group`, `relation`, `implied`, `entity` or `task`."""
    label: str
    remark: str = ""
    entity: Entity | None = None
    entitlements: tuple[str, ...] = ()
    faint: bool = False
    """Whether it gives nobody anything, or does so only perhaps."""
    branches: dict[str, Branch] = msgspec.field(default_factory=dict)
    """Its children, by label."""

    def add(self, child: Branch) -> Branch:
        """Add a child unless one with that label exists, and return the child that has the label."""
        return self.branches.setdefault(child.label, child)

    def walk(self) -> Iterator[Branch]:
        """Yield this node and all below it, each before its children."""
        yield self
        for child in self.branches.values():
            yield from child.walk()
