"""A shell script, reduced to what decides which commands run and with which arguments.

Words have no effects here. The parser moves each substitution and assignment out of a word, to a statement before it.
"""

from __future__ import annotations

import re
from typing import NamedTuple

MOST_NESTING = 64
"""The limit on the depth of blocks, substitutions and function calls."""
_ASSIGNED_IN_ARITHMETIC = re.compile(r"(\w+)\s*(?:(?:[-+*/%&|^]|<<|>>)?=(?!=)|\+\+|--)|(?:\+\+|--)\s*(\w+)")


class Literal(NamedTuple):
    text: str
    is_quoted: bool = False


class Parameter(NamedTuple):
    """`$name`, `${name[index]}` or `${name:-operand}`."""

    name: str
    is_quoted: bool = False
    subscript: str = "0"
    """A number, or `@` or `*` for all of an array."""
    operator: str = ""
    """`-`, `:-`, `+` or `:+`."""
    operand: Word = ()
    skipped: int = 0
    """How many arguments `${@:N}` leaves out."""


class Computed(NamedTuple):
    """A value that only running the script would give, such as a program's output."""

    source: str
    is_quoted: bool = False
    is_list: bool = False


WordPart = Literal | Parameter | Computed
Word = tuple[WordPart, ...]


class Assignment(NamedTuple):
    name: str
    words: tuple[Word, ...]
    """One word, unless it is an array."""
    is_array: bool = False
    appends: bool = False


class Forget(NamedTuple):
    """These variables get values that cannot be worked out, as by `(( i++ ))`."""

    names: tuple[str, ...]


class Declaration(NamedTuple):
    """`local`, `export`, `declare`, `typeset` or `readonly`."""

    line: int
    builtin: str
    options: str
    """The letters of all its options."""
    names: tuple[str, ...]
    assignments: tuple[Assignment, ...]


class SimpleCommand(NamedTuple):
    line: int
    words: tuple[Word, ...]
    environment: tuple[Assignment, ...] = ()
    idle_program: str = ""
    """Its program, if that can neither run `lxc` nor set a variable."""


class Block(NamedTuple):
    statements: tuple[Statement, ...] = ()


class Subshell(NamedTuple):
    body: Statement


class Redirected(NamedTuple):
    """A statement with another standard input: a pipe, a file or a here-document, or else `/dev/null`."""

    body: Statement
    has_input: bool
    mentions_lxc: bool = False
    """The script shows the text of that input, and `lxc` is in it."""


class Chain(NamedTuple):
    """Statements that are joined by `&&` and `||`."""

    first: Statement
    rest: tuple[tuple[str, Statement], ...]


class If(NamedTuple):
    clauses: tuple[tuple[Statement, Statement], ...]
    """Each condition, with what it leads to."""
    otherwise: Statement


class CaseItem(NamedTuple):
    body: Statement
    matches_all: bool
    falls_through: bool


class Case(NamedTuple):
    items: tuple[CaseItem, ...]


class While(NamedTuple):
    line: int
    condition: Statement
    body: Statement


class ForEach(NamedTuple):
    line: int
    variable: str
    words: tuple[Word, ...]
    body: Statement


class Function(NamedTuple):
    name: str
    line: int
    body: Statement


class Unreadable(NamedTuple):
    """Something that may run `lxc` in a way that cannot be followed."""

    line: int
    reason: str


Statement = (
    Assignment
    | Forget
    | Declaration
    | SimpleCommand
    | Block
    | Subshell
    | Redirected
    | Chain
    | If
    | Case
    | While
    | ForEach
    | Function
    | Unreadable
)


def assigned_in_arithmetic(text: str) -> Forget:
    """Return the statement that forgets each variable which the arithmetic changes."""
    return Forget(tuple(before or after for before, after in _ASSIGNED_IN_ARITHMETIC.findall(text)))


class BadScript(Exception):
    """The text does not parse, or is beyond a limit. The message never quotes it, since it may hold a secret."""

    def __init__(self, line: int, reason: str, hint: str = "") -> None:
        self.line = line
        self.reason = reason
        self.hint = hint


def too_deep(line: int) -> BadScript:
    """Return the error for a script that is beyond the limit on nesting."""
    return BadScript(line, f"the nesting is deeper than the limit of {MOST_NESTING} levels")
