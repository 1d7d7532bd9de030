"""Suggests the names that could be typed next, for a shell's completion, from a server or a snapshot."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import cached_property

from lxauth.access.context import Context
from lxauth.app.inspector import Inspector
from lxauth.session.session import Session
from lxauth.state.entity import Entity
from lxauth.state.needs import Needs
from lxauth.state.types import IN_PROJECT, type_named
from lxauth.words.tasks import tasks_on

Keys = Mapping[str, str]
_FIELD_OF_KEY = {"pool": "pool", "type": "volume_type", "location": "location"}


class Suggestions:
    """The names that a shell can offer to complete a word. Nothing is opened until a name is wanted."""

    def __init__(self, open_inspector: Callable[[], Inspector]) -> None:
        self._open_inspector = open_inspector

    @cached_property
    def _session(self) -> Session:
        """Open the inspector on first use, and return its session, which will not renew an expired login."""
        session = self._open_inspector().session
        if session.source.is_live:
            session.source.client.renews_login = False
        return session

    def close(self) -> None:
        """Close the session, if it was ever opened."""
        if "_session" in vars(self):
            self._session.close()

    def remotes(self) -> list[str]:
        """Return the names of `lxc`'s remotes."""
        from lxauth.lxd.connection.remotes import remote_names

        return remote_names(os.environ)

    def subjects(self) -> list[str]:
        """Return every word that can be a question's subject: `me`, the groups and the identities."""
        groups = [f"group/{name}" for name in self.names("group")]
        return ["me", *groups, *(subject.label for subject in self._session.context(Needs()).subjects)]

    def identities(self) -> list[str]:
        """Return the names of the identities, without the certificates of the trust store."""
        state = self._session.context(Needs()).state
        return [state.label(identity) for identity in state.identities.values() if not identity.kind.legacy]

    def entitlements(self, type: str, grantable: bool) -> list[str]:
        """Return a type's entitlements and tasks. With `grantable`, only the entitlements that a group can be given."""
        model, type = self._session.context(Needs()).model, type_named(type)
        entitlements = model.grantable(type) if grantable else model.entitlements(type)
        return [*entitlements, *tasks_on(type)]

    def names(self, type: str, keys: Keys | None = None) -> list[str]:
        """Return the names of the entities of a type that fit `keys`, and for images their aliases too.

        With no project in `keys`, they are from any project: `project=` comes after the name.
        """
        type = type_named(type)
        if type == "identity":
            return self.identities()
        names = [entity.short_name for entity in self._entities(type, keys or {})]
        if type == "image":
            names += self.names("image_alias", keys)
        return names

    def values(self, key: str, type: str, name: str | None, keys: Keys) -> list[str]:
        """Return the values of `project=`, `pool=`, `type=`, `location=` or `id=` that fit the entity named so far."""
        type = type_named(type)
        if key == "project" and not (name and type in IN_PROJECT):
            return self.names("project")
        other_keys = {typed_key: value for typed_key, value in keys.items() if typed_key != key}
        entities = self._entities(type, other_keys)
        if name is not None:
            entities = [entity for entity in entities if name in (entity.name, entity.short_name)]
        if key == "project":
            return self._session.ask(Needs(), lambda context: _projects_with(context, entities))
        field = _FIELD_OF_KEY.get(key, key)
        values = [getattr(entity, field, None) for entity in entities]
        return [value for value in values if value]

    def default_project(self) -> str:
        """Return the project that a name is looked up in when the question names no project."""
        return self._session.project

    def _entities(self, type: str, keys: Keys) -> list[Entity]:
        """Return the entities of a type that fit the `project=`, `pool=`, `type=` and `location=` among the keys."""
        project = keys.get("project") if type in IN_PROJECT else None
        wanted = [(field, keys[key]) for key, field in _FIELD_OF_KEY.items() if keys.get(key)]

        def fits(context: Context, entity: Entity) -> bool:
            """Return whether an entity has the wanted fields and can be named through the project."""
            if any(getattr(entity, field) != value for field, value in wanted):
                return False
            return not project or _is_visible_in(context, entity, project)

        return self._session.ask(
            Needs(frozenset({type})),
            lambda context: [entity for entity in context.state.inventory[type] if fits(context, entity)],
        )


def _projects_with(context: Context, entities: list[Entity]) -> list[str]:
    """Return the projects through which any of the entities can be named, or with no entities all projects."""
    names = [project.name for project in context.state.inventory["project"]]
    if not entities:
        return names
    return [name for name in names if any(_is_visible_in(context, entity, name) for entity in entities)]


def _is_visible_in(context: Context, entity: Entity, project: str) -> bool:
    """Return whether an entity can be named through the project: it is stored there, or borrowed from `default`."""
    if entity.project != "default":
        return entity.project == project
    return project == "default" or bool(context.state.borrows(project, entity.type, entity.volume_type or "custom"))
