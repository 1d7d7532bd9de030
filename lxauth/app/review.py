"""Reads what a review needs: the server, a policy, a recording, and an earlier snapshot."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.activity.recording.file import find_recording
from lxauth.app.audit import PolicySource, crossed_boundaries, loaded_policy
from lxauth.questions.review.answer import Review
from lxauth.questions.review.report import review
from lxauth.session.logins import read_last_logins
from lxauth.session.session import Session
from lxauth.state.needs import ALL_ACCESS, ALL_PATHS, FOR_CERTIFICATES

if TYPE_CHECKING:
    from lxauth.policy.contents import Policy
    from lxauth.questions.diff.difference import Difference


def read_review(
    session: Session, project: str | None, activity: str | Path | None, source: PolicySource | None
) -> Review:
    """Return who can do what in a project, or in all. With a recording, it says when each person was last seen."""
    policy = loaded_policy(source)
    recording = find_recording(activity, session.source.is_demo)
    needs = session.with_path_facts(ALL_ACCESS | ALL_PATHS, FOR_CERTIFICATES)
    with_logins = read_last_logins(session, needs)

    def question(context: Context) -> Review:
        """Build the review, with last logins and any recording's last use."""
        context = with_logins(context)
        answer = review(context, project) if policy is None else _review_with_policy(context, project, policy)
        if recording is None:
            return answer
        from lxauth.activity.last_use import with_last_use

        return with_last_use(answer, context, recording)

    return session.ask(needs, question)


def _review_with_policy(context: Context, project: str | None, policy: Policy) -> Review:
    """Return the review with the findings of the policy's boundaries, and with its accepted findings apart.

    One project's review says nothing of the entries for other projects.
    """
    from lxauth.policy.accepted import project_of, set_apart

    boundaries, notes, warnings = crossed_boundaries(context, policy, skip_missing=True)
    answer = review(context, project, boundaries)
    apart = set_apart(context, policy.accepted, answer.findings, answer.unchecked_rules)
    answer = answer._replace(findings=apart.standing, accepted=apart.accepted)
    if answer.project is None:
        return answer._replace(notes=(*answer.notes, *notes), warnings=(*warnings, *apart.expired, *apart.unmatched))
    own_entries = [entry for entry in policy.accepted if project_of(entry) == answer.project]
    shown = [*apart.standing, *(entry.finding for entry in apart.accepted)]
    in_project = [finding for finding in shown if finding.project == answer.project]
    unmatched = set_apart(context, own_entries, in_project, answer.unchecked_rules).unmatched
    return answer._replace(warnings=(*apart.expired, *unmatched))


def with_changes_since(current: Review, difference: Difference, earlier: Session, session: Session) -> Review:
    """Return the review with the changes in `difference`, which is the diff from the earlier session to today's."""
    from lxauth.questions.review.changes import with_changes

    saved = earlier.context(ALL_ACCESS)
    before = Context(saved.state, saved.model, saved.state.read_at)
    return with_changes(current, difference, before, session.context(ALL_ACCESS).state)
