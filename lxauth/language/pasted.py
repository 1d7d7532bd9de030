"""Tells an `lxc` command or an API request from the other words of a question."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import parse_qsl

from lxauth.errors import UsageError
from lxauth.language.api.request import Request
from lxauth.language.words import reject_nul, split_keys, split_line
from lxauth.text.spelling import shell_words

_PROGRAM = re.compile(r"(?!/1\.0/)(sudo|(\S*/)?lxc)( |$)").match
_REQUEST = re.compile(r"(GET|HEAD|POST|PUT|PATCH|DELETE) (https?://[^/ ]*)?/", re.IGNORECASE).match
_SECRET = r"(?:pass(?:word|phrase)?|secret|token|(?:access|api|secret|private)[-_.]?key|credentials?)"
_NAMES_SECRET = re.compile(rf"(--[\w-]*|[\w-]+\.[\w.-]*){_SECRET}", re.IGNORECASE).fullmatch
_ENDS_IN_SECRET = re.compile(rf"[\w.-]*{_SECRET}", re.IGNORECASE).fullmatch
_JSON_SECRET = re.compile(rf'("[\w.-]*{_SECRET}"\s*:\s*)"[^"]*"', re.IGNORECASE).sub
_IS_TOKEN = re.compile(r"eyJ[\w+/=.-]{40,}").fullmatch
"""Join tokens and bearer tokens are JSON in base64."""
_HIDDEN = "***"


class Pasted(NamedTuple):
    text: str
    words: tuple[str, ...] = ()
    """Those after `lxc`."""
    project: str | None = None
    request: Request | None = None


def is_pasted(words: Sequence[str]) -> bool:
    line = " ".join(words[:4])
    return bool(_PROGRAM(line) or _REQUEST(line))


def parse_pasted(words: Sequence[str], project: str | None) -> Pasted:
    """The words may be one quoted line. `project` stands in where they name none."""
    reject_nul(words)
    first, *rest = split_line(words[0]) if len(words) == 1 else words
    if first == "sudo":
        raise UsageError("with sudo, `lxc` runs as root and not as the subject", "leave `sudo` out")
    if _PROGRAM(first):
        return Pasted(_without_secrets(["lxc", *rest]), tuple(rest), project)
    if not rest or " " in first:
        raise UsageError(f"`{first}` is followed by other words", "quote all of the line, or none of it")
    return _parse_request(first.upper(), rest[0], rest[1:], project)


def _without_secrets(words: Sequence[str]) -> str:
    """The line as answers repeat it."""
    shown = []
    for before, word in zip(["", *words], words, strict=False):
        name, equals, _ = word.partition("=")
        if equals and _ENDS_IN_SECRET(name):
            word = f"{name}={_HIDDEN}"
        elif _NAMES_SECRET(before) or _IS_TOKEN(word):
            word = _HIDDEN
        shown.append(_JSON_SECRET(rf'\1"{_HIDDEN}"', word))
    return " ".join(shown)


def _parse_request(method: str, url: str, words: Sequence[str], project: str | None) -> Pasted:
    path, _, query = re.sub(r"^https?://[^/]*", "", url, flags=re.IGNORECASE).partition("?")
    bodies = [word for word in words if word.lstrip().startswith("{")]
    others, keys = split_keys([word for word in words if word not in bodies])
    if stray := [*others, *bodies[1:], *(f"{key}=" for key in keys if key != "project")]:
        raise UsageError(f"too many words: {shell_words(stray)}", "a request is METHOD URL [JSON]")
    parameters = dict(reversed(parse_qsl(query)))  # Of a repeated parameter, LXD takes the first.
    project = keys.get("project", project)
    if project and parameters.setdefault("project", project) != project:
        raise UsageError(f"`project={project}` contradicts the URL `{url}`")
    try:
        body = json.loads(bodies[0]) if bodies else {}
    except (ValueError, RecursionError) as error:
        raise UsageError(f"the request's body is not JSON: {error}", "quote it as one word") from error
    unshown = "the request's body is not given" if method in ("POST", "PUT", "PATCH") and not bodies else ""
    shown = re.sub(r"\bsecret=[^&]*", f"secret={_HIDDEN}", query)
    text = f"{method} {path}?{shown}" if query else f"{method} {path}"
    return Pasted(text, request=Request(method, path, parameters, body, unshown))
