"""Parses YAML and JSON into nodes in which every scalar stays text and knows its line, and checks their shape.

Problems are collected rather than raised, so that all those of a file can be reported at once.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

import yaml

from lxauth.errors import FileError

T = TypeVar("T")

MAX_DEPTH = 32
MAX_VALUES = 2_000_000
"""The most values in a document. An alias counts as all that it stands for, and a text as its lines."""

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULL_SPELLINGS = frozenset({"", "~", "null", "Null", "NULL"})
_NO_BREAK_SPACES = "\u00a0\u2007\u202f"

# Few files need these patterns, so they are compiled when first used.
_TAB_INDENT = r"(?m)^ *\t[ \t]*(?=[^\s#])"
_SURROGATE_PAIR = r"(?i)\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})"
_QUOTED_OR_COMMENT = r"""(?<![^ \t:,\[{])(?:"(?:[^"\\]|\\.)*"?|'(?:[^']|'')*'?)|(?<![^ \t])#.*"""
_NO_BREAK_SEPARATOR = rf"(?:^|[-\s:,\[{{])[{_NO_BREAK_SPACES}]|[{_NO_BREAK_SPACES}](?:$|[\s#:,\]}}])"


class Problem(NamedTuple):
    """Something wrong at one line of a file."""

    line: int
    message: str


class Node(NamedTuple):
    """A text, list, mapping or null of a document, with its line."""

    value: str | list[Node] | dict[str, Node] | None
    line: int
    """Where it starts. For a value in a mapping, this is the line of its key."""
    size: int = 1
    """How much it counts towards `MAX_VALUES`, with all that it holds."""

    def plain(self) -> Any:
        """Return the value as plain dicts, lists, strings and None."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value


def load_document(text: str, label: str) -> Any:
    """Parse YAML or JSON into plain dicts, lists, strings and None. Raise `FileError` with all of its problems."""
    problems: list[Problem] = []
    root = parse_document(text, problems)
    raise_problems(label, problems)
    return root.plain()


def raise_problems(label: str, problems: list[Problem]) -> None:
    """Raise one `FileError` that lists a file's problems by line, if there are any."""
    raise_problem_lines(label, [f"{label}:{line}: {message}" for line, message in sorted(set(problems))])


def raise_problem_lines(label: str, lines: list[str]) -> None:
    """Raise one `FileError` with these problems, if there are any. Several are counted, and listed as its details."""
    if len(lines) == 1:
        raise FileError(lines[0])
    if lines:
        raise FileError(f"{len(lines)} errors in {label}", details=lines)


def parse_document(text: str, problems: list[Problem], earlier_values: int = 0) -> Node:
    """Parse YAML or JSON, return its root node, and add whatever is wrong to `problems`.

    The root is null if the text cannot be parsed. `earlier_values` count towards the limit, with the text's own.
    """
    # YAML would take each of these for part of a name, and so read a different document without complaint.
    misleading = [*_no_break_space_problems(text), *_json_comment_problems(text)]
    if misleading:
        problems += misleading
        return Node(None, 1)
    if _starts_like_json(text):
        text = _json_as_yaml(text)

    builder = _NodeBuilder(text, earlier_values)
    try:
        root = builder.build_root()
    except _TooLarge as error:
        problems.append(error.problem)
        return Node(None, 1, size=MAX_VALUES + 1)
    except _Unreadable as error:
        problems += [*builder.problems, error.problem]
        return Node(None, 1)
    except (yaml.YAMLError, UnicodeError) as error:
        problems += [*builder.problems, *_syntax_problems(error, text)]
        return Node(None, 1)
    problems += builder.problems
    return root


def _no_break_space_problems(text: str) -> Iterator[Problem]:
    """Yield a problem for each line with a no-break space where YAML needs a plain one, as pasted from a web page.

    One between two words, inside quotes or in a comment is ordinary text.
    """
    if not any(space in text for space in _NO_BREAK_SPACES):
        return
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii() and re.search(_NO_BREAK_SEPARATOR, re.sub(_QUOTED_OR_COMMENT, "x", line)):
            yield Problem(number, "this line has a no-break space; use a plain space, or quote the text that needs it")


def _json_comment_problems(text: str) -> Iterator[Problem]:
    """Yield a problem for each line of a JSON document that is a `//` comment."""
    if "//" not in text or not text.lstrip().startswith(("{", "[", "//")):
        return
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("//"):
            yield Problem(number, "JSON has no `//` comments; remove this line, or start it with `#`")


def _starts_like_json(text: str) -> bool:
    """Return whether the text starts with `{` or `[`."""
    return text[:4096].lstrip().startswith(("{", "["))


def _json_as_yaml(text: str) -> str:
    """Rewrite the two things that JSON allows and a YAML parser may refuse: tab indents and surrogate pairs."""
    if "\t" in text:
        text = re.sub(_TAB_INDENT, " ", text)
    return re.sub(_SURROGATE_PAIR, _join_surrogate_pair, text)


def _join_surrogate_pair(match: re.Match[str]) -> str:
    """Return the character that a matched pair of escapes stands for. An escaped backslash stays as it is."""
    high, low = match.groups()
    if not high:
        return match[0]
    return bytes.fromhex(high + low).decode("utf-16-be")


def _syntax_problems(error: Exception, text: str) -> list[Problem]:
    """Turn the YAML parser's error into problems that name the cause, which the parser's own words often do not."""
    if not isinstance(error, yaml.MarkedYAMLError) or not error.problem_mark:
        character = yaml.reader.Reader.NON_PRINTABLE.search(text)
        position = character.start() if character else 0
        return [Problem(text.count("\n", 0, position) + 1, "not valid YAML: it has a control character")]

    error_line = error.problem_mark.line + 1
    lines = dict(enumerate(text.split("\n"), 1))
    if lines.get(error_line, "").lstrip().startswith("```"):
        return [Problem(error_line, "this line is a Markdown fence; remove it, and any other")]
    tabbed_lines = [number for number, line in lines.items() if "\t" in line and re.match(_TAB_INDENT, line)]
    if error_line in tabbed_lines:
        return [Problem(number, "a tab indents this line; use spaces") for number in tabbed_lines]

    # The parser looks ahead along a line, and may meet its own limit of depth before lxauth's.
    before = text[: error.problem_mark.index].rpartition("\n")[2]
    open_brackets = before.count("[") + before.count("{") - before.count("]") - before.count("}")
    if open_brackets > MAX_DEPTH:
        return [Problem(error_line, _TOO_DEEP)]
    message = f"not valid YAML: {error.problem}"
    if error.context_mark:
        message += f" ({error.context} at line {error.context_mark.line + 1})"
    return [Problem(error_line, message)]


class _Unreadable(Exception):
    """A problem after which the rest of the document cannot be read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(line, message)
        self.problem = Problem(line, message)


class _TooLarge(_Unreadable):
    """The document has more than `MAX_VALUES` values."""


class _NodeBuilder:
    """Builds nodes from the YAML parser's events, which come without recursion however deep the text is."""

    def __init__(self, text: str, earlier_values: int) -> None:
        self._events: Iterator[Any] = iter(yaml.parse(text, _Loader))
        self._anchors: dict[str, Node] = {}
        self._earlier_values = earlier_values
        self._value_count = earlier_values
        self.problems: list[Problem] = []

    def build_root(self) -> Node:
        """Return the root node of the text's one document. Empty documents are skipped, and a second is refused."""
        root = Node(None, 1)
        for event in self._events:
            if not isinstance(event, yaml.DocumentStartEvent):
                continue
            node = self._build_node(next(self._events), 0)
            if node.value is None:
                continue
            if root.value is not None:
                raise _Unreadable(node.line, "a second document starts here; remove the `---` above it")
            root = node
        return root

    def _count_values(self, count: int, line: int) -> None:
        """Add to the number of values read, and raise `_TooLarge` beyond the limit."""
        self._value_count += count
        if self._value_count > MAX_VALUES:
            message = f"holds more than the limit of {MAX_VALUES:,} values, aliases expanded"
            raise _TooLarge(line, f"{message}, with the files before it" if self._earlier_values else message)

    def _build_node(self, event: Any, depth: int, is_key: bool = False) -> Node:
        """Return the node that starts with this event, and consume the events of all that it holds."""
        line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            is_null = not is_key and not event.style and event.value in _NULL_SPELLINGS
            node = Node(None if is_null else event.value, line, 1 + event.value.count("\n"))
            if not is_key:
                self._count_values(node.size, line)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _Unreadable(line, f"no finished anchor `&{event.anchor}` comes before this alias")
            self._count_values(self._anchors[event.anchor].size, line)
            return self._anchors[event.anchor]
        elif depth >= MAX_DEPTH:
            raise _Unreadable(line, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            self._count_values(1, line)
            items = [self._build_node(start, depth + 1) for start in self._events_until(yaml.SequenceEndEvent)]
            node = Node(items, line, 1 + sum(item.size for item in items))
        else:
            self._count_values(1, line)
            entries = self._build_mapping(depth + 1)
            node = Node(entries, line, 1 + sum(entry.size for entry in entries.values()))
        if event.anchor:
            if _depth_of(node) > MAX_DEPTH:
                raise _Unreadable(line, f"{_TOO_DEEP}, aliases expanded")
            self._anchors[event.anchor] = node
        return node

    def _events_until(self, end_type: type) -> Iterator[Any]:
        """Yield the next events up to one of this type, which is consumed and not yielded."""
        for event in self._events:
            if isinstance(event, end_type):
                return
            yield event

    def _build_mapping(self, depth: int) -> dict[str, Node]:
        """Return the entries of the mapping that has just started, with those that its `<<` keys merge in."""
        entries: dict[str, Node] = {}
        merged_mappings: list[dict[str, Node]] = []
        for event in self._events_until(yaml.MappingEndEvent):
            key = self._build_node(event, depth, is_key=True)
            value = self._build_node(next(self._events), depth)
            if not isinstance(key.value, str):
                self.problems.append(Problem(key.line, "a key must be text"))
            elif key.value == "<<" and not getattr(event, "style", None):
                merged_mappings += _mappings_to_merge(value, key.line)
            elif key.value in entries:
                message = f"`{key.value}` is repeated; merge it with the one at line {entries[key.value].line}"
                self.problems.append(Problem(key.line, message))
            else:
                entries[key.value] = value._replace(line=key.line)
        if not merged_mappings:
            return entries
        inherited: dict[str, Node] = {}
        for mapping in reversed(merged_mappings):  # An earlier mapping wins over a later one.
            inherited |= mapping
        return inherited | entries


def _mappings_to_merge(node: Node, line: int) -> Iterator[dict[str, Node]]:
    """Yield the mappings in the value of a `<<` key, which is one mapping or a list of them."""
    sources = node.value if isinstance(node.value, list) else [node]
    for source in sources:
        if not isinstance(source.value, dict):
            raise _Unreadable(line, "`<<` merges mappings only")
        yield source.value


def _depth_of(root: Node) -> int:
    """Return how many levels deep a node is, counting no further than just over `MAX_DEPTH`."""
    level = [root]
    depth = 0
    while level and depth <= MAX_DEPTH:
        # Aliases share their values, so each is visited only once a level.
        containers = {id(node.value): node.value for node in level if isinstance(node.value, list | dict)}
        level = []
        for container in containers.values():
            level += container.values() if isinstance(container, dict) else container
        depth += 1
    return depth


class ShapeCheck:
    """Parses a document, and collects the problems that a reader finds in its shape."""

    def __init__(self, text: str, earlier_values: int = 0) -> None:
        self.problems: list[Problem] = []
        self.root = parse_document(text, self.problems, earlier_values)

    @property
    def is_too_large(self) -> bool:
        """Whether the document was refused for the number of its values."""
        return self.root.size > MAX_VALUES

    def add_problem(self, node: Node, message: str) -> None:
        """Record a problem at the node's line."""
        self.problems.append(Problem(node.line, message))

    def value(self, node: Node, kind: type[T], complaint: str) -> T:
        """Return the node's value if it is of this kind (`str`, `list` or `dict`), or else an empty one.

        A value of another kind also records `complaint` as a problem. A null does not.
        """
        if isinstance(node.value, kind):
            return node.value
        if node.value is not None:
            self.add_problem(node, complaint)
        return kind()

    def keys(self, fields: dict[str, Node], known: Collection[str], where: str, hint: Callable[[str], str]) -> None:
        """Record a problem for each key of a mapping that is not among the known ones."""
        for key in fields.keys() - known:
            self.add_problem(fields[key], f"unknown key `{key}`{where}; {hint(key)}")
