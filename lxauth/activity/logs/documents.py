"""Collects the events that take several lines of a log: `lxc monitor`'s YAML, and indented JSON."""

from __future__ import annotations

from codecs import BOM_UTF8
from typing import NamedTuple

from lxauth.activity.logs.forms import events_in_json, is_broken_json, is_event
from lxauth.errors import LxauthError
from lxauth.text.files import MIB
from lxauth.text.records import Record

_YAML_KEYS = (b"location:", b"metadata:", b"project:", b"timestamp:", b"type:")
_JSON_ENDS = {b"{": b"}", b"[": b"]"}
_WORTH_PARSING = (b"authz_fail:", b"authn_", b" entitlement: ", b"Handling API request", b"untrusted client")
"""A YAML event with none of these says nothing about refusals."""
_SIGNS_OF_EVENT = ("metadata:", '"metadata"', '"MESSAGE"', '"streams"', '"__CURSOR"')
_LARGEST_DOCUMENT = 32 * MIB
_LINE_OVERHEAD = 64
"""About how many bytes of memory a line takes beyond its text."""


class Document(NamedTuple):
    """A document of a log that has been read to its end."""

    events: list[Record]
    line_count: int
    json: bytes = b""
    """Its text, if it is JSON."""


_NO_DOCUMENT = Document([], 0)


class DocumentCollector:
    """Gathers a log's lines into one YAML or JSON document at a time.

    `lxc monitor` parts its events by empty lines, which a YAML loader would not heed.
    """

    def __init__(self) -> None:
        self.is_open = False
        """Whether a document has begun and not ended."""
        self.skipped_lines = 0
        """The number of lines in the documents that were given up, and were no events."""
        self.damaged_lines = 0
        """The number of lines in the events that were given up, because they do not end or cannot be parsed."""
        self._lines: list[bytes] = []
        self._size = 0
        self._json_end = b""
        """The line that will end the open document, if that is JSON."""
        self._yaml_keys: set[bytes] = set()

    def add(self, line: bytes) -> Document | None:
        """Take in a line. Return the document that it ends.

        A line that ends no document gives an empty one, and a line that is no part of any gives None.
        """
        line = line.removeprefix(BOM_UTF8)
        if self.is_open and line[:1] in b" \t\n":
            self._append(line)
            return _NO_DOCUMENT
        if line.startswith(_YAML_KEYS):
            return self._add_yaml_key(line)
        bare = line.rstrip() if len(line) < 80 else line  # A long line is no bracket, and need not be copied.
        if self._json_end and bare == self._json_end:
            self._lines.append(line)
            text, line_count = self._close()
            if is_broken_json(text):
                return self._give_up(text, line_count)
            return Document(events_in_json(text), line_count, text.encode())
        if self.is_open:
            self.drop()
        if bare in _JSON_ENDS:
            self._json_end = _JSON_ENDS[bare]
            self._append(line)
            return _NO_DOCUMENT
        if bare == b"---":
            return _NO_DOCUMENT
        return None

    def drop(self) -> None:
        """Give up the open document."""
        self._give_up(*self._close())

    def _give_up(self, text: str, line_count: int) -> Document:
        """Count the lines of a document that cannot be read, and return what `add` does when no document ends."""
        if any(sign in text for sign in _SIGNS_OF_EVENT):
            self.damaged_lines += line_count
        else:
            self.skipped_lines += line_count
        return _NO_DOCUMENT

    def _add_yaml_key(self, line: bytes) -> Document:
        """Take in a line with a top-level key of a YAML event, and return as `add` does. `type` ends the event."""
        key = line.partition(b":")[0]
        if self._json_end or key in self._yaml_keys:
            self.drop()
        self._yaml_keys.add(key)
        self._append(line)
        if key == b"type" and b"metadata" in self._yaml_keys:
            return self._close_yaml()
        return _NO_DOCUMENT

    def _append(self, line: bytes) -> None:
        """Add a line to the open document, or begin a document with it. A document that is too large is dropped."""
        if self._size > _LARGEST_DOCUMENT:
            self.drop()
        self.is_open = True
        if not line.isspace():
            self._lines.append(line)
            self._size += len(line) + _LINE_OVERHEAD

    def _close(self) -> tuple[str, int]:
        """End the open document, and return its text and its number of lines."""
        lines = self._lines
        self.is_open = False
        self._lines = []
        self._size = 0
        self._json_end = b""
        self._yaml_keys = set()
        return b"".join(lines).decode(errors="replace"), len(lines)

    def _close_yaml(self) -> Document:
        """End the open YAML document, and return it if it is an event."""
        from lxauth.text.documents import load_document

        content = b"".join(self._lines)
        is_worth_parsing = any(mark in content for mark in _WORTH_PARSING)
        type = self._lines[-1].partition(b":")[2].strip().decode(errors="replace")
        text, line_count = self._close()
        try:
            event = load_document(text, "") if is_worth_parsing else {"type": type, "metadata": {}}
        except LxauthError:
            return self._give_up(text, line_count)
        return Document([event], line_count) if is_event(event) else self._give_up(text, line_count)
