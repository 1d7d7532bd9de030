"""Judges where an instance or volume goes in a cluster, and how it gets there."""

from __future__ import annotations

from lxauth.language.api.body import Body
from lxauth.language.requirements import Requirement
from lxauth.language.restrictions.project import Project, Refusal, entries
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.target import Target

_GROUPS = "restricted.cluster.groups"
_OVERRIDE = Requirement(Target(SERVER), "can_override_cluster_target_restriction")


def judge_target(project: Project, target: str) -> None:
    """`target` is a member, or `@` and a group."""
    state = project.state
    if not target or not state.server.clustered:
        return
    project.require("restricted.cluster.target", "the choice of a cluster member", unless=_OVERRIDE)
    if target.startswith("@"):
        project.require_entry(_GROUPS, f"cluster group {target[1:]}", target[1:])
        allowed = entries((project.settings or {}).get(_GROUPS, ""))
        # The list narrows LXD's choice of a member even in a project that is not restricted.
        if allowed and target[1:] not in allowed:
            project.doubt(_GROUPS, f"lxauth cannot see whether a member of {target} is in a listed group")
    elif project.restriction(_GROUPS) and not _allows_every_group(project):
        project.doubt(_GROUPS, f"lxauth cannot see which groups member {target} is in")


def _allows_every_group(project: Project) -> bool:
    """Then it allows every member, since each is in some group."""
    state, allowed = project.state, entries(project.restriction(_GROUPS) or "")
    return (
        all(group.name in allowed for group in state.inventory["cluster_group"]) and "cluster_group" not in state.gaps
    )


def judge_pull(project: Project, source: Body) -> None:
    is_pull = source.text("type") == "migration" and source.text("mode") == "pull"
    if is_pull and project.has(Feature.NO_PULL_MIGRATION) and project.restriction("restricted"):
        project.refuse(Refusal("restricted", "migration in pull mode", advice="add `--mode push` or `--mode relay`"))
