"""What a check is for in a request: its guard, or only a probe. The route table says."""

from __future__ import annotations

from enum import IntEnum
from functools import cache, lru_cache

from lxauth.activity.events.entries import RequestLine
from lxauth.simulation.api.endpoint import Endpoint, Right, Step
from lxauth.simulation.api.endpoints import ENDPOINTS
from lxauth.simulation.api.lookup import Match, find_endpoint
from lxauth.state.address import Address, parse_url

_NAMED_LOOSELY = ("identity", "certificate")
"""A path may have the name, where a check has the identifier."""
_PROJECT_VIEW = ("project", "can_view")


class Role(IntEnum):
    """A higher one matters more."""

    NONE = 0
    """The route table knows no such check in this request."""
    PROBE = 1
    """Nothing that the caller came for depends on it."""
    REPLY = 2
    """The request succeeds without the right, but its reply holds less."""
    FALLIBLE_GUARD = 3
    """A guard, though a command can succeed when it fails."""
    GUARD = 4


@lru_cache(maxsize=2048)
def match_of(method: str, path: str) -> Match | None:
    return find_endpoint(method, path)


@lru_cache(maxsize=8192)
def address_of(url: str) -> Address:
    """One of a type that lxauth does not know has an empty type."""
    return parse_url(url) or Address("", (url,))


@cache
def rights_of(endpoint: Endpoint) -> frozenset[Right]:
    return endpoint.rights


@cache
def users_of(endpoint: Endpoint) -> tuple[str, ...]:
    return endpoint.users


@lru_cache(maxsize=2048)
def role_of(line: RequestLine, entitlement: str, url: str) -> Role:
    """The role that a check of this entity would have in this request, whether it passes or fails."""
    match, address = match_of(line.method, line.path), address_of(url)
    if match is None:
        return Role.FALLIBLE_GUARD if _is_under(line.path, url.partition("?")[0]) else Role.NONE
    endpoint, right = match.endpoint, (address.type, entitlement)
    if _guards(line, match, right, address):
        # `lxc` tries a fingerprint as an alias first, and a public image's alias is served anyway.
        is_alias = endpoint.is_read and address.type == "image_alias"
        # Without the event stream, `lxc` still sends its write, and waits for it in another way.
        is_wait = Step.EVENTS in endpoint.steps and not _is_listener(line)
        may_be_scoped = Step.METRICS in endpoint.steps and address.type == "server" and line.project is None
        return Role.FALLIBLE_GUARD if is_alias or is_wait or may_be_scoped else Role.GUARD
    return _side_role(line, endpoint, right)


def may_always_check(line: RequestLine, entitlement: str, url: str) -> bool:
    """Whether `always_checks` can be true of any request to this one's endpoint."""
    match, right = match_of(line.method, line.path), (address_of(url).type, entitlement)
    return match is not None and (right == match.endpoint.guard or right in match.endpoint.tries)


@lru_cache(maxsize=2048)
def always_checks(line: RequestLine, entitlement: str, url: str) -> bool:
    """Whether each such request makes this check, once. Others depend on its body, or on what LXD finds."""
    match, address = match_of(line.method, line.path), address_of(url)
    if match is None:
        return False
    endpoint, right = match.endpoint, (address.type, entitlement)
    project = address.key[0] if address.type == "project" and "project" not in match.variables else address.project
    if project not in ("", line.project or "default"):
        return False
    return right in endpoint.tries or (right == endpoint.guard and _guards(line, match, right, address))


def list_role(line: RequestLine, entitlement: str, type: str) -> Role:
    """The role that a search for the entities of a type would have in this request."""
    match = match_of(line.method, line.path)
    if match is None:
        return Role.REPLY
    endpoint, right = match.endpoint, (type, entitlement)
    is_filter = entitlement != "can_view" or type == "group"  # A source or a project is checked by itself.
    if not endpoint.is_read and is_filter and right in rights_of(endpoint) and right != endpoint.guard:
        return Role.GUARD
    return Role.REPLY if right == (endpoint.lists, "can_view") else _side_role(line, endpoint, right)


def list_scope(line: RequestLine, type: str) -> str:
    """The project whose entities of this type the reply can show. Empty for all."""
    match = match_of(line.method, line.path)
    if match is None or line.all_projects:
        return ""
    if "project" in match.variables:
        return match.variables["project"]
    # The users of a network or profile may be in any project that borrows it.
    is_confined = match.endpoint.in_project and type not in users_of(match.endpoint)
    return (line.project or "default") if is_confined else ""


def failure_role(line: RequestLine, entitlement: str, url: str) -> Role:
    """For a check that is known to have failed in this request. Whatever fails in a write stops it."""
    role = role_of(line, entitlement, url)
    if line.is_read:
        is_unknown = role is Role.NONE and match_of(line.method, line.path) is None
        return Role.FALLIBLE_GUARD if is_unknown else role
    return Role.GUARD if line.method else lone_role(entitlement, url)


def lone_role(entitlement: str, url: str) -> Role:
    """For a failed check whose request is not known. The web UI can ask for any right, so none is surely a guard."""
    return Role.PROBE if (address_of(url).type, entitlement) in _mostly_probes() else Role.FALLIBLE_GUARD


@cache
def _mostly_probes() -> frozenset[Right]:
    guards = {endpoint.guard for endpoint in ENDPOINTS}
    tried = {right for endpoint in ENDPOINTS for right in endpoint.tries}
    revealing = {right for endpoint in ENDPOINTS for right in endpoint.reveals}
    return frozenset(right for right in tried | (revealing - guards) if right[0] == "server")


def _guards(line: RequestLine, match: Match, right: Right, address: Address) -> bool:
    endpoint, variables = match
    type, entitlement = right
    name = variables.get("identity" if type == "certificate" and "identity" in variables else type)
    own = address.key[-1] if address.key else ""
    is_named = name is not None and (type in _NAMED_LOOSELY or name == (own[: len(name)] if type == "image" else own))
    if not endpoint.is_read:  # The body may name further entities, and other projects.
        return right in rights_of(endpoint) and (is_named or name is None or right != endpoint.guard)
    if entitlement == "can_view" and is_named:
        return True
    if right == _PROJECT_VIEW:
        may_list_it = endpoint.lists == "project" or "project" in (*variables, *users_of(endpoint))
        return not may_list_it and (line.project is None or address.key[0] == (line.project or "default"))
    if right not in rights_of(endpoint):
        return False
    if Step.METRICS in endpoint.steps:
        return type == "project" or not line.project
    if Step.EVENTS in endpoint.steps:  # Only versions that ask for it check the project's right by itself.
        return type == "project" or line.privileged_events or right not in endpoint.tries
    return is_named or (name is None and (entitlement != "can_view" or right == endpoint.guard))


def _side_role(line: RequestLine, endpoint: Endpoint, right: Right) -> Role:
    type, entitlement = right
    if right in endpoint.reveals or (entitlement == "can_view" and type in users_of(endpoint)):
        return Role.REPLY
    if right in endpoint.tries:
        return Role.REPLY if Step.EVENTS in endpoint.steps and _is_listener(line) else Role.PROBE
    return Role.PROBE if line.asks_rights and entitlement != "can_view" else Role.NONE


def may_be_idle(line: RequestLine) -> bool:
    """Versions without security events accept an update of a certificate that changes nothing, after a denial."""
    match = match_of(line.method, line.path)
    return match is not None and Step.CERTIFICATE_UPDATE in match.endpoint.steps


def is_second_look(line: RequestLine, earlier: RequestLine) -> bool:
    """`lxc init` reads the instance that it has made, and succeeds even if it may not."""
    match = match_of(line.method, line.path)
    is_look = match is not None and line.is_read and match.endpoint.path == "/1.0/instances/{instance}"
    return is_look and earlier[:3] == ("POST", "/1.0/instances", line.project)


def _is_listener(line: RequestLine) -> bool:
    return line.chooses_events or line.all_projects


def _is_under(path: str, entity_path: str) -> bool:
    return entity_path != "/1.0" and f"{path}/".startswith(f"{entity_path}/")
