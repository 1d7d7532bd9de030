"""tree-sitter's bash grammar, with other spellings for the valid bash that it rejects."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from functools import cache

import tree_sitter_bash
from tree_sitter import Language, Node, Parser

from lxauth.simulation.shell.syntax import BadScript

_HERE_DOCUMENT = rb"""(?<!<)(<<-?\s*(?:\\?\w+|'\w+'|"\w+"))"""
_RESPELLINGS = (
    (rb"(?<=\w)\$(?=[;)|&])", rb"\\$"),  # grep a$;
    (rb"\b(for\s+\w+)\s+do\b", rb"\1;do"),
    (rb"\b10#(?=\$)", rb""),  # (( 10#$n ))
    (rb"(\$\{\w+:)\$(\w+:)", rb"\1\2"),  # ${text:$start:1}
    (rb"'( +)'(?=[^()]*\))", rb'"\1"'),  # ?*' '?*) in a `case`
    (rb"(?<![^\s;&|(!])\[(?= .*\\[()<>])", rb"test"),  # [ \( "$a" \> 1 \) ]
    (rb"(?<![<\w])<>", rb"<"),
    (rb"\btime\s+-p\b", rb"time"),
    (rb"^(\s*)(<<)", rb"\1: \2"),
    (rb"(\w=\S+\s+)(\d?>\S+\s*(?:$|&&|\|\||;))", rb"\1;: \2"),  # An assignment with a redirection.
    # The grammar allows little after a here-document's delimiter, so an empty command takes the document.
    (_HERE_DOCUMENT + rb"\s*;\s*(then|do)\s*$", rb"<<<_; \2 : \1"),
    (_HERE_DOCUMENT + rb"([^#]*?)\s*(?<![&>])&\s*$", rb"<<<_\2 & : \1"),
    (_HERE_DOCUMENT + rb"([^#]*[;&|][^#]*[^\s#;&|\\])\s*$", rb"<<<_\2; : \1"),
)
"""Each is a pattern in one line, and a replacement that runs the same commands."""
_MOST_SECONDS = 5
_CHUNK = 4096


@cache
def _parser() -> Parser:
    """Return tree-sitter's parser for bash. It is made once."""
    return Parser(Language(tree_sitter_bash.language()))


def syntax_tree(source: bytes) -> Node:
    """Parse the source, and return the root of its tree, which may hold errors.

    Raises `BadScript` if it is too slow.
    """
    deadline = time.monotonic() + _MOST_SECONDS

    # On text that is no shell script, the search for a way to recover can take minutes.
    def read(offset: int, _point: object) -> bytes:
        """Return the next chunk of the source, or nothing once the deadline has passed."""
        return source[offset : offset + _CHUNK] if time.monotonic() < deadline else b""

    root = _parser().parse(read).root_node
    if time.monotonic() >= deadline:
        raise BadScript(first_error_line(root), "this does not parse as a shell script")
    return root


def respell_faulty_lines(source: bytes, root: Node) -> bytes:
    """Return the source with each line that holds an error rewritten into a form that the grammar may accept.

    Every line keeps its number.
    """
    lines = source.split(b"\n")
    faulty_rows: set[int] = set()
    for node in _error_nodes(root):
        faulty_rows.update(range(node.start_point[0], node.end_point[0] + 1))
    for row in faulty_rows:
        for pattern, replacement in _RESPELLINGS:
            lines[row] = re.sub(pattern, replacement, lines[row])
    return b"\n".join(lines)


def first_error_line(root: Node) -> int:
    """Return the number of the line where the first thing that does not parse begins."""
    error = next(_error_nodes(root), root)
    if error.is_missing and error.parent:  # Such as a `fi`. The line to look at is that of its `if`.
        return error.parent.start_point[0] + 1
    # An error can span whole statements that are in order. The fault is in what they leave over.
    leftovers = (child for child in error.children if not child.is_named and child.type != ";")
    return next(leftovers, error).start_point[0] + 1


def _error_nodes(root: Node) -> Iterator[Node]:
    """Yield the outermost nodes that are errors or are missing, in the order of the source."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        faulty_children = [child for child in node.children if child.has_error]
        if node.is_error or not faulty_children:
            yield node
        else:
            waiting += reversed(faulty_children)
