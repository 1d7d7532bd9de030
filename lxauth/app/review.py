"""Reads what a review needs: the server, an earlier snapshot, and a recording."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.questions.review.answer import Review
from lxauth.questions.review.report import review
from lxauth.state.needs import GRANTABLE_ENTITIES

if TYPE_CHECKING:
    from lxauth.app.inspector import Inspector

_NEEDS = replace(GRANTABLE_ENTITIES, all_settings=True, public_images=True)


def read_review(
    inspector: Inspector, project: str | None, since: Inspector | None, activity: str | Path | None
) -> Review:
    session = inspector.session
    found = session.ask(_NEEDS, lambda context: review(context, project))
    if since is None:
        return found
    from lxauth.questions.review.changes import with_changes

    difference = inspector.diff(since)
    return with_changes(found, difference, since.session.context(_NEEDS).state, session.context(_NEEDS).state)
