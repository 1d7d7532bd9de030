"""`denials --follow`: listens to a live server, and reports each new denial."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from lxauth.activity.denials.callers import Wanted, parse_subject, resolve_caller
from lxauth.activity.denials.fixes import Why, problem_key, with_explanation
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.denials.report import (
    NEVER_LOGGED,
    Denial,
    denials_as_logged,
    denials_with_verdicts,
    needs_for,
)
from lxauth.activity.events.entries import Changed, entry_of, events_of
from lxauth.activity.events.facts import Denied, Fact
from lxauth.activity.events.logins import LoginFailure, LoginQueue, LoginTally, login_failure_of
from lxauth.activity.events.tallies import Tally
from lxauth.activity.events.tracker import Tracker
from lxauth.errors import ServerError, UsageError
from lxauth.lxd.stream.listener import EventListener
from lxauth.session.session import Session
from lxauth.state.needs import Needs
from lxauth.state.stream_signals import STANDALONE, Events, ProjectsChanged, StreamCoverage, StreamFailure
from lxauth.text.notes import as_notes

_FRESH_SECONDS = 10
"""How long a state is kept if no event says that it changed."""
_MOST_REMEMBERED = 10_000


class Follower:
    """The new denials and failed logins of a live server. Iterate over it in a `with` block.

    A denial comes about two seconds after LXD refused the request.
    """

    def __init__(
        self, session: Session, why: Why, subject: str | Sequence[str] | None, tell: Callable[[str], None]
    ) -> None:
        self._session = session
        self._why = why
        self._asked = parse_subject(subject)
        self._tell = tell
        self._listener = EventListener(session.source.client)
        self._wanted: Wanted | None = None
        """The caller whose denials are followed, or None to follow everybody's."""
        self._own_caller = ""
        """Whom lxauth itself calls as, as `subject_word` spells a caller."""
        self._explained: set[tuple[str, ...]] = set()
        self._is_connected: dict[str, bool] = {}
        """Whether each cluster member's stream is open."""
        self._is_stale = False
        self._read_at = 0.0
        self._own_reads: deque[tuple[float, float]] = deque(maxlen=8)
        """When each of lxauth's last readings of the server began and ended."""
        self.notes = as_notes([NEVER_LOGGED])

    def __enter__(self) -> Follower:
        """Look up the subject on the server as it is now, and start listening."""
        self._session.invalidate()
        self._own_caller = self._session.ask(Needs(), lambda context: resolve_caller(context, "me")).caller
        if asked := self._asked:
            self._wanted = self._session.ask(Needs(), lambda context: resolve_caller(context, asked.word))
            self.notes = as_notes([*self._wanted.notes, NEVER_LOGGED])
            for doubt in self._wanted.doubts:
                self._session.warn(doubt)
        self._read_at = time.monotonic()
        self._listener.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.__exit__()

    def stop(self) -> None:
        """End the iteration, after the denials that have arrived. A signal handler or another thread may call it."""
        self._listener.stop()

    def __iter__(self) -> Iterator[Denial]:
        """Yield each new denial as it happens, until `stop` is called."""
        tracker, logins = Tracker(only_denials=True), LoginQueue()
        for signal in self._listener:
            facts: list[Fact] = []
            if isinstance(signal, Events):
                for event in events_of(signal.messages):
                    if entry := entry_of(event):
                        facts += tracker.add(entry)
                    elif failure := login_failure_of(event):
                        logins.add(failure)
            else:
                if isinstance(signal, StreamCoverage | StreamFailure):
                    self._report_connection(signal)
                elif isinstance(signal, ProjectsChanged):
                    self._is_stale = True
                facts = tracker.tick()
            yield from self._denials_in(facts)
            yield from self._wanted_logins(logins.tick())
        yield from self._denials_in(tracker.flush())
        yield from self._wanted_logins(logins.flush())

    def _wanted_logins(self, failures: list[LoginFailure]) -> Iterator[Denial]:
        """Yield the failed logins that are wanted, and warn of each that names nobody and may be the subject's."""
        for failure in failures:
            if self._wanted is None or self._wanted.is_named_by(failure):
                yield self._login_row(LoginTally(failure, 1, failure.time))
            elif self._wanted.may_have_made(failure):
                self._session.warn(f"a failed login from {failure.address} has no name, and may be this subject's")

    def _login_row(self, tally: LoginTally) -> Denial:
        """Return a failed login as a row, with today's name of the identity that its token named."""
        if tally.latest.claimed:
            with self._reading() as session:
                return session.ask(Needs(), lambda context: denials_with_verdicts(context, [], [tally]))[0]
        return denials_as_logged([], [tally])[0]

    def _report_connection(self, signal: StreamCoverage | StreamFailure) -> None:
        """Tell the user when a member's stream opens, breaks or comes back. After a break, the server is read anew."""
        name = "the server" if signal.member == STANDALONE else f"member {signal.member}"
        was_connected = self._is_connected.get(signal.member)
        self._is_connected[signal.member] = isinstance(signal, StreamCoverage)
        if isinstance(signal, StreamFailure):
            self._session.warn(f"missing the denials of {name}, and trying again: {signal.cause}")
        elif was_connected is None:
            self._tell(f"listening to {name}")
        elif not was_connected:
            self._session.source.forget()
            self._is_stale = True
            self._tell(f"listening to {name} again; what it refused meanwhile is lost")

    def _denials_in(self, facts: list[Fact]) -> Iterator[Denial]:
        """Yield the wanted denials among the facts, with verdicts. A change among them makes the state stale."""
        if any(isinstance(fact, Changed) for fact in facts):
            self._is_stale = True
        for fact in facts:
            if isinstance(fact, Denied) and self._is_wanted(fact):
                yield self._judge(Tally(fact, 1, fact.time))

    def _is_wanted(self, denied: Denied) -> bool:
        """Return whether to show a denial: it is the subject's, if there is any, and lxauth itself did not cause it."""
        caller = subject_word(denied.caller)
        if caller == self._own_caller and any(start <= denied.time <= end for start, end in self._own_reads):
            return False  # LXD refused a part of lxauth's own reading.
        return self._wanted is None or self._wanted.caller == caller

    def _judge(self, tally: Tally) -> Denial:
        """Return a denial with today's names and verdict, or as it was logged if the server cannot be read."""
        with self._reading() as session:
            [denial] = session.ask(
                needs_for([tally]), lambda context: denials_with_verdicts(context, [tally], asked=self._asked)
            )
            return self._explain_if_new(denial) if self._wanted else denial
        return denials_as_logged([tally])[0]

    @contextmanager
    def _reading(self) -> Iterator[Session]:
        """Give the session, which reads the server again if its state is stale. A server's error is only a warning."""
        session = self._session
        requests_before, start = session.meter.requests.total(), time.time()
        if self._is_stale or time.monotonic() - self._read_at > _FRESH_SECONDS:
            session.invalidate()
            self._is_stale = False
        try:
            yield session
        except ServerError as error:
            self._is_stale = True
            session.warn(f"no name or verdict: {error}")
        if session.meter.requests.total() != requests_before:
            self._read_at = time.monotonic()
            self._own_reads.append((start, time.time()))

    def _explain_if_new(self, denial: Denial) -> Denial:
        """Return the denial with its fixes if it needs a fix that has not been shown yet, and otherwise as it is."""
        problem = problem_key(denial)
        if not problem or problem in self._explained:
            return denial
        if len(self._explained) < _MOST_REMEMBERED:
            self._explained.add(problem)
        with suppress(UsageError):  # The entity may go between the two readings.
            return with_explanation(self._session, self._why, denial)
        return denial
