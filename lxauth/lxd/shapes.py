"""Turns JSON into typed values at the edge. A reply of another shape is an error, never an empty answer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lxauth.errors import ServerError

Json = Mapping[str, Any]
NOT_LXD = "check that the address is an LXD server's, and that no proxy answers in its place"


@contextmanager
def understanding(what: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise ServerError(f"the reply with {what} is not in LXD's form", NOT_LXD) from error


def text(record: Json, key: str, default: str | None = None) -> str:
    value = record[key] if default is None else record.get(key) or default
    if not isinstance(value, str):
        raise TypeError(key)
    return value


def items(value: object) -> list[Any]:
    """LXD writes an empty list as null."""
    if value is not None and not isinstance(value, list):
        raise TypeError("not a list")
    return value or []


def texts(record: Json, key: str) -> list[str]:
    values = items(record[key])
    if not all(isinstance(value, str) for value in values):
        raise TypeError(key)
    return values
