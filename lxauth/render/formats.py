"""JSON and CSV, written a piece at a time so that a long answer needs little memory."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from lxauth.state.entity import Entity
from lxauth.text.shapes import Record
from lxauth.text.spelling import printable

DATA_FORMATS = ("json", "yaml")
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\n]))(?=[\s"]*[-+=@\uff0d\uff0b\uff1d\uff20])|^(?=[\t\r\n])""")
"""Where a spreadsheet may see a formula start. It may trim spaces, take full-width signs for plain ones, and split
cells at a semicolon. Where it splits so, it also ignores the quotes around a line break."""


def entity_record(entity: Entity, through: str = "") -> Record:
    record = {
        "type": entity.type,
        "id": entity.id,
        "name": entity.name,
        "project": entity.project or None,
        "url": entity.url,
    }
    if entity.pool:
        record |= {"pool": entity.pool, "volume_type": entity.volume_type or None, "location": entity.location or None}
    return record | {"through": through} if through else record


def named_through_record(entity: Entity, through: str) -> Record:
    """For a right that holds only when the entity is named through a borrowing project: that is its name then."""
    if not through:
        return entity_record(entity)
    return entity_record(entity._replace(project=through)) | {"stored_in": entity.project}


def json_chunks(value: object) -> Iterator[str]:
    """Each key of an object, and each item of a list in or at the top, gets a line. Iterators count as lists."""
    if not isinstance(value, Mapping):
        yield from _json_items(value, "")
        yield "\n"
        return
    yield "{"
    for index, (key, item) in enumerate(value.items()):
        yield f"{',' if index else ''}\n  {json.dumps(key)}: "
        yield from _json_items(item, "  ")
    yield "\n}\n"


def _json_items(value: object, indent: str) -> Iterator[str]:
    if not isinstance(value, list | tuple | Iterator):
        yield json.dumps(value)
        return
    opening = "["
    for item in value:
        yield f"{opening}\n{indent}  {json.dumps(item)}"
        opening = ","
    yield "[]" if opening == "[" else f"\n{indent}]"


def csv_chunks(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    return (",".join(map(_csv_cell, row)) + "\n" for row in rows)


def _csv_cell(text: str) -> str:
    guarded = _BEFORE_FORMULA.sub("'", text)
    text = "\n".join(map(printable, guarded.split("\n")))
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',"\n') or text.startswith(" ") else text
