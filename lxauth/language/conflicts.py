"""Notes on a command that LXD may authorize and then not carry out: a name is taken, or an entity is in use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.errors import UsageError
from lxauth.language.api.request import Request
from lxauth.language.creations import Effects
from lxauth.language.names import Names
from lxauth.language.placeholders import PLACEHOLDER
from lxauth.language.words import Phrase
from lxauth.state.entity import Entity
from lxauth.state.needs import Unread
from lxauth.state.state import State
from lxauth.state.types import CARRIERS, listed_in_project
from lxauth.text.spelling import series

_FAILS = "whatever their rights, the command fails while"
_NEVER_IN_THE_WAY = ("image",)
"""LXD removes a pool's images, and a project's cached ones, by itself."""


def conflict_notes(names: Names, requests: Sequence[Request], effects: Effects) -> list[str]:
    """Return what is in the way of one command, as the server is now."""
    try:
        return list(_conflicts(names, requests, effects))
    except Unread:
        if names.state.server.ids == "database":
            raise
        return []  # Over HTTPS each list is a request, and a question's requests are kept for its verdict.


def _conflicts(names: Names, requests: Sequence[Request], effects: Effects) -> Iterator[str]:
    is_forced = any("force" in request.query for request in requests)
    has_members = names.state.server.clustered and any("target" in request.query for request in requests)
    deleted = [entity for phrase in effects.deleted if (entity := _existing(names, phrase))]
    # A pool or network is created once on each member, and members may have volumes of one name.
    if not has_members:
        for creation in effects.created:
            entity = _existing(names, creation.phrase)
            if entity and entity not in deleted:
                yield f"{_FAILS} {entity} exists"
    if not is_forced:
        for entity in deleted:
            if users := _users(names.state, entity):
                yield f"{_FAILS} {entity} is in use, by {series([str(user) for user in users], most=3)}"


def _existing(names: Names, phrase: Phrase) -> Entity | None:
    if not phrase.name or phrase.name.endswith("/") or PLACEHOLDER in phrase.name or phrase.type == "identity":
        return None
    try:
        target = names.target(phrase)
    except UsageError:
        return None
    return None if target.unseen else target.entity


def _users(state: State, entity: Entity) -> list[Entity]:
    """Return what keeps LXD from deleting the entity."""
    if entity.type == "project":
        types = listed_in_project(state.server.has)
        held = (inner for type in types for inner in state.inventory[type].by_project.get(entity.name, ()))
        users = [inner for inner in held if not inner.is_default_profile]
    elif entity.type in CARRIERS and entity.volume_type in ("", "custom"):
        users = list(state.users_of(entity))
    else:
        return []
    return [user for user in users if user.type not in _NEVER_IN_THE_WAY and user.volume_type not in _NEVER_IN_THE_WAY]
