"""Judges the config keys of an instance or profile."""

from __future__ import annotations

import re

from lxauth.language.restrictions.project import Project, Refusal, entries, matches
from lxauth.language.restrictions.proposal import Proposal
from lxauth.language.restrictions.table import (
    CONTAINER,
    GUARDS,
    LOW_LEVEL,
    SAFE_VOLATILE,
    SAFE_VOLATILE_ENDINGS,
    Guard,
)
from lxauth.state.features import Feature
from lxauth.state.server import is_true

_ISOLATED, _PRIVILEGE = "security.idmap.isolated", "restricted.containers.privilege"
_UNKNOWN_TYPE = "lxauth cannot see whether the instance is a container or a virtual machine"
_IDMAP_LINE = re.compile(r"(both|uid|gid) (\d{1,10}(?:-\d{1,10})?) \S+")
_ID_RANGE = re.compile(r"(\d{1,10})(?:-(\d{1,10}))?")


def judge_config(project: Project, proposal: Proposal) -> None:
    for key, value in proposal.body.config.items():
        if key == "raw.idmap":
            _judge_idmap(project, proposal, value)
        else:
            _judge_key(project, proposal, key, value)
    if project.state.server.has(Feature.ISOLATION_REQUIRED) and not proposal.is_profile:
        _judge_unset_isolation(project, proposal)


def _judge_key(project: Project, proposal: Proposal, key: str, value: str) -> None:
    guards: dict[str, Guard] = {}
    for guard in GUARDS:
        if project.state.server.has(guard.since) and any(matches(pattern, key) for pattern in guard.keys):
            guards.setdefault(guard.type, guard)
    is_maybe_unset = not value and proposal.may_unset
    refusing = [
        guard
        for guard in guards.values()
        if (guard.when is None or (guard.when(value) and not is_maybe_unset))
        and project.is_below(guard.restriction, guard.level)
    ]
    if not refusing:
        return
    refusing = [guard for guard in refusing if guard.type in proposal.types]
    keys = [guard.restriction for guard in refusing]
    if is_maybe_unset:
        project.doubt_each(keys, f"{key} may be unset, but not set to an empty value")
    elif proposal.type or proposal.is_profile or len(guards) == 1:  # A key of one type is invalid on the other.
        for guard in refusing:
            project.require(guard.restriction, f"{key}={value}" if guard.when else key, guard.level)
    elif len(refusing) == len(guards):
        project.refuse(Refusal(keys[0], key))
    else:
        project.doubt_each(keys, _UNKNOWN_TYPE)


def _judge_unset_isolation(project: Project, proposal: Proposal) -> None:
    """A container that does not set the key itself needs it from a profile."""
    body = proposal.body
    value = body.config.get(_ISOLATED)
    is_as_before = proposal.inherits and value is None and body.profiles is None
    if value or is_as_before or not project.is_below(_PRIVILEGE, "unprivileged") or CONTAINER not in proposal.types:
        return
    if proposal.type and body.profiles == [] and not proposal.inherits:
        project.require(_PRIVILEGE, f"a container without {_ISOLATED}=true", "unprivileged")
    else:
        project.doubt(_PRIVILEGE, f"lxauth cannot see whether a profile sets {_ISOLATED}")


def _judge_idmap(project: Project, proposal: Proposal, idmap: str) -> None:
    uncovered = []
    for line in filter(None, map(_IDMAP_LINE.fullmatch, idmap.split("\n"))):
        kinds, ids = line.groups()
        for kind in ("uid", "gid") if kinds == "both" else (kinds,):
            allowed = project.restriction(f"restricted.idmap.{kind}")
            if allowed is not None and not any(_covers(entry, ids) for entry in entries(allowed)):
                is_root = _covers(ids, "0")
                uncovered.append(Refusal(f"restricted.idmap.{kind}", f"a map of host {kind} {ids}", ids, is_root))
    if not uncovered or not any(map(project.is_below, LOW_LEVEL.values())):
        return
    blocked = [project.is_below(LOW_LEVEL[type]) for type in proposal.types]
    if all(blocked) or proposal.is_profile:
        for refusal in uncovered:
            project.refuse(refusal)
    elif any(blocked):
        project.doubt_each((refusal.key for refusal in uncovered), _UNKNOWN_TYPE)


def _covers(outer: str, inner: str) -> bool:
    wide, narrow = _ID_RANGE.fullmatch(outer), _ID_RANGE.fullmatch(inner)
    if not wide or not narrow:
        return False
    return int(wide[1]) <= int(narrow[1]) and int(narrow[2] or narrow[1]) <= int(wide[2] or wide[1])


def judge_volatile(project: Project, proposal: Proposal) -> None:
    keys = [
        key
        for key, value in proposal.body.config.items()
        if key.startswith("volatile.") and (value or not proposal.may_unset) and not _is_safe(project, key)
    ]
    guards = volatile_guards(project, proposal) if keys else []
    if guards and proposal.existing and proposal.body.text("architecture"):  # The whole instance was sent back.
        project.doubt_each(guards, "lxauth cannot see whether the volatile keys change")
    elif len(guards) == 1 and proposal.type:
        project.refuse(Refusal(guards[0], " and ".join(keys), "allow", opens_host=True))
    elif len(guards) == len(LOW_LEVEL):
        project.refuse(Refusal(guards[0], " and ".join(keys)))
    else:
        project.doubt_each(guards, _UNKNOWN_TYPE)


def volatile_guards(project: Project, proposal: Proposal) -> list[str]:
    """The settings that guard `volatile.*`. They do so in a project with any limit, even if it is not restricted."""
    settings = project.settings or {}
    keys = [key for key in LOW_LEVEL.values() if settings.get(key) != "allow"]
    if not keys or not (is_true(settings.get("restricted")) or project.limits("limits.*")):
        return []
    return [LOW_LEVEL[type] for type in proposal.types if LOW_LEVEL[type] in keys]


def _is_safe(project: Project, key: str) -> bool:
    return key.endswith(SAFE_VOLATILE_ENDINGS) or (
        key in SAFE_VOLATILE and project.state.server.has(SAFE_VOLATILE[key])
    )
