"""What really happened on a server: its live events, and recordings of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lxauth.app.session import Session

if TYPE_CHECKING:
    from lxauth.lxd.stream.listener import Listener


class Activity:
    def __init__(self, session: Session) -> None:
        self.session = session

    def _listener(self) -> Listener:
        """`with it as signals: for signal in signals`. The signals are those of `state/hearing.py`, or None."""
        from lxauth.lxd.stream.listener import Listener

        return Listener(self.session.source.client)
