"""Reads the words and the days of a question to `history`, with a recording's names in place of a server's."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime, time, timezone

from lxauth.activity.history.catalog import PRINCIPALS, Catalog
from lxauth.activity.history.events import Events
from lxauth.activity.history.topic import EntityTopic, SubjectTopic, Topic
from lxauth.errors import UnknownName, UsageError
from lxauth.state.address import parse_url
from lxauth.state.types import IN_PROJECT, NESTED, TYPES, find_type
from lxauth.text.spelling import did_you_mean, possible_spellings, quoted_list
from lxauth.words.phrase import Phrase, parse_phrase, reject_claims

_PREFIX_OF_TYPE = {"group": "group/", "identity_provider_group": "idp-group/", "identity": "", "certificate": ""}
_SHORTEST_FINGERPRINT = 12


def day_start(day: str | date, option: str) -> float:
    """Return the time at which a day begins, in UTC. `option` names it in the error for text that is no day."""
    try:
        parsed = date.fromisoformat(day) if isinstance(day, str) else day
    except ValueError as error:
        raise UsageError(f"`{option}` is not a day", "write it as YYYY-MM-DD") from error
    return datetime.combine(parsed, time(), timezone.utc).timestamp()


def topic_of(catalog: Catalog, events: Events, words: Sequence[str], project: str) -> Topic:
    """Return what `[SUBJECT | TYPE [NAME] [key=value ...]]` is about. A word that could be either is a type."""
    if not words:
        return Topic(catalog)
    if not (find_type(words[0]) or words[0].startswith("/")):
        if len(words) > 1:
            hint = did_you_mean(words[0], TYPES) or "give one subject, or one entity"
            raise UsageError(f"`{words[0]}` is no entity type, and a subject is one word", hint)
        return subject_topic(catalog, events, words[0])
    phrase = parse_phrase(words)
    reject_claims(phrase.keys, "`history` takes none")
    if phrase.entitlement:
        raise UsageError(f"too many words: `{phrase.entitlement}`", "`history` takes no entitlement")
    if phrase.type == "server":
        return Topic(catalog)
    if phrase.name is None:
        raise UsageError(f"the name of the {phrase.type} is missing", "a recording has none of LXD's IDs")
    if phrase.type in PRINCIPALS:
        prefix = _PREFIX_OF_TYPE[phrase.type]
        return subject_topic(catalog, events, prefix + phrase.name.removeprefix(prefix))
    return _entity_topic(catalog, phrase, phrase.keys.get("project", project))


def _entity_topic(catalog: Catalog, phrase: Phrase, project: str) -> EntityTopic:
    """Return the topic of a project or resource. A snapshot or backup takes no grant: its owner stands for it."""
    if phrase.type in NESTED:
        phrase = phrase._replace(type=TYPES[phrase.type].parent, name=(phrase.name or "").partition("/")[0])
    named_project = phrase.name if phrase.type == "project" else project
    if phrase.type == "project" or phrase.type in IN_PROJECT:
        urls = (url for url, _ in catalog.recording.names if url.startswith("/1.0/projects/"))
        known = sorted({address.key[0] for address in map(parse_url, urls) if address})
        if known and named_project not in known:
            raise UnknownName(
                f"the recording has no project `{named_project}`", did_you_mean(named_project or "", known)
            )
    return EntityTopic(catalog, phrase, project)


def subject_topic(catalog: Catalog, events: Events, word: str) -> SubjectTopic:
    """Return the topic of the subject that has this name now, had it last, or had it before a rename."""
    if word.startswith("unix/"):
        return SubjectTopic(catalog, events, [], word)
    ids_by_label = catalog.ids_by_label
    spellings = possible_spellings(word)
    labels = [label for label in spellings if label in ids_by_label] or [
        label for label, ids in ids_by_label.items() if any(_is_called(catalog, id, spellings) for id in ids)
    ]
    if not labels and any((edit.protocol, edit.identifier) == ("unix", word) for edit in catalog.recording.edits):
        return SubjectTopic(catalog, events, [], f"unix/{word}")
    if not labels:
        raise UnknownName(f"the recording has no subject `{word}`", did_you_mean(word, ids_by_label))
    if len(labels) > 1:
        raise UsageError(f"`{word}` is ambiguous", f"write {quoted_list(sorted(labels), 'or')}")
    return SubjectTopic(catalog, events, ids_by_label[labels[0]], labels[0])


def _is_called(catalog: Catalog, id: int, spellings: Sequence[str]) -> bool:
    """Return whether a word is a principal's short name, an earlier name, its identifier, or a fingerprint's start."""
    prefix, _, name = catalog.label(id).partition("/")
    keys = [address.key[-1] for address in map(parse_url, catalog.urls_by_id.get(id, ())) if address]
    names = {name, *keys, name.partition("@")[0] if prefix == "oidc" else name}
    for word in (spelling.removeprefix(f"{prefix}/") for spelling in spellings):
        is_long = prefix == "tls" and len(word) >= _SHORTEST_FINGERPRINT
        if word in names or (is_long and any(key.startswith(word) for key in keys)):
            return True
    return False
