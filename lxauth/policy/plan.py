"""The changes that bring a server to a policy."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import (
    Granted,
    grants_of,
    is_protected,
    required_views,
    unviewable_entities,
    unviewable_projects,
)
from lxauth.access.logins import token_note
from lxauth.errors import FileError, UsageError
from lxauth.policy.expectations import Failure, after_first_logins, failed_expectations
from lxauth.policy.file import Policy
from lxauth.policy.ordering import ordered
from lxauth.policy.wanted import Lookup, Waiting, Wanted
from lxauth.questions.audit.risks import risks
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Group
from lxauth.state.state import State
from lxauth.text.documents import raise_problems
from lxauth.text.notes import Note, as_notes
from lxauth.text.spelling import counted, series
from lxauth.writes.guards.objection import Objection
from lxauth.writes.preview import Preview, Proposal, preview


class Plan(NamedTuple):
    preview: Preview
    failures: tuple[Failure, ...]
    """The `expect` lines that would not hold."""
    waiting: tuple[Waiting, ...]
    warnings: tuple[Note, ...]
    again: Callable[[Context], Plan] | None = None
    """Plans the same policy for another state."""

    def failing_on(self, severity: str) -> Plan:
        return self._replace(preview=self.preview.failing_on(severity))

    @property
    def gives_access(self) -> bool:
        """Now, or to someone who has yet to log in."""
        groups = self.preview.after.state.group_named
        is_promised = self.preview.deferred or any(groups[one.group].grants for one in self.waiting)
        return bool(self.preview.impact.gains or is_promised)


def plan(context: Context, policy: Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
    state = context.state
    _require_whole_view(state, policy, prune)
    listed = (policy.idp_groups, *(group.idp_groups for group in policy.groups.values()))
    idp_names = dict.fromkeys(item.text for items in listed for item in items)
    new_groups = [name for name in policy.groups if name not in state.group_named]
    new_idp_groups = [name for name in idp_names if name not in state.idp_group_named]
    creations: list[c.Change] = [c.CreateGroup(name, policy.groups[name].description or "") for name in new_groups]
    creations += map(c.CreateIdpGroup, new_idp_groups)
    founded = context.of(applied(state, creations) if creations else state)
    strays = [group for name, group in state.group_named.items() if name not in policy.groups]
    idp_strays = [group for name, group in state.idp_group_named.items() if name not in idp_names]
    pruned = {group.entity.ref for group in strays if prune and not is_protected(state.server, group.name)}
    pruned |= {group.entity.ref for group in idp_strays if prune}

    lookup = Lookup(founded, policy, skip_missing, pruned)
    differ = _Differ(founded, prune, pruned)
    edits = [change for name, wanted in lookup.groups.items() for change in differ.edits(name, wanted)]
    edits += [change for group in strays if prune for change in differ.deletion(group)]
    edits += [c.DeleteIdpGroup(group.name) for group in idp_strays if prune]
    changes, objections = ordered(context, creations + edits) if creations or edits else ([], [])
    objections = [*objections, *_mass_deletion(state, policy, edits)]
    notes = (*differ.final_notes(len(strays) + len(idp_strays)), *_next_end(policy, context.now))
    previewed = preview(context, Proposal(changes, notes, objections))

    final = previewed.after
    if lookup.waiting:
        final = after_first_logins(final, lookup.waiting)
        previewed = previewed._replace(risks=risks(previewed.before, final))
    holders: set[str] = set()
    failures = tuple(failed_expectations(final, policy.expect, lookup.problems, holders))
    previewed = previewed._replace(notes=as_notes([*previewed.notes, token_note(final.state, holders)]))
    raise_problems(policy.label, [*policy.problems, *lookup.problems])
    lookalikes = *_lookalikes(new_groups, state.group_named), *_lookalikes(new_idp_groups, state.idp_group_named)
    again = partial(plan, policy=policy, prune=prune, skip_missing=skip_missing)
    return Plan(previewed, failures, tuple(lookup.waiting), (*policy.warnings, *lookalikes, *lookup.warnings), again)


def _mass_deletion(state: State, policy: Policy, changes: Sequence[c.Change]) -> Iterator[Objection]:
    """Object to deleting most groups, since a file that was cut off still parses. `groups: {}` is no such file."""
    deleted = sum(isinstance(change, c.DeleteGroup) for change in changes)
    if policy.groups and deleted > len(state.groups) / 2:
        message = f"`--prune` would delete {deleted:,} of the server's {counted(len(state.groups), 'group')}"
        hint = f"check that {policy.label} is whole, and add `--force` if that is meant"
        yield Objection("mass-deletion", message, hint, can_force=True)


def _next_end(policy: Policy, now: datetime) -> Iterator[str]:
    ends = [one.end for group in policy.groups.values() for one in group.members if one.end and one.end > now]
    if ends:
        yield f"LXD does not enforce `until`: run `apply` again at {min(ends):%Y-%m-%d %H:%M} UTC, or from a timer"


def _lookalikes(new: list[str], existing: Iterable[str]) -> list[Note]:
    """A slip in a group's name makes a new group, and no error."""

    def skeleton(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;")

    known = {skeleton(name): name for name in existing}
    alike = (name for name in new if skeleton(name) in known)
    return [Note(f"`{name}` is new, and not the existing `{known[skeleton(name)]}`") for name in alike]


def _require_whole_view(state: State, policy: Policy, prune: bool) -> None:
    state.server.require(Feature.GROUPS)
    if state.access_gaps:
        raise UsageError("a plan needs every identity and group in sight", state.access_gaps[0])
    if prune and not policy.has_groups_key:
        raise_problems(policy.label, list(policy.problems))
        message = f"{policy.label} has no `groups`, so `--prune` would delete them all"
        raise FileError(message, "write `groups: {}` to mean that")


class _Differ:
    def __init__(self, context: Context, prune: bool, pruned: set[str]) -> None:
        self._context = context
        self._prune = prune
        self._pruned = pruned
        self._notes: list[str] = []
        self._kept = 0

    def final_notes(self, strays: int) -> list[str]:
        if self._prune or not (kept := self._kept + strays):
            return self._notes
        return [*self._notes, f"the server has {counted(kept, 'thing')} that the file lacks; `--prune` removes them"]

    def edits(self, name: str, wanted: Wanted) -> Iterator[c.Change]:
        state = self._context.state
        group = state.group_named[name]
        description = wanted.description if wanted.description is not None else "" if self._prune else group.description
        if description != group.description:
            yield c.DescribeGroup(name, description)
        held, members = set(group.grants), {one.entity.ref for one in state.members[group.entity.ref]}
        mapped = {one.name for one in state.mappings[group.entity.ref]}
        grants = wanted.grants + self._project_views(group, wanted.grants)
        grants += self._entity_views(group, grants, description != group.description)
        if raw := group.raw_grants:
            kept = series([f"{right} on {entity}" for entity, right in raw], most=3)
            self._notes.append(f"group {name} keeps {kept}: a policy cannot name a type that lxauth does not know")
        yield from (c.AddGrant(name, entity, right) for entity, right in grants if Grant(right, entity.ref) not in held)
        yield from (c.AddMember(name, member) for member in wanted.members if member.ref not in members)
        yield from (c.AddMapping(name, one) for one in dict.fromkeys(wanted.idp_groups) if one not in mapped)
        for member in wanted.ended:
            self._notes.append(f"the time of {member.name} in group {name} has ended")
            yield c.RemoveMember(name, member)
        surplus = list(self._surplus(group, wanted._replace(grants=grants, members=[*wanted.members, *wanted.ended])))
        self._kept += len(surplus)
        if self._prune:
            yield from surplus

    def deletion(self, group: Group) -> list[c.Change]:
        grants = grants_of(self._context.state, group)
        if group.entity.ref not in self._pruned:
            if emptied := list(self._surplus(group, Wanted(None, grants, [], []))):
                self._notes.append(f"group {group.name} is not in the file and cannot be deleted, so it is emptied")
            return emptied
        # LXD would drop these along with their entities, and the group would no longer be as the plan saw it.
        doomed = [c.RemoveGrant(group.name, on, x) for on, x in grants if on.ref in self._pruned and on != group.entity]
        return [*doomed, *self._surplus_mappings(group, []), c.DeleteGroup(group.name)]

    def _surplus(self, group: Group, wanted: Wanted) -> Iterator[c.Change]:
        state, name = self._context.state, group.name
        grants = {(entity.ref, right) for entity, right in wanted.grants}
        yield from (c.RemoveGrant(name, on, x) for on, x in grants_of(state, group) if (on.ref, x) not in grants)
        members, staying = state.members[group.entity.ref], {member.ref for member in wanted.members}
        yield from (c.RemoveMember(name, one.entity) for one in members if one.entity.ref not in staying)
        yield from self._surplus_mappings(group, wanted.idp_groups)

    def _surplus_mappings(self, group: Group, wanted: list[str]) -> Iterator[c.Change]:
        for idp_group in self._context.state.mappings[group.entity.ref]:
            if idp_group.name not in wanted and idp_group.entity.ref not in self._pruned:
                yield c.RemoveMapping(group.name, idp_group.name)

    def _project_views(self, group: Group, wanted: list[Granted]) -> list[Granted]:
        """The views that LXD insists on. A group from before that rule is left as it is, unless it gets more."""
        context = self._context
        if not (lacking := required_views(context.state.server, context.model, wanted)):
            return []
        lacking = [entity for entity in lacking if entity.type == "project"]
        held = grants_of(context.state, group)
        never_viewed = unviewable_projects(context.model, held)
        growing = {entity.owner for entity, name in wanted if Grant(name, entity.ref) not in group.grants}
        staying = unviewable_projects(context.model, wanted + ([] if self._prune else held))
        views = [project for project in lacking if project in growing or project not in never_viewed]
        views = [one for one in views if one in staying or Grant("can_view", one.ref) in group.grants]
        for project in views:
            self._notes.append(f"group {group.name} also has can_view on project {project.name}, which LXD insists on")
        return [(project, "can_view") for project in views]

    def _entity_views(self, group: Group, wanted: list[Granted], is_described: bool) -> list[Granted]:
        """The same for other entities. LXD checks the whole group at each write, so any edit brings them all."""
        state, model = self._context.state, self._context.model
        if not state.server.has(Feature.GROUPS_NEED_EVERY_VIEW):
            return []
        held = grants_of(state, group)
        lacking = unviewable_entities(state.server, model, wanted)
        views = [(entity, "can_view") for entity in lacking if Grant("can_view", entity.ref) in group.grants]
        final = [*wanted, *views, *([] if self._prune else held)]
        if is_described or set(final) != set(held):
            views += [(entity, "can_view") for entity in unviewable_entities(state.server, model, final)]
        self._notes += [f"group {group.name} also has can_view on {one}, which LXD insists on" for one, _ in views]
        return views
