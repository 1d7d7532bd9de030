"""Finds what a command's requests create, delete and set.

That changes the verdict on a script's later commands. It also shows a conflict, for which LXD authorizes a command and
then does not carry it out: a name is taken, or an entity is in use.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.simulation.api.endpoint import TYPE_AT_PATH, Endpoint
from lxauth.simulation.api.lookup import endpoint_for
from lxauth.simulation.api.request import Request
from lxauth.simulation.restrictions.body import ConfigBody
from lxauth.state.entity import Entity
from lxauth.state.needs import Unread
from lxauth.state.state import Settings, State
from lxauth.state.types import CREATED_BY, NESTED, SNAPSHOTS_AND_BACKUPS, TYPES, USED_BY_TYPES, listed_in_project
from lxauth.text.spelling import quoted_list
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER

_FAILS = "whatever their rights, the command fails while"
_NEVER_IN_THE_WAY = ("image",)
"""What never blocks a deletion. LXD removes a pool's images, and a project's cached ones, by itself."""


class EntityName(NamedTuple):
    """The name of an entity that may not exist yet, with all that tells it from others of that name."""

    type: str
    project: str
    """The project that stores it. Empty for a type that is in none."""
    name: str
    pool: str = ""


class Creation(NamedTuple):
    """A name that a command brings into being: by creating an entity, renaming one, or giving an image an alias."""

    phrase: Phrase
    same_as: Phrase | None = None
    """The entity that is renamed, or the image that gets an alias."""
    pattern: str = ""
    """A regular expression for the names that it may get, where the request gives none."""
    starts: bool = False
    """Whether the new instance is started too."""


@dataclass
class Effects:
    """What one command creates, deletes and sets."""

    created: list[Creation] = field(default_factory=list)
    deleted: list[Phrase] = field(default_factory=list)
    changed: list[Phrase] = field(default_factory=list)
    """What is edited, renamed or moved."""
    settings: list[tuple[str, Settings | None]] = field(default_factory=list)
    """A project, and the settings that it gets. None if the request does not show them."""
    refreshed: list[Phrase] = field(default_factory=list)
    """What is created only if it does not exist."""


def effects_of(requests: Iterable[Request]) -> Effects:
    """Return what these requests create, delete and set."""
    effects = Effects()
    for request in requests:
        if request.method != "GET":
            _add_request(effects, request)
    return effects


def _add_request(effects: Effects, request: Request) -> None:
    """Add what one request creates, deletes or sets to the effects."""
    endpoint, variables = endpoint_for(request.method, request.path)
    body, path = ConfigBody(request.body), re.sub(r"\{\w+\}", "{}", endpoint.path)
    keys = {"project": request.query.get("project") or "default"}
    if "storage_pool" in variables:
        keys |= {"pool": variables["storage_pool"], "type": variables.get("volume_type", "custom")}
    if type := TYPE_AT_PATH.get(path):
        _add_change(effects, request, _phrase(type, variables.get(type, ""), variables, keys))
    elif request.method == "POST" and (type := _created_type(endpoint, path)):
        name = body.text("name") or body.text("listen_address")
        if type == "identity":
            name = f"{endpoint.path.rpartition('/')[2]}/{name}"
        _add_creation(effects, request, _phrase(type, name, variables, keys))


def _created_type(endpoint: Endpoint, path: str) -> str:
    """Return the type of entity that a POST to this endpoint creates, or "" if it creates none."""
    right = endpoint.guard[1] if endpoint.guard else ""
    return TYPE_AT_PATH.get(f"{path}/{{}}") or CREATED_BY.get(right, "")


def _phrase(type: str, name: str, variables: Mapping[str, str], keys: Mapping[str, str]) -> Phrase:
    """Return the phrase for an entity in a request's path, with its parent's name before a snapshot's or the like."""
    if type in NESTED:
        name = f"{variables[TYPES[type].parent]}/{name}"
    return Phrase(type, name, keys=keys)


def _add_creation(effects: Effects, request: Request, phrase: Phrase) -> None:
    """Add the effects of a request that creates an entity, with an image's aliases and a project's settings."""
    body, name = ConfigBody(request.body), phrase.name or ""
    if body.source.flag("refresh"):
        effects.refreshed.append(phrase)
    elif phrase.type == "image_alias" and body.text("target"):
        effects.created.append(Creation(phrase, phrase._replace(type="image", name=body.text("target"))))
    elif phrase.type in SNAPSHOTS_AND_BACKUPS and name.endswith("/"):
        effects.created.append(Creation(phrase, pattern=f"{re.escape(name)}.+"))
    elif not name and request.unshown and phrase.type != "image" and not body.has("source"):  # As its backup says.
        effects.created.append(Creation(phrase, pattern=".+"))
    else:
        effects.created.append(Creation(phrase, starts=body.flag("start")))
    for alias in body.parts("aliases"):
        effects.created.append(Creation(phrase._replace(type="image_alias", name=alias.text("name"))))
    if phrase.type == "project":
        effects.settings.append((name, None if request.unshown else body.config))


def _add_change(effects: Effects, request: Request, phrase: Phrase) -> None:
    """Add the effects of a request to an entity's own URL: a deletion, rename, move, or a project's new settings."""
    body, name = ConfigBody(request.body), phrase.name or ""
    if request.method == "DELETE":
        effects.deleted.append(phrase)
        return
    effects.changed.append(phrase)
    if request.method != "POST":
        if phrase.type == "project":
            effects.settings.append((name, None if request.unshown else body.config))
    elif new_name := body.text("name"):
        parent = name.rpartition("/")[0] if phrase.type in NESTED else ""
        full_name = f"{parent}/{new_name}" if parent else new_name
        place = {key: body.text(key) for key in ("project", "pool") if body.text(key)}
        moved = Phrase(phrase.type, full_name, keys={**phrase.keys, **place})
        # A move makes a new entity, and the grants on a project are kept by its name here.
        is_same = not place and phrase.type != "project"
        effects.created.append(Creation(moved, phrase if is_same else None))
        if phrase.type == "project":
            effects.settings.append((new_name, None))


def conflict_notes(names: Names, requests: Sequence[Request], effects: Effects) -> list[str]:
    """Return notes on why a command would fail whatever the rights: a name is taken, or an entity is in use."""
    try:
        return list(_conflicts(names, requests, effects))
    except Unread:
        if names.state.server.ids == "database":
            raise
        return []  # Over HTTPS each list is a request, and a question's requests are kept for its verdict.


def _conflicts(names: Names, requests: Sequence[Request], effects: Effects) -> Iterator[str]:
    """Yield a note for each name to be created that is taken, and for each entity to be deleted that is in use."""
    is_forced = any("force" in request.query for request in requests)
    names_member = names.state.server.clustered and any("target" in request.query for request in requests)
    deleted = [entity for phrase in effects.deleted if (entity := _existing(names, phrase))]
    # A pool or network is created once on each member, and members may have volumes of one name.
    if not names_member:
        for creation in effects.created:
            entity = _existing(names, creation.phrase)
            if entity and entity not in deleted:
                yield f"{_FAILS} {entity} exists"
    if not is_forced:
        for entity in deleted:
            if users := _blocking_users(names.state, entity):
                yield f"{_FAILS} {entity} is in use, by {quoted_list([str(user) for user in users], most=3)}"


def _existing(names: Names, phrase: Phrase) -> Entity | None:
    """Return the entity in sight that the phrase names, or None. An identity or a name that is not known gives None."""
    if not phrase.name or phrase.name.endswith("/") or PLACEHOLDER in phrase.name or phrase.type == "identity":
        return None
    try:
        target = names.target(phrase)
    except UsageError:
        return None
    return None if target.unseen else target.entity


def _blocking_users(state: State, entity: Entity) -> list[Entity]:
    """Return the entities that keep LXD from deleting this one: a project's contents, or whatever uses it."""
    if entity.type == "project":
        users = []
        for type in listed_in_project(state.server.has):
            contents = state.inventory[type].by_project.get(entity.name, ())
            users += [content for content in contents if not content.is_default_profile]
    elif entity.type in USED_BY_TYPES and entity.volume_type in ("", "custom"):
        users = list(state.users_of(entity))
    else:
        return []
    return [user for user in users if user.type not in _NEVER_IN_THE_WAY and user.volume_type not in _NEVER_IN_THE_WAY]
