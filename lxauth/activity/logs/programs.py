"""Tells LXD's lines from those of other programs, in the journal and in syslog."""

from __future__ import annotations

import re
from typing import Annotated, Any

import msgspec

UNITS = ("snap.lxd.daemon.service", "lxd.service")
TAGS = ("lxd.daemon", "lxd")
"""The tags of the snap's standard error, and of syslog. The snap's daemon leaves its unit, so only these find it."""
_IS_LXD_TAG = re.compile(r"(.*/)?lxd(_\w+)?(\.daemon)?").fullmatch
"""Also takes the daemon's path, and a second installation of the snap."""
_TAG = re.compile(r"([\w./()-]+)(\[\d+\])?: ").fullmatch
_IS_PROSE = re.compile(r".*[a-z] |.*['\"`]", re.DOTALL).fullmatch
_TAGGED_LINE = re.compile(
    rb'(?:[^"]*?(?:\d:\d\d:\d\d\S*|\d\]) +(?:\S+ )??|(?=\S+\]: ))([\w./()-]+)(?:\[\d+\])?: '
).match

_Byte = Annotated[int, msgspec.Meta(ge=0, le=255)]


class JournalRecord(msgspec.Struct):
    """A record of `journalctl -o json`."""

    message: str | list[_Byte] | float | bool | dict[str, Any] | None = msgspec.field(name="MESSAGE")
    """The journal gives numbers for what is not plain text, and without `--all` it gives null for a long message."""
    transport: object = msgspec.field(name="_TRANSPORT", default="")
    program: object = msgspec.field(name="SYSLOG_IDENTIFIER", default="")
    unit: object = msgspec.field(name="_SYSTEMD_UNIT", default="")
    user: object = msgspec.field(name="_UID", default="0")

    @property
    def is_from_root(self) -> bool:
        """Whether root wrote it, or the record does not say. Any user can choose any tag."""
        return self.user == "0"

    @property
    def is_from_lxd(self) -> bool:
        """Whether root wrote it with LXD's tag or in LXD's unit, or the record does not say who wrote it."""
        if not self.is_from_root:
            return False
        if self.program in TAGS or self.unit in UNITS:
            return True
        return bool(_IS_LXD_TAG(str(self.program))) or not (self.program or self.unit)

    def message_bytes(self) -> bytes:
        """Return the message as bytes, whether the journal gave it as text or as numbers."""
        if isinstance(self.message, str):
            return self.message.encode(errors="replace")
        return bytes(self.message) if isinstance(self.message, list) else b""


def lxd_tag_in(last_word: str) -> str | None:
    """Return LXD's tag in the last word before a line's `time=`, "" if it has no tag, or None if it is not LXD's.

    Other programs write logfmt too, and `sudo` quotes it.
    """
    if tag := _TAG(last_word):
        return tag[1] if _IS_LXD_TAG(tag[1]) else None
    return None if _IS_PROSE(last_word) else ""


def is_logger(tag: str) -> bool:
    """Return whether a tag is journald's or rsyslog's own."""
    return tag.startswith(("systemd-journal", "journal", "rsyslogd"))


def tag_of(line: bytes) -> str:
    """Return the tag that follows the time and the host in a line of syslog or `journalctl`, or "" if it has none."""
    match = _TAGGED_LINE(line)
    return match[1].decode() if match else ""


def is_from_other_program(line: bytes) -> bool:
    """Return whether a line has the tag of a program that is not LXD."""
    tag = tag_of(line)
    return bool(tag) and not _IS_LXD_TAG(tag)
