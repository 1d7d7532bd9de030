"""Writes YAML that Go's reader, as in `lxc`, and Python's both read back as it was."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from lxauth.text.spelling import printable

_TAG = "tag:yaml.org,2002:"
_NOT_TEXT_TO_GO = re.compile(r"(?:[yYnN]|[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|0[oO][0-7]+)$")
_LOOKS_NUMERIC = re.compile(r"[-+]?[\d._]+([eE][-+]?\d+)?")
_TIME_KEYS = ("expires_at", "created_at")


def yaml_text(value: object, unicode: bool = True, like_lxc: bool = False) -> str:
    """`lxc` leaves a time bare, and puts double quotes round any text that could be taken for another type."""
    resolver: Any = yaml.resolver.Resolver()

    def tag_if_bare(text: str) -> Any:
        return resolver.resolve(yaml.ScalarNode, text, (True, False))

    def node(item: object, key: str = "") -> yaml.Node:
        if isinstance(item, Mapping):
            return yaml.MappingNode(f"{_TAG}map", [(node(name), node(one, name)) for name, one in item.items()])
        if isinstance(item, list | tuple | Iterator):
            return yaml.SequenceNode(f"{_TAG}seq", [node(one) for one in item])
        if not isinstance(item, str) or (like_lxc and key in _TIME_KEYS):
            text = item if isinstance(item, str) else json.dumps(item)
            return yaml.ScalarNode(tag_if_bare(text), text)
        text = item.encode(errors="backslashreplace").decode()  # Bytes of an argument that were not text.
        is_odd = _NOT_TEXT_TO_GO.match(text) or not text.replace("\n", "").isprintable()
        if is_odd or (like_lxc and (tag_if_bare(text) != f"{_TAG}str" or _LOOKS_NUMERIC.fullmatch(text))):
            return yaml.ScalarNode(f"{_TAG}str", text, style='"')
        return yaml.ScalarNode(f"{_TAG}str", text, style="|" if "\n" in text else None)

    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    written = yaml.serialize(node(value), Dumper=dumper, allow_unicode=unicode, width=2**30)
    # What the library leaves unescaped is inside double quotes, where these escapes are YAML's own.
    return "\n".join(map(printable, written.split("\n")))
