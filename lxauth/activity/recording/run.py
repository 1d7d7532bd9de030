"""Runs a recorder: listens, reads the server's access again when it may have changed, and writes the file."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from pathlib import Path

from lxauth.activity.recording.output import Output, PathLost, TimedReading
from lxauth.activity.recording.recorder import Recorder
from lxauth.activity.recording.tracking import reading_of
from lxauth.activity.recording.writer import require_writable
from lxauth.errors import FileError, LxauthError
from lxauth.lxd.connection.activation import is_stopped as is_server_stopped
from lxauth.lxd.connection.activation import stopped_error
from lxauth.lxd.stream.listener import EventListener
from lxauth.lxd.stream.member import TICK
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.stream_signals import STANDALONE, ProjectsChanged, StreamCoverage, StreamFailure
from lxauth.text.notes import Listener

_WRITE_SECONDS = 1.0
_REREAD_SECONDS = 300.0
"""How often access is read with no event. LXD sends none for a write to its database, nor on 5.21 for a login."""
_RETRY_SECONDS = 5.0
_EVENT_DELAY = 1.0
"""A rename shows in LXD's lists before its event comes, and without LXD's IDs only the event tells what it was."""
_SHUTDOWN_TIMEOUT = 10.0
"""How long to wait, at the end, for a reading."""


def _ignoring_os_errors(tell: Listener) -> Listener:
    """Wrap a listener so that it never raises `OSError`: the log may be on a full disk, or its reader may be gone."""

    def try_to_tell(message: str) -> None:
        """Pass a message on, ignoring a failure to write it."""
        with suppress(OSError):
            tell(message)

    return try_to_tell


class RecordRun:
    """One run of `lxauth record`."""

    _output: Output
    """It is opened once the server has been read."""

    def __init__(self, session: Session, path: str | Path, tell: Listener, days_kept: int | None) -> None:
        self._days_kept = days_kept
        self._session = session
        self._path = path
        self._tell = _ignoring_os_errors(tell)
        self._warn = _ignoring_os_errors(session.warn)
        self._heard_members: set[str] = set()
        self._problems: dict[str, str] = {}
        """The last warning about each topic that still has a problem."""
        self._pending_reading: Future[TimedReading] | None = None
        self._may_read_at = 0.0
        """The earliest time for a reading that a change calls for."""
        self._must_read_at = 0.0
        """The time for a reading though no event has called for it."""

    def run(self, is_stopped: Callable[[], bool]) -> int:
        """Record the server's events into the file until `is_stopped` returns true, and return how many there were."""
        require_writable(self._path)
        listener = EventListener(self._session.source.client)
        if not self._await_server(is_stopped):
            return 0
        self._session.context(Needs()).state.server.require(Feature.GROUPS)
        with listener:
            first = self._read_access()  # Only now, so that each later change has its event.
            self._output = Output(self._path, first, self._days_kept, self._warn)
            with closing(self._output):
                self._plan_next_reading(first)
                del first  # It is large, and the run is long.
                try:
                    self._listen(listener, is_stopped)
                finally:
                    self._output.write_last()
        return self._recorder.event_count

    @property
    def _recorder(self) -> Recorder:
        """The recorder of the file that is being written."""
        return self._output.recorder

    def _await_server(self, is_stopped: Callable[[], bool]) -> bool:
        """Wait while LXD is stopped and a connection would start it. Return False if the run is stopped first."""
        remote = self._session.source.client.remote
        while is_server_stopped(remote):
            self._report_problem("server", str(stopped_error(remote)))
            if is_stopped():
                return False
            time.sleep(TICK)
        return True

    def _listen(self, listener: EventListener, is_stopped: Callable[[], bool]) -> None:
        """Feed the recorder until the listener stops, writing each second and reading access again when it is due."""
        self._try_to_write()
        written_at = time.monotonic()
        for signal in listener:
            now = time.monotonic()
            if signal:
                self._recorder.add_signal(signal, now)
            if isinstance(signal, StreamCoverage | StreamFailure):
                self._report_connection(signal)
            elif isinstance(signal, ProjectsChanged):
                self._recorder.needs_reading = True
            if is_stopped():
                listener.stop()
            self._advance_reading(now)
            if now - written_at >= _WRITE_SECONDS:
                self._recorder.release_held(now)
                self._try_to_write()
                written_at = time.monotonic()
        self._finish_reading(_SHUTDOWN_TIMEOUT)
        if self._recorder.needs_reading and self._heard_members and not self._pending_reading:
            self._begin_reading()
            self._finish_reading(_SHUTDOWN_TIMEOUT)

    def _try_to_write(self) -> None:
        """Write the recorder's rows to the file. If that fails, they stay in memory, up to a limit."""
        try:
            is_written = self._output.write()
        except PathLost:
            raise
        except FileError as error:
            self._report_problem("file", f"{error}; the counts wait in memory until it can be written")
            is_written = False
        if is_written:
            self._report_solved("file", f"`{self._path}` can be written again")
        else:
            self._recorder.drop_if_too_many(time.time())

    def _report_connection(self, signal: StreamCoverage | StreamFailure) -> None:
        """Tell the user when a member's stream opens, and warn when it breaks."""
        name = "LXD" if signal.member == STANDALONE else f"cluster member {signal.member}"
        if isinstance(signal, StreamFailure):
            self._heard_members.discard(signal.member)
            self._warn(f"no events are arriving from {name}: {signal.cause}")
        elif signal.member not in self._heard_members:
            self._heard_members.add(signal.member)
            self._tell(f"listening to {name}")

    def _report_problem(self, topic: str, message: str) -> None:
        """Warn of a problem, unless the last warning about the topic said the same."""
        if self._problems.get(topic) != message:
            self._problems[topic] = message
            self._warn(message)

    def _report_solved(self, topic: str, message: str) -> None:
        """Tell the user that a problem is over, if they were warned about the topic."""
        if self._problems.pop(topic, None):
            self._tell(message)

    def _advance_reading(self, now: float) -> None:
        """Apply the background reading of the server's access if it is done, or begin a reading if one is due."""
        if self._pending_reading:
            if self._pending_reading.done():
                self._finish_reading(0)
            return
        due_at = self._may_read_at if self._recorder.needs_reading else self._must_read_at
        if self._heard_members and now >= due_at:
            self._begin_reading()

    def _begin_reading(self) -> None:
        """Start reading the server's access in a thread, because LXD drops a listener that stalls."""
        self._recorder.begin_reading()
        self._pending_reading = pending = Future[TimedReading]()

        def read_in_background() -> None:
            """Read the server's access, and put the result or the error into the future."""
            try:
                timed = self._read_access()
                if timed.reading.state.server.ids == "url":
                    time.sleep(_EVENT_DELAY)
                pending.set_result(timed)
            except BaseException as error:
                pending.set_exception(error)

        threading.Thread(target=read_in_background, daemon=True).start()

    def _finish_reading(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for the background reading, and apply it. On failure, warn and plan a retry."""
        pending = self._pending_reading
        if pending is None or not wait([pending], timeout).done:
            return
        self._pending_reading = None
        try:
            timed = pending.result()
            self._output.add_reading(timed)
            self._plan_next_reading(timed)
            self._report_solved("access", "the server's access can be read again")
        except LxauthError as error:
            self._recorder.needs_reading = True
            self._may_read_at = time.monotonic() + _RETRY_SECONDS
            self._report_problem("access", f"cannot read the server's access: {error}")

    def _plan_next_reading(self, timed: TimedReading) -> None:
        """Set the times for the reading after this one, and warn if this one could not see all."""
        pause = 4 * (timed.ended - timed.began)  # However busy the server, most of the time goes to its events.
        self._may_read_at = time.monotonic() + pause
        self._must_read_at = self._may_read_at + _REREAD_SECONDS
        if gaps := timed.reading.state.access_gaps:
            self._report_problem("view", f"`unused` cannot later check what this credential cannot see: {gaps[0]}")

    def _read_access(self) -> TimedReading:
        """Read the server's identities, groups and grants past every cache, and return them with the start and end
        time.
        """
        began = time.time()
        self._session.source.forget()
        self._session.invalidate()
        reading = self._session.ask(Needs(), reading_of)
        return TimedReading(reading, began, time.time())
