"""Events that take several lines: `lxc monitor`'s YAML, and indented JSON."""

from __future__ import annotations

from lxauth.activity.logs.forms import events_in_json, is_event
from lxauth.errors import LxauthError
from lxauth.text.files import MIB
from lxauth.text.shapes import Record

_YAML_KEYS = (b"location:", b"metadata:", b"project:", b"timestamp:", b"type:")
_JSON_ENDS = {b"{": b"}", b"[": b"]"}
_WANTED = (b"authz_fail:", b" entitlement: ", b"Handling API request")
_LARGEST = 32 * MIB


class Documents:
    """Collects the lines of one. `lxc monitor` parts its events by empty lines, which a YAML loader would not heed."""

    def __init__(self) -> None:
        self.is_open = False
        self._lines: list[bytes] = []
        self._size = self._dropped = 0
        self._json_end = b""
        self._keys: set[bytes] = set()

    def add(self, line: bytes) -> tuple[list[Record], int] | None:
        """The events and the number of lines of a document that this line ends. None if it is no part of one."""
        line = line.removeprefix(b"\xef\xbb\xbf")
        if self.is_open and line[:1] in b" \t\n":
            return self._keep(line)
        if line.startswith(_YAML_KEYS):
            key = line.partition(b":")[0]
            if self._json_end or key in self._keys:
                self.drop()
            self._keys.add(key)
            self._keep(line)
            return self._yaml() if key == b"type" and b"metadata" in self._keys else ([], 0)
        bare = line.rstrip() if len(line) < 80 else line
        if self._json_end and bare == self._json_end:
            text, lines = self._take(line)
            return events_in_json(text), lines
        if self.is_open:
            self.drop()
        if bare in _JSON_ENDS:
            self._json_end = _JSON_ENDS[bare]
            return self._keep(line)
        return ([], 0) if bare == b"---" else None

    def drop(self) -> int:
        """Gives up the open document. Returns how many lines have been given up in all."""
        self._dropped += self._take(b"")[1]
        return self._dropped

    def _keep(self, line: bytes) -> tuple[list[Record], int]:
        if self._size > _LARGEST:
            self.drop()
        self.is_open = True
        if not line.isspace():
            self._lines.append(line)
            self._size += len(line) + 64
        return [], 0

    def _take(self, last: bytes) -> tuple[str, int]:
        lines = [*self._lines, last] if last else self._lines
        self.is_open, self._lines, self._size, self._json_end, self._keys = False, [], 0, b"", set()
        return b"".join(lines).decode(errors="replace"), len(lines)

    def _yaml(self) -> tuple[list[Record], int]:
        from lxauth.text.documents import load_document

        is_wanted = any(map(b"".join(self._lines).__contains__, _WANTED))
        type = self._lines[-1].partition(b":")[2].strip().decode(errors="replace")
        text, lines = self._take(b"")
        try:
            event = load_document(text, "") if is_wanted else {"type": type, "metadata": {}}
        except LxauthError:
            return [], lines
        return [event] if is_event(event) else [], lines
