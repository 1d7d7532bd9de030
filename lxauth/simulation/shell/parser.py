"""Turns shell text into statements, by way of tree-sitter's syntax tree.

Where the grammar is known to misread valid bash, the source is edited so that it cannot, and is parsed again.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise

from tree_sitter import Node

from lxauth.simulation.shell import syntax
from lxauth.simulation.shell.grammar import first_error_line, respelt, syntax_tree
from lxauth.simulation.shell.programs import NEVER_RUN_ARGUMENTS, mentions_lxc
from lxauth.simulation.shell.simple_commands import bare_text, simple_statement, with_braces_expanded
from lxauth.simulation.shell.syntax import MOST_NESTING, BadScript, Block, Statement, Subshell
from lxauth.simulation.shell.word_parser import CommandWords, WordParser

_MOST_ROUNDS = 10
_SIMPLE = ("command", "declaration_command", "unset_command", "variable_assignment", "variable_assignments")
_JOINTS = ("&&", "||", "|", "|&")
_RESERVED = frozenset("{ } if then elif else fi for select while until do done case esac function !".split())  # noqa: SIM905
_PREFIX = re.compile(rb"time(?:[ \t]+-p)?(?=\s)|coproc(?:[ \t]+\w+(?=[ \t]+[{(]))?(?=\s)")
"""Keywords that the grammar takes for programs. They change nothing about what runs."""
_BARE_WORD = re.compile(rb"[\w./:=,@%+-]+")
_PLAIN_WORD = re.compile(rb"""(?:[\w./:=,@%+-]|\$\w|\$\{\w+\}|"(?:[^"\\`${\n]|\$\w|\$\{\w+\})*"|'[^'\n]*')+""")
"""A word that runs nothing and assigns nothing, so that it means the same wherever it stands."""
_PLAIN_COMMAND = re.compile(rb"%b(?: %b)*" % (_PLAIN_WORD.pattern, _PLAIN_WORD.pattern))
_IDLE_COMMAND = re.compile(rb"(\w+)(?: (?:[^\n`(<\\$]|\$\w|\$\{\w+\})*)?")
_FUNCTION_NAME = re.compile(rb"function[ \t]+(\w+)|\b(\w+)[ \t]*\([ \t]*\)")
_BACKSLASH_ON_NEXT_LINE = re.compile(rb"(?:[^\n\\]|\\.)*\n+(?=\\)", re.DOTALL)
_INPUT_TEXT = re.compile(
    rb"""(?: [^\n] | \\\n )*? (?<!<) <<-? \s* ['"\\]? (\w+) [^\n]* \n (?P<document> .*? ) ^ \t* \1 $
       | (?: [^\n] | \\\n )*? <<< (?P<string> [^\n]* )""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_NOT_PARSED = "this does not parse as a shell script"
_HINT = "if `bash -n` accepts it, write that line in a plainer way"
_DOCUMENT_HINT = "a here-document must end with a line that has its delimiter alone, with no space before or after"


def parse(text: str, first_line: int = 1, depth: int = 0) -> Statement:
    """Parse shell text. `first_line` and `depth` place it inside another script."""
    source = f"{text}\n".encode(errors="surrogatepass")
    for _ in range(_MOST_ROUNDS):
        root = syntax_tree(source)
        if root.has_error:
            faulty_line = first_line - 1 + first_error_line(root)
            edited = respelt(source, root)
        else:
            parser = _Parser(source, first_line, depth)
            statement = parser.block(root.children)
            if parser.faulty_position is None:
                return statement
            faulty_line = parser.line_at(parser.faulty_position)
            edited = parser.edited_source()
        if edited == source:
            break
        source = edited
    has_document = re.search("(?<!<)<<(?!<)", "".join(text.split("\n")[faulty_line - first_line :][:1]))
    raise BadScript(faulty_line, _NOT_PARSED, _DOCUMENT_HINT if has_document else _HINT)


class _Parser:
    def __init__(self, source: bytes, first_line: int, depth: int) -> None:
        self.source = source
        self.faulty_position: int | None = None
        """Where the tree first differs from what bash would read."""
        self._first_line = first_line
        self._depth = depth
        self._plain_words: dict[bytes, syntax.Word] = {}
        self._edits: dict[int, tuple[int, bytes]] = {}
        """By the start of what is replaced: its end, and the replacement."""

    @cached_property
    def _newlines(self) -> list[int]:
        return [match.start() for match in re.finditer(b"\n", self.source)]

    def line_at(self, position: int) -> int:
        return self._first_line + bisect_left(self._newlines, position)

    def reject(self, position: int) -> None:
        if self.faulty_position is None:
            self.faulty_position = position

    def end_command_at(self, position: int) -> None:
        """After `a | b | c`, and before a backslash, the grammar may read the next line as more arguments."""
        self._edit(position, position, b";")

    def _edit(self, start: int, end: int, replacement: bytes) -> None:
        self.reject(start)
        self._edits[start] = end, replacement

    def edited_source(self) -> bytes:
        pieces, position = [], 0
        for start, (end, replacement) in sorted(self._edits.items()):
            pieces += [self.source[position:start], replacement]
            position = end
        return b"".join([*pieces, self.source[position:]])

    def nested(self, text: str, position: int) -> Statement:
        return parse(text, self.line_at(position), self._depth + 1)

    def block(self, nodes: Iterable[Node]) -> Block:
        """Parse the statements among these nodes. Keywords and punctuation are passed over."""
        statements: list[Statement] = []
        self._depth += 1
        for node in nodes:
            if self._depth > MOST_NESTING:
                raise syntax.too_deep(self.line_at(node.start_byte))
            if node.type == "&" and statements:
                statements[-1] = Subshell(statements[-1])
            elif node.is_named and node.type != "comment":
                statements.append(self._chain(node))
        self._depth -= 1
        return Block(tuple(statements))

    def _chain(self, node: Node) -> Statement:
        """Parse commands that are joined by `&&`, `||` and `|`, of which `|` binds most tightly."""
        if node.type == "command" or node.type in _COMPOUNDS:
            return self._redirected(node, [])
        pipelines: list[tuple[str, list[Statement]]] = []
        is_fed_lxc, previous = False, node
        for joint, command, redirections in self._commands_in(node):
            if not joint.startswith("|") or joint == "||":
                pipelines.append((joint, [self._redirected(command, redirections)]))
                is_fed_lxc = False
            else:
                is_fed_lxc = is_fed_lxc or self._prints_lxc(previous)
                stage = self._redirected(command, redirections)
                pipelines[-1][1].append(syntax.Redirected(stage, has_input=True, mentions_lxc=is_fed_lxc))
            previous = command
        (_, first), *rest = [(joint, _pipeline(stages)) for joint, stages in pipelines]
        return syntax.Chain(first, tuple(rest)) if rest else first

    def _commands_in(self, chain: Node) -> list[tuple[str, Node, list[Node]]]:
        """Return each command of a chain, with the operator before it and its redirections.

        The tree's own nesting is no guide: it hangs a redirection on the whole chain, and all that follows a
        here-document's delimiter on that redirection.
        """
        commands: list[tuple[str, Node, list[Node]]] = []
        joint, is_negated, waiting = "", False, [chain]
        while waiting:
            node = waiting.pop()
            if node.type in _JOINTS:
                joint = node.type
            elif node.type in ("list", "pipeline", "redirected_statement", "negated_command"):
                waiting += reversed(node.children)
            elif node.type.endswith("_redirect"):
                if joint or not commands:  # A redirection may stand alone.
                    commands.append((joint, node, []))
                else:
                    commands[-1][2].append(node)
                joint = ""
                waiting += reversed(_after_here_document(node))
            elif node.type == "!":
                negation, is_negated = node, True
            elif node.type != "comment":
                if is_negated and self._first_word(node) in _RESERVED:  # The grammar negates no compound command.
                    self._edit(negation.start_byte, negation.end_byte, b"")
                commands.append((joint, node, []))
                joint, is_negated = "", False
        return commands

    def _first_word(self, node: Node) -> str:
        first = node.children[0] if node.type == "command" else None
        return self.source[first.start_byte : first.end_byte].decode(errors="replace") if first else ""

    def _redirected(self, node: Node, redirections: list[Node]) -> Statement:
        """Parse one command with the redirections that follow it."""
        if node.type == "command" and (idle := self._idle_command(node, redirections)):
            return idle
        words = WordParser(self)
        is_simple = node.type in _SIMPLE or node.type.endswith("_redirect")
        nodes = [node, *redirections] if is_simple else redirections
        found = self._words_in(words, nodes) if nodes else CommandWords()
        if is_simple:
            statement = self._simple(node, found)
        else:
            statement = _COMPOUNDS.get(node.type, _Parser._unknown)(self, node, words)
            if found.words:
                self.reject(node.end_byte)
        if found.has_input is not None:
            statement = syntax.Redirected(statement, found.has_input, self._is_fed_lxc(nodes[0]))
        return Block((*words.effects, statement)) if words.effects else statement

    def _idle_command(self, node: Node, redirections: list[Node]) -> Statement | None:
        """Return a command such as `echo "$name"` without its arguments, which can change nothing, or else None.

        Most of a long script is such commands.
        """
        match = _IDLE_COMMAND.fullmatch(self.source, node.start_byte, [node, *redirections][-1].end_byte)
        program = match[1].decode() if match else ""
        if program not in NEVER_RUN_ARGUMENTS or program == "printf" or program in self._function_names:
            return None
        unknown = syntax.Computed("$@", is_quoted=True, is_list=True)  # For a function that `eval` defines.
        return syntax.SimpleCommand(
            self.line_at(node.start_byte), ((syntax.Literal(program),), (unknown,)), (), program
        )

    @cached_property
    def _function_names(self) -> set[str]:
        return {(before or after).decode() for before, after in _FUNCTION_NAME.findall(self.source)}

    def _is_fed_lxc(self, node: Node) -> bool:
        """Return whether a here-document or a here-string that starts on the node's line mentions `lxc`."""
        match = _INPUT_TEXT.match(self.source, node.start_byte)
        return match is not None and _shows_lxc(match["document"] or match["string"] or b"")

    def _prints_lxc(self, node: Node) -> bool:
        """Return whether a command that only prints text has `lxc` in that text."""
        if self._first_word(node) not in ("cat", "echo", "printf"):
            return False
        return _shows_lxc(self.source[node.start_byte : node.end_byte]) or self._is_fed_lxc(node)

    def _words_in(self, words: WordParser, nodes: Sequence[Node]) -> CommandWords:
        """Split neighbouring nodes into words. The tree takes the arguments after a redirection for its targets."""
        start, end = nodes[0].start_byte, nodes[-1].end_byte
        if _PLAIN_COMMAND.fullmatch(self.source, start, end):
            matches = _PLAIN_WORD.finditer(self.source, start, end)
            return CommandWords([self._plain_word(match, words, nodes) for match in matches])
        if nodes[-1].type == "heredoc_redirect":
            end = self._here_document(words, nodes[-1])
        return words.command_words(start, end, nodes)

    def _plain_word(self, match: re.Match[bytes], words: WordParser, nodes: Sequence[Node]) -> syntax.Word:
        """Most of a long script's words are plain and come many times, so each is parsed once."""
        text = match[0]
        if text not in self._plain_words:
            if _BARE_WORD.fullmatch(text):
                self._plain_words[text] = (syntax.Literal(text.decode()),)
            else:
                touching = [child for node in nodes for child in node.children if child.end_byte > match.start()]
                self._plain_words[text] = words.command_words(*match.span(), touching).words[0]
        return self._plain_words[text]

    def _here_document(self, words: WordParser, redirection: Node) -> int:
        """Collect what the document's substitutions run, and return where the command's own words end."""
        parts = {child.type: child for child in redirection.children}
        opening, closing = parts["heredoc_start"], parts["heredoc_end"]
        body_start = parts.get("heredoc_body", closing).start_byte
        spelling = self.source[opening.start_byte : opening.end_byte]
        delimiter = re.sub(rb"""['"\\]""", b"", spelling)
        indent = rb"\t*" if "<<-" in parts else b""
        last_line = re.compile(rb"^%b(%b)$" % (indent, re.escape(delimiter)), re.MULTILINE)
        true_closing = last_line.search(self.source, opening.end_byte)
        # A document that starts with a backslash is taken for more arguments.
        if backslash := _BACKSLASH_ON_NEXT_LINE.match(self.source, opening.end_byte, body_start):
            self._edit(backslash.end(), backslash.end(), b" ")
            return opening.end_byte
        if true_closing is None or true_closing.start(1) < closing.start_byte:
            self.reject(opening.start_byte)
        elif true_closing.start(1) > closing.start_byte:  # The grammar ends at any line that starts so.
            self._edit(closing.start_byte, closing.start_byte, b"_")
        elif delimiter == spelling:
            words.scan(body_start, closing.start_byte)
        followers = {child.id for child in _after_here_document(redirection)}
        own = (child for child in redirection.children if child.id not in followers and child.type != "comment")
        return max(child.end_byte for child in own if child.type not in ("heredoc_body", "heredoc_end"))

    def _simple(self, node: Node, found: CommandWords) -> Statement:
        start = node.start_byte
        first = bare_text(found.words[0]) if found.words else ""
        if prefix := _PREFIX.match(self.source, start):
            self._edit(start, prefix.end(), b"")
        elif first in _RESERVED:
            self.reject(start)
        return simple_statement(self.line_at(start), found)

    def _unknown(self, node: Node, words: WordParser) -> Statement:
        self.reject(node.start_byte)
        return Block()

    def _group(self, node: Node, words: WordParser) -> Statement:
        if node.children[0].type != "((":
            return self.block(node.children)
        words.scan_arithmetic(node.start_byte, node.end_byte, node.children)
        return Block()

    def _subshell(self, node: Node, words: WordParser) -> Statement:
        return Subshell(self.block(node.children))

    def _test(self, node: Node, words: WordParser) -> Statement:
        words.scan(node.start_byte, node.end_byte, node.children)
        return Block()

    def _if(self, node: Node, words: WordParser) -> Statement:
        own = [child for child in node.children if child.type not in ("elif_clause", "else_clause")]
        clauses = [own, *(child.children for child in node.children if child.type == "elif_clause")]
        last = [part for child in node.children if child.type == "else_clause" for part in child.children]
        return syntax.If(tuple(map(self._clause, clauses)), self.block(last))

    def _clause(self, nodes: list[Node]) -> tuple[Statement, Statement]:
        then = next(index for index, node in enumerate(nodes) if node.type == "then")
        return self.block(nodes[:then]), self.block(nodes[then:])

    def _while(self, node: Node, words: WordParser) -> Statement:
        *condition, body = node.children
        # The outer block hides whether the condition succeeded, which `until` would turn round.
        test = self.block(condition) if condition[0].type == "while" else Block((self.block(condition),))
        return syntax.While(self.line_at(node.start_byte), test, self.block(body.children))

    def _counting_loop(self, node: Node, words: WordParser) -> Statement:
        *head, body = node.children
        words.scan_arithmetic(node.start_byte, body.start_byte, head)
        return syntax.While(self.line_at(node.start_byte), Block(tuple(words.effects)), self.block(body.children))

    def _for(self, node: Node, words: WordParser) -> Statement:
        line, (keyword, name, *_, body) = self.line_at(node.start_byte), node.children
        variable = self.source[name.start_byte : name.end_byte].decode()
        items: tuple[syntax.Word, ...] = ((syntax.Parameter("@", is_quoted=True, subscript="@"),),)
        if values := node.children_by_field_name("value"):
            found = words.command_words(values[0].start_byte, values[-1].end_byte, values)
            items = with_braces_expanded(found.words)
        if keyword.type == "select":
            return syntax.While(line, syntax.Forget((variable, "REPLY")), self.block(body.children))
        return syntax.ForEach(line, variable, items, self.block(body.children))

    def _case(self, node: Node, words: WordParser) -> Statement:
        for value in node.children_by_field_name("value"):
            words.scan(value.start_byte, value.end_byte, [value])
        items = (child for child in node.children if child.type == "case_item")
        return syntax.Case(tuple(self._case_item(item, words) for item in items))

    def _case_item(self, item: Node, words: WordParser) -> syntax.CaseItem:
        nodes = item.children
        end = next(index for index, node in enumerate(nodes) if node.type == ")")
        words.scan(item.start_byte, nodes[end].start_byte, nodes[:end])
        matches_all = any(self.source[node.start_byte : node.end_byte] == b"*" for node in nodes[:end])
        return syntax.CaseItem(self.block(nodes[end:]), matches_all, nodes[-1].type in (";&", ";;&"))

    def _function(self, node: Node, words: WordParser) -> Statement:
        name, body = node.child_by_field_name("name"), node.child_by_field_name("body")
        assert name and body
        statement = self._redirected(body, node.children_by_field_name("redirect"))
        text = self.source[name.start_byte : name.end_byte].decode(errors="surrogatepass")
        return syntax.Function(text, self.line_at(node.start_byte), statement)


_COMPOUNDS: dict[str, Callable[[_Parser, Node, WordParser], Statement]] = {
    "compound_statement": _Parser._group,
    "subshell": _Parser._subshell,
    "test_command": _Parser._test,
    "if_statement": _Parser._if,
    "while_statement": _Parser._while,
    "c_style_for_statement": _Parser._counting_loop,
    "for_statement": _Parser._for,
    "case_statement": _Parser._case,
    "function_definition": _Parser._function,
}


def _shows_lxc(text: bytes) -> bool:
    """Return whether the text has `lxc` in it, other than in a substitution, which is followed as a command."""
    return mentions_lxc(re.sub(rb"[(`]\s*lxc|\\n", b" ", text).decode(errors="replace"))


def _pipeline(stages: list[Statement]) -> Statement:
    if len(stages) == 1:
        return stages[0]
    return Block(tuple(map(Subshell, stages)))


def _after_here_document(redirection: Node) -> list[Node]:
    """Return the rest of the chain that the tree keeps inside a here-document's redirection."""
    if redirection.type != "heredoc_redirect":
        return []
    for node, following in pairwise(redirection.children):
        if node.type in _JOINTS:
            return [node, following]
    return [node for node in redirection.children if node.type == "pipeline"]
