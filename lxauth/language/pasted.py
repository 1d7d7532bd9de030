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
from lxauth.text.secrets import without_secrets
from lxauth.text.spelling import shell_words

_PROGRAM = r"(?!/1\.0/)(\$ )?(sudo|(\S*/)?(lxd\.)?lxc(\.exe)?)( |$)"
_REQUEST = r"(?i)(GET|HEAD|POST|PUT|PATCH|DELETE) (https?://[^/ ]*)?/"


class Pasted(NamedTuple):
    text: str
    words: tuple[str, ...] = ()
    """Those after `lxc`."""
    project: str | None = None
    request: Request | None = None


def is_pasted(words: Sequence[str]) -> bool:
    line = " ".join(words[:4])
    return bool(re.match(_PROGRAM, line) or re.match(_REQUEST, line))


def parse_pasted(words: Sequence[str], project: str | None) -> Pasted:
    """The words may be one quoted line. `project` stands in where they name none."""
    reject_nul(words)
    first, *rest = split_line(words[0]) if len(words) == 1 else words
    if first == "$" and rest:  # A prompt that was copied with the line.
        first, *rest = rest
    if first == "sudo":
        raise UsageError("with sudo, `lxc` runs as root and not as the subject", "leave `sudo` out")
    if re.match(_PROGRAM, first):
        return Pasted(" ".join(without_secrets(["lxc", *rest])), tuple(rest), project)
    if not rest or " " in first:
        raise UsageError(f"`{first}` is followed by other words", "quote all of the line, or none of it")
    return _parse_request(first.upper(), rest[0], rest[1:], project)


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
    text = " ".join(without_secrets([method, f"{path}?{query}" if query else path]))
    return Pasted(text, request=Request(method, path, parameters, body, unshown))
