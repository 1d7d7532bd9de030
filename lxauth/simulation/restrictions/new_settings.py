"""Judges a change to a project's own settings. LXD refuses one that the project's contents do not meet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lxauth.simulation.api.request import Request
from lxauth.simulation.requirements import Obstacle
from lxauth.simulation.restrictions import whole_project
from lxauth.simulation.restrictions.body import ConfigBody
from lxauth.simulation.restrictions.contents import contents, count_of_type
from lxauth.simulation.restrictions.holdings import holdings_of
from lxauth.simulation.restrictions.instances import is_implied
from lxauth.simulation.restrictions.limits import COUNTS, DISK, POOL_DISK, SUMS, amount_of
from lxauth.simulation.restrictions.project import Project, matches
from lxauth.simulation.restrictions.table import RESTRICTIONS, is_false
from lxauth.state.features import Feature
from lxauth.state.server import is_project_setting, is_true
from lxauth.state.state import Settings
from lxauth.state.types import TYPES, listed_in_project
from lxauth.text.spelling import counted, plural, quoted_list
from lxauth.words.names import Names
from lxauth.words.placeholders import has_unknown

_NETWORK_COUNT, _UPLINKS = "limits.networks", "restricted.networks.uplinks"
_BOUND_TYPES = {
    **{key: ("instance", "profile") for key, restriction in RESTRICTIONS.items() if restriction.in_instances},
    **dict.fromkeys(SUMS, ("instance",)),
    **dict.fromkeys((DISK, f"{POOL_DISK}*"), ("instance", "storage_volume")),
    **dict.fromkeys((_UPLINKS, "limits.networks.uplink_ips.*"), ("network",)),
}
"""The types of entity that must comply with each setting of a project. A final `*` stands for any ending."""
_FEATURES = frozenset(f"features.{row.flag}" for row in TYPES.values() if row.flag)
_ENABLED_AT_ANY_TIME = "features.networks.zones"


def judge_new_settings(names: Names, project: Project, request: Request) -> None:
    """Record why LXD would refuse to give the project the request's settings. An empty value unsets a key."""
    wanted = {key: value for key, value in ConfigBody(request.body).config.items() if is_project_setting(key)}
    old = project.settings
    if request.unshown and request.amendment is not None and not names.state.predates("config"):
        _doubt_unshown(names, project, request.unshown)
    if old is None:
        project.doubt_each(wanted, "LXD does not show lxauth the project's settings")
        return
    changes = {key: value for key, value in wanted.items() if value != old.get(key, "")}
    new = {**old, **changes}
    if changes and is_true(new.get("restricted")) and is_false(new.get("features.profiles", "")):
        project.obstruct(Obstacle("LXD does not restrict a project that has `features.profiles=false`"))
    for key, value in changes.items():
        if key in _FEATURES:
            _judge_feature(names, project, key, old.get(key, ""))
        elif value and (key in COUNTS or key == _NETWORK_COUNT):
            _judge_count(names, project, key, value)
    stricter = [*_stricter_restrictions(old, changes), *_lower_limits(old, changes)]
    is_settled = False
    if stricter and names.state.predates("config"):
        project.why_unread = names.state.gaps["config"]
    if not names.state.predates("config") and not request.unshown and not has_unknown("".join(changes.values())):
        is_settled = _judge_holdings(names, project, wanted if request.replaces else new, stricter)
    _doubt_contents(names, project, stricter, is_settled)


def _doubt_unshown(names: Names, project: Project, reason: str) -> None:
    """Record a doubt about settings that the request does not show, if the project may hold instances."""
    if _may_hold(names, project, "instance"):
        text = f"LXD refuses settings that the instances of project {project.name} do not meet, and {reason}"
        project.obstruct(Obstacle(text, certain=False, is_about_details=True))


def _judge_holdings(names: Names, project: Project, new: Settings, stricter: list[str]) -> bool:
    """Record what the project's instances, profiles and volumes break of its new settings.

    Return whether lxauth knows all of those that LXD checks.
    """
    trial = Project(names.state, project.name, project.features, _checked_settings(project, new))
    holdings = holdings_of(names, trial)
    if holdings is None:
        return names.state.has_limits
    whole_project.judge_settings(holdings, stricter)
    for obstacle in trial.obstacles():
        project.obstruct(obstacle)
    project.why_unread = trial.why_unread
    return holdings.is_whole and not trial.why_unread


def _checked_settings(project: Project, new: Settings) -> Settings:
    """Return those of the new settings against which LXD checks what the project holds."""
    if project.has(Feature.WHOLE_PROJECT_CHECK):
        return {key: value for key, value in new.items() if value}
    # Older versions check only changed keys. They skip `restricted` itself, but no other restriction waits for it.
    old = project.settings or {}
    changed = {key for key in (*old, *new) if old.get(key, "") != new.get(key, "")}
    checked = {key: new[key] for key in (*SUMS, DISK) if key in changed and new.get(key)}
    if any(key.startswith("restricted.") for key in changed):
        checked |= {key: value for key, value in new.items() if value and key.startswith("restricted.")}
        checked["restricted"] = "true"
    return checked


def _judge_feature(names: Names, project: Project, key: str, old_value: str) -> None:
    """Judge a change to a `features.*` key. LXD refuses it in `default`, and mostly in a project that is not empty."""
    if project.name == "default":
        project.obstruct(Obstacle("LXD lets nobody change the features of project `default`"))
        return
    needs_empty_project = is_true(old_value) or (is_false(old_value) and key != _ENABLED_AT_ANY_TIME)
    if not needs_empty_project:
        return
    types = listed_in_project(names.state.server.has)
    rule = f"LXD changes {key} only in an empty project"
    for type in types:
        held = [entity for entity in contents(names, type, project.name).entities if not entity.is_default_profile]
        if held and not any(names.turnover(removed_type, project.name).removed for removed_type in types):
            project.obstruct(Obstacle(f"{rule}, and {project.name} holds {counted(len(held), type)}"))
            return
    if any(_may_hold(names, project, type, counts_default_profile=False) for type in types):
        project.obstruct(Obstacle(f"{rule}, and lxauth cannot tell whether {project.name} is", certain=False))


def _judge_count(names: Names, project: Project, key: str, value: str) -> None:
    """Refuse a new limit on the number of instances or networks if the project already holds more."""
    type = "network" if key == _NETWORK_COUNT else "instance"
    instance_type = COUNTS.get(key, "")
    entities, is_whole = contents(names, type, project.name)
    least, most_today = count_of_type(names.state, project.name, entities, instance_type)
    turnover = names.turnover(type, project.name)
    least -= turnover.removed
    most = most_today + turnover.most_added
    limit = amount_of(value)
    if limit is not None and least > limit:
        held = counted(least, instance_type.replace("-", " ") or type)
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
    """Yield each `limits.*` key that the changes newly set, lower, or may lower."""
    for key, value in changes.items():
        if not key.startswith("limits.") or not value:
            continue
        before, after = amount_of(old.get(key, "")), amount_of(value)
        if before is None or after is None or after < before:
            yield key


def _doubt_contents(names: Names, project: Project, keys: Iterable[str], is_settled: bool) -> None:
    """Record a doubt if the project may hold anything that must comply with one of these stricter settings.

    If `is_settled`, its instances, profiles and volumes have been judged, and only its networks are left.
    """
    bound_types: list[str] = []
    for key in keys:
        for pattern, types in _BOUND_TYPES.items():
            if matches(pattern, key):
                bound_types += (type for type in types if type == "network" or not is_settled)
    held = [plural(type) for type in dict.fromkeys(bound_types) if _may_hold(names, project, type)]
    if held:
        text = (
            f"LXD refuses a stricter setting that the {quoted_list(held, 'or')} of project {project.name} do not meet, "
            "and lxauth does not know all of their settings"
        )
        project.obstruct(Obstacle(project.explained(text), certain=False))


def _may_hold(names: Names, project: Project, type: str, counts_default_profile: bool = True) -> bool:
    """Return whether the project holds an entity of this type, or may: out of sight, or made by the script."""
    entities, is_whole = contents(names, type, project.name)
    holds_any = any(counts_default_profile or not entity.is_default_profile for entity in entities)
    return holds_any or not is_whole or names.turnover(type, project.name).most_added > 0
