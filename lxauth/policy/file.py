"""Reads the policy file, and reports every fault in its form at once. Names are not looked up here."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.state.snapshot import FORMAT as SNAPSHOT_FORMAT
from lxauth.text.documents import Node, Problem, ShapeCheck
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.notes import Note
from lxauth.text.spelling import did_you_mean, series, shell_words, suggestion

VERSION = "1"
_MAX_BYTES = 32 * MIB
SCHEMA = Path(__file__).with_name("policy.schema.json")
TOP_KEYS = ("groups", "idp_groups", "expect", "version", "$schema")
GROUP_KEYS = ("description", "permissions", "members", "idp_groups")
_NAME_LISTS = ("members", "idp_groups")
_MEMBER_KEYS = ("subject", "until")
_UNTIL = re.compile(r"(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?([Zz]|[+-]\d\d:?\d\d))?", re.ASCII)
_LXC_PERMISSION = {"entity_type", "url", "entitlement"}
_OTHER_NAMES = {
    "grants": "permissions",
    "identities": "members",
    "users": "members",
    "identity_provider_groups": "idp_groups",
}


class Item(NamedTuple):
    text: str
    line: int
    end: datetime | None = None
    """Of a membership."""


class GroupPolicy(NamedTuple):
    line: int
    description: str | None = None
    permissions: tuple[Item, ...] = ()
    members: tuple[Item, ...] = ()
    idp_groups: tuple[Item, ...] = ()


class Policy(NamedTuple):
    label: str
    groups: Mapping[str, GroupPolicy]
    idp_groups: tuple[Item, ...] = ()
    """Those that map to no group, and should exist all the same."""
    expect: tuple[Item, ...] = ()
    has_groups_key: bool = False
    problems: tuple[Problem, ...] = ()
    """Held back, so that they are reported together with the wrong names."""

    @property
    def warnings(self) -> tuple[Note, ...]:
        """A file that was emptied by mistake would otherwise pass a gate in silence."""
        is_empty = not (self.groups or self.idp_groups or self.expect)
        return (Note(f"{self.label} is empty: it names no group and has no `expect` line"),) if is_empty else ()


def load_policy(path: str | Path) -> Policy:
    return parse_policy(read_text(path, "the policy", _MAX_BYTES), file_label(path))


def parse_policy(text: str, label: str) -> Policy:
    if f'"format": "{SNAPSHOT_FORMAT}"' in text[:100]:
        raise FileError(f"{label} is a snapshot, not a policy", "give it with `--snapshot`")
    reader = _Reader(text)
    top = reader.fields(reader.root, "the file", TOP_KEYS)
    if "version" in top and top["version"].value != VERSION:
        reader.fault(top["version"], f"this lxauth reads policy version {VERSION} only; upgrade it")
    listed = reader.groups(top["groups"]) if "groups" in top else {}
    groups = {name: reader.group(name, node) for name, node in listed.items()}
    idp_groups, expect = reader.items(top, "idp_groups"), reader.items(top, "expect")
    return Policy(label, groups, idp_groups, expect, "groups" in top, tuple(reader.problems))


def _end_of(until: str) -> datetime | None:
    """A day lasts to its end, in UTC. A time with no offset is refused, since it would differ from host to host."""
    if match := _UNTIL.fullmatch(until.strip()):
        day, clock, zone = match.groups()
        offset = f"{zone[:3]}:{zone[-2:]}" if zone and zone[1:] else "+00:00"
        with suppress(ValueError, OverflowError):
            start = datetime.fromisoformat(f"{day}T{clock or '00:00'}{offset}").astimezone(timezone.utc)
            return start if clock else start + timedelta(days=1)
    return None


def _names_in(text: str) -> list[str]:
    """Return the names that commas or lines separate. An LDAP name, such as `cn=it,ou=groups`, is one."""
    names = [name.strip() for name in re.split(r"[,\n]", text) if name.strip()]
    return [text] if all("=" in name for name in names) else names


class _Reader(ShapeCheck):
    def mapping(self, node: Node | None, complaint: str) -> dict[str, Node]:
        return self.value(node, dict, complaint) if node and node.value else {}

    def groups(self, node: Node) -> dict[str, Node]:
        """Return each group's node. A key with nothing below it is a fault, since the file may have been cut there."""
        if not node.value and not isinstance(node.value, dict):
            self.fault(node, "`groups` has nothing below it, as if the file were cut off; `groups: {}` means no group")
        return self.mapping(node, "`groups` must have a `NAME:` line for each group, with no `-`")

    def fields(self, node: Node, what: str, keys: tuple[str, ...]) -> dict[str, Node]:
        def hint(key: str) -> str:
            meant = suggestion([_OTHER_NAMES[key]]) if _OTHER_NAMES.get(key) in keys else did_you_mean(key, keys)
            return meant or f"the keys are {series(keys[:4])}; is it indented as you meant?"

        fields = self.mapping(node, f"{what} must have the keys {series(keys[:4], 'or')}")
        free = [key for key in fields if key.startswith("x-")]  # A place for anchors.
        self.keys(fields, [*keys, *free], f" in {what}", hint)
        return fields

    def group(self, name: str, node: Node) -> GroupPolicy:
        fields, description = self.fields(node, f"group `{name}`", GROUP_KEYS), None
        if "description" in fields:
            description = self.value(fields["description"], str, "`description` must be text; put it in quotes")
        lists = {key: self.items(fields, key) for key in ("permissions", "members", "idp_groups")}
        return GroupPolicy(node.line, description, **lists)

    def items(self, fields: Mapping[str, Node], key: str) -> tuple[Item, ...]:
        if key not in fields:
            return ()
        node = fields[key]
        if key in _NAME_LISTS and isinstance(node.value, str) and len(names := _names_in(node.value)) > 1:
            self.fault(node, f"`{key}` has several names in one text; write a list: `{key}: [{', '.join(names)}]`")
            return ()
        return tuple(self._flat(node, key))

    def _member(self, node: Node) -> Iterator[Item]:
        """A key that is misspelt or empty is a fault, since the membership would otherwise never end."""
        faults, fields = len(self.problems), self.fields(node, "a member", _MEMBER_KEYS)
        subject, until = (fields[key].value if key in fields else None for key in _MEMBER_KEYS)
        end = _end_of(until) if isinstance(until, str) else None
        if not isinstance(subject, str):
            self.fault(node, "a member needs a `subject`, such as `oidc/carl@example.com`")
        elif "until" in fields and end is None:
            self.fault(
                fields["until"], "`until` must be a day such as 2027-01-15, or a time such as 2027-01-15T17:00+01:00"
            )
        elif len(self.problems) == faults:
            yield Item(subject, node.line, end)

    def _flat(self, node: Node, key: str) -> Iterator[Item]:
        """One item may stand in place of a list, and a list may hold another, as an alias puts it there."""
        value = node.value
        if isinstance(value, list):
            for item in value:
                yield from self._flat(item, key)
        elif isinstance(value, str):
            lines = value.split("\n") if key in ("permissions", "expect") else [value]
            yield from (Item(line, node.line) for line in lines if line.strip())
        elif value and key == "permissions" and value.keys() == _LXC_PERMISSION:
            yield Item(shell_words(str(value[field].value) for field in ("url", "entitlement")), node.line)
        elif value and key == "members" and value.keys() & _MEMBER_KEYS:
            yield from self._member(node)
        elif value:
            self.fault(node, f"each of `{key}` must be one line of text; quote one that has `: `")
