"""Parses the words of a question into its subject's word and what it is about, and turns that into an action."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from msgspec import Struct

from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted, is_pasted, parse_pasted, split_question
from lxauth.actions.phrases import action_of, needs_of
from lxauth.errors import UsageError
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.state.needs import Needs
from lxauth.state.types import find_type
from lxauth.words.names import Names
from lxauth.words.phrase import (
    SUBJECT_KEYS,
    Phrase,
    is_claim,
    is_key,
    parse_phrase,
    reject_claims,
    split_claims,
    split_keys,
    split_line,
)

if TYPE_CHECKING:
    from lxauth.simulation.shell.script import Script

FORM = (
    "a question is SUBJECT TYPE [NAME] ENTITLEMENT [key=value ...], such as `tls/ci instance app can_exec project=web`"
)
_WITHOUT_A_QUESTION = (
    "`lxauth tree SUBJECT` shows what they hold, and `lxauth denials SUBJECT` what LXD refused them; "
    "or ask `lxauth why SUBJECT -- lxc ...` with the command that failed"
)
_LOG_ENTRY = re.compile(r"authz_fail:(\w+):(/[^\s\"']*)")
_LOG_START = r"""(?x)
    [\ufeff\x1e]? ([^\s:]*/[^\s:]*:)? (  # A file's path, from `grep`. A name with no slash would be a remote.
        time= | MESSAGE= | authz_fail: | level= | context- | requester- | [{<] | \[[ {\d]
        | \x1b\[ | (DEBUG|INFO|WARNING|ERROR)\ *\[  # On a terminal.
        | [^\s:]+\ +\d\d?\ \d\d:\d\d: | ((Mon|Tue|Wed|Thu|Fri|Sat|Sun)\ )?\d{4}-\d\d-\d\d[T\ ] | \d+\.\d+\s
        | [\w.-]+\[\d+\]:
    )"""
"""Matches the start of a log's line: logfmt, JSON or Loki's pairs, or the time or tag of syslog or the journal."""
Words = str | Sequence[str]
"""One line with shell quoting, or the words already split."""


class ParsedQuestion(Struct, frozen=True):
    """A question whose names have not been looked up."""

    subject: str
    idp_groups: str | None
    about: Phrase | Pasted
    token: str | None = None


def _with_claims(subject: str, keys: Mapping[str, str], about: Phrase | Pasted) -> ParsedQuestion:
    """Return the parsed question, with the claims about its subject taken from the keys."""
    return ParsedQuestion(subject, keys.get("idp_groups"), about, keys.get("token"))


def as_words(words: Words, has_subject: bool = False) -> list[str]:
    """Return a question's words, from a line or a list. A `--` before a pasted command is left out."""
    if isinstance(words, str):
        if "lxc" in words or "/1.0" in words:
            return split_question(words, has_subject)
        return split_line(words)
    if "--" in words:
        dashes = words.index("--")
        before, after = words[:dashes], words[dashes + 1 :]
        if "lxc" not in before and is_pasted(after):
            return [*before, *after]
    return list(words)


def question_about_script(words: Sequence[str], script: Script) -> ParsedQuestion:
    """Return the question whether a subject can run a script.

    `words` are the subject, and any `project=`, `idp_groups=` and `token=valid`.
    """
    subjects, keys = split_keys(words, names=1)
    if len(subjects) != 1 or keys.keys() - {"project", *SUBJECT_KEYS}:
        hint = "only `project=`, `idp_groups=` and `token=valid` may follow it"
        raise UsageError("with a script, give the subject alone", hint)
    return _with_claims(subjects[0], keys, Pasted(script, keys.get("project")))


def about_script(words: Sequence[str], script: Script) -> Pasted:
    """Return a script as what a command with no subject is about. `words` are nothing, or a `project=`."""
    if not all(word.startswith("project=") for word in words):
        raise UsageError("both a script and other words are given", "only `project=` goes with a script")
    return Pasted(script, split_keys(words)[1].get("project"))


def parse_question(words: Sequence[str]) -> ParsedQuestion:
    """Parse `SUBJECT` and then a phrase, a pasted command or request, or an `authz_fail:` entry.

    No name is looked up.
    """
    if len(words) < 2:
        raise UsageError("the question is incomplete", FORM)
    subject, start = words[0], 1
    if find_type(words[1]):
        try:
            phrase = parse_phrase(words[1:])
        except UsageError:
            if is_pasted(words):  # Such as `lxc profile set ...`, whose other words must not be quoted.
                raise UsageError("the subject is missing", FORM) from None
            raise
        return _with_claims(subject, phrase.keys, phrase)
    while start < len(words) - 1 and is_key(words[start]) and not is_pasted(words[start : start + 1]):
        start += 1
    leading_keys, about = list(words[1:start]), list(words[start:])
    if is_pasted(about):
        about, claims = split_claims(about)
        _, keys = split_keys([*leading_keys, *claims])
        return _with_claims(subject, keys, parse_pasted(about, keys.get("project")))
    if entry := _LOG_ENTRY.search(" ".join(about)):
        about = [entry[2], entry[1], *filter(is_claim, about)]
    elif lacks_subject(words):
        raise UsageError("the subject is missing", FORM)
    elif not about[0].startswith("/") and not find_type(about[0]) and "lxc" in about[1:]:
        hint = "leave out what comes before `lxc`, or put all of the shell's line in quotes"
        raise UsageError("lxauth checks only the `lxc` command itself", hint)
    phrase = parse_phrase(about + leading_keys)
    return _with_claims(subject, phrase.keys, phrase)


def refuse_web_address(word: str) -> None:
    """Raise `UsageError` if the word is the address of a page of LXD's web UI. The address is never repeated."""
    if "/ui" in word and re.match(r"(?i)https?://[^/]*/ui([/?#]|$)", word):
        raise UsageError("an address of the web UI does not say which request failed", _WITHOUT_A_QUESTION)


def require_more_than_subject(words: Sequence[str]) -> None:
    """Raise `UsageError`, with what to do instead, if the words are only a subject, or name a page of the web UI."""
    for word in words[:2]:
        refuse_web_address(word)
    if len(words) == 1:
        raise UsageError("the question has a subject, but not what they want to do", _WITHOUT_A_QUESTION)


def is_log_line(text: str) -> bool:
    """Return whether the text starts as a line of LXD's log does, and not with a subject."""
    if "/1.0" not in text and "level=" not in text and '"level' not in text:
        return False
    return re.match(_LOG_START, text.lstrip(" \t\n")) is not None


def lacks_subject(words: Sequence[str]) -> bool:
    """Return whether the words start with what is asked about, with no subject before it.

    A subject may still be called `lxc`, or as a type is.
    """
    if not words:
        return False
    if is_pasted(words):
        return True
    second = words[1] if len(words) > 1 else ""
    if find_type(second) or second.startswith("/") or is_pasted(words[1:]) or _LOG_ENTRY.search(" ".join(words)):
        return False
    return bool(find_type(words[0])) or words[0].startswith("/1.0")


def parse_about(words: Sequence[str]) -> Phrase | Pasted:
    """Parse what a question or a grant is about, with no subject: a phrase, or a pasted command or request."""
    about = parse_pasted(words, None) if is_pasted(words) else parse_phrase(words)
    if isinstance(about, Phrase):
        reject_claims(about.keys, "this command takes no subject")
    return about


def initial_needs(abouts: Sequence[Phrase | Pasted]) -> Needs:
    """Return the facts to read from the server before answering these questions.

    A pasted command adds none, since its needs are only found while it is simulated. A script adds the instances,
    which nearly every script uses.
    """
    phrases = {(about.type, about.entitlement): about for about in abouts if isinstance(about, Phrase)}
    has_script = any(isinstance(about, Pasted) and about.script and about.script.label for about in abouts)
    needs = Needs(frozenset({"instance"} if has_script else ()))
    for phrase in phrases.values():
        needs |= needs_of(phrase)
    return needs


def action_asked(names: Names, about: Phrase | Pasted, lxc_config: Callable[[], LxcConfig]) -> Action:
    """Look up the names in a phrase, script or request, and return its action."""
    if isinstance(about, Phrase):
        return action_of(names, about)
    if about.script:
        from lxauth.actions.scripts import action_of_script

        return action_of_script(names, about.script, about.project, lxc_config())
    from lxauth.actions.redaction import shown_url
    from lxauth.actions.requests import action_of_request

    assert about.request
    return action_of_request(names, about.request, f"{about.request.method} {shown_url(about.url)}")
