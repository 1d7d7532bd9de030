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
_IS_SETTING_OR_URL = re.compile(r"=|/1\.0|://").search
"""Finds what marks a setting or a URL. No file has such a name, so the shell leaves its `?` and `*` as they are."""
_SET_OR_UNSET = {True: ALWAYS, False: ALWAYS}


class _Piece(NamedTuple):
    """A stretch of a word's text, after variables are expanded and before the word is split."""

    text: str
    is_quoted: bool
    is_expanded: bool = False
    """Whether it comes from an expansion, and so is split unless it is quoted."""
    starts_word: bool = False
    """Whether it is a later element of an array, and so starts a new argument."""


def expand_words(words: Sequence[Word], picker: Picker) -> tuple[str, ...]:
    """Return the arguments that the words become, with the values that the picker gives their variables."""
    arguments: list[str] = []
    for word in words:
        first = word[0]
        # The first two cases are short cuts for the commonest words: plain text, and text that is all in quotes.
        if len(word) == 1 and isinstance(first, Literal) and (first.is_quoted or not _PATTERN.search(first.text)):
            arguments.append(first.text)
        elif all(part.is_quoted and (isinstance(part, Literal) or _is_one_value(part)) for part in word):
            arguments.append("".join([_quoted_text(part, picker) for part in word]))
        else:
            arguments += map(_join_pieces, _split_into_arguments(_pieces(word, picker), picker))
    if len(arguments) > _MOST_ELEMENTS:
        return (unknown_value("{list}", Extent.LIST),)
    return tuple(arguments)


def _is_one_value(part: Parameter | Computed) -> bool:
    """Return whether the part is a plain variable, which in quotes gives exactly one argument."""
    return isinstance(part, Parameter) and part.subscript != "@" and not part.operator


def _quoted_text(part: WordPart, picker: Picker) -> str:
    """Return the text of a literal or a plain variable that stands in quotes."""
    if isinstance(part, Parameter):
        return " ".join(_elements(part, picker))
    assert isinstance(part, Literal)
    return part.text


def expand_as_text(word: Word, picker: Picker) -> str:
    """Expand the word to one string, as for an assignment: it is neither split nor matched against files."""
    texts: list[str] = []
    for piece in _pieces(word, picker):
        if piece.starts_word and texts:
            texts.append(" ")
        texts.append(piece.text)
    text = "".join(texts)
    if len(text) > _MOST_CHARACTERS:
        return unknown_value("{text}")
    return with_extent(text, Extent.ONE_WORD)


def _pieces(word: Word, picker: Picker, is_operand: bool = False) -> Iterator[_Piece]:
    """Yield the word's pieces, with its variables expanded. `is_operand` is for the word in `${name:-word}`."""
    for part in word:
        if isinstance(part, Literal):
            yield _Piece(part.text, part.is_quoted, is_expanded=is_operand)
        elif isinstance(part, Computed):
            extent = Extent.LIST if part.is_list else Extent.ONE_WORD
            yield _Piece(unknown_value(part.source, extent), part.is_quoted, is_expanded=True)
        else:
            yield from _parameter_pieces(part, picker)


def _parameter_pieces(parameter: Parameter, picker: Picker) -> Iterator[_Piece]:
    """Yield the pieces that one variable expands to, after any operator such as `:-` or `:+` is applied."""
    elements = _elements(parameter, picker)
    uses_operand_if_set = parameter.operator.endswith("+")
    # An empty default, as in `${name:-}`, only keeps `set -u` quiet.
    if uses_operand_if_set or any(part != Literal("", is_quoted=True) for part in parameter.operand):
        is_set = _is_set(elements, picker, counts_empty=":" not in parameter.operator)
        if is_set is None:
            elements = (unknown_value(f"${parameter.name}"),)
        elif is_set == uses_operand_if_set:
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
        return shift_elements(value, parameter.skipped)
    index = int(parameter.subscript)
    if index == 0 and not (value and value[0].endswith(Extent.LIST.value)):
        return value[:1]
    is_unknown_array = index > 0 and value == (unknown_value(f"${parameter.name}"),)
    if is_unknown_array or any(extent_of(element) is Extent.LIST for element in value[: index + 1]):
        source = f"${index + 1}" if parameter.name == ARGUMENTS else f"${parameter.name}"
        return (unknown_value(source),)
    return value[index : index + 1]


def shift_elements(elements: Value, count: int) -> Value:
    """Return the elements without the first `count`, as `shift` does.

    If a list of unknown length is among those, that list alone is returned: it may hold all that is taken, or none.
    """
    lists = [element for element in elements[:count] if extent_of(element) is Extent.LIST]
    return (lists[0],) if lists else elements[count:]


def _is_set(elements: Value, picker: Picker, counts_empty: bool) -> bool | None:
    """Return whether a variable with these elements is set. With `counts_empty`, an empty value counts as set.

    For an unknown value, the picker tries both answers. If the picker has given up, the result is None.
    """
    text = "".join(elements)
    if UNKNOWN_VALUE.sub("", text):
        return True
    if has_unknown(text):
        return None if picker.gives_up else picker.pick(_SET_OR_UNSET)
    return counts_empty and bool(elements)


def _split_into_arguments(pieces: Iterator[_Piece], picker: Picker) -> Iterator[list[_Piece]]:
    """Yield the pieces grouped by argument, after splitting each unquoted expansion at `IFS`."""
    argument: list[_Piece] = []
    for piece in pieces:
        is_split = piece.is_expanded and not piece.is_quoted
        texts = _split_at_separators(piece.text, picker) if is_split else [piece.text]
        for index, text in enumerate(texts):
            if argument and (index > 0 or piece.starts_word):
                yield argument
                argument = []
            if text or piece.is_quoted:
                argument.append(piece._replace(text=text))
    if argument:
        yield argument


def _split_at_separators(text: str, picker: Picker) -> list[str]:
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


def _join_pieces(pieces: list[_Piece]) -> str:
    """Join the pieces into one argument. An unquoted file pattern, such as `*`, becomes an unknown value."""
    text = "".join(piece.text for piece in pieces)
    if _IS_SETTING_OR_URL(text) or not _PATTERN.search(text):
        return text
    any_name = unknown_value("*")
    return "".join(piece.text if piece.is_quoted else _replace_patterns(piece.text, any_name) for piece in pieces)


def _replace_patterns(text: str, any_name: str) -> str:
    """Return the text with `any_name` in place of each file pattern. The marks of unknown values stay as they are."""
    return re.sub(f"({UNKNOWN_VALUE.pattern})|{_PATTERN.pattern}", lambda match: match[1] or any_name, text)
