"""Everything that a question is put to: one state, with its model, engine and resolvers."""

from __future__ import annotations

from datetime import datetime
from functools import cached_property

from lxauth.access.actor import Actor
from lxauth.access.authorizer import Authorizer
from lxauth.access.verdict import ALLOWED
from lxauth.access.walker import Walker
from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Engine
from lxauth.language.subjects import Subject, Subjects, claimed_idp_groups
from lxauth.language.targets import Target, Targets
from lxauth.language.words import Phrase
from lxauth.model.model import Model
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State


class Context:
    def __init__(
        self, state: State, model: Model, now: datetime, project: str = "default", engine: Engine | None = None
    ) -> None:
        self.state = state
        self.model = model
        self.now = now
        self.embedded = EmbeddedEngine(state, model)
        """For states that exist only in memory, such as a preview's."""
        self.authorizer = Authorizer(state, model, engine or self.embedded, now)
        self.subjects = Subjects(state)
        self.targets = Targets(state, self.subjects, project)
        self._targets: dict[tuple[object, ...], Target] = {}
        self._actors: dict[tuple[str, str | None], Actor] = {}

    def of(self, state: State) -> Context:
        """The same scene for another state, on the embedded engine."""
        return Context(state, self.model, self.now, self.targets.default_project)

    @cached_property
    def walker(self) -> Walker:
        return Walker(self.authorizer.engine, self.state.inventory)

    def actor(self, word: str, idp_groups: str | None = None) -> Actor:
        if (word, idp_groups) not in self._actors:
            subject = self.subjects.resolve(word)._replace(idp_groups=claimed_idp_groups(idp_groups))
            self._actors[word, idp_groups] = self.authorizer.actor(subject)
        return self._actors[word, idp_groups]

    def everyone(self) -> list[Actor]:
        return [self.authorizer.actor(subject) for subject in self.subjects]

    def is_admin(self, subject: Subject) -> bool:
        has_role = "admin" in self.model.types["server"]
        return has_role and self.authorizer.verdict(self.authorizer.actor(subject), Target(SERVER), "admin") is ALLOWED

    def target(self, phrase: Phrase) -> Target:
        """A name that the caller would have been shown, and was not, is an error even in a partial view."""
        key = (phrase.type, phrase.name, *phrase.keys.items())
        if key in self._targets:
            return self._targets[key]
        target = self.targets.resolve(phrase)
        if target.unseen and phrase.type not in self.state.unlisted and self._would_be_listed(target):
            raise self.targets.missing(phrase)
        self._targets[key] = target
        return target

    def target_project(self, name: str) -> Entity:
        return self.target(Phrase("project", name, None, {})).entity

    def _would_be_listed(self, target: Target) -> bool:
        entity = target.entity
        if (
            entity.type not in self.state.gaps
            or self.state.inventory.get(entity.ref)
            or (entity.type == "image" and "image_alias" in self.state.unlisted)
        ):
            return False
        principal = self.actor("me").principal
        if principal is None or target.otherwise or "can_view" not in self.model.entitlements(entity.type):
            return False
        return self.embedded.check(principal, "can_view", entity)
