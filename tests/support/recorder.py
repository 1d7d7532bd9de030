"""`lxauth record` as a process of its own."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

from tests.fake.stream import eventually

ROOT = Path(__file__).parents[2]


class RecordProcess:
    """Entering waits until it hears that many members. Leaving stops it as systemd would."""

    def __init__(self, path, environ, members=1, flags=(), **options):
        self.members, self.lines = members, []
        words = [sys.executable, "-m", "lxauth", "record", str(path), *flags]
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
