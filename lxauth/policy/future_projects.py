"""Works out what a policy will grant in the projects that do not exist yet."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.actions.commands import permission_words
from lxauth.policy.contents import Place, Policy
from lxauth.policy.differences import Differences
from lxauth.state.address import Address
from lxauth.state.changes import AddGrant
from lxauth.state.draft import apply_changes
from lxauth.state.entity import Entity, entity_at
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


class Future:
    """What a policy asks for once the projects that it names, and that do not exist yet, are created."""

    def __init__(self, context: Context, policy: Policy, projects: Sequence[str], prune: bool) -> None:
        self._projects = projects
        differences = Differences(_with_projects(context, projects), policy, prune, skip_missing=True)
        self.problems = differences.lookup.problems
        self._changes: list[AddGrant] = []
        self.grants: list[FutureGrant] = []
        for change, place in differences.changes.items():
            if place and isinstance(change, AddGrant) and self.has(change.entity):
                words = permission_words(differences.context.state, change.entity, change.entitlement)
                self._changes.append(change)
                self.grants.append(FutureGrant(change.entity.project or change.entity.name, change.group, words, place))
        for group, item, project in differences.lookup.skipped:
            if project in projects:
                self.grants.append(FutureGrant(project, group, item.text.strip(), item.place, needs_entity=True))

    @property
    def condition(self) -> str:
        """The words that start a message about the new projects, such as `once project web exists`."""
        if len(self._projects) == 1:
            return f"once project {self._projects[0]} exists"
        return "once the new projects exist"

    def has(self, entity: Entity) -> bool:
        """Return whether an entity is one of the new projects, or is in one."""
        return entity.owner is not None and entity.owner.name in self._projects

    def is_named_in(self, question: str) -> bool:
        """Return whether the words of a question name one of the new projects."""
        return not _projects_in(question).isdisjoint(self._projects)

    def has_grants_in(self, target: str) -> bool:
        """Return whether the words of a boundary's target name a new project in which the policy grants something."""
        return not _projects_in(target).isdisjoint(grant.project for grant in self.grants)

    def before_and_after(self, planned: Context) -> tuple[Context, Context]:
        """Return a planned state with the new projects: without the grants in them, and with those."""
        ungranted = _with_projects(planned, self._projects)
        return ungranted, ungranted.of(apply_changes(ungranted.state, self._changes))


def _projects_in(text: str) -> set[str]:
    """Return the names of the projects that the words of a question or a target name."""
    words = text.replace("project=", "project ").split()
    return {name for word, name in pairwise(words) if word in ("project", "--project")}


def _with_projects(context: Context, names: Collection[str]) -> Context:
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
