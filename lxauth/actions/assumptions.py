"""What lxauth fills in when the words of a permission say less than `lxc auth` insists on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.actions.pasted import is_pasted
from lxauth.errors import UsageError
from lxauth.state.entity import Entity, name_from_address
from lxauth.text.notes import Note, as_notes
from lxauth.text.spelling import quoted_list, shell_words
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase, parse_phrase, words_for
from lxauth.words.tasks import tasks_on

_METHOD_OF = {"devlxd": "bearer", "cluster-link": "tls"}


def assumptions(names: Names, words: Sequence[str]) -> tuple[Note, ...]:
    """Return notes on what lxauth fills in or reinterprets in the words of a permission.

    There are none for words that `lxc auth` reads in the same way, or that name nothing.
    """
    if is_pasted(words):
        return as_notes(["the words are taken as a command or request, and stand for all that it needs"])
    try:
        phrase = parse_phrase(words)
        target = names.existing(phrase)
    except UsageError:
        return ()
    project = target.through.name if target.through else target.entity.project
    is_url = words[0].startswith("/")
    typed_keys = {key for key, value in phrase.keys.items() if value}
    if is_url and "project=" not in " ".join(words):
        typed_keys.discard("project")
    notes = [_assumed_keys_note(target.entity, project, typed_keys), *_entitlement_notes(names, phrase, target.entity)]
    if words[0] != phrase.type or not _is_exact_name(phrase, target.entity):
        typed = [words[0]]
        if not is_url and phrase.name is not None:
            typed.append(phrase.name)
        entity = target.entity._replace(project=project)
        meant = words_for(entity, name=name_from_address(entity.address))
        notes.append(f"`{shell_words(typed)}` is taken as `{shell_words(meant)}`")
    return as_notes(notes)


def _assumed_keys_note(entity: Entity, project: str, typed_keys: set[str]) -> str:
    """Return a note on the keys that were left out and the values assumed for them, or "" if none was."""
    values = {"project": project, "pool": entity.pool, "type": entity.volume_type, "location": entity.location}
    missing = {key: value for key, value in values.items() if value and key not in typed_keys}
    if not missing:
        return ""
    assumed = shell_words(f"{key}={value}" for key, value in missing.items())
    return f"no {quoted_list([f'{key}=' for key in missing], 'or')} was given, so `{assumed}` is assumed"


def _is_exact_name(phrase: Phrase, entity: Entity) -> bool:
    """Return whether the phrase names the entity just as its URL does."""
    if entity.type == "server":
        return True
    name = phrase.name
    if entity.type == "identity":
        method, slash, identifier = (name or "").partition("/")
        name = _METHOD_OF.get(method, method) + slash + identifier
    return name == name_from_address(entity.address)


def _entitlement_notes(names: Names, phrase: Phrase, entity: Entity) -> Iterator[str]:
    """Yield a note if the entitlement's word is read as a list, and one for each word that is read as a task."""
    words = [word.strip() for word in (phrase.entitlement or "").split(",") if word.strip()]
    if len(words) > 1:
        yield f"`{phrase.entitlement}` is taken as {len(words)} entitlements or tasks"
    for word in words:
        if word in tasks_on(entity.type) and word not in names.model.entitlements(entity.type):
            yield f"`{word}` is not an entitlement, and is taken as the task of that name"
