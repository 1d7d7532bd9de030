"""Notes: the remarks shown beside an answer. Each carries its kind, so that code never has to read the text."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum

Listener = Callable[[str], None]
"""A function that is called with each warning or log line."""


class StrEnum(str, Enum):
    """An enum whose members are, and print as, their values. Python has its own only from 3.11."""

    __str__ = str.__str__


class NoteKind(StrEnum):
    """What a note is about."""

    REMARK = "remark"
    COMMAND = "command"
    FILTERED = "filtered"
    UNMET = "unmet"
    NOT_FOUND = "not-found"
    NEAR_GRANT = "near-grant"
    LOGIN = "login"
    TOKEN = "token"
    CHECK_LIMIT = "check-limit"
    LAST_LOGIN = "last-login"
    IDP_GROUPS = "idp-groups"
    STILL_HELD = "still-held"
    OPEN_CONNECTIONS = "open-connections"
    MISMATCH = "mismatch"
    BORROWED = "borrowed"
    SETTING = "setting"
    INFERRED = "inferred"
    PARTIAL_VIEW = "partial-view"
    LIST_CAP = "list-cap"
    NOT_LISTED = "not-listed"
    OLD_SNAPSHOT = "old-snapshot"
    PATHS = "paths"
    ASSUMED_SERVER = "assumed-server"
    MISTYPED_REMOTE = "mistyped-remote"
    SHORT_NAME = "short-name"


class Note(str):
    """A text with a kind: a remark beside an answer, or a gap, which says why an answer is incomplete."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.REMARK) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def prefixed(self, text: str) -> Note:
        """Return a note of the same kind that starts with `text` and a colon."""
        return Note(f"{text}: {self}", self.kind)


def as_notes(texts: Iterable[str], kind: NoteKind = NoteKind.REMARK) -> tuple[Note, ...]:
    """Return the texts as notes, without repeats or empty ones. A text that is not yet a note gets `kind`."""
    distinct_texts = filter(None, dict.fromkeys(texts))
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in distinct_texts)


def as_gaps(texts: Iterable[str]) -> tuple[Note, ...]:
    """Return the texts as notes, without repeats or empty ones. A plain text becomes a partial-view gap."""
    return as_notes(texts, NoteKind.PARTIAL_VIEW)


def hidden_from_lxauth(what: str, right: str) -> Note:
    """Return the gap that says that LXD hides `what` from lxauth's own login, which lacks `right`.

    It must not read as a right that the subject of the question lacks.
    """
    return Note(f"LXD hides {what} from lxauth here (a login with {right} would see more)", NoteKind.PARTIAL_VIEW)


NO_NOTE = Note("")
