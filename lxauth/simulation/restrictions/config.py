"""Judges the config keys of an instance or profile."""

from __future__ import annotations

import re

from lxauth.simulation.restrictions.body import InstanceDraft
from lxauth.simulation.restrictions.project import Project, Refusal, entries, matches
from lxauth.simulation.restrictions.table import (
    CONTAINER,
    GUARDS,
    LOW_LEVEL,
    SAFE_VOLATILE,
    SAFE_VOLATILE_ENDINGS,
    Guard,
)
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.words.placeholders import NotKnown, has_unknown

ISOLATED, PRIVILEGE = "security.idmap.isolated", "restricted.containers.privilege"
_UNKNOWN_TYPE = "lxauth cannot see whether the instance is a container or a virtual machine"
_IDMAP_LINE = re.compile(r"(both|uid|gid) (\d{1,10}(?:-\d{1,10})?) \S+")
_ID_RANGE = re.compile(r"(\d{1,10})(?:-(\d{1,10}))?")


def judge_config(project: Project, draft: InstanceDraft) -> None:
    """Record on the project what its restrictions hold against each config key of an instance or profile."""
    for key, value in draft.body.config.items():
        judge_setting(project, draft, key, value)


def judge_setting(project: Project, draft: InstanceDraft, key: str, value: str) -> None:
    """Record on the project what its restrictions hold against one config key of an instance or profile."""
    if key == "raw.idmap":
        _judge_idmap(project, draft, value)
    else:
        _judge_key(project, draft, key, value)


def requires_isolation(project: Project) -> bool:
    """Return whether the project refuses a container that gets `security.idmap.isolated` from nowhere."""
    return project.has(Feature.ISOLATION_REQUIRED) and project.is_below(PRIVILEGE, "unprivileged")


def _judge_key(project: Project, draft: InstanceDraft, key: str, value: str) -> None:
    """Record a refusal, or a doubt, if a restriction guards this config key and value."""
    guards: dict[str, Guard] = {}  # By the type of instance.
    for guard in GUARDS:
        if project.has(guard.since) and any(matches(pattern, key) for pattern in guard.keys):
            guards.setdefault(guard.type, guard)

    if has_unknown(value) and any(guard.when for guard in guards.values()):
        reason = NotKnown(f"the value of {key}", value).reason
        for guard in guards.values():
            if guard.when and guard.type in draft.types and project.is_below(guard.restriction, guard.level):
                project.doubt(guard.restriction, reason)
        return

    is_maybe_unset = not value and draft.may_unset
    refusing = []
    for guard in guards.values():
        guards_value = guard.when is None or (guard.when(value) and not is_maybe_unset)
        if guards_value and project.is_below(guard.restriction, guard.level):
            refusing.append(guard)
    if not refusing:  # The instance's type need not be read.
        return

    refusing = [guard for guard in refusing if guard.type in draft.types]
    restrictions = [guard.restriction for guard in refusing]
    if is_maybe_unset:
        project.doubt_each(restrictions, f"{key} may be unset, but not set to an empty value")
    elif draft.type or draft.is_profile or len(guards) == 1:  # A key of one type is invalid on the other.
        for guard in refusing:
            project.require(guard.restriction, f"{key}={value}" if guard.when else key, guard.level)
    elif len(refusing) == len(guards):
        project.refuse(Refusal(restrictions[0], key))
    else:
        project.doubt_each(restrictions, _UNKNOWN_TYPE)


def judge_unset_isolation(project: Project, draft: InstanceDraft) -> None:
    """Judge, by the request alone, a container that does not set `security.idmap.isolated` where that is required.

    It then needs the key from a profile.
    """
    body = draft.body
    value = body.config.get(ISOLATED)
    is_as_before = draft.inherits and value is None and body.profiles is None
    if value or is_as_before or draft.is_profile or not requires_isolation(project) or CONTAINER not in draft.types:
        return
    if draft.type and body.profiles == [] and not draft.inherits:
        project.require(PRIVILEGE, f"a container without {ISOLATED}=true", "unprivileged")
    else:
        project.doubt_unread([PRIVILEGE], f"lxauth cannot see whether a profile sets {ISOLATED}")


def _judge_idmap(project: Project, draft: InstanceDraft, idmap: str) -> None:
    """Judge `raw.idmap`: unless low-level keys are allowed, each host ID must be in `restricted.idmap.*`."""
    uncovered = []
    for line in idmap.split("\n"):
        match = _IDMAP_LINE.fullmatch(line)
        if not match:
            continue
        named_kind, ids = match.groups()
        kinds = ("uid", "gid") if named_kind == "both" else (named_kind,)
        for kind in kinds:
            key = f"restricted.idmap.{kind}"
            allowed = project.restriction(key)
            if allowed is not None and not any(_range_covers(entry, ids) for entry in entries(allowed)):
                uncovered.append(Refusal(key, f"a map of host {kind} {ids}", ids))
    if not uncovered or not any(map(project.is_below, LOW_LEVEL.values())):
        return
    blocked = [project.is_below(LOW_LEVEL[type]) for type in draft.types]
    if all(blocked) or draft.is_profile:
        for refusal in uncovered:
            project.refuse(refusal)
    elif any(blocked):
        project.doubt_each((refusal.key for refusal in uncovered), _UNKNOWN_TYPE)


def _range_covers(outer: str, inner: str) -> bool:
    """Return whether one range of IDs, such as `1000-1999`, contains another range or a single ID."""
    wide, narrow = _ID_RANGE.fullmatch(outer), _ID_RANGE.fullmatch(inner)
    if not wide or not narrow:
        return False
    return int(wide[1]) <= int(narrow[1]) and int(narrow[2] or narrow[1]) <= int(wide[2] or wide[1])


def judge_volatile(project: Project, draft: InstanceDraft) -> None:
    """Judge the `volatile.*` keys that a request sets. All but a few need low-level keys to be allowed."""
    keys = []
    for key, value in draft.body.config.items():
        is_set = bool(value) or not draft.may_unset
        if key.startswith("volatile.") and is_set and not _is_safe_volatile(project, key):
            keys.append(key)
    if not keys:
        return
    guards = volatile_guards(project, draft)
    if guards and draft.existing and draft.body.text("architecture"):  # The whole instance was sent back.
        project.doubt_each(guards, "lxauth cannot see whether the volatile keys change")
    elif len(guards) == 1 and draft.type:
        project.refuse(Refusal(guards[0], " and ".join(keys), "allow"))
    elif len(guards) == len(LOW_LEVEL):
        project.refuse(Refusal(guards[0], " and ".join(keys)))
    else:
        project.doubt_each(guards, _UNKNOWN_TYPE)


def volatile_guards(project: Project, draft: InstanceDraft) -> list[str]:
    """Return the project's `lowlevel` settings that block `volatile.*` keys on this instance.

    They do so in a project with any limit, even if it is not restricted.
    """
    settings = project.settings or {}
    keys = [key for key in LOW_LEVEL.values() if settings.get(key) != "allow"]
    if not keys or not (is_true(settings.get("restricted")) or project.limits("limits.*")):
        return []
    return [LOW_LEVEL[type] for type in draft.types if LOW_LEVEL[type] in keys]


def _is_safe_volatile(project: Project, key: str) -> bool:
    """Return whether LXD lets this `volatile.*` key be set whatever the project's restrictions."""
    return key.endswith(SAFE_VOLATILE_ENDINGS) or (key in SAFE_VOLATILE and project.has(SAFE_VOLATILE[key]))
