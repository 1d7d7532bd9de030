"""Lets a migration clean up before Ctrl-C, SIGTERM or SIGHUP ends the process."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_MOST_HELD = 3
"""One more ends even the clean-up. The journal stays."""


class Interrupted(KeyboardInterrupt):
    pass


class Signals:
    """Inside, the first signal raises `Interrupted`. On leaving, it goes to the handler that it was meant for."""

    def __init__(self) -> None:
        self._caught: list[int] = []
        self._is_held = False

    def __enter__(self) -> Signals:
        numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        heeded = (one for one in numbers if signal.getsignal(one) not in (signal.SIG_IGN, None))
        self._handlers = {number: signal.signal(number, self._catch) for number in heeded}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._caught:
            signal.raise_signal(self._caught[0])

    def _catch(self, number: int, _: object) -> None:
        self._caught.append(number)
        if len(self._caught) > _MOST_HELD or (len(self._caught) == 1 and not self._is_held):
            raise Interrupted

    @contextmanager
    def held(self) -> Iterator[None]:
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False

    def check(self) -> None:
        """Raises for a signal that was held."""
        if self._caught:
            raise Interrupted
