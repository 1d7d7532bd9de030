"""Follows every branch and loop of a script, with what its variables may hold at each point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

from lxauth.simulation.shell import syntax
from lxauth.simulation.shell.calls import Surroundings
from lxauth.simulation.shell.state import (
    ARGUMENTS,
    Branches,
    Picker,
    Possible,
    ShellState,
    Value,
    each_outcome,
    merged,
    possibilities,
)
from lxauth.simulation.shell.syntax import MOST_NESTING, BadScript, Statement, Unreadable
from lxauth.simulation.shell.variables import Variables
from lxauth.words.placeholders import Extent, has_unknown, with_extent

MOST_STEPS = 100_000
"""The limit on the statements that are followed, counting each call of a function and each round of a loop."""
_EXACT_ROUNDS = 2
"""A variable that still changes after so many rounds of a loop counts as not known."""


@dataclass
class _Loop:
    breaks: list[ShellState] = field(default_factory=list)
    continues: list[ShellState] = field(default_factory=list)


@dataclass
class _FunctionCall:
    function: syntax.Function
    depth: int
    line: int
    """Where it is called."""
    returns: list[ShellState] = field(default_factory=list)
    hidden: dict[str, tuple[Possible[Value], bool]] = field(default_factory=dict)
    """What each local variable hides, and whether it is local on every way through the function."""


class FlowWalker(ABC):
    """Each method that takes a state may change it, and returns the state after the statement."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._variables = Variables(variables)
        self._around = Surroundings()
        self._line = 1
        self._steps = 0
        self._unreadable: dict[Unreadable, None] = {}
        self._exported: set[str] = set()
        self._exits: list[ShellState] = []
        self._loops: list[_Loop] = []
        self._stack: list[_FunctionCall] = []
        self._uncalled: dict[int, syntax.Function] = {}
        self._called: set[int] = set()
        self._ever_changing: dict[int, tuple[Statement, set[str]]] = {}
        """Each loop, with the variables that get a new value in every round of it."""

    @abstractmethod
    def _command(self, command: syntax.SimpleCommand, state: ShellState) -> ShellState:
        """Follow a command that is no keyword and no assignment."""

    @abstractmethod
    def _arguments(self, words: Sequence[syntax.Word], picker: Picker) -> tuple[str, ...]:
        """Return the arguments that the words become."""

    @abstractmethod
    def _may_end(self, state: ShellState) -> None:
        """Hear of a state in which a shell may end."""

    def _walk(self, statement: Statement, state: ShellState) -> ShellState:
        self._steps += 1
        if self._steps > MOST_STEPS:
            reason = f"its loops and function calls come to more than the limit of {MOST_STEPS:,} steps"
            raise BadScript(self._line, reason, "ask about a part of the script at a time")
        return _STATEMENTS[type(statement)](self, statement, state)

    @contextmanager
    def _inside(self, **facts: Any) -> Iterator[None]:
        outside = self._around
        if outside.depth >= MOST_NESTING:
            raise syntax.too_deep(self._line)
        self._around = outside._replace(depth=outside.depth + 1, **facts)
        yield
        self._around = outside

    def _doubt(self, reason: str) -> None:
        self._unreadable[Unreadable(self._line, reason)] = None

    # Statements that hold others

    def _to_end(self, body: Statement, state: ShellState) -> ShellState:
        """Walk all that one shell runs, and return the state in which that shell ends."""
        outer = self._exits, self._loops
        self._exits, self._loops = [], []
        state.is_reachable = True
        state = self._walk(body, state)
        self._may_end(state)
        end = merged([state, *self._exits])
        self._exits, self._loops = outer
        end.is_reachable = True
        return end

    def _subshell(self, subshell: syntax.Subshell, state: ShellState) -> ShellState:
        # Its `return` ends only the subshell, and its local variables are gone with it.
        stack = self._stack
        self._stack = [_FunctionCall(call.function, call.depth, call.line) for call in stack]
        end = self._to_end(subshell.body, state.copy())
        state.config = merged([end, *(left for call in self._stack for left in call.returns)]).config
        self._stack = stack
        return state

    def _block(self, block: syntax.Block, state: ShellState) -> ShellState:
        for statement in block.statements:
            state = self._walk(statement, state)
        return state

    def _redirected(self, redirected: syntax.Redirected, state: ShellState) -> ShellState:
        outside = self._around
        self._around = outside._replace(has_input=redirected.has_input, is_fed_lxc=redirected.mentions_lxc)
        state = self._walk(redirected.body, state)
        self._around = outside
        return state

    def _chain(self, chain: syntax.Chain, state: ShellState) -> ShellState:
        return merged(self._chain_ends(chain, state))

    def _chain_ends(self, chain: syntax.Chain, state: ShellState) -> tuple[ShellState, ShellState]:
        """Return the state if the chain succeeds, and the state if it fails."""
        with self._inside(is_tested=True):
            succeeded = failed = self._walk(chain.first, state)
        for number, (operator, statement) in enumerate(chain.rest, 1):
            with self._inside(is_conditional=True, is_tested=self._around.is_tested or number < len(chain.rest)):
                after = self._walk(statement, (succeeded if operator == "&&" else failed).copy())
            if operator == "&&":
                succeeded, failed = after, merged([failed, after])
            else:
                succeeded, failed = merged([succeeded, after]), after
        return succeeded.copy(), failed.copy()

    def _test(self, condition: Statement, state: ShellState) -> tuple[ShellState, ShellState]:
        """Return the state if the condition holds, and the state if it does not."""
        statements = condition.statements if isinstance(condition, syntax.Block) else (condition,)
        with self._inside(is_tested=True):
            if statements and isinstance(statements[-1], syntax.Chain):
                return self._chain_ends(statements[-1], self._block(syntax.Block(statements[:-1]), state))
            state = self._walk(condition, state)
        return state, state.copy()

    def _branch(self, body: Statement, state: ShellState) -> ShellState:
        with self._inside(is_conditional=True):
            return self._walk(body, state)

    def _if(self, statement: syntax.If, state: ShellState) -> ShellState:
        ends, outside = [], self._around
        for condition, body in statement.clauses:
            chosen, state = self._test(condition, state)
            ends.append(self._branch(body, chosen))
            self._around = outside._replace(is_conditional=True)
        self._around = outside
        return merged([*ends, self._branch(statement.otherwise, state)])

    def _case(self, statement: syntax.Case, state: ShellState) -> ShellState:
        ends = [] if any(item.matches_all for item in statement.items) else [state]
        falling: list[ShellState] = []
        for item in statement.items:
            ends.append(self._branch(item.body, merged([state, *falling])))
            if item.falls_through:
                falling.append(ends[-1])
        return merged(ends)

    def _while(self, statement: syntax.While, state: ShellState) -> ShellState:
        self._line = statement.line
        self._loops.append(_Loop())
        loop = self._loops[-1]

        def one_round(start: ShellState) -> ShellState:
            goes_on, stops = self._test(statement.condition, start)
            loop.breaks.append(stops)
            return self._round(statement.body, goes_on)

        with self._inside(has_input=False):  # The loop's own `read` takes that.
            self._repeat(statement, one_round, state)
        return merged(self._loops.pop().breaks)

    def _for_each(self, statement: syntax.ForEach, state: ShellState) -> ShellState:
        self._line = statement.line
        self._loops.append(_Loop())

        def one_round(item: str, start: ShellState) -> ShellState:
            self._variables.set_item(start, statement.variable, with_extent(item, Extent.ONE_WORD))
            return self._round(statement.body, start)

        def over(items: tuple[str, ...], state: ShellState) -> ShellState:
            for item in items:
                if has_unknown(item):
                    state = self._repeat(statement, partial(one_round, item), state)
                else:
                    state = one_round(item, state)
            return state

        end = self._each_expansion(statement.words, state, over)
        return merged([end, *self._loops.pop().breaks])

    def _round(self, body: Statement, state: ShellState) -> ShellState:
        loop = self._loops[-1]
        loop.continues = []
        return merged([self._branch(body, state), *loop.continues])

    def _repeat(self, loop: Statement, one_round: Callable[[ShellState], ShellState], state: ShellState) -> ShellState:
        """Return the state after any number of rounds. It goes round until no variable has a new value."""
        # Finding these anew each time that a loop is reached would take long where loops are nested.
        forgotten = self._ever_changing.setdefault(id(loop), (loop, set()))[1]
        self._variables.forget(state, sorted(forgotten))
        with self._inside(is_repeated=True):
            for rounds in count(1):
                after = merged([state, one_round(state.copy())])
                changed = {
                    name for name in after.variables if after.values_of(name).keys() != state.values_of(name).keys()
                }
                is_settled = after.config.keys() == state.config.keys() and after.functions == state.functions
                if changed <= forgotten and is_settled:
                    break
                if rounds >= _EXACT_ROUNDS:
                    forgotten |= changed
                self._variables.forget(after, sorted(forgotten))
                state = after
        return state

    def _each_expansion(
        self, words: Sequence[syntax.Word], state: ShellState, run: Callable[[tuple[str, ...], ShellState], ShellState]
    ) -> ShellState:
        """Call `run` for each list of arguments that the words may become."""
        outcomes = each_outcome(state, partial(self._arguments, words))
        if len(outcomes) == 1:
            return run(next(iter(outcomes)), state)
        with self._inside(is_conditional=True, is_variant=True):
            end = merged([run(arguments, _assuming(state, branches)) for arguments, branches in outcomes.items()])
        end.assumed = state.assumed
        return end

    # Variables and functions

    def _assignment(self, assignment: syntax.Assignment, state: ShellState) -> ShellState:
        self._variables.assign(state, assignment)
        return state

    def _forget(self, statement: syntax.Forget, state: ShellState) -> ShellState:
        self._variables.forget(state, statement.names)
        return state

    def _declaration(self, declaration: syntax.Declaration, state: ShellState) -> ShellState:
        self._line, options = declaration.line, set(declaration.options)
        if options & set("fFp"):
            return state
        if "n" in options and declaration.builtin != "export":
            self._doubt("it makes one variable stand for another")
        if declaration.builtin == "export" or "x" in options:
            self._exported.update(declaration.names)
        is_local = bool(self._stack) and declaration.builtin not in ("export", "readonly") and "g" not in options
        # All of its words are expanded before any variable is set.
        before = state.copy()
        for name in declaration.names if is_local else ():
            self._make_local(name, state)
        for assignment in declaration.assignments:
            scratch = before.copy()
            self._variables.assign(scratch, assignment)
            state.variables[assignment.name] = scratch.variables[assignment.name]
        if options & set("Ailu"):  # These change what is assigned, or how it is read.
            self._variables.forget(state, declaration.names)
        return state

    def _make_local(self, name: str, state: ShellState) -> None:
        call = self._stack[-1]
        if name not in call.hidden:
            call.hidden[name] = state.values_of(name), self._around.depth == call.depth
            self._variables.set(state, name, ())

    def _function(self, function: syntax.Function, state: ShellState) -> ShellState:
        state.functions = {**state.functions, function.name: (function,)}
        if id(function) not in self._called:
            self._uncalled[id(function)] = function
        return state

    def _call(self, function: syntax.Function, arguments: Value | None, state: ShellState) -> ShellState:
        """Walk a function's body. With None for `arguments`, they are not known."""
        self._uncalled.pop(id(function), None)
        self._called.add(id(function))
        if any(call.function is function for call in self._stack):
            self._doubt(f"function `{function.name}` calls itself")
            return state
        call = _FunctionCall(function, self._around.depth + 1, self._line)
        call.hidden[ARGUMENTS] = state.values_of(ARGUMENTS), True
        if arguments is None:
            self._variables.forget(state, [ARGUMENTS])
        else:
            self._variables.set(state, ARGUMENTS, arguments)
        self._stack.append(call)
        with self._inside():
            state = merged([self._walk(function.body, state), *call.returns])
        self._stack.pop()
        for name, (values, is_always_local) in call.hidden.items():
            leaked = () if is_always_local else state.values_of(name).items()
            state.variables[name] = possibilities([*values.items(), *leaked])
        return state

    def _unreadable_statement(self, statement: Unreadable, state: ShellState) -> ShellState:
        self._unreadable[statement] = None
        return state

    def _jump(self, words: tuple[str, ...], state: ShellState) -> None:
        """Follow `break`, `continue`, `exit` or `return`."""
        keyword, levels = words[0], "".join(words[1:2]) or "1"
        if keyword == "exit":
            self._may_end(state)
            targets = [self._exits]
        elif keyword == "return":
            targets = [call.returns for call in self._stack[-1:]]
        else:
            is_number = levels.isdecimal() and len(levels) < 9
            loops = self._loops[-int(levels) :][:1] if is_number else self._loops
            targets = [loop.breaks if keyword == "break" else loop.continues for loop in loops]
        for target in targets:
            target.append(state.copy())
        if targets:
            state.is_reachable = False


def _assuming(state: ShellState, branches: Branches) -> ShellState:
    copy = state.copy()
    copy.assumed = state.assumed | branches
    return copy


_STATEMENTS: dict[type, Callable[[FlowWalker, Any, ShellState], ShellState]] = {
    syntax.Assignment: FlowWalker._assignment,
    syntax.Block: FlowWalker._block,
    syntax.Case: FlowWalker._case,
    syntax.Chain: FlowWalker._chain,
    syntax.Declaration: FlowWalker._declaration,
    syntax.ForEach: FlowWalker._for_each,
    syntax.Forget: FlowWalker._forget,
    syntax.Function: FlowWalker._function,
    syntax.If: FlowWalker._if,
    syntax.Redirected: FlowWalker._redirected,
    syntax.SimpleCommand: lambda walker, command, state: walker._command(command, state),
    syntax.Subshell: FlowWalker._subshell,
    syntax.Unreadable: FlowWalker._unreadable_statement,
    syntax.While: FlowWalker._while,
}
