"""A line of LXD's log in place of a question."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.actions.question import is_log_line
from lxauth.errors import UsageError
from lxauth.questions.check import Decision
from lxauth.text.notes import Note
from lxauth.words.phrase import VALID_TOKEN, split_claims

TODAY = Note("the verdict is today's; the grants may have been others when the line was logged")
PROBE = Note("this check was only a probe: the request did not fail for lack of this right, so it needs no fix")
_POSSIBLE = Note("the command may have succeeded all the same, so fix this only if somebody saw an error")


def from_log(question: str | Sequence[str]) -> tuple[list[str], tuple[Note, ...]] | None:
    """The question's words, and notes for its answer. A subject before the line stands in for its caller."""
    words = [question] if isinstance(question, str) else question
    text = question if isinstance(question, str) else " ".join(question)
    if "/1.0" not in text and "level" not in text:
        return None
    from_start = is_log_line(text)
    subject, _, rest = text.strip().partition(" ")
    if not from_start and not is_log_line(rest):
        return None
    from lxauth.activity.denials.questions import logged_question

    words, keys = split_claims(words)
    if from_start:
        asked = logged_question(words)
        doubt = (_POSSIBLE,) if asked.may_be_harmless else ()
        return [*asked.words, *keys], (PROBE,) if asked.is_probe else (*doubt, TODAY)
    if words[0] != subject:  # In one line with the entry, a subject that is quoted or has a remote is not plain.
        has_claim = "idp_groups=" in rest or VALID_TOKEN in rest
        return None if set(subject) & set("'\"\\:") or has_claim else _for(subject, [rest], keys)
    return _for(subject, words[1:], keys)


def _for(subject: str, line: Sequence[str], keys: list[str]) -> tuple[list[str], tuple[Note, ...]] | None:
    from lxauth.activity.denials.questions import logged_question

    try:
        asked = logged_question(line)
    except UsageError:  # It may be a bare `authz_fail:` entry.
        return None
    return [subject, *asked.words[1:], *keys], (PROBE,) if asked.is_probe else ()


def with_notes(decision: Decision, notes: tuple[Note, ...]) -> Decision:
    return decision._replace(notes=(*decision.notes, *notes)) if notes else decision
