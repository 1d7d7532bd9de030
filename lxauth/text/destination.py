"""Writes a result to the file that a user names, which may replace only an earlier result of the same kind."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.text.files import MIB, PRIVATE, os_error_reason, read_text, write_private

_MAX_SYMLINKS = 40
_DESCRIPTOR_FOLDER = re.compile(r"/dev/fd|/proc/(?P<pid>\d+)(?:/task/\d+)?/fd")


class FileKind(NamedTuple):
    """A kind of file that lxauth writes, such as a snapshot, and the way to recognize one."""

    name: str
    matches: Callable[[str], bool]
    """Returns whether a text is a file of this kind."""
    limit: int = 512 * MIB
    """The most bytes that such a file can have."""
    mode: int = PRIVATE
    """Who may read it, whatever the umask."""


class Destination:
    """The file or stream to which a result will be written.

    Creating it checks the path, so create it before the work: a wrong name then costs no wait.
    """

    def __init__(self, path: str | Path, kind: FileKind, force: bool = False) -> None:
        self._path = Path(path).absolute()  # So that `-` is a name like any other.
        self._label = str(path)
        self._kind = kind
        self._force = force
        self._require_replaceable()

    def write(self, text: str) -> None:
        """Check the path again, and write the text. A file is replaced in one step, and a stream is appended to."""
        self._require_replaceable()
        if not self._is_stream():
            write_private(self._label, text, f"the {self._kind.name}", self._kind.mode)
            return
        try:
            # A copy of the descriptor shares its position, so what the shell writes next comes after this.
            descriptor = _own_descriptor(self._path)
            target = self._path if descriptor is None else os.dup(descriptor)
            with open(target, "a", encoding="utf-8") as stream:
                stream.write(text)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise self._write_error(os_error_reason(error)) from error

    def _is_stream(self) -> bool:
        """Return whether the path is an open descriptor, a character device or a pipe."""
        if _descriptor_link(self._path) is not None:
            return True
        return stat.S_IFMT(self._mode()) in (stat.S_IFCHR, stat.S_IFIFO)

    def _mode(self) -> int:
        """Return the path's `st_mode`, or 0 if it does not exist."""
        try:
            return self._path.stat().st_mode
        except FileNotFoundError:
            return 0
        except OSError as error:
            raise self._write_error(os_error_reason(error)) from error

    def _require_replaceable(self) -> None:
        """Raise `FileError` if the path holds something that must not be overwritten."""
        mode = self._mode()
        if not mode or self._is_stream():
            return
        if stat.S_ISDIR(mode):
            raise self._write_error(os.strerror(errno.EISDIR).lower())
        if not stat.S_ISREG(mode):
            raise self._write_error("it is not a file")
        if self._force:
            return
        if objection := self._reason_to_keep():
            raise FileError(f"`{self._label}` exists, and {objection}", "name another file, or add `--force`")

    def _reason_to_keep(self) -> str:
        """Return why the existing file must not be replaced, or "" if it is blank or an earlier result."""
        wrong_kind = f"is not a {self._kind.name} of lxauth"
        try:
            text = read_text(self._path, "the file", self._kind.limit)
        except FileError as error:
            if isinstance(error.__cause__, OSError):
                return f"cannot be read to see what it is: {os_error_reason(error.__cause__)}"
            return wrong_kind
        if not text or text.isspace() or self._kind.matches(text):
            return ""
        return wrong_kind

    def _write_error(self, cause: str) -> FileError:
        """Return the error that says why the result cannot be written."""
        return FileError(f"cannot write the {self._kind.name} `{self._label}`: {cause}", "check the path")


def _descriptor_link(path: Path) -> Path | None:
    """Return the open descriptor's entry that the path leads to, as `/dev/stdout` leads to `/proc/PID/fd/1`."""
    for _ in range(_MAX_SYMLINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if _DESCRIPTOR_FOLDER.fullmatch(str(path.parent)) and re.fullmatch(r"[0-9]{1,9}", path.name):
            return path
        if not os.path.islink(path):
            break
        path = path.parent / os.readlink(path)
    return None


def _own_descriptor(path: Path) -> int | None:
    """Return the number of this process's descriptor that the path leads to, or None if it leads elsewhere."""
    link = _descriptor_link(path)
    if link is None:
        return None
    folder = _DESCRIPTOR_FOLDER.fullmatch(str(link.parent))
    if folder and folder["pid"] in (None, str(os.getpid())):
        return int(link.name)
    return None
