"""Reads the policy file, and reports every fault in its form at once. Names are not looked up here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.state.snapshot import FORMAT as SNAPSHOT_FORMAT
from lxauth.text.documents import Node, Problem, parse_document
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.spelling import did_you_mean, series, shell_words

VERSION = "1"
MAX_BYTES = 32 * MIB
SCHEMA = Path(__file__).with_name("policy.schema.json")
TOP_KEYS = ("groups", "idp_groups", "expect", "version", "$schema")
GROUP_KEYS = ("description", "permissions", "members", "idp_groups")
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


def load_policy(path: str | Path) -> Policy:
    return parse_policy(read_text(path, "the policy", MAX_BYTES), file_label(path))


def parse_policy(text: str, label: str) -> Policy:
    if f'"format": "{SNAPSHOT_FORMAT}"' in text[:100]:
        raise FileError(f"{label} is a snapshot, not a policy", "give it with `--snapshot`")
    problems: list[Problem] = []
    reader = _Reader(problems)
    top = reader.mapping(parse_document(text, problems), "the file", TOP_KEYS)
    if "version" in top and top["version"].value != VERSION:
        problems.append(Problem(top["version"].line, f"this lxauth reads policy version {VERSION} only; upgrade it"))
    listed = reader.mapping(top["groups"], "`groups`") if "groups" in top else {}
    groups = {name: reader.group(name, node) for name, node in listed.items()}
    return Policy(
        label, groups, reader.items(top, "idp_groups"), reader.items(top, "expect"), "groups" in top, tuple(problems)
    )


class _Reader:
    def __init__(self, problems: list[Problem]) -> None:
        self._problems = problems

    def mapping(self, node: Node, what: str, keys: tuple[str, ...] = ()) -> dict[str, Node]:
        if not node.value:
            return {}
        if not isinstance(node.value, dict):
            form = f"the keys {series(keys[:4], 'or')}" if keys else "a `NAME:` line for each group, with no `-`"
            self._problems.append(Problem(node.line, f"{what} must have {form}"))
            return {}
        # Keys that start with `x-` are free, as a place for anchors.
        for key in (key for key in node.value if keys and key not in keys and not key.startswith("x-")):
            meant = f"did you mean `{_OTHER_NAMES[key]}`?" if _OTHER_NAMES.get(key) in keys else did_you_mean(key, keys)
            hint = meant or f"the keys are {series(keys[:4])}; is it indented as you meant?"
            self._problems.append(Problem(node.value[key].line, f"unknown key `{key}` in {what}; {hint}"))
        return node.value

    def group(self, name: str, node: Node) -> GroupPolicy:
        fields = self.mapping(node, f"group `{name}`", GROUP_KEYS)
        description = fields.get("description")
        if description and not isinstance(description.value, str | None):
            self._problems.append(Problem(description.line, "`description` must be text; put it in quotes"))
        text = (description.value if isinstance(description.value, str) else "") if description else None
        return GroupPolicy(node.line, text, *(self.items(fields, key) for key in GROUP_KEYS[1:]))

    def items(self, fields: Mapping[str, Node], key: str) -> tuple[Item, ...]:
        return tuple(self._flat(fields[key], key)) if key in fields else ()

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
        elif value:
            self._problems.append(
                Problem(node.line, f"each of `{key}` must be one line of text; quote one that has `: `")
            )
