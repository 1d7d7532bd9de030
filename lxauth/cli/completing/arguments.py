"""What each command's arguments and options take."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib import import_module

from lxauth.app.suggestions import Suggestions, remotes
from lxauth.cli.completing.line import TypedLine, long_name
from lxauth.cli.completing.phrases import ASKABLE, GRANT, QUESTION, USED, Form, phrase_words
from lxauth.cli.completing.scripts import SCRIPTS
from lxauth.language.words import is_key
from lxauth.render.output import FORMATS, TREE_FORMATS
from lxauth.state.types import GRANTABLE, find_type

FILE = "file"
_NEW = "new"
_ARGUMENTS: dict[str, tuple[str | Form, ...]] = {
    "check|why": ("subject", QUESTION),
    "who": (Form(),),
    "list": ("subject", QUESTION._replace(named=False)),
    "used-by": (USED,),
    "entitlements": ("type",),
    "grant|revoke|group permission add|group permission remove": ("group", GRANT),
    "group show|group edit|group delete|group rename": ("group",),
    "identity create": (_NEW, FILE),
    "identity show|identity edit|identity delete": ("identity",),
    "identity token issue|identity token revoke": ("bearer",),
    "identity group add|identity group remove": ("identity", "group"),
    "idp show|idp edit|idp delete|idp rename": ("identity_provider_group",),
    "idp group add|idp group remove": ("identity_provider_group", "group"),
    "oidc-session list": ("email",),
    "certificate show|certificate migrate": ("certificate",),
    "snapshot|plan|apply|store export": (FILE,),
    "diff": (FILE, FILE),
    "completion": ("shell",),
}
BY_COMMAND = {
    name.replace("idp", "identity-provider-group"): kinds
    for names, kinds in _ARGUMENTS.items()
    for name in names.split("|")
}
_OPTIONS = {
    "--as": "subject",
    "--engine": "engine",
    "--fail-on": "severity",
    "--group": "group",
    "--ignore": "rule",
    "--project": "project",
    "--remote": "remote",
}
_FILTERS = {"project": "project", "group": "group", "entity_type": "grantable"}
_WORDS: dict[str, Callable[[Suggestions], Iterable[str]]] = {
    "subject": Suggestions.subjects,
    "bearer": lambda facts: (label for label in facts.identities() if label.startswith("bearer/")),
    "email": lambda facts: (label[5:] for label in facts.identities() if label.startswith("oidc/")),
    "remote": lambda _: remotes(),
    "type": lambda _: ASKABLE,
    "grantable": lambda _: GRANTABLE,
    "engine": lambda _: ("embedded", "openfga"),
    "shell": lambda _: SCRIPTS,
    _NEW: lambda _: (),
    "severity": lambda _: (*import_module("lxauth.questions.audit.rule").SEVERITIES, "never"),
    "rule": lambda _: (rule.id for rule in import_module("lxauth.questions.audit.report").AUDIT_RULES),
}


class FileWanted(Exception):
    """The shell knows best how to complete a file's name."""


def option_values(facts: Suggestions, line: TypedLine, option: object) -> Iterable[str]:
    name = long_name(option)
    if name == "--format":
        return TREE_FORMATS if line.path in (["why"], ["tree"]) else FORMATS
    return _words(facts, FILE if getattr(option, "metavar", "") == "FILE" else _OPTIONS.get(name, _NEW))


def argument_words(facts: Suggestions, line: TypedLine, words: list[str], current: str) -> Iterable[str]:
    """`words` are the finished arguments, without any `REMOTE:`."""
    name = " ".join(line.path)
    given = {"project": line.options["--project"]} if "--project" in line.options else {}
    if name == "permission list":
        return _permission_filters(facts, current)
    kinds = BY_COMMAND.get(name, ())
    if name == "tree":
        return _tree(facts, words, current, given)
    for index, kind in enumerate(kinds):
        if isinstance(kind, Form):
            if kind is USED:
                kind = kind._replace(named="--all" not in line.options, subject="--as" in line.options)
            return phrase_words(facts, kind, words[index:], current, given)
        if index == len(words):
            return _words(facts, kind)
    return ()


def _words(facts: Suggestions, kind: str) -> Iterable[str]:
    if kind == FILE:
        raise FileWanted
    return _WORDS[kind](facts) if kind in _WORDS else facts.names(kind)


def _tree(facts: Suggestions, words: list[str], current: str, given: dict[str, str]) -> Iterable[str]:
    if words and not (find_type(words[0]) or words[0].startswith("/")):
        yield from phrase_words(facts, QUESTION, [], current, {}) if is_key(current) else ["idp_groups="]
        return
    yield from phrase_words(facts, Form(), words, current, given)
    yield from () if words else facts.subjects()


def _permission_filters(facts: Suggestions, current: str) -> Iterable[str]:
    key, equals, _ = current.partition("=")
    if not equals or key not in _FILTERS:
        return [f"{key}=" for key in _FILTERS]
    return [f"{key}={value}" for value in _words(facts, _FILTERS[key])]
