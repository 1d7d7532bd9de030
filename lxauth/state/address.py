"""API URLs, taken apart. Compare addresses, never URL strings: LXD spells one entity in several ways."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, quote_plus, unquote

from lxauth.state.types import IN_PROJECT, POOLED, TYPES, VOLUMES

_NEEDS_NO_ESCAPE = re.compile(r"[\w.~$&+:=@-]*", re.ASCII).fullmatch
_TYPED_ALIAS = re.compile(r"^/1\.0/images/(container|virtual-machine)/aliases/")


def path_segment(text: str) -> str:
    return text if _NEEDS_NO_ESCAPE(text) else quote(text, safe="$&+:=@", errors="surrogatepass")


@lru_cache(maxsize=4096)
def _query(project: str, target: str) -> str:
    pairs = [(key, value) for key, value in (("project", project), ("target", target)) if value]
    return "?" + "&".join(f"{key}={quote_plus(value, errors='surrogatepass')}" for key, value in pairs) if pairs else ""


class Address(NamedTuple):
    type: str
    key: tuple[str, ...]
    """The variable parts of the path, such as pool, volume type and name."""
    project: str = ""
    location: str = ""

    @property
    def path(self) -> str:
        return "/1.0" + TYPES[self.type].path.format(*map(path_segment, self.key))

    @property
    def url(self) -> str:
        """LXD's canonical form, which names the member for a volume but not for a bucket."""
        return self.path + _query(self.project, self.location if self.type in VOLUMES else "")

    @property
    def request_url(self) -> str:
        """The form that LXD resolves."""
        return self.path + _query(self.project, self.location)


@cache
def _patterns() -> dict[str, list[tuple[str, re.Pattern[str]]]]:
    by_collection: dict[str, list[tuple[str, re.Pattern[str]]]] = {}
    for row in TYPES.values():
        pattern = re.compile(re.escape("/1.0" + row.path).replace(r"\{\}", "([^/]*)"))
        by_collection.setdefault("".join(row.path.split("/")[1:2]), []).append((row.name, pattern))
    return by_collection


@lru_cache(maxsize=4096)
def _parameters(query: str) -> tuple[str, str]:
    pairs = dict(parse_qsl(query))
    target = pairs.get("target", "")
    return pairs.get("project", "default"), "" if target == "none" else target


def without_image_type(url: str) -> str:
    """Return an alias's URL in the form that names no type of image, and any other URL as it is.

    This is for questions only. Aliases of both types may share a name, so a grant's URL must keep its type.
    """
    return _TYPED_ALIAS.sub("/1.0/images/aliases/", url)


def parse_url(url: str) -> Address | None:
    """The entity that an API URL names, or None if it names none of a known type."""
    path, _, query = url.partition("?")
    for name, pattern in _patterns().get(path[5:].partition("/")[0], ()):
        if match := pattern.fullmatch(path):
            key = tuple(map(unquote, match.groups())) if "%" in path else match.groups()
            if name not in IN_PROJECT:
                return Address(name, key)
            project, target = _parameters(query)
            return Address(name, key, project, target if name in POOLED else "")
    return None
