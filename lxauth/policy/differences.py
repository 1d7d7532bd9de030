"""Compares a server with a policy, and finds the changes that make them alike. They are in no safe order yet."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from lxauth.access.context import Context
from lxauth.access.groups import (
    Granted,
    grants_of,
    is_protected,
    required_views,
    unviewable_entities,
    unviewable_projects,
)
from lxauth.policy.contents import IDP_GROUP, GroupPolicy, Place, Policy
from lxauth.policy.leftovers import Leftovers
from lxauth.policy.wanted import Lookup, Wanted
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
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Group
from lxauth.text.spelling import counted, quoted_list

_MOST_VIEW_NOTES = 3
Changes = dict[Change, Place | None]
"""Changes, each with the line that asks for it. One to a group or an IdP group that the policy lacks has none."""


class Differences:
    """The changes that bring a server to a policy, with what `--prune` would add to them, and notes."""

    def __init__(self, context: Context, policy: Policy, prune: bool, skip_missing: bool) -> None:
        self._prune = prune
        self.leftovers = Leftovers(context.state, policy)
        self._pruned_refs = self.leftovers.deletable_refs if prune else set()
        self.notes: list[str] = []
        self._view_notes: list[str] = []
        self.surplus: Changes = {}
        """The changes that only `--prune` makes. Empty if it was given."""

        # The policy's groups and IdP groups are created first, since its grants may name them.
        self.changes: Changes = dict(_creations(context, policy))
        self.context = context.of(apply_changes(context.state, self.changes) if self.changes else context.state)
        """The server as it would be once the policy's new groups and IdP groups exist. Names are looked up there."""
        self.lookup = Lookup(self.context, policy, skip_missing, self._pruned_refs)

        for name, wanted in self.lookup.groups.items():
            self._edit_group(self.context.state.group_named[name], policy.groups[name], wanted)
        self.notes += [f"{note}, which LXD insists on" for note in self._view_notes[:_MOST_VIEW_NOTES]]
        if further := len(self._view_notes[_MOST_VIEW_NOTES:]):
            self.notes.append(f"LXD insists on {counted(further, 'more such view')}")
        for group in self.leftovers.groups:
            self._pruning.update(dict.fromkeys(self._prune_group(group)))
        for idp_group in self.leftovers.idp_groups:
            if idp_group.entity.ref in self.leftovers.deletable_refs:
                self._pruning[DeleteIdpGroup(idp_group.name)] = None
            elif prune:
                reason = self.leftovers.reasons_to_keep[idp_group.entity.ref]
                self.notes.append(f"IdP group {idp_group.name} is not in the file, and stays because {reason}")

    @property
    def _pruning(self) -> Changes:
        """Where the changes go that only `--prune` makes."""
        return self.changes if self._prune else self.surplus

    def _edit_group(self, group: Group, policy: GroupPolicy, wanted: Wanted) -> None:
        """Record the changes that bring one of the policy's groups to what the policy wants of it."""
        name = group.name
        description = policy.description.text if policy.description else ""
        description_changes = description != group.description and (self._prune or policy.description is not None)
        if description_changes:
            self.changes[DescribeGroup(name, description)] = (policy.description or policy).place

        grants = dict(wanted.grants)
        for view in self._required_project_views(group, list(grants)):
            grants.setdefault(view, _place_of_first_in(view[0], grants) or policy.place)
        for view in self._required_entity_views(group, list(grants), description_changes):
            grants.setdefault(view, _place_of_first_in(view[0], grants) or policy.place)
        if raw_grants := group.raw_grants:
            kept = quoted_list([f"{entitlement} on {entity}" for entity, entitlement in raw_grants], most=3)
            self.notes.append(f"group {name} keeps {kept}: a policy cannot name a type that lxauth does not know")
        self.changes.update(self._additions(group, wanted._replace(grants=grants)))

        for member, place in wanted.ended.items():
            self.notes.append(f"the `until` of {member.name} in group {name} has passed")
            self.changes[RemoveMember(name, member)] = place
        # Those who have ended are removed above, with or without pruning, so they are no surplus.
        removals = self._removals(group, grants, [*wanted.members, *wanted.ended], wanted.idp_groups)
        self._pruning.update(dict.fromkeys(removals, policy.place))
        for idp_group in self.context.state.mappings[group.entity.ref]:
            if idp_group.entity.ref in self.leftovers.unmanaged_refs and idp_group.name not in wanted.idp_groups:
                self.notes.append(f"unmanaged IdP group {idp_group.name} maps to group {name}, and that stays")

    def _prune_group(self, group: Group) -> list[Change]:
        """Return the changes that delete a group which the policy lacks, or that empty it if it must stay."""
        state = self.context.state
        if group.entity.ref not in self.leftovers.deletable_refs:
            fixed_grants = grants_of(state, group) if is_protected(state.server, group.name) else []
            removals = list(self._removals(group, fixed_grants, members=(), idp_groups=()))
            if removals and self._prune:
                reason = self.leftovers.reasons_to_keep[group.entity.ref]
                self.notes.append(f"group {group.name} is not in the file and {reason}, so it is emptied")
            return removals
        if not self._prune:
            return [DeleteGroup(group.name)]
        # LXD would drop these along with their entities, and the group would no longer be as the plan saw it.
        revocations = [
            RemoveGrant(group.name, entity, entitlement)
            for entity, entitlement in grants_of(state, group)
            if entity.ref in self._pruned_refs and entity != group.entity
        ]
        return [*revocations, *self._mapping_removals(group, ()), DeleteGroup(group.name)]

    def _additions(self, group: Group, wanted: Wanted) -> Iterator[tuple[Change, Place]]:
        """Yield a change that adds each wanted grant, member and mapping that the group lacks, with its place."""
        state = self.context.state
        held_grants = set(group.grants)
        for (entity, entitlement), place in wanted.grants.items():
            if (entitlement, entity.ref) not in held_grants:
                yield AddGrant(group.name, entity, entitlement), place
        member_refs = {identity.entity.ref for identity in state.members[group.entity.ref]}
        for member, place in wanted.members.items():
            if member.ref not in member_refs:
                yield AddMember(group.name, member), place
        mapped_names = {idp_group.name for idp_group in state.mappings[group.entity.ref]}
        for idp_group_name, place in wanted.idp_groups.items():
            if idp_group_name not in mapped_names:
                yield AddMapping(group.name, idp_group_name), place

    def _removals(
        self, group: Group, grants: Collection[Granted], members: Collection[Entity], idp_groups: Collection[str]
    ) -> Iterator[Change]:
        """Yield a change that removes each of the group's grants, members and mappings that is not among these."""
        state = self.context.state
        wanted_grants = {(entitlement, entity.ref) for entity, entitlement in grants}
        unwanted = tuple(grant for grant in group.grants if grant not in wanted_grants)
        for entity, entitlement in grants_of(state, group._replace(grants=unwanted)):
            yield RemoveGrant(group.name, entity, entitlement)
        wanted_member_refs = {member.ref for member in members}
        for identity in state.members[group.entity.ref]:
            if identity.entity.ref not in wanted_member_refs:
                yield RemoveMember(group.name, identity.entity)
        yield from self._mapping_removals(group, idp_groups)

    def _mapping_removals(self, group: Group, wanted_names: Collection[str]) -> Iterator[Change]:
        """Yield a change that removes each unwanted mapping to the group, unless its IdP group is deleted anyway.

        LXD stores a mapping in its IdP group, so that of an unmanaged one stays.
        """
        for idp_group in self.context.state.mappings[group.entity.ref]:
            ref = idp_group.entity.ref
            is_exempt = ref in self._pruned_refs or ref in self.leftovers.unmanaged_refs
            if idp_group.name not in wanted_names and not is_exempt:
                yield RemoveMapping(group.name, idp_group.name)

    def _required_project_views(self, group: Group, wanted: list[Granted]) -> list[Granted]:
        """Return the `can_view` grants on projects that LXD insists on beside the wanted grants, and note each.

        A group from before that rule is left as it is, unless it gets more in the project.
        """
        state, model = self.context.state, self.context.model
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
                self._view_notes.append(f"group {group.name} also has can_view on project {project.name}")
        return views

    def _required_entity_views(self, group: Group, wanted: list[Granted], description_changes: bool) -> list[Granted]:
        """Return the `can_view` grants on other entities that a newer LXD insists on, and note each.

        LXD checks the whole group at each write, so any edit of the group brings them all.
        """
        state, model = self.context.state, self.context.model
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
            self._view_notes.append(f"group {group.name} also has can_view on {entity}")
        return views


def _creations(context: Context, policy: Policy) -> Iterator[tuple[Change, Place]]:
    """Yield a change that creates each group and IdP group of the policy that the server lacks, with its place."""
    state = context.state
    for name, group in policy.groups.items():
        if name not in state.group_named:
            yield CreateGroup(name, group.description.text if group.description else ""), group.place
    for name, place in policy.mentioned_idp_groups().items():
        if name not in state.idp_group_named and not policy.unmanaged_by(IDP_GROUP, name):
            yield CreateIdpGroup(name), place


def _place_of_first_in(entity: Entity, grants: Mapping[Granted, Place]) -> Place | None:
    """Return the place of the first grant on an entity or on something in it, which is why it needs a view."""
    return next((place for (granted, _), place in grants.items() if entity in granted.lineage), None)
