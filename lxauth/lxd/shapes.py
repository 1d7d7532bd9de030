"""Checks LXD's replies against their declared shapes. A reply of another shape is an error, never an empty answer.

A shape is a `msgspec.Struct` that names only the fields that lxauth reads; any other field is ignored. LXD writes an
empty list or map as null, so such a field is declared `... | None`, without a default if LXD always sends it.
Never declare a `Literal` or an enum: msgspec's error would quote the value, which may be a secret.
"""

from __future__ import annotations

from datetime import datetime
from typing import TypeVar

import msgspec

from lxauth.errors import ServerError
from lxauth.state.server import parse_time

T = TypeVar("T")
NOT_LXD = "check that the address is an LXD server's, and that no proxy answers in its place"
DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
"""What `msgspec.json.decode` raises for data that is not JSON of the declared shape."""
ENTITIES = "the server's entities"
"""What an error calls the lists of entities."""


def unexpected_reply(what: str) -> ServerError:
    """Return the error for a reply that is not as LXD would send it. `what` says what the reply should have held."""
    return ServerError(f"the reply with {what} is not in LXD's form", NOT_LXD)


def convert(value: object, shape: type[T], what: str) -> T:
    """Convert decoded JSON to a declared shape, or raise the `ServerError` that names `what`."""
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise unexpected_reply(what) from error


def convert_list(value: object, item_shape: type[T], what: str) -> list[T]:
    """Convert a decoded JSON list to a list of one shape, or raise the `ServerError` that names `what`.

    Null is an empty list.
    """
    if value is None:
        return []
    return convert(value, list[item_shape], what)  # type: ignore[valid-type]


def convert_time(text: str, what: str) -> datetime | None:
    """Parse a time in a reply, or raise the `ServerError` that names `what`. Return None for a time that is unset."""
    try:
        return parse_time(text)
    except msgspec.ValidationError as error:
        raise unexpected_reply(what) from error
