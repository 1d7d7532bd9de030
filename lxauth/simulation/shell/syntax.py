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
    """A part of a word that is plain text."""

    text: str
    is_quoted: bool = False


class Parameter(NamedTuple):
    """A part of a word that reads a variable: `$name`, `${name[index]}` or `${name:-operand}`."""

    name: str
    is_quoted: bool = False
    subscript: str = "0"
    """A number, or `@` or `*` for all of an array."""
    operator: str = ""
    """`-`, `:-`, `+` or `:+`. Empty for none."""
    operand: Word = ()
    skipped: int = 0
    """How many arguments `${@:N}` leaves out."""


class Computed(NamedTuple):
    """A part of a word whose value only running the script would give, such as a program's output."""

    source: str
    """How a message names the value, such as `$(date)`."""
    is_quoted: bool = False
    is_list: bool = False
    """Whether it is meant to be several arguments, as `"$@"` is."""


WordPart = Literal | Parameter | Computed
Word = tuple[WordPart, ...]


class Assignment(NamedTuple):
    """`name=word`, `name+=word` or `name=(words)`."""

    name: str
    words: tuple[Word, ...]
    """The value: one word, unless it is an array."""
    is_array: bool = False
    appends: bool = False


class Forget(NamedTuple):
    """A statement that gives these variables values which cannot be worked out, such as `(( i++ ))`."""

    names: tuple[str, ...]


class Declaration(NamedTuple):
    """A `local`, `export`, `declare`, `typeset` or `readonly` command."""

    line: int
    builtin: str
    options: str
    """The letters of all its options."""
    names: tuple[str, ...]
    assignments: tuple[Assignment, ...]


class SimpleCommand(NamedTuple):
    """A program or function with its arguments."""

    line: int
    words: tuple[Word, ...]
    environment: tuple[Assignment, ...] = ()
    """The assignments before the command, which hold for it alone."""
    harmless_program: str = ""
    """The command's program, if that can neither run `lxc` nor set a variable. Otherwise empty."""


class Block(NamedTuple):
    """Statements that run one after another."""

    statements: tuple[Statement, ...] = ()


class Subshell(NamedTuple):
    """A statement that runs in a copy of the shell, so that its assignments do not last."""

    body: Statement


class Redirected(NamedTuple):
    """A statement with another standard input: a pipe, a file or a here-document, or else `/dev/null`."""

    body: Statement
    has_input: bool
    mentions_lxc: bool = False
    """Whether the script shows the text of that input, and `lxc` is in it."""


class Chain(NamedTuple):
    """Statements that are joined by `&&` and `||`."""

    first: Statement
    followers: tuple[tuple[str, Statement], ...]
    """Each later statement, with the operator before it."""


class If(NamedTuple):
    """An `if`, with its `elif` and `else` clauses."""

    clauses: tuple[tuple[Statement, Statement], ...]
    """Each condition, with the statement that runs if it holds."""
    otherwise: Statement


class CaseItem(NamedTuple):
    """One arm of a `case`."""

    body: Statement
    matches_all: bool
    """Whether one of its patterns is `*`."""
    falls_through: bool
    """Whether it ends with `;&` or `;;&`, so that a later arm may run too."""


class Case(NamedTuple):
    """A `case` statement. Its word is not kept, since any arm is taken to be possible."""

    items: tuple[CaseItem, ...]


class While(NamedTuple):
    """A loop whose number of rounds is not known: `while`, `until`, `select` or `for ((...))`."""

    line: int
    condition: Statement
    body: Statement


class ForEach(NamedTuple):
    """A loop of the form `for variable in words`."""

    line: int
    variable: str
    words: tuple[Word, ...]
    body: Statement


class Function(NamedTuple):
    """The definition of a function."""

    name: str
    line: int
    body: Statement


class Unreadable(NamedTuple):
    """A place in the script that may run `lxc` in a way that cannot be followed."""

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
