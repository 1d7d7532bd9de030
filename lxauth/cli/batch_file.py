"""Files with one question a line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.cli import exits
from lxauth.errors import FileError
from lxauth.text.files import MIB, file_label, read_text, standard_input_bursts

_MAX_BYTES = 128 * MIB
_MAX_LINE = 16_384


class Expectation(NamedTuple):
    line: int
    question: str
    expected: str


def read_questions(path: str) -> dict[int, str]:
    """Return a file's questions, by the number of their line."""
    return _questions(path, read_text(path, "the questions", _MAX_BYTES).split("\n"), 1)


def question_bursts(path: str) -> Iterator[tuple[dict[int, str], bool]]:
    """Yield the questions that are there at one time, and whether the input paused before them."""
    if path != "-":
        if questions := read_questions(path):
            yield questions, False
        return
    unfinished, number, has_paused = "", 1, False
    for text, follows_pause in standard_input_bursts("the questions"):
        *lines, unfinished = (unfinished + text).split("\n")
        has_paused |= follows_pause
        questions = _questions(path, lines, number)
        number += len(lines)
        if questions:
            yield questions, has_paused
            has_paused = False
        _questions(path, [unfinished], number)  # One that is too long is refused before it ends.
    if questions := _questions(path, [unfinished.rstrip("\x1a")], number):
        yield questions, has_paused


def _questions(path: str, lines: Sequence[str], first_number: int) -> dict[int, str]:
    questions = {}
    for number, raw in enumerate(lines, first_number):
        if len(raw) > _MAX_LINE:
            raise FileError(
                f"{file_label(path)}:{number}: the line is longer than the limit of {_MAX_LINE:,} characters"
            )
        line = raw.strip().lstrip("\ufeff")  # Joining files leaves their byte-order marks in the middle.
        if line and not line.startswith("#"):
            questions[number] = line
    return questions


def read_expectations(path: str) -> list[Expectation]:
    entries, faults = [], []
    label, hint = file_label(path), "`check --batch` prints such lines"
    for number, line in read_questions(path).items():
        verdict, *question = line.split(maxsplit=1)
        if verdict.lower() in exits.OF_VERDICT and question:
            entries.append(Expectation(number, question[0], verdict.lower()))
        else:
            faults.append(f"{label}:{number}: expected `allowed`, `denied` or `unknown`, then a question")
    if faults:
        raise FileError(faults[0], hint, faults[1:20])
    if not entries:
        raise FileError(f"{label} has no expectation, so it would test nothing", hint)
    return entries
