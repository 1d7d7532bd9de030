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
    from lxauth.access.verdict import Verdict
    from lxauth.app.admin import Admin
    from lxauth.app.connect import connect, open_demo, open_snapshot
    from lxauth.app.inspector import Inspector
    from lxauth.app.store import export_store, store_status, sync_store
    from lxauth.app.store_engine import OpenFga
    from lxauth.engine.openfga.connection import find_connection
    from lxauth.questions.check import Decision
    from lxauth.state.entity import Entity

# Loaded on first use, because start-up is most of a command's time.
_HOMES = {
    "connect": "app.connect",
    "open_demo": "app.connect",
    "open_snapshot": "app.connect",
    "Inspector": "app.inspector",
    "Admin": "app.admin",
    "OpenFga": "app.store_engine",
    "find_connection": "engine.openfga.connection",
    "sync_store": "app.store",
    "store_status": "app.store",
    "export_store": "app.store",
    "Decision": "questions.check",
    "Verdict": "access.verdict",
    "Entity": "state.entity",
}

__all__ = [
    "Admin",
    "AmbiguousName",
    "Decision",
    "Entity",
    "FileError",
    "GuardError",
    "Inspector",
    "LxauthError",
    "OpenFga",
    "Refused",
    "ServerError",
    "StoreError",
    "UnknownName",
    "Unsupported",
    "UsageError",
    "Verdict",
    "__version__",
    "connect",
    "export_store",
    "find_connection",
    "open_demo",
    "open_snapshot",
    "store_status",
    "sync_store",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'lxauth' has no attribute {name!r}")
    return getattr(import_module(f"lxauth.{_HOMES[name]}"), name)
