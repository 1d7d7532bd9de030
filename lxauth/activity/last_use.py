"""When each subject of a review was last seen, by a recording."""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import Recording
from lxauth.activity.unused.evidence import Evidence
from lxauth.questions.review.answer import Review
from lxauth.text.durations import duration, minute, moment_at
from lxauth.text.notes import as_gaps, as_notes


def with_last_use(review: Review, context: Context, recording: Recording) -> Review:
    state, evidence, coverage = context.state, Evidence(context, recording, 0.0), Coverage(recording)
    if not recording.spans:
        return review._replace(gaps=as_gaps([*review.gaps, "last use is not known, since nothing is recorded yet"]))
    seen = {state.label(one): evidence.last_seen(one) for one in state.identities.values()}
    start, end = moment_at(coverage.start), moment_at(coverage.end)
    note = f'"last seen" is for the whole server, from a recording of {minute(start)} to {minute(end)} UTC'
    if coverage.gaps:
        note += f", which missed {duration(coverage.end - coverage.start - coverage.seconds)}"
    return review._replace(
        people=tuple(one._replace(last_seen=seen.get(one.subject)) for one in review.people),
        recorded=(start, end),
        notes=as_notes([*review.notes, note]),
    )
