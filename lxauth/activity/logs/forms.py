"""Turns each saved form of an event back into the shape that it has in LXD's event stream."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import msgspec

from lxauth.activity.logs.programs import JournalRecord, lxd_tag_in
from lxauth.text.records import Record
from lxauth.text.times import moment_at

_EVENT_TYPES = ("logging", "security", "lifecycle", "operation", "ovn")
_PADDING = "\ufeff\x1e\0 \t\r\n"
_JSON_START = re.compile(r'(\[\s*)?\{\s*"').match
_LOGFMT_PAIR = re.compile(r'([\w.-]+)=(?:"((?:[^"\\]+|\\.)*)("?)|(\S*))')
_GO_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00[01][0-9a-f]{5}|.)")
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_DAEMON_START = re.compile(r'time="\d{4}-[^"]{15,30}" level=')
COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
"""What `grep --color`, `journalctl` and LXD on a terminal put around text."""
_ON_TERMINAL = re.compile(r"(DEBUG|INFO|WARNING|ERROR) *\[(\d{4}-[^\]]+)\] (.*?)(?: ([\w.-]+=.*))?").fullmatch
_LOKI_PAIR = re.compile(r'([\w.-]+)="(.*?)"(?: |$)')
_LOKI_START = re.compile(r'(?:(\d{4}-\S+) +(?:\{.*?\} +)?)?(\{"appid":"lxd".*|(?:context-|requester-|level=").*)')

_Nanoseconds = Annotated[float, msgspec.Meta(lt=2.5e20)]
"""Loki's time since 1970, up to about the last year that `datetime` has."""


class _LokiSecurityEvent(msgspec.Struct):
    """A security event as LXD sends it to Loki."""

    event: object = None
    datetime: object = None
    request_method: object = None
    request_uri: object = None
    user_id: str | None = None
    source_ip: str | None = None


class _ExportedLine(msgspec.Struct):
    """A line of Loki, as `logcli` and Grafana export it."""

    line: str
    timestamp: object = None


class _LokiValue(msgspec.Struct, array_like=True):
    """A line in a stream of Loki, with its time."""

    time: str | int
    line: str


class _LokiStream(msgspec.Struct):
    """The lines of Loki that have the same labels."""

    values: list[_LokiValue]


class _LokiPush(msgspec.Struct):
    """The body that LXD pushes to Loki."""

    streams: list[_LokiStream]


class _LokiQueryResult(msgspec.Struct):
    """The `data` in Loki's reply to a query."""

    result: list[_LokiStream]


def is_event(value: object) -> bool:
    """Return whether a decoded value looks like an event of LXD's stream: a known `type`, and `metadata`."""
    return isinstance(value, dict) and value.get("type") in _EVENT_TYPES and "metadata" in value


def events_in(line: str) -> list[Record]:
    """Return the events in a line of a log of any form, or an empty list if the line is not LXD's.

    An event's `timestamp` is None if the line has no time.
    """
    line = COLOUR.sub("", line).strip(_PADDING)
    if line.startswith(("{", "[{", "[\n")):
        return events_in_json(line)
    if match := _DAEMON_START.search(line):
        prefix = line[: match.start()]
        last_word = prefix[prefix.rfind(" ", 0, -1) + 1 :]
        if lxd_tag_in(last_word) is None:
            return []
        return [_event_from_logfmt(_parse_logfmt(line[match.start() :]))]
    if match := _ON_TERMINAL(line):
        _, time, message, logfmt = match.groups()
        return [_event_from_logfmt(_parse_logfmt(logfmt or "") | {"time": time, "msg": message.strip()})]
    if match := _LOKI_START.fullmatch(line):
        return _events_in_loki_line(match[1], match[2])
    return []


def events_in_json(text: str) -> list[Record]:
    """Return the events in a JSON document, or an empty list if it is damaged or has no known form."""
    try:
        value = json.loads(text)  # Unlike msgspec, it takes the lone surrogates that a caller can put in a name.
    except (ValueError, RecursionError):
        return []
    if is_event(value):
        return [value]
    try:
        return list(_unwrap_events(value))
    except (msgspec.ValidationError, UnicodeEncodeError, RecursionError):  # The second is for a surrogate in a key.
        return []


def is_broken_json(text: str) -> bool:
    """Return whether the text starts as a JSON object or a list of them does, and is not JSON."""
    text = text.strip(_PADDING)
    if not _JSON_START(text):
        return False
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return True
    return False


def _unwrap_events(value: Any) -> Iterator[Record]:
    """Yield the events in a decoded JSON value: an event, an envelope of the journal or Loki, or a list of those.

    Raises `msgspec.ValidationError` for an envelope of the wrong shape.
    """
    if isinstance(value, list):
        for item in value:
            yield from _unwrap_events(item)
    elif not isinstance(value, dict):
        return
    elif is_event(value):
        yield value
    elif "MESSAGE" in value:
        record = msgspec.convert(value, JournalRecord)
        if record.is_from_lxd:
            yield from events_in(record.message_bytes().decode(errors="replace"))
    elif value.get("appid") == "lxd":
        yield _event_from_loki_security(msgspec.convert(value, _LokiSecurityEvent))
    elif "line" in value:
        exported = msgspec.convert(value, _ExportedLine)
        yield from _events_in_loki_line(exported.timestamp, exported.line)
    elif "streams" in value:
        yield from _events_in_loki_streams(msgspec.convert(value, _LokiPush).streams)
    elif "data" in value:
        yield from _events_in_loki_streams(msgspec.convert(value["data"], _LokiQueryResult).result)


def _parse_logfmt(text: str) -> dict[str, str]:
    """Return the `key=value` pairs in the text. A value whose quote is not closed, as in a cut line, is left out."""
    pairs = {}
    for key, quoted, closing_quote, bare in _LOGFMT_PAIR.findall(text):
        if closing_quote or not quoted:
            pairs[key] = bare or _unescape(quoted)
    return pairs


def _unescape(text: str) -> str:
    """Return the content of a quoted Go string with its backslash escapes decoded."""
    return _GO_ESCAPE.sub(_escaped_character, text) if "\\" in text else text


def _escaped_character(escape: re.Match[str]) -> str:
    """Return the character that one of Go's backslash escapes stands for."""
    code = escape[1]
    if len(code) == 1:
        return _CONTROLS.get(code, code)
    return chr(min(int(code[1:], 16), 0x10FFFF))


def _event_from_logfmt(pairs: dict[str, str]) -> Record:
    """Build a security or logging event from the pairs of a logfmt line.

    It gets no `location`: only a security line names its member, and that would part it from its `Access denied` line.
    """
    if not pairs.get("name", "").startswith(("authz_", "authn_")):
        return _logging_event(pairs.get("time"), pairs.get("msg", ""), pairs)
    if "requestor" in pairs:  # `lxc monitor` writes `PROTOCOL/ID (ADDRESS)`.
        label, *address = pairs["requestor"].rsplit(" (", 1)
        requestor = _requestor_fields(label, "".join(address).removesuffix(")"))
    else:
        requestor = {key: pairs.get(f"requestor_{key}") for key in ("protocol", "username", "address")}
    return {"type": "security", "timestamp": pairs.get("time"), "metadata": {**pairs, "requestor": requestor}}


def _logging_event(time: object, message: str, context: Mapping[str, str]) -> Record:
    """Build an event of the type `logging`."""
    return {"type": "logging", "timestamp": time, "metadata": {"message": message, "context": context}}


def _requestor_fields(label: str, address: str | None) -> dict[str, str | None]:
    """Return the fields of an event's `requestor`, from `PROTOCOL/USERNAME` and an address."""
    protocol, _, username = label.partition("/")
    return {"protocol": protocol, "username": username, "address": address}


def _event_from_loki_security(saved: _LokiSecurityEvent) -> Record:
    """Build a security event from Loki's form of it. That form has no project, so the event's is None."""
    metadata = {
        "name": saved.event,
        "request_method": saved.request_method,
        "request_path": saved.request_uri,
        "requestor": _requestor_fields(saved.user_id or "", saved.source_ip),
        "project": None,
    }
    return {"type": "security", "timestamp": saved.datetime, "metadata": metadata}


def _events_in_loki_streams(streams: list[_LokiStream]) -> Iterator[Record]:
    """Yield the events of all the streams together, in the order of time."""
    lines = [(str(value.time), value.line) for stream in streams for value in stream.values]
    for time, line in sorted(lines):
        yield from _events_in_loki_line(time, line)


def _events_in_loki_line(time: object, line: str) -> list[Record]:
    """Return the events in a line that Loki stored. `time` is in RFC 3339, or in nanoseconds since 1970."""
    if line.startswith("{"):
        return events_in_json(line)
    pairs = {}
    message_start = 0
    while match := _LOKI_PAIR.match(line, message_start):
        pairs[match[1].removeprefix("context-")] = match[2]
        message_start = match.end()
    is_from_lxd = "level" in pairs or "action" in pairs or line.startswith("context-")
    if is_from_lxd and line.startswith(("context-", "level="), message_start):  # It was cut in a pair.
        return []
    if not is_from_lxd:
        return events_in(line) if _DAEMON_START.search(line) else []  # An agent may have sent Loki the journal.
    if str(time).isdecimal():
        nanoseconds = msgspec.convert(str(time), _Nanoseconds, strict=False)
        time = moment_at(nanoseconds / 1e9).isoformat()
    return [_logging_event(time, line[message_start:], pairs)]
