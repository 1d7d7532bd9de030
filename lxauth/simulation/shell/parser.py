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
from lxauth.simulation.shell.grammar import first_error_line, respell_faulty_lines, syntax_tree
from lxauth.simulation.shell.programs import NEVER_RUN_ARGUMENTS, mentions_lxc
from lxauth.simulation.shell.simple_commands import bare_text, expand_braces, simple_statement
from lxauth.simulation.shell.syntax import MOST_NESTING, BadScript, Block, Statement, Subshell
from lxauth.simulation.shell.word_parser import CommandWords, WordParser

_MOST_ROUNDS = 10
_SIMPLE = ("command", "declaration_command", "unset_command", "variable_assignment", "variable_assignments")
_OPERATORS = ("&&", "||", "|", "|&")
_RESERVED = frozenset("{ } if then elif else fi for select while until do done case esac function !".split())  # noqa: SIM905
_PREFIX = re.compile(rb"time(?:[ \t]+-p)?(?=\s)|coproc(?:[ \t]+\w+(?=[ \t]+[{(]))?(?=\s)")
"""Keywords that the grammar takes for programs. They change nothing about what runs."""
_BARE_WORD = re.compile(rb"[\w./:=,@%+-]+")
_PLAIN_WORD = re.compile(rb"""(?:[\w./:=,@%+-]|\$\w|\$\{\w+\}|"(?:[^"\\`${\n]|\$\w|\$\{\w+\})*"|'[^'\n]*')+""")
"""A word that runs nothing and assigns nothing, so that it means the same wherever it stands."""
_PLAIN_COMMAND = re.compile(rb"%b(?: %b)*" % (_PLAIN_WORD.pattern, _PLAIN_WORD.pattern))
_HARMLESS_COMMAND = re.compile(rb"(\w+)(?: (?:[^\n`(<\\$]|\$\w|\$\{\w+\})*)?")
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
    """Parse shell text into one statement. Raises `BadScript` if it does not parse.

    `first_line` and `depth` place the text inside another script.
    """
    source = f"{text}\n".encode(errors="surrogatepass")
    for _ in range(_MOST_ROUNDS):
        root = syntax_tree(source)
        if root.has_error:
            faulty_line = first_line - 1 + first_error_line(root)
            edited = respell_faulty_lines(source, root)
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
    faulty_text = "".join(text.split("\n")[faulty_line - first_line :][:1])
    has_document = re.search("(?<!<)<<(?!<)", faulty_text)
    raise BadScript(faulty_line, _NOT_PARSED, _DOCUMENT_HINT if has_document else _HINT)


class _Parser:
    """Turns one syntax tree into statements, and collects edits to the source wherever the tree misreads it."""

    def __init__(self, source: bytes, first_line: int, depth: int) -> None:
        self.source = source
        self.faulty_position: int | None = None
        """Where the tree first differs from what bash would read."""
        self._first_line = first_line
        self._depth = depth
        self._plain_words: dict[bytes, syntax.Word] = {}
        self._edits: dict[int, tuple[int, bytes]] = {}
        """The edits to the source, by where each starts: where it ends, and the replacement."""

    @cached_property
    def _newlines(self) -> list[int]:
        """The position of each newline in the source."""
        return [match.start() for match in re.finditer(b"\n", self.source)]

    def line_at(self, position: int) -> int:
        """Return the script's line number for a byte position in the source."""
        return self._first_line + bisect_left(self._newlines, position)

    def reject(self, position: int) -> None:
        """Record that the shell text cannot be parsed at this position, unless an earlier failure is recorded."""
        if self.faulty_position is None:
            self.faulty_position = position

    def end_command_at(self, position: int) -> None:
        """Plan an edit that puts a `;` at this position, where the tree has missed the end of a command.

        After `a | b | c`, and before a backslash, the grammar may read the next line as more arguments.
        """
        self._edit(position, position, b";")

    def _edit(self, start: int, end: int, replacement: bytes) -> None:
        """Plan to replace a stretch of the source before it is parsed again, and mark the tree as misread there."""
        self.reject(start)
        self._edits[start] = end, replacement

    def edited_source(self) -> bytes:
        """Return the source with all the planned edits made."""
        pieces, position = [], 0
        for start, (end, replacement) in sorted(self._edits.items()):
            pieces += [self.source[position:start], replacement]
            position = end
        return b"".join([*pieces, self.source[position:]])

    def nested(self, text: str, position: int) -> Statement:
        """Parse text that stands at this position, such as that between backticks, as a script of its own."""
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
            return self._command_with_redirections(node, [])
        pipelines: list[tuple[str, list[Statement]]] = []
        is_fed_lxc = False
        previous = node
        for operator, command, redirections in self._commands_in(node):
            if operator not in ("|", "|&"):
                pipelines.append((operator, [self._command_with_redirections(command, redirections)]))
                is_fed_lxc = False
            else:
                is_fed_lxc = is_fed_lxc or self._prints_lxc(previous)
                stage = self._command_with_redirections(command, redirections)
                pipelines[-1][1].append(syntax.Redirected(stage, has_input=True, mentions_lxc=is_fed_lxc))
            previous = command
        (_, first), *followers = [(operator, _pipeline(stages)) for operator, stages in pipelines]
        return syntax.Chain(first, tuple(followers)) if followers else first

    def _commands_in(self, chain: Node) -> list[tuple[str, Node, list[Node]]]:
        """Return each command of a chain, with the operator before it and its redirections.

        The tree's own nesting is no guide: it hangs a redirection on the whole chain, and all that follows a
        here-document's delimiter on that redirection.
        """
        commands: list[tuple[str, Node, list[Node]]] = []
        operator = ""
        is_negated = False
        waiting = [chain]
        while waiting:
            node = waiting.pop()
            if node.type in _OPERATORS:
                operator = node.type
            elif node.type in ("list", "pipeline", "redirected_statement", "negated_command"):
                waiting += reversed(node.children)
            elif node.type.endswith("_redirect"):
                if operator or not commands:  # A redirection may stand alone.
                    commands.append((operator, node, []))
                else:
                    commands[-1][2].append(node)
                operator = ""
                waiting += reversed(_after_here_document(node))
            elif node.type == "!":
                negation, is_negated = node, True
            elif node.type != "comment":
                if is_negated and self._first_word(node) in _RESERVED:  # The grammar negates no compound command.
                    self._edit(negation.start_byte, negation.end_byte, b"")
                commands.append((operator, node, []))
                operator, is_negated = "", False
        return commands

    def _first_word(self, node: Node) -> str:
        """Return the source text of a simple command's first word, or "" for any other node."""
        if node.type != "command":
            return ""
        first = node.children[0]
        return self.source[first.start_byte : first.end_byte].decode(errors="replace")

    def _command_with_redirections(self, node: Node, redirections: list[Node]) -> Statement:
        """Parse one command with the redirections that follow it."""
        if node.type == "command" and (harmless := self._harmless_command(node, redirections)):
            return harmless
        word_parser = WordParser(self)
        is_simple = node.type in _SIMPLE or node.type.endswith("_redirect")
        nodes = [node, *redirections] if is_simple else redirections
        command_words = self._words_in(word_parser, nodes) if nodes else CommandWords()
        if is_simple:
            statement = self._simple_command(node, command_words)
        else:
            parse_compound = _COMPOUNDS.get(node.type, _Parser._reject_node)
            statement = parse_compound(self, node, word_parser)
            if command_words.words:  # A compound command takes no arguments.
                self.reject(node.end_byte)
        if command_words.has_input is not None:
            statement = syntax.Redirected(statement, command_words.has_input, self._is_fed_lxc(nodes[0]))
        if word_parser.effects:
            return Block((*word_parser.effects, statement))
        return statement

    def _harmless_command(self, node: Node, redirections: list[Node]) -> Statement | None:
        """Return a command that can change nothing, such as `echo "$name"`, with its arguments unparsed. Else None.

        This saves time, since most of a long script is such commands.
        """
        last = redirections[-1] if redirections else node
        match = _HARMLESS_COMMAND.fullmatch(self.source, node.start_byte, last.end_byte)
        if not match:
            return None
        program = match[1].decode()
        if program not in NEVER_RUN_ARGUMENTS or program == "printf" or program in self._function_names:
            return None
        arguments = syntax.Computed("$@", is_quoted=True, is_list=True)  # For a function that `eval` defines.
        words = ((syntax.Literal(program),), (arguments,))
        return syntax.SimpleCommand(self.line_at(node.start_byte), words, (), program)

    @cached_property
    def _function_names(self) -> set[str]:
        """The names of all that looks like a function's definition in the source."""
        return {(before or after).decode() for before, after in _FUNCTION_NAME.findall(self.source)}

    def _is_fed_lxc(self, node: Node) -> bool:
        """Return whether a here-document or a here-string that starts on the node's line mentions `lxc`."""
        match = _INPUT_TEXT.match(self.source, node.start_byte)
        return match is not None and _has_lxc_as_text(match["document"] or match["string"] or b"")

    def _prints_lxc(self, node: Node) -> bool:
        """Return whether the command is `cat`, `echo` or `printf`, and has `lxc` in the text that it prints."""
        if self._first_word(node) not in ("cat", "echo", "printf"):
            return False
        return _has_lxc_as_text(self.source[node.start_byte : node.end_byte]) or self._is_fed_lxc(node)

    def _words_in(self, word_parser: WordParser, nodes: Sequence[Node]) -> CommandWords:
        """Split the source of neighbouring nodes into a command's words.

        The tree's own split is no guide: it takes the arguments after a redirection for its targets.
        """
        start, end = nodes[0].start_byte, nodes[-1].end_byte
        if _PLAIN_COMMAND.fullmatch(self.source, start, end):
            matches = _PLAIN_WORD.finditer(self.source, start, end)
            return CommandWords([self._plain_word(match, word_parser, nodes) for match in matches])
        if nodes[-1].type == "heredoc_redirect":
            end = self._here_document(word_parser, nodes[-1])
        return word_parser.command_words(start, end, nodes)

    def _plain_word(self, match: re.Match[bytes], word_parser: WordParser, nodes: Sequence[Node]) -> syntax.Word:
        """Return the parsed word for a match of `_PLAIN_WORD`.

        Most of a long script's words are plain and come many times, so each is parsed once.
        """
        text = match[0]
        if text not in self._plain_words:
            if _BARE_WORD.fullmatch(text):
                self._plain_words[text] = (syntax.Literal(text.decode()),)
            else:
                children = [child for node in nodes for child in node.children if child.end_byte > match.start()]
                self._plain_words[text] = word_parser.command_words(*match.span(), children).words[0]
        return self._plain_words[text]

    def _here_document(self, word_parser: WordParser, redirection: Node) -> int:
        """Collect what a here-document's substitutions run, and return where the command's own words end.

        If the tree has the document's start or end wrong, it plans an edit or rejects the tree.
        """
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
        elif delimiter == spelling:  # With a quoted delimiter, nothing in the document is expanded.
            word_parser.scan(body_start, closing.start_byte)
        followers = {child.id for child in _after_here_document(redirection)}
        own_nodes = (child for child in redirection.children if child.id not in followers and child.type != "comment")
        return max(child.end_byte for child in own_nodes if child.type not in ("heredoc_body", "heredoc_end"))

    def _simple_command(self, node: Node, command_words: CommandWords) -> Statement:
        """Return the statement for a simple command's words.

        It plans to remove a leading `time` or `coproc`, and rejects the tree if the first word is reserved.
        """
        start = node.start_byte
        first = bare_text(command_words.words[0]) if command_words.words else ""
        if prefix := _PREFIX.match(self.source, start):
            self._edit(start, prefix.end(), b"")
        elif first in _RESERVED:
            self.reject(start)
        return simple_statement(self.line_at(start), command_words)

    def _reject_node(self, node: Node, word_parser: WordParser) -> Statement:
        """Mark the tree as misread at a node of a type that is not understood, and return an empty block."""
        self.reject(node.start_byte)
        return Block()

    def _group(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse `{ ...; }`, or `(( ... ))`, of which only the effects are kept."""
        if node.children[0].type != "((":
            return self.block(node.children)
        word_parser.scan_arithmetic(node.start_byte, node.end_byte, node.children)
        return Block()

    def _subshell(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse `( ... )`."""
        return Subshell(self.block(node.children))

    def _test(self, node: Node, word_parser: WordParser) -> Statement:
        """Collect the effects of `[ ... ]` or `[[ ... ]]`, and return an empty block: its result is not followed."""
        word_parser.scan(node.start_byte, node.end_byte, node.children)
        return Block()

    def _if(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse an `if` with its `elif` and `else` clauses."""
        if_nodes: list[Node] = []
        else_nodes: list[Node] = []
        clauses = [if_nodes]
        for child in node.children:
            if child.type == "elif_clause":
                clauses.append(child.children)
            elif child.type == "else_clause":
                else_nodes += child.children
            else:
                if_nodes.append(child)
        return syntax.If(tuple(map(self._clause, clauses)), self.block(else_nodes))

    def _clause(self, nodes: list[Node]) -> tuple[Statement, Statement]:
        """Parse the nodes of an `if` or `elif` clause, and return its condition and its body."""
        then = next(index for index, node in enumerate(nodes) if node.type == "then")
        return self.block(nodes[:then]), self.block(nodes[then:])

    def _while(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse a `while` or `until` loop."""
        *head, body = node.children
        condition = self.block(head)
        if head[0].type != "while":
            # The outer block hides whether the condition succeeded, which `until` would turn round.
            condition = Block((condition,))
        return syntax.While(self.line_at(node.start_byte), condition, self.block(body.children))

    def _counting_loop(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse `for ((...))` as a `while` loop, in which the variables that its head changes are not known."""
        *head, body = node.children
        word_parser.scan_arithmetic(node.start_byte, body.start_byte, head)
        return syntax.While(self.line_at(node.start_byte), Block(tuple(word_parser.effects)), self.block(body.children))

    def _for(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse a `for` loop over words, which are `"$@"` if it names none, or a `select` loop."""
        line = self.line_at(node.start_byte)
        keyword, name, *_, body = node.children
        variable = self.source[name.start_byte : name.end_byte].decode()
        items: tuple[syntax.Word, ...] = ((syntax.Parameter("@", is_quoted=True, subscript="@"),),)
        if values := node.children_by_field_name("value"):
            command_words = word_parser.command_words(values[0].start_byte, values[-1].end_byte, values)
            items = expand_braces(command_words.words)
        if keyword.type == "select":
            return syntax.While(line, syntax.Forget((variable, "REPLY")), self.block(body.children))
        return syntax.ForEach(line, variable, items, self.block(body.children))

    def _case(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse a `case` statement. Of the word that it tests, only the effects are kept."""
        for value in node.children_by_field_name("value"):
            word_parser.scan(value.start_byte, value.end_byte, [value])
        items = (child for child in node.children if child.type == "case_item")
        return syntax.Case(tuple(self._case_item(item, word_parser) for item in items))

    def _case_item(self, item: Node, word_parser: WordParser) -> syntax.CaseItem:
        """Parse one arm of a `case`: its patterns, its body, and whether it falls through."""
        nodes = item.children
        end = next(index for index, node in enumerate(nodes) if node.type == ")")
        word_parser.scan(item.start_byte, nodes[end].start_byte, nodes[:end])
        matches_all = any(self.source[node.start_byte : node.end_byte] == b"*" for node in nodes[:end])
        falls_through = nodes[-1].type in (";&", ";;&")
        return syntax.CaseItem(self.block(nodes[end:]), matches_all, falls_through)

    def _function(self, node: Node, word_parser: WordParser) -> Statement:
        """Parse a function's definition, with any redirections after its body."""
        name, body = node.child_by_field_name("name"), node.child_by_field_name("body")
        assert name and body
        statement = self._command_with_redirections(body, node.children_by_field_name("redirect"))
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


def _has_lxc_as_text(text: bytes) -> bool:
    """Return whether the text has `lxc` in it, other than in a substitution, which is followed as a command."""
    return mentions_lxc(re.sub(rb"[(`]\s*lxc|\\n", b" ", text).decode(errors="replace"))


def _pipeline(stages: list[Statement]) -> Statement:
    """Return the statement for a pipeline's stages. If there are several, each runs in a subshell."""
    if len(stages) == 1:
        return stages[0]
    return Block(tuple(map(Subshell, stages)))


def _after_here_document(redirection: Node) -> list[Node]:
    """Return the nodes of the rest of a chain, which the tree keeps inside a here-document's redirection."""
    if redirection.type != "heredoc_redirect":
        return []
    for node, following in pairwise(redirection.children):
        if node.type in _OPERATORS:
            return [node, following]
    return [node for node in redirection.children if node.type == "pipeline"]
