"""Lists the words that can complete each kind of argument and each option's value.

A kind is an entity type, a key of `FORMS` or `_WORDS`, `file`, `filters`, `paths` or `tree`.
"""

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
    "grantee": lambda suggestions: (*suggestions.names("group"), *suggestions.identities()),
    "bearer": lambda suggestions: (label for label in suggestions.identities() if label.startswith("bearer/")),
    "email": lambda suggestions: (
        label.removeprefix("oidc/") for label in suggestions.identities() if label.startswith("oidc/")
    ),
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
    """Raised where the word is a file's name, which the shell completes by itself."""


def option_values(suggestions: Suggestions, line: TypedLine, option: object) -> Iterable[str]:
    """Return the values that an option can take."""
    name = long_name(option)
    if name == "--format":
        return line.completion.formats
    if getattr(option, "metavar", "") == "FILE":
        raise FileWanted
    return _words_of_kind(suggestions, _OPTIONS.get(name, "new"))


def argument_words(suggestions: Suggestions, line: TypedLine, words: list[str], current: str) -> Iterable[str]:
    """Return the words that can stand as the next argument, after the finished `words`, which have no `REMOTE:`."""
    option_keys = {"project": line.options["--project"]} if "--project" in line.options else {}
    for index, kind in enumerate(line.completion.arguments):
        if kind == "filters":
            return _permission_filters(suggestions, current)
        if kind == "tree":
            return _tree_words(suggestions, words, current, option_keys)
        if kind == "paths":
            return _paths_words(suggestions, words, current, option_keys)
        if form := FORMS.get(kind):
            if kind == "used-by":
                form = form._replace(named="--all" not in line.options, subject="--as" in line.options)
            return phrase_words(suggestions, form, words[index:], current, option_keys)
        if index == len(words):
            return _words_of_kind(suggestions, kind)
    return ()


def _words_of_kind(suggestions: Suggestions, kind: str) -> Iterable[str]:
    """Return all the words of one kind, such as the subjects, or the names of one entity type."""
    if kind == "file":
        raise FileWanted
    if kind in _WORDS:
        return _WORDS[kind](suggestions)
    return suggestions.names(kind)


def _tree_words(suggestions: Suggestions, words: list[str], current: str, option_keys: dict[str, str]) -> Iterable[str]:
    """Yield the next words of `tree`, which takes either a subject or an entity."""
    starts_with_subject = _starts_with_subject(words)
    if starts_with_subject and is_key(current):
        yield from phrase_words(suggestions, FORMS["question"], [], current, {})
    elif starts_with_subject:
        yield from map(key_word, SUBJECT_KEYS)
    else:
        yield from phrase_words(suggestions, FORMS["entity"], words, current, option_keys)
        if not words:
            yield from suggestions.subjects()


def _paths_words(
    suggestions: Suggestions, words: list[str], current: str, option_keys: dict[str, str]
) -> Iterable[str]:
    """Yield the next words of `paths`, which takes a subject, an entity, or both."""
    has_subject = _starts_with_subject(words)
    form = FORMS["path-target"]._replace(subject=has_subject)
    yield from phrase_words(suggestions, form, words[1:] if has_subject else words, current, option_keys)
    if not words:
        yield from suggestions.subjects()


def _starts_with_subject(words: list[str]) -> bool:
    """Return whether there is a first word, and it is neither a type nor a URL."""
    return bool(words) and not (find_type(words[0]) or words[0].startswith("/"))


def _permission_filters(suggestions: Suggestions, current: str) -> Iterable[str]:
    """Return the filters of `permission list`: their keys, or the values of the key that has been typed."""
    key, equals, _ = current.partition("=")
    if not equals or key not in _FILTERS:
        return [f"{key}=" for key in _FILTERS]
    return [f"{key}={value}" for value in _words_of_kind(suggestions, _FILTERS[key])]
