"""Authorization inspector and admin client for LXD. `docs/library.md` describes this API."""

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
    from lxauth.app.inspector import Inspector as Inspector
    from lxauth.app.suggestions import Suggestions as Suggestions
    from lxauth.errors import *  # noqa: F403
    from lxauth.policy.file import load_policy as load_policy
    from lxauth.policy.plan import Plan as Plan
    from lxauth.questions.check import Decision as Decision
    from lxauth.questions.review.answer import Review as Review
    from lxauth.session.meter import Meter as Meter
    from lxauth.state.entity import Entity as Entity
    from lxauth.store.choice import OpenFga as OpenFga
    from lxauth.store.connection import Connection as Connection
    from lxauth.store.connection import find_connection as find_connection
    from lxauth.store.operations import export_store as export_store
    from lxauth.store.operations import store_status as store_status
    from lxauth.store.operations import sync_store as sync_store
    from lxauth.writes.commit import Written as Written
    from lxauth.writes.preview import Preview as Preview

# Loaded on first use, because start-up is most of a command's time.
_EXPORTS = {
    "access.verdict": "Verdict",
    "activity.authors": "Authorship",
    "activity.denials.report": "Denial Denials",
    "activity.unused.advice": "Unused",
    "activity.unused.scope": "LastLogin",
    "app.activity": "Activity",
    "app.admin": "Admin",
    "app.connect": "connect open_demo open_snapshot",
    "app.directory": "Directory",
    "activity.denials.following": "Follower",
    "app.inspector": "Inspector",
    "session.meter": "Meter",
    "store.operations": "export_store store_status sync_store",
    "store.choice": "OpenFga",
    "app.suggestions": "Suggestions",
    "writes.commit": "Written",
    "store.connection": "Connection find_connection",
    "errors": "LxauthError UsageError UnknownName AmbiguousName FileError "
    "ServerError Refused Unsupported StoreError GuardError",
    "policy.file": "load_policy",
    "policy.plan": "Plan",
    "questions.check": "Decision",
    "questions.review.answer": "Review",
    "state.entity": "Entity",
    "writes.preview": "Preview",
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted([*_MODULE_OF, "__version__"])


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'lxauth' has no attribute {name!r}")
    if _MODULE_OF[name] != "errors":
        _errors.require_supported_system()
    return getattr(import_module(f"lxauth.{_MODULE_OF[name]}"), name)
