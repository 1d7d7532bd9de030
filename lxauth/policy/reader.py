"""Reads one file of a policy, and collects every problem with its form. The names in it are not looked up here."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone

import msgspec

from lxauth.policy.contents import Acceptance, Boundary, GroupPolicy, Item, Place
from lxauth.policy.templates import BoundaryTemplate, GroupTemplate
from lxauth.text.documents import Node, ShapeCheck
from lxauth.text.spelling import did_you_mean, quoted_list, shell_words, suggestion
from lxauth.text.times import parse_time

VERSION = "1"
_FORMAT_KEYS = ("version", "$schema")
TOP_KEYS = ("groups", "idp_groups", "unmanaged", "boundaries", "accepted", "expect", "server", *_FORMAT_KEYS)
GROUP_KEYS = ("description", "permissions", "members", "idp_groups", "for_each")
BOUNDARY_KEYS = ("target", "only", "for_each")
ACCEPTANCE_KEYS = ("rule", "subject", "project", "reason", "until")
_MEMBER_KEYS = ("subject", "until")
_NAME_LISTS = ("members", "idp_groups", "unmanaged", "only", "for_each")
_FINGERPRINT_START = re.compile(r"[0-9a-f]{8,64}")
_UNTIL = re.compile(r"(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d)(:\d\d)?(?:\.\d+)? ?([Zz]|[+-]\d\d:?\d\d))?", re.ASCII)
_LXC_PERMISSION_KEYS = {"entity_type", "url", "entitlement"}
"""The keys of a permission as `lxc auth group show` prints it."""
_MISTAKEN_KEYS = {
    "grants": "permissions",
    "identities": "members",
    "users": "members",
    "identity_provider_groups": "idp_groups",
}


def _parse_until(until: str) -> datetime | None:
    """Return when what has this `until` ends, in UTC, or None if the text is not a valid day or time.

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
    return did_you_mean(key, known_keys) or f"the keys are {_key_list(known_keys)}; is it indented as you meant?"


def _key_list(keys: tuple[str, ...], conjunction: str = "and") -> str:
    """Return the keys as a message lists them, without those that only describe the file."""
    shown = [key for key in keys if key not in _FORMAT_KEYS]
    return quoted_list(shown, conjunction, most=len(shown))


class FileReader(ShapeCheck):
    """One file of a policy, with each `for_each` as it is written, and what is wrong with the file's form."""

    def __init__(self, text: str, label: str, earlier_values: int) -> None:
        """Read the file. `earlier_values` is how many values the policy's earlier files have."""
        super().__init__(text, earlier_values)
        self.label = label
        top = self._read_fields(self.root, "the file", TOP_KEYS)
        if "version" in top and top["version"].value != VERSION:
            self.add_problem(top["version"], f"this lxauth reads policy version {VERSION} only; upgrade it")
        self.is_empty = top.keys() <= set(_FORMAT_KEYS)
        self.has_groups_key = "groups" in top
        self.groups = self._read_groups(top["groups"]) if "groups" in top else []
        self.idp_groups = self._read_list(top, "idp_groups")
        self.expect = self._read_list(top, "expect")
        self.unmanaged = self._read_list(top, "unmanaged")
        self.server = self._read_server(top["server"]) if "server" in top else None
        self.boundaries = list(filter(None, map(self._read_boundary, self._entries(top, "boundaries"))))
        self.accepted = list(filter(None, map(self._read_acceptance, self._entries(top, "accepted"))))
        for key in ("groups", "unmanaged", "boundaries"):
            self._require_content(top, key)

    def _item(self, text: str, node: Node, end: datetime | None = None) -> Item:
        """Return an item with the place of a node."""
        return Item(text, Place(self.label, node.line), end)

    def _read_fields(self, node: Node, what: str, keys: tuple[str, ...]) -> dict[str, Node]:
        """Return the entries of a mapping, and record a problem for each key that is not in `keys`."""
        if node.value and not isinstance(node.value, dict):
            self.add_problem(node, f"{what} must have the keys {_key_list(keys, 'or')}")
        fields = node.value if isinstance(node.value, dict) else {}
        free_keys = [key for key in fields if key.startswith("x-")]  # These are a place for anchors.
        self.keys(fields, [*keys, *free_keys], f" in {what}", lambda key: _unknown_key_hint(key, keys))
        return fields

    def _require_content(self, fields: Mapping[str, Node], key: str) -> None:
        """Record a problem if the key is there with nothing below it, since the file may have been cut off there."""
        node = fields.get(key)
        kind, meaning = (dict, "{}` means no group") if key == "groups" else (list, "[]` means none")
        if node and not node.value and not isinstance(node.value, kind):
            self.add_problem(node, f"`{key}` has nothing below it, as if the file were cut off; `{key}: {meaning}")

    def _read_server(self, node: Node) -> Item | None:
        """Return the start of a fingerprint, or None if it has a problem. It may be written as OpenSSL prints it."""
        start = node.value.strip().lower().replace(":", "") if isinstance(node.value, str) else ""
        if _FINGERPRINT_START.fullmatch(start):
            return self._item(start, node)
        self.add_problem(node, "`server` must be 8 or more characters of the `certificate_fingerprint` in `lxc info`")
        return None

    def _read_groups(self, node: Node) -> list[GroupTemplate]:
        """Return the groups below the `groups` key."""
        if not node.value:
            return []
        group_nodes = self.value(node, dict, "`groups` must have a `NAME:` line for each group, with no `-`")
        return [self._read_group(name, group_node) for name, group_node in group_nodes.items()]

    def _read_group(self, name: str, node: Node) -> GroupTemplate:
        """Return one group's description, permissions, members and IdP groups."""
        fields = self._read_fields(node, f"group `{name}`", GROUP_KEYS)
        description = None
        if "description" in fields:
            text = self.value(fields["description"], str, "`description` must be text; put it in quotes")
            description = self._item(text, fields["description"])
        group = GroupPolicy(
            Place(self.label, node.line),
            description,
            permissions=self._read_list(fields, "permissions"),
            members=self._read_list(fields, "members"),
            idp_groups=self._read_list(fields, "idp_groups"),
        )
        return GroupTemplate(self._item(name, node), group, self._read_for_each(fields))

    def _read_for_each(self, fields: Mapping[str, Node]) -> tuple[str, ...]:
        """Return the values of `for_each`, once each. A key with none is a problem, since it would drop its entry."""
        earlier_problems = len(self.problems)
        values = tuple(dict.fromkeys(item.text for item in self._read_list(fields, "for_each")))
        if "for_each" in fields and not values and len(self.problems) == earlier_problems:
            self.add_problem(fields["for_each"], "`for_each` lists no value; write some, or remove the whole entry")
        return values

    def _entries(self, fields: Mapping[str, Node], key: str) -> list[Node]:
        """Return the mappings in the list under `key`. One may stand in place of a list, and a list may hold others."""
        waiting = [fields[key]] if key in fields else []
        entries = []
        while waiting:
            node = waiting.pop()
            if isinstance(node.value, list):
                waiting += reversed(node.value)
            elif node.value is not None:
                entries.append(node)
        return entries

    def _read_boundary(self, node: Node) -> BoundaryTemplate | None:
        """Return one entry of `boundaries`, or None if it has a problem."""
        if not isinstance(node.value, dict):
            self.add_problem(node, "a boundary is written as `{target: project vault, only: [group/finance]}`")
            return None
        earlier_problems = len(self.problems)
        fields = self._read_fields(node, "a boundary", BOUNDARY_KEYS)
        target = self._required_text(node, "target", "a boundary needs a `target`, such as `server` or `project web`")
        if "only" not in fields:
            self.add_problem(node, "a boundary needs `only`, with those who may get there; `only: []` means nobody")
        self._require_content(fields, "only")
        only = self._read_list(fields, "only")
        for_each = self._read_for_each(fields)
        if len(self.problems) > earlier_problems:
            return None
        return BoundaryTemplate(Boundary(self._item(target, fields["target"]), only), for_each)

    def _read_acceptance(self, node: Node) -> Acceptance | None:
        """Return one entry of `accepted`, or None if it has a problem.

        An empty `subject` or `project` is a problem, since the entry would otherwise cover something else.
        """
        if not isinstance(node.value, dict):
            self.add_problem(node, f"an accepted finding must have the keys {_key_list(ACCEPTANCE_KEYS, 'or')}")
            return None
        earlier_problems = len(self.problems)
        fields = self._read_fields(node, "an accepted finding", ACCEPTANCE_KEYS)
        rule = self._required_text(node, "rule", "an accepted finding needs its `rule`, as `lxauth audit` names it")
        reason = self._required_text(node, "reason", "an accepted finding needs a `reason`")
        names = {
            key: self._required_text(node, key, f"`{key}` must be one name; write an entry for each")
            for key in ("subject", "project")
            if key in fields
        }
        if "until" not in fields:
            self.add_problem(node, "an accepted finding needs `until`, with its last day, such as 2027-01-15")
        end = self._read_until(fields)
        if end is None or len(self.problems) > earlier_problems:
            return None
        until = str(fields["until"].value).strip()
        place = Place(self.label, node.line)
        return Acceptance(place, rule, names.get("subject"), names.get("project"), reason, until, end)

    def _required_text(self, mapping: Node, key: str, complaint: str) -> str:
        """Return the text under a key of a mapping. If it has none, record the complaint and return an empty one."""
        node = mapping.value.get(key) if isinstance(mapping.value, dict) else None
        if node and isinstance(node.value, str) and node.value.strip():
            return node.value.strip()
        self.add_problem(node or mapping, complaint)
        return ""

    def _read_until(self, fields: Mapping[str, Node]) -> datetime | None:
        """Return the end that `until` gives, or None if there is no such key or it has a problem."""
        if "until" not in fields:
            return None
        node = fields["until"]
        end = _parse_until(node.value) if isinstance(node.value, str) else None
        if end is None:
            self.add_problem(node, "`until` must be a day such as 2027-01-15, or a time such as 2027-01-15T17:00+01:00")
        return end

    def _read_list(self, fields: Mapping[str, Node], key: str) -> tuple[Item, ...]:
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
            label = self.label
            for child in value:
                text = child.value
                if isinstance(text, str) and child.size == 1 and text.strip():  # A large policy is mostly these.
                    yield Item(text, Place(label, child.line))
                else:
                    yield from self._flatten(child, key)
        elif isinstance(value, str):
            lines = value.split("\n") if key in ("permissions", "expect") else [value]
            yield from (self._item(line, node) for line in lines if line.strip())
        elif key == "permissions" and value.keys() == _LXC_PERMISSION_KEYS:
            yield self._item(shell_words([str(value["url"].value), str(value["entitlement"].value)]), node)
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
        fields = self._read_fields(node, "a member", _MEMBER_KEYS)
        subject = fields["subject"].value if "subject" in fields else None
        if not isinstance(subject, str):
            self.add_problem(node, "a member needs a `subject`, such as `oidc/carl@example.com`")
            return None
        end = self._read_until(fields)
        if len(self.problems) > earlier_problems:
            return None
        return self._item(subject, node, end)
