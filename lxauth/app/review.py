"""Reads what a review needs: the server, a recording, and an earlier snapshot."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.activity.recording.file import find_recording
from lxauth.questions.review.answer import Review
from lxauth.questions.review.report import review
from lxauth.session.logins import read_last_logins
from lxauth.session.session import Session
from lxauth.state.needs import ALL_ACCESS, PATHS, Needs

if TYPE_CHECKING:
    from lxauth.questions.diff.difference import Difference


def read_review(session: Session, project: str | None, activity: str | Path | None) -> Review:
    """Return who can do what in a project, or in all. With a recording, it says when each person was last seen."""
    recording = find_recording(activity, session.source.is_demo)
    needs = session.with_path_facts(ALL_ACCESS | PATHS | Needs(trust_tokens=True))
    with_logins = read_last_logins(session, needs)

    def question(context: Context) -> Review:
        """Build the review, with last logins and any recording's last use."""
        context = with_logins(context)
        if recording is None:
            return review(context, project)
        from lxauth.activity.last_use import with_last_use

        return with_last_use(review(context, project), context, recording)

    return session.ask(needs, question)


def with_changes_since(current: Review, difference: Difference, earlier: Session, session: Session) -> Review:
    """Return the review with the changes in `difference`, which is the diff from the earlier session to today's."""
    from lxauth.questions.review.changes import with_changes

    saved = earlier.context(ALL_ACCESS)
    before = Context(saved.state, saved.model, saved.state.read_at)
    return with_changes(current, difference, before, session.context(ALL_ACCESS).state)
