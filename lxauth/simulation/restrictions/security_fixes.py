"""What security releases may have added to a project's checks. Their advisories name an area, and no rule."""

from __future__ import annotations

from lxauth.simulation.restrictions.body import InstanceDraft
from lxauth.simulation.restrictions.config import volatile_guards
from lxauth.simulation.restrictions.project import Project, matches
from lxauth.simulation.restrictions.table import GUARDS, LOW_LEVEL
from lxauth.state.features import Feature

_SNAPSHOTS = "restricted.snapshots"
_HOST_KEYS = ("linux.", "nvidia.", "raw.", "security.")


def doubt_volatile(project: Project, draft: InstanceDraft) -> None:
    """Record that a security release may refuse any `volatile.*` key, even one that older releases let through."""
    if not project.has(Feature.RESTRICTION_FIXES):
        return
    if keys := [key for key in draft.body.config if key.startswith("volatile.")]:
        for guard in volatile_guards(project, draft):
            project.suspect(guard, " and ".join(keys))


def doubt_unguarded(project: Project, draft: InstanceDraft) -> None:
    """Record that a security release may refuse the keys that reach toward the host, and that no restriction guards."""
    if not project.has(Feature.LATER_RESTRICTION_FIXES):
        return
    if keys := [key for key, value in draft.body.config.items() if value and _is_unguarded(key)]:
        for type in draft.types:
            if project.is_below(LOW_LEVEL[type]):
                project.suspect(LOW_LEVEL[type], " and ".join(keys))


def _is_unguarded(key: str) -> bool:
    """Return whether a config key reaches toward the host, such as `raw.*`, and no known restriction guards it."""
    is_guarded = any(matches(pattern, key) for guard in GUARDS for pattern in guard.keys) or key == "raw.idmap"
    return key.startswith(_HOST_KEYS) and not is_guarded


def doubt_unseen_snapshots(project: Project, what: str) -> None:
    """Record a doubt if the project blocks snapshots, which what comes from a file or another server may hold."""
    if project.has(Feature.RESTRICTION_FIXES) and project.is_below(_SNAPSHOTS):
        project.doubt(_SNAPSHOTS, f"{what} may hold snapshots")


def doubt_snapshots(project: Project, since: Feature, type: str, origin: str, name: str, pool: str = "") -> None:
    """Record that a security release may refuse the snapshots that an instance or volume brings from project `origin`.

    `since` is that release's feature. It matters only in a project that blocks snapshots.
    """
    state, snapshot_type = project.state, f"{type}_snapshot"
    if not project.has(since) or not project.is_below(_SNAPSHOTS):
        return
    home = state.home_of(origin, type)
    parents = (snapshot.parent for snapshot in state.inventory[snapshot_type].by_project.get(home, ()))
    if any(parent and (parent.name, parent.pool) == (name, pool) for parent in parents):
        project.suspect(_SNAPSHOTS, f"the snapshots of {name}")
    elif snapshot_type in state.gaps:
        project.doubt(_SNAPSHOTS, "lxauth's credential may not see the source's snapshots")
