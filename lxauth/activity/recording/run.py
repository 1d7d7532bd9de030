"""Runs a recorder: listens, reads the server's access again when it may have changed, and writes the file."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from lxauth.activity.recording.file import RecordingFile, read_recording, require_writable
from lxauth.activity.recording.recorder import Recorder
from lxauth.activity.recording.register import Reading, reading_of, require_same_server
from lxauth.activity.recording.rows import TABLES
from lxauth.errors import FileError, LxauthError
from lxauth.lxd.stream.listener import EventListener
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.hearing import STANDALONE, Heard, Signal, Unheard
from lxauth.state.needs import Needs
from lxauth.text.notes import Listener

_WRITE_SECONDS = 1.0
_REREAD_SECONDS = 300.0
"""LXD sends no event for a write to its database, nor on 5.21 for a login."""
_RETRY_SECONDS = 5.0
_EVENT_DELAY = 1.0
"""A rename shows in LXD's lists before its event comes, and without LXD's IDs only the event tells what it was."""
_LAST_PATIENCE = 10.0


class _Read(NamedTuple):
    reading: Reading
    began: float
    ended: float


def _unfailing(tell: Listener) -> Listener:
    """The log may be on the same full disk, or its reader may be gone."""

    def attempt(message: str) -> None:
        with suppress(OSError):
            tell(message)

    return attempt


class RecordRun:
    def __init__(self, session: Session, path: str | Path, tell: Listener) -> None:
        self._session = session
        self._path = path
        self._tell, self._warn = _unfailing(tell), _unfailing(session.warn)
        self._heard: set[str] = set()
        self._problems: dict[str, str] = {}
        self._pending: Future[_Read] | None = None
        self._may_read = self._must_read = 0.0

    def run(self, is_stopped: Callable[[], bool]) -> int:
        """The number of events that it heard."""
        require_writable(self._path)
        listener = EventListener(self._session.source.client)
        self._session.context(Needs()).state.server.require(Feature.GROUPS)
        with listener, ExitStack() as stack:
            first = self._read()  # Only now, so that each later change has its event.
            file = stack.enter_context(closing(RecordingFile(self._path)))
            earlier = read_recording(self._path, [table for table in TABLES if not table.is_tally])
            require_same_server(earlier, first.reading.state, is_recorder=True)
            recorder = Recorder(earlier)
            self._take_in(recorder, first)
            del earlier, first
            try:
                self._listen(listener, is_stopped, recorder, file)
            finally:
                recorder.settle(time.monotonic(), is_last=True)
                if not file.write(recorder.waiting(), _LAST_PATIENCE):
                    raise FileError(f"cannot write the recording `{self._path}`: another program holds a lock on it")
        return recorder.events

    def _listen(
        self, listener: EventListener, is_stopped: Callable[[], bool], recorder: Recorder, file: RecordingFile
    ) -> None:
        self._write(recorder, file)
        written = time.monotonic()
        for signal in listener:
            now = time.monotonic()
            if signal:
                recorder.take(signal, now)
                self._report(signal)
            if is_stopped():
                listener.stop()
            self._reread(recorder, now)
            if now - written >= _WRITE_SECONDS:
                recorder.settle(now)
                self._write(recorder, file)
                written = time.monotonic()
        self._finish_reading(recorder, _LAST_PATIENCE)
        if recorder.has_news and self._heard and not self._pending:
            self._begin_reading(recorder)
            self._finish_reading(recorder, _LAST_PATIENCE)

    def _write(self, recorder: Recorder, file: RecordingFile) -> None:
        try:
            if not (rows := recorder.waiting()) or file.write(rows):
                recorder.written()
                self._solved("file", f"`{self._path}` can be written again")
                return
        except FileError as error:
            self._problem("file", f"{error}; the counts wait in memory until it can be written")
        recorder.not_written(time.time())

    def _report(self, signal: Signal) -> None:
        if isinstance(signal, Heard | Unheard):
            who = "LXD" if signal.member == STANDALONE else f"cluster member {signal.member}"
            if isinstance(signal, Unheard):
                self._heard.discard(signal.member)
                self._warn(f"not hearing {who}: {signal.cause}")
            elif signal.member not in self._heard:
                self._heard.add(signal.member)
                self._tell(f"listening to {who}")

    def _problem(self, topic: str, message: str) -> None:
        if self._problems.get(topic) != message:
            self._problems[topic] = message
            self._warn(message)

    def _solved(self, topic: str, message: str) -> None:
        if self._problems.pop(topic, None):
            self._tell(message)

    def _reread(self, recorder: Recorder, now: float) -> None:
        if self._pending:
            if self._pending.done():
                self._finish_reading(recorder, 0)
        elif self._heard and now >= (self._may_read if recorder.has_news else self._must_read):
            self._begin_reading(recorder)

    def _begin_reading(self, recorder: Recorder) -> None:
        """In a thread, because LXD drops a listener that stalls."""
        recorder.begin_reading()
        self._pending = pending = Future[_Read]()

        def work() -> None:
            try:
                read = self._read()
                time.sleep(_EVENT_DELAY if read.reading.state.server.ids == "url" else 0)
                pending.set_result(read)
            except BaseException as error:
                pending.set_exception(error)

        threading.Thread(target=work, daemon=True).start()

    def _finish_reading(self, recorder: Recorder, patience: float) -> None:
        if self._pending is None or not wait([self._pending], patience).done:
            return
        done, self._pending = self._pending, None
        try:
            self._take_in(recorder, done.result())
            self._solved("access", "the server's access can be read again")
        except LxauthError as error:
            recorder.has_news, self._may_read = True, time.monotonic() + _RETRY_SECONDS
            self._problem("access", f"cannot read the server's access: {error}")

    def _take_in(self, recorder: Recorder, read: _Read) -> None:
        recorder.read(*read)
        rest = 4 * (read.ended - read.began)  # However busy the server, most of the time goes to its events.
        self._may_read, self._must_read = time.monotonic() + rest, time.monotonic() + rest + _REREAD_SECONDS
        if gaps := read.reading.state.access_gaps:
            self._problem("view", f"what is not in sight cannot be judged later: {gaps[0]}")

    def _read(self) -> _Read:
        began = time.time()
        self._session.source.forget()
        self._session.invalidate()
        return _Read(self._session.ask(Needs(), reading_of), began, time.time())
