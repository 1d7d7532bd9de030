"""Every error that lxauth raises on purpose.

LxauthError
├── UsageError           the words make no question or change
│   ├── UnknownName      a name matches nothing
│   └── AmbiguousName    a name matches several things
├── FileError            a file cannot be read, understood or written
├── ServerError          LXD cannot be reached or understood
│   ├── Refused          LXD answered with an error
│   └── Unsupported      this server lacks the feature
├── StoreError           the OpenFGA store is unreachable, stale or somebody else's
└── GuardError           a guard stopped a write
"""

from __future__ import annotations

import sys
from collections.abc import Sequence


class LxauthError(Exception):
    """One lower-case line with the cause, a hint on what to do, and any further lines of detail."""

    kind = "error"

    def __init__(self, message: str, hint: str = "", details: Sequence[str] = ()) -> None:
        super().__init__(f"{message}; {hint}" if hint else message)
        self.message = message
        self.hint = hint
        self.details = tuple(details)


class UsageError(LxauthError):
    kind = "usage"
    _is_answer = False

    def as_answer(self) -> UsageError:
        """In place of a decision it is false, so that a careless `if` lets nobody in."""
        self._is_answer = True
        return self.with_traceback(None)

    def __bool__(self) -> bool:
        return not self._is_answer  # `concurrent.futures` takes a false exception for none at all.


class UnknownName(UsageError):
    kind = "unknown-name"

    def __init__(self, message: str, hint: str = "", details: Sequence[str] = (), near: Sequence[str] = ()) -> None:
        super().__init__(message, hint, details)
        self.near = tuple(near)
        """The existing names that may have been meant."""


class AmbiguousName(UsageError):
    kind = "ambiguous-name"


class FileError(LxauthError):
    kind = "file"


class ServerError(LxauthError):
    kind = "server"


class Refused(ServerError):
    kind = "refused"
    request = cause = ""
    """The method and path that were sent, and LXD's own words."""

    def __init__(self, status: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.status = status


class Unsupported(ServerError):
    kind = "unsupported"


class StoreError(LxauthError):
    kind = "store"


class GuardError(LxauthError):
    kind = "guard"


def require_supported_system() -> None:
    """Raise an error on Windows, which lacks the unix sockets and file locks that lxauth needs."""
    if sys.platform == "win32":
        raise UsageError("Windows is not supported", "run lxauth on Linux, for example in WSL")
