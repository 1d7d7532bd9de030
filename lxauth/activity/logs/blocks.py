"""Reads a log of any size, compressed or not, as blocks of whole UTF-8 lines."""

from __future__ import annotations

import codecs
import io
import re
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import chain
from typing import IO

from lxauth.activity.logs.forms import COLOUR
from lxauth.errors import FileError
from lxauth.text.files import MIB, encoding_of

_HEAD_BYTES = 1024
_CHUNK_BYTES = 256 * 1024
_LONGEST_LINE = 32 * MIB
"""A whole reply of Loki is one line."""
_COLOUR = re.compile(COLOUR.pattern.encode())
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"BZh": "bz2"}
"""The module that unpacks a file, by the file's first bytes."""
_OTHER_KINDS = {
    b"LPKSHHRH": ("a binary journal", "use `journalctl --file FILE -o json | lxauth denials --log -`"),
    b"SQLite format 3\0": ("a database", "give a recording with `--activity`"),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", "use `zstdcat FILE | lxauth denials --log -`"),
    b"PK\x03\x04": ("a ZIP archive", "unpack it first"),
}
"""What a file that cannot be read is, and what to do about it, by the file's first bytes."""


class DamagedArchive(Exception):
    """Compressed data ends early, or is corrupt. What came before the damage has been yielded."""


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, stream: IO[bytes]) -> None:
        self._head, self._stream = io.BytesIO(head), stream

    def read(self, size: int = -1) -> bytes:
        """Read from the bytes that were put back, and after those from the stream."""
        return self._head.read(size) or self._stream.read(size)


def blocks_of(file: IO[bytes], label: str) -> Iterator[list[bytes]]:
    """Yield a log's lines in lists, each line in UTF-8, without colours, and ending in a plain newline.

    A line that is too long to be LXD's is cut. `label` names the log in errors.
    """
    unfinished = bytearray()
    for chunk in _as_utf8(_chunks(file, label), label):
        if b"\r" in chunk:  # Empty lines count for nothing, so a CRLF that two chunks share may become two ends.
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\n" in chunk:
            lines = io.BytesIO(chunk).readlines()
            lines[0] = bytes(unfinished) + lines[0]
            unfinished = bytearray(b"" if chunk.endswith(b"\n") else lines.pop())
            is_coloured = b"\x1b" in chunk or b"\x1b" in lines[0]
            yield [_COLOUR.sub(b"", line) for line in lines] if is_coloured else lines
        elif len(unfinished) < _LONGEST_LINE:
            unfinished += chunk
    yield [_COLOUR.sub(b"", unfinished) + b"\n"]


def _chunks(file: IO[bytes], label: str) -> Iterator[bytes]:
    """Return a file's bytes in chunks, unpacked if it is compressed. Refuse a known kind of file that is no log."""
    head = file.read(_HEAD_BYTES)
    for mark, (kind, hint) in _OTHER_KINDS.items():
        if head.startswith(mark):
            raise FileError(f"{label} is {kind}", hint)
    for mark, module in _COMPRESSIONS.items():
        if head.startswith(mark):
            archive = import_module(module).open(_Rewound(head, file))
            return _unpacked_chunks(archive.read1)
    return chain([head], iter(lambda: file.read(_CHUNK_BYTES), b""))


def _unpacked_chunks(read: Callable[[int], bytes]) -> Iterator[bytes]:
    """Yield what a decompressor reads until its end, and raise `DamagedArchive` if it fails."""
    from lzma import LZMAError

    try:
        while chunk := read(_CHUNK_BYTES):
            yield chunk
    except (EOFError, OSError, zlib.error, LZMAError) as error:
        raise DamagedArchive from error


def _as_utf8(chunks: Iterator[bytes], label: str) -> Iterator[bytes]:
    """Return the chunks in UTF-8, converted if they start with another encoding's byte-order mark.

    UTF-16 without the mark is refused.
    """
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    encoding = encoding_of(head)
    if encoding != "utf-8":
        return (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    if _has_nuls_between_letters(head[:_HEAD_BYTES]):
        raise FileError(
            f"{label} has NUL bytes between its letters (line 1), as UTF-16 without a byte-order mark has",
            "save it as UTF-8",
        )
    return chunks


def _has_nuls_between_letters(data: bytes) -> bool:
    """Return whether over a third of the bytes are single NULs.

    A run of NULs does not count. A crash leaves such a run in a good log, and so does cutting a log that is open.
    """
    single_nuls = data.count(b"\0") - 2 * data.count(b"\0\0")
    return single_nuls > len(data) / 3
