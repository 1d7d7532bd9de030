"""Tells whether paths reach further than the rights that `who`, `list` and `tree` show, for one note below those."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.paths.estate import Estate, data_entity
from lxauth.access.paths.search import Search, crowds
from lxauth.access.paths.unlisted import unlisted_notes
from lxauth.state.entity import Entity
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import words_for


def subject_notes(context: Context, actor: Actor) -> Iterator[Note]:
    """Yield a note if the subject has a path to more than it holds."""
    search = Search.of(Estate(context), actor)
    if actor.login_refusal or actor.subject.unseen or search.is_administrator:
        return
    if search.has_path_to_server():
        what = "the whole server"
    elif any(any(_surprises(search, project)) for project in search.projects_in_reach):
        what = "more than this"
    else:
        return
    words = [actor.subject.label]
    if actor.subject.idp_groups is not None:
        words.append(f"idp_groups={','.join(actor.subject.idp_groups)}")
    yield _note(context, f"{actor.subject.label} has a path to {what}", words)


def entity_notes(context: Context, entity: Entity, holders: Collection[str]) -> Iterator[Note]:
    """Yield notes on the ways in that LXD lists nowhere, and one if somebody has a path that no right of theirs shows.

    `holders` are the subjects that the answer lists as sure to hold what it asks about.
    """
    yield from unlisted_notes(context.state, entity.owner.name if entity.owner else "")
    estate = Estate(context)
    target = entity if entity.type == "project" else data_entity(context.state, entity)
    for actor, labels in crowds(context):
        search = Search.of(estate, actor)
        if actor.login_refusal or search.is_administrator:
            continue
        if target is None:
            is_further = not set(labels) <= set(holders) and search.has_path_to_server()
        elif target.type == "project":
            is_further = search.has_path_to_server() or any(_surprises(search, target.name))
        else:
            is_further = _is_surprise(search, target)
        if is_further:
            yield _note(context, "some can get there by paths that these rights do not show", _words(target))
            return


def _words(target: Entity | None) -> list[str]:
    """Return the words with which `paths` is asked about the target, or about the server if there is none."""
    return words_for(target) if target else ["server"]


def _is_surprise(search: Search, entity: Entity) -> bool:
    """Return whether the subject has a path to an instance or volume that it can neither edit, enter nor back up."""
    if search.rights.may_hold(entity, "can_edit") or search.is_outright_on(entity):
        return False
    return search.has_path_to_server() or (entity.project in search.projects_in_reach and bool(search.into(entity)))


def _surprises(search: Search, project: str) -> Iterator[bool]:
    """Yield `_is_surprise` for one member of each class of a project's instances and volumes."""
    if project in search.projects_in_reach:
        for first, *_ in search.classes(project):
            yield _is_surprise(search, first)


def _note(context: Context, text: str, words: list[str]) -> Note:
    """Return the note with this text, followed by the `paths` command with these words."""
    remote = ["--remote", context.remote] if context.remote else []
    return Note(f"{text}: {shell_words(['lxauth', 'paths', *words, *remote])}", NoteKind.PATHS)
