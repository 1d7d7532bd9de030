"""One request to LXD's API as far as a command line shows it, and a reader for its body."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from lxauth.errors import UsageError


class Amendment(NamedTuple):
    """How `lxc` joins the parts that a line shows to the instance, profile or project that it has read."""

    unsets: bool = False
    """Whether it takes the body's config keys away, and does not send them with empty values."""
    adds_profiles: bool = False
    """Whether the body's profiles come after those that the instance has, and do not replace them."""
    removed_profiles: tuple[str, ...] = ()
    pool: str = ""
    """The pool that `--storage` gives a copy."""


PLAIN_AMENDMENT = Amendment()


class Request(NamedTuple):
    """One request to LXD's API, as far as a command line shows it."""

    method: str
    path: str
    """The percent-encoded path, such as `/1.0/instances/app`."""
    query: Mapping[str, str] = {}
    """The decoded parameters. With no `project`, LXD takes `default`."""
    body: Mapping[str, Any] = {}
    """The body, in the API's shape.

    Of an update it has only what changes: an unset key is "", a removed device is None, and a device that is changed,
    not added, has no `type`.
    """
    unshown: str = ""
    """Why the body may hold more, such as `the YAML comes from an editor or stdin`."""
    only_if: str = ""
    """When it is sent, if lxauth cannot see that, such as `the instance is running`."""
    symptom: str = ""
    """How `lxc` words a refusal, where that is not LXD's own "Forbidden" or "Not Found"."""
    in_list: bool = False
    """Whether it is not sent, and stands for the entity's entry in a list, which must be there."""
    awaited: bool = False
    """Whether it starts an operation whose end `lxc` waits for, on the event stream of the request's project."""
    amendment: Amendment | None = None
    """How `lxc` completes the body. None for a raw request, whose body is all that is sent."""

    @property
    def replaces(self) -> bool:
        """Return whether the body takes the place of the entity's whole config, as that of a raw PUT does."""
        return self.method == "PUT" and self.amendment is None


T = TypeVar("T")
PUBLISHED = ("instance", "container", "virtual-machine", "snapshot")
"""The values of `source.type` with which an image is made of an instance."""


class Body:
    """Reads the fields of a request's body, which may be any JSON that somebody typed.

    As for LXD, a missing or null field is empty, and the case of a field's name does not matter. A field of the wrong
    type is a `UsageError`.
    """

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = {key.lower(): value for key, value in fields.items()}

    def has(self, key: str) -> bool:
        """Return whether the field is there, and is not null."""
        return self._fields.get(key) is not None

    def text(self, key: str) -> str:
        """Return a string field, or "" if it is missing."""
        return _checked(key, self._fields.get(key), "", "a string")

    def flag(self, key: str) -> bool:
        """Return a boolean field, or False if it is missing."""
        return _checked(key, self._fields.get(key), False, "true or false")

    def part(self, key: str) -> Body:
        """Return a nested object, which is empty if it is missing."""
        return _part(key, self._fields.get(key))

    def texts(self, key: str) -> list[str]:
        """Return a field that is a list of strings."""
        return [_checked(key, item, "", "a list of strings") for item in self._items(key)]

    def parts(self, key: str) -> list[Body]:
        """Return a field that is a list of objects."""
        return [_part(key, item) for item in self._items(key)]

    def values(self, key: str) -> list[Body]:
        """Return the objects that are the values of an object, such as the devices."""
        return [_part(name, value) for name, value in _object(key, self._fields.get(key)).items()]

    def _items(self, key: str) -> list[object]:
        """Return a list field, whose items are not yet checked."""
        value = self._fields.get(key)
        return list(value) if isinstance(value, tuple) else _checked(key, value, [], "a list")


def _part(key: str, value: object) -> Body:
    """Return a field's value as a nested body. It must be an object or null."""
    return Body(_object(key, value))


def _object(key: str, value: object) -> Mapping[str, Any]:
    """Return a field's value as a mapping. It must be an object or null."""
    return value if isinstance(value, Mapping) else _checked(key, value, {}, "an object")


def _checked(key: str, value: object, empty: T, kind: str) -> T:
    """Return the value, or `empty` for null. Raise `UsageError` if its type is not that of `empty`."""
    if value is None:
        return empty
    if not isinstance(value, type(empty)):
        raise UsageError(f"`{key}` in the request's body must be {kind}")
    return value
