"""Puts questions to a source: reads what they need, and reads more if they turn out to need it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from datetime import datetime, timezone
from typing import Protocol, TypeVar

from lxauth.access.context import Context
from lxauth.actions.pasted import Pasted
from lxauth.engine.interface import Engine
from lxauth.errors import ServerError
from lxauth.model.model import Model
from lxauth.session.meter import Meter
from lxauth.session.sources import Source, model_for
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.state.features import Feature
from lxauth.state.needs import Needs, Unread
from lxauth.state.state import State
from lxauth.words.phrase import Phrase

T = TypeVar("T")


class EngineChoice(Protocol):
    """Another engine than the embedded one."""

    @property
    def needs(self) -> Needs: ...

    def open(self, state: State, model: Model) -> Engine: ...

    def close(self) -> None: ...


class Session:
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
        """The remote that suggested commands must name. Empty for the default one."""
        self.warn = warn or _python_warning
        self._environ = environ
        self._connect = connect
        """Opens a remote that a pasted command names. None where the user has chosen the source."""
        self._others: dict[str, Session] = {}
        self._lxc_config: LxcConfig | None = None
        self._model = model
        self._engine = engine
        self._context: Context | None = None
        self._read: set[Needs] = set()
        self._has_warned = False
        self._doubt = source.client.remote.doubt if source.is_live else ""
        """Why the user may mean another server. It is told once, when this one is first read."""

    def close(self) -> None:
        self.source.close()
        if self._engine:
            self._engine.close()
        self._close_others()

    def for_question(self, about: Phrase | Pasted) -> Session:
        """Return the session of the server that a pasted command names, or this one."""
        if not (self._connect and isinstance(about, Pasted) and about.script):
            return self
        from lxauth.session.lxc_config import remote_named_in

        return self.for_remote(remote_named_in(about.script, self.lxc_config()) or self.remote)

    def for_remote(self, remote: str) -> Session:
        """Return the session of a remote, where the user has left the choice of server open, or this one."""
        if not self._connect or remote == self.remote:
            return self
        if remote not in self._others:
            self._others[remote] = self._connect(remote)
        return self._others[remote]

    def _close_others(self) -> None:
        while self._others:
            _, session = self._others.popitem()
            session.close()

    def invalidate(self) -> None:
        self.source.invalidate()
        self._context, self._read = None, set()

    def forget(self) -> None:
        """Forget all that was read, with the server's own settings and `lxc`'s configuration."""
        self.source.forget(retries_database=False)
        self._lxc_config = None
        self._close_others()
        self.invalidate()

    def ask(self, needs: Needs, question: Callable[[Context], T]) -> T:
        """The question is asked again after each further read, so it must have no effects."""
        first_needs = needs
        while True:
            try:
                self.context(needs)
                context = self.context(first_needs)  # They are still unread if reading them is what needed more.
                with self.meter.stage("answering"):
                    return question(context)
            except Unread as unread:
                needs = unread.needs
                if needs in self._read:
                    raise ServerError("the server did not give the facts that this question needs") from unread

    def context(self, needs: Needs) -> Context:
        if self._doubt:
            self.warn(f"{self._doubt}; using the first")
            self._doubt = ""
        if self._context is None or needs not in self._read:
            with self.meter.stage("reading"):
                if self._engine and self._context is None:
                    self.source.read(self._engine.needs | needs)
                state = self.source.read(needs)
            if self._context and self._context.state.server.ids != state.server.ids:
                self._read.clear()  # The source fell back to the public API, and holds nothing that it read before.
            self._read.add(needs)
            if self._context is None or self._context.state is not state:
                model = self.model_for(state)
                engine = self._engine.open(state, model) if self._engine else None
                now = datetime.now(timezone.utc)
                self._context = Context(state, model, now, self.project, engine, self.remote, self.lxc_config)
        self._context.advance_to(datetime.now(timezone.utc))
        return self._context

    def lxc_config(self) -> LxcConfig:
        from lxauth.session.lxc_config import read_lxc_config

        if self._lxc_config is None:
            remote = self.source.client.remote.name if self.source.is_live else None
            self._lxc_config = read_lxc_config(self._environ, remote, self.source.description)
        return self._lxc_config

    def model_for(self, state: State) -> Model:
        if self._model:
            return self._model
        model, server = model_for(state), state.server
        if not self._has_warned and server.has(Feature.UNKNOWN_RULES):
            self._has_warned = True
            self.warn(
                f"LXD {server.version} is newer than lxauth knows; using {model.name}'s rules (see `lxauth verify`)"
            )
        return model


def _python_warning(message: str) -> None:
    import warnings

    warnings.warn(message, stacklevel=2)
