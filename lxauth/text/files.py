"""Reads text from files and standard input, and writes files whole or not at all."""

from __future__ import annotations

import codecs
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

from lxauth.errors import FileError

MIB = 2**20
PRIVATE = 0o600
_MAX_BURST_BYTES = 16 * MIB
_CTRL_Z = "\x1a"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_label(path: str | Path) -> str:
    """Return what messages call a file: its path, or `standard input` for `-`."""
    return "standard input" if path == "-" else str(path)


def os_error_reason(error: OSError) -> str:
    """Return the cause of an operating system's error in lower case, such as `permission denied`."""
    return (error.strerror or str(error) or type(error).__name__).lower()


def read_text(path: str | Path, what: str, limit: int) -> str:
    """Return the text of a file, or of standard input for `-`, with plain newlines.

    Raise `FileError` if it cannot be read, is not text, or has more than `limit` bytes. The error calls the file
    `what`, such as "the policy".
    """
    label = f"{what} `{file_label(path)}`"
    try:
        data = _read_bytes(path, limit)
    except OSError as error:
        raise FileError(f"cannot read {label}: {os_error_reason(error)}", "check the path") from error
    if data is None:
        raise FileError(f"{label} is larger than the limit of {limit // MIB} MiB")
    return decode(data, label)


def _read_bytes(path: str | Path, limit: int) -> bytes | None:
    """Return the bytes of a file or of standard input, or None if there are more than `limit`."""
    if path == "-":
        return _read_up_to(limit, sys.stdin.buffer.read) if sys.stdin else b""
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > limit:
            return None
        return _read_up_to(limit, file.read)


def _read_up_to(limit: int, read: Callable[[int], bytes]) -> bytes | None:
    """Read a stream to its end and return its bytes, or return None as soon as there are more than `limit`."""
    data = bytearray()
    while chunk := read(MIB):
        data += chunk
        if len(data) > limit:
            return None
    return bytes(data)


def encoding_of(data: bytes) -> str:
    """Return the encoding that the data's byte-order mark names, or `utf-8` if it has no mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return "utf-8"


def decode(data: bytes, label: str) -> str:
    """Return a file's bytes as text, with plain newlines and without the byte-order mark.

    Nothing is guessed, since a wrong guess could turn one name into another. Bytes that are not text in the encoding
    of their mark raise a `FileError` that names the line.
    """
    try:
        text = data.decode(encoding_of(data)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise _undecodable_error(error, label, first_line=1) from error
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_stray_characters(text, label, first_line=1)
    return text


def _undecodable_error(error: UnicodeDecodeError, label: str, first_line: int) -> FileError:
    """Return the error to show for bytes that could not be decoded, which start at line `first_line`."""
    data = error.object
    if error.encoding == "utf-8" and b"\0" in data:
        return _nul_error(label, first_line + data.count(b"\n", 0, data.index(b"\0")))
    line = first_line + data.count(b"\n", 0, error.start)
    return FileError(f"{label} is not UTF-8 or UTF-16 text (line {line})", "save it as UTF-8")


def _refuse_stray_characters(text: str, label: str, first_line: int) -> None:
    """Raise `FileError` if the text has a NUL, or ends with Ctrl-Z. Both decode, but would become part of a name."""
    if "\0" in text:
        raise _nul_error(label, first_line + text.count("\n", 0, text.index("\0")))
    if text.endswith(_CTRL_Z):
        line = first_line + text.count("\n")
        raise FileError(f"{label} ends with the control character Ctrl-Z (line {line})", "remove it")


def _nul_error(label: str, line: int) -> FileError:
    """Return the error to show for a file with NUL bytes."""
    message = f"{label} has NUL bytes (line {line}), so it is probably UTF-16 without a byte-order mark"
    return FileError(message, "save it as UTF-8")


class Burst(NamedTuple):
    """The text that standard input had ready at one time."""

    text: str
    follows_pause: bool
    """Whether lxauth had to wait for it."""


def standard_input_bursts(what: str) -> Iterator[Burst]:
    """Yield the text of standard input as it arrives, with plain newlines. Errors call the input `what`."""
    label = f"{what} `standard input`"
    decoder = None
    line = 1
    while True:
        follows_pause = not _has_input_waiting()
        try:
            data = _read_waiting_input()
            if decoder is None:
                byte_decoder = codecs.getincrementaldecoder(encoding_of(data))()
                decoder = io.IncrementalNewlineDecoder(byte_decoder, translate=True)
            text = decoder.decode(data, final=not data)
        except OSError as error:
            raise FileError(f"cannot read {label}: {os_error_reason(error)}") from error
        except UnicodeDecodeError as error:
            raise _undecodable_error(error, label, line) from error
        _refuse_stray_characters(text, label, line)
        yield Burst(text, follows_pause)
        line += text.count("\n")
        if not data:
            return


def _read_waiting_input() -> bytes:
    """Wait for standard input, and return all the bytes that it then has ready. No bytes mean that it has ended."""
    if not sys.stdin:
        return b""
    stream = cast(io.BufferedReader, sys.stdin.buffer)
    data = bytearray()
    while chunk := stream.read1(MIB):
        data += chunk
        if len(data) > _MAX_BURST_BYTES or not _has_input_waiting():
            break
    return bytes(data)


def _has_input_waiting() -> bool:
    """Return whether standard input can be read without waiting."""
    import select

    try:
        readable, _, _ = select.select([sys.stdin], [], [], 0)
    except (OSError, TypeError, ValueError):  # It is closed, or is in memory. Neither makes anybody wait.
        return True
    return bool(readable)


def write_private(path: str | Path, text: str, what: str, mode: int = PRIVATE) -> None:
    """Write a file in one step, by default for its owner only. For a path that a user gives, use `Destination`."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe must not be replaced.
            Path(path).write_text(text, encoding="utf-8")
        else:
            _replace_atomically(Path(os.path.realpath(path)), text, mode)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {what} `{path}`: {os_error_reason(error)}", "the file is as it was") from error


def _replace_atomically(path: Path, text: str, mode: int) -> None:
    """Write the text to a private temporary file in the same folder, give that the mode, and rename it to `path`."""
    import tempfile

    descriptor, temporary_path = tempfile.mkstemp(dir=path.parent, prefix=".lxauth-")
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            if mode != PRIVATE:
                os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        os.replace(temporary_path, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(temporary_path)
