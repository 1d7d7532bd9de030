"""Works out what a policy will grant in the projects that do not exist yet."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.actions.commands import permission_words
from lxauth.policy.contents import Place
from lxauth.policy.differences import Differences
from lxauth.state.address import Address
from lxauth.state.changes import AddGrant
from lxauth.state.entity import entity_at
from lxauth.state.inventory import EntityIndex
from lxauth.state.types import TYPES

_CLOSED_PROJECT = {"restricted": "true"} | {f"features.{type.flag}": "true" for type in TYPES.values() if type.flag}
"""The settings that open the fewest paths. What a grant opens with these, it opens with any."""


class FutureGrant(NamedTuple):
    """A permission that a group gets from the first `apply` after its project is created."""

    project: str
    group: str
    permission: str
    """Its words, as a policy has them."""
    place: Place
    needs_entity: bool = False
    """Whether it is on something in the project, which must be created too."""

    def __str__(self) -> str:
        """Return it in words, such as `grant group ops: project web operator`."""
        condition = ", once that exists too" if self.needs_entity else ""
        return f"grant group {self.group}: {self.permission}{condition}"


def with_projects(context: Context, names: Collection[str]) -> Context:
    """Return the context as it would be with these new projects, restricted and sharing nothing with `default`."""
    state = context.state
    projects = [entity_at(Address("project", (name,))) for name in names]
    profiles = [entity_at(Address("profile", ("default",), name)) for name in names]
    state = state.with_indexes(
        {
            "project": EntityIndex([*state.inventory["project"], *projects]),
            "profile": EntityIndex([*state.inventory["profile"], *profiles]),
        }
    )
    settings = {**state.project_settings, **dict.fromkeys(names, _CLOSED_PROJECT)}
    return context.of(replace(state, project_settings=settings))


def future_grants(future: Differences, projects: Collection[str]) -> Iterator[FutureGrant]:
    """Yield the grants in the new projects, from the differences between the policy and a server that has them."""
    state = future.context.state
    for change, place in future.changes.items():
        if not (place and isinstance(change, AddGrant)):
            continue
        project = change.entity.owner
        if project and project.name in projects:
            words = permission_words(state, change.entity, change.entitlement)
            yield FutureGrant(project.name, change.group, words, place)
    for skipped in future.lookup.skipped:
        if skipped.project in projects:
            item = skipped.item
            yield FutureGrant(skipped.project, skipped.group, item.text.strip(), item.place, needs_entity=True)
