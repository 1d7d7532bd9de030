"""A user's own policy file, read so that it can be written back whole and in the same form."""

from __future__ import annotations

import codecs
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from lxauth.errors import FileError
from lxauth.policy.editing import Edits, edited_policy
from lxauth.policy.file import MAX_BYTES, parse_policy
from lxauth.text.files import encoding_of, os_error_reason, read_text

_UNCHANGED = "the file is as it was"


class OwnPolicyFile:
    """A valid policy in a regular file."""

    def __init__(self, path: str | Path) -> None:
        """Read the file. Raise `FileError` if it is no such policy."""
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise FileError(f"`{path}` is not a regular file, so it cannot be updated", "name your policy file")
        self._label = str(path)
        self._path = Path(os.path.realpath(path))
        self._text = read_text(path, "the policy", MAX_BYTES)
        self.policy = parse_policy(self._text, self._label)
        self.policy.raise_problems()
        if not self.policy.has_groups_key:
            raise FileError(f"{self._label} has no `groups` to update", "`--policy` prints a new policy")

    def edit(self, edits: Edits) -> None:
        """Make the edits in one step, or raise `FileError` and leave the file as it is."""
        edited = edited_policy(self._text, self._label, edits)
        if read_text(self._label, "the policy", MAX_BYTES) != self._text:
            raise FileError(f"{self._label} was changed while lxauth worked on it", "run this again")
        try:
            self._replace_with(_encoded_like(self._path.read_bytes(), edited))
        except OSError as error:
            raise FileError(f"cannot write the policy `{self._label}`: {os_error_reason(error)}", _UNCHANGED) from error

    def _replace_with(self, data: bytes) -> None:
        """Write a new file with the same owner and mode beside the old one, and rename it over that."""
        with open(self._path, "r+b") as old:  # Renaming would replace even a file that may not be written.
            status = os.fstat(old.fileno())
        descriptor, draft = tempfile.mkstemp(dir=self._path.parent, prefix=".lxauth-")
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                with suppress(PermissionError):  # Only root gives a file away.
                    os.fchown(descriptor, -1, status.st_gid)
                    os.fchown(descriptor, status.st_uid, -1)
                os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
                os.fsync(descriptor)
            os.replace(draft, self._path)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)


def _encoded_like(old: bytes, text: str) -> bytes:
    """Return a text in the encoding of a file's old bytes, and with their line ends."""
    encoding = "utf-8-sig" if old.startswith(codecs.BOM_UTF8) else encoding_of(old)
    if "\r\n" in old.decode(encoding, errors="replace"):
        text = text.replace("\n", "\r\n")
    return text.encode(encoding)
