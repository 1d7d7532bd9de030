"""Tells assignments, declarations and commands apart by their words, and expands braces."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

from lxauth.simulation.shell.syntax import (
    Assignment,
    Block,
    Computed,
    Declaration,
    Literal,
    Parameter,
    SimpleCommand,
    Statement,
    Unreadable,
    Word,
)
from lxauth.simulation.shell.word_parser import CommandWords

_DECLARATIONS = ("declare", "export", "local", "readonly", "typeset")
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)(\+?=|\[)", re.ASCII)
_HOME = re.compile(r"(\w+=)?~(?=/|$)")
_RANGE = re.compile(r"(-?\d{1,9})\.\.(-?\d{1,9})")
_MOST_BRACE_WORDS = 256


def simple_statement(line: int, command: CommandWords) -> Statement:
    """Return the statement that a command's words make: assignments alone, a declaration or a simple command."""
    assignments: list[Assignment] = []
    for index, word in enumerate(command.words):
        assignment = _as_assignment(word, command.arrays.get(index)) if bare_text(word[:1]) else None
        if assignment is None:
            break
        assignments.append(assignment)
    start = len(assignments)
    if start == len(command.words):
        return Block(tuple(assignments))
    if bare_text(command.words[start]) in _DECLARATIONS:
        return _declaration(line, command, start)
    return SimpleCommand(line, expand_braces(command.words[start:]), tuple(assignments))


def bare_text(word: Word) -> str:
    """Return the text of a word that has no quotes and no expansions, or "" for any other word."""
    if len(word) == 1 and isinstance(word[0], Literal) and not word[0].is_quoted:
        return word[0].text
    return ""


def _leading_texts(word: Word) -> list[str]:
    """Return the texts of the word's parts, up to its first expansion."""
    literals = takewhile(lambda part: isinstance(part, Literal), word)
    return [part.text for part in literals if isinstance(part, Literal)]


def _as_assignment(word: Word, elements: list[Word] | None) -> Assignment | None:
    """Return the assignment that the word makes, or None if it makes none. `elements` are those of `name=(...)`."""
    first = word[0]
    if not isinstance(first, Literal):
        return None
    match = _ASSIGNMENT.match(first.text)
    if not match:
        return None
    name, operator = match.groups()
    if operator == "[" and not any(isinstance(part, Literal) and re.search(r"\]\+?=", part.text) for part in word):
        return None
    has_indexes = any(bare_text(element[:1]).startswith("[") for element in elements or ())
    if operator == "[" or has_indexes:  # Single elements are not followed, so the whole array becomes unknown.
        unknown_elements = (Computed(f"${name}", is_list=True),)
        return Assignment(name, (unknown_elements,), is_array=True)
    if elements is not None:
        return Assignment(name, expand_braces(elements), is_array=True, appends=operator == "+=")
    value = (first._replace(text=first.text[match.end() :]), *word[1:])
    return Assignment(name, (_expand_tilde(value),), appends=operator == "+=")


def _declaration(line: int, command: CommandWords, start: int) -> Statement:
    """Return the statement for the `local`, `export` or the like at word `start`.

    It is `Unreadable` if a variable's name comes from an expansion.
    """
    options, names, assignments = "", [], []
    for index, word in islice(enumerate(command.words), start + 1, None):
        texts = _leading_texts(word)
        if assignment := _as_assignment(word, command.arrays.get(index)):
            names.append(assignment.name)
            assignments.append(assignment)
        elif len(texts) < len(word):
            return Unreadable(line, "it sets a variable whose name is not known")
        elif texts[0].startswith(("-", "+")):
            options += texts[0][1:]
        else:
            names.append("".join(texts))
    return Declaration(line, bare_text(command.words[start]), options, tuple(names), tuple(assignments))


def _expand_tilde(word: Word) -> Word:
    """Return the word with `$HOME` in place of a `~` that the shell expands."""
    text = bare_text(word[:1])
    match = _HOME.match(text) if "~" in text else None
    if not match:
        return word
    return (Literal(match[1] or ""), Parameter("HOME", is_quoted=True), Literal(text[match.end() :]), *word[1:])


def expand_braces(words: Sequence[Word]) -> tuple[Word, ...]:
    """Return the words, with `a{1,2}` and `a{1..2}` as `a1 a2`. Too long a list becomes one unknown word."""
    expanded: list[Word] = []
    for word in words:
        text = "".join([part.text for part in word if isinstance(part, Literal) and not part.is_quoted])
        if "{" not in text:
            expanded.append(_expand_tilde(word) if "~" in text else word)
            continue
        results = list(islice(_brace_words(_split_at_braces(word)), _MOST_BRACE_WORDS + 1))
        if len(results) > _MOST_BRACE_WORDS:
            results = [(Computed("{list}", is_quoted=True),)]
        expanded += results
    return tuple(expanded)


def _split_at_braces(word: Word) -> Word:
    """Return the word with each unquoted brace and comma as a part of its own."""
    parts: Word = ()
    for part in word:
        text = bare_text((part,))
        if text:
            parts += tuple(map(Literal, re.findall("[{},]|[^{},]+", text)))
        else:
            parts += (part,)
    return parts


def _brace_words(word: Word) -> Iterator[Word]:
    """Yield each word that the word's braces expand to, in bash's order. Each brace and comma must be its own part."""
    waiting = [word]
    while waiting:
        word = waiting.pop()
        if braces := _first_braces(word):
            opening, closing, choices = braces
            waiting += ((*word[:opening], *choice, *word[closing + 1 :]) for choice in reversed(choices))
        else:
            yield word


def _first_braces(word: Word) -> tuple[int, int, list[Word]] | None:
    """Return the indexes of the first outermost pair of braces that expands, and its choices. None if none does."""
    open_pairs: list[list[int]] = []  # For each open brace, its index and those of its commas.
    outermost = None
    for index, part in enumerate(word):
        text = bare_text((part,))
        if text == "{":
            open_pairs.append([index])
        elif text == "," and open_pairs:
            open_pairs[-1].append(index)
        elif text == "}" and open_pairs:
            starts = open_pairs.pop()
            choices = [word[start + 1 : end] for start, end in zip(starts, [*starts[1:], index], strict=True)]
            if len(choices) == 1:
                choices = _sequence_words(bare_text(choices[0]))
            if choices and (outermost is None or starts[0] < outermost[0]):
                outermost = starts[0], index, choices
    return outermost


def _sequence_words(text: str) -> list[Word]:
    """Return the words of a sequence such as `1..3`, or none if the text is no sequence.

    Any other form with `..`, such as `a..z` or `01..10`, gives one unknown word.
    """
    match = _RANGE.fullmatch(text)
    if not match or any(re.match(r"-?0\d", bound) for bound in match.groups()):
        return [(Computed("{list}", is_quoted=True),)] if ".." in text else []
    first, last = map(int, match.groups())
    step = 1 if first <= last else -1
    return [(Literal(str(number)),) for number in range(first, last + step, step)[: _MOST_BRACE_WORDS + 1]]
