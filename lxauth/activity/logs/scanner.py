"""The denials in a log, whose form is told line by line from its content.

Most of a journal is a few lines that repeat with another time and port. Each of those is parsed once, and known after
that by its other bytes.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from lxauth.activity.events.entries import Checked, Failed, LogEntry, Outcome, entry_of, parse_time
from lxauth.activity.events.tallies import Tally, fullest
from lxauth.activity.logs.blocks import Damaged
from lxauth.activity.logs.channel import Channel, is_noise
from lxauth.activity.logs.documents import Documents
from lxauth.activity.logs.forms import events_in, is_lxds, journal_message
from lxauth.text.shapes import WRONG_SHAPE, Record

_MOST_KNOWN = 30_000
_MOST_WAITING = 400_000
_LONGEST_STAMP = 38
_IS_WHOLE = re.compile(rb' entitlement=.* entity_url=| name="authz_fail:.* request_path=').search
"""Whether a line's start has all that makes it noise, so that the same start may stand for other callers' lines."""
_TAG = re.compile(rb"([\w.-]+)(\[\d+\])?: ").fullmatch
_REPEATED = re.compile(rb"(.*: )message repeated (\d{1,4}) times: \[ (.*)\]\n").fullmatch
_MAY_BE_OURS = re.compile(rb"[^A-Z\d<]|\d{4}-\S+ +(\{|context-|requester-|level=)|(DEBUG|INFO|WARNING|ERROR) *\[").match
"""Of a line without logfmt. It fails for what other programs write to syslog."""


class Scan(NamedTuple):
    tallies: list[Tally]
    lines: int
    """Those that are LXD's."""
    skipped: int
    has_failures: bool
    """It shows that LXD logs failed checks there, if only of probes."""
    has_requests: bool
    is_damaged: bool


class _Output(Channel):
    def __init__(self) -> None:
        super().__init__()
        self.stamps: dict[bytes, list[bytes]] = {}
        """The times of each known line that has not been counted yet."""


class Scanner:
    def __init__(self, since: float = 0.0) -> None:
        self._since = since
        self._outputs: dict[bytes, _Output] = {}
        self._output_at: Callable[[bytes], _Output | None] = lru_cache(4096)(self._find_output)
        self._known: dict[bytes, LogEntry | None] = {}
        self._noise: set[bytes] = set()
        self._documents = Documents()
        self._lines = self._skipped = self._waiting = 0
        self._has_failures = False

    def scan(self, blocks: Iterable[list[bytes]]) -> Scan:
        is_damaged = False
        try:
            for block in blocks:
                self._scan(block)
                if len(self._known) + len(self._noise) > _MOST_KNOWN or self._waiting > _MOST_WAITING:
                    self._count()
        except Damaged:
            is_damaged = True
        self._count()
        outputs = self._outputs.values()
        tallies, has_requests = fullest(one.finish() for one in outputs), any(one.tracker for one in outputs)
        skipped = self._skipped + self._documents.drop()
        return Scan(tallies, self._lines, skipped, self._has_failures, has_requests, is_damaged)

    def _scan(self, lines: list[bytes]) -> None:
        """The one loop that every line goes through, so it calls little."""
        noise, documents = self._noise, self._documents
        ours, last_word, output = 0, b"\n", None
        for line in lines:
            prefix, _, rest = line.partition(b'time="')
            stamp, _, message = rest.partition(b'" level=')
            if not message or len(stamp) > _LONGEST_STAMP or documents.is_open:
                if _MAY_BE_OURS(line) or documents.is_open:
                    self._other_form(line)
                else:
                    self._skipped += 1
                continue
            if not prefix.endswith(last_word):
                word = prefix[prefix.rfind(b" ", 0, -1) + 1 :]
                last_word, output = b" " + word, self._output_at(word)
            if output is None:
                self._other_program(line)
                continue
            ours += 1
            check, _, caller = message.partition(b' requestor_address="')
            if not caller:
                check = message.rpartition(b" protocol=")[0]
            if check in noise and not output.tracker:
                continue
            if b' name="authz_fail:' in message:  # The key leaves out the caller's port.
                key = check + caller.partition(b'"')[2] if caller else message.rsplit(b" (", 1)[0]
            elif b" entitlement=" in message:
                key = message
            elif message.startswith(b'debug msg="Handling API request"'):
                key = message[message.find(b" method=") :]
            else:
                continue
            if (stamps := output.stamps.get(key)) is not None:
                stamps.append(stamp)
            else:
                self._daemon_line(output, line[len(prefix) :], key, check)
        self._lines += ours
        self._waiting += ours

    def _daemon_line(self, output: _Output, line: bytes, key: bytes, check: bytes) -> None:
        """`check` is what the line says before it names the caller."""
        stamp = line[6 : line.find(b'"', 6)]
        if key not in self._known:
            self._known[key] = entry = next(map(entry_of, events_in(line.decode(errors="replace"))), None)
            self._note(entry)
            if isinstance(entry, Failed | Checked) and is_noise(entry) and _IS_WHOLE(check):
                self._noise.add(check)
        entry = self._known[key]
        if isinstance(entry, Failed | Checked) and not output.tracker:
            output.stamps[key] = [stamp]
        elif entry and (time := _time_of(stamp)) >= self._since:
            if not output.tracker:
                self._count()
            output.add(entry._replace(time=time))

    def _count(self) -> None:
        for output in self._outputs.values():
            for key, stamps in output.stamps.items():
                ends = [min(stamps), max(stamps)]
                times = sorted(map(_time_of, ends))
                if times[0] < self._since or ends[0][19:] != ends[1][19:]:  # Only the times of one zone sort as text.
                    times = sorted(time for time in map(_time_of, stamps) if time >= self._since)
                    stamps = stamps[: len(times)]
                if stamps and (entry := self._known[key]):
                    output.count(entry._replace(time=times[-1]), len(stamps), times[0])
            output.stamps.clear()
        self._waiting = 0
        if len(self._known) + len(self._noise) > _MOST_KNOWN:
            self._known.clear()
            self._noise.clear()

    def _find_output(self, word: bytes) -> _Output | None:
        """By the last word of a line's prefix. The snap's standard error and its syslog have different tags."""
        if word == b"[ " or not is_lxds(word.decode(errors="replace")):
            return None
        tag = _TAG(word)
        return self._output(tag[1] if tag and b"lxd" in tag[1] else b"")

    def _output(self, name: bytes) -> _Output:
        return self._outputs.get(name) or self._outputs.setdefault(name, _Output())

    def _other_program(self, line: bytes) -> None:
        if match := _REPEATED(line):  # rsyslog writes this in place of equal lines.
            self._scan([match[1] + match[3] + b"\n"] * int(match[2]))
        else:
            self._skipped += 1

    def _other_form(self, line: bytes) -> None:
        if (document := self._documents.add(line)) is not None:
            self._add(*document)
        elif line.isspace():
            return
        elif b'"MESSAGE":' in line and (message := _from_journal(line)):
            self._scan([message])
        else:
            self._add(events_in(line.decode(errors="replace")), 1)

    def _add(self, events: list[Record], lines: int) -> None:
        if events:
            self._lines += lines
        else:
            self._skipped += lines
        for entry in map(entry_of, events):
            self._note(entry)
            if entry and entry.time >= self._since:
                self._output(b"").add(entry)

    def _note(self, entry: LogEntry | None) -> None:
        if isinstance(entry, Failed) or (isinstance(entry, Checked) and entry.outcome is Outcome.DENIED):
            self._has_failures = True


def _from_journal(line: bytes) -> bytes:
    """The message of a line of `journalctl -o json`, behind a tag that tells syslog from standard error."""
    with suppress(*WRONG_SHAPE, RecursionError):
        record = json.loads(line.lstrip(b"\x1e\xef\xbb\xbf"))
        tag = b"lxd.syslog: " if record.get("_TRANSPORT") == "syslog" else b"lxd: "
        origin = f"{record.get('SYSLOG_IDENTIFIER', 'lxd')} {record.get('_SYSTEMD_UNIT', '')}"
        message = journal_message(record)
        return tag + message + b"\n" if "lxd" in origin and message.startswith(b'time="') else b""
    return b""


@lru_cache(maxsize=1024)
def _time_of(stamp: bytes) -> float:
    """Before 1970 if it is no time, which leaves the line out."""
    time = parse_time(stamp.decode(errors="replace"))
    return -1.0 if time is None else time
