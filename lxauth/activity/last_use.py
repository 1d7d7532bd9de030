"""Adds to a review when each of its subjects was last seen, by a recording."""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import Recording
from lxauth.activity.unused.evidence import Evidence
from lxauth.questions.review.answer import Review
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.times import format_duration, format_minute, moment_at


def with_last_use(review: Review, context: Context, recording: Recording) -> Review:
    """Return the review with when each person was last seen, and with a note on the period that was recorded."""
    state, evidence = context.state, Evidence(context, recording, 0.0)
    if not recording.spans:
        return review._replace(gaps=as_gaps([*review.gaps, "last use is not known, since nothing is recorded yet"]))
    last_seen = {state.label(identity): evidence.last_seen(identity) for identity in state.identities.values()}
    coverage = Coverage(recording)
    start, end = moment_at(coverage.start), moment_at(coverage.end)
    note = (
        f'"last seen" is for the whole server, from a recording of {format_minute(start)} to {format_minute(end)} UTC'
    )
    if coverage.gaps:
        note += f", which missed {format_duration(coverage.end - coverage.start - coverage.seconds)}"
    return review._replace(
        people=tuple(person._replace(last_seen=last_seen.get(person.subject)) for person in review.people),
        recorded=(start, end),
        notes=as_notes([*review.notes, note]),
    )
