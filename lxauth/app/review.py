"""Reads what a review needs: the server, an earlier snapshot, and a recording."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.app.activity import recording_at
from lxauth.errors import UsageError
from lxauth.questions.review.answer import Review
from lxauth.questions.review.report import review
from lxauth.session.logins import with_logins
from lxauth.state.needs import ALL_ACCESS

if TYPE_CHECKING:
    from lxauth.app.inspector import Inspector


def read_review(
    inspector: Inspector, project: str | None, since: Inspector | None, activity: str | Path | None
) -> Review:
    if since is not None and not isinstance(since, type(inspector)):
        raise UsageError("`since` takes an inspector", "get one from `open_snapshot(path)`")
    session = inspector.session
    recording = recording_at(session, activity)
    dated = with_logins(session, ALL_ACCESS)

    def question(context: Context) -> Review:
        context = dated(context)
        if recording is None:
            return review(context, project)
        from lxauth.activity.unused.evidence import with_last_use

        return with_last_use(review(context, project), context, recording)

    found = session.ask(ALL_ACCESS, question)
    if since is None:
        return found
    from lxauth.questions.review.changes import with_changes

    difference = inspector.diff(since)
    saved = since.session.context(ALL_ACCESS)
    before = Context(saved.state, saved.model, saved.state.read_at)
    return with_changes(found, difference, before, session.context(ALL_ACCESS).state)
