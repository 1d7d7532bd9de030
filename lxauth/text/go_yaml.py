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
    """Return a value as YAML. Without `unicode`, characters beyond ASCII are escaped.

    With `like_lxc` it is written as `lxc` does it: times are bare, and double quotes go round any text that could be
    taken for another type.
    """
    resolver: Any = yaml.resolver.Resolver()

    def tag_if_bare(text: str) -> Any:
        """Return the YAML type that a reader would give the text if it had no quotes."""
        return resolver.resolve(yaml.ScalarNode, text, (True, False))

    def needs_double_quotes(text: str) -> bool:
        """Return whether the text must be in double quotes, whatever the library would choose."""
        if _NOT_TEXT_TO_GO.match(text) or not text.replace("\n", "").isprintable():
            return True
        return like_lxc and (tag_if_bare(text) != f"{_TAG}str" or bool(_LOOKS_NUMERIC.fullmatch(text)))

    def to_node(item: object, key: str = "") -> yaml.Node:
        """Return the YAML node for an item, which is the value of `key` if it is in a mapping."""
        if isinstance(item, Mapping):
            pairs = [(to_node(name), to_node(entry, name)) for name, entry in item.items()]
            return yaml.MappingNode(f"{_TAG}map", pairs)
        if isinstance(item, list | tuple | Iterator):
            return yaml.SequenceNode(f"{_TAG}seq", [to_node(entry) for entry in item])
        if not isinstance(item, str):
            literal = json.dumps(item)
            return yaml.ScalarNode(tag_if_bare(literal), literal)
        if like_lxc and key in _TIME_KEYS:
            return yaml.ScalarNode(tag_if_bare(item), item)
        text = item.encode(errors="backslashreplace").decode()  # An argument can have bytes that are not text.
        if needs_double_quotes(text):
            return yaml.ScalarNode(f"{_TAG}str", text, style='"')
        return yaml.ScalarNode(f"{_TAG}str", text, style="|" if "\n" in text else None)

    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    document = yaml.serialize(to_node(value), Dumper=dumper, allow_unicode=unicode, width=2**30)
    # What the library leaves unescaped is inside double quotes, where these escapes are YAML's own.
    return "\n".join(map(printable, document.split("\n")))
