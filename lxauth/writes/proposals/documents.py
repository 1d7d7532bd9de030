"""Reads the YAML of `lxc auth` against the shape that each command takes, and merges an edit with other people's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lxauth.errors import FileError
from lxauth.text.documents import Node, ShapeCheck, raise_problems
from lxauth.text.spelling import did_you_mean, quoted_list

Document = dict[str, Any]
Shape = Mapping[str, Any]
"""For each key: `str`, a list of one shape, a mapping, or None for a key that is shown and never read."""

_TYPE_NAMES: Mapping[type, str] = {str: "text", list: "a list", dict: "a mapping of keys to values"}
_PERMISSION = {"entity_type": str, "url": str, "entitlement": str}
_READ_ONLY_KEYS = ("authentication_method", "type", "id", "expires_at", "last_login", "access_entitlements")
_CALLER_KEYS = ("effective_groups", "effective_permissions", "fine_grained")
GROUP: Shape = {
    "name": str,
    "description": str,
    "permissions": [_PERMISSION],
    "identities": {"tls": [str], "oidc": [str], "bearer": [str]},
    "identity_provider_groups": [str],
    "access_entitlements": None,
}
IDP_GROUP: Shape = {"name": str, "groups": [str], "access_entitlements": None}
IDENTITY: Shape = {
    "name": str,
    "groups": [str],
    "tls_certificate": str,
    **dict.fromkeys(_READ_ONLY_KEYS + _CALLER_KEYS),
}
NEW_IDENTITY: Shape = {"groups": [str], "certificate": str, "name": None, "type": None, "token": None}


def read_document(text: str, label: str, shape: Shape, may_be_empty: bool = False) -> Document:
    """Parse YAML text into a dictionary, and raise `FileError` unless it has the given shape.

    A key that is left out stays out. An unknown key is an error, since a misspelt one would empty its list.
    """
    check = ShapeCheck(text)
    document: Document = _read_node(check, check.root, shape, "the document")
    raise_problems(label, check.problems)
    if check.root.value is None and not may_be_empty:
        raise FileError(f"{label} is empty, so nothing was changed", "give the YAML that `show` prints")
    return document


def _read_node(check: ShapeCheck, node: Node, shape: Any, what: str) -> Any:
    """Return a YAML node as plain values, and record in `check` wherever it departs from the shape."""
    expected: Any = str if shape is str else type(shape)
    value = check.value(node, expected, f"{what} must be {_TYPE_NAMES[expected]}")
    if expected is str or not isinstance(node.value, expected):
        return value
    if expected is list:
        return [_read_node(check, item, shape[0], f"an item of {what}") for item in value if item.value is not None]
    read_keys = [key for key in shape if shape[key]]
    check.keys(value, shape, "", lambda key: did_you_mean(key, shape) or f"the keys are {quoted_list(read_keys)}")
    if shape is _PERMISSION:
        for key in shape.keys() - value.keys():
            check.add_problem(node, f"this permission has no `{key}`")
    return {key: _read_node(check, item, shape[key], f"`{key}`") for key, item in value.items() if key in read_keys}


def merge_edit(shown: Any, edited: Any, current: Any) -> Any:
    """Apply the edit that turned `shown` into `edited` to `current`, and return the result.

    This three-way merge keeps what other people changed while the editor was open.
    """
    if isinstance(edited, dict):
        # Only a whole document has a `name`. In a group's `identities`, a method without members is left out.
        fields = edited if "name" in shown else {**current, **edited}
        merged = {}
        for key, value in fields.items():
            empty = type(value)()
            merged[key] = merge_edit(shown.get(key, empty), edited.get(key, empty), current.get(key, empty))
        return merged
    if isinstance(edited, list):
        kept = [item for item in current if item in edited or item not in shown]
        added = [item for item in edited if item not in shown and item not in kept]
        return kept + added
    return current if edited == shown else edited
