"""Resolves the words that say which entity a question is about."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from lxauth.errors import AmbiguousName, UnknownName, UsageError
from lxauth.language.subjects import Subjects
from lxauth.language.words import Phrase
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity, child, entity_at
from lxauth.state.state import State
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUMES
from lxauth.text.spelling import did_you_mean, readings, series


class Target(NamedTuple):
    entity: Entity
    through: Entity | None = None
    """The project that named it, when that project borrows it from `default`."""
    unseen: str = ""
    """Why lxauth cannot tell whether it exists."""
    otherwise: Target | None = None
    """What the name means instead if its project, whose settings are unseen, borrows such entities."""

    follows_parent: bool = False
    """It is unseen, but its parent is in sight, and that alone decides who may do what to it."""

    unnamed: bool = False
    """The request reaches it without naming its project, as a list of all projects does."""

    @property
    def project(self) -> Entity | None:
        """The project that a request for it names."""
        level: Entity | None = self.through or self.entity
        while level is not None and level.type != "project":
            level = level.parent
        return level


class Targets:
    def __init__(self, state: State, subjects: Subjects, default_project: str = "default") -> None:
        self._state = state
        self._subjects = subjects
        self.default_project = default_project

    def resolve(self, phrase: Phrase) -> Target:
        """In a partial view, a name that is not in sight gives an unseen target."""
        type, name, _, keys = phrase
        if type == "server":
            return Target(SERVER)
        if "id" in keys:
            entity = self._by_id(type, keys["id"])
            if entity.project and keys.get("project", entity.project) != entity.project:
                raise UsageError(f"`id={keys['id']}` is {entity}, and not in project `{keys['project']}`")
            return Target(entity)
        if name is None:
            raise UsageError(f"the name of the {type} is missing", f"give `{type} NAME`")
        project = (keys.get("project") or self.default_project) if type in IN_PROJECT else ""
        if found := self._stored(type, name, project, keys):
            return Target(found)
        through = self.project(project) if project else None
        borrows = self._state.borrows(project, type, keys.get("type", "custom")) if through else False
        borrowed = None
        if through and borrows is not False:
            found = self._stored(type, name, "default", keys, borrowable=True)
            borrowed = Target(found, through.entity) if found else self._unseen(phrase, "default", through.entity)
        if borrows and borrowed:
            return borrowed
        if not borrows and (own := self._unseen(phrase, project)):
            return own._replace(otherwise=borrowed) if own.unseen else own
        if borrowed:
            unseen = f"lxauth's credential cannot read the settings of project {project}"
            return borrowed._replace(unseen=unseen, follows_parent=False)
        raise self.missing(phrase)

    def existing(self, phrase: Phrase) -> Target:
        """An entity that must be there, as for a write."""
        target = self.resolve(phrase)
        if target.unseen:
            raise UnknownName(f"no {phrase.type} `{phrase.name}` is in sight", target.unseen)
        return target

    def project(self, name: str) -> Target:
        return self.resolve(Phrase("project", name, None, {}))

    def _by_id(self, type: str, id: str) -> Entity:
        if found := self._state.inventory.get(f"{type}:{id}"):
            return found
        derived = self._state.server.ids == "url"
        hint = "LXD's own IDs are known over the unix socket only" if derived else "`-f json` shows the IDs"
        raise UnknownName(f"no {type} with id `{id}`", hint)

    def _stored(
        self, type: str, name: str, project: str, keys: Mapping[str, str], borrowable: bool = False
    ) -> Entity | None:
        found = self._named(type, name, project)
        if not found:
            found = next(filter(None, (self._named(type, other, project) for other in readings(name)[1:])), [])
        if type in POOLED:
            found = [entity for entity in found if _has_keys(entity, keys, borrowable)]
        if len(found) > 1:
            raise _ambiguous(type, name, found)
        return found[0] if found else None

    def _named(self, type: str, name: str, project: str) -> list[Entity]:
        if type in ("identity", "certificate"):
            word = name if type == "identity" else f"tls/{name}"
            identities = self._subjects.identities(word) or self._subjects.identities(name)
            return [identity.entity for identity in identities if identity.entity.type == type]
        inventory = self._state.inventory
        found = [entity for entity in inventory.named(type, name, project) if entity.project == project]
        if found or type != "image":
            return found
        if aliases := self._named("image_alias", name, project):
            return list(filter(None, map(self._state.image_of, aliases)))
        return [
            image for image in inventory["image"].by_project.get(project, ()) if name and image.name.startswith(name)
        ]

    def _unseen(self, phrase: Phrase, project: str, through: Entity | None = None) -> Target | None:
        type, name, _, keys = phrase
        gap = self._state.gaps.get(type)
        if type == "image" and name and not gap:  # The name may be an alias that is unseen, or whose image is.
            gap = self._state.gaps.get("aliases" if self._named("image_alias", name, project) else "image_alias")
        if not gap or name is None:
            return None
        if type in NESTED:
            if "/" not in name:
                return None
            parent_name, _, name = name.partition("/")
            try:
                parent = self.resolve(Phrase(TYPES[type].parent, parent_name, None, {**keys, "project": project}))
            except UnknownName:
                return None
            if parent.through:  # It is asked for again, in `default`.
                return None
            id = entity_at(parent.entity.address._replace(type=type, key=(*parent.entity.key, name))).id
            return Target(child(parent.entity, type, id, name), through, gap, follows_parent=not parent.unseen)
        key = tuple(name.split("/", 1)) if type == "identity" else (name,)
        if type in POOLED:
            key = (keys.get("pool", ""), *([keys.get("type", "custom")] if type in VOLUMES else []), name)
        if len(key) != TYPES[type].path.count("{}"):
            key = ("", *key)
        granted = [
            entity
            for entity in self._state.inventory.known_by_url.values()
            if (entity.type, entity.name, entity.project) == (type, name, project) and _has_keys(entity, keys)
        ]
        if len(granted) > 1:
            raise _ambiguous(type, name, granted)
        if granted:
            return Target(granted[0], through)
        return Target(entity_at(Address(type, key, project, keys.get("location", ""))), through, gap)

    def missing(self, phrase: Phrase) -> UnknownName:
        type, name, _, keys = phrase
        name = name or ""
        project = (keys.get("project") or self.default_project) if type in IN_PROJECT else ""
        message = f"no {type} `{name}`" + (f" in project `{project}`" if project else "")
        return UnknownName(message, self._hint(type, name, project, keys))

    def _hint(self, type: str, name: str, project: str, keys: Mapping[str, str]) -> str:
        index = self._state.inventory[type]
        if type in ("identity", "certificate") and (others := self._subjects.identities(name)):
            return f"it is of type {others[0].entity.type}"
        home = "default" if project and self._state.borrows(project, type, keys.get("type", "custom")) else project
        namesakes = index.by_name.get(name, [])
        if here := [entity for entity in namesakes if entity.project == home]:
            return f"that name fits {series([_keys_of(entity) for entity in here], 'or')}"
        if projects := sorted({entity.project for entity in namesakes}):
            return f"`{name}` is in project{'s' * (len(projects) > 1)} {series(projects)}"
        if type not in NESTED and self._state.project(name.partition("/")[0]) and "/" in name:
            return "write it as `{1} project={0}`".format(*name.split("/", 1))
        if type in NESTED and "/" not in name:
            return f"write it as {TYPES[type].parent.upper()}/NAME"
        names = [entity.name for entity in index.by_project.get(home, ())]
        if type == "image":
            names += [alias.name for alias in self._state.inventory["image_alias"].by_project.get(home, ())]
        return did_you_mean(name, names) or (
            f"there is {series(sorted(set(names)))}" if names else "there is none at all"
        )


def _has_keys(entity: Entity, keys: Mapping[str, str], borrowable: bool = False) -> bool:
    if borrowable and entity.volume_type not in ("", "custom", "image"):
        return False
    unplaced = entity.type == "storage_bucket" and not entity.location  # The public API does not give its member.
    return (
        keys.get("pool", entity.pool) == entity.pool
        and keys.get("type", entity.volume_type) == entity.volume_type
        and (unplaced or (keys.get("location") or entity.location) == entity.location)
    )


def _keys_of(entity: Entity) -> str:
    keys = {"pool": entity.pool, "type": entity.volume_type, "location": entity.location}
    return " ".join(f"{key}={value}" for key, value in keys.items() if value)


def _ambiguous(type: str, name: str, found: list[Entity]) -> AmbiguousName:
    options = sorted(_keys_of(entity) or entity.key[-1] for entity in found)
    return AmbiguousName(f"{len(found)} entities of type {type} match `{name}`", f"choose with {series(options, 'or')}")
