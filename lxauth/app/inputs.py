"""Reads what the library's methods take besides plain words: a script, or a line of LXD's log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.actions.pasted import Pasted
from lxauth.actions.question import Words, about_script, as_words, is_log_line, parse_about
from lxauth.errors import UsageError
from lxauth.questions.check import Decision
from lxauth.text.notes import Note
from lxauth.words.phrase import VALID_TOKEN, Phrase, split_claims

if TYPE_CHECKING:
    from lxauth.simulation.shell.script import Script

PROBE = Note("LXD only tested this right: the request did not fail for lack of it, so it needs no fix")
_TODAY = Note("the verdict is today's; the grants may have been different when the line was logged")
_POSSIBLE = Note("the command may have succeeded all the same, so fix this only if somebody saw an error")

WordsAndNotes = tuple[list[str], tuple[Note, ...]]
"""The words of a question, and the notes to add to its answer."""


def script_at(path: str | Path | None, variables: Mapping[str, str] | None) -> Script | None:
    """Return the script in the file, or None if no file is given."""
    if path is None:
        if variables:
            raise UsageError("a variable's value is given, but no script", "add `--script FILE`")
        return None
    from lxauth.simulation.shell.script import read_script

    return read_script(path, variables)


def read_about(words: Words, path: str | Path | None, variables: Mapping[str, str] | None) -> Phrase | Pasted:
    """Parse what a grant, or a question with no subject, is about: the script at `path` if any, else the words."""
    if script := script_at(path, variables):
        return about_script(as_words(words), script)
    return parse_about(as_words(words))


def question_in_log_line(question: str | Sequence[str]) -> WordsAndNotes | None:
    """Return the words and notes of the question in a pasted line of LXD's log, or None if it is no such line.

    A subject before the line takes the place of the line's caller.
    """
    text = question if isinstance(question, str) else " ".join(question)
    if "/1.0" not in text and "level" not in text:
        return None
    has_subject = not is_log_line(text)
    subject, _, after_subject = text.strip().partition(" ")
    if has_subject and not is_log_line(after_subject):
        return None
    words, keys = split_claims([question] if isinstance(question, str) else question)
    if not has_subject:
        return _question_for_logged_caller(words, keys)
    if words[0] == subject:
        return _question_for_subject(subject, words[1:], keys)
    # In one string with the entry, a subject that is quoted or has a remote is not plain.
    is_plain = not set(subject) & set("'\"\\:")
    has_claim = "idp_groups=" in after_subject or VALID_TOKEN in after_subject
    if not is_plain or has_claim:
        return None
    return _question_for_subject(subject, [after_subject], keys)


def _question_for_logged_caller(line: Sequence[str], keys: list[str]) -> WordsAndNotes:
    """Return the question that a log line asks about its own caller, with notes on how to take the verdict."""
    from lxauth.activity.denials.questions import logged_question

    logged = logged_question(line)
    words = [*logged.words, *keys]
    if logged.is_probe:
        return words, (PROBE,)
    if logged.may_be_harmless:
        return words, (_POSSIBLE, _TODAY)
    return words, (_TODAY,)


def _question_for_subject(subject: str, line: Sequence[str], keys: list[str]) -> WordsAndNotes | None:
    """Return a log line's question with the subject in place of its caller, or None if the line gives no question."""
    from lxauth.activity.denials.questions import logged_question

    try:
        logged = logged_question(line)
    except UsageError:  # It may be a bare `authz_fail:` entry.
        return None
    notes = (PROBE,) if logged.is_probe else ()
    return [subject, *logged.words[1:], *keys], notes


def with_notes(decision: Decision, notes: tuple[Note, ...]) -> Decision:
    """Return the decision with these notes after its own."""
    return decision._replace(notes=(*decision.notes, *notes)) if notes else decision
