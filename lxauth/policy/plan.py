"""The changes that bring a server to a policy."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.group_rules import Granted, grants_of, is_protected, unviewable_projects
from lxauth.errors import FileError, UsageError
from lxauth.policy.expectations import Failure, check_expectations
from lxauth.policy.file import Policy
from lxauth.policy.ordering import ordered
from lxauth.policy.wanted import Lookup, Waiting, Wanted
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Group
from lxauth.state.state import State
from lxauth.text.documents import raise_problems
from lxauth.text.spelling import counted
from lxauth.writes.preview import Preview, Proposal, preview


class Plan(NamedTuple):
    preview: Preview
    failures: tuple[Failure, ...]
    """The `expect` lines that would not hold."""
    waiting: tuple[Waiting, ...]
    warnings: tuple[str, ...]

    @property
    def gives_access(self) -> bool:
        """Now, or to someone who has yet to log in."""
        groups = self.preview.after.state.group_named
        is_promised = self.preview.deferred or any(groups[one.group].grants for one in self.waiting)
        return bool(self.preview.impact.gains or is_promised)


def plan(context: Context, policy: Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
    state = context.state
    _require_whole_view(state, policy, prune)
    idp_names = dict.fromkeys(
        item.text for items in (policy.idp_groups, *(g.idp_groups for g in policy.groups.values())) for item in items
    )
    creations: list[c.Change] = [
        c.CreateGroup(name, one.description or "")
        for name, one in policy.groups.items()
        if name not in state.group_named
    ]
    creations += [c.CreateIdpGroup(name) for name in idp_names if name not in state.idp_group_named]
    founded = context.of(applied(state, creations) if creations else state)
    strays = [group for name, group in state.group_named.items() if name not in policy.groups]
    idp_strays = [group for name, group in state.idp_group_named.items() if name not in idp_names]
    pruned = {group.entity.ref for group in strays if prune and not is_protected(state.server, group.name)}
    pruned |= {group.entity.ref for group in idp_strays if prune}

    lookup = Lookup(founded, policy, skip_missing, pruned)
    differ = _Differ(founded, prune, pruned)
    edits = [
        change
        for name, wanted in lookup.groups.items()
        for change in differ.edits(founded.state.group_named[name], wanted)
    ]
    edits += [change for group in strays if prune for change in differ.deletion(group)]
    edits += [c.DeleteIdpGroup(group.name) for group in idp_strays if prune]
    changes, objections = ordered(context, creations + edits) if creations or edits else ([], [])
    previewed = preview(context, Proposal(changes, differ.final_notes(len(strays) + len(idp_strays)), objections))

    checked = check_expectations(previewed.after, policy.expect, lookup.waiting)
    raise_problems(policy.label, [*policy.problems, *lookup.problems, *checked.problems])
    return Plan(
        previewed,
        tuple(checked.failures),
        tuple(lookup.waiting),
        (*_lookalikes(state, creations), *lookup.warnings),
    )


def _lookalikes(state: State, creations: list[c.Change]) -> Iterator[str]:
    """A slip in a group's name makes a new group, and no error."""

    def skeleton(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;")

    for kind, field, existing in (
        (c.CreateGroup, "group", state.group_named),
        (c.CreateIdpGroup, "idp_group", state.idp_group_named),
    ):
        names = [getattr(change, field) for change in creations if isinstance(change, kind)]
        known = {skeleton(name): name for name in existing} if names else {}
        yield from (
            f"`{name}` is new, and not the existing `{known[skeleton(name)]}`"
            for name in names
            if skeleton(name) in known
        )


def _require_whole_view(state: State, policy: Policy, prune: bool) -> None:
    state.server.require(Feature.GROUPS)
    if state.access_gaps:
        raise UsageError("a plan needs every identity and group in sight", state.access_gaps[0])
    if prune and not policy.has_groups_key:
        raise_problems(policy.label, list(policy.problems))
        raise FileError(
            f"{policy.label} has no `groups`, so `--prune` would delete them all", "write `groups: {}` to mean that"
        )


class _Differ:
    def __init__(self, context: Context, prune: bool, pruned: set[str]) -> None:
        self._context = context
        self._prune = prune
        self._pruned = pruned
        self._notes: list[str] = []
        self._kept = 0

    def final_notes(self, strays: int) -> list[str]:
        kept = 0 if self._prune else self._kept + strays
        return self._notes + [
            f"the server has {counted(kept, 'thing')} that the file lacks; `--prune` removes them"
        ] * bool(kept)

    def edits(self, group: Group, wanted: Wanted) -> Iterator[c.Change]:
        state, name = self._context.state, group.name
        description = wanted.description if wanted.description is not None else "" if self._prune else group.description
        if description != group.description:
            yield c.DescribeGroup(name, description)
        held, members = set(group.grants), {one.entity.ref for one in state.members[group.entity.ref]}
        mapped = {one.name for one in state.mappings[group.entity.ref]}
        grants = wanted.grants + self._project_views(group, wanted.grants)
        yield from (c.AddGrant(name, entity, right) for entity, right in grants if Grant(right, entity.ref) not in held)
        yield from (c.AddMember(name, member) for member in wanted.members if member.ref not in members)
        yield from (
            c.AddMapping(name, idp_group) for idp_group in dict.fromkeys(wanted.idp_groups) if idp_group not in mapped
        )
        surplus = list(self._surplus(group, wanted._replace(grants=grants)))
        self._kept += len(surplus)
        yield from surplus if self._prune else ()

    def deletion(self, group: Group) -> Iterator[c.Change]:
        state = self._context.state
        grants = grants_of(state, group)
        if group.entity.ref not in self._pruned:
            emptied = list(self._surplus(group, Wanted(None, grants, [], [])))
            self._notes += [f"group {group.name} is not in the file and cannot be deleted, so it is emptied"] * bool(
                emptied
            )
            yield from emptied
            return
        # LXD would drop these along with their entities, and the group would no longer be as the plan saw it.
        yield from (
            c.RemoveGrant(group.name, on, name) for on, name in grants if on.ref in self._pruned and on != group.entity
        )
        yield from self._surplus_mappings(group, ())
        yield c.DeleteGroup(group.name)

    def _surplus(self, group: Group, wanted: Wanted) -> Iterator[c.Change]:
        state = self._context.state
        grants, members = (
            {(entity.ref, name) for entity, name in wanted.grants},
            {member.ref for member in wanted.members},
        )
        yield from (
            c.RemoveGrant(group.name, on, name) for on, name in grants_of(state, group) if (on.ref, name) not in grants
        )
        yield from (
            c.RemoveMember(group.name, one.entity)
            for one in state.members[group.entity.ref]
            if one.entity.ref not in members
        )
        yield from self._surplus_mappings(group, wanted.idp_groups)

    def _surplus_mappings(self, group: Group, wanted: list[str] | tuple[()]) -> Iterator[c.Change]:
        for idp_group in self._context.state.mappings[group.entity.ref]:
            if idp_group.name not in wanted and idp_group.entity.ref not in self._pruned:
                yield c.RemoveMapping(group.name, idp_group.name)

    def _project_views(self, group: Group, wanted: list[Granted]) -> list[Granted]:
        """The views that LXD insists on. A group from before that rule is left as it is, unless it gets more."""
        context = self._context
        lacking = (
            unviewable_projects(context.model, wanted)
            if context.state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW)
            else []
        )
        if not lacking:
            return []
        held = grants_of(context.state, group)
        never_viewed = unviewable_projects(context.model, held)
        growing = {entity.owner for entity, name in wanted if Grant(name, entity.ref) not in group.grants}
        staying = unviewable_projects(context.model, wanted + ([] if self._prune else held))
        views = [project for project in lacking if project in growing or project not in never_viewed]
        views = [one for one in views if one in staying or Grant("can_view", one.ref) in group.grants]
        self._notes += [
            f"group {group.name} also has can_view on project {one.name}, which LXD insists on" for one in views
        ]
        return [(project, "can_view") for project in views]
