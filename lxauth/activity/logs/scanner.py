"""Finds the denials in a log, whose form is told line by line from its content.

Most of a journal is a few lines that repeat with another time and port. Each of those is parsed once, and is known
after that by its key: the line's bytes without the time and the port.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import msgspec

from lxauth.activity.events.entries import Checked, Failed, LogEntry, Outcome, entry_of, event_time
from lxauth.activity.events.tallies import Tally, merge_overlapping
from lxauth.activity.logs.blocks import DamagedArchive
from lxauth.activity.logs.channel import Channel, is_noise
from lxauth.activity.logs.documents import DocumentCollector
from lxauth.activity.logs.forms import JournalRecord, events_in, may_be_lxd_prefix
from lxauth.text.records import Record

_MOST_KNOWN = 30_000
_MOST_UNCOUNTED = 400_000
_LONGEST_STAMP = 38
_DAMAGED_TIME = -1.0
_STAMP_START = len(b'time="')
_WHOLE_SECONDS = len(b"2000-01-01T00:00:00")
_NAMES_WHOLE_CHECK = re.compile(rb' entitlement=.* entity_url=| name="authz_fail:.* request_path=').search
"""Whether a line's start has all that makes it noise, so that the same start may stand for other callers' lines."""
_SYSLOG_TAG = re.compile(rb"([\w.-]+)(\[\d+\])?: ").fullmatch
_REPEATED = re.compile(rb"(.*: )message repeated (\d{1,4}) times: \[ (.*)\]\n").fullmatch
_MAY_BE_LXDS = re.compile(rb"[^A-Z\d<]|\d{4}-\S+ +(\{|context-|requester-|level=)|(DEBUG|INFO|WARNING|ERROR) *\[").match
"""Whether a line without logfmt may be LXD's. It fails for what other programs write to syslog."""
_decode_journal_record = msgspec.json.Decoder(JournalRecord).decode


class Scan(NamedTuple):
    """What was found in one log."""

    tallies: list[Tally]
    lines: int
    """The number of lines that are LXD's."""
    skipped: int
    """The number of lines that are not LXD's, or are damaged."""
    has_failures: bool
    """Whether the log has any failed check, if only a probe, and so shows that LXD logs those there."""
    has_requests: bool
    is_damaged: bool
    """Whether the log is compressed, and could not be unpacked to its end."""


class Scanner:
    """Scans one log for denials, leaving out those before the time `since`."""

    def __init__(self, since: float = 0.0) -> None:
        self._since = since
        self._channels: dict[bytes, Channel] = {}
        self._cached_channel_for: Callable[[bytes], Channel | None] = lru_cache(4096)(self._channel_for)
        self._known: dict[bytes, LogEntry | None] = {}
        """The entry of each line that has been parsed, by the line's key."""
        self._noise: set[bytes] = set()
        """The starts of the lines that count for nothing, whoever the caller is."""
        self._documents = DocumentCollector()
        self._lines = self._skipped = self._uncounted = 0
        self._has_failures = False

    def scan(self, blocks: Iterable[list[bytes]]) -> Scan:
        """Read all blocks of a log's lines, and return its denials and its counts of lines."""
        is_damaged = False
        try:
            for block in blocks:
                self._scan_lines(block)
                if len(self._known) + len(self._noise) > _MOST_KNOWN or self._uncounted > _MOST_UNCOUNTED:
                    self._count_repeats()
        except DamagedArchive:
            is_damaged = True
        self._count_repeats()
        self._documents.drop()
        channels = self._channels.values()
        return Scan(
            tallies=merge_overlapping(channel.finish() for channel in channels),
            lines=self._lines,
            skipped=self._skipped + self._documents.dropped_lines,
            has_failures=self._has_failures,
            has_requests=any(channel.tracker for channel in channels),
            is_damaged=is_damaged,
        )

    def _scan_lines(self, lines: list[bytes]) -> None:
        """Take in lines of any form. A daemon's line that repeats a known line only has its timestamp noted.

        Every line goes through this loop, so it calls little.
        """
        noise, documents = self._noise, self._documents
        lxd_lines = 0
        prefix_end, channel = b"\n", None
        for line in lines:
            prefix, _, logfmt = line.partition(b'time="')
            stamp, _, message = logfmt.partition(b'" level=')
            if not message or len(stamp) > _LONGEST_STAMP or documents.is_open:
                if _MAY_BE_LXDS(line) or documents.is_open:
                    self._add_line_of_other_form(line)
                else:
                    self._skipped += 1
                continue
            if not prefix.endswith(prefix_end):
                last_word = prefix[prefix.rfind(b" ", 0, -1) + 1 :]
                prefix_end, channel = b" " + last_word, self._cached_channel_for(last_word)
            if channel is None:
                self._add_line_of_other_program(line)
                continue
            lxd_lines += 1
            check, _, caller = message.partition(b' requestor_address="')
            if not caller:
                check = message.rpartition(b" protocol=")[0]
            if check in noise and not channel.tracker:
                continue
            if b' name="authz_fail:' in message:  # The key leaves out the caller's port.
                key = check + caller.partition(b'"')[2] if caller else message.rsplit(b" (", 1)[0]
            elif b" entitlement=" in message:
                key = message
            elif message.startswith(b'debug msg="Handling API request"'):
                key = message[message.find(b" method=") :]
            else:
                continue
            stamps = channel.uncounted.get(key)
            if stamps is not None:
                stamps.append(stamp)
            else:
                self._add_daemon_line(channel, line[len(prefix) :], key, check)
        self._lines += lxd_lines
        self._uncounted += lxd_lines

    def _add_daemon_line(self, channel: Channel, line: bytes, key: bytes, check: bytes) -> None:
        """Take in a logfmt line of the daemon, and parse it if its key is new.

        `check` is what the line says before it names the caller.
        """
        stamp = line[_STAMP_START : line.find(b'"', _STAMP_START)]
        time = _time_of(stamp)
        if time == _DAMAGED_TIME:  # It must not be remembered under its key, which sound lines share.
            self._count_as_damaged(1)
            return
        if key not in self._known:
            events = events_in(line.decode(errors="replace"))
            self._known[key] = entry = entry_of(events[0]) if events else None
            self._note_failure(entry)
            if isinstance(entry, Failed | Checked) and is_noise(entry) and _NAMES_WHOLE_CHECK(check):
                self._noise.add(check)
        entry = self._known[key]
        if entry is None:
            return
        if isinstance(entry, Failed | Checked) and not channel.tracker:
            channel.uncounted[key] = [stamp]
            return
        if time >= self._since:
            if not channel.tracker:
                self._count_repeats()
            channel.add(entry._replace(time=time))

    def _count_repeats(self) -> None:
        """Pass the lines whose timestamps were only noted to their channels. Forget the known lines if too many."""
        for channel in self._channels.values():
            for key, stamps in channel.uncounted.items():
                count, first, last, damaged = _count_since(stamps, self._since)
                self._count_as_damaged(damaged)
                if count and (entry := self._known[key]):
                    channel.add_repeated(entry._replace(time=last), count, first)
            channel.uncounted.clear()
        self._uncounted = 0
        if len(self._known) + len(self._noise) > _MOST_KNOWN:
            self._known.clear()
            self._noise.clear()

    def _count_as_damaged(self, line_count: int) -> None:
        """Count lines as skipped that were first counted as LXD's."""
        self._lines -= line_count
        self._skipped += line_count

    def _channel_for(self, last_word: bytes) -> Channel | None:
        """Return the channel of a line, by the last word of its prefix, or None if the line is another program's.

        The snap's standard error and its syslog have different tags.
        """
        if last_word == b"[ " or not may_be_lxd_prefix(last_word.decode(errors="replace")):
            return None
        tag = _SYSLOG_TAG(last_word)
        return self._channel_named(tag[1] if tag and b"lxd" in tag[1] else b"")

    def _channel_named(self, name: bytes) -> Channel:
        """Return the channel with this name, and create it if it is new."""
        if name not in self._channels:
            self._channels[name] = Channel()
        return self._channels[name]

    def _add_line_of_other_program(self, line: bytes) -> None:
        """Skip a logfmt line that LXD did not write, unless it is rsyslog's `message repeated`: expand that."""
        if match := _REPEATED(line):
            prefix, times, message = match.groups()
            self._scan_lines([prefix + message + b"\n"] * int(times))
        else:
            self._skipped += 1

    def _add_line_of_other_form(self, line: bytes) -> None:
        """Take in a line that is not the daemon's logfmt: part of a document, a journal's record, or another form."""
        document = self._documents.add(line)
        if document is not None:
            self._add_events(*document)
        elif line.isspace():
            return
        elif b'"MESSAGE":' in line and (daemon_line := _daemon_line_in_journal_record(line)):
            self._scan_lines([daemon_line])
        else:
            self._add_events(events_in(line.decode(errors="replace")), 1)

    def _add_events(self, events: list[Record], line_count: int) -> None:
        """Take in the events that some lines held. Lines with no event, or with a damaged time, count as skipped."""
        entries = list(map(entry_of, events))
        unread = (event for event, entry in zip(events, entries, strict=True) if entry is None)
        if events and not any(map(_has_damaged_time, unread)):
            self._lines += line_count
        else:
            self._skipped += line_count
        for entry in entries:
            self._note_failure(entry)
            if entry and entry.time >= self._since:
                self._channel_named(b"").add(entry)

    def _note_failure(self, entry: LogEntry | None) -> None:
        """Remember that the log has failed checks, if this entry is such a check."""
        if isinstance(entry, Failed) or (isinstance(entry, Checked) and entry.outcome is Outcome.DENIED):
            self._has_failures = True


def _daemon_line_in_journal_record(line: bytes) -> bytes:
    """Return the daemon's logfmt message in a line of `journalctl -o json`, or empty bytes if it holds no such thing.

    The message is put behind a tag that tells syslog from standard error.
    """
    try:
        record = _decode_journal_record(line.lstrip(b"\x1e\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return b""
    message = record.message_bytes()
    if "lxd" not in f"{record.program} {record.unit}" or not message.startswith(b'time="'):
        return b""
    tag = b"lxd.syslog: " if record.transport == "syslog" else b"lxd: "
    return tag + message + b"\n"


def _has_damaged_time(event: Record) -> bool:
    """Return whether the event is left out for its timestamp alone, and would else give an entry."""
    timestamp = event.get("timestamp")
    if isinstance(timestamp, str) and event_time(timestamp) is not None:
        return False
    return entry_of({**event, "timestamp": "2000-01-01T00:00:00Z"}) is not None


def _count_since(stamps: list[bytes], since: float) -> tuple[int, float, float, int]:
    """Return how many timestamps are at or after `since`, the first and last of those, and how many are damaged."""
    lowest, highest = min(stamps), max(stamps)
    first, last = sorted((_time_of(lowest), _time_of(highest)))
    sorts_as_text = lowest[_WHOLE_SECONDS:] == highest[_WHOLE_SECONDS:]  # Only the times of one zone do.
    if sorts_as_text and first >= since:
        return len(stamps), first, last, 0
    all_times = list(map(_time_of, stamps))
    times = [time for time in all_times if time >= since]
    return len(times), min(times, default=0.0), max(times, default=0.0), all_times.count(_DAMAGED_TIME)


@lru_cache(maxsize=1024)
def _time_of(stamp: bytes) -> float:
    """Return a line's timestamp as seconds since 1970, or `_DAMAGED_TIME`, which is before any other."""
    time = event_time(stamp.decode(errors="replace"))
    return _DAMAGED_TIME if time is None else time
