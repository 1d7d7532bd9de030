"""JSON, YAML and CSV, written a piece at a time so that a long answer needs little memory."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from lxauth.state.entity import Entity
from lxauth.text.spelling import printable

Record = dict[str, Any]
DATA_FORMATS = ("json", "yaml")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_OTHER_TYPES_IN_YAML = re.compile(r"[yYnN]$|[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?$|0[oO][0-7]+$")
"""Words that Go's YAML reads as a flag or a number, though Python's does not."""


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
        yield f"{',' * bool(index)}\n  {json.dumps(key)}: "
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


def yaml_text(value: object, unicode: bool = True) -> str:
    import yaml

    text = yaml.dump(_listed(value), Dumper=_dumper(), sort_keys=False, allow_unicode=unicode, width=2**30)
    # What the library leaves unescaped is inside double quotes, where these escapes are YAML's own.
    return "\n".join(map(printable, text.split("\n")))


def _listed(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _listed(item) for key, item in value.items()}
    if isinstance(value, str):
        return str(value)  # The dumper takes no subclass.
    return [_listed(item) for item in value] if isinstance(value, list | tuple | Iterator) else value


@cache
def _dumper() -> Any:
    import yaml

    def text(dumper: Any, value: str) -> object:
        value = value.encode(errors="backslashreplace").decode()  # Bytes of an argument that were not text.
        is_odd = not value.replace("\n", "").isprintable() or _OTHER_TYPES_IN_YAML.match(value)
        return dumper.represent_scalar(
            "tag:yaml.org,2002:str", value, '"' if is_odd else "|" if "\n" in value else None
        )

    dumper: Any = type("Dumper", (getattr(yaml, "CSafeDumper", yaml.SafeDumper),), {})
    dumper.add_representer(str, text)
    return dumper


def csv_chunks(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    return (",".join(map(_csv_cell, row)) + "\n" for row in rows)


def _csv_cell(text: str) -> str:
    # A spreadsheet would run a cell that starts like a formula.
    text = "'" * text.startswith(_FORMULA_STARTS) + "\n".join(map(printable, text.split("\n")))
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',"\n') or text.startswith(" ") else text


def policy_text(policy: Record, format: str, unicode: bool = True) -> str:
    """With a line for each item, so that two policies diff well."""
    return json.dumps(policy, indent=2) + "\n" if format == "json" else yaml_text(policy, unicode)
