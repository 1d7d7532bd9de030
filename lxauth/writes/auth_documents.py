"""The YAML of `lxc auth`, checked against the shape that each command takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lxauth.errors import FileError
from lxauth.text.documents import Node, Problem, parse_document, raise_problems
from lxauth.text.spelling import did_you_mean, series

Document = dict[str, Any]
Shape = Mapping[str, Any]
"""For each key: `str`, a list of one shape, a mapping, or None for a key that is shown and never read."""

_KINDS: Mapping[type, str] = {str: "text", list: "a list", dict: "a mapping of keys to values"}
_PERMISSION = {"entity_type": str, "url": str, "entitlement": str}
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
IDENTITY: Shape = {"name": str, "groups": [str], "tls_certificate": str} | dict.fromkeys(
    ("authentication_method", "type", "id", "expires_at", "access_entitlements", *_OF_THE_CALLER)
)
NEW_IDENTITY: Shape = {"groups": [str], "certificate": str, "name": None, "type": None, "token": None}


def read_document(text: str, label: str, shape: Shape, may_be_empty: bool = False) -> Document:
    """A key that is left out stays out. An unknown key is an error, since a misspelt one would empty its list."""
    problems: list[Problem] = []
    root = parse_document(text, problems)
    document: Document = _shaped(root, shape, "the document", problems)
    raise_problems(label, problems)
    if root.value is None and not may_be_empty:
        raise FileError(f"{label} is empty, so nothing was changed", "give the YAML that `show` prints")
    return document


def _shaped(node: Node, shape: Any, what: str, problems: list[Problem]) -> Any:
    kind: Any = shape if shape is str else type(shape)
    value: Any = node.value
    if value is None:
        return kind()
    if type(value) is not kind:
        problems.append(Problem(node.line, f"{what} must be {_KINDS[kind]}"))
        return kind()
    if kind is list:
        return [_shaped(item, shape[0], f"an item of {what}", problems) for item in value if item.value is not None]
    if kind is str:
        return value
    for key in value.keys() - shape.keys():
        hint = did_you_mean(key, shape) or f"the keys are {series([key for key in shape if shape[key]])}"
        problems.append(Problem(value[key].line, f"unknown key `{key}`; {hint}"))
    if shape is _PERMISSION:
        problems += [Problem(node.line, f"this permission has no `{key}`") for key in shape if key not in value]
    return {key: _shaped(item, shape[key], f"`{key}`", problems) for key, item in value.items() if shape.get(key)}


def rebased(shown: Any, edited: Any, current: Any) -> Any:
    """What somebody changed in `shown`, done to `current`, so that others' changes meanwhile are kept."""
    if isinstance(edited, dict):
        # A method that has no members is left out of a group's `identities`.
        keys = edited if "name" in shown else {**current, **edited}
        return {key: rebased(*(side.get(key, _blank(keys[key])) for side in (shown, edited, current))) for key in keys}
    if isinstance(edited, list):
        kept = [item for item in current if item in edited or item not in shown]
        return kept + [item for item in edited if item not in shown and item not in kept]
    return current if edited == shown else edited


def _blank(like: object) -> object:
    return type(like)()
