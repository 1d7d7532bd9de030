"""Turns a task into the action of its `lxc` command."""

from __future__ import annotations

import re
from collections.abc import Mapping
from urllib.parse import quote_plus

from lxauth.actions.action import Action
from lxauth.actions.requests import action_of_command
from lxauth.errors import UsageError
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.simulate import simulate_command
from lxauth.simulation.requirements import Requirement
from lxauth.state.entity import SERVER
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import quoted_list
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.tasks import KEY_WORDS, Task

_LEFT_OUT = Note("no error: the instance is left out")
_SILENCE = Note("no error: it waits, and shows nothing of other people's")


class _TaskNames(Names):
    """Resolves the names in a task's command, where the placeholder for NAME is the task's instance."""

    def __init__(self, names: Names, instance: Target) -> None:
        super().__init__(names.state, names.model, names.default_project, names.caller_can_view)
        self._instance = instance

    def target(self, phrase: Phrase) -> Target:
        """Return the task's instance for its placeholder, and look up any other phrase as usual."""
        is_own = (phrase.type, phrase.name) == ("instance", f"{PLACEHOLDER}name")
        return self._instance if is_own else super().target(phrase)


def action_of_task(names: Names, task: Task, target: Target, keys: Mapping[str, str]) -> Action:
    """Return the action of a task on a target: what its `lxc` command requires, and what it takes to see any output."""
    if missing := [f"{key}=NAME" for key in task.keys if key not in keys]:
        raise UsageError(f"task `{task.name}` needs {quoted_list(missing)}")
    project = target.project.name if target.project else keys.get("project") or names.default_project
    names = _TaskNames(names, target)
    simulated = simulate_command(names, _command_words(task, project, keys), project, LxcConfig())
    requests = [request._replace(only_if="") for request in simulated.requests if task.running or not request.only_if]
    simulated = simulated._replace(requests=tuple(requests), main=0, hint="", notes=())
    action = action_of_command(names, simulated, "")

    requirements = list(action.requirements)
    if task.lists and target.entity.type == "instance":
        entry = target._replace(unnamed=not action.target.project, in_list=True)
        requirements.append(Requirement(entry, "can_view", _LEFT_OUT))
    if task.shows and (watching := _watching_requirement(names, project, *task.shows)):
        requirements = [
            requirement
            for requirement in requirements
            if requirement.entitlement != watching.entitlement or requirement.target != watching.target
        ]
        requirements.append(watching)
    details = (Note(obstacle.text, NoteKind.SETTING) for obstacle in action.obstacles if obstacle.is_about_details)
    return action._replace(
        target=target,
        entitlement=task.name,
        requirements=tuple(requirements),
        obstacles=tuple(obstacle for obstacle in action.obstacles if not obstacle.is_about_details),
        listings=(),
        notes=(*action.notes, *details),
    )


def _watching_requirement(names: Names, project: str, type: str, entitlement: str) -> Requirement | None:
    """Return what `lxc monitor` needs in order to show other people's events, or None if this LXD has no such right."""
    if type == "server" and not names.state.server.has(Feature.OWN_EVENTS):
        entitlement = "can_view_privileged_events"
    if entitlement not in names.model.entitlements(type):
        return None
    return Requirement(names.project(project) if type == "project" else Target(SERVER), entitlement, _SILENCE)


def _command_words(task: Task, project: str, keys: Mapping[str, str]) -> list[str]:
    """Return the words of a task's command, with the keys' values filled in and a placeholder for each other name."""
    values = {"PROJECT": quote_plus(project)} | {KEY_WORDS[key]: keys[key] for key in task.keys}
    if "IMAGE" in values:  # With its remote, an alias may have a colon or start with a dash.
        values["IMAGE"] = f"local:{values['IMAGE']}"

    def value_of(word: re.Match[str]) -> str:
        """Return the value given for a variable in the task's command, or a placeholder for it."""
        return values.get(word[0], PLACEHOLDER + word[0].lower())

    return [re.sub("[A-Z]+", value_of, word) for word in task.command.split()]
