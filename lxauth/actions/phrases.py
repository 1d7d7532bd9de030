"""Turns words that name an entitlement or a task into their action."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lxauth.actions.action import Action
from lxauth.errors import UsageError
from lxauth.model.model import Model
from lxauth.simulation.requirements import Requirement
from lxauth.state.needs import Needs
from lxauth.state.target import Target
from lxauth.state.types import TYPES
from lxauth.text.spelling import did_you_mean, quoted_list
from lxauth.words.names import Names
from lxauth.words.phrase import TASK_KEYS, Phrase
from lxauth.words.tasks import TASKS, tasks_on

_TYPES_OF_KEY = {"image": ("image", "image_alias"), "network": ("network",)}


def needs_of(phrase: Phrase) -> Needs:
    """Return what must be read to answer about the phrase: its own type, and the types that its task's keys name."""
    types = {phrase.type}
    if task := TASKS.get(phrase.entitlement or ""):
        for key in task.keys:
            types.update(_TYPES_OF_KEY.get(key, ()))
    return Needs(frozenset(types))


def checked_entitlement(model: Model, phrase: Phrase) -> str:
    """Return the phrase's entitlement or task, or raise `UsageError` if its type has none of that name."""
    word = phrase.entitlement
    entitlements = model.entitlements(phrase.type)
    if word in entitlements:
        if phrase.keys:
            for key in TASK_KEYS:
                if key in phrase.keys:
                    raise UsageError(f"`{key}=` applies to tasks only, and `{word}` is an entitlement")
        return word
    if word in tasks_on(phrase.type):
        return word
    raise _bad_entitlement_error(phrase, entitlements)


def _bad_entitlement_error(phrase: Phrase, entitlements: Sequence[str]) -> UsageError:
    """Return the error for a phrase whose entitlement is missing or is none of its type's, with the likely cause."""
    type, name, word = phrase.type, phrase.name, phrase.entitlement
    if not entitlements:
        if TYPES[type].code is not None:
            return UsageError(f"this version of LXD has no type {type}")
        return UsageError(f"type {type} has no entitlements")
    choices = [*entitlements, *tasks_on(type)]
    if word is None:
        missing = "name" if name in choices else "entitlement"
        form = "server" if type == "server" else f"{type} NAME"
        return UsageError(f"the {missing} is missing", f"give `{form} ENTITLEMENT`, such as `{entitlements[-1]}`")
    if name in choices:
        return UsageError("the name and the entitlement are in the wrong order", f"write `{type} {word} {name}`")
    if word in TASKS:
        return UsageError(
            f"task `{word}` does not apply to type {type}", f"it follows {quoted_list(TASKS[word].on, 'or')}"
        )
    if word == "can_view" and type == "storage_pool":
        hint = "every caller sees every pool"
    else:
        hint = did_you_mean(word, choices) or f"`lxauth entitlements {type}` lists them"
    return UsageError(f"type {type} has no entitlement `{word}`", hint)


def action_of(names: Names, phrase: Phrase) -> Action:
    """Look up the phrase's entity, and return the action of its entitlement or task on it."""
    entitlement = checked_entitlement(names.model, phrase)
    action = action_on(names, names.target(phrase), entitlement, phrase.keys)
    if phrase.name and (identity := names.state.identities.get(action.target.entity.ref)):
        notes = names.subjects.short_name_notes(phrase.name, names.subjects.of(identity))
        return action._replace(notes=(*notes, *action.notes))
    return action


def action_on(names: Names, target: Target, entitlement: str, keys: Mapping[str, str]) -> Action:
    """Return the action of an entitlement or a task on a target. An entitlement wins over a task of the same name."""
    task = TASKS.get(entitlement)
    if task is None or entitlement in names.model.entitlements(target.entity.type):
        return Action(target, entitlement, (Requirement(target, entitlement),))
    from lxauth.actions.tasks import action_of_task

    return action_of_task(names, task, target, keys)
