"""Reads one of LXD's events into a small entry. Only known messages and fields are kept, so an entry holds no secret.

Each entry has a `time` in seconds since 1970, and the cluster `member` that sent it, which is empty on a server that is
in no cluster. Callers choose paths and names: escape them before printing.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

import msgspec

from lxauth.state.address import Address, parse_url, path_segment
from lxauth.state.server import is_true
from lxauth.state.types import GRANTABLE, VOLUMES
from lxauth.text.times import parse_time

_LONGEST_TEXT = 2048
_LATEST_TIME = 2**37
_PRIVILEGED_EVENTS = {"logging", "ovn", "security"}
_ACCESS_TYPES = {"group", "identity", "identity_provider_group", "certificate", "project", "server", "image"}
"""An update of one of these can change who may do what."""
_ADMIN_TYPES = {"group": "group", "idp_group": "identity_provider_group", "identity": "identity"}
_ADMIN_ACTIONS = {"create": "created", "edit": "updated", "delete": "deleted"}
_LIFECYCLE_NOUNS = {"group": "auth_group", "server": "config"}
"""The types that a lifecycle event's action calls by another name."""


class Requestor(NamedTuple):
    """The caller of a request, as LXD logs it."""

    protocol: str
    """`tls`, `oidc`, `bearer`, `unix`, `pki` or `devlxd`."""
    identifier: str
    """A fingerprint, an email address, a bearer identity's UUID, or a Unix user."""

    def __str__(self) -> str:
        return f"{self.protocol}/{self.identifier}"


FORWARDER = Requestor("cluster", "")
"""A cluster member that passes on somebody's request. The checks that follow have that caller's name."""


class RequestLine(NamedTuple):
    """A request's method and path, and what matters of its query."""

    method: str
    path: str
    """The path, percent-encoded."""
    project: str | None = ""
    """The project in the query. Empty if the request names none. None if the log does not say."""
    all_projects: bool = False
    asks_rights: bool = False
    """Whether the query has `with-access-entitlements`."""
    chooses_events: bool = False
    """Whether the query names the types of event to listen to."""
    privileged_events: bool = False
    """Whether one of those types is `logging`, `ovn` or `security`."""

    @property
    def is_read(self) -> bool:
        """Whether the request's method only reads."""
        return self.method in ("GET", "HEAD")

    def __str__(self) -> str:
        return f"{self.method} {self.path}"


class Requested(NamedTuple):
    """An entry saying that an authenticated request began. LXD does not log how it ended."""

    time: float
    member: str
    caller: Requestor
    line: RequestLine


class Outcome(Enum):
    """The messages that LXD logs about a permission check."""

    BEGUN = "Checking OpenFGA relation"
    DENIED = "Access denied"
    NOT_FOUND = "Entity not found"


class Checked(NamedTuple):
    """An entry saying that a permission check began or failed. No event says that a check passed."""

    time: float
    member: str
    caller: Requestor
    outcome: Outcome
    entitlement: str
    url: str
    """The entity's URL with the request's project, which may only borrow the entity."""


class Filtered(NamedTuple):
    """An entry saying that LXD looked for the entities of a type on which the caller has an entitlement."""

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
    """An entry saying that an entity which takes grants was created, renamed or deleted, or that access was updated.

    LXD does not say what an update changed. An update of an identity may be a change of its groups.
    """

    time: float
    member: str
    caller: Requestor | None
    """Who asked for it. None for LXD's own work, a first login and a redeemed trust token."""
    action: str
    """`created`, `updated`, `renamed` or `deleted`."""
    type: str
    url: str
    """The entity's canonical URL. After a rename it has the new name."""
    old_name: str = ""
    is_echo: bool = False
    """Whether it is from a security event. Most of those repeat a lifecycle event, which says more."""


LogEntry = Requested | Checked | Filtered | Failed | Changed
_OUTCOMES = {outcome.value: outcome for outcome in Outcome}
_REQUEST_MESSAGE = "Handling API request"
_LIST_MESSAGE = "Listing related objects for user"
_KNOWN_MESSAGES = {_REQUEST_MESSAGE, _LIST_MESSAGE, *_OUTCOMES}


class _Event(msgspec.Struct):
    """What every event of LXD has, in the stream or in a saved log."""

    type: str
    timestamp: str
    metadata: dict[Any, Any]
    """The fields of this type of event. They are read singly, so that a damaged field does not cost a denial."""
    location: object = ""


def events_of(messages: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    """Yield the events in raw messages of the event stream, leaving out any message that is not a JSON object."""
    for message in messages:
        try:
            event = json.loads(message)
        except (ValueError, RecursionError):
            continue
        if isinstance(event, dict):
            yield event


def entries_in(messages: Iterable[bytes]) -> Iterator[LogEntry]:
    """Return the entries in raw messages of the event stream."""
    return filter(None, map(entry_of, events_of(messages)))


def entry_of(decoded: object) -> LogEntry | None:
    """Return the entry for one decoded event, or None if the event is malformed or says nothing about access."""
    try:
        event = msgspec.convert(decoded, _Event)
    except (msgspec.ValidationError, UnicodeEncodeError):  # msgspec raises the second for a key with a lone surrogate.
        return None
    read = _READERS.get(event.type)
    if read is None:
        return None
    if read is _from_logging and text_field(event.metadata, "message") not in _KNOWN_MESSAGES:  # As for most lines.
        return None
    time = event_time(event.timestamp)
    if time is None:
        return None
    member = event.location if isinstance(event.location, str) else ""
    return read(time, "" if member == "none" else member[:_LONGEST_TEXT], event.metadata)


def event_time(timestamp: str) -> float | None:
    """Return an event's RFC 3339 timestamp as seconds since 1970, or None if it is damaged.

    LXD always writes the zone, so a timestamp without it was cut, and may be hours off.
    """
    has_zone = timestamp.endswith("Z") or "+" in timestamp or "-" in timestamp[19:]
    if not has_zone or not timestamp.isascii():
        return None
    try:
        seconds = parse_time(timestamp).timestamp()
    except msgspec.ValidationError:
        return None
    return seconds if 0 <= seconds < _LATEST_TIME else None


def _from_logging(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    """Return the entry for a `logging` event about a request, a check or a filtered list, or None for any other."""
    message, context = text_field(metadata, "message"), metadata.get("context")
    if not isinstance(context, dict):
        return None
    caller = _caller(context)
    if caller is None:
        return None
    if message == _REQUEST_MESSAGE:
        line = _request_line(text_field(context, "method"), text_field(context, "url"))
        return Requested(time, member, caller, line) if line.method and line.path else None
    entitlement = text_field(context, "entitlement")
    if not entitlement:
        return None
    if message in _OUTCOMES and (url := text_field(context, "entity_url")):
        return Checked(time, member, caller, _OUTCOMES[message], entitlement, _entity_url(url))
    if message == _LIST_MESSAGE and (type := text_field(context, "entity_type")):
        return Filtered(time, member, caller, entitlement, type)
    return None


def _from_security(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    """Return the entry for an `authz_fail` or `authz_admin` security event, or None for any other.

    Their names are `authz_fail:ENTITLEMENT:URL` and `authz_admin:NOUN_VERB:NAME`.
    """
    kind, _, details = text_field(metadata, "name").partition(":")
    caller = _caller(metadata.get("requestor"))
    method = text_field(metadata, "request_method")
    decoded_path = text_field(metadata, "request_path").partition("?")[0]
    path = "/".join(map(path_segment, decoded_path.split("/")))
    if kind == "authz_fail":
        entitlement, _, url = details.partition(":")
        if not (caller and entitlement and url):
            return None
        # A log that leaves the project out is read into an event whose project is null.
        project = None if metadata.get("project", "") is None else text_field(metadata, "project")
        return Failed(time, member, caller, entitlement, _entity_url(url), RequestLine(method, path, project))

    operation, _, name = details.partition(":")
    noun, _, verb = operation.rpartition("_")
    if kind != "authz_admin" or noun not in _ADMIN_TYPES or verb not in _ADMIN_ACTIONS:
        return None
    type, action, old_name = _ADMIN_TYPES[noun], _ADMIN_ACTIONS[verb], ""
    if type == "identity":
        auth_method, _, identifier = name.partition("/")
        url = Address(type, (auth_method, identifier)).url
    else:
        url = Address(type, (name,)).url
        if verb == "edit" and method == "POST":
            action, old_name = "renamed", unquote(path.rpartition("/")[2])
    return Changed(time, member, caller, action, type, url, old_name, is_echo=True)


def _from_lifecycle(time: float, member: str, metadata: Mapping[str, Any]) -> LogEntry | None:
    """Return the entry for a `lifecycle` event, or None if the event cannot change anybody's access."""
    noun, _, action = text_field(metadata, "action").rpartition("-")
    address = parse_url(text_field(metadata, "source"))
    if address is None or address.type not in GRANTABLE:
        return None
    # An event about a part, such as a file or a snapshot, can have its owner as the source.
    if noun.replace("-", "_") != _LIFECYCLE_NOUNS.get(address.type, address.type):
        return None
    updates_access = action == "updated" and address.type in _ACCESS_TYPES
    if action not in ("created", "renamed", "deleted") and not updates_access:
        return None
    if address.type in VOLUMES:  # LXD glues the project to the name.
        name = address.key[-1].removeprefix(f"{address.project}_")
        address = address._replace(key=(*address.key[:-1], name))
    context = metadata.get("context")
    old_name = text_field(context, "old_name") if isinstance(context, dict) else ""
    return Changed(time, member, _caller(metadata.get("requestor")), action, address.type, address.url, old_name)


_READERS = {"logging": _from_logging, "security": _from_security, "lifecycle": _from_lifecycle}


def text_field(fields: Mapping[str, Any], key: str) -> str:
    """Return a field's text, cut to a limit and made valid Unicode. A missing or non-text field gives ""."""
    value = fields.get(key)
    if not isinstance(value, str):
        return ""
    if value.isascii():
        return value[:_LONGEST_TEXT]
    return value[:_LONGEST_TEXT].encode(errors="replace").decode()


def _caller(fields: object) -> Requestor | None:
    """Return the caller that the `protocol` and `username` fields name, or None if they name nobody."""
    if not isinstance(fields, dict):
        return None
    protocol, username = text_field(fields, "protocol"), text_field(fields, "username")
    if protocol == FORWARDER.protocol:
        return FORWARDER
    return Requestor(protocol, username) if protocol and username else None


def _request_line(method: str, url: str) -> RequestLine:
    """Build a request line from a method and a URL, keeping only what matters of the query."""
    path, _, query = url.partition("?")
    if not query:
        return RequestLine(method, path)
    return RequestLine(method, path, *_query_fields(query))


@lru_cache(maxsize=4096)
def _query_fields(query: str) -> tuple[str, bool, bool, bool, bool]:
    """Parse a URL's query into the fields of `RequestLine` that follow its path."""
    parameters = dict(reversed(parse_qsl(query)))  # Of a repeated parameter, LXD takes the first.
    event_types = set(parameters.get("type", "").split(",")) - {""}
    return (
        parameters.get("project", ""),
        is_true(parameters.get("all-projects")),
        "with-access-entitlements" in parameters,
        bool(event_types),
        bool(event_types & _PRIVILEGED_EVENTS),
    )


@lru_cache(maxsize=4096)
def _entity_url(url: str) -> str:
    """Return the URL with only the parameters that are part of an entity's name: `project` and `target`."""
    path, _, query = url.partition("?")
    kept = "&".join(pair for pair in query.split("&") if pair.startswith(("project=", "target=")))
    return f"{path}?{kept}" if kept else path
