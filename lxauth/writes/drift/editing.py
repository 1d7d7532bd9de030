"""What somebody else may have done while an editor was open, that would turn the edit into another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lxauth.state.progress import Conflict
from lxauth.text.shapes import Record

_HINT = "nothing was changed; edit it again"


def require_same_object(shown: Record, edited: Record, current: Record) -> None:
    if shown.get("id", current.get("id")) != current.get("id"):
        raise Conflict("the identity has been replaced, or its certificate has, since the edit began", _HINT)
    for key, old, wanted, now in _lists(shown, edited, current):
        is_removed_one_gone = any(item not in wanted and item not in now for item in old)
        if is_removed_one_gone and any(item not in old and item not in wanted for item in now):
            raise Conflict(f"what the edit removes from `{key}` may have been renamed since it began", _HINT)


def _lists(shown: Record, edited: Record, current: Record) -> Iterator[tuple[str, Any, Any, Any]]:
    for key, old in shown.items():
        if isinstance(old, dict) and key in edited:
            yield from _lists(old, {name: edited[key].get(name, []) for name in old}, current.get(key) or {})
        elif isinstance(old, list) and key in edited:
            yield key, old, edited[key], current.get(key) or []
