"""Authorization inspector and admin client for LXD. `docs/reference/library.md` describes this API."""

from importlib import import_module
from typing import TYPE_CHECKING

from lxauth import errors as _errors
from lxauth.version import __version__ as __version__

if TYPE_CHECKING:
    from lxauth.access.verdict import Verdict as Verdict
    from lxauth.activity.authors import Authorship as Authorship
    from lxauth.activity.denials.following import Follower as Follower
    from lxauth.activity.denials.report import Denial as Denial
    from lxauth.activity.denials.report import Denials as Denials
    from lxauth.activity.unused.advice import Unused as Unused
    from lxauth.activity.unused.scope import LastLogin as LastLogin
    from lxauth.app.activity import Activity as Activity
    from lxauth.app.admin import Admin as Admin
    from lxauth.app.connect import connect as connect
    from lxauth.app.connect import open_demo as open_demo
    from lxauth.app.connect import open_snapshot as open_snapshot
    from lxauth.app.directory import Directory as Directory
    from lxauth.app.history import read_history as read_history
    from lxauth.app.inspector import Inspector as Inspector
    from lxauth.app.store import export_store as export_store
    from lxauth.app.store import store_status as store_status
    from lxauth.app.store import sync_store as sync_store
    from lxauth.app.suggestions import Suggestions as Suggestions
    from lxauth.errors import *  # noqa: F403
    from lxauth.policy.file import load_policy as load_policy
    from lxauth.policy.plan import Plan as Plan
    from lxauth.questions.check import Decision as Decision
    from lxauth.questions.review.answer import Review as Review
    from lxauth.session.meter import Meter as Meter
    from lxauth.state.entity import Entity as Entity
    from lxauth.store.connection import Connection as Connection
    from lxauth.store.connection import find_connection as find_connection
    from lxauth.store.openfga import OpenFga as OpenFga
    from lxauth.writes.commit import Written as Written
    from lxauth.writes.preview import Preview as Preview

# The module of each public name. It is imported on first use, because start-up is most of a command's time.
_MODULE_OF = {
    "Verdict": "lxauth.access.verdict",
    "Authorship": "lxauth.activity.authors",
    "Follower": "lxauth.activity.denials.following",
    "Denial": "lxauth.activity.denials.report",
    "Denials": "lxauth.activity.denials.report",
    "Unused": "lxauth.activity.unused.advice",
    "LastLogin": "lxauth.activity.unused.scope",
    "Activity": "lxauth.app.activity",
    "Admin": "lxauth.app.admin",
    "connect": "lxauth.app.connect",
    "open_demo": "lxauth.app.connect",
    "open_snapshot": "lxauth.app.connect",
    "Directory": "lxauth.app.directory",
    "read_history": "lxauth.app.history",
    "Inspector": "lxauth.app.inspector",
    "export_store": "lxauth.app.store",
    "store_status": "lxauth.app.store",
    "sync_store": "lxauth.app.store",
    "Suggestions": "lxauth.app.suggestions",
    "AmbiguousName": "lxauth.errors",
    "FileError": "lxauth.errors",
    "GuardError": "lxauth.errors",
    "LxauthError": "lxauth.errors",
    "Refused": "lxauth.errors",
    "ServerError": "lxauth.errors",
    "StoreError": "lxauth.errors",
    "UnknownName": "lxauth.errors",
    "Unsupported": "lxauth.errors",
    "UsageError": "lxauth.errors",
    "load_policy": "lxauth.policy.file",
    "Plan": "lxauth.policy.plan",
    "Decision": "lxauth.questions.check",
    "Review": "lxauth.questions.review.answer",
    "Meter": "lxauth.session.meter",
    "Entity": "lxauth.state.entity",
    "OpenFga": "lxauth.store.openfga",
    "Connection": "lxauth.store.connection",
    "find_connection": "lxauth.store.connection",
    "Written": "lxauth.writes.commit",
    "Preview": "lxauth.writes.preview",
}
__all__ = sorted([*_MODULE_OF, "__version__"])


def __getattr__(name: str) -> object:
    """Import the module of a public name, and return what it has under that name."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'lxauth' has no attribute {name!r}")
    module = _MODULE_OF[name]
    if module != "lxauth.errors":
        _errors.require_supported_system()
    return getattr(import_module(module), name)
