"""Reads the fields of LXD's replies. A reply of another shape is an error, never an empty answer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lxauth.errors import ServerError
from lxauth.text.shapes import WRONG_SHAPE, checked, checked_texts

Json = Mapping[str, Any]
NOT_LXD = "check that the address is an LXD server's, and that no proxy answers in its place"


@contextmanager
def understanding(what: str) -> Iterator[None]:
    try:
        yield
    except WRONG_SHAPE as error:
        raise ServerError(f"the reply with {what} is not in LXD's form", NOT_LXD) from error


def text(record: Json, key: str, default: str | None = None) -> str:
    return checked(str, record[key] if default is None else record.get(key) or default)


def items(value: object) -> list[Any]:
    """LXD writes an empty list as null."""
    return [] if value is None else checked(list, value)


def texts(record: Json, key: str) -> tuple[str, ...]:
    return checked_texts(items(record[key]))
