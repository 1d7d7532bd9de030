"""`lxauth record`, as a process of its own or in this one, and events to feed it."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import lxauth
from lxauth.activity.recording.file import read_recording
from tests.fake.events import logged
from tests.fake.stream import eventually

ROOT = Path(__file__).parents[2]
BEN = ("oidc", "ben@example.com")


def views(*names):
    """The events of Ben's looking at these instances."""
    now, urls = time.time(), [f"/1.0/instances/{name}?project=web" for name in names]
    for url in urls:
        yield logged(now, BEN, "Handling API request", method="GET", url=url)
        yield logged(now, BEN, "Checking OpenFGA relation", entitlement="can_view", entity_url=url)


def uses(file):
    return sum(use.times for use in read_recording(file).uses)


def record(lxd, file, *events, keep_days=None):
    """In this process."""

    def until():
        lxd.send(*events)
        return True

    sent = []
    with lxauth.connect(environ=lxd.environ) as inspector:
        heard = inspector.activity.record(file, lambda: bool(sent or sent.append(until())), keep_days=keep_days)
    eventually(lambda: not lxd.streams)
    return heard


class RecordProcess:
    """Entering waits until it hears that many members. Leaving stops it as systemd would."""

    def __init__(self, path, environ, members=1, **options):
        self.members, self.lines = members, []
        words = [sys.executable, "-m", "lxauth", "record", str(path)]
        environ = os.environ | environ | {"PYTHONPATH": str(ROOT)}
        self.process = subprocess.Popen(words, env=environ, stderr=subprocess.PIPE, text=True, **options)
        self._reader = threading.Thread(target=lambda: self.lines.extend(self.process.stderr), daemon=True)
        self._reader.start()

    def __enter__(self):
        try:
            self.await_line("listening to", self.members)
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        return self

    def __exit__(self, kind, *_):
        if self.process.poll() is None:
            assert self.stop() == 0 or kind, self.lines

    def await_line(self, text, times=1):
        def is_said():
            is_over = not self._reader.is_alive()
            found = sum(text in line for line in self.lines) >= times
            assert found or not is_over, self.lines
            return found

        eventually(is_said, 60)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        code = self.process.wait(60)
        self._reader.join()
        self.process.stderr.close()
        return code
