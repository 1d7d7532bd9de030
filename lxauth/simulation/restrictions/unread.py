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
    """Even a key that older releases let through."""
    if project.has(Feature.RESTRICTION_FIXES):
        keys = [key for key in draft.body.config if key.startswith("volatile.")]
        for guard in volatile_guards(project, draft) if keys else ():
            project.suspect(guard, " and ".join(keys))


def doubt_unguarded(project: Project, draft: InstanceDraft) -> None:
    """Doubt the keys that reach toward the host, and that older releases let into a restricted project."""
    if not project.has(Feature.LATER_RESTRICTION_FIXES):
        return
    if keys := [key for key, value in draft.body.config.items() if value and _is_unguarded(key)]:
        for guard in (LOW_LEVEL[type] for type in draft.types):
            if project.is_below(guard):
                project.suspect(guard, " and ".join(keys))


def _is_unguarded(key: str) -> bool:
    is_guarded = any(matches(pattern, key) for guard in GUARDS for pattern in guard.keys) or key == "raw.idmap"
    return key.startswith(_HOST_KEYS) and not is_guarded


def doubt_unseen_snapshots(project: Project, what: str) -> None:
    """For what comes from a file or from another server."""
    if project.has(Feature.RESTRICTION_FIXES) and project.is_below(_SNAPSHOTS):
        project.doubt(_SNAPSHOTS, f"{what} may hold snapshots")


def doubt_snapshots(project: Project, since: Feature, type: str, origin: str, name: str, pool: str = "") -> None:
    """For an instance or volume that comes from project `origin` with its snapshots."""
    state, part = project.state, f"{type}_snapshot"
    if not project.has(since) or not project.is_below(_SNAPSHOTS):
        return
    home = state.home_of(origin, type)
    parents = (one.parent for one in state.inventory[part].by_project.get(home, ()))
    if any(one and (one.name, one.pool) == (name, pool) for one in parents):
        project.suspect(_SNAPSHOTS, f"the snapshots of {name}")
    elif part in state.gaps:
        project.doubt(_SNAPSHOTS, "lxauth's credential may not see the source's snapshots")
