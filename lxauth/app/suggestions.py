"""The names that could be typed next, from a server or a snapshot."""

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
    """Nothing is opened until a name is wanted."""

    def __init__(self, open_inspector: Callable[[], Inspector]) -> None:
        self._open_inspector = open_inspector

    @cached_property
    def _session(self) -> Session:
        session = self._open_inspector().session
        if session.source.is_live:
            session.source.client.renews_login = False
        return session

    def close(self) -> None:
        if "_session" in vars(self):
            self._session.close()

    def remotes(self) -> list[str]:
        from lxauth.lxd.connection.remotes import remote_names

        return remote_names(os.environ)

    def subjects(self) -> list[str]:
        groups = [f"group/{name}" for name in self.names("group")]
        return ["me", *groups, *(subject.label for subject in self._session.context(Needs()).subjects)]

    def identities(self) -> list[str]:
        state = self._session.context(Needs()).state
        return [state.label(one) for one in state.identities.values() if not one.kind.legacy]

    def entitlements(self, type: str, grantable: bool) -> list[str]:
        model, type = self._session.context(Needs()).model, type_named(type)
        return [*(model.grantable if grantable else model.entitlements)(type), *tasks_on(type)]

    def names(self, type: str, keys: Keys | None = None) -> list[str]:
        """Those in the project that `keys` names. With none named, in any: `project=` comes after the name."""
        type = type_named(type)
        if type == "identity":
            return self.identities()
        names = [entity.short_name for entity in self._entities(type, keys or {})]
        return names + (self.names("image_alias", keys) if type == "image" else [])

    def values(self, key: str, type: str, name: str | None, keys: Keys) -> list[str]:
        """The values of `project=`, `pool=`, `type=`, `location=` or `id=` that fit the entity named so far."""
        type = type_named(type)
        others = {other: value for other, value in keys.items() if other != key}
        if key == "project" and not (name and type in IN_PROJECT):
            return self.names("project")
        found = [entity for entity in self._entities(type, others) if name in (None, entity.name, entity.short_name)]
        if key != "project":
            return [value for entity in found if (value := getattr(entity, _FIELD_OF_KEY.get(key, key), None))]

        def projects(context: Context) -> list[str]:
            every = [project.name for project in context.state.inventory["project"]]
            return [name for name in every if not found or any(_is_in(context, entity, name) for entity in found)]

        return self._session.ask(Needs(), projects)

    def default_project(self) -> str:
        return self._session.project

    def _entities(self, type: str, keys: Keys) -> list[Entity]:
        project = keys.get("project") if type in IN_PROJECT else None
        wanted = [(field, keys[key]) for key, field in _FIELD_OF_KEY.items() if keys.get(key)]
        return self._session.ask(
            Needs(frozenset({type})),
            lambda context: [
                entity
                for entity in context.state.inventory[type]
                if all(getattr(entity, field) == value for field, value in wanted)
                and (not project or _is_in(context, entity, project))
            ],
        )


def _is_in(context: Context, entity: Entity, project: str) -> bool:
    """Whether the entity can be named through the project."""
    if entity.project != "default":
        return entity.project == project
    return project == "default" or bool(context.state.borrows(project, entity.type, entity.volume_type or "custom"))
