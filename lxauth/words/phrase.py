"""Splits `TYPE [NAME] [ENTITLEMENT] [key=value ...]` into its parts, and spells an entity in those words."""

from __future__ import annotations

import io
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.state.address import parse_url, without_image_type
from lxauth.state.entity import Entity, name_from_address
from lxauth.state.types import POOLED, VOLUMES, type_named
from lxauth.text.spelling import HIDDEN, did_you_mean, quoted_list, without_credentials

TASK_KEYS = ("image", "network", "target_project")
"""The keys that name a task's other entities."""
SUBJECT_KEYS = ("idp_groups", "token")
"""The keys of claims, which tell lxauth what LXD does not show about the subject."""
KEYS = ("project", "pool", "type", "location", "id", *SUBJECT_KEYS, *TASK_KEYS)
VALID_TOKEN = "token=valid"
_NO_LOCATION = "location=none"
"""How LXD reports what is on no particular cluster member. No member can have that name."""
_KEY_TYPES = {"pool": POOLED, "location": POOLED, "type": VOLUMES}
_NO_BREAK_SPACES = "\u00a0\u202f"
_NEEDS_SHELL = re.compile(rf"""['"\\#{_NO_BREAK_SPACES}]""").search
_QUOTED = r"""(?s)\\.|'[^']*'|"(?:[^"\\]|\\.)*["]"""
_METHODS = ("GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE ")


class Phrase(NamedTuple):
    """The parts of `TYPE [NAME] [ENTITLEMENT] [key=value ...]`, before any name is looked up."""

    type: str
    name: str | None = None
    entitlement: str | None = None
    keys: Mapping[str, str] = {}


def split_line(line: str) -> list[str]:
    """Split a line into words as a shell does. A `#` starts a comment only at the start of a word.

    An open quote or an unquoted no-break space is a `UsageError`.
    """
    if not _NEEDS_SHELL(line):
        return line.split()
    stream = io.StringIO(line)
    lexer = shlex.shlex(stream, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    words: list[str] = []
    while True:
        remainder = line[stream.tell() :].lstrip()
        if remainder.startswith("#"):
            reject_no_break_space(line.removesuffix(remainder))
            return words
        try:
            word = lexer.get_token()
        except ValueError as error:
            raise UsageError(f"the line has {str(error).lower()}", "quote words as in a shell") from error
        if word is None:
            reject_no_break_space(line)
            return words
        words.append(word)


def reject_no_break_space(text: str) -> None:
    """Raise `UsageError` if the text has a no-break space outside quotes.

    Pasting from a web page brings them. One looks like a space between words, and a shell takes it as part of a word.
    """
    if text.isascii():
        return
    unquoted = re.sub(_QUOTED, "", text)
    if any(space in unquoted for space in _NO_BREAK_SPACES):
        hint = "retype it as an ordinary space, or put a name that really has one in quotes"
        raise UsageError("the line has a no-break space", hint)


def is_key(word: str) -> bool:
    """Return whether the word is one of lxauth's `key=value`. Any other value of `token=` may be a real token."""
    key, equals, _ = word.partition("=")
    if key == "token":
        return word == VALID_TOKEN
    return bool(equals) and key in KEYS


def is_claim(word: str) -> bool:
    """Return whether the word is a claim about the subject: `idp_groups=...` or `token=valid`."""
    return is_key(word) and word.partition("=")[0] in SUBJECT_KEYS


def split_claims(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the words without the claims at their end, and those claims. The first word is never one."""
    end = len(words)
    while end > 1 and is_claim(words[end - 1]):
        end -= 1
    return list(words[:end]), list(words[end:])


def reject_claims(keys: Mapping[str, str], lack: str) -> None:
    """Raise `UsageError` if a key describes a subject. `lack` ends the message, and says that there is no subject."""
    for key in SUBJECT_KEYS:
        if key in keys:
            raise UsageError(f"`{key}=` describes a subject, and {lack}")


def split_keys(words: Sequence[str], names: int = 0) -> tuple[list[str], dict[str, str]]:
    """Separate the positional words from the `key=value` words, and raise for an unknown or contradictory key.

    The first `names` positional words may contain `=`.
    """
    positional: list[str] = []
    keys: dict[str, str] = {}
    for word in words:
        key, equals, value = word.partition("=")
        if is_key(word):
            value = "" if word == _NO_LOCATION else value
            if keys.setdefault(key, value) != value:
                raise UsageError(f"`{key}=` is given twice, as `{keys[key]}` and `{value}`")
        elif equals and key == "token" and len(positional) >= names:
            raise UsageError("`token=` takes only the word `valid`", "never give the token itself")
        elif equals and len(positional) >= names:
            hint = did_you_mean(key, KEYS) or f"the keys are {quoted_list(KEYS, most=len(KEYS))}"
            raise UsageError(f"unknown key `{without_credentials(key)}`", hint)
        else:
            positional.append(word)
    return positional, keys


def reject_nul(words: Sequence[str]) -> None:
    """Raise `UsageError` if a word has a NUL character. No name has one, so it is free to mark a placeholder."""
    line = " ".join(words)
    if "\0" in line or ("%00" in line and "/1.0/" in line):
        raise UsageError("the words have a NUL character, which no name can have")


def parse_phrase(words: Sequence[str], named: bool = True) -> Phrase:
    """Parse `TYPE [NAME] [ENTITLEMENT] [key=value ...]`, or an entity's URL in place of the type and name.

    With `named` false, the words are about a whole type, and have no name.
    """
    if not words:
        raise UsageError("the entity type is missing", "give TYPE [NAME], such as `instance app`")
    if words[0].startswith("/"):
        reject_nul(words)
        return _url_phrase(words[0], words[1:])
    if "\0" in "".join(words):
        reject_nul(words)
    # A word with more in it may be a command of another program, with its secrets.
    type = type_named(re.sub(r"(?s)([\s=]|^-.|://).+", rf"\1{HIDDEN}", words[0]))
    has_name = named and type != "server"
    positional, keys = split_keys(words[1:], names=has_name)
    if keys:
        _check_keys(type, keys)
        has_name = has_name and "id" not in keys
    name = positional.pop(0) if has_name and positional else None
    return Phrase(type, name, _entitlement_word(positional, type), keys)


def _entitlement_word(words: list[str], type: str) -> str | None:
    """Return the word that is left after the name, or None if there is none. More than one is an error."""
    if len(words) <= 1:
        return words[0] if words else None
    hint = "quote a name that has spaces, and write keys as key=value"
    if type == "server":
        hint = "the server has no name"
    raise UsageError(f"too many words: {quoted_list(words)}", hint)


def _check_keys(type: str, keys: Mapping[str, str]) -> None:
    """Raise `UsageError` for a key that does not apply to the type, or that lacks its value."""
    for key, value in keys.items():
        if value and key in _KEY_TYPES and type not in _KEY_TYPES[key]:
            raise UsageError(f"`{key}=` does not apply to type {type}", "it tells storage volumes and buckets apart")
        if not value and key not in ("idp_groups", "location"):
            raise UsageError(f"`{key}=` has no value")


def _url_phrase(url: str, words: Sequence[str]) -> Phrase:
    """Return the phrase for an entity's URL and the words after it. Their keys must not contradict the URL."""
    address = parse_url(without_image_type(url))
    if address is None:
        hint = "give one such as `/1.0/instances/app?project=web`"
        raise UsageError(f"`{url.partition('?')[0]}` is not the URL of an entity", hint)
    positional, keys = split_keys(words)
    _check_keys(address.type, keys)
    keys_in_url = {
        "project": address.project if "project=" in url or "project" not in keys else "",
        "pool": address.key[0] if address.type in POOLED else "",
        "type": address.key[1] if address.type in VOLUMES else "",
        "location": address.location,
    }
    for key, value in keys_in_url.items():
        if value and keys.setdefault(key, value) != value:
            raise UsageError(f"`{key}={keys[key]}` contradicts the URL's `{value}`")
    name = None if address.type == "server" else name_from_address(address)
    return Phrase(address.type, name, _entitlement_word(positional, address.type), keys)


def words_for(entity: Entity, entitlement: str = "", name: str = "") -> list[str]:
    """Return the words that name this entity and no other, with the entitlement if one is given.

    `name` replaces the entity's own.
    """
    name = name or entity.name
    tail = [entitlement] if entitlement else []
    if entity.type == "server":
        return ["server", *tail]
    if not name or name.startswith("-") or is_key(name):  # It would read as an option or a key.
        return [entity.address.request_url, *tail]
    keys = {"project": entity.project, "pool": entity.pool, "type": entity.volume_type, "location": entity.location}
    return [entity.type, name, *tail, *(f"{key}={value}" for key, value in keys.items() if value)]


def group_word(name: str) -> str:
    """Return a group's name as a command's argument: with `group/` before a name that would read as an option."""
    return f"group/{name}" if name.startswith("-") else name


def on_remote(remote: str, name: str) -> str:
    """Return `REMOTE:NAME`, or the name alone if the remote is empty."""
    return f"{remote}:{name}" if remote else name


def split_remote(word: str) -> tuple[str | None, str]:
    """Split `REMOTE:NAME` into the remote and the name. The remote is None if there is none, or it is empty.

    A colon does not end a remote if what comes before it has a `/`, or is part of a pasted request, command or prompt.
    """
    remote, colon, name = word.partition(":")
    starts_line = remote.startswith(_METHODS) or ("lxc" in word and re.search(r"[\s@=]", remote) is not None)
    is_prompt = "@" in remote and name.endswith(("$", "#"))
    if not colon or "/" in remote or starts_line or is_prompt:
        return None, word
    return remote or None, name
