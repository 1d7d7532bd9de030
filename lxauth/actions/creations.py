"""What a command's requests create, delete and set, as far as that changes the verdict on later commands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.simulation.api.endpoint import Endpoint
from lxauth.simulation.api.lookup import endpoint_for
from lxauth.simulation.api.request import Request
from lxauth.simulation.restrictions.body import ConfigBody
from lxauth.state.entity import Entity
from lxauth.state.needs import Unread
from lxauth.state.state import Settings, State
from lxauth.state.types import CARRIERS, CREATED_BY, NESTED, SNAPSHOTS_AND_BACKUPS, TYPES, listed_in_project
from lxauth.text.spelling import series
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER

_TYPE_AT = {f"/1.0{row.path}": type for type, row in TYPES.items()}


class EntityName(NamedTuple):
    type: str
    project: str
    """The one that stores it. Empty for a type that is in none."""
    name: str
    pool: str = ""


class Creation(NamedTuple):
    phrase: Phrase
    same_as: Phrase | None = None
    """The entity that is renamed, or the image that gets an alias."""
    pattern: str = ""
    """The names that it may get, where the request gives none."""
    starts: bool = False


@dataclass
class Effects:
    created: list[Creation] = field(default_factory=list)
    deleted: list[Phrase] = field(default_factory=list)
    settings: list[tuple[str, Settings | None]] = field(default_factory=list)
    """A project, and the settings that it gets. None if the request does not show them."""
    refreshed: list[Phrase] = field(default_factory=list)
    """What is created only if it does not exist."""


def effects_of(requests: Iterable[Request]) -> Effects:
    effects = Effects()
    for request in requests:
        if request.method != "GET":
            _add(effects, request)
    return effects


def _add(effects: Effects, request: Request) -> None:
    endpoint, variables = endpoint_for(request.method, request.path)
    body, path = ConfigBody(request.body), re.sub(r"\{\w+\}", "{}", endpoint.path)
    keys = {"project": request.query.get("project") or "default"}
    if "storage_pool" in variables:
        keys |= {"pool": variables["storage_pool"], "type": variables.get("volume_type", "custom")}
    if type := _TYPE_AT.get(path):
        _add_change(effects, request, _phrase(type, variables.get(type, ""), variables, keys))
    elif request.method == "POST" and (type := _created_type(endpoint, path)):
        name = body.text("name") or body.text("listen_address")
        if type == "identity":
            name = f"{endpoint.path.rpartition('/')[2]}/{name}"
        _add_creation(effects, request, _phrase(type, name, variables, keys))


def _created_type(endpoint: Endpoint, path: str) -> str:
    right = endpoint.guard[1] if endpoint.guard else ""
    return _TYPE_AT.get(f"{path}/{{}}") or CREATED_BY.get(right, "")


def _phrase(type: str, name: str, variables: Mapping[str, str], keys: Mapping[str, str]) -> Phrase:
    if type in NESTED:
        name = f"{variables[TYPES[type].parent]}/{name}"
    return Phrase(type, name, keys=keys)


def _add_creation(effects: Effects, request: Request, phrase: Phrase) -> None:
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
    """The request is to one entity's own URL."""
    body, name = ConfigBody(request.body), phrase.name or ""
    if request.method == "DELETE":
        effects.deleted.append(phrase)
    elif request.method != "POST":
        if phrase.type == "project":
            effects.settings.append((name, None if request.unshown else body.config))
    elif new_name := body.text("name"):
        parent = name.rpartition("/")[0] if phrase.type in NESTED else ""
        place = {key: body.text(key) for key in ("project", "pool") if body.text(key)}
        moved = Phrase(phrase.type, f"{parent}/{new_name}" if parent else new_name, keys={**phrase.keys, **place})
        # A move makes a new entity, and the grants on a project are kept by its name here.
        is_same = not place and phrase.type != "project"
        effects.created.append(Creation(moved, phrase if is_same else None))
        if phrase.type == "project":
            effects.settings.append((new_name, None))


# MERGED (conflicts): Notes on a command that LXD may authorize and then not carry out: a name is taken, or an entity is in use.  # noqa: E501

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
