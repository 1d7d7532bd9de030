"""Changes the files of `lxc`'s login in place and under a lock, so that each keeps its owner, mode and links."""

from __future__ import annotations

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL = 0.02
_SPARE_BYTES = 16_384


@contextmanager
def locked(path: Path, patience: float, writing: bool = False) -> Iterator[int]:
    """The file's descriptor. `lxc` locks its cookie jar in this way too. A stopped holder is not waited on for ever."""
    deadline = time.monotonic() + patience
    while True:
        descriptor = os.open(path, os.O_RDWR if writing else os.O_RDONLY)
        try:
            if _lock(descriptor, writing) and os.path.samestat(os.fstat(descriptor), os.stat(path)):
                yield descriptor
                return
        finally:
            os.close(descriptor)
        if time.monotonic() > deadline:
            raise TimeoutError(errno.ETIMEDOUT, "another program holds its lock")
        time.sleep(_POLL)


def _lock(descriptor: int, exclusive: bool) -> bool:
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def contents(descriptor: int) -> bytes:
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0)


def rewrite(descriptor: int, json_text: str) -> None:
    """JSON may end in spaces, so the file is whole after each step."""
    data = json_text.encode()
    _write_at(descriptor, data.ljust(os.fstat(descriptor).st_size), 0)
    os.ftruncate(descriptor, len(data))
    os.fsync(descriptor)


def require_room(descriptor: int) -> None:
    """Fails as a `rewrite` with somewhat longer text would, on a full disk."""
    before = os.fstat(descriptor)
    try:
        _write_at(descriptor, b" " * _SPARE_BYTES, before.st_size)
    finally:
        os.ftruncate(descriptor, before.st_size)


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def create_if_missing(path: Path) -> None:
    """The file and its folder. What root makes in a user's folder is the user's, or their `lxc` could not open it."""
    _create(path.parent, is_folder=True)
    _create(path, is_folder=False)


def _create(path: Path, is_folder: bool) -> None:
    parent = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with suppress(FileExistsError):
            if is_folder:
                os.mkdir(path.name, 0o700, dir_fd=parent)
            flags = os.O_DIRECTORY | os.O_NOFOLLOW if is_folder else os.O_CREAT | os.O_EXCL
            made = os.open(path.name, os.O_RDONLY | flags, 0o600, dir_fd=parent)
            with suppress(OSError):  # Only root may give a file away.
                owner = os.fstat(parent)
                os.fchown(made, owner.st_uid, owner.st_gid)
            os.close(made)
    finally:
        os.close(parent)
