"""Recognizes what a log has lost: damaged lines that may have told of a refusal, and a logger's reports of drops."""

from __future__ import annotations

import re

from lxauth.activity.events.entries import Outcome, text_field
from lxauth.activity.events.logins import CREDENTIAL_OF_EVENT, UNTRUSTED_MESSAGE
from lxauth.activity.logs.programs import is_from_other_program, is_logger, tag_of
from lxauth.text.records import Record

_REFUSAL_EVENTS = ("authz_fail", *CREDENTIAL_OF_EVENT)
_REFUSAL_MESSAGES = (
    Outcome.DENIED.value,
    UNTRUSTED_MESSAGE,
    "Authorization denied",
    "TLS authentication failure",
    "Bearer token verification failed",
    "Bearer token presented as query parameter or cookie",
    "Unrecognised bearer token subject",
    "Initial UI access token presented in Authorization header",
)
_ANY_REFUSAL_MESSAGE = "|".join(_REFUSAL_MESSAGES).encode()
has_other_message = re.compile(rb'\w+ msg=(?:"(?!(?:%b)")[^"]*"|[^"\s])' % _ANY_REFUSAL_MESSAGE).match
"""Whether what follows `level=` has a whole message, and not that of a refusal."""

_TRACES = (
    *(b"authz_fail", b"authn_login_fail", b"authn_token_reuse", b"Authorization denied", b"Access denied"),
    *(b"untrusted client", b"requestor_", b"entitlement=", b"entity_url=", b" username=", b"context-", b'time="'),
    *(b'"appid":"lxd"', b" blob data]"),
)
"""What is left of a line of LXD's when its start or its end is lost, or `journalctl` does not print it."""
_PROCESS = rb"(?:imuxsock\[pid: \d+, name: (?P<source>[^\]]+\].*): )?"
"""rsyslog limits each process that writes to its socket by itself. Its other limits hit all programs together."""
_DROP_REPORTS = (
    re.compile(rb"Suppressed (?P<count>\d{1,12}) messages from (?P<source>\S+)"),
    re.compile(rb"Forwarding to syslog missed (?P<count>\d{1,12}) messages"),
    re.compile(rb"imuxsock lost (?P<count>\d{1,12}) messages from pid"),
    re.compile(_PROCESS + rb"(?P<count>\d{1,12}) messages lost due to rate-limiting"),
    re.compile(_PROCESS + rb"begins? to drop messages"),
)
"""What journald and rsyslog write when they drop lines. The last comes before they know how many."""
_MAY_INCLUDE_LXD = re.compile(rb".*lxd.*|/|.*\.slice/?").fullmatch
"""Whether the source of dropped lines is LXD, or a group of programs."""
SIGNS = (*_TRACES, b" messages")
"""A line that has none of these tells of no loss."""

_WHOLE_LOGFMT = re.compile(r'(?:[^\s="]+=(?:"[^"\\]*(?:\\.[^"\\]*)*"|[^\s"]*)(?: +|$))+').fullmatch
_LINE_START = re.compile(r'time="\d{4}-').findall
_IS_CUT_IDENTIFIER = {
    "tls": re.compile("[0-9a-f]{1,63}").fullmatch,
    "bearer": re.compile("[0-9a-f-]{1,35}").fullmatch,
}


def dropped_count(line: bytes) -> int | None:
    """Return how many lines, perhaps LXD's, a logger reports here that it dropped, or None if this is no such report.

    It is 0 if the report does not say how many.
    """
    tag = tag_of(line)
    if tag and not is_logger(tag):
        return None
    for report in _DROP_REPORTS:
        if match := report.search(line):
            fields = match.groupdict()
            source = fields.get("source")
            if source and not _MAY_INCLUDE_LXD(source):
                return None
            return int(fields.get("count") or 0)
    return None


def is_remnant(line: bytes) -> bool:
    """Return whether a line that could not be read may be what is left of a refusal."""
    if not any(trace in line for trace in _TRACES):
        return False
    return not is_from_other_program(line)


def is_whole_logfmt(text: str) -> bool:
    """Return whether the text is one line of `key=value` pairs, with no open quote and no other line run into it."""
    return len(_LINE_START(text)) == 1 and _WHOLE_LOGFMT(text.strip("\0 \t\r\n")) is not None


def is_about_refusal(event: Record) -> bool:
    """Return whether an event has the name or the message of a refusal, or as much of it as a cut has left."""
    metadata = event.get("metadata")
    if not isinstance(metadata, dict) or not metadata:
        return False
    if event.get("type") == "security":
        name = text_field(metadata, "name").partition(":")[0]
        return any(refusal.startswith(name) for refusal in _REFUSAL_EVENTS)
    message = text_field(metadata, "message")
    return event.get("type") == "logging" and any(refusal.startswith(message) for refusal in _REFUSAL_MESSAGES)


def is_cut_identifier(protocol: str, identifier: str) -> bool:
    """Return whether an identifier is only the start of a fingerprint or a UUID. It is the last thing in its line."""
    is_cut = _IS_CUT_IDENTIFIER.get(protocol)
    return bool(is_cut and is_cut(identifier))
