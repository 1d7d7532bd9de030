"""Personal groups. LXD grants only to groups, so what one subject alone should hold goes in a group of its own."""

from __future__ import annotations

import re
from itertools import count
from typing import NamedTuple

from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.principals import Group
from lxauth.state.state import State

_PREFIX = "personal-"
_LONGEST_STEM = 80


class PersonalGroup(NamedTuple):
    name: str
    founding: tuple[c.Change, ...] = ()
    """What makes it, if the subject has none yet. Grants come after these, so that a second run can finish a first."""


def personal_group(state: State, subject: Entity) -> PersonalGroup:
    """A group that anybody else is in is not personal, whatever its name. Nor does a namesake inherit one."""
    stem = _stem(subject)
    own = (state.identities.get(subject.ref) or state.idp_groups[subject.ref]).groups
    for group in sorted((state.groups[ref] for ref in own), key=lambda group: group.name):
        if re.fullmatch(rf"{re.escape(stem)}(-\d+)?", group.name) and _holders(state, group) == 1:
            return PersonalGroup(group.name)
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    name = next(name for name in names if name not in state.group_named or _is_blank(state, state.group_named[name]))
    creation = () if name in state.group_named else (c.CreateGroup(name, "Personal group"),)
    return PersonalGroup(name, (*creation, joining(subject, name)))


def is_personal(state: State, group: Group) -> bool:
    return group.name.startswith(_PREFIX) and _holders(state, group) <= 1


def joining(subject: Entity, group: str) -> c.Change:
    is_idp_group = subject.type == "identity_provider_group"
    return c.AddMapping(group, subject.name) if is_idp_group else c.AddMember(group, subject)


def _stem(subject: Entity) -> str:
    name = f"idp-group/{subject.name}" if subject.type == "identity_provider_group" else subject.name
    return _PREFIX + re.sub(r"[^a-z0-9.]+", "-", name.lower())[:_LONGEST_STEM].strip("-.")


def _holders(state: State, group: Group) -> int:
    return len(state.members[group.entity.ref]) + len(state.mappings[group.entity.ref])


def _is_blank(state: State, group: Group) -> bool:
    return not (group.grants or _holders(state, group) or state.access_gaps)
