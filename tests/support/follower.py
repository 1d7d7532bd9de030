"""`lxauth denials --follow` as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from tests.fake.stream import eventually


class Following:
    def __init__(self):
        self.out, self.err = [], []

    @property
    def rows(self):
        return [json.loads(line) for line in self.out]

    def await_note(self, text, times=1):
        eventually(lambda: sum(text in line for line in self.err) >= times, 90)


@contextmanager
def following(environ, *words, members=1):
    """Entering waits until it hears that many members. Leaving is Ctrl-C, after which it must have printed all."""
    command = [sys.executable, "-m", "lxauth", "denials", "--follow", *(words or ("-f", "json"))]
    environ = os.environ | environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    seen = Following()
    with subprocess.Popen(command, env=environ, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pipes = ((seen.out, process.stdout), (seen.err, process.stderr))
        readers = [threading.Thread(target=lines.extend, args=(pipe,)) for lines, pipe in pipes]
        for reader in readers:
            reader.start()
        try:
            eventually(lambda: sum("listening to" in one for one in seen.err) >= members or process.poll(), 90)
            assert process.poll() is None, seen.err
            yield seen
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0, seen.err
        finally:
            process.kill()
            for reader in readers:
                reader.join()
