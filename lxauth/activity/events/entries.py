"""One of LXD's events as a small entry. Only known messages and fields are kept, so an entry holds no secret.

Each entry has a `time` in seconds since 1970, and the cluster `member` that sent it, which is empty on a server that is
in no cluster. Callers choose paths and names: escape them before printing.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from lxauth.state.address import Address, parse_url, path_segment
from lxauth.state.server import is_true
from lxauth.state.types import GRANTABLE, VOLUMES

_LONGEST = 2048
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:?\d\d)").fullmatch
_PRIVILEGED_EVENTS = {"logging", "ovn", "security"}
_ACCESS_TYPES = {"group", "identity", "identity_provider_group", "certificate", "project", "server", "image"}
"""An update of one of these can change who may do what."""
_ADMIN_TYPES = {"group": "group", "idp_group": "identity_provider_group", "identity": "identity"}
_ADMIN_ACTIONS = {"create": "created", "edit": "updated", "delete": "deleted"}


class Requestor(NamedTuple):
    protocol: str
    """`tls`, `oidc`, `bearer`, `unix`, `pki` or `devlxd`."""
    identifier: str
    """A fingerprint, an email address, a bearer identity's UUID, or a Unix user."""

    def __str__(self) -> str:
        return f"{self.protocol}/{self.identifier}"


FORWARDER = Requestor("cluster", "")
"""A member that passes on somebody's request. The checks that follow have that caller's name."""


class RequestLine(NamedTuple):
    """A request's method and path, and what matters of its query."""

    method: str
    path: str
    """Percent-encoded."""
    project: str | None = ""
    """Empty if the request names none. None if the log does not say."""
    all_projects: bool = False
    asks_rights: bool = False
    """It has `with-access-entitlements`."""
    chooses_events: bool = False
    """It names the types of event to listen to."""
    privileged_events: bool = False

    @property
    def is_read(self) -> bool:
        return self.method in ("GET", "HEAD")

    def __str__(self) -> str:
        return f"{self.method} {self.path}"


class Requested(NamedTuple):
    """An authenticated request began. LXD does not log how it ended."""

    time: float
    member: str
    caller: Requestor
    line: RequestLine


class Outcome(Enum):
    BEGUN = "Checking OpenFGA relation"
    DENIED = "Access denied"
    NOT_FOUND = "Entity not found"


class Checked(NamedTuple):
    """A check began or failed. No event says that one passed."""

    time: float
    member: str
    caller: Requestor
    outcome: Outcome
    entitlement: str
    url: str
    """It has the request's project, which may only borrow the entity."""


class Filtered(NamedTuple):
    """LXD looked for the entities of a type on which the caller has an entitlement."""

    time: float
    member: str
    caller: Requestor
    entitlement: str
    type: str


class Failed(NamedTuple):
    """An `authz_fail` event: a failed check, with its request. The line has no query but the project."""

    time: float
    member: str
    caller: Requestor
    entitlement: str
    url: str
    line: RequestLine


class Changed(NamedTuple):
    """Something that takes grants was created, renamed or deleted, or something that gives access was updated.

    LXD does not say what an update changed. One of an identity may be a change of its groups.
    """

    time: float
    member: str
    caller: Requestor | None
    """Who asked for it. None for LXD's own work, a first login and a redeemed trust token."""
    action: str
    """`created`, `updated`, `renamed` or `deleted`."""
    type: str
    url: str
    """Canonical. After a rename it has the new name."""
    old_name: str = ""
    is_echo: bool = False
    """It is from a security event. Most of those repeat a lifecycle event, which says more."""


LogEntry = Requested | Checked | Filtered | Failed | Changed
_OUTCOMES = {outcome.value: outcome for outcome in Outcome}
_REQUEST, _LIST = "Handling API request", "Listing related objects for user"
_MESSAGES = {_REQUEST, _LIST, *_OUTCOMES}


def entries_in(messages: Iterable[bytes]) -> Iterator[LogEntry]:
    """Of the event stream. A message that is no JSON is left out."""
    for message in messages:
        try:
            entry = entry_of(json.loads(message))
        except (ValueError, RecursionError):
            continue
        if entry:
            yield entry


def entry_of(event: object) -> LogEntry | None:
    """From one decoded message of the event stream. None for any other message, however malformed."""
    if not isinstance(event, dict) or not isinstance(metadata := event.get("metadata"), dict):
        return None
    read = _READERS.get(_text(event, "type"))
    if read is _logged and _text(metadata, "message") not in _MESSAGES:  # As for most lines.
        return None
    time = parse_time(_text(event, "timestamp"))
    if read is None or time is None:
        return None
    member = _text(event, "location")
    return read(time, "" if member == "none" else member, metadata)


def parse_time(text: str) -> float | None:
    """RFC 3339, with any number of decimals."""
    match = _TIME(text)
    whole = _whole_seconds(match[1], match[2], match[4]) if match else None
    return whole + float(match[3] or 0) if match and whole is not None else None


@lru_cache(maxsize=64)
def _whole_seconds(day: str, clock: str, zone: str) -> float | None:
    offset = "+00:00" if zone == "Z" else f"{zone[:3]}:{zone[-2:]}"
    try:
        seconds = datetime.fromisoformat(f"{day}T{clock}{offset}").timestamp()
    except ValueError:
        return None
    return seconds if 0 <= seconds < 2**37 else None


def _text(fields: Mapping[str, Any], key: str) -> str:
    value = fields.get(key)
    if not isinstance(value, str):
        return ""
    return value[:_LONGEST] if value.isascii() else value[:_LONGEST].encode(errors="replace").decode()


def _caller(fields: object) -> Requestor | None:
    if not isinstance(fields, dict):
        return None
    caller = Requestor(_text(fields, "protocol"), _text(fields, "username"))
    return FORWARDER if caller.protocol == FORWARDER.protocol else caller if all(caller) else None


def _line(method: str, url: str) -> RequestLine:
    path, _, query = url.partition("?")
    return RequestLine(method, path, *_parameters(query)) if query else RequestLine(method, path)


@lru_cache(maxsize=4096)
def _parameters(query: str) -> tuple[str, bool, bool, bool, bool]:
    pairs = dict(reversed(parse_qsl(query)))  # Of a repeated parameter, LXD takes the first.
    events = set(filter(None, pairs.get("type", "").split(",")))
    everywhere, asks_rights = is_true(pairs.get("all-projects")), "with-access-entitlements" in pairs
    return pairs.get("project", ""), everywhere, asks_rights, bool(events), bool(events & _PRIVILEGED_EVENTS)


@lru_cache(maxsize=4096)
def _entity_url(url: str) -> str:
    """Without any parameter that is no part of an entity's name."""
    path, _, query = url.partition("?")
    kept = "&".join(pair for pair in query.split("&") if pair.startswith(("project=", "target=")))
    return f"{path}?{kept}" if kept else path


def _logged(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    message, context = _text(metadata, "message"), metadata.get("context")
    if not isinstance(context, dict) or not (caller := _caller(context)):
        return None
    if message == _REQUEST:
        line = _line(_text(context, "method"), _text(context, "url"))
        return Requested(time, member, caller, line) if line.method and line.path else None
    entitlement = _text(context, "entitlement")
    if message in _OUTCOMES and entitlement and (url := _text(context, "entity_url")):
        return Checked(time, member, caller, _OUTCOMES[message], entitlement, _entity_url(url))
    if message == _LIST and entitlement and (type := _text(context, "entity_type")):
        return Filtered(time, member, caller, entitlement, type)
    return None


def _secured(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    kind, what, name = [*_text(metadata, "name").split(":", 2), "", ""][:3]
    caller = _caller(metadata.get("requestor"))
    decoded = _text(metadata, "request_path").partition("?")[0]
    method, path = _text(metadata, "request_method"), "/".join(map(path_segment, decoded.split("/")))
    if kind == "authz_fail" and caller and what and name:
        # A log that leaves the project out is read into an event whose project is null.
        project = None if metadata.get("project", "") is None else _text(metadata, "project")
        return Failed(time, member, caller, what, _entity_url(name), RequestLine(method, path, project))
    noun, _, verb = what.rpartition("_")
    if kind != "authz_admin" or noun not in _ADMIN_TYPES or verb not in _ADMIN_ACTIONS:
        return None
    type = _ADMIN_TYPES[noun]
    key = tuple(name.partition("/")[::2]) if type == "identity" else (name,)
    is_rename = verb == "edit" and method == "POST" and type != "identity"
    action, old_name = ("renamed", unquote(path.rpartition("/")[2])) if is_rename else (_ADMIN_ACTIONS[verb], "")
    return Changed(time, member, caller, action, type, Address(type, key).url, old_name, is_echo=True)


def _happened(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    noun, _, action = _text(metadata, "action").rpartition("-")
    address = parse_url(_text(metadata, "source"))
    if address is None or address.type not in GRANTABLE:
        return None
    # An event about a part, such as a file or a snapshot, can have its owner as the source.
    if noun.replace("-", "_") != {"group": "auth_group", "server": "config"}.get(address.type, address.type):
        return None
    if action not in ("created", "renamed", "deleted") and (action != "updated" or address.type not in _ACCESS_TYPES):
        return None
    if address.type in VOLUMES:  # LXD glues the project to the name.
        address = address._replace(key=(*address.key[:-1], address.key[-1].removeprefix(f"{address.project}_")))
    context = metadata.get("context")
    old_name = _text(context, "old_name") if isinstance(context, dict) else ""
    return Changed(time, member, _caller(metadata.get("requestor")), action, address.type, address.url, old_name)


_READERS = {"logging": _logged, "security": _secured, "lifecycle": _happened}
