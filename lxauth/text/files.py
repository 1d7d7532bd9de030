"""Reading text however it was saved, and writing it whole or not at all."""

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
_MOST_IN_BURST = 16 * MIB
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_label(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def read_text(path: str | Path, what: str, limit: int) -> str:
    """The text of a file (`-` is standard input), with plain newlines. `limit` is in bytes."""
    try:
        data = _read_bytes(path, limit)
    except OSError as error:
        raise FileError(f"cannot read {what} `{file_label(path)}`: {reason(error)}", "check the path") from error
    if data is None:
        raise FileError(f"{what} `{file_label(path)}` is larger than the limit of {limit // MIB} MiB")
    return decode(data, f"{what} `{file_label(path)}`")


def _read_bytes(path: str | Path, limit: int) -> bytes | None:
    if path == "-":
        return _up_to(limit, sys.stdin.buffer.read) if sys.stdin else b""
    with open(path, "rb") as file:
        return None if os.fstat(file.fileno()).st_size > limit else _up_to(limit, file.read)


def _up_to(limit: int, read: Callable[[int], bytes]) -> bytes | None:
    data = bytearray()
    while chunk := read(MIB):
        data += chunk
        if len(data) > limit:
            return None
    return bytes(data)


class Burst(NamedTuple):
    """Text that was there to be read at one time."""

    text: str
    follows_pause: bool


def standard_input_bursts(what: str) -> Iterator[Burst]:
    """Yield the text of standard input as it arrives, with plain newlines."""
    decoder, lines = None, 1
    while True:
        follows_pause = not _has_input_waiting()
        try:
            data = _waiting_input()
            if decoder is None:
                decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding_of(data))(), True)
            text = decoder.decode(data, final=not data)
        except OSError as error:
            raise FileError(f"cannot read {what} `standard input`: {reason(error)}") from error
        except UnicodeDecodeError as error:
            raise _not_text(f"{what} `standard input`", lines + data.count(b"\n", 0, error.start)) from error
        yield Burst(text, follows_pause)
        lines += text.count("\n")
        if not data:
            return


def _waiting_input() -> bytes:
    """Wait for standard input, and return all that it has then. Nothing means its end."""
    data = bytearray()
    while sys.stdin and (chunk := cast(io.BufferedReader, sys.stdin.buffer).read1(MIB)):
        data += chunk
        if len(data) > _MOST_IN_BURST or not _has_input_waiting():
            break
    return bytes(data)


def _has_input_waiting() -> bool:
    import select

    try:
        return bool(select.select([sys.stdin], [], [], 0)[0])
    except (OSError, TypeError, ValueError):  # It is closed, or is in memory. Neither makes anybody wait.
        return True


def _not_text(label: str, line: int) -> FileError:
    # Guessing a legacy code page could turn one name into another.
    return FileError(f"{label} is not UTF-8 or UTF-16 text (line {line})", "save it as UTF-8")


def decode(data: bytes, label: str) -> str:
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        raise _not_text(label, data.count(b"\n", 0, error.start) + 1) from error
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def without_fence(text: str) -> str:
    """Text that was copied with its Markdown fence. Line numbers stay as they were."""
    body = text.strip()
    if not (body.startswith("```") and body.endswith("\n```")):
        return text
    return text[: text.index("```")] + body[body.index("\n") : -3]


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def write_private(path: str | Path, text: str, what: str) -> None:
    """Replace a file in one step, readable by its owner only. For a path that a user gives, use `Destination`."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe must not be replaced.
            Path(path).write_text(text, encoding="utf-8")
        else:
            _replace(Path(os.path.realpath(path)), text)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {what} `{path}`: {reason(error)}", "the file is as it was") from error


def _replace(path: Path, text: str) -> None:
    import tempfile

    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".lxauth-")
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


def reason(error: OSError) -> str:
    return (error.strerror or str(error) or type(error).__name__).lower()
