"""Reads the policy file, and collects every problem with its form. The names in it are not looked up here."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import msgspec

from lxauth.errors import FileError
from lxauth.text.documents import Node, Problem, ShapeCheck
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.notes import Note
from lxauth.text.spelling import did_you_mean, quoted_list, shell_words, suggestion
from lxauth.text.times import parse_time

VERSION = "1"
SCHEMA = Path(__file__).with_name("policy.schema.json")
TOP_KEYS = ("groups", "idp_groups", "expect", "version", "$schema")
GROUP_KEYS = ("description", "permissions", "members", "idp_groups")
_MEMBER_KEYS = ("subject", "until")
_MAX_BYTES = 32 * MIB
_NAME_LISTS = ("members", "idp_groups")
_UNTIL = re.compile(r"(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d)(:\d\d)?(?:\.\d+)? ?([Zz]|[+-]\d\d:?\d\d))?", re.ASCII)
_LXC_PERMISSION_KEYS = {"entity_type", "url", "entitlement"}
"""The keys of a permission as `lxc auth group show` prints it."""
_MISTAKEN_KEYS = {
    "grants": "permissions",
    "identities": "members",
    "users": "members",
    "identity_provider_groups": "idp_groups",
}


class Item(NamedTuple):
    """One entry of a list in the policy, such as a permission or a member, with its line."""

    text: str
    line: int
    end: datetime | None = None
    """When a membership ends, if it has an `until`."""


class GroupPolicy(NamedTuple):
    """What the policy says about one group."""

    line: int
    description: str | None = None
    permissions: tuple[Item, ...] = ()
    members: tuple[Item, ...] = ()
    idp_groups: tuple[Item, ...] = ()


class Policy(NamedTuple):
    """A parsed policy file."""

    label: str
    """What messages call the file."""
    groups: Mapping[str, GroupPolicy]
    idp_groups: tuple[Item, ...] = ()
    """The IdP groups that map to no group, and should exist all the same."""
    expect: tuple[Item, ...] = ()
    has_groups_key: bool = False
    problems: tuple[Problem, ...] = ()
    """What is wrong with the file's form. The plan reports it, together with the wrong names."""

    @property
    def warnings(self) -> tuple[Note, ...]:
        """A warning if the policy is empty, since a file that was emptied by mistake would pass a gate in silence."""
        if self.groups or self.idp_groups or self.expect:
            return ()
        return (Note(f"{self.label} is empty: it names no group and has no `expect` line"),)


def load_policy(path: str | Path) -> Policy:
    """Read and parse a policy file, or standard input for `-`."""
    return parse_policy(read_text(path, "the policy", _MAX_BYTES), file_label(path))


def parse_policy(text: str, label: str) -> Policy:
    """Parse a policy in YAML or JSON. What is wrong with its form goes into its `problems`, and is not raised."""
    if _looks_like_snapshot(text):
        raise FileError(f"{label} is a snapshot, not a policy", "give it with `--snapshot`")
    reader = _PolicyReader(text)
    top = reader.read_fields(reader.root, "the file", TOP_KEYS)
    if "version" in top and top["version"].value != VERSION:
        reader.add_problem(top["version"], f"this lxauth reads policy version {VERSION} only; upgrade it")
    groups = reader.read_groups(top["groups"]) if "groups" in top else {}
    idp_groups = reader.read_list(top, "idp_groups")
    expect = reader.read_list(top, "expect")
    return Policy(label, groups, idp_groups, expect, "groups" in top, tuple(reader.problems))


def _looks_like_snapshot(text: str) -> bool:
    """Return whether the text starts as a snapshot does."""
    start = text[:100]
    if '"format"' not in start:
        return False
    from lxauth.state.snapshot import FORMAT  # A plan for a live server does not otherwise need that module.

    return f'"format": "{FORMAT}"' in start


def _parse_until(until: str) -> datetime | None:
    """Return when a membership with this `until` ends, in UTC, or None if the text is not a valid day or time.

    A day lasts to its end, in UTC. A time with no offset is refused, since it would differ from host to host.
    """
    match = _UNTIL.fullmatch(until.strip())
    if not match:
        return None
    day, hour_and_minute, seconds, zone = match.groups()
    try:
        if not hour_and_minute:
            return parse_time(f"{day}T00:00:00Z") + timedelta(days=1)
        return parse_time(f"{day}T{hour_and_minute}{seconds or ':00'}{zone}").astimezone(timezone.utc)
    except (msgspec.ValidationError, OverflowError):
        return None


def _split_names(text: str) -> list[str]:
    """Return the names that commas or lines separate. An LDAP name, such as `cn=it,ou=groups`, stays whole."""
    names = [name.strip() for name in re.split(r"[,\n]", text) if name.strip()]
    is_ldap_name = all("=" in name for name in names)
    return [text] if is_ldap_name else names


def _unknown_key_hint(key: str, known_keys: tuple[str, ...]) -> str:
    """Return the advice for an unknown key: the key that was probably meant, or else the list of keys."""
    if _MISTAKEN_KEYS.get(key) in known_keys:
        return suggestion([_MISTAKEN_KEYS[key]])
    return did_you_mean(key, known_keys) or f"the keys are {quoted_list(known_keys[:4])}; is it indented as you meant?"


class _PolicyReader(ShapeCheck):
    """Turns the nodes of a policy file into groups and items, and records what is wrong with them."""

    def read_fields(self, node: Node, what: str, keys: tuple[str, ...]) -> dict[str, Node]:
        """Return the entries of a mapping, and record a problem for each key that is not in `keys`."""
        fields = self._read_mapping(node, f"{what} must have the keys {quoted_list(keys[:4], 'or')}")
        free_keys = [key for key in fields if key.startswith("x-")]  # These are a place for anchors.
        self.keys(fields, [*keys, *free_keys], f" in {what}", lambda key: _unknown_key_hint(key, keys))
        return fields

    def _read_mapping(self, node: Node, complaint: str) -> dict[str, Node]:
        """Return the entries of a mapping. Any empty value counts as an empty mapping, and others are a problem."""
        return self.value(node, dict, complaint) if node.value else {}

    def read_groups(self, node: Node) -> dict[str, GroupPolicy]:
        """Return the groups below the `groups` key, by name.

        A key with nothing below it is a problem, since the file may have been cut off there.
        """
        if not node.value and not isinstance(node.value, dict):
            self.add_problem(
                node, "`groups` has nothing below it, as if the file were cut off; `groups: {}` means no group"
            )
        group_nodes = self._read_mapping(node, "`groups` must have a `NAME:` line for each group, with no `-`")
        return {name: self._read_group(name, group_node) for name, group_node in group_nodes.items()}

    def _read_group(self, name: str, node: Node) -> GroupPolicy:
        """Return one group's description, permissions, members and IdP groups."""
        fields = self.read_fields(node, f"group `{name}`", GROUP_KEYS)
        description = None
        if "description" in fields:
            description = self.value(fields["description"], str, "`description` must be text; put it in quotes")
        return GroupPolicy(
            node.line,
            description,
            permissions=self.read_list(fields, "permissions"),
            members=self.read_list(fields, "members"),
            idp_groups=self.read_list(fields, "idp_groups"),
        )

    def read_list(self, fields: Mapping[str, Node], key: str) -> tuple[Item, ...]:
        """Return the items of the list under `key`, or none if the key is absent."""
        if key not in fields:
            return ()
        node = fields[key]
        if key in _NAME_LISTS and isinstance(node.value, str):
            names = _split_names(node.value)
            if len(names) > 1:
                self.add_problem(
                    node, f"`{key}` has several names in one text; write a list: `{key}: [{', '.join(names)}]`"
                )
                return ()
        return tuple(self._flatten(node, key))

    def _flatten(self, node: Node, key: str) -> Iterator[Item]:
        """Yield the items in a node of the list under `key`.

        One item may stand in place of a list, and a list may hold another, as an alias puts it there.
        """
        value = node.value
        if not value:
            return
        if isinstance(value, list):
            for child in value:
                yield from self._flatten(child, key)
        elif isinstance(value, str):
            lines = value.split("\n") if key in ("permissions", "expect") else [value]
            yield from (Item(line, node.line) for line in lines if line.strip())
        elif key == "permissions" and value.keys() == _LXC_PERMISSION_KEYS:
            yield Item(shell_words([str(value["url"].value), str(value["entitlement"].value)]), node.line)
        elif key == "members" and value.keys() & _MEMBER_KEYS:
            if member := self._read_member(node):
                yield member
        else:
            self.add_problem(node, f"each of `{key}` must be one line of text; quote one that has `: `")

    def _read_member(self, node: Node) -> Item | None:
        """Return the member that a `{subject: ..., until: ...}` mapping gives, or None if it has a problem.

        A key that is misspelt or empty is a problem, since the membership would otherwise never end.
        """
        earlier_problems = len(self.problems)
        fields = self.read_fields(node, "a member", _MEMBER_KEYS)
        subject = fields["subject"].value if "subject" in fields else None
        if not isinstance(subject, str):
            self.add_problem(node, "a member needs a `subject`, such as `oidc/carl@example.com`")
            return None
        end = None
        if "until" in fields:
            until = fields["until"]
            if isinstance(until.value, str):
                end = _parse_until(until.value)
            if end is None:
                self.add_problem(
                    until, "`until` must be a day such as 2027-01-15, or a time such as 2027-01-15T17:00+01:00"
                )
        if len(self.problems) > earlier_problems:
            return None
        return Item(subject, node.line, end)
