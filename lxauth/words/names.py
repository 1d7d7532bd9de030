"""Looks up the entities that a question's words name, and selects those that its keys ask for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

from msgspec import Struct

from lxauth.errors import AmbiguousName, UnknownName, UsageError
from lxauth.model.model import Model
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity, child, entity_at
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUME_TYPES, VOLUMES
from lxauth.text.spelling import nearest, possible_spellings, quoted_list, suggestion
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.subjects import Subjects


class Turnover(Struct, frozen=True):
    """The entities of one type that a script's earlier commands may have added to or removed from a project."""

    newcomer: Target | None = None
    """One of the entities that the commands create."""
    most_added: float = 0
    """How many they create at most. Infinite if one of them is in a loop."""
    removed: int = 0
    """How many of the server's present entities they delete."""
    is_touched: bool = False
    """Whether they create, change, move or delete any."""


class Names:
    """Resolves typed names to targets in one state of the server, and remembers the results."""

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
        """Return a resolver for a write or a policy, where only an identity's exact name selects it."""
        names = Names(self.state, self.model, self.default_project, self.caller_can_view)
        names.subjects = self.subjects.exact
        return names

    def target(self, phrase: Phrase) -> Target:
        """Return the target that the phrase names, or raise `UnknownName` if it certainly does not exist.

        Where lxauth sees only part of the server, a name that is out of sight gives an unseen target, unless LXD would
        have listed it.
        """
        key = (phrase.type, phrase.name, *phrase.keys.items())
        if key in self._targets:
            return self._targets[key]
        if (phrase.name or "").rpartition("/")[2].startswith(PLACEHOLDER):
            target = self._placeholder_target(phrase)
        else:
            target = self._resolve(phrase)
            if target.unseen and self._would_be_listed(target):
                raise self._unknown_name_error(phrase)
        self._targets[key] = target
        return target

    def existing(self, phrase: Phrase) -> Target:
        """Return the entity that a write names. It must be in sight, and an identity's name must be exact."""
        target = self.exact._resolve(phrase)
        if target.unseen:
            raise UnknownName(f"lxauth cannot see any {phrase.type} `{phrase.name}`", target.unseen)
        return target

    def project(self, name: str) -> Target:
        """Return the target for the project of this name."""
        return self.target(Phrase("project", name))

    def turnover(self, type: str, project: str) -> Turnover:
        """Return what a script's earlier commands add to and remove from the project.

        Outside a script that is nothing.
        """
        return Turnover()

    def _placeholder_target(self, phrase: Phrase) -> Target:
        """Return a made-up target for a placeholder name, which stands for any entity of its type."""
        parent_name, _, name = (phrase.name or "").rpartition("/")
        if phrase.type in NESTED:
            parent = self.target(phrase._replace(type=TYPES[phrase.type].parent, name=parent_name))
            return parent._replace(entity=child(parent.entity, phrase.type, name, name))
        project = phrase.keys.get("project", self.default_project) if phrase.type in IN_PROJECT else ""
        key = (name,) * TYPES[phrase.type].path.count("{}")
        owner = self.project(project).entity if project else SERVER
        return Target(Entity(phrase.type, f"{phrase.type}:{name}", name, key, owner, project))

    def _would_be_listed(self, target: Target) -> bool:
        """Return whether LXD would have listed this unseen target to lxauth if it existed."""
        entity, state = target.entity, self.state
        listed_types = {entity.type, "image_alias"} if entity.type == "image" else {entity.type}
        if entity.type not in state.gaps or listed_types & state.unlisted or state.inventory.get(entity.ref):
            return False
        can_ask = not target.otherwise and "can_view" in self.model.entitlements(entity.type)
        return can_ask and self.caller_can_view(entity)

    def _resolve(self, phrase: Phrase) -> Target:
        """Look the phrase up in its project, or in `default` if that project borrows such entities.

        Nothing is cached.
        """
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
        if stored := self._find_stored(type, name, project, keys):
            return Target(stored)

        borrows: bool | None = False  # None if the project's settings are out of sight.
        borrowed = None
        if project:
            through = self._resolve(Phrase("project", project)).entity
            borrows = self.state.borrows(project, type, keys.get("type", "custom"))
            if borrows is not False:
                in_default = self._find_stored(type, name, "default", keys, borrowable=True)
                if in_default:
                    borrowed = Target(in_default, through)
                else:
                    borrowed = self._unseen_target(phrase, "default", through)
        if borrows and borrowed:
            return borrowed
        if not borrows and (own := self._unseen_target(phrase, project)):
            return own._replace(otherwise=borrowed) if own.unseen else own
        if borrowed:
            unseen = f"LXD does not show lxauth the settings of project {project}"
            return borrowed._replace(unseen=unseen, follows_parent=False)
        raise self._unknown_name_error(phrase)

    def _by_id(self, type: str, id: str) -> Entity:
        """Return the entity of this type and ID, or raise `UnknownName`."""
        if entity := self.state.inventory.get(f"{type}:{id}"):
            return entity
        ids_are_derived = self.state.server.ids == "url"
        hint = "LXD's own IDs are known over the unix socket only" if ids_are_derived else "`-f json` shows the IDs"
        raise UnknownName(f"no {type} with id `{id}`", hint)

    def _find_stored(
        self, type: str, name: str, project: str, keys: Mapping[str, str], borrowable: bool = False
    ) -> Entity | None:
        """Return the one entity in sight that the project stores under this name and these keys, or None.

        Several are an `AmbiguousName`. With `borrowable`, only what another project could borrow counts.
        """
        entities = self._entities_named(type, name, project)
        if not entities:
            for spelling in possible_spellings(name)[1:]:
                entities = self._entities_named(type, spelling, project)
                if entities:
                    break
        if type in POOLED:
            entities = [entity for entity in entities if _fits_keys(entity, keys, borrowable)]
        if len(entities) > 1:
            raise _ambiguous_name_error(type, name, entities)
        return entities[0] if entities else None

    def _entities_named(self, type: str, name: str, project: str) -> list[Entity]:
        """Return the project's entities of this type and name.

        An image also goes by an alias, or by the start of its fingerprint.
        """
        if type in ("identity", "certificate"):
            word = name if type == "identity" else f"tls/{name}"
            identities = self.subjects.identities(word) or self.subjects.identities(name)
            return [identity.entity for identity in identities if identity.entity.type == type]
        inventory = self.state.inventory
        entities = [entity for entity in inventory.named(type, name, project) if entity.project == project]
        if entities or type != "image":
            return entities
        if aliases := self._entities_named("image_alias", name, project):
            return list(filter(None, map(self.state.image_of, aliases)))
        return [
            image for image in inventory["image"].by_project.get(project, ()) if name and image.name.startswith(name)
        ]

    def _unseen_target(self, phrase: Phrase, project: str, through: Entity | None = None) -> Target | None:
        """Return a target for a name that may exist out of lxauth's sight, or None if it cannot exist there.

        An entity that is known only from a grant's URL does exist, so its target is not marked as unseen.
        """
        type, name, keys = phrase.type, phrase.name, phrase.keys
        gap = self.state.gaps.get(type)
        if type == "image" and name and not gap:  # The name may be an alias that is unseen, or whose image is.
            gap = self.state.gaps.get(
                "aliases" if self._entities_named("image_alias", name, project) else "image_alias"
            )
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
            pool = keys.get("pool", "")
            key = (pool, keys.get("type", "custom"), name) if type in VOLUMES else (pool, name)
        if len(key) != TYPES[type].path.count("{}"):
            key = ("", *key)
        granted = [
            entity
            for entity in self.state.inventory.known_by_url.values()
            if (entity.type, entity.name, entity.project) == (type, name, project) and _fits_keys(entity, keys)
        ]
        if len(granted) > 1:
            raise _ambiguous_name_error(type, name, granted)
        if granted:
            return Target(granted[0], through)
        return Target(entity_at(Address(type, key, project, keys.get("location", ""))), through, gap)

    def _unknown_name_error(self, phrase: Phrase) -> UnknownName:
        """Return the error for a name that does not exist, with a hint at what may have been meant."""
        message = f"no {phrase.type} `{phrase.name}`"
        project = (phrase.keys.get("project") or self.default_project) if phrase.type in IN_PROJECT else ""
        home = project
        if project:
            message += f" in project `{project}`"
            if self.state.borrows(project, phrase.type, phrase.keys.get("type", "custom")):
                home = "default"
        if hint := self._misplacement_hint(phrase.type, phrase.name or "", home):
            return UnknownName(message, hint)
        types = ("image", "image_alias") if phrase.type == "image" else (phrase.type,)
        known = [entity.name for type in types for entity in self.state.inventory[type].by_project.get(home, ())]
        near = nearest(phrase.name or "", known)
        hint = suggestion(near)
        if not hint:
            hint = f"there is {quoted_list(sorted(set(known)))}" if known else "there is none at all"
        return UnknownName(message, hint, near=near)

    def _misplacement_hint(self, type: str, name: str, home: str) -> str:
        """Return a hint if the name is spelt right and has the wrong type, keys, project or form. Else return ""."""
        if type in ("identity", "certificate") and (identities := self.subjects.identities(name)):
            return f"it is of type {identities[0].entity.type}"
        namesakes = self.state.inventory[type].by_name.get(name, [])
        if in_home := [entity for entity in namesakes if entity.project == home]:
            return f"that name fits {quoted_list([_key_words(entity) for entity in in_home], 'or')}"
        if projects := sorted({entity.project for entity in namesakes}):
            return f"`{name}` is in {'projects' if len(projects) > 1 else 'project'} {quoted_list(projects)}"
        place, slash, bare_name = name.partition("/")
        if type in NESTED:
            return "" if slash else f"write it as {TYPES[type].parent.upper()}/NAME"
        if slash and type in POOLED and self.state.inventory["storage_pool"].named(place):
            return f"write it as `{bare_name} pool={place}`"
        return f"write it as `{bare_name} project={place}`" if slash and self.state.project(place) else ""


def _fits_keys(entity: Entity, keys: Mapping[str, str], borrowable: bool = False) -> bool:
    """Return whether the entity fits `pool=`, `type=` and `location=`.

    With `borrowable`, an instance's own volume never fits, since no project borrows one.
    """
    if borrowable and entity.volume_type not in ("", "custom", "image"):
        return False
    unplaced = entity.type == "storage_bucket" and not entity.location  # The public API does not give its member.
    return (
        keys.get("pool", entity.pool) == entity.pool
        and keys.get("type", entity.volume_type) == entity.volume_type
        and (unplaced or (keys.get("location") or entity.location) == entity.location)
    )


def _key_words(entity: Entity) -> str:
    """Return the `pool=`, `type=` and `location=` words that tell the entity from others of its name."""
    keys = {"pool": entity.pool, "type": entity.volume_type, "location": entity.location}
    return " ".join(f"{key}={value}" for key, value in keys.items() if value)


def _ambiguous_name_error(type: str, name: str, entities: list[Entity]) -> AmbiguousName:
    """Return the error for a name that fits several entities, with the keys that would choose among them."""
    options = sorted(_key_words(entity) or entity.key[-1] for entity in entities)
    return AmbiguousName(
        f"{len(entities)} entities of type {type} match `{name}`", f"choose with {quoted_list(options, 'or')}"
    )


def entities_by_project(
    names: Names, type: str, project: Entity | None, alone: bool = True
) -> Iterator[tuple[list[Entity], Entity | None]]:
    """Yield the entities of a type, a project's list at a time, each list with the project that borrows it or None.

    With a `project`, yield only what it stores and what it borrows from `default`. A type that is in no project is then
    yielded only if it is asked for `alone`, and not as one of all the types.
    """
    index = names.state.inventory[type]
    if project is None or (alone and type not in (*IN_PROJECT, "project")):
        for name in sorted(index.by_project):
            yield index.by_project[name], None
    elif type == "project":
        yield [project], None
    elif type in IN_PROJECT:
        yield index.by_project.get(project.name, []), None
        lendable = (entity for entity in index.by_project.get("default", []) if entity.volume_type != "image")
        borrowed = [
            entity for entity in lendable if names.state.borrows(project.name, type, entity.volume_type or "custom")
        ]
        yield borrowed, project


def require_known_keys(names: Names, type: str, keys: Mapping[str, str]) -> None:
    """Raise `UnknownName` if `id=`, `pool=`, `location=` or `type=` names something that does not exist.

    A filter that nothing could match is a mistake, and must not look like an empty answer.
    """
    if "id" in keys:
        names.target(Phrase(type, None, None, keys))
    if "pool" in keys:
        names.target(Phrase("storage_pool", keys["pool"]))
    if keys.get("location"):
        names.target(Phrase("cluster_member", keys["location"]))
    if keys.get("type", "custom") not in VOLUME_TYPES:
        raise UnknownName(f"no volume type `{keys['type']}`", f"use {quoted_list(VOLUME_TYPES, 'or')}")


def filter_by_keys(entities: list[Entity], keys: Mapping[str, str]) -> list[Entity]:
    """Return the entities that fit the `pool=`, `type=`, `location=` and `id=` among the keys."""
    for key, field in (("pool", "pool"), ("type", "volume_type"), ("location", "location"), ("id", "id")):
        if key in keys:
            entities = [entity for entity in entities if getattr(entity, field) == keys[key]]
    return entities
