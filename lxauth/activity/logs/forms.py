"""Each saved form of an event, back into the shape that it has in the event stream."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lxauth.text.shapes import WRONG_SHAPE, Record
from lxauth.text.times import moment_at

_EVENT_TYPES = ("logging", "security", "lifecycle", "operation", "ovn")
_PAIR = re.compile(r'([\w.-]+)=(?:"((?:[^"\\]+|\\.)*)("?)|(\S*))')
_GO_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00[01][0-9a-f]{5}|.)")
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_DAEMON_START = re.compile(r'time="\d{4}-[^"]{15,30}" level=')
_OTHER_PROGRAM = re.compile(r"(?i)(?!.*lxd)[\w./()-]+\[\d+\]: |(?-i:.*[a-z]) |.*['\"`]", re.DOTALL).fullmatch
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_ON_TERMINAL = re.compile(r"(DEBUG|INFO|WARNING|ERROR) *\[(\d{4}-[^\]]+)\] (.*?)(?: ([\w.-]+=.*))?").fullmatch
_LOKI_PAIR = re.compile(r'([\w.-]+)="(.*?)"(?: |$)')
_LOKI_START = re.compile(r'(?:(\d{4}-\S+) +(?:\{.*?\} +)?)?(\{"appid":"lxd".*|(?:context-|requester-|level=").*)')


def is_lxds(word: str) -> bool:
    """Whether a line may be LXD's, by the last word of its prefix. Others write logfmt too, and `sudo` quotes it."""
    return not _OTHER_PROGRAM(word)


def events_in(line: str) -> list[Record]:
    """None at all if the line is not LXD's. An event's `timestamp` is missing if the line has none."""
    line = line.strip("\ufeff\x1e\0 \t\r\n")
    if line.startswith(("{", "[{", "[\n")):
        return events_in_json(line)
    if match := _DAEMON_START.search(line):
        prefix = line[: match.start()]
        word = prefix[prefix.rfind(" ", 0, -1) + 1 :]
        return [_of_logfmt(_pairs(line[match.start() :]))] if is_lxds(word) else []
    if match := _ON_TERMINAL(_COLOUR.sub("", line)):
        return [_of_logfmt(_pairs(match[4] or "") | {"time": match[2], "msg": match[3].strip()})]
    match = _LOKI_START.fullmatch(line)
    return _of_loki_line(match[1], match[2]) if match else []


def events_in_json(text: str) -> list[Record]:
    try:
        value = json.loads(text)
        return [value] if is_event(value) else list(_of_json(value))
    except (*WRONG_SHAPE, OverflowError, OSError, RecursionError):
        return []


def is_event(value: object) -> bool:
    return isinstance(value, dict) and value.get("type") in _EVENT_TYPES and "metadata" in value


def journal_message(record: Mapping[str, Any]) -> bytes:
    """The journal gives a message as numbers if it is not plain text."""
    message = record["MESSAGE"] or ""
    return bytes(message) if isinstance(message, list) else str(message).encode(errors="replace")


def _of_json(value: Any) -> Iterator[Record]:
    if isinstance(value, list):
        for item in value:
            yield from _of_json(item)
    elif not isinstance(value, dict):
        return
    elif is_event(value):
        yield value
    elif "MESSAGE" in value:
        yield from events_in(journal_message(value).decode(errors="replace"))
    elif value.get("appid") == "lxd":
        yield _of_loki_security(value)
    elif "line" in value:  # As `logcli` and Grafana export it.
        yield from _of_loki_line(value.get("timestamp"), value["line"])
    elif "streams" in value or "data" in value:  # What LXD pushes to Loki, and Loki's reply to a query.
        streams = value["streams"] if "streams" in value else value["data"]["result"]
        for time, line in sorted(entry[:2] for stream in streams for entry in stream["values"]):
            yield from _of_loki_line(time, line)


def _pairs(text: str) -> dict[str, str]:
    """Without a value whose quote is not closed, as in a line that was cut."""
    found = _PAIR.findall(text)
    return {key: bare or _unescaped(quoted) for key, quoted, closed, bare in found if closed or not quoted}


def _unescaped(text: str) -> str:
    def plain(match: re.Match[str]) -> str:
        code = match[1]
        return chr(min(int(code[1:], 16), 0x10FFFF)) if code[1:] else _CONTROLS.get(code, code)

    return _GO_ESCAPE.sub(plain, text) if "\\" in text else text


def _of_logfmt(pairs: dict[str, str]) -> Record:
    """It has no `location`: only a security line names its member, and that would part it from its twin."""
    if not pairs.get("name", "").startswith("authz_"):
        return _logging(pairs.get("time"), pairs.get("msg", ""), pairs)
    requestor = {"protocol": pairs.get("requestor_protocol"), "username": pairs.get("requestor_username")}
    if "requestor" in pairs:  # `lxc monitor` writes `PROTOCOL/ID (ADDRESS)`.
        requestor = _requestor(pairs["requestor"].rsplit(" (", 1)[0])
    return {"type": "security", "timestamp": pairs.get("time"), "metadata": {**pairs, "requestor": requestor}}


def _logging(time: object, message: str, context: Mapping[str, str]) -> Record:
    return {"type": "logging", "timestamp": time, "metadata": {"message": message, "context": context}}


def _requestor(label: str) -> dict[str, str | None]:
    protocol, _, username = label.partition("/")
    return {"protocol": protocol, "username": username}


def _of_loki_security(fields: Mapping[str, Any]) -> Record:
    metadata = {
        "name": fields.get("event"),
        "request_method": fields.get("request_method"),
        "request_path": fields.get("request_uri"),
        "requestor": _requestor(fields.get("user_id") or ""),
        "project": None,
    }
    return {"type": "security", "timestamp": fields.get("datetime"), "metadata": metadata}


def _of_loki_line(time: object, line: str) -> list[Record]:
    if line.startswith("{"):
        return events_in_json(line)
    pairs, end = {}, 0
    while match := _LOKI_PAIR.match(line, end):
        pairs[match[1].removeprefix("context-")], end = match[2], match.end()
    if not pairs.keys() & {"level", "action"} and not line.startswith("context-"):
        return events_in(line) if _DAEMON_START.search(line) else []  # An agent may have sent Loki the journal.
    if str(time).isdecimal():
        time = moment_at(int(str(time)) / 1e9).isoformat()
    return [_logging(time, line[end:], pairs)]
