"""Reads a request's body, which may be any JSON that somebody typed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from lxauth.errors import UsageError

T = TypeVar("T")
PUBLISHED = ("instance", "container", "virtual-machine", "snapshot")
"""The values of `source.type` with which an image is made of an instance."""


class Body:
    """As for LXD, a missing or null field is empty, and the case of a field's name does not matter."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = {key.lower(): value for key, value in fields.items()}

    def has(self, key: str) -> bool:
        return self._fields.get(key) is not None

    def text(self, key: str) -> str:
        return _checked(key, self._fields.get(key), "", "a string")

    def flag(self, key: str) -> bool:
        return _checked(key, self._fields.get(key), False, "true or false")

    def part(self, key: str) -> Body:
        return _part(key, self._fields.get(key))

    def texts(self, key: str) -> list[str]:
        return [_checked(key, item, "", "a list of strings") for item in self._items(key)]

    def parts(self, key: str) -> list[Body]:
        return [_part(key, item) for item in self._items(key)]

    def values(self, key: str) -> list[Body]:
        """The objects in an object, such as the devices."""
        return [_part(name, value) for name, value in _object(key, self._fields.get(key)).items()]

    def _items(self, key: str) -> list[object]:
        value = self._fields.get(key)
        return list(value) if isinstance(value, tuple) else _checked(key, value, [], "a list")


def _part(key: str, value: object) -> Body:
    return Body(_object(key, value))


def _object(key: str, value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else _checked(key, value, {}, "an object")


def _checked(key: str, value: object, empty: T, kind: str) -> T:
    if value is None:
        return empty
    if not isinstance(value, type(empty)):
        raise UsageError(f"`{key}` in the request's body must be {kind}")
    return value
