"""The plain words for access, and the entitlements that each stands for."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

from lxauth.model.model import Pair

_Words = tuple[str, ...] | frozenset[str]
CREATE = "can_create_"
WORDS = ("see", "run", "enter", "change", "govern")
"""The words that stand for entitlements."""
READ = "read"
"""The word for copying the data. No one entitlement gives it, so only a search for paths can tell who has it."""
MEANINGS = {
    "see": "Look at it and its settings, and download its backups",
    "run": "Start and stop it, or make and delete its snapshots or backups",
    READ: "Get a copy of the data of an instance or volume",
    "enter": "Get inside an instance: a root shell, its console or its files",
    "change": "Create, edit or delete things in the project",
    "govern": "Change the project's own settings and limits, or delete it",
}
"""What each plain word means, from the weakest to the strongest."""
_WORD_OF = {
    "can_view": "see",
    **dict.fromkeys(("can_update_state", "can_manage_snapshots", "can_manage_backups"), "run"),
    **dict.fromkeys(("can_exec", "can_access_console", "can_access_files", "can_connect_sftp"), "enter"),
    **dict.fromkeys(("can_edit", "can_delete"), "change"),
}
INSTANCE_ACTIONS = {("instance", name) for name, word in _WORD_OF.items() if word in ("run", "enter")}


def plain_word(type: str, entitlement: str) -> str:
    """Return the plain word for an entitlement: `see`, `run`, `enter`, `change` or `govern`.

    Return "" for a role, and for a right over what is in a project: those count by what they imply.
    """
    if entitlement.startswith(CREATE):
        return "change"
    word = _WORD_OF.get(entitlement, "")
    return "govern" if type == "project" and word == "change" else word


def plain_words(held: Iterable[Pair]) -> tuple[str, ...]:
    """Return the plain words for these entitlements, each once, from `see` up to `govern`."""
    return word_union(frozenset(plain_word(*pair) for pair in held))


@cache
def word_union(*word_sets: _Words, without: _Words = ()) -> tuple[str, ...]:
    """Return the plain words that are in any of the sets and not in `without`, in their standard order."""
    present = {word for words in word_sets for word in words}
    return tuple(word for word in MEANINGS if word in present and word not in without)
