"""What lxauth fills in when the words of a permission say less than `lxc auth` insists on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.actions.pasted import is_pasted
from lxauth.errors import UsageError
from lxauth.state.entity import Entity, name_in
from lxauth.text.notes import Note, as_notes
from lxauth.text.spelling import series, shell_words
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase, parse_phrase, words_for
from lxauth.words.tasks import tasks_on

_METHOD_OF = {"devlxd": "bearer", "cluster-link": "tls"}


def assumptions(names: Names, words: Sequence[str]) -> tuple[Note, ...]:
    """None for words that `lxc auth` reads in the same way, and for those that name nothing."""
    if is_pasted(words):
        return as_notes(["the words are taken as a command or request, and stand for all that it needs"])
    try:
        phrase = parse_phrase(words)
        target = names.existing(phrase)
    except UsageError:
        return ()
    project = (target.through.name if target.through else target.entity.project) or ""
    is_url = words[0].startswith("/")
    given = {key for key, value in phrase.keys.items() if value}
    if is_url and "project=" not in " ".join(words):
        given.discard("project")
    found = [_left_out(target.entity, project, given), *_read_as(names, phrase, target.entity)]
    if words[0] != phrase.type or not _is_exact_name(phrase, target.entity):
        typed = shell_words(words[:1] if is_url or phrase.name is None else [words[0], phrase.name])
        entity = target.entity._replace(project=project)
        found.append(f"`{typed}` is taken as `{shell_words(words_for(entity, name=name_in(entity.address)))}`")
    return as_notes(found)


def _left_out(entity: Entity, project: str, given: set[str]) -> str:
    values = {"project": project, "pool": entity.pool, "type": entity.volume_type, "location": entity.location}
    missing = {key: value for key, value in values.items() if value and key not in given}
    if not missing:
        return ""
    assumed = shell_words(f"{key}={value}" for key, value in missing.items())
    return f"no {series([f'{key}=' for key in missing], 'or')} was given, so `{assumed}` is assumed"


def _is_exact_name(phrase: Phrase, entity: Entity) -> bool:
    if entity.type == "server":
        return True
    method, slash, rest = (phrase.name or "").partition("/")
    name = _METHOD_OF.get(method, method) + slash + rest if entity.type == "identity" else phrase.name
    return name == name_in(entity.address)


def _read_as(names: Names, phrase: Phrase, entity: Entity) -> Iterator[str]:
    words = [word.strip() for word in (phrase.entitlement or "").split(",") if word.strip()]
    if len(words) > 1:
        yield f"`{phrase.entitlement}` is taken as {len(words)} entitlements or tasks"
    for word in words:
        if word in tasks_on(entity.type) and word not in names.model.entitlements(entity.type):
            yield f"`{word}` is no entitlement, and is taken as the task of that name"
