"""Works out from the route table what a check is for in a request.

A guard decides whether the request may go on. A probe is a check that LXD also makes and logs, and that stops nothing.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cache, lru_cache

from lxauth.activity.events.entries import RequestLine
from lxauth.simulation.api.endpoint import Endpoint, Right, Step
from lxauth.simulation.api.endpoints import ENDPOINTS
from lxauth.simulation.api.lookup import Match, find_endpoint
from lxauth.state.address import Address, parse_url

_NAMED_LOOSELY = ("identity", "certificate")
"""The types for which a path may have the name, where a check has the identifier."""
_PROJECT_VIEW = ("project", "can_view")


class Role(IntEnum):
    """What a check is for in a request. A higher value matters more."""

    NONE = 0
    """The route table knows no such check in this request."""
    PROBE = 1
    """Nothing that the caller came for depends on it."""
    REPLY = 2
    """The request succeeds without the right, but its reply holds less."""
    FALLIBLE_GUARD = 3
    """The request fails without the right, though the `lxc` command can still succeed."""
    GUARD = 4
    """The request and the command fail without the right."""


@lru_cache(maxsize=2048)
def match_of(method: str, path: str) -> Match | None:
    """Return the route table's endpoint for a request, with the path's variables, or None if it has none."""
    return find_endpoint(method, path)


@lru_cache(maxsize=8192)
def address_of(url: str) -> Address:
    """Parse an entity's URL. A URL that lxauth does not know gives an address with an empty type."""
    return parse_url(url) or Address("", (url,))


@lru_cache(maxsize=2048)
def role_of(line: RequestLine, entitlement: str, url: str) -> Role:
    """Return the role that a check of this entity would have in this request, whether it passes or fails."""
    match, address = match_of(line.method, line.path), address_of(url)
    if match is None:
        entity_path = url.partition("?")[0]
        return Role.FALLIBLE_GUARD if _is_under(line.path, entity_path) else Role.NONE
    endpoint, right = match.endpoint, (address.type, entitlement)
    if not _is_guard(line, match, right, address):
        return _unguarding_role(line, endpoint, right)
    # `lxc` tries a fingerprint as an alias first, and a public image's alias is served anyway.
    is_alias = endpoint.is_read and address.type == "image_alias"
    # Without the event stream, `lxc` still sends its write, and waits for it in another way.
    is_wait = Step.EVENTS in endpoint.steps and not _is_listener(line)
    may_be_scoped = Step.METRICS in endpoint.steps and address.type == "server" and line.project is None
    return Role.FALLIBLE_GUARD if is_alias or is_wait or may_be_scoped else Role.GUARD


def failure_role(line: RequestLine, entitlement: str, url: str) -> Role:
    """Return the role of a check that is known to have failed in this request. Whatever fails in a write stops it."""
    if not line.method:
        return role_without_request(entitlement, url)
    if not line.is_read:
        return Role.GUARD
    if match_of(line.method, line.path) is None:
        return Role.FALLIBLE_GUARD
    return role_of(line, entitlement, url)


def role_without_request(entitlement: str, url: str) -> Role:
    """Return the role of a failed check whose request is not known: a probe, or else a fallible guard.

    The web UI can ask for any right, so no such check is surely a guard.
    """
    right = (address_of(url).type, entitlement)
    return Role.PROBE if right in _usual_probes() else Role.FALLIBLE_GUARD


def list_role(line: RequestLine, entitlement: str, type: str) -> Role:
    """Return the role that filtering the entities of a type by an entitlement would have in this request."""
    match = match_of(line.method, line.path)
    if match is None:
        return Role.REPLY
    endpoint, right = match.endpoint, (type, entitlement)
    is_filter = entitlement != "can_view" or type == "group"  # A source or a project is checked by itself.
    if not endpoint.is_read and is_filter and right in _rights_of(endpoint) and right != endpoint.guard:
        return Role.GUARD
    if right == (endpoint.lists, "can_view"):
        return Role.REPLY
    return _unguarding_role(line, endpoint, right)


def listed_project(line: RequestLine, type: str) -> str:
    """Return the project whose entities of this type the request's reply can show, or "" for all projects."""
    match = match_of(line.method, line.path)
    if match is None or line.all_projects:
        return ""
    if "project" in match.variables:
        return match.variables["project"]
    # The users of a network or profile may be in any project that borrows it.
    if not match.endpoint.in_project or type in _used_by_types(match.endpoint):
        return ""
    return line.project or "default"


@lru_cache(maxsize=2048)
def always_checks(line: RequestLine, entitlement: str, url: str) -> bool:
    """Return whether every such request makes this check, once. Other checks depend on its body or what LXD finds."""
    match, address = match_of(line.method, line.path), address_of(url)
    if match is None:
        return False
    project = address.project
    if address.type == "project" and "project" not in match.variables:
        project = address.key[0]
    if project not in ("", line.project or "default"):
        return False
    endpoint, right = match.endpoint, (address.type, entitlement)
    return right in endpoint.tries or (right == endpoint.guard and _is_guard(line, match, right, address))


def may_always_check(line: RequestLine, entitlement: str, url: str) -> bool:
    """Return whether `always_checks` can be true of any request to the same endpoint as this request."""
    match, right = match_of(line.method, line.path), (address_of(url).type, entitlement)
    return match is not None and (right == match.endpoint.guard or right in match.endpoint.tries)


def reads_server(line: RequestLine) -> bool:
    """Return whether the request is `GET /1.0`, with which every client starts, and which also gives the settings."""
    return line.path == "/1.0" and line.is_read


def is_certificate_update(line: RequestLine) -> bool:
    """Return whether the request updates a certificate.

    Versions without security events accept such an update after a denial, if it changes nothing.
    """
    match = match_of(line.method, line.path)
    return match is not None and Step.CERTIFICATE_UPDATE in match.endpoint.steps


def reads_new_instance(line: RequestLine, previous_write: RequestLine) -> bool:
    """Return whether the request reads an instance just after a write that created an instance in the same project.

    `lxc init` does that, and succeeds even if it may not read the instance.
    """
    match = match_of(line.method, line.path)
    if match is None or not line.is_read or match.endpoint.path != "/1.0/instances/{instance}":
        return False
    is_creation = (previous_write.method, previous_write.path) == ("POST", "/1.0/instances")
    return is_creation and previous_write.project == line.project


def _is_guard(line: RequestLine, match: Match, right: Right, address: Address) -> bool:
    """Return whether LXD refuses this request if the caller lacks this right on the entity at the address."""
    endpoint, variables = match
    type, entitlement = right
    variable = "identity" if type == "certificate" and "identity" in variables else type
    name = variables.get(variable)
    is_named = name is not None and _names_entity(name, address)
    if not endpoint.is_read:  # The body may name further entities, and other projects.
        return right in _rights_of(endpoint) and (is_named or name is None or right != endpoint.guard)
    if entitlement == "can_view" and is_named:
        return True
    if right == _PROJECT_VIEW:
        may_list_projects = endpoint.lists == "project" or "project" in (*variables, *_used_by_types(endpoint))
        if may_list_projects:
            return False
        return line.project is None or address.key[0] == (line.project or "default")
    if right not in _rights_of(endpoint):
        return False
    if Step.METRICS in endpoint.steps:
        return type == "project" or not line.project
    if Step.EVENTS in endpoint.steps:  # Only versions that ask for it check the project's right by itself.
        return type == "project" or line.privileged_events or right not in endpoint.tries
    if name is not None:
        return is_named
    return entitlement != "can_view" or right == endpoint.guard


def _names_entity(name: str, address: Address) -> bool:
    """Return whether a name in a request's path can mean the entity at the address."""
    if address.type in _NAMED_LOOSELY:
        return True
    entity_name = address.key[-1] if address.key else ""
    if address.type == "image":
        return entity_name.startswith(name)
    return entity_name == name


def _unguarding_role(line: RequestLine, endpoint: Endpoint, right: Right) -> Role:
    """Return the role of a check that does not guard the request: it shapes the reply, is a probe, or is unknown."""
    type, entitlement = right
    if right in endpoint.reveals or (entitlement == "can_view" and type in _used_by_types(endpoint)):
        return Role.REPLY
    if right in endpoint.tries:
        return Role.REPLY if Step.EVENTS in endpoint.steps and _is_listener(line) else Role.PROBE
    if line.asks_rights and entitlement != "can_view":
        return Role.PROBE
    return Role.NONE


@cache
def _usual_probes() -> frozenset[Right]:
    """Return the rights on the server that LXD merely tries in some request, or that only ever shape a reply."""
    guards = {endpoint.guard for endpoint in ENDPOINTS}
    tried = {right for endpoint in ENDPOINTS for right in endpoint.tries}
    revealing = {right for endpoint in ENDPOINTS for right in endpoint.reveals}
    return frozenset((type, entitlement) for type, entitlement in tried | (revealing - guards) if type == "server")


@cache
def _rights_of(endpoint: Endpoint) -> frozenset[Right]:
    """Return the rights that a request to the endpoint may need, from a cache."""
    return endpoint.rights


@cache
def _used_by_types(endpoint: Endpoint) -> tuple[str, ...]:
    """Return the types of entity that the `used_by` list in the endpoint's reply can hold, from a cache."""
    return endpoint.used_by_types


def _is_listener(line: RequestLine) -> bool:
    """Return whether a request for the event stream is from somebody who listens, and not `lxc` awaiting a write."""
    return line.chooses_events or line.all_projects


def _is_under(path: str, entity_path: str) -> bool:
    """Return whether a path is an entity's own or lies below it. The server does not count, since all paths do."""
    return entity_path != "/1.0" and f"{path}/".startswith(f"{entity_path}/")
