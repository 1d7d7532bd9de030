"""Files with one question a line."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.text.files import MIB, file_label, read_text

MAX_BYTES = 128 * MIB
MAX_LINE = 16_384
VERDICT_WORDS = ("allowed", "denied", "unknown", "error")


class Entry(NamedTuple):
    line: int
    question: str
    expected: str = ""


def read_questions(path: str | Path) -> list[Entry]:
    entries = []
    for number, raw in enumerate(read_text(path, "the questions", MAX_BYTES).split("\n"), 1):
        if len(raw) > MAX_LINE:
            raise FileError(
                f"{file_label(path)}:{number}: the line is longer than the limit of {MAX_LINE:,} characters"
            )
        line = raw.strip().lstrip("\ufeff")  # Joining files leaves their byte-order marks in the middle.
        if line and not line.startswith("#"):
            entries.append(Entry(number, line))
    return entries


def read_expectations(path: str | Path) -> list[Entry]:
    entries, faults = [], []
    for number, line, _ in read_questions(path):
        verdict, *question = line.split(maxsplit=1)
        if verdict.lower() in VERDICT_WORDS and question:
            entries.append(Entry(number, question[0], verdict.lower()))
        else:
            faults.append(f"{file_label(path)}:{number}: expected `allowed`, `denied` or `unknown`, then a question")
    if faults:
        raise FileError(faults[0], "`check --batch` prints such lines", faults[1:20])
    if not entries:
        raise FileError(
            f"{file_label(path)} has no expectation, so it would test nothing", "`check --batch` prints such lines"
        )
    return entries
