"""Finds the denials and failed logins in a log, whose form is told line by line from its content.

Most of a journal is a few lines that repeat with another time and port. Each of those is parsed once, and is known
after that by its key: the line's bytes without the time and the port.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from math import inf
from typing import NamedTuple

from lxauth.activity.events.entries import Checked, Failed, LogEntry, Outcome
from lxauth.activity.events.logins import LoginCounter, LoginFailure, LoginTally
from lxauth.activity.events.tallies import Tally, merge_overlapping
from lxauth.activity.logs import losses
from lxauth.activity.logs.blocks import DamagedArchive
from lxauth.activity.logs.channel import Channel, is_noise
from lxauth.activity.logs.documents import DocumentCollector
from lxauth.activity.logs.forms import events_in, is_broken_json
from lxauth.activity.logs.lines import (
    DAMAGED,
    DAMAGED_TIME,
    Damaged,
    count_since,
    journal_record_in,
    read_event,
    read_logfmt,
    time_of,
)
from lxauth.activity.logs.programs import JournalRecord, is_logger, lxd_tag_in
from lxauth.text.records import Record

_MOST_KNOWN = 30_000
_MOST_UNCOUNTED = 400_000
_LONGEST_STAMP = 38
_MARK_OF_TIME = ord("T")
"""Every timestamp has it, and few lines have it elsewhere. A single byte is by far the quickest to look for."""
_WARNING, _COLON = b"w:"
"""The first letter of the level of a security event, and a byte of its name."""
_STAMP_START = len(b'time="')
_NAMES_WHOLE_CHECK = re.compile(rb' entitlement=.* entity_url=| name="authz_fail:.* request_path=').search
"""Whether a line's start has all that makes it noise, so that the same start may stand for other callers' lines."""
_without_monitors_address = re.compile(rb' \([^ "]*\)"').sub
_REPEATED = re.compile(rb"(.*: )message repeated (\d{1,4}) times: \[ (.*)\]\n").fullmatch
_MAY_BE_LXDS = re.compile(rb"[^A-Z\d<]|\d{4}-\S+ +(\{|context-|requester-|level=)|(DEBUG|INFO|WARNING|ERROR) *\[").match
"""Whether a line without logfmt may be LXD's. It fails for what other programs write to syslog."""


class Scan(NamedTuple):
    """What was found in one log."""

    tallies: list[Tally]
    logins: list[LoginTally]
    lines: int
    """The number of lines that are LXD's, and were read."""
    skipped: int
    """The number of lines that are not LXD's."""
    damaged: int
    """The number of lines that cannot be read, and may have told of a refusal."""
    dropped: int
    """The number of lines, perhaps LXD's, that a logger says it dropped."""
    has_drops: bool
    """Whether a logger says that it dropped lines. It may not say how many."""
    has_failures: bool
    """Whether the log has any failed check, if only a probe, and so shows that LXD logs those there."""
    has_requests: bool
    is_cut_short: bool
    """Whether the log is compressed, and could not be unpacked to its end."""
    reaches_period: bool
    """Whether the log goes on until the time from which it was to be read."""

    @property
    def has_traces_of_lxd(self) -> bool:
        """Whether any line is LXD's, or may have been."""
        return bool(self.lines or self.damaged or self.has_drops)


class Scanner:
    """Scans one log for denials and failed logins, leaving out those before the time `since`."""

    def __init__(self, since: float = 0.0) -> None:
        self._since = since
        self._channels: dict[str, Channel] = {}
        self._cached_channel_for: Callable[[bytes], Channel | None] = lru_cache(4096)(self._channel_for)
        self._known: dict[bytes, LogEntry | None] = {}
        """The entry of each sound line that has been parsed, by the line's key."""
        self._noise: set[bytes] = set()
        """The starts of the lines that count for nothing, whoever the caller is."""
        self._documents = DocumentCollector()
        self._lines = self._skipped = self._damaged = self._dropped = self._uncounted = 0
        self._has_failures = self._has_drops = False
        self._reaches_period = not since

    def scan(self, blocks: Iterable[list[bytes]]) -> Scan:
        """Read all blocks of a log's lines, and return its refusals and its counts of lines."""
        is_cut_short = False
        try:
            for block in blocks:
                self._scan_lines(block)
                if len(self._known) + len(self._noise) > _MOST_KNOWN or self._uncounted > _MOST_UNCOUNTED:
                    self._count_repeats()
        except DamagedArchive:
            is_cut_short = True
        self._count_repeats()
        self._documents.drop()
        channels = self._channels.values()
        logins = LoginCounter()
        for channel in channels:
            logins.add_overlapping(channel.logins)
        return Scan(
            tallies=merge_overlapping(channel.finish() for channel in channels),
            logins=list(logins),
            lines=self._lines,
            skipped=self._skipped + self._documents.skipped_lines,
            damaged=self._damaged + self._documents.damaged_lines,
            dropped=self._dropped,
            has_drops=self._has_drops,
            has_failures=self._has_failures,
            has_requests=any(channel.tracker for channel in channels),
            is_cut_short=is_cut_short,
            reaches_period=self._reaches_period,
        )

    def _scan_lines(self, lines: list[bytes]) -> None:
        """Take in lines of any form. A daemon's line that repeats a known line only has its timestamp noted.

        Every line goes through this loop, so it calls little. For text, `find` is quicker than `in`.
        """
        noise, documents, reaches_period = self._noise, self._documents, self._reaches_period
        has_other_message = losses.has_other_message
        lxd_lines = 0
        unread: list[bytes] = []
        prefix_end, channel = b"\n", None
        for line in lines:
            prefix, _, logfmt = line.partition(b'time="')
            stamp, _, message = logfmt.partition(b'" level=')
            if not message or len(stamp) > _LONGEST_STAMP or documents.is_open:
                if _MAY_BE_LXDS(line) or documents.is_open:
                    self._add_line_of_other_form(line)
                else:
                    unread.append(line)
                continue
            if not prefix.endswith(prefix_end):
                last_word = prefix[prefix.rfind(b" ", 0, -1) + 1 :]
                prefix_end, channel = b" " + last_word, self._cached_channel_for(last_word)
            if channel is None:
                self._add_line_of_other_program(line)
                continue
            lxd_lines += 1
            if not reaches_period:
                reaches_period = self._reaches_period = time_of(stamp) >= self._since
            caller = b""
            if message[0] == _WARNING:  # Only those are security events, and it saves searching the others.
                check, _, caller = message.partition(b' requestor_address="')
            if caller:
                after_check = caller
            else:
                check, _, after_check = message.rpartition(b" protocol=")
            # A line that has run into this one would bring its time, and may be no noise.
            if check in noise and not channel.tracker and _MARK_OF_TIME not in after_check:
                continue
            if _COLON in message and message.find(b' name="authz_fail:') >= 0:  # The key leaves out the caller's port.
                key = check + caller.partition(b'"')[2] if caller else _without_monitors_address(b"", message)
            elif check and message.startswith(b'debug msg="Handling API request"'):
                key = message[message.find(b" method=") :]
            elif check and message.find(b" entitlement=") >= 0:
                key = message
            elif not has_other_message(message) or (_MARK_OF_TIME in message and message.find(b'" level=') >= 0):
                key = b""
            else:
                continue
            stamps = channel.uncounted.get(key)
            if stamps is not None:
                stamps.append(stamp)
            else:
                self._add_daemon_line(channel, line[len(prefix) :], key, check)
        self._lines += lxd_lines
        self._uncounted += lxd_lines
        if unread:
            self._add_unread_lines(unread)

    def _add_daemon_line(self, channel: Channel, line: bytes, key: bytes, check: bytes) -> None:
        """Take in a logfmt line of the daemon, and parse it if its key is new. A failed login has an empty key.

        `check` is what the line says before it names the caller.
        """
        stamp = line[_STAMP_START : line.find(b'"', _STAMP_START)]
        time = time_of(stamp)
        if time == DAMAGED_TIME:  # A damaged line must not be remembered under its key, which sound lines may share.
            self._count_as_damaged(1)
            return
        if key not in self._known:
            found = read_logfmt(line.decode(errors="replace"))
            if isinstance(found, Damaged):
                self._count_as_damaged(1, time)
                return
            if isinstance(found, LoginFailure):
                self._add_login(channel, found)
                return
            if not key:
                return
            self._known[key] = found
            self._note_failure(found)
            if isinstance(found, Failed | Checked) and is_noise(found) and _NAMES_WHOLE_CHECK(check):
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

    def _add_login(self, channel: Channel, failure: LoginFailure) -> None:
        """Count a failed login, unless it is too old."""
        if failure.time >= self._since:
            channel.logins.add(LoginTally(failure, 1, failure.time))

    def _count_repeats(self) -> None:
        """Pass the lines whose timestamps were only noted to their channels. Forget the known lines if too many."""
        for channel in self._channels.values():
            for key, stamps in channel.uncounted.items():
                count, first, last, damaged = count_since(stamps, self._since)
                self._count_as_damaged(damaged)
                if count and (entry := self._known[key]):
                    channel.add_repeated(entry._replace(time=last), count, first)
            channel.uncounted.clear()
        self._uncounted = 0
        if len(self._known) + len(self._noise) > _MOST_KNOWN:
            self._known.clear()
            self._noise.clear()

    def _count_as_damaged(self, line_count: int, time: float = inf) -> None:
        """Count lines as damaged that were first counted as read, unless their time shows that they are too old."""
        if time >= self._since:
            self._lines -= line_count
            self._damaged += line_count

    def _channel_for(self, last_word: bytes) -> Channel | None:
        """Return the channel of a line, by the last word of its prefix, or None if the line is another program's.

        The snap's standard error and its syslog have different tags.
        """
        tag = None if last_word == b"[ " else lxd_tag_in(last_word.decode(errors="replace"))
        return None if tag is None else self._channel_named(tag)

    def _channel_named(self, name: str) -> Channel:
        """Return the channel with this name, and create it if it is new."""
        if name not in self._channels:
            self._channels[name] = Channel()
        return self._channels[name]

    def _add_line_of_other_program(self, line: bytes) -> None:
        """Take in a logfmt line that does not follow LXD's tag. If it is rsyslog's `message repeated`, expand it."""
        if match := _REPEATED(line):
            prefix, times, message = match.groups()
            self._scan_lines([prefix + message + b"\n"] * int(times))
        else:
            self._add_unread_line(line)

    def _add_line_of_other_form(self, line: bytes) -> None:
        """Take in a line that is not the daemon's logfmt: part of a document, a journal's record, or another form."""
        document = self._documents.add(line)
        if record := journal_record_in(line if document is None else document.json):
            self._add_journal_record(record)
        elif document is not None:
            self._add_events(document.events, document.line_count)
        elif not line.isspace():
            self._add_single_line(line)

    def _add_journal_record(self, record: JournalRecord) -> None:
        """Take in a record of the journal. LXD's logfmt is put behind a tag that tells syslog from standard error."""
        message = record.message_bytes()
        if not record.is_from_lxd:
            if record.is_from_root and is_logger(str(record.program)):
                self._note_drops(message)
            self._skipped += 1
        elif record.message is None:
            self._damaged += 1
        elif message.startswith(b'time="'):
            tag = b"lxd: " if record.transport == "syslog" else b"lxd.daemon: "
            self._scan_lines([tag + message + b"\n"])
        else:
            self._add_single_line(message)

    def _add_single_line(self, line: bytes) -> None:
        """Take in a line that has to be parsed whatever came before it."""
        text = line.decode(errors="replace")
        if events := events_in(text):
            self._add_events(events, 1)
        elif is_broken_json(text):
            self._damaged += 1
        else:
            self._add_unread_line(line)

    def _add_events(self, events: list[Record], line_count: int) -> None:
        """Take in the events that some lines held. Lines with no event count as skipped."""
        if not events:
            self._skipped += line_count
            return
        self._lines += line_count
        channel = self._channel_named("")
        readings = list(map(read_event, events))
        if DAMAGED in readings:
            self._count_as_damaged(line_count)
        for found in readings:
            if found is None or isinstance(found, Damaged):
                continue
            self._reaches_period |= found.time >= self._since
            if isinstance(found, LoginFailure):
                self._add_login(channel, found)
                continue
            self._note_failure(found)
            if found.time >= self._since:
                channel.add(found)

    def _add_unread_lines(self, lines: list[bytes]) -> None:
        """Count lines that have no known form. One search through them all shows that most tell of no loss."""
        text = b"".join(lines)
        signs = [sign for sign in losses.SIGNS if sign in text]
        suspects = []
        if signs:
            suspects = list(filter(re.compile(b"|".join(map(re.escape, signs))).search, lines))
        self._skipped += len(lines) - len(suspects)
        for line in suspects:
            self._add_unread_line(line)

    def _add_unread_line(self, line: bytes) -> None:
        """Count a line that has no known form: as damaged if it may be left of a refusal, and else as skipped."""
        if losses.is_remnant(line):
            self._damaged += 1
        else:
            self._note_drops(line)
            self._skipped += 1

    def _note_drops(self, line: bytes) -> None:
        """Count the lines that a logger dropped, if this is its report of that."""
        count = losses.dropped_count(line)
        if count is not None:
            self._has_drops = True
            self._dropped += count

    def _note_failure(self, entry: LogEntry | None) -> None:
        """Remember that the log has failed checks, if this entry is such a check."""
        if isinstance(entry, Failed) or (isinstance(entry, Checked) and entry.outcome is Outcome.DENIED):
            self._has_failures = True
