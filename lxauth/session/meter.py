"""Counts requests and times the stages of a run."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class Meter:
    """The number of requests that a run has sent, and the time that each of its stages took."""

    def __init__(self) -> None:
        self.requests: Counter[str] = Counter()
        """The number of requests, by the name of the service."""
        self.seconds: dict[str, float] = {}
        """The time taken, by the name of the stage."""
        self.current = ""
        """The stage that is running. Empty if none is."""
        self._since = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time of a `with` block to the named stage. The time of an inner stage is not counted in the outer."""
        outer = self.current
        self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, name: str) -> None:
        """Add the time since the last switch to the current stage, and make the named stage the current stage."""
        now = time.perf_counter()
        if self.current:
            self.seconds[self.current] = self.seconds.get(self.current, 0.0) + now - self._since
        self.current, self._since = name, now
