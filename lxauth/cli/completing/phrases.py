"""What can come next in `TYPE [NAME] [ENTITLEMENT] [key=value ...]`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lxauth import Suggestions
from lxauth.state.address import parse_url
from lxauth.state.types import (
    CARRIERS,
    GRANTABLE,
    IN_PROJECT,
    POOLED,
    SNAPSHOTS_AND_BACKUPS,
    TYPES,
    VOLUMES,
    find_type,
)
from lxauth.words.phrase import SUBJECT_KEYS, VALID_TOKEN, is_key
from lxauth.words.tasks import TASKS

ASKABLE = GRANTABLE | SNAPSHOTS_AND_BACKUPS
_TYPE_OF_KEY = {"image": "image", "network": "network", "target_project": "project"}


class Form(NamedTuple):
    """How a command uses these words."""

    types: frozenset[str] = ASKABLE
    named: bool = True
    entitlement: bool = True
    grants: bool = False
    """Only what can be granted, and several with commas."""
    subject: bool = False
    """There is a subject for `idp_groups=` and `token=valid` to describe."""


FORMS = {
    "question": Form(subject=True),
    "reach": Form(named=False, subject=True),
    "entity": Form(),
    "grant": Form(GRANTABLE, grants=True),
    "carrier": Form(frozenset(CARRIERS), entitlement=False),
}


def phrase_words(
    facts: Suggestions, form: Form, words: Sequence[str], current: str, given: Mapping[str, str]
) -> Iterator[str]:
    """`given` has the keys that are not among `words`."""
    keys = {**given, **dict(word.split("=", 1) for word in words if is_key(word))}
    positional = [word for word in words if not is_key(word)]
    address = parse_url(positional[0]) if positional else None
    type = address.type if address else find_type(positional[0]) if positional else None
    rest = positional[1:]
    takes_name = form.named and type != "server" and not address and "id" not in keys
    name = rest.pop(0) if takes_name and rest else None
    if current.startswith("token="):
        yield from [VALID_TOKEN] if form.subject else []
    elif is_key(current):
        key, _, typed = current.partition("=")
        if key == "idp_groups":
            yield from _listed(f"{key}=", typed, facts.names("identity_provider_group"))
        elif key in _TYPE_OF_KEY:
            project = name if type == "project" and name else keys.get("project") or facts.default_project()
            yield from (f"{key}={value}" for value in facts.names(_TYPE_OF_KEY[key], {"project": project}))
        else:
            yield from (f"{key}={value}" for value in facts.values(key, type or "project", name, keys))
    elif not positional:
        yield from (name for name in TYPES if name in form.types)
    elif type and takes_name and name is None:
        yield from facts.names(type, keys)
    elif type and form.entitlement and not rest:
        names = facts.entitlements(type, form.grants)
        yield from _listed("", current, names) if form.grants else names
    elif type:
        yield from (key_word(key) for key in _keys(form, type, rest) if key not in keys)


def key_word(key: str) -> str:
    """Return what is offered for a key: `token=` has only one value."""
    return VALID_TOKEN if key == "token" else f"{key}="


def _keys(form: Form, type: str, entitlements: list[str]) -> Iterator[str]:
    fitting = {"project": IN_PROJECT, "pool": POOLED, "type": VOLUMES, "location": POOLED}
    yield from (key for key, types in fitting.items() if type in types)
    if form.subject:
        yield from SUBJECT_KEYS
    tasks = (TASKS[name] for word in entitlements for name in word.split(",") if name in TASKS)
    yield from (key for task in tasks for key in task.keys)


def _listed(start: str, typed: str, names: list[str]) -> Iterator[str]:
    """Completes the last item of a list with commas."""
    earlier, comma, _ = typed.rpartition(",")
    return (f"{start}{earlier}{comma}{name}" for name in names if name not in earlier.split(","))
