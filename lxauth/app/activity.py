"""What really happened on a server: its live events, and recordings of them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.errors import UsageError
from lxauth.session.logins import with_logins
from lxauth.session.session import Session
from lxauth.state.needs import ALL_ACCESS, Needs
from lxauth.text.notes import Listener

if TYPE_CHECKING:
    from lxauth.activity.authors import Authorship
    from lxauth.activity.recording.rows import Recording
    from lxauth.activity.unused.advice import Unused
    from lxauth.activity.unused.scope import LastLogin
    from lxauth.app.inspector import Inspector
    from lxauth.questions.diff.difference import Difference


class Activity:
    def __init__(self, session: Session) -> None:
        self.session = session

    def record(self, path: str | Path, until: Callable[[], bool] = lambda: False, tell: Listener | None = None) -> int:
        """Adds to the recording until `until` is true, and gives the number of events. `tell` hears who is heard."""
        from lxauth.activity.recording.run import RecordRun

        return RecordRun(self.session, path, tell or (lambda _: None)).run(until)

    def unused(self, path: str | Path | None = None, subject: str | None = None, days: float = 90) -> Unused:
        """What was not used in the last `days` that the recording heard. With 0, in all of it."""
        from lxauth.activity.unused.advice import unused

        require_days(days)
        recording = self._required(path)
        dated = with_logins(self.session, ALL_ACCESS)
        return self.session.ask(ALL_ACCESS, lambda context: unused(dated(context), recording, days, subject))

    def last_logins(self, subject: str | None = None) -> list[LastLogin]:
        """All that LXD itself knows of use: when each OIDC identity with a session began the last one."""
        from lxauth.activity.unused.scope import last_logins

        dated = with_logins(self.session, Needs())
        return self.session.ask(Needs(), lambda context: last_logins(dated(context), subject))

    def authors(self, difference: Difference, earlier: Inspector, path: str | Path | None = None) -> list[Authorship]:
        """Who made each change of `diff(earlier)`, in their order."""
        from lxauth.activity.authors import authors

        recording, old = self._required(path), earlier.session.context(Needs()).state
        return self.session.ask(Needs(), lambda context: authors(recording, old, context, difference.changes))

    def _required(self, path: str | Path | None) -> Recording:
        if recording := recording_at(self.session, path):
            return recording
        raise UsageError("this needs a recording", "start `lxauth record FILE`, and later name it with `--activity`")


def recording_at(session: Session, path: str | Path | None) -> Recording | None:
    """With no path, the demo's if the facts are the demo's."""
    from lxauth.activity.recording.file import demo_recording, read_recording

    if path is not None:
        return read_recording(path)
    return demo_recording() if session.source.is_demo else None


def require_days(days: float) -> None:
    if not 0 <= days <= 36_500:
        raise UsageError("the number of days must be from 0 to 36,500", "0 takes whatever there is")
