"""Files with one question a line."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.cli import exits
from lxauth.errors import FileError
from lxauth.text.files import MIB, file_label, read_text

_MAX_BYTES = 128 * MIB
_MAX_LINE = 16_384


class Expectation(NamedTuple):
    line: int
    question: str
    expected: str


def read_questions(path: str) -> dict[int, str]:
    """By the number of their line."""
    questions = {}
    for number, raw in enumerate(read_text(path, "the questions", _MAX_BYTES).split("\n"), 1):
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
