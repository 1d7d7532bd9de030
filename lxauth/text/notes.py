"""Sentences that carry their kind, so that code never has to read one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum

Listener = Callable[[str], None]
"""Takes each warning or log line."""


class StrEnum(str, Enum):
    """As in Python 3.11: each member is, and prints as, its value."""

    __str__ = str.__str__


class NoteKind(StrEnum):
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
    ASSUMED_SERVER = "assumed-server"
    MISTYPED_REMOTE = "mistyped-remote"
    SHORT_NAME = "short-name"


class Note(str):
    """A note beside an answer, or a gap in one."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.REMARK) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def prefixed(self, text: str) -> Note:
        return Note(f"{text}: {self}", self.kind)


def as_notes(texts: Iterable[str], kind: NoteKind = NoteKind.REMARK) -> tuple[Note, ...]:
    """Each once, without the empty ones. Plain text gets the kind given."""
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in dict.fromkeys(texts) if text)


def as_gaps(texts: Iterable[str]) -> tuple[Note, ...]:
    return as_notes(texts, NoteKind.PARTIAL_VIEW)


def hidden(what: str, right: str) -> Note:
    """A limit of lxauth's own view. It must not read as a right that the subject of the question lacks."""
    return Note(f"LXD hides {what} from lxauth here (a login with {right} would see more)", NoteKind.PARTIAL_VIEW)


NO_NOTE = Note("")
