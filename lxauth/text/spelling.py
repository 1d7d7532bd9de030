"""Spells names, numbers and lists for messages and commands, and suggests names for a mistyped one."""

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
    """Return the text with `***` in place of the user, password, query and fragment of a URL in it."""
    if "//" not in text:
        return text
    start, _, after_slashes = text.partition("//")
    address, query = re.split(r"(?=[?#])|\Z", after_slashes, maxsplit=1)
    if "@" in query and re.fullmatch(r"[^/]*:\d*\D[^/]*", address) and "@" not in address:
        return f"{start}//{HIDDEN}"  # What looks like the start of the query is in the password.
    if "@" in address:
        address = f"{HIDDEN}@{address.rpartition('@')[2]}"
    if len(query) > 1:
        query = query[0] + HIDDEN
    return f"{start}//{address}{query}"


def printable(text: str) -> str:
    """Return the text with control and invisible characters escaped, so that a terminal shows them and obeys none."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else _escape(ord(character)) for character in text)


def _escape(code_point: int) -> str:
    """Return Python's hexadecimal escape for a character."""
    if code_point < 0x100:
        return f"\\x{code_point:02x}"
    if code_point < 0x10000:
        return f"\\u{code_point:04x}"
    return f"\\U{code_point:08x}"


def unescaped(typed: str) -> str:
    """Return the text with the escapes that `printable` writes turned back into their characters."""
    plain = _ESCAPE.sub(lambda match: chr(int(match[1] or match[2] or match[3], 16)), typed)
    with suppress(UnicodeError):  # In an ASCII locale, Python hands over other letters as undecoded bytes.
        plain = plain.encode("utf-8", "surrogateescape").decode("utf-8")
    return plain


def possible_spellings(typed: str) -> list[str]:
    """Return what a typed name may stand for: itself, its unescaped form, or that in another Unicode form."""
    plain = unescaped(typed)
    forms = [typed, plain, unicodedata.normalize("NFC", plain), unicodedata.normalize("NFD", plain)]
    return list(dict.fromkeys(forms))


def shell_words(words: Iterable[str]) -> str:
    """Quote and join words into one printable line that a shell splits back into them."""
    return " ".join(shlex.quote(printable(word)) for word in words)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as `1 group` or `1,200 groups`."""
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def plural(noun: str) -> str:
    """Return the plural of a regular English noun."""
    if noun.endswith("y") and noun[-2] not in "aeou":
        return f"{noun[:-1]}ies"
    if noun.endswith("s"):
        return f"{noun}es"
    return f"{noun}s"


def quoted_list(items: Sequence[str], last: str = "and", most: int = 6) -> str:
    """Return the items in backticks as a list in words: "`a`, `b` and `c`". Those beyond `most` are only counted."""
    shown = [f"`{item}`" for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return and_joined(shown, last)


def numbered(noun: str, numbers: Sequence[int], most: int = 8) -> str:
    """Return a noun with its numbers, such as `line 4` or `lines 4, 6 and 8`. Those beyond `most` are only counted."""
    shown = [str(number) for number in numbers[:most]]
    if len(numbers) > most:
        shown.append(f"{len(numbers) - most:,} more")
    return f"{noun if len(numbers) == 1 else plural(noun)} {and_joined(shown)}"


def lower_first(sentence: str) -> str:
    """Return the sentence with its first letter in lower case, so that it can follow other words."""
    return sentence[:1].lower() + sentence[1:]


def and_joined(words: Sequence[str], last: str = "and") -> str:
    """Join words with commas, and with `last` before the final one: `a, b and c`."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def nearest(typed: str, candidates: Iterable[str]) -> list[str]:
    """Return up to three different candidates that are spelt like the typed name, the nearest first."""
    return similar(typed, list(dict.fromkeys(candidates)))[:3]


def similar(typed: str, candidates: Sequence[str]) -> list[str]:
    """Return all the candidates that are spelt like the typed name, the nearest first. Case is ignored."""
    from rapidfuzz import fuzz, process

    matches = process.extract(
        typed[:200], candidates, scorer=fuzz.ratio, processor=str.casefold, score_cutoff=60, limit=None
    )
    return [name for name, _score, _index in matches]


def suggestion(names: Sequence[str]) -> str:
    """Return a "did you mean ...?" that offers these names, or "" if there are none."""
    return f"did you mean {quoted_list(names, 'or')}?" if names else ""


def did_you_mean(typed: str, candidates: Iterable[str]) -> str:
    """Return a "did you mean ...?" that offers the candidates nearest to the typed name, or "" if none is near."""
    return suggestion(nearest(typed, candidates))
