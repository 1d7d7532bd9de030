"""Puts questions to a source: reads what they need, and reads more if they turn out to need it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Protocol, TypeVar

from lxauth.access.context import Context
from lxauth.actions.pasted import Pasted
from lxauth.engine.interface import Engine
from lxauth.errors import ServerError
from lxauth.model.model import Model
from lxauth.session.meter import Meter
from lxauth.session.sources import Source, model_for
from lxauth.state.features import Feature
from lxauth.state.needs import Hints, Needs, Unread
from lxauth.state.state import State
from lxauth.words.phrase import Phrase

if TYPE_CHECKING:
    from lxauth.simulation.lxc.config import LxcConfig

T = TypeVar("T")
_NOT_GIVEN = "the server did not give the data that this question needs"


class EngineChoice(Protocol):
    """An engine to use in place of the embedded engine."""

    @property
    def needs(self) -> Needs:
        """Return what must be read from the server before the engine can be opened."""

    def open(self, state: State, model: Model) -> Engine:
        """Return an engine that answers checks about this state."""

    def close(self) -> None: ...


class Session:
    """A source of facts with what has been read from it so far, to which questions are put."""

    def __init__(
        self,
        source: Source,
        project: str = "default",
        model: Model | None = None,
        engine: EngineChoice | None = None,
        warn: Callable[[str], None] | None = None,
        meter: Meter | None = None,
        remote: str = "",
        environ: Mapping[str, str] = os.environ,
        connect: Callable[[str], Session] | None = None,
    ) -> None:
        self.source = source
        self.project = project
        self.meter = meter or Meter()
        self.remote = remote
        """The remote that suggested commands must name. Empty for the default remote."""
        self.warn = warn or _python_warning
        self._environ = environ
        self._connect = connect
        """A function that opens a remote which a pasted command names. None where the user has chosen the source."""
        self._others: dict[str, Session] = {}
        self._lxc_config: LxcConfig | None = None
        self._model = model
        self._engine = engine
        self._context: Context | None = None
        self._already_read: set[Needs] = set()
        self._has_warned_of_version = False
        self._server_doubt = source.client.remote.doubt if source.is_live else ""
        """Why the user may mean another server. It is told once, when this server is first read."""

    def close(self) -> None:
        """Close the source, the engine, and the sessions that were opened for other remotes."""
        self.source.close()
        if self._engine:
            self._engine.close()
        self._close_others()

    def for_question(self, about: Phrase | Pasted) -> Session:
        """Return the session of the server that a pasted command names, or else this session."""
        if not (self._connect and isinstance(about, Pasted) and about.script):
            return self
        from lxauth.session.lxc_config import remote_named_in

        remote = remote_named_in(about.script, self.lxc_config())
        return self.for_remote(remote or self.remote)

    def for_remote(self, remote: str) -> Session:
        """Return the session of a remote, opening it if need be, or this session if the user has fixed the server."""
        if not self._connect or remote == self.remote:
            return self
        if remote not in self._others:
            self._others[remote] = self._connect(remote)
        return self._others[remote]

    def _close_others(self) -> None:
        """Close the sessions that were opened for other remotes."""
        while self._others:
            _, session = self._others.popitem()
            session.close()

    def invalidate(self) -> None:
        """Drop the entities and access that were read, so that the next question reads them again."""
        self.source.invalidate()
        self._context = None
        self._already_read = set()

    def forget(self) -> None:
        """Drop all that was read, with the server's own settings, `lxc`'s configuration and other remotes' sessions."""
        self.source.forget(retries_database=False)
        self._lxc_config = None
        self._close_others()
        self.invalidate()

    def ask(self, needs: Needs, question: Callable[[Context], T]) -> T:
        """Read what a question needs, call it with the context, and return its answer.

        If it raises `Unread`, those facts are read and it is called again, so it must have no effects.
        """
        first_needs = needs
        while True:
            try:
                self.context(needs)
                context = self.context(first_needs)  # They are still unread if reading them is what needed more.
                with self.meter.stage("answering"):
                    return question(context)
            except Unread as unread:
                needs = unread.needs
                if needs in self._already_read:
                    raise ServerError(_NOT_GIVEN) from unread

    def ask_beside(self, other: Session, needs: Needs, question: Callable[[Context, Context], T]) -> T:
        """Call a question with this session's context and the other's, as `ask` does. Both read what either lacks."""
        while True:
            try:
                return question(self.context(needs), other.context(needs))
            except Unread as unread:
                if needs | unread.needs == needs:
                    raise ServerError(_NOT_GIVEN) from unread
                needs |= unread.needs

    def with_path_facts(self, needs: Needs, imports: tuple[str, ...] = ()) -> Needs:
        """Return the needs with all that paths may ask for, where that takes no further request.

        `imports` are the modules to import while LXD gathers those facts.
        """
        if not self.source.reads_at_once:
            return needs
        return replace(needs | Needs(configs=True), hints=Hints(read_ahead=True, imports=imports))

    def context(self, needs: Needs) -> Context:
        """Return a context that has at least these facts, reading them if they have not been read yet."""
        if self._server_doubt:
            self.warn(f"{self._server_doubt}; using the first")
            self._server_doubt = ""
        if self._context is None or needs not in self._already_read:
            state = self._read(needs)
            if self._context is None or self._context.state is not state:
                self._context = self._new_context(state)
        self._context.advance_to(datetime.now(timezone.utc))
        return self._context

    def _read(self, needs: Needs) -> State:
        """Read these needs from the source, and at first the engine's too, and return the state that has them."""
        with self.meter.stage("reading"):
            if self._engine and self._context is None:
                self.source.read(self._engine.needs | needs)
            state = self.source.read(needs)
        if self._context and self._context.state.server.ids != state.server.ids:
            self._already_read.clear()  # The source fell back to the public API, and holds nothing that it read before.
        self._already_read.add(needs)
        return state

    def _new_context(self, state: State) -> Context:
        """Build the context for a state, with its model and the chosen engine."""
        model = self.model_for(state)
        engine = self._engine.open(state, model) if self._engine else None
        return Context(state, model, datetime.now(timezone.utc), self.project, engine, self.remote, self.lxc_config)

    def lxc_config(self) -> LxcConfig:
        """Return the aliases and remotes of the user's `lxc`, read on first use."""
        from lxauth.session.lxc_config import read_lxc_config

        if self._lxc_config is None:
            remote = self.source.client.remote.name if self.source.is_live else None
            self._lxc_config = read_lxc_config(self._environ, remote, self.source.description)
        return self._lxc_config

    def model_for(self, state: State) -> Model:
        """Return the user's model, or else the model for the state's server, with one warning if that is too new."""
        if self._model:
            return self._model
        model, server = model_for(state), state.server
        if not self._has_warned_of_version and server.has(Feature.UNKNOWN_RULES):
            self._has_warned_of_version = True
            self.warn(
                f"LXD {server.version} is newer than lxauth knows; using {model.name}'s rules (see `lxauth verify`)"
            )
        return model


def _python_warning(message: str) -> None:
    """Issue a message as a Python warning, for a program that gave no `warn` function."""
    import warnings

    warnings.warn(message, stacklevel=2)
