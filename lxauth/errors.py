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

from collections.abc import Sequence


class LxauthError(Exception):
    """One lower-case line with the cause, a hint on what to do, and any further lines of detail."""

    def __init__(self, message: str, hint: str = "", details: Sequence[str] = ()) -> None:
        super().__init__(f"{message}; {hint}" if hint else message)
        self.message = message
        self.hint = hint
        self.details = tuple(details)


class UsageError(LxauthError):
    pass


class UnknownName(UsageError):
    pass


class AmbiguousName(UsageError):
    pass


class FileError(LxauthError):
    pass


class ServerError(LxauthError):
    pass


class Refused(ServerError):
    def __init__(self, status: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.status = status


class Unsupported(ServerError):
    pass


class StoreError(LxauthError):
    pass


class GuardError(LxauthError):
    pass
