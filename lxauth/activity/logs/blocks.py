"""A log of any size as blocks of whole UTF-8 lines, however it was compressed or saved."""

from __future__ import annotations

import codecs
import io
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import chain
from typing import IO

from lxauth.errors import FileError
from lxauth.text.files import MIB, encoding_of

_BLOCK = 256 * 1024
_LONGEST_LINE = 32 * MIB
"""A reply of Loki is one line."""
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"BZh": "bz2"}
_OTHER_KINDS = {
    b"LPKSHHRH": ("a binary journal", "use `journalctl --file FILE -o json | lxauth denials --log -`"),
    b"SQLite format 3\0": ("a database", "give a recording with `--activity`"),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", "use `zstdcat FILE | lxauth denials --log -`"),
    b"PK\x03\x04": ("a ZIP archive", "unpack it first"),
}


class Damaged(Exception):
    """Compressed data ends early, or is corrupt. What came before it has been given."""


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def read(self, size: int = -1) -> bytes:
        return self._head.read(size) or self._rest.read(size)


def blocks_of(file: IO[bytes], label: str) -> Iterator[list[bytes]]:
    """Lines end in a plain newline. One that is too long to be LXD's is cut."""
    rest = bytearray()
    for chunk in _as_utf8(_chunks(file, label)):
        if b"\r" in chunk:  # Empty lines count for nothing, so a CRLF may become two ends.
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\n" in chunk:
            lines = io.BytesIO(chunk).readlines()
            lines[0] = bytes(rest) + lines[0]
            rest = bytearray(b"" if chunk.endswith(b"\n") else lines.pop())
            yield lines
        elif len(rest) < _LONGEST_LINE:
            rest += chunk
    yield [bytes(rest).rstrip(b"\x1a") + b"\n"]


def _chunks(file: IO[bytes], label: str) -> Iterator[bytes]:
    head = file.read(16)
    for mark, (kind, hint) in _OTHER_KINDS.items():
        if head.startswith(mark):
            raise FileError(f"{label} is {kind}", hint)
    for mark, module in _COMPRESSIONS.items():
        if head.startswith(mark):
            return _unpacked(import_module(module).open(_Rewound(head, file)).read1)
    return chain([head], iter(lambda: file.read(_BLOCK), b""))


def _unpacked(read: Callable[[int], bytes]) -> Iterator[bytes]:
    from lzma import LZMAError

    try:
        yield from iter(lambda: read(_BLOCK), b"")
    except (EOFError, OSError, zlib.error, LZMAError) as error:
        raise Damaged from error


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = next(chunks, b"")
    # A log that was cut while it was open starts with NULs.
    if (encoding := "utf-8" if head.startswith(b"\0\0\0\0") else encoding_of(head)) == "utf-8":
        return chain([head], chunks)
    return (text.encode() for text in codecs.iterdecode(chain([head], chunks), encoding, "replace"))
