"""The library's methods for what really happened on a server: recording its events, and reading a recording."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from lxauth.errors import UsageError
from lxauth.session.logins import read_last_logins
from lxauth.session.session import Session
from lxauth.state.needs import ALL_ACCESS, ALL_PATHS, FOR_CERTIFICATES, Hints, Needs
from lxauth.text.notes import Listener

if TYPE_CHECKING:
    from lxauth.activity.authors import Authorship
    from lxauth.activity.recording.rows import Recording
    from lxauth.activity.unused.advice import Unused
    from lxauth.activity.unused.scope import LastLogin
    from lxauth.policy.export import Exported
    from lxauth.questions.diff.difference import Difference
    from lxauth.state.state import State


class HasSession(Protocol):
    """Anything that holds a session, such as an `Inspector`."""

    session: Session


class Activity:
    """Records a server's events, and answers questions from a recording. Get it from `Inspector.activity`."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def record(
        self,
        path: str | Path,
        until: Callable[[], bool] = lambda: False,
        tell: Listener | None = None,
        keep_days: int | None = None,
    ) -> int:
        """Add the server's events to a recording until `until` returns true, and return the number of events.

        `tell` is called with a line when a cluster member is listened to, and when a problem is over. `keep_days`
        sets for how long the file keeps uses by day, for later runs too. It is 400 at first.
        """
        from lxauth.activity.recording.run import RecordRun

        if keep_days is not None and not 1 <= keep_days <= 36_500:
            raise UsageError("the number of days to keep must be from 1 to 36,500")
        return RecordRun(self.session, path, tell or (lambda _: None), keep_days).run(until)

    def unused(
        self,
        path: str | Path | None = None,
        subject: str | None = None,
        days: float = 90,
        update: str | Path | None = None,
    ) -> Unused:
        """Return the identities and grants that were not used in a recording's last `days`, or with 0 in all of it.

        `update` names a policy file to edit so that it follows the advice. The rest of that file stays as it is.
        """
        from lxauth.activity.recording.coverage import require_days
        from lxauth.activity.unused.advice import advise

        require_days(days)
        recording = self._require_recording(path)
        with_logins = read_last_logins(self.session, replace(ALL_ACCESS, hints=Hints(imports=FOR_CERTIFICATES)))
        advice = self.session.ask(ALL_ACCESS, lambda context: advise(with_logins(context), recording, days, subject))
        answer = advice.answer._replace(exporter=self._export)
        if update is None or answer.gaps:
            return answer

        from lxauth.activity.unused.own_policy import policy_update
        from lxauth.policy.own_file import OwnPolicyFile

        file = OwnPolicyFile(update)
        edits, notes = self.session.ask(ALL_ACCESS, lambda context: policy_update(context, file.policy, advice))
        if edits:
            file.edit(edits)
        return answer._replace(notes=(*answer.notes, *notes))

    def _export(self, advised: State) -> Exported:
        """Return the policy of the server as it would be with the identities and groups of an advised state."""
        from lxauth.policy.export import export

        principals = advised.identities.values(), advised.groups.values(), advised.idp_groups.values()
        needs = self.session.with_path_facts(ALL_ACCESS | ALL_PATHS)
        return self.session.ask(needs, lambda context: export(context.of(context.state.with_principals(*principals))))

    def last_logins(self, subject: str | None = None) -> list[LastLogin]:
        """Return when each OIDC identity with a session last logged in. That is all that LXD itself knows of use."""
        from lxauth.activity.unused.scope import last_logins

        with_logins = read_last_logins(self.session, Needs())
        return self.session.ask(Needs(), lambda context: last_logins(with_logins(context), subject))

    def authors(self, difference: Difference, earlier: HasSession, path: str | Path | None = None) -> list[Authorship]:
        """Return who made each change of `diff(earlier)`, by a recording, in the order of the changes."""
        from lxauth.activity.authors import authors

        recording = self._require_recording(path)
        old = earlier.session.context(Needs()).state
        return self.session.ask(Needs(), lambda context: authors(recording, old, context, difference.changes))

    def _require_recording(self, path: str | Path | None) -> Recording:
        """Return the recording at the path, or with no path the demo's. Raise `UsageError` if there is neither."""
        from lxauth.activity.recording.file import require_recording

        return require_recording(path, self.session.source.is_demo)
