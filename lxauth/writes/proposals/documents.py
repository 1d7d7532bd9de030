"""The YAML of `lxc auth`, checked against the shape that each command takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lxauth.errors import FileError
from lxauth.text.documents import Node, ShapeCheck, raise_problems
from lxauth.text.spelling import did_you_mean, series

Document = dict[str, Any]
Shape = Mapping[str, Any]
"""For each key: `str`, a list of one shape, a mapping, or None for a key that is shown and never read."""

_KINDS: Mapping[type, str] = {str: "text", list: "a list", dict: "a mapping of keys to values"}
_PERMISSION = {"entity_type": str, "url": str, "entitlement": str}
_SHOWN = ("authentication_method", "type", "id", "expires_at", "last_login", "access_entitlements")
_OF_THE_CALLER = ("effective_groups", "effective_permissions", "fine_grained")
GROUP: Shape = {
    "name": str,
    "description": str,
    "permissions": [_PERMISSION],
    "identities": {"tls": [str], "oidc": [str], "bearer": [str]},
    "identity_provider_groups": [str],
    "access_entitlements": None,
}
IDP_GROUP: Shape = {"name": str, "groups": [str], "access_entitlements": None}
IDENTITY: Shape = {"name": str, "groups": [str], "tls_certificate": str, **dict.fromkeys(_SHOWN + _OF_THE_CALLER)}
NEW_IDENTITY: Shape = {"groups": [str], "certificate": str, "name": None, "type": None, "token": None}


def read_document(text: str, label: str, shape: Shape, may_be_empty: bool = False) -> Document:
    """A key that is left out stays out. An unknown key is an error, since a misspelt one would empty its list."""
    check = ShapeCheck(text)
    document: Document = _shaped(check, check.root, shape, "the document")
    raise_problems(label, check.problems)
    if check.root.value is None and not may_be_empty:
        raise FileError(f"{label} is empty, so nothing was changed", "give the YAML that `show` prints")
    return document


def _shaped(check: ShapeCheck, node: Node, shape: Any, what: str) -> Any:
    kind: Any = shape if shape is str else type(shape)
    value = check.value(node, kind, f"{what} must be {_KINDS[kind]}")
    if kind is str or not isinstance(node.value, kind):
        return value
    if kind is list:
        return [_shaped(check, item, shape[0], f"an item of {what}") for item in value if item.value is not None]
    read = [key for key in shape if shape[key]]
    check.keys(value, shape, "", lambda key: did_you_mean(key, shape) or f"the keys are {series(read)}")
    for key in shape.keys() - value.keys() if shape is _PERMISSION else ():
        check.fault(node, f"this permission has no `{key}`")
    return {key: _shaped(check, item, shape[key], f"`{key}`") for key, item in value.items() if key in read}


def rebased(shown: Any, edited: Any, current: Any) -> Any:
    """What somebody changed in `shown`, done to `current`, so that others' changes meanwhile are kept."""
    if isinstance(edited, dict):
        # A method that has no members is left out of a group's `identities`.
        keys = edited if "name" in shown else {**current, **edited}
        return {key: rebased(*(side.get(key, type(keys[key])()) for side in (shown, edited, current))) for key in keys}
    if isinstance(edited, list):
        kept = [item for item in current if item in edited or item not in shown]
        return kept + [item for item in edited if item not in shown and item not in kept]
    return current if edited == shown else edited
