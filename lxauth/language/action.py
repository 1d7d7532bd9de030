"""What a question is about: an entitlement or a task on an entity, with the grants that it requires."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lxauth.errors import UnknownName, UsageError
from lxauth.language.names import Names
from lxauth.language.tasks import TASKS, Task, TaskNeed, tasks_on
from lxauth.language.words import TASK_KEYS, Phrase
from lxauth.model.model import Model
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.server import Server
from lxauth.state.target import Target
from lxauth.state.types import TYPES
from lxauth.text.notes import NO_NOTE, Note, as_notes
from lxauth.text.spelling import did_you_mean, series

_TYPES_FOR = {"each_instance": ("instance",), "image": ("image", "image_alias"), "network": ("network",)}


class Requirement(NamedTuple):
    target: Target
    entitlement: str
    symptom: Note = NO_NOTE
    """What the person sees when it is not met."""
    unconfirmed: bool = False
    """Nobody has seen whether the command works without it."""


class Action(NamedTuple):
    target: Target
    entitlement: str
    """As it was asked: an entitlement's or a task's name."""
    requirements: tuple[Requirement, ...]
    task: Task | None = None
    doubt: str = ""
    """Why meeting every requirement may not be enough."""
    notes: tuple[str, ...] = ()
    command: str = ""
    """As it was pasted."""


def needs_of(phrase: Phrase) -> Needs:
    task = TASKS.get(phrase.entitlement or "")
    others = (type for need in (task.needs if task else ()) for type in _TYPES_FOR.get(need.role, ()))
    return Needs(frozenset({phrase.type, *others}))


def checked_entitlement(model: Model, phrase: Phrase) -> str:
    type, name, word, keys = phrase.type, phrase.name, phrase.entitlement, phrase.keys
    known = model.entitlements(type)
    if word in known:
        if keys and (stray := next((key for key in TASK_KEYS if key in keys), None)):
            raise UsageError(f"`{stray}=` applies to tasks only, and `{word}` is an entitlement")
        return word
    if word in tasks_on(type):
        return word
    if not known:
        is_new = TYPES[type].code is not None
        raise UsageError(f"this version of LXD has no type {type}" if is_new else f"type {type} has no entitlements")
    choices = [*known, *tasks_on(type)]
    if word is None:
        missing = "name" if name in choices else "entitlement"
        raise UsageError(
            f"the {missing} is missing",
            f"give `{type}{'' if type == 'server' else ' NAME'} ENTITLEMENT`, such as `{known[-1]}`",
        )
    if name in choices:
        raise UsageError("the name and the entitlement are in the wrong order", f"write `{type} {word} {name}`")
    if word in TASKS:
        raise UsageError(f"task `{word}` does not apply to type {type}", f"it follows {series(TASKS[word].on, 'or')}")
    hint = did_you_mean(word, choices) or f"`lxauth entitlements {type}` lists them"
    raise UsageError(
        f"type {type} has no entitlement `{word}`",
        "every caller sees every pool" if word == "can_view" and type == "storage_pool" else hint,
    )


def action_of(names: Names, phrase: Phrase) -> Action:
    entitlement = checked_entitlement(names.model, phrase)
    return action_on(names, names.target(phrase), entitlement, phrase.keys)


def action_on(names: Names, target: Target, entitlement: str, keys: Mapping[str, str]) -> Action:
    task = TASKS.get(entitlement)
    if task is None or entitlement in names.model.entitlements(target.entity.type):
        return Action(target, entitlement, (Requirement(target, entitlement),))
    if missing := [key for key in task.keys if key not in keys]:
        raise UsageError(f"task `{task.name}` needs {series([f'{key}=NAME' for key in missing])}")
    expander, server = _Expander(names, target, keys), names.state.server
    requirements = [one for need in task.needs if applies(need, server) for one in expander.requirements(need)]
    if task.waits and server.has(Feature.GROUPS) and not server.has(Feature.OWN_EVENTS):
        symptom = Note("not confirmed: on this version `lxc` is probably refused the event stream on which it waits")
        requirements.append(Requirement(expander.project, "can_view_events", symptom, unconfirmed=True))
    has_every_instance = any(need.role == "each_instance" for need in task.needs)
    doubt = names.state.gaps.get("instance", "") if has_every_instance else ""
    return Action(target, task.name, tuple(requirements), task, doubt)


def applies(need: TaskNeed, server: Server) -> bool:
    if need.when == "project-view-checked":
        return server.has(Feature.PROJECT_VIEW_CHECK)
    return need.when == "always" or not server.has(Feature.FORCE_DELETE)


class _Expander:
    """Finds the entities that a task's needs stand for."""

    def __init__(self, names: Names, target: Target, keys: Mapping[str, str]) -> None:
        self._names = names
        self._target = target
        self._keys = keys

    @property
    def project(self) -> Target:
        if named := self._target.project:
            return self._target if named is self._target.entity else Target(named)
        return self._named("project", self._keys.get("project") or self._names.default_project)

    def requirements(self, need: TaskNeed) -> Iterator[Requirement]:
        entitlement = need.entitlement
        if (
            need.role == "server"
            and entitlement == "can_view_events"
            and not self._names.state.server.has(Feature.OWN_EVENTS)
        ):
            entitlement = "can_view_privileged_events"
        for target in self._targets(need.role):
            if entitlement not in self._names.model.entitlements(target.entity.type):
                raise UsageError(
                    f"the model has no `{entitlement}` on type {target.entity.type}, which this task needs"
                )
            yield Requirement(target._replace(unnamed=need.unnamed), entitlement, as_notes([need.symptom])[0])

    def _targets(self, role: str) -> list[Target]:
        if role == "server":
            return [Target(SERVER)]
        if role == "project":
            return [self.project]
        if role == "instance":
            return [self._target] if self._target.entity.type == "instance" else []
        if role == "each_instance":
            return list(
                map(Target, self._names.state.inventory["instance"].by_project.get(self.project.entity.name, ()))
            )
        if role == "target_project":
            return [self._named("project", self._keys[role])]
        if role != "alias":
            return [self._named(role, self._keys[role])]
        try:
            return [self._named("image_alias", self._keys["image"])]
        except UnknownName:  # The image is given by its fingerprint.
            return []

    def _named(self, type: str, name: str) -> Target:
        return self._names.target(
            Phrase(type, name, None, {} if type == "project" else {"project": self.project.entity.name})
        )
