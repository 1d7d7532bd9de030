"""Reads what a review needs: the server, an earlier snapshot, and a recording."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.app.logins import with_logins
from lxauth.errors import UsageError
from lxauth.questions.review.answer import Review
from lxauth.questions.review.report import review
from lxauth.state.needs import GRANTABLE_ENTITIES

if TYPE_CHECKING:
    from lxauth.app.inspector import Inspector

_NEEDS = replace(GRANTABLE_ENTITIES, all_settings=True, public_images=True)


def read_review(
    inspector: Inspector, project: str | None, since: Inspector | None, activity: str | Path | None
) -> Review:
    if since is not None and not isinstance(since, type(inspector)):
        raise UsageError("`since` takes an inspector", "get one from `open_snapshot(path)`")
    session = inspector.session
    recording = inspector.activity._recording(activity)
    dated = with_logins(session, _NEEDS)

    def question(context: Context) -> Review:
        context = dated(context)
        if recording is None:
            return review(context, project)
        from lxauth.activity.last_use import with_last_use

        return with_last_use(review(context, project), context, recording)

    found = session.ask(_NEEDS, question)
    if since is None:
        return found
    from lxauth.questions.review.changes import with_changes

    difference = inspector.diff(since)
    saved = since.session.context(_NEEDS)
    before = Context(saved.state, saved.model, saved.state.read_at)
    return with_changes(found, difference, before, session.context(_NEEDS).state)
