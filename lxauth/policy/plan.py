"""Works out the changes that bring a server to a policy, and previews them."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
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
from lxauth.policy.contents import Policy
from lxauth.policy.expectations import Failure, after_first_logins, failed_expectations
from lxauth.policy.ordering import ordered
from lxauth.policy.wanted import Lookup, Waiting, Wanted
from lxauth.questions.audit.risks import risks
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdpGroup,
    DescribeGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.draft import apply_changes
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Group, IdpGroup
from lxauth.state.state import State
from lxauth.text.notes import Note, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.writes.guards.objection import Objection
from lxauth.writes.preview import Preview, Proposal, preview


class Plan(NamedTuple):
    """The previewed changes that bring a server to a policy, and what else was found on the way."""

    preview: Preview
    failures: tuple[Failure, ...]
    """The `expect` lines that would not hold."""
    waiting: tuple[Waiting, ...]
    """The OIDC members who cannot be added until they have logged in."""
    warnings: tuple[Note, ...]
    again: Callable[[Context], Plan] | None = None
    """Plans the same policy for another state."""

    def failing_on(self, severity: str) -> Plan:
        """Return the plan with a guard against new risks of this severity or higher."""
        return self._replace(preview=self.preview.failing_on(severity))

    @property
    def gives_access(self) -> bool:
        """Whether the plan gives anybody new access, now or once they have logged in."""
        if self.preview.impact.gains or self.preview.deferred:
            return True
        groups = self.preview.after.state.group_named
        return any(groups[waiting.group].grants for waiting in self.waiting)


def plan(context: Context, policy: Policy, prune: bool = False, skip_missing: bool = False) -> Plan:
    """Return the plan that brings the server to the policy, or raise `FileError` with all the file's problems.

    With `prune`, what the file lacks is removed. With `skip_missing`, a name that matches nothing is only a warning.
    """
    state = context.state
    _require_plannable(state, policy, prune)

    # The policy's groups and IdP groups are created first, since its grants may name them.
    idp_group_names = _idp_group_names(policy)
    new_groups = [name for name in policy.groups if name not in state.group_named]
    new_idp_groups = [name for name in idp_group_names if name not in state.idp_group_named]
    creations: list[Change] = []
    for name in new_groups:
        description = policy.groups[name].description
        creations.append(CreateGroup(name, description.text if description else ""))
    creations += map(CreateIdpGroup, new_idp_groups)
    after_creations = context.of(apply_changes(state, creations) if creations else state)

    extra_groups = [group for name, group in state.group_named.items() if name not in policy.groups]
    extra_idp_groups = [idp_group for name, idp_group in state.idp_group_named.items() if name not in idp_group_names]
    pruned_refs = _deletable_refs(state, extra_groups, extra_idp_groups) if prune else set()

    lookup = Lookup(after_creations, policy, skip_missing, pruned_refs)
    differ = _Differ(after_creations, prune, pruned_refs)
    edits: list[Change] = []
    for name, wanted in lookup.groups.items():
        edits += differ.edit_group(name, wanted)
    if prune:
        for group in extra_groups:
            edits += differ.prune_group(group)
        edits += [DeleteIdpGroup(idp_group.name) for idp_group in extra_idp_groups]

    changes, objections = ordered(context, creations + edits) if creations or edits else ([], [])
    objections += _mass_deletion_objections(state, policy, edits)
    notes = (*differ.final_notes(len(extra_groups) + len(extra_idp_groups)), *_next_until_notes(policy, context.now))
    previewed = preview(context, Proposal(changes, notes, objections))

    # Risks and expectations are judged as they will be once the waiting members have joined.
    final = previewed.after
    if lookup.waiting:
        final = after_first_logins(final, lookup.waiting)
        previewed = previewed._replace(risks=risks(previewed.before, final))
    allowed_subjects: set[str] = set()
    failures = tuple(failed_expectations(final, policy.expect, lookup.problems, allowed_subjects))
    previewed = previewed._replace(notes=as_notes([*previewed.notes, token_note(final.state, allowed_subjects)]))
    policy.raise_problems(lookup.problems)

    warnings = (
        *policy.warnings,
        *_lookalike_warnings(new_groups, state.group_named),
        *_lookalike_warnings(new_idp_groups, state.idp_group_named),
        *lookup.warnings,
    )
    again = partial(plan, policy=policy, prune=prune, skip_missing=skip_missing)
    return Plan(previewed, failures, tuple(lookup.waiting), warnings, again)


def _require_plannable(state: State, policy: Policy, prune: bool) -> None:
    """Raise an error unless the server has groups, all are in sight, and a policy to prune by has a `groups` key."""
    policy.require_server(state.server)
    state.server.require(Feature.GROUPS)
    if state.access_gaps:
        raise UsageError("a plan needs a credential that can see every identity and group", state.access_gaps[0])
    if prune and not policy.has_groups_key:
        policy.raise_problems()
        message = f"{policy.label} has no `groups`, so `--prune` would delete them all"
        raise FileError(message, "write `groups: {}` to mean that")


def _idp_group_names(policy: Policy) -> Collection[str]:
    """Return the name of every IdP group that the policy mentions, once each and in its order."""
    items = list(policy.idp_groups)
    for group in policy.groups.values():
        items += group.idp_groups
    return dict.fromkeys(item.text for item in items)


def _deletable_refs(state: State, groups: list[Group], idp_groups: list[IdpGroup]) -> set[str]:
    """Return the refs of these groups and IdP groups, without any group that LXD refuses to delete."""
    refs = {group.entity.ref for group in groups if not is_protected(state.server, group.name)}
    return refs | {idp_group.entity.ref for idp_group in idp_groups}


def _mass_deletion_objections(state: State, policy: Policy, changes: Sequence[Change]) -> Iterator[Objection]:
    """Yield an objection if the changes delete more than half of the groups.

    A file that was cut off still parses. One with `groups: {}` was not cut off, and gets no objection.
    """
    deleted = sum(isinstance(change, DeleteGroup) for change in changes)
    if policy.groups and deleted > len(state.groups) / 2:
        message = f"`--prune` would delete {deleted:,} of the server's {counted(len(state.groups), 'group')}"
        hint = f"check that {policy.label} is whole, and add `--force` if that is meant"
        yield Objection("mass-deletion", message, hint, can_force=True)


def _next_until_notes(policy: Policy, now: datetime) -> Iterator[str]:
    """Yield a reminder to apply the policy again when its next membership ends, if any is still to end."""
    ends = []
    for group in policy.groups.values():
        ends += [member.end for member in group.members if member.end and member.end > now]
    if ends:
        yield f"LXD does not enforce `until`: run `apply` again at {min(ends):%Y-%m-%d %H:%M} UTC, or from a timer"


def _lookalike_warnings(new_names: list[str], existing_names: Iterable[str]) -> Iterator[Note]:
    """Yield a warning for each new name that differs from an existing one only in case, Unicode form or punctuation.

    A slip in a group's name makes a new group, and no error.
    """

    def normalize(name: str) -> str:
        """Return the name without differences of case, Unicode form and surrounding punctuation."""
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;")

    existing_by_form = {normalize(name): name for name in existing_names}
    for name in new_names:
        if normalize(name) in existing_by_form:
            yield Note(f"`{name}` is new, and not the existing `{existing_by_form[normalize(name)]}`")


class _Differ:
    """Compares each group on the server with what the policy wants of it, and collects notes on the way."""

    def __init__(self, context: Context, prune: bool, pruned_refs: set[str]) -> None:
        self._context = context
        self._prune = prune
        self._pruned_refs = pruned_refs
        """The refs of the groups and IdP groups that pruning deletes."""
        self._notes: list[str] = []
        self._surplus_count = 0
        """How many grants, members and mappings the policy's groups have on the server and not in the file."""

    def final_notes(self, extra_group_count: int) -> list[str]:
        """Return the notes collected, with one that counts what `--prune` would remove if it was not given."""
        kept_count = self._surplus_count + extra_group_count
        if self._prune or not kept_count:
            return self._notes
        note = f"groups, grants, members and mappings that are not in the file: {kept_count:,}; `--prune` removes them"
        return [*self._notes, note]

    def edit_group(self, name: str, wanted: Wanted) -> list[Change]:
        """Return the changes that bring one of the policy's groups to what the policy wants of it."""
        group = self._context.state.group_named[name]
        changes: list[Change] = []

        description = wanted.description
        if description is None:
            description = "" if self._prune else group.description
        description_changes = description != group.description
        if description_changes:
            changes.append(DescribeGroup(name, description))

        grants = wanted.grants + self._required_project_views(group, wanted.grants)
        grants += self._required_entity_views(group, grants, description_changes)
        if raw_grants := group.raw_grants:
            kept = quoted_list([f"{entitlement} on {entity}" for entity, entitlement in raw_grants], most=3)
            self._notes.append(f"group {name} keeps {kept}: a policy cannot name a type that lxauth does not know")
        wanted = wanted._replace(grants=grants)
        changes += self._additions(group, wanted)

        for member in wanted.ended:
            self._notes.append(f"the `until` of {member.name} in group {name} has passed")
            changes.append(RemoveMember(name, member))
        # Those who have ended are removed above, with or without pruning, so they are no surplus.
        removals = list(self._removals(group, wanted._replace(members=[*wanted.members, *wanted.ended])))
        self._surplus_count += len(removals)
        if self._prune:
            changes += removals
        return changes

    def prune_group(self, group: Group) -> list[Change]:
        """Return the changes that delete a group which the policy lacks.

        One that LXD refuses to delete loses its members and mappings instead.
        """
        grants = grants_of(self._context.state, group)
        if group.entity.ref not in self._pruned_refs:
            removals = list(self._removals(group, Wanted(None, grants, members=[], idp_groups=[])))
            if removals:
                self._notes.append(f"group {group.name} is not in the file and cannot be deleted, so it is emptied")
            return removals
        # LXD would drop these along with their entities, and the group would no longer be as the plan saw it.
        revocations = [
            RemoveGrant(group.name, entity, entitlement)
            for entity, entitlement in grants
            if entity.ref in self._pruned_refs and entity != group.entity
        ]
        return [*revocations, *self._mapping_removals(group, []), DeleteGroup(group.name)]

    def _additions(self, group: Group, wanted: Wanted) -> Iterator[Change]:
        """Yield a change that adds each wanted grant, member and mapping that the group lacks."""
        state = self._context.state
        held_grants = set(group.grants)
        for entity, entitlement in wanted.grants:
            if Grant(entitlement, entity.ref) not in held_grants:
                yield AddGrant(group.name, entity, entitlement)
        member_refs = {identity.entity.ref for identity in state.members[group.entity.ref]}
        for member in wanted.members:
            if member.ref not in member_refs:
                yield AddMember(group.name, member)
        mapped_names = {idp_group.name for idp_group in state.mappings[group.entity.ref]}
        for idp_group_name in dict.fromkeys(wanted.idp_groups):
            if idp_group_name not in mapped_names:
                yield AddMapping(group.name, idp_group_name)

    def _removals(self, group: Group, wanted: Wanted) -> Iterator[Change]:
        """Yield a change that removes each of the group's grants, members and mappings that is not wanted."""
        state = self._context.state
        wanted_grants = {(entity.ref, entitlement) for entity, entitlement in wanted.grants}
        for entity, entitlement in grants_of(state, group):
            if (entity.ref, entitlement) not in wanted_grants:
                yield RemoveGrant(group.name, entity, entitlement)
        wanted_member_refs = {member.ref for member in wanted.members}
        for identity in state.members[group.entity.ref]:
            if identity.entity.ref not in wanted_member_refs:
                yield RemoveMember(group.name, identity.entity)
        yield from self._mapping_removals(group, wanted.idp_groups)

    def _mapping_removals(self, group: Group, wanted_names: list[str]) -> Iterator[Change]:
        """Yield a change that removes each unwanted mapping to the group, unless its IdP group is deleted anyway."""
        for idp_group in self._context.state.mappings[group.entity.ref]:
            if idp_group.name not in wanted_names and idp_group.entity.ref not in self._pruned_refs:
                yield RemoveMapping(group.name, idp_group.name)

    def _required_project_views(self, group: Group, wanted: list[Granted]) -> list[Granted]:
        """Return the `can_view` grants on projects that LXD insists on beside the wanted grants, and note each.

        A group from before that rule is left as it is, unless it gets more in the project.
        """
        state, model = self._context.state, self._context.model
        lacking = required_views(state.server, model, wanted)
        if not lacking:
            return []
        held = grants_of(state, group)
        unviewable_before = unviewable_projects(model, held)
        unviewable_after = unviewable_projects(model, wanted if self._prune else wanted + held)
        growing = {entity.owner for entity, name in wanted if Grant(name, entity.ref) not in group.grants}
        views: list[Granted] = []
        for project in lacking:
            if project.type != "project":
                continue
            if project in unviewable_before and project not in growing:
                continue
            if project in unviewable_after or Grant("can_view", project.ref) in group.grants:
                views.append((project, "can_view"))
                note = f"group {group.name} also has can_view on project {project.name}, which LXD insists on"
                self._notes.append(note)
        return views

    def _required_entity_views(self, group: Group, wanted: list[Granted], description_changes: bool) -> list[Granted]:
        """Return the `can_view` grants on other entities that a newer LXD insists on, and note each.

        LXD checks the whole group at each write, so any edit of the group brings them all.
        """
        state, model = self._context.state, self._context.model
        if not state.server.has(Feature.GROUPS_NEED_EVERY_VIEW):
            return []
        held = grants_of(state, group)
        lacking = unviewable_entities(state.server, model, wanted)
        views = [(entity, "can_view") for entity in lacking if Grant("can_view", entity.ref) in group.grants]
        final_grants = wanted + views
        if not self._prune:
            final_grants += held
        if description_changes or set(final_grants) != set(held):
            views += [(entity, "can_view") for entity in unviewable_entities(state.server, model, final_grants)]
        for entity, _ in views:
            self._notes.append(f"group {group.name} also has can_view on {entity}, which LXD insists on")
        return views
