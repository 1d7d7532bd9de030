"""YAML and JSON documents in which every scalar stays text and knows its line."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

import yaml

from lxauth.errors import FileError
from lxauth.text.files import without_fence

MAX_DEPTH = 32
MAX_VALUES = 2_000_000
"""Counted as they are read. An alias counts as all that it stands for, and a text as its lines."""

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_EMPTY = frozenset({"", "~", "null", "Null", "NULL"})
_TAB_INDENT = re.compile(r"^ *\t[ \t]*(?=[^\s#])", re.MULTILINE)
# Pasting from a web page turns the spaces that YAML depends on into no-break ones.
_ODD_SPACES = re.compile(r"^[ \u00a0]*(?:-[ \u00a0]+)?(?:[^\s:'\"|>][^\n:'\"]*:\u00a0)?", re.MULTILINE)
_JSON_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_SURROGATE_PAIR = re.compile(r"\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.IGNORECASE)


class Problem(NamedTuple):
    line: int
    message: str


class Node(NamedTuple):
    value: str | list[Node] | dict[str, Node] | None
    line: int
    """For a value in a mapping, the line of its key."""
    size: int = 1

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value


class _Unreadable(Exception):
    pass


class _TooLarge(_Unreadable):
    pass


def parse_document(text: str, problems: list[Problem]) -> Node:
    """The document's root. Every fault found is added to `problems`."""
    text = without_fence(text)
    if "\u00a0" in text:
        text = _ODD_SPACES.sub(lambda match: match[0].replace("\u00a0", " "), text)
    if _JSON_COMMENT.sub("", text[:4096]).lstrip().startswith(("{", "[")):
        text = _JSON_COMMENT.sub("", text)
        text = _SURROGATE_PAIR.sub(_joined_pair, text)  # JSON writes these; YAML refuses them.
    builder = _Builder(text)
    try:
        root = builder.document()
    except _TooLarge as error:
        problems.append(Problem(*error.args))
        return Node(None, 1)
    except (yaml.YAMLError, _Unreadable, UnicodeError) as error:
        tabs = [Problem(line, "a tab indents this line; use spaces") for line in _tabbed_lines(text)]
        if not tabs:
            problems += [*builder.problems, _syntax_problem(error, text)]
            return Node(None, 1)
        problems += tabs
        later: list[Problem] = []
        root = parse_document(_TAB_INDENT.sub(lambda match: match[0].expandtabs(2), text), later)
        if root.value is not None:
            problems += later
        return root
    problems += builder.problems
    return root


def load_document(text: str, label: str) -> Any:
    """Dicts, lists, strings and None."""
    problems: list[Problem] = []
    root = parse_document(text, problems)
    raise_problems(label, problems)
    return root.plain()


def raise_problems(label: str, problems: list[Problem]) -> None:
    lines = [f"{label}:{line}: {message}" for line, message in sorted(set(problems))]
    if len(lines) == 1:
        raise FileError(lines[0])
    if lines:
        raise FileError(f"{len(lines)} errors in {label}", details=lines)


def _joined_pair(match: re.Match[str]) -> str:
    return bytes.fromhex(match[1] + match[2]).decode("utf-16-be") if match[1] else match[0]


def _tabbed_lines(text: str) -> list[int]:
    if "\t" not in text:
        return []
    return [number for number, line in enumerate(text.split("\n"), 1) if _TAB_INDENT.match(line)]


def _syntax_problem(error: Exception, text: str) -> Problem:
    if isinstance(error, _Unreadable):
        return Problem(*error.args)
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        # The parser looks ahead along a line, and may meet its own limit of depth first.
        before = text[: error.problem_mark.index].rpartition("\n")[2]
        if sum(map(before.count, "[{")) - sum(map(before.count, "]}")) > MAX_DEPTH:
            return Problem(error.problem_mark.line + 1, _TOO_DEEP)
        start = f" ({error.context} at line {error.context_mark.line + 1})" if error.context_mark else ""
        return Problem(error.problem_mark.line + 1, f"not valid YAML: {error.problem}{start}")
    line = text.count("\n", 0, getattr(error, "position", 0)) + 1
    return Problem(line, "not valid YAML: it has a control character")


class _Builder:
    """Builds nodes from the parser's events, which come without recursion however deep the text is."""

    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = iter(yaml.parse(text, _Loader))
        self._anchors: dict[str, Node] = {}
        self._values = 0
        self.problems: list[Problem] = []

    def document(self) -> Node:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        roots = (root for _ in starts if (root := self._node(next(self._events), 0)).value is not None)
        first = next(roots, Node(None, 1))
        if second := next(roots, None):
            raise _Unreadable(second.line, "a second document starts here; remove the `---` above it")
        return first

    def _count(self, values: int, line: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise _TooLarge(line, f"holds more than the limit of {MAX_VALUES:,} values, aliases expanded")

    def _node(self, event: Any, depth: int, is_key: bool = False) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            empty = not is_key and not event.style and event.value in _EMPTY
            node = Node(None if empty else event.value, line, 1 + event.value.count("\n"))
            self._count(0 if is_key else node.size, line)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _Unreadable(line, f"no finished anchor `&{event.anchor}` comes before this alias")
            self._count(self._anchors[event.anchor].size, line)
            return self._anchors[event.anchor]
        elif depth >= MAX_DEPTH:
            raise _Unreadable(line, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            self._count(1, line)
            items = [self._node(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
            node = Node(items, line, 1 + sum(item.size for item in items))
        else:
            self._count(1, line)
            entries = self._mapping(depth + 1)
            node = Node(entries, line, 1 + sum(entry.size for entry in entries.values()))
        if event.anchor:
            if _depth(node) > MAX_DEPTH:
                raise _Unreadable(line, f"{_TOO_DEEP}, aliases expanded")
            self._anchors[event.anchor] = node
        return node

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: list[dict[str, Node]] = []
        for event in self._until(yaml.MappingEndEvent):
            key, value = self._node(event, depth, is_key=True), self._node(next(self._events), depth)
            if not isinstance(key.value, str):
                self.problems.append(Problem(key.line, "a key must be text"))
            elif key.value == "<<" and not getattr(event, "style", None):
                for source in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(source.value, dict):
                        raise _Unreadable(key.line, "`<<` merges mappings only")
                    merged.append(source.value)
            elif key.value in own:
                message = f"`{key.value}` is repeated; merge it with the one at line {own[key.value].line}"
                self.problems.append(Problem(key.line, message))
            else:
                own[key.value] = value._replace(line=key.line)
        return {name: node for source in reversed(merged) for name, node in source.items()} | own if merged else own


def _depth(node: Node) -> int:
    """How deep the node is, or just over the limit. Shared nodes are visited once a level."""
    level, depth = [node], 0
    while level and depth <= MAX_DEPTH:
        values = {id(item.value): item.value for item in level if isinstance(item.value, list | dict)}.values()
        level = [child for value in values for child in (value.values() if isinstance(value, dict) else value)]
        depth += 1
    return depth


# MERGED (document_shape): Checks the shape of a YAML document. Faults are collected, so that they are all reported at once.  # noqa: E501


T = TypeVar("T")


class ShapeCheck:
    def __init__(self, text: str) -> None:
        self.problems: list[Problem] = []
        self.root = parse_document(text, self.problems)

    def fault(self, node: Node, message: str) -> None:
        self.problems.append(Problem(node.line, message))

    def value(self, node: Node, kind: type[T], complaint: str) -> T:
        """The node's text, list or mapping. An empty one if it has no value, or one of another kind."""
        if isinstance(node.value, kind):
            return node.value
        if node.value is not None:
            self.fault(node, complaint)
        return kind()

    def keys(self, fields: dict[str, Node], known: Collection[str], where: str, hint: Callable[[str], str]) -> None:
        for key in fields.keys() - known:
            self.fault(fields[key], f"unknown key `{key}`{where}; {hint(key)}")
