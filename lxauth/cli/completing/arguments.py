"""The words for each kind of argument. A kind is an entity type, a key of `FORMS` or `_WORDS`, or one named below."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib import import_module

from lxauth import Suggestions
from lxauth.cli.completing.line import TypedLine, long_name
from lxauth.cli.completing.phrases import ASKABLE, FORMS, key_word, phrase_words
from lxauth.cli.completing.scripts import SCRIPTS
from lxauth.state.types import GRANTABLE, find_type
from lxauth.words.phrase import SUBJECT_KEYS, is_key

_OPTIONS = {
    "--as": "subject",
    "--engine": "engine",
    "--fail-on": "severity",
    "--group": "group",
    "--into": "group",
    "--ignore": "rule",
    "--project": "project",
    "--remote": "remote",
}
_FILTERS = {"project": "project", "group": "group", "entity_type": "grantable"}
_WORDS: dict[str, Callable[[Suggestions], Iterable[str]]] = {
    "subject": Suggestions.subjects,
    "caller": Suggestions.identities,
    "grantee": lambda facts: (*facts.names("group"), *facts.identities()),
    "bearer": lambda facts: (label for label in facts.identities() if label.startswith("bearer/")),
    "email": lambda facts: (label.removeprefix("oidc/") for label in facts.identities() if label.startswith("oidc/")),
    "remote": Suggestions.remotes,
    "type": lambda _: ASKABLE,
    "grantable": lambda _: GRANTABLE,
    "engine": lambda _: ("embedded", "openfga"),
    "shell": lambda _: SCRIPTS,
    "new": lambda _: (),
    "severity": lambda _: (*import_module("lxauth.questions.audit.severity").SEVERITIES, "never"),
    "rule": lambda _: (rule.id for rule in import_module("lxauth.questions.audit.report").AUDIT_RULES),
}


class FileWanted(Exception):
    """The shell knows best how to complete a file's name."""


def option_values(facts: Suggestions, line: TypedLine, option: object) -> Iterable[str]:
    name = long_name(option)
    if name == "--format":
        return line.completion.formats
    return _words(facts, "file" if getattr(option, "metavar", "") == "FILE" else _OPTIONS.get(name, "new"))


def argument_words(facts: Suggestions, line: TypedLine, words: list[str], current: str) -> Iterable[str]:
    """`words` are the finished arguments, without any `REMOTE:`."""
    given = {"project": line.options["--project"]} if "--project" in line.options else {}
    for index, kind in enumerate(line.completion.arguments):
        if kind == "filters":
            return _permission_filters(facts, current)
        if kind == "tree":
            return _tree(facts, words, current, given)
        if form := FORMS.get(kind):
            if kind == "carrier":
                form = form._replace(named="--all" not in line.options, subject="--as" in line.options)
            return phrase_words(facts, form, words[index:], current, given)
        if index == len(words):
            return _words(facts, kind)
    return ()


def _words(facts: Suggestions, kind: str) -> Iterable[str]:
    if kind == "file":
        raise FileWanted
    return _WORDS[kind](facts) if kind in _WORDS else facts.names(kind)


def _tree(facts: Suggestions, words: list[str], current: str, given: dict[str, str]) -> Iterable[str]:
    if words and not (find_type(words[0]) or words[0].startswith("/")):
        if is_key(current):
            yield from phrase_words(facts, FORMS["question"], [], current, {})
        else:
            yield from map(key_word, SUBJECT_KEYS)
        return
    yield from phrase_words(facts, FORMS["entity"], words, current, given)
    yield from () if words else facts.subjects()


def _permission_filters(facts: Suggestions, current: str) -> Iterable[str]:
    key, equals, _ = current.partition("=")
    if not equals or key not in _FILTERS:
        return [f"{key}=" for key in _FILTERS]
    return [f"{key}={value}" for value in _words(facts, _FILTERS[key])]
