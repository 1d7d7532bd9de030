"""The groups and IdP groups that a server has and a policy lacks, and which of them `--prune` may delete."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.groups import is_protected
from lxauth.policy.contents import GROUP, IDP_GROUP, Policy
from lxauth.state.principals import Group, IdpGroup
from lxauth.state.state import State


class Leftovers:
    """What the policy neither defines nor leaves to somebody else."""

    def __init__(self, state: State, policy: Policy) -> None:
        self._state = state
        self.unmanaged_groups = [group for group in state.groups.values() if policy.unmanaged_by(GROUP, group.name)]
        self.unmanaged_idp_groups = [
            idp_group for idp_group in state.idp_groups.values() if policy.unmanaged_by(IDP_GROUP, idp_group.name)
        ]
        self.unmanaged_refs = {one.entity.ref for one in self.unmanaged_groups}
        self.unmanaged_refs |= {one.entity.ref for one in self.unmanaged_idp_groups}

        mentioned_idp_groups = policy.mentioned_idp_groups()
        self.groups: list[Group] = [
            group
            for name, group in state.group_named.items()
            if name not in policy.groups and group.entity.ref not in self.unmanaged_refs
        ]
        self.idp_groups: list[IdpGroup] = [
            idp_group
            for name, idp_group in state.idp_group_named.items()
            if name not in mentioned_idp_groups and idp_group.entity.ref not in self.unmanaged_refs
        ]
        self.reasons_to_keep = dict(self._reasons_to_keep())
        """By ref, why a group or an IdP group cannot be deleted."""
        refs = {group.entity.ref for group in self.groups} | {idp_group.entity.ref for idp_group in self.idp_groups}
        self.deletable_refs = refs - self.reasons_to_keep.keys()

    def _reasons_to_keep(self) -> Iterator[tuple[str, str]]:
        """Yield each ref that LXD refuses to delete, or whose deletion would change something unmanaged, with why.

        LXD drops the mappings and the grants that name what is deleted.
        """
        state = self._state
        for group in self.unmanaged_groups:
            for grant in group.grants:
                yield grant.ref, f"unmanaged group {group.name} has a grant on it"
            for idp_group in state.mappings[group.entity.ref]:
                yield idp_group.entity.ref, f"it maps to unmanaged group {group.name}"
        for idp_group in self.unmanaged_idp_groups:
            for ref in idp_group.groups:
                yield ref, f"unmanaged IdP group {idp_group.name} maps to it"
        for group in self.groups:
            if is_protected(state.server, group.name):
                yield group.entity.ref, "cannot be deleted"
