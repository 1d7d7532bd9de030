"""A denial, or a line of a log, as the words of a question."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from lxauth.actions.question import is_log_line
from lxauth.activity.events.entries import FORWARDER, Checked, Failed, Requested, Requestor, entry_of
from lxauth.activity.events.roles import Role, address_of, failure_role, lone_role
from lxauth.activity.logs.forms import events_in
from lxauth.errors import UsageError
from lxauth.state.types import TYPES

_METHODS = {"pki": "tls", "devlxd": "bearer"}
_ANY_TIME = "2000-01-01T00:00:00Z"
_HINT = "paste a whole line that has `authz_fail:` or `Access denied`, in single quotes"


class LoggedQuestion(NamedTuple):
    words: list[str]
    is_probe: bool = False
    """The check that the line is about stopped nothing."""
    may_be_harmless: bool = False


def subject_word(caller: Requestor) -> str:
    return f"{_METHODS.get(caller.protocol, caller.protocol)}/{caller.identifier}"


def url_as_requested(url: str, path: str, project: str) -> str:
    """The entity as the request named it: a security event has the project that it is borrowed from."""
    address = address_of(url)
    is_borrowed = address.type and TYPES[address.type].flag and project and address.project == "default"
    return address._replace(project=project).request_url if is_borrowed and path.startswith(address.path) else url


def logged_question(words: Sequence[str]) -> LoggedQuestion:
    """The words are one line, or what a shell made of one that was pasted without quotes."""
    line = words[0] if len(words) == 1 else " ".join(map(_quoted_again, words))
    parts = line.strip().split("\n")
    events = [event for part in (parts if all(map(is_log_line, parts)) else [line]) for event in events_in(part)]
    entries = [entry_of({**event, "timestamp": _ANY_TIME}) for event in events]
    found = [one for one in entries if isinstance(one, Failed | Checked | Requested) and one.caller != FORWARDER]
    # A body that LXD pushed to Loki has both records of a denial, and the probes before it.
    failures = [one for one in found if isinstance(one, Failed)]
    questions = [_question(entry) for entry in failures or found]
    real = [question for question in questions if not question.is_probe] or questions[:1]
    if len({tuple(question.words) for question in real}) > 1:
        raise UsageError("this has several denials", "give it to `lxauth denials --log -`")
    if real:
        return real[0]
    if "authz_fail:" in line:
        raise UsageError("this log entry names no caller", "paste the whole line, or put a subject before the entry")
    raise UsageError("this line of LXD's log is no denial" if events else "this is no line of LXD's log", _HINT)


def _quoted_again(word: str) -> str:
    match = re.fullmatch(r"([\w.-]+)=(.*[ :].*)", word, re.DOTALL)
    return f'{match[1]}="{match[2]}"' if match and '"' not in word else word


def _question(entry: Failed | Checked | Requested) -> LoggedQuestion:
    subject = subject_word(entry.caller)
    if isinstance(entry, Requested):
        line = entry.line
        query = {"project": line.project, "all-projects": line.all_projects and "true"}
        parameters = urlencode({key: value for key, value in query.items() if value})
        return LoggedQuestion([subject, line.method, f"{line.path}?{parameters}".rstrip("?")])
    if isinstance(entry, Checked):
        role, url = lone_role(entry.entitlement, entry.url), entry.url
    else:
        role = failure_role(entry.line, entry.entitlement, entry.url)
        url = url_as_requested(entry.url, entry.line.path, entry.line.project or "")
    is_probe = isinstance(entry, Failed) and role < Role.FALLIBLE_GUARD
    return LoggedQuestion([subject, url, entry.entitlement], is_probe, not is_probe and role < Role.GUARD)
