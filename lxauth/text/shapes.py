"""Checks the shape of JSON values. A value of another shape is an error, never a default."""

from __future__ import annotations

from typing import Any, TypeVar

T = TypeVar("T")
Record = dict[str, Any]
"""A JSON object that lxauth writes."""
WRONG_SHAPE = (AttributeError, IndexError, KeyError, TypeError, ValueError)
"""What reading JSON of another shape raises. Each reader turns these into its own error."""


def checked(kind: type[T], value: object) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"not a {kind.__name__}")
    return value


def checked_texts(value: object) -> tuple[str, ...]:
    texts = checked(list, value)
    "".join(texts)  # The quickest way to refuse anything but text.
    return tuple(texts)
