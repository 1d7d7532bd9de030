"""From words that name an entitlement or a task to their action."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.actions.action import Action
from lxauth.errors import UsageError
from lxauth.model.model import Model
from lxauth.simulation.requirements import Requirement
from lxauth.state.needs import Needs
from lxauth.state.target import Target
from lxauth.state.types import TYPES
from lxauth.text.spelling import did_you_mean, series
from lxauth.words.names import Names
from lxauth.words.phrase import TASK_KEYS, Phrase
from lxauth.words.tasks import TASKS, tasks_on

_TYPES_OF_KEY = {"image": ("image", "image_alias"), "network": ("network",)}


def needs_of(phrase: Phrase) -> Needs:
    task = TASKS.get(phrase.entitlement or "")
    others = (type for key in (task.keys if task else ()) for type in _TYPES_OF_KEY.get(key, ()))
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
    action = action_on(names, names.target(phrase), entitlement, phrase.keys)
    if phrase.name and (identity := names.state.identities.get(action.target.entity.ref)):
        notes = names.subjects.short_name_notes(phrase.name, names.subjects.of(identity))
        return action._replace(notes=(*notes, *action.notes))
    return action


def action_on(names: Names, target: Target, entitlement: str, keys: Mapping[str, str]) -> Action:
    task = TASKS.get(entitlement)
    if task is None or entitlement in names.model.entitlements(target.entity.type):
        return Action(target, entitlement, (Requirement(target, entitlement),))
    from lxauth.actions.tasks import action_of_task

    return action_of_task(names, task, target, keys)
