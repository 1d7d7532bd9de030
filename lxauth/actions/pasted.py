"""Tells `lxc` commands and API requests from the other words of a question."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import parse_qsl

from lxauth.errors import UsageError
from lxauth.simulation.api.request import Request
from lxauth.state.types import find_type
from lxauth.words.phrase import VALID_TOKEN, is_key, reject_no_break_space, reject_nul, split_keys, split_line

if TYPE_CHECKING:
    from lxauth.simulation.shell.script import Script

_REQUEST = r"(?i)(GET|HEAD|POST|PUT|PATCH|DELETE) (https?://[^/ ]*)?/"
_WORD = r"""(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+"""
_OPERATOR = r"[;&|(`\n]"
_MOST_PROMPT_WORDS = 4


class Pasted(NamedTuple):
    """What was pasted into a question: either a script, which may be one command, or an API request."""

    script: Script | None = None
    project: str | None = None
    """The project of a command that names none."""
    request: Request | None = None
    url: str = ""
    """The request's path and query, as they were typed."""
    body: str = ""


def is_pasted(words: Sequence[str]) -> bool:
    """Return whether the words are a pasted API request, `lxc` command or shell text, and not a phrase."""
    line = " ".join(words)
    if re.match(_REQUEST, line):
        return True
    if "lxc" not in line:
        return False
    return _is_shell_text(words[0]) or _starts_lxc(line)


def _starts_lxc(text: str) -> bool:
    """Return whether the text starts as an `lxc` command does, perhaps after a prompt or a program such as `sudo`."""
    from lxauth.simulation.shell import programs

    first = "".join(text.split(maxsplit=1)[:1])
    if not programs.mentions_lxc(text) or is_key(first):
        return False
    return programs.is_lxc(first) or programs.starts_command(first) or programs.starts_with_prompt(text)


def _is_shell_text(text: str) -> bool:
    """Return whether the text is shell code with `lxc` in it, and not a phrase or request that only has that name."""
    from lxauth.simulation.shell.programs import first_mention

    mention = first_mention(text)
    if mention is None:
        return False
    first_word = text.split(maxsplit=1)[0]
    if find_type(first_word) or first_word.startswith("/1.0") or re.match(_REQUEST, text):
        return False
    return _starts_lxc(text) or re.search(_OPERATOR, text[: mention + 1]) is not None


def split_question(line: str, has_subject: bool) -> list[str]:
    """Split a line into the words of a question. Shell text stays one word, as it was typed.

    The `--` that ends lxauth's own options on a command line is left out.
    """
    if "lxc" in line and (words := _split_at_shell_text(line, has_subject)):
        return words
    words = split_line(line)
    if "--" in words and "lxc" not in words[: words.index("--")]:
        words.remove("--")
    return words


def _split_at_shell_text(line: str, has_subject: bool) -> list[str] | None:
    """Return the subject and keys, then the shell text as one word, then any claims. None if there is no such text."""
    words: list[str] = []
    remainder = line.lstrip()
    while match := re.match(_WORD, remainder, re.DOTALL):
        typed = match[0]
        word = "".join(split_line(typed))
        if typed == "--":
            has_subject = False
        elif (has_subject and not words) or (is_key(word) and not re.search(_OPERATOR, typed)):
            words.append(word)
        elif typed.startswith(("'", '"', "#")) and (" " in word or not word):  # A quoted line, or a comment.
            return None
        elif _is_shell_text(remainder):
            reject_no_break_space(line.removesuffix(remainder))  # The shell's reader sees to the text itself.
            return [*words, *_with_claim_apart(remainder)]
        else:
            return None
        remainder = remainder[match.end() :].lstrip()
    return None


def _with_claim_apart(text: str) -> list[str]:
    """Split any `idp_groups=` and `token=valid` off the end of shell text. Return the text, and then those words."""
    claim = rf"""['"]?(?:idp_groups=(?:{_WORD})?|{VALID_TOKEN})['"]?"""
    match = re.search(rf"\s({claim}(?:\s+{claim})?)\s*(?:\s#.*)?$", text)
    if not match:
        return [text]
    return [text[: match.start()], *split_line(match[0])]


def parse_pasted(words: Sequence[str], project: str | None) -> Pasted:
    """Parse a pasted request or `lxc` command. `project` is used where it names none.

    One word is a line as it was typed. Several are arguments, which a shell has read already.
    """
    reject_nul(words)
    if re.match(_REQUEST, " ".join(words)):
        method, *arguments = split_line(words[0]) if len(words) == 1 else words
        if " " not in method:
            return _parse_request(method.upper(), arguments[0], arguments[1:], project)
    from lxauth.simulation.shell.script import script_of_arguments, script_of_text

    if len(words) == 1:
        return Pasted(script_of_text(words[0]), project)
    if re.match(_REQUEST, words[0]) or (" " in words[0] and _is_shell_text(words[0])):
        raise UsageError("a quoted line is followed by other words", "quote all of the line, or none of it")
    return Pasted(script_of_arguments(_without_prompt(words)), project)


def _without_prompt(words: Sequence[str]) -> Sequence[str]:
    """Return the words without those of a shell's prompt at their start, such as `$`."""
    from lxauth.simulation.shell.programs import without_prompts

    for count in range(1, _MOST_PROMPT_WORDS + 1):
        if not without_prompts(" ".join([*words[:count], ""])):
            return words[count:]
    return words


def _parse_request(method: str, url: str, words: Sequence[str], project: str | None) -> Pasted:
    """Parse `METHOD URL [JSON] [project=NAME]` into a pasted request."""
    address = re.sub(r"^https?://[^/]*", "", url, flags=re.IGNORECASE)
    path, _, query = address.partition("?")
    bodies = [word for word in words if word.lstrip().startswith("{")]
    key_words = [word for word in words if word not in bodies]
    if len(bodies) > 1 or not all(word.startswith("project=") for word in key_words):
        raise UsageError("too many words", "a request is METHOD URL [JSON]")
    parameters = dict(reversed(parse_qsl(query)))  # Of a repeated parameter, LXD takes the first.
    project = split_keys(key_words)[1].get("project", project)
    if project and parameters.setdefault("project", project) != project:
        raise UsageError(f"`project={project}` contradicts the URL's `project={parameters['project']}`")
    try:
        body = json.loads(bodies[0]) if bodies else {}
    except (ValueError, RecursionError) as error:
        raise UsageError(f"the request's body is not JSON: {error}", "quote it as one word") from error
    unshown = "the request's body is not given" if method in ("POST", "PUT", "PATCH") and not bodies else ""
    return Pasted(request=Request(method, path, parameters, body, unshown), url=address, body="".join(bodies))
