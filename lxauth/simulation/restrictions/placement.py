"""Judges where an instance or volume goes in a cluster, and how it gets there."""

from __future__ import annotations

from lxauth.simulation.api.request import Body
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.simulation.restrictions.project import Project, Refusal, entries
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.state.target import Target

_GROUPS = "restricted.cluster.groups"
_NOT_READ = "this snapshot is from before lxauth stored the members of cluster groups, so take a new snapshot"
_OVERRIDE = Requirement(Target(SERVER), "can_override_cluster_target_restriction")


def judge_target(project: Project, target: str) -> None:
    """Judge the caller's choice of a member, or of a cluster group with `@` before its name."""
    if not target or not project.state.server.clustered:
        return
    project.require("restricted.cluster.target", "the choice of a cluster member", unless=_OVERRIDE)
    if target.startswith("@"):
        project.require_entry(_GROUPS, f"cluster group {target[1:]}", target[1:])
    elif allowed := entries(project.restriction(_GROUPS) or ""):
        members = _members_of(project.state, allowed)
        if members is None:
            project.doubt(_GROUPS, _NOT_READ)
        elif target not in members:
            project.refuse(Refusal(_GROUPS, f"member {target}", advice="choose a member of a listed group"))


def judge_candidates(project: Project, target: str) -> None:
    """Refuse a request that leaves LXD no cluster member to choose, where the caller names a group or nothing."""
    state = project.state
    if not state.server.clustered or (target and not target.startswith("@")):
        return
    # The list narrows LXD's choice even in a project that is not restricted.
    allowed = entries((project.settings or {}).get(_GROUPS, ""))
    if not allowed and not target:
        return
    group = target[1:]
    in_target = _members_of(state, [group] if target else [])
    in_allowed = _members_of(state, allowed)
    if in_target is None or in_allowed is None:
        project.doubt(_GROUPS, _NOT_READ)
    elif not in_target:
        project.obstruct(Obstacle(f"cluster group {group} has no member", advice="choose another group"))
    elif not in_target & in_allowed and target:
        project.refuse(Refusal(_GROUPS, f"cluster group {group}", group))
    elif not in_allowed:
        project.refuse(Refusal(_GROUPS, "every member", advice="add a member to a listed group"))


def _members_of(state: State, groups: list[str]) -> set[str] | None:
    """Return the members that are in any of the groups, or all members for no group. None if that is not known."""
    is_every_group = all(group.name in groups for group in state.inventory["cluster_group"])
    if groups and state.cluster_groups is not None:
        return {member for group in groups for member in state.cluster_groups.get(group, ())}
    if is_every_group or not groups:  # Each member is in some group.
        return {member.name for member in state.inventory["cluster_member"]} or None
    return None


def judge_pull(project: Project, source: Body) -> None:
    """Refuse a migration in pull mode into a restricted project, on the versions that do."""
    is_pull = source.text("type") == "migration" and source.text("mode") == "pull"
    if is_pull and project.has(Feature.NO_PULL_MIGRATION) and project.restriction("restricted"):
        project.refuse(Refusal("restricted", "migration in pull mode", advice="add `--mode push` or `--mode relay`"))
