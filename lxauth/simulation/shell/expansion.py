"""Expands words into arguments as bash does: variables first, then splitting, then patterns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.simulation.shell.state import ALWAYS, ARGUMENTS, Picker, Value
from lxauth.simulation.shell.syntax import Computed, Literal, Parameter, Word, WordPart
from lxauth.words.placeholders import UNKNOWN_VALUE, Extent, extent_of, has_unknown, unknown_value, with_extent

DEFAULT_SEPARATORS = " \t\n"
_MOST_CHARACTERS = 2**16
_MOST_ELEMENTS = 4096
_PATTERN = re.compile(r"[*?]+|\[[^\]\0]+\]")
_NO_PATTERN = re.compile(r"=|/1\.0|://").search
"""Finds what marks a setting or a URL. No file has such a name, so the shell leaves its `?` and `*` as they are."""
_EITHER = {True: ALWAYS, False: ALWAYS}


class _Piece(NamedTuple):
    text: str
    is_quoted: bool
    is_expanded: bool = False
    """It comes from an expansion, so it is split unless it is quoted."""
    starts_word: bool = False


def arguments_of(words: Sequence[Word], picker: Picker) -> tuple[str, ...]:
    """Return the arguments that the words become."""
    arguments: list[str] = []
    for word in words:
        first = word[0]
        if len(word) == 1 and isinstance(first, Literal) and (first.is_quoted or not _PATTERN.search(first.text)):
            arguments.append(first.text)
        elif all(part.is_quoted and (isinstance(part, Literal) or _is_one_value(part)) for part in word):
            arguments.append("".join([_quoted_text(part, picker) for part in word]))
        else:
            arguments += map(_argument, _split(_pieces(word, picker), picker))
    return tuple(arguments) if len(arguments) <= _MOST_ELEMENTS else (unknown_value("{list}", Extent.LIST),)


def _is_one_value(part: Parameter | Computed) -> bool:
    return isinstance(part, Parameter) and part.subscript != "@" and not part.operator


def _quoted_text(part: WordPart, picker: Picker) -> str:
    if isinstance(part, Parameter):
        return " ".join(_elements(part, picker))
    assert isinstance(part, Literal)
    return part.text


def text_of(word: Word, picker: Picker) -> str:
    """Return the word as the value of an assignment, which is neither split nor matched against files."""
    pieces = list(_pieces(word, picker))
    text = "".join(" " * (piece.starts_word and index > 0) + piece.text for index, piece in enumerate(pieces))
    return with_extent(text, Extent.ONE_WORD) if len(text) <= _MOST_CHARACTERS else unknown_value("{text}")


def _pieces(word: Word, picker: Picker, is_operand: bool = False) -> Iterator[_Piece]:
    for part in word:
        if isinstance(part, Literal):
            yield _Piece(part.text, part.is_quoted, is_expanded=is_operand)
        elif isinstance(part, Computed):
            extent = Extent.LIST if part.is_list else Extent.ONE_WORD
            yield _Piece(unknown_value(part.source, extent), part.is_quoted, is_expanded=True)
        else:
            yield from _parameter_pieces(part, picker)


def _parameter_pieces(parameter: Parameter, picker: Picker) -> Iterator[_Piece]:
    elements = _elements(parameter, picker)
    # `${name:-}` only keeps `set -u` quiet.
    if parameter.operator.endswith("+") or any(part != Literal("", is_quoted=True) for part in parameter.operand):
        is_set = _is_set(elements, picker, counts_empty=":" not in parameter.operator)
        if is_set is None:
            elements = (unknown_value(f"${parameter.name}"),)
        elif is_set == parameter.operator.endswith("+"):
            yield _Piece("", parameter.is_quoted)
            yield from _pieces(parameter.operand, picker, is_operand=True)
            return
        elif not is_set:
            elements = ()
    if parameter.subscript != "@" and parameter.is_quoted:
        elements = (" ".join(elements),)
    for index, element in enumerate(elements):
        yield _Piece(element, parameter.is_quoted, is_expanded=True, starts_word=index > 0)


def _elements(parameter: Parameter, picker: Picker) -> Value:
    """Return the elements of the variable that the parameter selects."""
    value = picker.variable(parameter.name)
    if parameter.subscript in "@*":
        if parameter.name != ARGUMENTS and value == (unknown_value(f"${parameter.name}"),):
            return (with_extent(value[0], Extent.LIST),)
        return without_first(value, parameter.skipped)
    index = int(parameter.subscript)
    if index == 0 and not (value and value[0].endswith(Extent.LIST.value)):
        return value[:1]
    is_unknown_array = index > 0 and value == (unknown_value(f"${parameter.name}"),)
    if is_unknown_array or any(extent_of(element) is Extent.LIST for element in value[: index + 1]):
        return (unknown_value(f"${index + 1}" if parameter.name == ARGUMENTS else f"${parameter.name}"),)
    return value[index : index + 1]


def without_first(elements: Value, count: int) -> Value:
    """Return what `shift` leaves. A list of unknown length may hold all that is taken, or none of it."""
    lists = [element for element in elements[:count] if extent_of(element) is Extent.LIST]
    return (lists[0],) if lists else elements[count:]


def _is_set(elements: Value, picker: Picker, counts_empty: bool) -> bool | None:
    """Return whether the variable has a value. One that is not known is tried both ways, or else gives None."""
    text = "".join(elements)
    if UNKNOWN_VALUE.sub("", text):
        return True
    if has_unknown(text):
        return None if picker.gives_up else picker.pick(_EITHER)
    return counts_empty and bool(elements)


def _split(pieces: Iterator[_Piece], picker: Picker) -> Iterator[list[_Piece]]:
    """Yield the pieces of each argument."""
    argument: list[_Piece] = []
    for piece in pieces:
        is_split = piece.is_expanded and not piece.is_quoted
        texts = _fields(piece.text, picker) if is_split else [piece.text]
        for index, text in enumerate(texts):
            if argument and (index > 0 or piece.starts_word):
                yield argument
                argument = []
            if text or piece.is_quoted:
                argument.append(piece._replace(text=text))
    if argument:
        yield argument


def _fields(text: str, picker: Picker) -> list[str]:
    """Split an unquoted expansion at the characters of `IFS`."""
    value = picker.variable("IFS")
    separators = value[0] if value else DEFAULT_SEPARATORS
    if text and has_unknown(separators):
        return [unknown_value("$IFS", Extent.LIST)]
    if extent_of(text) is not Extent.LIST:
        text = with_extent(text, Extent.UNQUOTED)
    if not separators:
        return [text]
    # A separator inside an unknown value's mark separates nothing.
    return re.split(f"[{re.escape(separators)}](?![^\0]*[\x02-\x04])", text)


def _argument(pieces: list[_Piece]) -> str:
    """Join the pieces. A pattern stands for names that are not known."""
    text = "".join(piece.text for piece in pieces)
    if _NO_PATTERN(text) or not _PATTERN.search(text):
        return text
    any_name = unknown_value("*")
    return "".join(piece.text if piece.is_quoted else _without_patterns(piece.text, any_name) for piece in pieces)


def _without_patterns(text: str, any_name: str) -> str:
    return re.sub(f"({UNKNOWN_VALUE.pattern})|{_PATTERN.pattern}", lambda match: match[1] or any_name, text)
