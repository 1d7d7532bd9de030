"""Turns a denial, or a line that was pasted from LXD's log, into the words of a question."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from lxauth.actions.question import is_log_line
from lxauth.activity.events.entries import FORWARDER, Checked, Failed, Requested, RequestLine, Requestor, entry_of
from lxauth.activity.events.roles import Role, address_of, failure_role
from lxauth.activity.logs.forms import events_in
from lxauth.errors import UsageError
from lxauth.state.types import TYPES
from lxauth.text.records import Record

_METHOD_OF_PROTOCOL = {"pki": "tls", "devlxd": "bearer"}
_ANY_TIME = "2000-01-01T00:00:00Z"
"""A question needs no time, and a pasted line may have none."""
_HINT = "paste a whole line that has `authz_fail:` or `Access denied`, in single quotes"


class LoggedQuestion(NamedTuple):
    """The question that a line of LXD's log is about."""

    words: list[str]
    """The words for `check`, starting with the subject."""
    is_probe: bool = False
    """Whether the check that the line is about stopped nothing."""
    may_be_harmless: bool = False
    """Whether the command may have succeeded all the same."""


def subject_word(caller: Requestor) -> str:
    """Return a logged caller as a question's subject: `METHOD/IDENTIFIER`."""
    method = _METHOD_OF_PROTOCOL.get(caller.protocol, caller.protocol)
    return f"{method}/{caller.identifier}"


def url_as_requested(url: str, path: str, project: str) -> str:
    """Return an entity's URL with the request's project in place of `default`, if the request borrowed the entity.

    A security event has the project that the entity is borrowed from.
    """
    address = address_of(url)
    can_be_borrowed = address.type and TYPES[address.type].flag and address.project == "default"
    if can_be_borrowed and project and path.startswith(address.path):
        return address._replace(project=project).request_url
    return url


def logged_question(words: Sequence[str]) -> LoggedQuestion:
    """Return the question that a pasted line of LXD's log is about. Raise `UsageError` if it has none, or several.

    The words are the whole line, or what a shell made of a line that was pasted without quotes.
    """
    text = words[0] if len(words) == 1 else " ".join(map(_restore_quotes, words))
    events = _pasted_events(text)
    entries: list[Failed | Checked | Requested] = []
    for event in events:
        entry = entry_of({**event, "timestamp": _ANY_TIME})
        if isinstance(entry, Failed | Checked | Requested) and entry.caller != FORWARDER:
            entries.append(entry)
    # A body that LXD pushed to Loki has both records of a denial, and the probes before it.
    failures = [entry for entry in entries if isinstance(entry, Failed)]
    questions = [_question_of(entry) for entry in failures or entries]
    denials = [question for question in questions if not question.is_probe]
    if len({tuple(question.words) for question in denials}) > 1:
        raise UsageError("this has several denials", "give it to `lxauth denials --log -`")
    if denials:
        return denials[0]
    if questions:
        return questions[0]
    if "authz_fail:" in text:
        raise UsageError("this log entry names no caller", "paste the whole line, or put a subject before the entry")
    raise UsageError("this line of LXD's log is not a denial" if events else "this is not a line of LXD's log", _HINT)


def _pasted_events(text: str) -> list[Record]:
    """Return the events in pasted text, which is either whole lines of a log or one event over several lines."""
    lines = text.strip().split("\n")
    if not all(map(is_log_line, lines)):
        return events_in(text)
    return [event for line in lines for event in events_in(line)]


def _restore_quotes(word: str) -> str:
    """Put back the quotes that a shell took from `key="value"`, if the value has a space or a colon."""
    match = re.fullmatch(r"([\w.-]+)=(.*[ :].*)", word, re.DOTALL)
    return f'{match[1]}="{match[2]}"' if match and '"' not in word else word


def _question_of(entry: Failed | Checked | Requested) -> LoggedQuestion:
    """Return the question of whether the entry's caller may make its request, or has the entitlement it checked."""
    subject = subject_word(entry.caller)
    if isinstance(entry, Requested):
        return LoggedQuestion([subject, entry.line.method, _request_url(entry.line)])
    if isinstance(entry, Checked):  # Without its request, no check is surely a probe or surely a guard.
        return LoggedQuestion([subject, entry.url, entry.entitlement], may_be_harmless=True)
    role = failure_role(entry.line, entry.entitlement, entry.url)
    url = url_as_requested(entry.url, entry.line.path, entry.line.project or "")
    return LoggedQuestion(
        [subject, url, entry.entitlement],
        is_probe=role < Role.FALLIBLE_GUARD,
        may_be_harmless=role is Role.FALLIBLE_GUARD,
    )


def _request_url(line: RequestLine) -> str:
    """Return a request's path with its `project` and `all-projects` parameters."""
    parameters = {}
    if line.project:
        parameters["project"] = line.project
    if line.all_projects:
        parameters["all-projects"] = "true"
    return f"{line.path}?{urlencode(parameters)}".rstrip("?")
