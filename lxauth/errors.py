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
    """The base of lxauth's errors: one lower-case line with the cause, a hint on what to do, and lines of detail."""

    kind = "error"

    def __init__(self, message: str, hint: str = "", details: Sequence[str] = ()) -> None:
        super().__init__(f"{message}; {hint}" if hint else message)
        self.message = message
        self.hint = hint
        self.details = tuple(details)


class UsageError(LxauthError):
    """The words that were given make no question or change."""

    kind = "usage"
    _is_answer = False

    def as_answer(self) -> UsageError:
        """Return this error, made ready to stand in a list of decisions.

        From then on it is false, so that a careless `if` lets nobody in.
        """
        self._is_answer = True
        return self.with_traceback(None)

    def __bool__(self) -> bool:
        # One that is raised must be true: `concurrent.futures` takes a false exception for none at all.
        return not self._is_answer


class UnknownName(UsageError):
    """A name matches nothing."""

    kind = "unknown-name"

    def __init__(self, message: str, hint: str = "", details: Sequence[str] = (), near: Sequence[str] = ()) -> None:
        super().__init__(message, hint, details)
        self.near = tuple(near)
        """The existing names that may have been meant."""


class AmbiguousName(UsageError):
    """A name matches several entities."""

    kind = "ambiguous-name"


class FileError(LxauthError):
    """A file cannot be read, understood or written."""

    kind = "file"


class ServerError(LxauthError):
    """LXD cannot be reached or understood."""

    kind = "server"


class Refused(ServerError):
    """LXD answered a request with an error status."""

    kind = "refused"
    request = ""
    """The method and path that were sent."""
    cause = ""
    """The error in LXD's own words."""

    def __init__(self, status: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.status = status


class Unsupported(ServerError):
    """This server lacks a feature that the command needs."""

    kind = "unsupported"


class StoreError(LxauthError):
    """The OpenFGA store is unreachable, stale or somebody else's."""

    kind = "store"


class GuardError(LxauthError):
    """A guard stopped a write."""

    kind = "guard"


def require_supported_system() -> None:
    """Raise an error on Windows, which lacks the unix sockets and file locks that lxauth needs."""
    if sys.platform == "win32":
        raise UsageError("Windows is not supported", "run lxauth on Linux, for example in WSL")
