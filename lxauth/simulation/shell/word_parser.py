"""Turns a stretch of a syntax tree into words.

The grammar is right about where quotes and substitutions end, but not about the bare text between them: it splits
`$a-$b/c` in two, drops an escaped space, and overlooks substitutions in patterns and here-documents. So quotes and
substitutions are taken from the tree, and the bare text is read here.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from tree_sitter import Node

from lxauth.simulation.shell.grammar import syntax_tree
from lxauth.simulation.shell.syntax import (
    MOST_NESTING,
    Assignment,
    Computed,
    Literal,
    Parameter,
    Statement,
    Subshell,
    Unreadable,
    Word,
    WordPart,
    assigned_in_arithmetic,
    too_deep,
)

_ENCLOSED = frozenset(
    {"string", "raw_string", "ansi_c_string", "expansion", "arithmetic_expansion", "array"}
    | {"command_substitution", "process_substitution", "heredoc_start"}
)
"""The types of node that have an opening and a closing mark."""
_ANYWHERE = r"""
      (?P<continuation> \\\n )
    | `(?P<backticks> (?:[^`\\]|\\.)* )`
    | \$(?P<parameter> [A-Za-z_]\w* | [\d@*#?$!-] )
    | (?P<overlooked> \$\( )
    | \$\{(?P<braced> \w* )
"""
"""The kinds of token that mean the same inside double quotes and outside. Each group's name is a kind."""
_UNQUOTED = re.compile(
    _ANYWHERE
    + r"""
    | \\(?P<escaped> . )
    | (?P<blank> [ \t]+ )
    | (?P<newline> \n )
    | (?P<redirection> <<< | <<-? | [<>]&-? | &>>? | >[>|]? | <>? )
    | (?P<operator> [;&|()'"`] )
    | (?P<text> [^\\`$ \t\n<>;&|()'"]+ | . )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_QUOTED = re.compile(
    _ANYWHERE + r"""| \\(?P<escaped> [$`"\\] ) | (?P<text> [^\\`$]+ | . )""", re.VERBOSE | re.DOTALL | re.ASCII
)
_EXPANSION = re.compile(
    rb"\$\{(?P<name>\w+|[@*#?$!-])(?:\[(?P<index>[@*]|\d{1,9})\])?(?:(?P<operator>:?[-+=?])|:(?P<start>\d{1,9})(?=\}))?"
)
_ANSI_ESCAPE = re.compile(r"""\\(?:[abfnrtv\\'"]|x[0-9a-fA-F]{2}|[0-3]?[0-7]{1,2}|u[0-9a-fA-F]{4})""")
_PROGRAM = re.compile(r"[\s(]*([a-z][a-z0-9_-]{0,19})(?:\s|$)")
_MAY_HAVE_EFFECT = re.compile(rb"[`(]|\$\{|\$\[")
_MOST_CLOSINGS_TRIED = 40


class StatementParser(Protocol):
    """What the parser of words needs from the parser of the statements around them."""

    source: bytes

    def block(self, nodes: Iterable[Node]) -> Statement:
        """Parse the statements among these nodes."""

    def nested(self, text: str, position: int) -> Statement:
        """Parse text that stands at this position as a script of its own."""

    def line_at(self, position: int) -> int:
        """Return the script's line number for a byte position in the source."""

    def end_command_at(self, position: int) -> None:
        """Have the source parsed again with a `;` at this position."""

    def reject(self, position: int) -> None:
        """Mark the tree as misread at this position."""


@dataclass
class CommandWords:
    """The words of one command, without its redirections."""

    words: list[Word] = field(default_factory=list)
    arrays: dict[int, list[Word]] = field(default_factory=dict)
    """The elements that follow a word such as `names=`, by that word's index."""
    has_input: bool | None = None
    """Whether a redirection gives the command input. None if standard input is not redirected."""


class WordParser:
    """Parses the words of one statement. What they run or assign is collected in `effects`."""

    def __init__(self, statements: StatementParser) -> None:
        self._statements = statements
        self._source = statements.source
        self._depth = 0
        self.effects: list[Statement] = []

    def command_words(self, start: int, end: int, nodes: Iterable[Node], is_list: bool = False) -> CommandWords:
        """Split the source between two positions into a command's words, and leave out its redirections.

        `is_list` is for an array's elements, among which a newline is only a space.
        """
        splitter = _Splitter()
        last_end = start
        is_in_comment = False
        for kind, text, position, node in self._tokens(start, end, nodes, _UNQUOTED):
            starts_comment = kind == "text" and text.startswith("#") and not splitter.is_in_word
            if (kind == "newline" or starts_comment) and not is_list:
                self._statements.end_command_at(last_end)
                break
            is_in_comment = starts_comment or (is_in_comment and kind != "newline")
            if is_in_comment or kind in ("blank", "newline"):
                splitter.end_word()
                continue
            if kind == "redirection":
                splitter.redirect(text)
            elif kind == "operator":
                self._statements.reject(position)
            elif node and kind == "array":
                elements = self.command_words(position + 1, node.end_byte - 1, node.children, is_list=True)
                splitter.add_array(elements.words)
            else:
                splitter.add(self._parts(kind, text, position, node, is_quoted=False))
            last_end = node.end_byte if node else position + len(_encoded(text))
        splitter.end_word()
        return splitter.result

    def scan(self, start: int, end: int, nodes: Iterable[Node] = ()) -> None:
        """Add to `effects` what a stretch of source runs or assigns, where its value does not matter, as in a test."""
        if _MAY_HAVE_EFFECT.search(self._source, start, end):
            self._word(start, end, nodes, is_quoted=True)

    def scan_arithmetic(self, start: int, end: int, nodes: Iterable[Node]) -> None:
        """Add to `effects` what a stretch of arithmetic runs, and that the variables which it changes are not known."""
        self.scan(start, end, nodes)
        self.effects.append(assigned_in_arithmetic(self._text(start, end)))

    def _word(self, start: int, end: int, nodes: Iterable[Node], is_quoted: bool) -> Word:
        """Parse all the source between two positions as one word, without splitting it."""
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise too_deep(self._statements.line_at(start))
        parts: list[WordPart] = []
        for kind, text, position, node in self._tokens(start, end, nodes, _QUOTED if is_quoted else _UNQUOTED):
            parts += self._parts(kind, text, position, node, is_quoted)
        self._depth -= 1
        return tuple(parts)

    def _tokens(
        self, start: int, end: int, nodes: Iterable[Node], token_pattern: re.Pattern[str]
    ) -> Iterator[tuple[str, str, int, Node | None]]:
        """Yield the kind, text and position of each token, with its node if it is taken from the tree."""
        position = start
        for node_start, node in self._enclosed(nodes):
            if node_start >= end:
                break
            if position <= node_start:
                yield from self._bare_tokens(position, node_start, token_pattern)
                yield node.type, self._text(node_start, node.end_byte), node_start, node
                position = node.end_byte
        yield from self._bare_tokens(position, end, token_pattern)

    def _enclosed(self, nodes: Iterable[Node]) -> Iterator[tuple[int, Node]]:
        """Yield the outermost quotes and substitutions, each with the position of its opening mark."""
        waiting = list(nodes)[::-1]
        while waiting:
            node = waiting.pop()
            if node.type not in _ENCLOSED:
                waiting += reversed(node.children)
                continue
            # In double quotes, a node takes in the spaces before it.
            text = self._source[node.start_byte : node.end_byte].lstrip().removeprefix(b"\\\n").lstrip()
            if not text.startswith(b"`"):  # The grammar joins `a` `b` into one.
                yield node.end_byte - len(text), node

    def _bare_tokens(
        self, start: int, end: int, token_pattern: re.Pattern[str]
    ) -> Iterator[tuple[str, str, int, None]]:
        """Yield the tokens of a stretch of source that has no quotes or substitutions from the tree."""
        text, offset = self._text(start, end), 0
        while match := token_pattern.match(text, offset):
            kind, token = match.lastgroup or "", match[0]
            if kind == "overlooked":  # A `$(` for which the tree has no node.
                token = _substitution_at(text, offset) or token
            offset += len(token)
            # The `$` of `$"text"` only asks for a translation.
            is_translation_mark = (
                token == "$" and self._source[start + 1 : start + 2] == b'"' and token_pattern is _UNQUOTED
            )
            if not is_translation_mark:
                yield kind, token, start, None
            start += len(_encoded(token))

    def _parts(self, kind: str, text: str, position: int, node: Node | None, is_quoted: bool) -> Word:
        """Return the parts that one token adds to its word, and add what it runs to `effects`."""
        if node:
            return self._enclosed_parts(text, position, node, is_quoted)
        if kind == "continuation":
            return ()
        if kind == "escaped":
            return (Literal(text[1], is_quoted=True),)
        if kind == "parameter":
            return (_parameter(text[1:], is_quoted),)
        if kind == "braced":
            return (Computed(f"{text}}}", is_quoted),)
        if kind == "backticks":
            inner = re.sub(r'\\([$`\\"])' if is_quoted else r"\\([$`\\])", r"\1", text[1:-1])
            self.effects.append(Subshell(self._statements.nested(inner, position)))
            return (_command_output(inner, is_quoted),)
        if kind == "overlooked":
            self.effects.append(self._overlooked_substitution(text, position))
            return (_command_output(text[2:-1], is_quoted),)
        return (Literal(text, is_quoted),)

    def _overlooked_substitution(self, text: str, position: int) -> Statement:
        """Parse a `$(...)` for which the tree has no node. It is `Unreadable` if its end was not found."""
        if text == "$(":
            return Unreadable(self._statements.line_at(position), "the end of a `$(` was not found")
        return self._statements.nested(f": {text}", position)

    def _enclosed_parts(self, text: str, start: int, node: Node, is_quoted: bool) -> Word:
        """Return the word's parts for a quoted string or a substitution from the tree, and collect its effects."""
        end = node.end_byte
        if node.type == "heredoc_start":
            return (Literal(text),)
        if node.type == "raw_string":
            return (Literal(text if is_quoted else text[1:-1], is_quoted=True),)
        if node.type == "ansi_c_string":
            decoded = _ANSI_ESCAPE.sub(lambda match: codecs.decode(match[0], "unicode_escape"), text[2:-1])
            return (Literal(decoded.partition("\0")[0], is_quoted=True),)
        if node.type == "string":
            return self._word(start + 1, end - 1, node.children, is_quoted=True) or (Literal("", is_quoted=True),)
        if node.type == "expansion":
            return (self._expansion(start, node, is_quoted),)
        if node.type in ("command_substitution", "process_substitution") and not _is_arithmetic(text):
            self.effects.append(Subshell(self._statements.block(node.children)))
            is_file_name = node.type == "process_substitution"
            return (_command_output(text[2:-1], is_quoted or is_file_name),)
        self.scan_arithmetic(start + 1, end, node.children)
        return (Computed("$((number))", is_quoted=True),)

    def _expansion(self, start: int, node: Node, is_quoted: bool) -> WordPart:
        """Return the word's part for a `${...}`: a parameter if its form is followed, and else an unknown value."""
        end = node.end_byte - 1
        match = _EXPANSION.match(self._source, start, node.end_byte)
        if not match:
            return self._unknown_expansion(start, node, "", is_quoted)
        name, index, operator, first = (group.decode() for group in match.groups(b""))
        has_other_operator = not operator and match.end() != end
        is_substring = first and name not in "@*"
        if has_other_operator or is_substring:
            return self._unknown_expansion(start, node, name, is_quoted)

        parameter = _parameter(name, is_quoted)._replace(skipped=max(int(first or 0) - 1, 0))
        if index:
            parameter = parameter._replace(subscript=index)
        operand = self._word(match.end(), end, node.children, is_quoted)
        if operator.endswith("="):  # `${name:=word}` is `name=${name:-word}`, and then `$name`.
            default = parameter._replace(operator=operator.replace("=", "-"), operand=operand)
            self.effects.append(Assignment(name, ((default,),)))
        elif operator.endswith(("-", "+")):
            return parameter._replace(operator=operator, operand=operand)
        return parameter

    def _unknown_expansion(self, start: int, node: Node, name: str, is_quoted: bool) -> Computed:
        """Return an unknown value for a `${...}` that is not followed, such as `${f%.*}`, and collect its effects."""
        end = node.end_byte - 1
        self.scan(start + 2, end, node.children)
        is_list = name != "#" and (name == "@" or b"[@]" in self._source[start:end])
        shown_name = name if name.isidentifier() else "expansion"
        return Computed(f"${{{shown_name}}}", is_quoted, is_list)

    def _text(self, start: int, end: int) -> str:
        """Return the source between two byte positions, as text."""
        return self._source[start:end].decode(errors="surrogatepass")


class _Splitter:
    """Gathers parts into a command's words, and leaves out its redirections."""

    def __init__(self) -> None:
        self.result = CommandWords()
        self._parts: list[WordPart] = []
        self._redirection = ""
        """The operator whose target is being read, with its file descriptor."""

    @property
    def is_in_word(self) -> bool:
        """Whether a word has begun and has not yet ended."""
        return bool(self._parts)

    def add(self, parts: Word) -> None:
        """Add parts to the present word. Neighbouring literals with the same quoting become one."""
        for part in parts:
            last = self._parts[-1] if self._parts else None
            if isinstance(part, Literal) and isinstance(last, Literal) and part.is_quoted == last.is_quoted:
                self._parts[-1] = Literal(last.text + part.text, part.is_quoted)
            else:
                self._parts.append(part)

    def add_array(self, elements: list[Word]) -> None:
        """Attach an array's elements to the present word, which is such as `names=`."""
        self.result.arrays[len(self.result.words)] = elements

    def redirect(self, operator: str) -> None:
        """Start a redirection, whose target is the next word. A number just before it is its file descriptor."""
        descriptor = ""
        match self._parts:
            case [Literal(text, False)] if re.fullmatch(r"\d+|\{\w+\}", text) and not self._redirection:
                descriptor, self._parts = text, []
        self.end_word()
        if not operator.endswith("&-"):  # That closes a descriptor, and has no target.
            self._redirection = descriptor + operator

    def end_word(self) -> None:
        """Finish the present word: add it to the command's words, unless it is a redirection's target."""
        if not self._parts:
            return
        word, self._parts = tuple(self._parts), []
        if not self._redirection:
            self.result.words.append(word)
        elif self._redirection.startswith(("<", "0<")):
            self.result.has_input = word not in ((Literal("/dev/null"),), (Literal("/dev/null", True),))
        self._redirection = ""


def _encoded(text: str) -> bytes:
    """Return the text as UTF-8, with any lone surrogates kept."""
    return text.encode(errors="surrogatepass")


def _parameter(name: str, is_quoted: bool) -> Parameter:
    """Return the word's part for `$name`. `$1`, `$2` and so on are elements of the array `@`."""
    if name in ("@", "*"):
        return Parameter("@", is_quoted, subscript=name)
    if name.isdecimal() and 0 < len(name.lstrip("0")) < 9:
        return Parameter("@", is_quoted, subscript=str(int(name) - 1))
    return Parameter(name, is_quoted)


def _command_output(commands: str, is_quoted: bool) -> Computed:
    """Return the unknown value for a command substitution, named after its program alone: the rest may be secret."""
    program = _PROGRAM.match(commands)
    return Computed(f"$({program[1] if program else 'command'})", is_quoted)


def _is_arithmetic(substitution: str) -> bool:
    """Return whether a substitution is a `$((...))`, which the grammar sometimes takes for a subshell."""
    return substitution.startswith("$((") and substitution.endswith("))") and ")" not in substitution[:-2]


def _substitution_at(text: str, start: int) -> str:
    """Return the shortest `$(...)` at this offset that parses, or "" if there is none."""
    end = start
    for _ in range(_MOST_CLOSINGS_TRIED):
        end = text.find(")", end) + 1
        if not end:
            break
        if not syntax_tree(_encoded(f": {text[start:end]}\n")).has_error:
            return text[start:end]
    return ""
