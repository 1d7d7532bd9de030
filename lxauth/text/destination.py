"""The file that a user names for a result. Only an earlier result of the same kind is replaced."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.text.files import MIB, read_text, reason, write_private

_MOST_LINKS = 40
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/(\d+)(?:/task/\d+)?/fd")


class FileKind(NamedTuple):
    name: str
    matches: Callable[[str], bool]
    """Whether this text is a file of the kind."""
    limit: int = 512 * MIB


class Destination:
    """Made before the work, so that a wrong name costs no wait. A stream is written to, and never replaced."""

    def __init__(self, path: str | Path, kind: FileKind, force: bool = False) -> None:
        self._path = Path(path).absolute()  # So that `-` is a name like any other.
        self._label = str(path)
        self._kind = kind
        self._force = force
        self._check()

    def write(self, text: str) -> None:
        self._check()
        if not self._is_stream():
            write_private(self._label, text, f"the {self._kind.name}")
            return
        try:
            # A copy of the descriptor shares its position, so what the shell writes next comes after this.
            own = _own_descriptor(self._path)
            with open(self._path if own is None else os.dup(own), "a", encoding="utf-8") as stream:
                stream.write(text)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise self._unwritable(reason(error)) from error

    def _is_stream(self) -> bool:
        return _descriptor_link(self._path) is not None or stat.S_IFMT(self._mode()) in (stat.S_IFCHR, stat.S_IFIFO)

    def _mode(self) -> int:
        try:
            return self._path.stat().st_mode
        except FileNotFoundError:
            return 0
        except OSError as error:
            raise self._unwritable(reason(error)) from error

    def _check(self) -> None:
        mode = self._mode()
        if not mode or self._is_stream():
            return
        if not stat.S_ISREG(mode):
            raise self._unwritable(os.strerror(errno.EISDIR).lower() if stat.S_ISDIR(mode) else "it is not a file")
        if not self._force and (objection := self._objection()):
            raise FileError(f"`{self._label}` exists, and {objection}", "name another file, or add `--force`")

    def _objection(self) -> str:
        other_kind = f"is not a {self._kind.name} of lxauth"
        try:
            text = read_text(self._path, "the file", self._kind.limit)
        except FileError as error:
            cause = error.__cause__
            return f"cannot be read to see what it is: {reason(cause)}" if isinstance(cause, OSError) else other_kind
        return "" if not text or text.isspace() or self._kind.matches(text) else other_kind

    def _unwritable(self, cause: str) -> FileError:
        return FileError(f"cannot write the {self._kind.name} `{self._label}`: {cause}", "check the path")


def _descriptor_link(path: Path) -> Path | None:
    """The entry of an open descriptor that the path leads to, as `/dev/stdout` leads to `/proc/PID/fd/1`."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if _DESCRIPTORS.fullmatch(str(path.parent)) and re.fullmatch(r"[0-9]{1,9}", path.name):
            return path
        if not os.path.islink(path):
            break
        path = path.parent / os.readlink(path)
    return None


def _own_descriptor(path: Path) -> int | None:
    link = _descriptor_link(path)
    folder = _DESCRIPTORS.fullmatch(str(link.parent)) if link else None
    return int(link.name) if link and folder and folder[1] in (None, str(os.getpid())) else None
