"""Changes the files of `lxc`'s login in place and under a lock, so that each keeps its owner, mode and links."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lxauth.text.locks import lock

_POLL_SECONDS = 0.02
_SPARE_BYTES = 16_384


@contextmanager
def locked(path: Path, patience: float, writing: bool = False) -> Iterator[int]:
    """Open and lock a file for the `with` block, and give its descriptor. `lxc` locks its cookie jar in this way too.

    Raises `TimeoutError` after `patience` seconds, since the lock's holder may have been stopped.
    """
    deadline = time.monotonic() + patience
    while True:
        descriptor = os.open(path, os.O_RDWR if writing else os.O_RDONLY)
        try:
            # The file may have been replaced since it was opened, and then the lock would be on the old one.
            if lock(descriptor, shared=not writing) and os.path.samestat(os.fstat(descriptor), os.stat(path)):
                yield descriptor
                return
        finally:
            os.close(descriptor)
        if time.monotonic() > deadline:
            raise TimeoutError(errno.ETIMEDOUT, "another program holds its lock")
        time.sleep(_POLL_SECONDS)


def read_whole(descriptor: int) -> bytes:
    """Return all the bytes of an open file, from its start."""
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0)


def rewrite(descriptor: int, json_text: str) -> None:
    """Replace an open file's contents with JSON text, in place.

    Shorter text is padded with spaces before the file is cut, so that the file is valid JSON after each step.
    """
    data = json_text.encode()
    _write_at(descriptor, data.ljust(os.fstat(descriptor).st_size), 0)
    os.ftruncate(descriptor, len(data))
    os.fsync(descriptor)


def require_room(descriptor: int) -> None:
    """Raise `OSError` if the disk has no room for the open file to grow somewhat. The file is left as it was."""
    size = os.fstat(descriptor).st_size
    try:
        _write_at(descriptor, b" " * _SPARE_BYTES, size)
    finally:
        os.ftruncate(descriptor, size)


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    """Write all of the data to an open file at an offset."""
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def create_if_missing(path: Path) -> None:
    """Create an empty private file, and its folder, unless they exist."""
    _create_for_parents_owner(path.parent, is_folder=True)
    _create_for_parents_owner(path, is_folder=False)


def _create_for_parents_owner(path: Path, is_folder: bool) -> None:
    """Create a private file or folder unless it exists, and give it to the owner of the folder that it is in.

    What root makes in a user's folder must be the user's, or their `lxc` could not open it.
    """
    parent = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with suppress(FileExistsError):
            if is_folder:
                os.mkdir(path.name, 0o700, dir_fd=parent)
                created = os.open(path.name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=parent)
            else:
                created = os.open(path.name, os.O_RDONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=parent)
            with suppress(OSError):  # Only root may give a file away.
                owner = os.fstat(parent)
                os.fchown(created, owner.st_uid, owner.st_gid)
            os.close(created)
    finally:
        os.close(parent)
