"""A request's body, which a person may have typed in any shape. What has the wrong form counts as absent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


class Body:
    def __init__(self, fields: object) -> None:
        # LXD matches a field's name in any case.
        self._fields = {name.lower(): value for name, value in _mapping(fields).items()}

    def text(self, name: str) -> str:
        value = self._fields.get(name)
        return value if isinstance(value, str) else ""

    def flag(self, name: str) -> bool:
        return self._fields.get(name) is True

    @property
    def source(self) -> Body:
        return Body(self._fields.get("source"))

    @property
    def config(self) -> dict[str, str]:
        return _texts(self._fields.get("config"))

    @property
    def devices(self) -> dict[str, dict[str, str]]:
        """A removed device has no options."""
        return {name: _texts(options) for name, options in _mapping(self._fields.get("devices")).items()}

    @property
    def profiles(self) -> list[Any] | None:
        value = self._fields.get("profiles")
        return list(value) if isinstance(value, (list, tuple)) else None


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, Mapping) else {}


def _texts(value: object) -> dict[str, str]:
    return {key: text for key, text in _mapping(value).items() if isinstance(text, str)}
