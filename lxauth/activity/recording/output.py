"""Keeps a recorder's rows going to a path, also when the file there is moved, deleted or replaced."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lxauth.activity.recording.file import read_recording
from lxauth.activity.recording.recorder import Recorder
from lxauth.activity.recording.rows import DAYS_KEPT, TABLES
from lxauth.activity.recording.tracking import Reading, require_same_server
from lxauth.activity.recording.writer import RecordingFile
from lxauth.errors import FileError
from lxauth.text.notes import Listener
from lxauth.text.times import format_timestamp, moment_at

_MOST_ATTEMPTS = 5
"""How often in a row the path is tried after its file went. Whoever took it may be about to put another there."""
_LAST_TIMEOUT = 10.0
"""How long to wait for the file at the end."""


class TimedReading(NamedTuple):
    """A reading of the server's access, with the times when it began and ended."""

    reading: Reading
    began: float
    ended: float


class PathLost(FileError):
    """The recording's file is gone, and no other can be opened at its path."""


class Output:
    """The recording at a path, and the recorder that builds its rows. Each new file gets a new recorder."""

    def __init__(self, path: str | Path, first: TimedReading, days_kept: int | None, warn: Listener) -> None:
        """Open or create the recording, and give it the first reading. Raise `FileError` if it does not fit."""
        self._path = path
        self._warn = warn
        self._days_given = days_kept
        self._days_kept = days_kept
        """The choice that the file has, which a new file inherits."""
        self._readings = [first]
        """The last reading that was written, and any one since. A new file begins with these, so misses no change."""
        self._written_at = 0.0
        """When the last write ended. Whatever came later is still in memory."""
        self._failed_attempts = 0
        self._last_look: tuple[int, ...] | None = None
        """The inode, size and time of what was last at the path, while there is no file. Empty if nothing was."""
        self._file: RecordingFile | None = None
        self.recorder, _ = self._open()

    def add_reading(self, timed: TimedReading) -> None:
        """Give a reading to the recorder, and keep it for any new file."""
        self.recorder.add_reading(*timed)
        self._readings[1:] = [timed]

    def write(self) -> bool:
        """Write the recorder's rows, and return False if they must wait. Call it about once a second.

        Raise `PathLost` if there is no hope of writing them, and any other `FileError` if there is.
        """
        self._close_if_gone()
        if self._file is None and self._has_settled():
            self._open_again(is_last_attempt=self._failed_attempts + 1 >= _MOST_ATTEMPTS)
        return self._write_rows()

    def write_last(self) -> None:
        """Write all that the recorder still holds, at the end of the run. Raise `FileError` if that fails."""
        self._close_if_gone()
        if self._file is None:
            self._open_again(is_last_attempt=True)
        self.recorder.release_held(time.monotonic(), is_last=True)
        if not self._write_rows(_LAST_TIMEOUT):
            raise FileError(f"cannot write the recording `{self._path}`: another program holds a lock on it")

    def close(self) -> None:
        """Close the file, if one is open."""
        if self._file:
            self._file.close()
            self._file = None

    def _write_rows(self, timeout: float = 0.2) -> bool:
        """Write the recorder's rows if a file is open and free, and return whether none is left."""
        if self._file is None:
            return False
        rows = self.recorder.unwritten_rows()
        if not rows and not self._file.has_old_days:
            return True
        if not self._file.write(rows, timeout):
            return False
        self.recorder.mark_written()
        self._written_at = time.time()
        del self._readings[:-1]
        return True

    def _open(self) -> tuple[Recorder, bool]:
        """Open the path, and return a recorder that is up to date with the readings, and whether the file is new."""
        self._file = RecordingFile(self._path)
        try:
            earlier = read_recording(self._path, [table for table in TABLES if not table.is_tally])
            require_same_server(earlier, self._readings[-1].reading.state, is_recorder=True)
        except BaseException:
            self.close()
            raise
        is_new = not earlier.origins
        days_given = self._days_kept if is_new else self._days_given
        self._days_kept = days_given or int(earlier.mark(DAYS_KEPT) or 0) or None
        recorder = Recorder(earlier, days_given)
        # A file that was put in place may know of a later state, but at the start only a wrong clock can say so.
        known_until = earlier.origins[0].read_at if self._written_at and not is_new else 0.0
        for timed in self._readings:
            if timed.began >= known_until:
                recorder.add_reading(*timed)
        return recorder, is_new

    def _close_if_gone(self) -> None:
        """Close the file, and say so, if the path no longer leads to it as it was last written."""
        if self._file and (fate := self._file.fate()):
            self._warn(f"the recording `{self._path}` was {fate.value}")
            self.close()
            self._last_look, self._failed_attempts = None, 0

    def _has_settled(self) -> bool:
        """Return whether the path is as it was at the last look, so that a copy under way is not disturbed."""
        look: tuple[int, ...] = ()
        with suppress(OSError):
            status = os.stat(self._path)
            look = (status.st_ino, status.st_size, status.st_mtime_ns)
        has_settled = look == self._last_look
        self._last_look = look
        return has_settled

    def _open_again(self, is_last_attempt: bool) -> None:
        """Open whatever is at the path now, for a new recorder that takes over all that is not written yet."""
        try:
            recorder, is_new = self._open()
        except FileError as error:
            self._failed_attempts += 1
            if not is_last_attempt:
                return
            since = f"since {format_timestamp(moment_at(self._written_at))} " if self._written_at else ""
            raise PathLost(f"{error.message}, and what was counted {since}is not saved", error.hint) from error
        recorder.take_over(self.recorder, self._written_at)
        self.recorder = recorder
        what = "a new recording" if is_new else "the recording that is now"
        self._warn(f"going on in {what} at `{self._path}`")
