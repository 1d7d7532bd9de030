"""Writes JSON and CSV a piece at a time, so that a long answer needs little memory, and gives entities their JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from lxauth.state.entity import Entity
from lxauth.text.records import Record
from lxauth.text.spelling import printable

DATA_FORMATS = ("json", "yaml")
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\n]))(?=[\s"]*[-+=@\uff0d\uff0b\uff1d\uff20])|^(?=[\t\r\n])""")
"""Where a spreadsheet may see a formula start. It may trim spaces, take full-width signs for plain ones, and split
cells at a semicolon. Where it splits so, it also ignores the quotes around a line break."""


def entity_record(entity: Entity, through: str = "") -> Record:
    """Return an entity as JSON. `through` is the project that borrows it from `default`, if it was named so."""
    record = {
        "type": entity.type,
        "id": entity.id,
        "name": entity.name,
        "project": entity.project or None,
        "url": entity.url,
    }
    if entity.pool:
        record |= {"pool": entity.pool, "volume_type": entity.volume_type or None, "location": entity.location or None}
    if through:
        record["through"] = through
    return record


def named_through_record(entity: Entity, through: str) -> Record:
    """Return an entity as JSON, with the project and URL that it has in the borrowing project `through`, if any.

    This is for a right that holds only under that name. The key `stored_in` then has the entity's own project.
    """
    if not through:
        return entity_record(entity)
    return entity_record(entity._replace(project=through)) | {"stored_in": entity.project}


def json_chunks(value: object) -> Iterator[str]:
    """Yield the value as JSON, in pieces. An iterator counts as a list.

    Each key of the top object gets a line, and so does each item of a list that is at the top or under such a key.
    """
    if not isinstance(value, Mapping):
        yield from _json_value_chunks(value, "")
        yield "\n"
        return
    yield "{"
    separator = ""
    for key, member in value.items():
        yield f"{separator}\n  {json.dumps(key)}: "
        yield from _json_value_chunks(member, "  ")
        separator = ","
    yield "\n}\n"


def _json_value_chunks(value: object, indent: str) -> Iterator[str]:
    """Yield a list or iterator as JSON with one item on each line, or any other value as JSON on one line."""
    if not isinstance(value, list | tuple | Iterator):
        yield json.dumps(value)
        return
    before_item = "["
    for item in value:
        yield f"{before_item}\n{indent}  {json.dumps(item)}"
        before_item = ","
    was_empty = before_item == "["
    yield "[]" if was_empty else f"\n{indent}]"


def csv_chunks(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Yield each row as a line of CSV, which is safe to open in a spreadsheet and to print on a terminal."""
    import csv

    writer = csv.writer(_EchoFile(), lineterminator="\n")
    for row in rows:
        if len(row) == 1 and not row[0]:
            yield "\n"  # As in `lxc`, where `csv` would write a pair of quotes.
        else:
            yield writer.writerow(map(_harmless_cell, row))


class _EchoFile:
    """A file whose `write` only returns its text. `csv.writer` hands that on, so `writerow` returns the line."""

    def write(self, line: str) -> str:
        return line


@lru_cache(maxsize=4096)  # Most cells of a long table repeat.
def _harmless_cell(text: str) -> str:
    """Put `'` before all that a spreadsheet could run as a formula, and spell out every control character but `\\n`."""
    guarded = _BEFORE_FORMULA.sub("'", text)
    return "\n".join(map(printable, guarded.split("\n")))
