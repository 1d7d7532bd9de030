"""Hides the tokens and passwords in a command line that an answer repeats."""

import re
from collections.abc import Sequence

_SECRET = r"(?:pass(?:word|phrase)?|secret|token|credentials?|(?:access|api|secret|private)[-_]?key|\.key)"
_HIDDEN = "***"
_NAMES_SECRET = rf"(?i)(--[\w-]*|[\w-]+\.[\w.-]*){_SECRET}"
"""A flag or a setting whose value is the next word."""
_PARTS = (
    r"(?i)([?&]secret=)[^&]*",
    rf"(?is)(?<![?&])({_SECRET}=).+",
    rf'(?i)({_SECRET}"\s*:\s*")[^"]*',
    r"(://[^/:@\s]*:)[^/@\s]+(?=@)",
    r"(^|=)eyJ[\w+/=.-]{40,}",  # Join tokens and bearer tokens are JSON in base64.
)
"""A secret inside a word. The group is what stays."""


def may_hold_secret(line: str) -> bool:
    return "lxc" in line or "/1.0" in line


def without_secrets(words: Sequence[str]) -> list[str]:
    shown = []
    for before, word in zip(["", *words], words, strict=False):
        for part in _PARTS:
            word = re.sub(part, rf"\1{_HIDDEN}", word)
        shown.append(_HIDDEN if re.fullmatch(_NAMES_SECRET, before) else word)
    return shown
