"""Lets a migration clean up before Ctrl-C, SIGTERM or SIGHUP ends the process."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_MOST_HELD = 3
"""One signal more than this ends even the clean-up. The journal stays."""


class Interrupted(KeyboardInterrupt):
    """A signal has arrived during a migration."""


class SignalCatcher:
    """A context in which the first signal raises `Interrupted`. On leaving, that signal goes to its usual handler."""

    def __init__(self) -> None:
        self._caught: list[int] = []
        self._is_holding = False
        self._usual_handlers: dict[int, Any] = {}

    def __enter__(self) -> SignalCatcher:
        if threading.current_thread() is not threading.main_thread():  # No other thread may set a handler.
            return self
        for number in _SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._usual_handlers[number] = signal.signal(number, self._catch)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual_handlers.items():
            signal.signal(number, handler)
        if self._caught:
            signal.raise_signal(self._caught[0])

    def _catch(self, number: int, _: object) -> None:
        """Record a signal, and raise `Interrupted` if it is the first and is not held, or if too many have come."""
        self._caught.append(number)
        is_first = len(self._caught) == 1
        if (is_first and not self._is_holding) or len(self._caught) > _MOST_HELD:
            raise Interrupted

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold signals back inside the block: they are recorded, and do not interrupt it."""
        self._is_holding = True
        try:
            yield
        finally:
            self._is_holding = False

    def raise_if_caught(self) -> None:
        """Raise `Interrupted` if a signal has arrived, such as one that was held back."""
        if self._caught:
            raise Interrupted
