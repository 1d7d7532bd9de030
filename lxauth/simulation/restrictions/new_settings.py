"""Judges a change to a project's own settings. LXD refuses one that the project's contents do not meet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lxauth.simulation.requirements import Obstacle
from lxauth.simulation.restrictions.contents import contents, instance_type
from lxauth.simulation.restrictions.instances import is_implied
from lxauth.simulation.restrictions.limits import COUNTS, DISK, POOL_DISK, SUMS, amount_of
from lxauth.simulation.restrictions.project import Project, matches
from lxauth.simulation.restrictions.table import RESTRICTIONS
from lxauth.state.server import is_project_setting, is_true
from lxauth.state.state import Settings
from lxauth.state.types import TYPES, listed_in_project
from lxauth.text.spelling import counted, plural, series
from lxauth.words.names import Names
from lxauth.words.placeholders import has_unknown

_NETWORK_COUNT, _UPLINKS = "limits.networks", "restricted.networks.uplinks"
_BOUND_TYPES = {
    **{key: ("instance", "profile") for key, restriction in RESTRICTIONS.items() if restriction.in_instances},
    **dict.fromkeys(SUMS, ("instance",)),
    **dict.fromkeys((DISK, f"{POOL_DISK}*"), ("instance", "storage_volume")),
    **dict.fromkeys((_UPLINKS, "limits.networks.uplink_ips.*"), ("network",)),
}
"""The types whose own settings LXD holds against each of a project's. A final `*` stands for any ending."""
_FEATURES = frozenset(f"features.{row.flag}" for row in TYPES.values() if row.flag)
_ENABLED_AT_ANY_TIME = "features.networks.zones"


def judge_new_settings(names: Names, project: Project, config: Settings) -> None:
    """Judge the keys that a request gives the project. An empty value unsets a key."""
    wanted = {key: value for key, value in config.items() if is_project_setting(key)}
    old = project.settings if wanted else {}
    if old is None:
        project.doubt_each(wanted, "LXD does not show lxauth the project's settings")
        return
    changes = {key: value for key, value in wanted.items() if value != old.get(key, "")}
    new = {**old, **changes}
    if changes and is_true(new.get("restricted")) and _is_false(new.get("features.profiles", "")):
        project.obstruct(Obstacle("LXD does not restrict a project that has `features.profiles=false`"))
    for key, value in changes.items():
        if key in _FEATURES:
            _judge_feature(names, project, key, old.get(key, ""))
        elif value and (key in COUNTS or key == _NETWORK_COUNT):
            _judge_count(names, project, key, value)
    stricter = [*_stricter_restrictions(old, changes), *_lower_limits(old, changes)]
    _doubt_contents(names, project, stricter)


def _is_false(value: str) -> bool:
    return value.lower() in ("false", "0", "no", "off")


def _judge_feature(names: Names, project: Project, key: str, old_value: str) -> None:
    if project.name == "default":
        project.obstruct(Obstacle("LXD lets nobody change the features of project `default`"))
        return
    needs_empty_project = is_true(old_value) or (_is_false(old_value) and key != _ENABLED_AT_ANY_TIME)
    if not needs_empty_project:
        return
    types = listed_in_project(names.state.server.has)
    rule = f"LXD changes {key} only in an empty project"
    for type in types:
        held = [entity for entity in contents(names, type, project.name).entities if not entity.is_default_profile]
        if held and not any(names.turnover(other, project.name).removed for other in types):
            project.obstruct(Obstacle(f"{rule}, and {project.name} holds {counted(len(held), type)}"))
            return
    if any(_may_hold(names, project, type, counts_default_profile=False) for type in types):
        project.obstruct(Obstacle(f"{rule}, and lxauth cannot tell whether {project.name} is", certain=False))


def _judge_count(names: Names, project: Project, key: str, value: str) -> None:
    type, kind = ("network", "") if key == _NETWORK_COUNT else ("instance", COUNTS[key])
    entities, is_whole = contents(names, type, project.name)
    kinds = [instance_type(names.state, project.name, entity.name) if kind else "" for entity in entities]
    turnover = names.turnover(type, project.name)
    least = kinds.count(kind) - turnover.removed
    most = sum(found in (kind, "") for found in kinds) + turnover.most_added
    limit = amount_of(value)
    if limit is not None and least > limit:
        held = counted(least, kind.replace("-", " ") or type)
        project.obstruct(Obstacle(f"LXD does not set {key}={value} while project {project.name} holds {held}"))
    elif not is_whole or most > (limit or 0):
        text = f"LXD refuses {key} if project {project.name} holds more than that, and lxauth cannot count them"
        project.obstruct(Obstacle(text, certain=False))


def _stricter_restrictions(old: Settings, changes: Settings) -> Iterator[str]:
    """Yield each `restricted.*` key that may refuse something which the old settings let through."""
    new = {**old, **changes}
    switch = new.get("restricted", "")
    if not (is_true(switch) or has_unknown(switch)):
        return
    for key, restriction in RESTRICTIONS.items():
        if is_true(old.get("restricted")) and key not in changes:
            continue
        value = new.get(key) or restriction.default
        refuses_nothing = value == "allow" or (not value and restriction.empty_is_all)
        if not refuses_nothing and not is_implied(key, value, old):
            yield key


def _lower_limits(old: Settings, changes: Settings) -> Iterator[str]:
    for key, value in changes.items():
        if not key.startswith("limits.") or not value:
            continue
        before, after = amount_of(old.get(key, "")), amount_of(value)
        if before is None or after is None or after < before:
            yield key


def _doubt_contents(names: Names, project: Project, keys: Iterable[str]) -> None:
    """Record a doubt if the project holds anything that one of these keys binds."""
    bound = (types for key in keys for pattern, types in _BOUND_TYPES.items() if matches(pattern, key))
    types = dict.fromkeys(type for types in bound for type in types)
    if held := [plural(type) for type in types if _may_hold(names, project, type)]:
        text = (
            f"LXD refuses a stricter setting that the {series(held, 'or')} of project {project.name} do not meet, "
            "and lxauth does not read their settings"
        )
        project.obstruct(Obstacle(text, certain=False))


def _may_hold(names: Names, project: Project, type: str, counts_default_profile: bool = True) -> bool:
    entities, is_whole = contents(names, type, project.name)
    holds_any = any(counts_default_profile or not entity.is_default_profile for entity in entities)
    return holds_any or not is_whole or names.turnover(type, project.name).most_added > 0
