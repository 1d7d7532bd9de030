"""Reads the words of a `paths` question, and puts it to a session."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lxauth.access.context import Context
from lxauth.errors import UsageError
from lxauth.questions.paths import TARGET_TYPES, Paths, paths
from lxauth.session.session import Session
from lxauth.state.needs import PATHS, Needs
from lxauth.state.types import find_type
from lxauth.words.phrase import SUBJECT_KEYS, TASK_KEYS, Phrase, parse_phrase, reject_claims, split_keys

_FORM = "give a subject, such as `tls/ci`, or `server`, `project NAME`, `instance NAME` or `volume NAME`, or both"


def read_paths(session: Session, words: Sequence[str], named_project: str | None) -> Paths:
    """Answer `[SUBJECT] [TYPE [NAME]] [key=value ...]`. A first word that could be either is a type."""
    if not words:
        raise UsageError("the subject or the entity is missing", _FORM)
    subject = None if _starts_entity(words[0]) else words[0]
    phrase, keys = _target_phrase(words[1:] if subject else words, named_project)
    if subject is None:
        reject_claims(keys, "the question has none")

    def question(context: Context) -> Paths:
        """Resolve the subject and the target, and find the paths."""
        actor = context.actor(subject, keys.get("idp_groups"), keys.get("token")) if subject else None
        return paths(context, actor, context.names.target(phrase) if phrase else None)

    return session.ask(session.with_path_facts(PATHS | Needs(trust_tokens=subject is None)), question)


def _starts_entity(word: str) -> bool:
    """Return whether a word can begin the name of an entity: it is a type or a URL."""
    return bool(find_type(word)) or word.startswith("/")


def _target_phrase(words: Sequence[str], named_project: str | None) -> tuple[Phrase | None, Mapping[str, str]]:
    """Return the target that the words name, if any, and their keys. `project=` alone names that project."""
    if all("=" in word for word in words) and not (words and words[0].startswith("/")):
        _, keys = split_keys(words)
        if extra := keys.keys() - {"project", *SUBJECT_KEYS}:
            raise UsageError(f"`{min(extra)}=` needs an entity", _FORM)
        project = keys.get("project", named_project)
        return (Phrase("project", project) if project else None), keys
    phrase = parse_phrase(words)
    if phrase.type not in TARGET_TYPES:
        raise UsageError(f"`paths` does not lead to type {phrase.type}", _FORM)
    if extra_word := phrase.entitlement or next((f"{key}=" for key in TASK_KEYS if key in phrase.keys), ""):
        raise UsageError(f"too many words: `{extra_word}`", "a subject goes first, and there is no entitlement or task")
    return phrase, phrase.keys
