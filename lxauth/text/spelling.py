"""Names and numbers inside messages and commands."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

_ESCAPE = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4})|U(00(?:0[0-9a-f]|10)[0-9a-f]{4}))")
HIDDEN = "***"
"""Stands for words that are not repeated, since they may be secret."""


def without_credentials(text: str) -> str:
    """Return the text without the user, password, query and fragment of a URL in it."""
    if "//" not in text:
        return text
    start, slashes, rest = text.partition("//")
    address, query = re.split(r"(?=[?#])|\Z", rest, maxsplit=1)
    if "@" in query and re.fullmatch(r"[^/]*:\d*\D[^/]*", address) and "@" not in address:
        return start + slashes + HIDDEN  # What looks like the start of the query is in the password.
    if "@" in address:
        address = f"{HIDDEN}@{address.rpartition('@')[2]}"
    return start + slashes + address + (query[0] + HIDDEN if query[1:] else query)


def printable(text: str) -> str:
    """The text with control and invisible characters spelt out, so that a terminal shows them and obeys none."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else _escaped(ord(c)) for c in text)


def _escaped(code: int) -> str:
    if code < 0x100:
        return f"\\x{code:02x}"
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def unescaped(typed: str) -> str:
    """Return the text that `printable` made this from."""
    plain = _ESCAPE.sub(lambda match: chr(int(match[1] or match[2] or match[3], 16)), typed)
    with suppress(UnicodeError):  # In an ASCII locale, Python hands over other letters as undecoded bytes.
        plain = plain.encode("utf-8", "surrogateescape").decode("utf-8")
    return plain


def readings(typed: str) -> list[str]:
    """Return what a typed name may stand for: itself, its unescaped form, or that in another Unicode form."""
    plain = unescaped(typed)
    forms = [typed, plain, unicodedata.normalize("NFC", plain), unicodedata.normalize("NFD", plain)]
    return list(dict.fromkeys(forms))


def shell_words(words: Iterable[str]) -> str:
    """One line that a shell splits back into these words."""
    return " ".join(shlex.quote(printable(word)) for word in words)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def plural(noun: str) -> str:
    if noun.endswith("y") and noun[-2] not in "aeou":
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def series(items: Sequence[str], last: str = "and", most: int = 6) -> str:
    """`a`, `b` and `c`, with a count in place of a long tail."""
    shown = [f"`{item}`" for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return and_joined(shown, last)


def numbered(noun: str, numbers: Sequence[int], most: int = 8) -> str:
    """Return such as `line 4` or `lines 4, 6 and 8`, with a count in place of a long tail."""
    shown = [str(number) for number in numbers[:most]]
    if len(numbers) > most:
        shown.append(f"{len(numbers) - most:,} more")
    return f"{noun if len(numbers) == 1 else plural(noun)} {and_joined(shown)}"


def lowered(sentence: str) -> str:
    """As it goes on after other words."""
    return sentence[:1].lower() + sentence[1:]


def and_joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if words[1:] else "".join(words)


def nearest(typed: str, candidates: Iterable[str]) -> list[str]:
    """Up to three, the nearest first."""
    return similar(typed, list(dict.fromkeys(candidates)))[:3]


def similar(typed: str, candidates: Sequence[str]) -> list[str]:
    from rapidfuzz import fuzz, process

    found = process.extract(
        typed[:200], candidates, scorer=fuzz.ratio, processor=str.casefold, score_cutoff=60, limit=None
    )
    return [name for name, _, _ in found]


def suggestion(names: Sequence[str]) -> str:
    return f"did you mean {series(names, 'or')}?" if names else ""


def did_you_mean(typed: str, candidates: Iterable[str]) -> str:
    """A question that offers the nearest candidates, or nothing when none is near."""
    return suggestion(nearest(typed, candidates))
