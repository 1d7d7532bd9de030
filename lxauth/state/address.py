"""Parses and builds the API URLs of entities.

Compare addresses, never URL strings: LXD spells one entity in several ways.
"""

from __future__ import annotations

import re
from functools import cache, lru_cache
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, quote_plus, unquote

from lxauth.state.types import IN_PROJECT, POOLED, TYPES, VOLUMES

_NEEDS_NO_ESCAPE = re.compile(r"[\w.~$&+:=@-]*", re.ASCII).fullmatch
_TYPED_ALIAS = re.compile(r"^/1\.0/images/(container|virtual-machine)/aliases/")


def path_segment(text: str) -> str:
    """Return the text escaped as one segment of a URL's path, in the way that LXD escapes it."""
    return text if _NEEDS_NO_ESCAPE(text) else quote(text, safe="$&+:=@", errors="surrogatepass")


@lru_cache(maxsize=4096)
def _query_string(project: str, target: str) -> str:
    """Return `?project=...&target=...` with those of the two that are set, or "" if neither is."""
    parameters = []
    if project:
        parameters.append("project=" + quote_plus(project, errors="surrogatepass"))
    if target:
        parameters.append("target=" + quote_plus(target, errors="surrogatepass"))
    return "?" + "&".join(parameters) if parameters else ""


class Address(NamedTuple):
    """The parts of an entity's API URL."""

    type: str
    key: tuple[str, ...]
    """The variable parts of the path, such as pool, volume type and name."""
    project: str = ""
    location: str = ""
    """The cluster member that holds a local volume or bucket."""

    @property
    def path(self) -> str:
        """The URL's path, without a query."""
        return "/1.0" + TYPES[self.type].path.format(*map(path_segment, self.key))

    @property
    def url(self) -> str:
        """The URL in LXD's canonical form, which names the cluster member for a volume but not for a bucket."""
        return self.path + _query_string(self.project, self.location if self.type in VOLUMES else "")

    @property
    def request_url(self) -> str:
        """The URL to send in a request, which always names the cluster member if there is one."""
        return self.path + _query_string(self.project, self.location)


def without_image_type(url: str) -> str:
    """Return an alias's URL in the form that names no type of image, and any other URL as it is.

    This is for questions only. Aliases of both types may share a name, so a grant's URL must keep its type.
    """
    return _TYPED_ALIAS.sub("/1.0/images/aliases/", url)


def parse_url(url: str) -> Address | None:
    """Return the address of the entity that an API URL names, or None if it names none of a known type."""
    path, _, query = url.partition("?")
    collection = path[len("/1.0/") :].partition("/")[0]
    for type, pattern in _path_patterns().get(collection, ()):
        match = pattern.fullmatch(path)
        if not match:
            continue
        key = tuple(map(unquote, match.groups())) if "%" in path else match.groups()
        if type not in IN_PROJECT:
            return Address(type, key)
        project, target = _project_and_target(query)
        return Address(type, key, project, target if type in POOLED else "")
    return None


@cache
def _path_patterns() -> dict[str, list[tuple[str, re.Pattern[str]]]]:
    """Return each entity type with the pattern of its path, by the path's first segment after `/1.0`."""
    by_collection: dict[str, list[tuple[str, re.Pattern[str]]]] = {}
    for row in TYPES.values():
        pattern = re.compile(re.escape("/1.0" + row.path).replace(r"\{\}", "([^/]*)"))
        collection = row.path.removeprefix("/").partition("/")[0]
        by_collection.setdefault(collection, []).append((row.name, pattern))
    return by_collection


@lru_cache(maxsize=4096)
def _project_and_target(query: str) -> tuple[str, str]:
    """Return the project and the cluster member that a query string names. They default to `default` and ""."""
    parameters = dict(parse_qsl(query))
    target = parameters.get("target", "")
    return parameters.get("project", "default"), "" if target == "none" else target
