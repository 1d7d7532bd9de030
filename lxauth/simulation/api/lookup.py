"""Finds the endpoint for a method and a path. No state is needed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from lxauth.errors import UsageError
from lxauth.simulation.api.endpoint import Endpoint
from lxauth.simulation.api.endpoints import ENDPOINTS
from lxauth.state.address import without_image_type
from lxauth.text.spelling import did_you_mean, quoted_list

_ALIASES = "/1.0/images/aliases/"


class Match(NamedTuple):
    """An endpoint, with the names that a request's path has in its variable parts."""

    endpoint: Endpoint
    variables: Mapping[str, str]
    """The variable parts of the path, decoded."""


class _Shape(NamedTuple):
    """One path of the API, split at its slashes so that it can be matched quickly."""

    parts: tuple[str, ...]
    methods: dict[str, Endpoint]
    fixed: list[int]
    """The indexes of the fixed parts. The last comes first, since that is where paths differ."""
    variables: list[int]
    """The indexes of the variable parts."""


def find_endpoint(method: str, path: str) -> Match | None:
    """Return the endpoint for a method and path, or None if LXD has none.

    `path` is percent-encoded, and may have a query. The endpoint may be one that only some versions have.
    """
    methods, variables = _match_path(path)
    return Match(methods[method], variables) if method in methods else None


def endpoint_for(method: str, path: str) -> Match:
    """Return the endpoint for a method and path, or raise `UsageError` with a hint if LXD has none."""
    if match := find_endpoint(method, path):
        return match
    if methods := _match_path(path)[0]:
        raise UsageError(f"LXD has no `{method} {path}`", f"that path takes {quoted_list(sorted(methods))}")
    if path.startswith("/internal/"):
        raise UsageError(f"`{path}` is not part of LXD's API", "`/internal` is for the unix socket and cluster members")
    raise UsageError(f"LXD has no path `{path}`", did_you_mean(path, _near_paths(path)) or "its API is under `/1.0`")


@cache
def _paths() -> dict[tuple[str, ...], dict[str, Endpoint]]:
    """Return the endpoints by their path's parts, and then by method.

    A fixed part comes before a variable one, which would match it too.
    """
    paths: dict[tuple[str, ...], dict[str, Endpoint]] = {}
    for endpoint in ENDPOINTS:
        paths.setdefault(tuple(endpoint.path.split("/")), {})[endpoint.method] = endpoint
    return {parts: paths[parts] for parts in sorted(paths, key=lambda parts: list(map(_is_variable, parts)))}


@cache
def _shapes() -> dict[tuple[int | str, ...], list[_Shape]]:
    """Return the API's paths by their number of parts and their collection, since a log has many paths to look up."""
    shapes: dict[tuple[int | str, ...], list[_Shape]] = {}
    for parts, methods in _paths().items():
        variables = [i for i, part in enumerate(parts) if _is_variable(part)]
        fixed = [i for i in reversed(range(len(parts))) if i not in variables]
        shapes.setdefault((len(parts), *parts[2:3]), []).append(_Shape(parts, methods, fixed, variables))
    return shapes


def _is_variable(part: str) -> bool:
    """Return whether a part of an endpoint's path is a variable, such as `{instance}`."""
    return part.startswith("{")


@lru_cache(maxsize=64)
def _match_path(url: str) -> tuple[dict[str, Endpoint], dict[str, str]]:
    """Return the endpoints at the URL's path by method, and its decoded variable parts. Both are empty if none fits."""
    path = without_image_type(url.partition("?")[0])
    # An alias is the one name whose slashes need no escape.
    most_splits = _ALIASES.count("/") if path.startswith(_ALIASES) else -1
    segments = path.split("/", most_splits)
    for parts, methods, fixed, variables in _shapes().get((len(segments), *segments[2:3]), ()):
        if all(segments[i] == parts[i] for i in fixed) and all(segments[i] for i in variables):
            return methods, {parts[i][1:-1]: unquote(segments[i]) for i in variables}
    return {}, {}


def _near_paths(path: str) -> Iterator[str]:
    """Yield the API's paths with this path's names filled in, as candidates for a "did you mean" hint."""
    if not path.startswith("/1.0"):
        path = f"/1.0{path}"
    segments = path.rstrip("/").split("/")
    for parts in _paths():
        if not any(map(_is_variable, parts[len(segments) :])):
            yield "/".join(segments[i] if _is_variable(part) else part for i, part in enumerate(parts))
