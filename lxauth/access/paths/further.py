"""Tells whether paths reach further than the rights that `who`, `list` and `tree` show, for one note below those."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from msgspec import Struct

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.paths.estate import Estate, data_entity
from lxauth.access.paths.search import Search, crowds
from lxauth.access.paths.unlisted import token_path_notes, unlisted_notes
from lxauth.state.entity import SERVER, Entity
from lxauth.state.needs import Unread
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import words_for


class HeldEntity(Struct, frozen=True):
    """The entity that an answer is about."""

    target: Entity | None
    """The project, instance or volume that it is or belongs to. With None, only paths to the server bear on it."""
    project: str
    holders: Collection[str]
    """The subjects that the answer lists as sure to hold what it asks about."""


Topic = Actor | HeldEntity
"""What an answer is about: one subject's rights, or the rights on one entity."""


def held_entity(context: Context, entity: Entity, holders: Collection[str]) -> HeldEntity:
    """Return the topic of an answer that lists these holders of rights on an entity."""
    target = entity if entity.type == "project" else data_entity(context.state, entity)
    return HeldEntity(target, entity.owner.name if entity.owner else "", holders)


def unlisted_ways(context: Context, topic: Topic) -> Iterator[Note]:
    """Yield the notes on the ways to an entity that LXD lists nowhere."""
    if isinstance(topic, HeldEntity):
        yield from unlisted_notes(context.state, topic.project)


def further_paths(context: Context, topic: Topic) -> Iterator[Note]:
    """Yield a note if the subject has a path to more than it holds, or somebody has one to the entity."""
    if isinstance(topic, HeldEntity):
        yield from token_path_notes(context, topic.target or SERVER)
        if _has_hidden_holder(context, topic):
            yield _note("some can get there by paths that these rights do not show", topic, context.remote)
    elif what := _further_reach(context, topic):
        yield _note(f"{topic.subject.label} has a path to {what}", topic, context.remote)


def unchecked_note(topic: Topic, remote: str) -> Note:
    """Return the note that stands in for the others where lxauth did not read what those need."""
    return _note("lxauth did not check here whether paths reach further", topic, remote)


def _further_reach(context: Context, actor: Actor) -> str:
    """Return in words what the subject has a path to, beyond what it holds. Empty if there is nothing."""
    search = Search.of(Estate(context), actor)
    if actor.login_refusal or actor.subject.unseen or search.is_administrator:
        return ""
    if search.has_path_to_server():
        return "the whole server"
    if any(_has_surprise_in(search, project) for project in search.projects_in_reach):
        return "more than this"
    return ""


def _has_hidden_holder(context: Context, topic: HeldEntity) -> bool:
    """Return whether somebody has a path to the entity that no right of theirs shows.

    One such subject is enough, so more facts are asked for only if those at hand show none.
    """
    estate = Estate(context)
    first_unread: Unread | None = None
    for actor, labels in crowds(context):
        try:
            if not actor.login_refusal and _is_hidden_holder(Search.of(estate, actor), labels, topic):
                return True
        except Unread as unread:
            first_unread = first_unread or unread
    if first_unread:
        raise first_unread
    return False


def _is_hidden_holder(search: Search, labels: list[str], topic: HeldEntity) -> bool:
    """Return whether these subjects, who share a search, have a path to the entity that no right of theirs shows."""
    if search.is_administrator:
        return False
    if topic.target is None:
        return not set(labels) <= set(topic.holders) and search.has_path_to_server()
    if topic.target.type == "project":
        return search.has_path_to_server() or _has_surprise_in(search, topic.target.name)
    return _is_surprise(search, topic.target)


def _is_surprise(search: Search, entity: Entity) -> bool:
    """Return whether the subject has a path to an instance or volume that it can neither edit, enter nor back up."""
    if search.rights.may_hold(entity, "can_edit") or search.is_outright_on(entity):
        return False
    return search.has_path_to_server() or (entity.project in search.projects_in_reach and bool(search.into(entity)))


def _has_surprise_in(search: Search, project: str) -> bool:
    """Return whether `_is_surprise` holds for any of a project's instances and volumes."""
    return any(_is_surprise(search, first) for first, *_ in search.classes_used_by(project))


def _note(text: str, topic: Topic, remote: str) -> Note:
    """Return the note with this text, followed by the `paths` command about the topic."""
    from lxauth.actions.commands import lxauth_command  # Most answers have no such note.

    command = lxauth_command(["paths", *_words(topic)], remote)
    return Note(f"{text}: {command}", NoteKind.PATHS)


def _words(topic: Topic) -> list[str]:
    """Return the words with which `paths` is asked about a topic."""
    if isinstance(topic, HeldEntity):
        return words_for(topic.target) if topic.target else ["server"]
    if topic.subject.idp_groups is None:
        return [topic.subject.label]
    return [topic.subject.label, f"idp_groups={','.join(topic.subject.idp_groups)}"]
