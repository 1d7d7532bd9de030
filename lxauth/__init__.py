"""Authorization inspector and admin client for LXD. `docs/library.md` describes this API."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from lxauth.errors import (
    AmbiguousName,
    FileError,
    GuardError,
    LxauthError,
    Refused,
    ServerError,
    StoreError,
    UnknownName,
    Unsupported,
    UsageError,
)
from lxauth.version import __version__

if TYPE_CHECKING:
    from lxauth.app.connect import connect, open_demo, open_snapshot
    from lxauth.app.inspector import Inspector
    from lxauth.questions.check import Decision
    from lxauth.questions.verdict import Verdict
    from lxauth.state.entity import Entity

# Loaded on first use, because start-up is most of a command's time.
_HOMES = {
    "connect": "app.connect",
    "open_demo": "app.connect",
    "open_snapshot": "app.connect",
    "Inspector": "app.inspector",
    "Decision": "questions.check",
    "Verdict": "questions.verdict",
    "Entity": "state.entity",
}

__all__ = [
    "AmbiguousName",
    "Decision",
    "Entity",
    "FileError",
    "GuardError",
    "Inspector",
    "LxauthError",
    "Refused",
    "ServerError",
    "StoreError",
    "UnknownName",
    "Unsupported",
    "UsageError",
    "Verdict",
    "__version__",
    "connect",
    "open_demo",
    "open_snapshot",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'lxauth' has no attribute {name!r}")
    return getattr(import_module(f"lxauth.{_HOMES[name]}"), name)
