"""Lists the words that can come next in `TYPE [NAME] [ENTITLEMENT] [key=value ...]`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lxauth import Suggestions
from lxauth.state.address import parse_url
from lxauth.state.types import (
    GRANTABLE,
    IN_PROJECT,
    POOLED,
    SNAPSHOTS_AND_BACKUPS,
    TYPES,
    USED_BY_TYPES,
    VOLUMES,
    find_type,
)
from lxauth.words.phrase import SUBJECT_KEYS, VALID_TOKEN, is_key
from lxauth.words.tasks import TASKS

ASKABLE = GRANTABLE | SNAPSHOTS_AND_BACKUPS
_TYPE_OF_KEY = {"image": "image", "network": "network", "target_project": "project"}


class Form(NamedTuple):
    """Which parts of the phrase a command takes."""

    types: frozenset[str] = ASKABLE
    named: bool = True
    entitlement: bool = True
    grants: bool = False
    """Whether only grantable entitlements fit, of which commas may join several."""
    subject: bool = False
    """Whether there is a subject for `idp_groups=` and `token=valid` to describe."""


FORMS = {
    "question": Form(subject=True),
    "reach": Form(named=False, subject=True),
    "entity": Form(),
    "grant": Form(GRANTABLE, grants=True),
    "path-target": Form(frozenset({"server", "project", "instance", "storage_volume"}), entitlement=False),
    "used-by": Form(frozenset(USED_BY_TYPES), entitlement=False),
}


def phrase_words(
    suggestions: Suggestions, form: Form, words: Sequence[str], current: str, option_keys: Mapping[str, str]
) -> Iterator[str]:
    """Yield the types, names, entitlements or keys that can follow `words`.

    `option_keys` has the keys that options give, as `--project` does.
    """
    keys = {**option_keys, **dict(word.split("=", 1) for word in words if is_key(word))}
    positional = [word for word in words if not is_key(word)]
    address = type = None
    if positional:
        address = parse_url(positional[0])
        type = address.type if address else find_type(positional[0])
    entitlements = positional[1:]
    takes_name = form.named and type != "server" and not address and "id" not in keys
    name = entitlements.pop(0) if takes_name and entitlements else None

    if current.startswith("token="):
        if form.subject:
            yield VALID_TOKEN
    elif is_key(current):
        yield from _key_values(suggestions, current, type, name, keys)
    elif not positional:
        yield from (name for name in TYPES if name in form.types)
    elif type and takes_name and name is None:
        yield from suggestions.names(type, keys)
    elif type and form.entitlement and not entitlements:
        names = suggestions.entitlements(type, form.grants)
        yield from _complete_last_item("", current, names) if form.grants else names
    elif type:
        yield from (key_word(key) for key in _keys(form, type, entitlements) if key not in keys)


def _key_values(
    suggestions: Suggestions, current: str, type: str | None, name: str | None, keys: Mapping[str, str]
) -> Iterator[str]:
    """Return `key=value` for each value that fits the key in `current`, given the entity and keys typed so far."""
    key, _, typed = current.partition("=")
    if key == "idp_groups":
        return _complete_last_item(f"{key}=", typed, suggestions.names("identity_provider_group"))
    if key not in _TYPE_OF_KEY:
        values = suggestions.values(key, type or "project", name, keys)
    elif type == "project" and name:
        values = suggestions.names(_TYPE_OF_KEY[key], {"project": name})
    else:
        values = suggestions.names(_TYPE_OF_KEY[key], {"project": keys.get("project") or suggestions.default_project()})
    return (f"{key}={value}" for value in values)


def key_word(key: str) -> str:
    """Return what is offered for a key: `token=` has only one value."""
    return VALID_TOKEN if key == "token" else f"{key}="


def _keys(form: Form, type: str, entitlements: list[str]) -> Iterator[str]:
    """Yield the keys that fit this entity type, the subject, and any task among the entitlements."""
    fitting = {"project": IN_PROJECT, "pool": POOLED, "type": VOLUMES, "location": POOLED}
    yield from (key for key, types in fitting.items() if type in types)
    if form.subject:
        yield from SUBJECT_KEYS
    tasks = (TASKS[name] for word in entitlements for name in word.split(",") if name in TASKS)
    yield from (key for task in tasks for key in task.keys)


def _complete_last_item(start: str, typed: str, names: list[str]) -> Iterator[str]:
    """Return the comma-separated list `typed`, after `start`, once with each unused name as its last item."""
    earlier, comma, _ = typed.rpartition(",")
    return (f"{start}{earlier}{comma}{name}" for name in names if name not in earlier.split(","))
