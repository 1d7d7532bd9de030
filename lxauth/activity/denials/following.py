"""`denials --follow`: each new denial of a live server."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from lxauth.activity.denials.past import NEVER_LOGGED, chosen_caller, explained, open_problem
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.denials.report import Denial, judged, needs_for, unjudged
from lxauth.activity.events.entries import Changed, entries_in
from lxauth.activity.events.facts import Denied, Fact
from lxauth.activity.events.tallies import Tally
from lxauth.activity.events.tracker import Tracker
from lxauth.errors import ServerError, UsageError
from lxauth.lxd.stream.listener import EventListener
from lxauth.state.hearing import STANDALONE, Events, Heard, Signal, Unheard
from lxauth.state.needs import Needs
from lxauth.text.notes import as_notes

if TYPE_CHECKING:
    from lxauth.app.inspector import Inspector

_FRESH_SECONDS = 10
"""How long a state is kept if no event says that it changed."""
_MOST_REMEMBERED = 10_000


class Follower:
    """Iterate over it in a `with` block. A denial comes about two seconds after LXD refused the request."""

    def __init__(self, inspector: Inspector, subject: str | None, tell: Callable[[str], None]) -> None:
        self._inspector, self._session = inspector, inspector.session
        self._listener = EventListener(self._session.source.client)
        self._subject, self._tell = subject, tell
        self._chosen = self._own = ""
        self._explained: set[tuple[str, ...]] = set()
        self._is_heard: dict[str, bool] = {}
        self._is_stale = False
        self._read_at = 0.0
        self._readings: deque[tuple[float, float]] = deque(maxlen=8)
        """When each of the last readings of the server began and ended."""
        self.notes = as_notes([NEVER_LOGGED])

    def __enter__(self) -> Follower:
        self._session.invalidate()
        self._own = self._session.ask(Needs(), lambda context: chosen_caller(context, "me"))[0]
        if (subject := self._subject) is not None:
            self._chosen, notes = self._session.ask(Needs(), lambda context: chosen_caller(context, subject))
            self.notes = as_notes([*notes, NEVER_LOGGED])
        self._read_at = time.monotonic()
        self._listener.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.__exit__()

    def stop(self) -> None:
        """Ends the iteration, after the denials that have arrived. A signal handler or another thread may call it."""
        self._listener.stop()

    def __iter__(self) -> Iterator[Denial]:
        tracker = Tracker(only_denials=True)
        for signal in self._listener:
            if isinstance(signal, Events):
                yield from self._denials([fact for one in entries_in(signal.messages) for fact in tracker.add(one)])
            else:
                self._follow_member(signal)
                yield from self._denials(tracker.tick())
        yield from self._denials(tracker.flush())

    def _follow_member(self, signal: Signal | None) -> None:
        if not isinstance(signal, Heard | Unheard):
            return
        name = "the server" if signal.member == STANDALONE else f"member {signal.member}"
        was_heard, self._is_heard[signal.member] = self._is_heard.get(signal.member), isinstance(signal, Heard)
        if isinstance(signal, Unheard):
            self._session.warn(f"missing the denials of {name}, and trying again: {signal.cause}")
        elif was_heard is None:
            self._tell(f"listening to {name}")
        elif not was_heard:
            self._session.source.forget()
            self._is_stale = True
            self._tell(f"listening to {name} again; what it refused meanwhile is lost")

    def _denials(self, facts: list[Fact]) -> Iterator[Denial]:
        self._is_stale |= any(isinstance(fact, Changed) for fact in facts)
        for fact in facts:
            if isinstance(fact, Denied) and self._is_wanted(fact):
                yield self._judged(Tally(fact, 1, fact.time))

    def _is_wanted(self, denied: Denied) -> bool:
        word = subject_word(denied.caller)
        if word == self._own and any(start <= denied.time <= end for start, end in self._readings):
            return False  # LXD refused a part of lxauth's own reading.
        return self._chosen in ("", word)

    def _judged(self, tally: Tally) -> Denial:
        session, requests, start = self._session, self._session.meter.requests.total(), time.time()
        if self._is_stale or time.monotonic() - self._read_at > _FRESH_SECONDS:
            session.invalidate()
            self._is_stale = False
        try:
            [denial] = session.ask(needs_for([tally]), lambda context: judged(context, [tally]))
            if self._chosen and (problem := open_problem(denial)) and problem not in self._explained:
                if len(self._explained) < _MOST_REMEMBERED:
                    self._explained.add(problem)
                with suppress(UsageError):  # The entity may go between the two readings.
                    denial = explained(self._inspector, denial)
        except ServerError as error:
            self._is_stale = True
            session.warn(f"no name or verdict: {error}")
            [denial] = unjudged([tally])
        if session.meter.requests.total() != requests:
            self._read_at = time.monotonic()
            self._readings.append((start, time.time()))
        return denial
