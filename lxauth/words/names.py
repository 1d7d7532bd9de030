"""Resolves the words that say which entity a question is about."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from lxauth.errors import AmbiguousName, UnknownName, UsageError
from lxauth.model.model import Model
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity, child, entity_at
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUME_TYPES, VOLUMES
from lxauth.text.spelling import nearest, readings, series, suggestion
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.subjects import Subjects


class Turnover(NamedTuple):
    """How a script's earlier commands may have changed the entities of one type in one project."""

    newcomer: Target | None = None
    """One that they create."""
    most_added: float = 0
    removed: int = 0


class Names:
    def __init__(
        self, state: State, model: Model, default_project: str, caller_can_view: Callable[[Entity], bool]
    ) -> None:
        self.state = state
        self.model = model
        self.default_project = default_project
        self.subjects = Subjects(state)
        self.caller_can_view = caller_can_view
        self._targets: dict[tuple[object, ...], Target] = {}

    @cached_property
    def exact(self) -> Names:
        """The same names for a write or a policy, where only an identity's exact name selects it."""
        names = Names(self.state, self.model, self.default_project, self.caller_can_view)
        names.subjects = self.subjects.exact
        return names

    def target(self, phrase: Phrase) -> Target:
        """In a partial view, a name that is not in sight gives an unseen target, unless LXD would have listed it."""
        key = (phrase.type, phrase.name, *phrase.keys.items())
        if key not in self._targets:
            is_any = (phrase.name or "").rpartition("/")[2].startswith(PLACEHOLDER)
            target = self._any(phrase) if is_any else self._resolve(phrase)
            if target.unseen and not is_any and self._would_be_listed(target):
                raise self._missing(phrase)
            self._targets[key] = target
        return self._targets[key]

    def existing(self, phrase: Phrase) -> Target:
        """Return the entity that a write names. It must be in sight, and an identity's name must be exact."""
        target = self.exact._resolve(phrase)
        if target.unseen:
            raise UnknownName(f"no {phrase.type} `{phrase.name}` is in sight", target.unseen)
        return target

    def project(self, name: str) -> Target:
        return self.target(Phrase("project", name))

    def turnover(self, type: str, project: str) -> Turnover:
        """Outside a script, nothing comes or goes."""
        return Turnover()

    def _any(self, phrase: Phrase) -> Target:
        parent_name, _, name = (phrase.name or "").rpartition("/")
        if phrase.type in NESTED:
            parent = self.target(phrase._replace(type=TYPES[phrase.type].parent, name=parent_name))
            return parent._replace(entity=child(parent.entity, phrase.type, name, name))
        project = phrase.keys.get("project", self.default_project) if phrase.type in IN_PROJECT else ""
        key = (name,) * TYPES[phrase.type].path.count("{}")
        owner = self.project(project).entity if project else SERVER
        return Target(Entity(phrase.type, f"{phrase.type}:{name}", name, key, owner, project))

    def _would_be_listed(self, target: Target) -> bool:
        entity, state = target.entity, self.state
        sources = {entity.type, "image_alias"} if entity.type == "image" else {entity.type}
        if entity.type not in state.gaps or sources & state.unlisted or state.inventory.get(entity.ref):
            return False
        can_ask = not target.otherwise and "can_view" in self.model.entitlements(entity.type)
        return can_ask and self.caller_can_view(entity)

    def _resolve(self, phrase: Phrase) -> Target:
        type, name, keys = phrase.type, phrase.name, phrase.keys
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
        through = self._resolve(Phrase("project", project)) if project else None
        borrows = self.state.borrows(project, type, keys.get("type", "custom")) if through else False
        borrowed = None
        if through and borrows is not False:
            found = self._stored(type, name, "default", keys, borrowable=True)
            borrowed = Target(found, through.entity) if found else self._unseen(phrase, "default", through.entity)
        if borrows and borrowed:
            return borrowed
        if not borrows and (own := self._unseen(phrase, project)):
            return own._replace(otherwise=borrowed) if own.unseen else own
        if borrowed:
            unseen = f"LXD does not show lxauth the settings of project {project}"
            return borrowed._replace(unseen=unseen, follows_parent=False)
        raise self._missing(phrase)

    def _by_id(self, type: str, id: str) -> Entity:
        if found := self.state.inventory.get(f"{type}:{id}"):
            return found
        derived = self.state.server.ids == "url"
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
            identities = self.subjects.identities(word) or self.subjects.identities(name)
            return [identity.entity for identity in identities if identity.entity.type == type]
        inventory = self.state.inventory
        found = [entity for entity in inventory.named(type, name, project) if entity.project == project]
        if found or type != "image":
            return found
        if aliases := self._named("image_alias", name, project):
            return list(filter(None, map(self.state.image_of, aliases)))
        return [
            image for image in inventory["image"].by_project.get(project, ()) if name and image.name.startswith(name)
        ]

    def _unseen(self, phrase: Phrase, project: str, through: Entity | None = None) -> Target | None:
        type, name, keys = phrase.type, phrase.name, phrase.keys
        gap = self.state.gaps.get(type)
        if type == "image" and name and not gap:  # The name may be an alias that is unseen, or whose image is.
            gap = self.state.gaps.get("aliases" if self._named("image_alias", name, project) else "image_alias")
        if not gap or name is None:
            return None
        if type in NESTED:
            if "/" not in name:
                return None
            parent_name, _, name = name.partition("/")
            try:
                parent = self._resolve(Phrase(TYPES[type].parent, parent_name, None, {**keys, "project": project}))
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
            for entity in self.state.inventory.known_by_url.values()
            if (entity.type, entity.name, entity.project) == (type, name, project) and _has_keys(entity, keys)
        ]
        if len(granted) > 1:
            raise _ambiguous(type, name, granted)
        if granted:
            return Target(granted[0], through)
        return Target(entity_at(Address(type, key, project, keys.get("location", ""))), through, gap)

    def _missing(self, phrase: Phrase) -> UnknownName:
        project = (phrase.keys.get("project") or self.default_project) if phrase.type in IN_PROJECT else ""
        message = f"no {phrase.type} `{phrase.name}`" + (f" in project `{project}`" if project else "")
        is_borrowed = project and self.state.borrows(project, phrase.type, phrase.keys.get("type", "custom"))
        home = "default" if is_borrowed else project
        if hint := self._slip(phrase.type, phrase.name or "", home):
            return UnknownName(message, hint)
        types = ("image", "image_alias") if phrase.type == "image" else (phrase.type,)
        known = [entity.name for type in types for entity in self.state.inventory[type].by_project.get(home, ())]
        near = nearest(phrase.name or "", known)
        hint = suggestion(near) or (f"there is {series(sorted(set(known)))}" if known else "there is none at all")
        return UnknownName(message, hint, near=near)

    def _slip(self, type: str, name: str, home: str) -> str:
        """What is amiss, where it is not the name's spelling."""
        if type in ("identity", "certificate") and (others := self.subjects.identities(name)):
            return f"it is of type {others[0].entity.type}"
        namesakes = self.state.inventory[type].by_name.get(name, [])
        if here := [entity for entity in namesakes if entity.project == home]:
            return f"that name fits {series([_keys_of(entity) for entity in here], 'or')}"
        if projects := sorted({entity.project for entity in namesakes}):
            return f"`{name}` is in {'projects' if len(projects) > 1 else 'project'} {series(projects)}"
        project, slash, rest = name.partition("/")
        if type in NESTED:
            return "" if slash else f"write it as {TYPES[type].parent.upper()}/NAME"
        return f"write it as `{rest} project={project}`" if slash and self.state.project(project) else ""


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


# MERGED (filters): The keys that narrow a list of entities: `project=`, `pool=`, `type=`, `location=` and `id=`.


def places(
    names: Names, type: str, project: Entity | None, alone: bool = True
) -> Iterator[tuple[list[Entity], Entity | None]]:
    """The entities of a type, a project at a time, with the named project if it borrows them."""
    index = names.state.inventory[type]
    if project is None or (alone and type not in (*IN_PROJECT, "project")):
        yield from ((index.by_project[name], None) for name in sorted(index.by_project))
    elif type == "project":
        yield [project], None
    elif type in IN_PROJECT:
        yield index.by_project.get(project.name, []), None
        lendable = (one for one in index.by_project.get("default", []) if one.volume_type != "image")
        yield [one for one in lendable if names.state.borrows(project.name, type, one.volume_type or "custom")], project


def require_known(names: Names, type: str, keys: Mapping[str, str]) -> None:
    """A filter that nothing could match is a slip, not an empty answer."""
    if "id" in keys:
        names.target(Phrase(type, None, None, keys))
    if "pool" in keys:
        names.target(Phrase("storage_pool", keys["pool"]))
    if keys.get("location"):
        names.target(Phrase("cluster_member", keys["location"]))
    if keys.get("type", "custom") not in VOLUME_TYPES:
        raise UnknownName(f"no volume type `{keys['type']}`", f"use {series(VOLUME_TYPES, 'or')}")


def matching(entities: list[Entity], keys: Mapping[str, str]) -> list[Entity]:
    for key, field in (("pool", "pool"), ("type", "volume_type"), ("location", "location"), ("id", "id")):
        if key in keys:
            entities = [entity for entity in entities if getattr(entity, field) == keys[key]]
    return entities
