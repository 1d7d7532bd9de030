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
    all_outcomes,
    gather_values,
    merge_states,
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
    """A loop that is being walked, with the states in which its body reaches `break` or `continue`."""

    breaks: list[ShellState] = field(default_factory=list)
    continues: list[ShellState] = field(default_factory=list)


@dataclass
class _FunctionCall:
    """A call of a function that is being walked."""

    function: syntax.Function
    depth: int
    """The depth of nesting of the function's body."""
    line: int
    """The line on which it is called."""
    returns: list[ShellState] = field(default_factory=list)
    """The states in which its body reaches `return`."""
    shadowed: dict[str, tuple[Possible[Value], bool]] = field(default_factory=dict)
    """The outer values of each local variable, and whether it is local on every way through the function."""


class FlowWalker(ABC):
    """Follows a script's control flow, and leaves its simple commands to a subclass.

    Each method that takes a state may change it, and returns the state after the statement.
    """

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._variables = Variables(variables)
        self._surroundings = Surroundings()
        self._line = 1
        self._steps = 0
        self._unreadable: dict[Unreadable, None] = {}
        self._exported: set[str] = set()
        self._exits: list[ShellState] = []
        """The states in which the present shell reaches `exit`."""
        self._loops: list[_Loop] = []
        self._call_stack: list[_FunctionCall] = []
        self._uncalled: dict[int, syntax.Function] = {}
        """The functions that are defined and not called so far, by their `id()`."""
        self._called: set[int] = set()
        self._ever_changing: dict[int, tuple[Statement, set[str]]] = {}
        """Each loop by its `id()`, with the variables that get a new value in every round of it."""

    @abstractmethod
    def _walk_command(self, command: syntax.SimpleCommand, state: ShellState) -> ShellState:
        """Follow a command that is no keyword and no assignment."""

    @abstractmethod
    def _expand(self, words: Sequence[syntax.Word], picker: Picker) -> tuple[str, ...]:
        """Return the arguments that the words become."""

    @abstractmethod
    def _note_possible_end(self, state: ShellState) -> None:
        """Take note of a state in which a shell may end, and so run its traps."""

    def _walk(self, statement: Statement, state: ShellState) -> ShellState:
        """Follow one statement of any kind, and return the state after it. Raises `BadScript` after too many steps."""
        self._steps += 1
        if self._steps > MOST_STEPS:
            reason = f"its loops and function calls come to more than the limit of {MOST_STEPS:,} steps"
            raise BadScript(self._line, reason, "ask about a part of the script at a time")
        return _STATEMENTS[type(statement)](self, statement, state)

    @contextmanager
    def _inside(self, **facts: Any) -> Iterator[None]:
        """Go one level deeper for a `with` block, with these fields of the surroundings changed."""
        outside = self._surroundings
        if outside.depth >= MOST_NESTING:
            raise syntax.too_deep(self._line)
        self._surroundings = outside._replace(depth=outside.depth + 1, **facts)
        yield
        self._surroundings = outside

    def _report_unreadable(self, reason: str) -> None:
        """Record that the present line may run `lxc` in a way that cannot be followed, and why."""
        self._unreadable[Unreadable(self._line, reason)] = None

    # Statements that hold others

    def _walk_shell(self, body: Statement, state: ShellState) -> ShellState:
        """Walk all that one shell runs, and return the state in which that shell ends."""
        outer = self._exits, self._loops
        self._exits, self._loops = [], []
        state.is_reachable = True
        state = self._walk(body, state)
        self._note_possible_end(state)
        end = merge_states([state, *self._exits])
        self._exits, self._loops = outer
        end.is_reachable = True
        return end

    def _walk_subshell(self, subshell: syntax.Subshell, state: ShellState) -> ShellState:
        """Walk a subshell. Of all that it changes, only `lxc`'s configuration outlasts it."""
        # Its `return` ends only the subshell, and its local variables are gone with it.
        outer_stack = self._call_stack
        self._call_stack = [_FunctionCall(call.function, call.depth, call.line) for call in outer_stack]
        end = self._walk_shell(subshell.body, state.copy())
        ends = [end]
        for call in self._call_stack:
            ends += call.returns
        state.config = merge_states(ends).config
        self._call_stack = outer_stack
        return state

    def _walk_block(self, block: syntax.Block, state: ShellState) -> ShellState:
        """Walk a block's statements in order."""
        for statement in block.statements:
            state = self._walk(statement, state)
        return state

    def _walk_redirected(self, redirected: syntax.Redirected, state: ShellState) -> ShellState:
        """Walk a statement whose standard input is redirected, with that input in its surroundings."""
        outside = self._surroundings
        self._surroundings = outside._replace(has_input=redirected.has_input, is_fed_lxc=redirected.mentions_lxc)
        state = self._walk(redirected.body, state)
        self._surroundings = outside
        return state

    def _walk_chain(self, chain: syntax.Chain, state: ShellState) -> ShellState:
        """Walk statements joined by `&&` and `

        `, and return the state whether they succeed or fail.
        """
        return merge_states(self._chain_ends(chain, state))

    def _chain_ends(self, chain: syntax.Chain, state: ShellState) -> tuple[ShellState, ShellState]:
        """Walk statements joined by `&&` and `

        `. Return the state if they succeed, and the state if they fail.
        """
        with self._inside(is_tested=True):
            succeeded = failed = self._walk(chain.first, state)
        for number, (operator, statement) in enumerate(chain.followers, 1):
            before = succeeded if operator == "&&" else failed
            is_tested = self._surroundings.is_tested or number < len(chain.followers)
            with self._inside(is_conditional=True, is_tested=is_tested):
                after = self._walk(statement, before.copy())
            if operator == "&&":
                succeeded, failed = after, merge_states([failed, after])
            else:
                succeeded, failed = merge_states([succeeded, after]), after
        return succeeded.copy(), failed.copy()

    def _walk_condition(self, condition: Statement, state: ShellState) -> tuple[ShellState, ShellState]:
        """Walk the condition of an `if` or a loop. Return the state if it holds, and the state if it does not."""
        statements = condition.statements if isinstance(condition, syntax.Block) else (condition,)
        with self._inside(is_tested=True):
            if statements and isinstance(statements[-1], syntax.Chain):
                state = self._walk_block(syntax.Block(statements[:-1]), state)
                return self._chain_ends(statements[-1], state)
            state = self._walk(condition, state)
        return state, state.copy()

    def _walk_branch(self, body: Statement, state: ShellState) -> ShellState:
        """Walk a statement that may or may not run, so that its commands count as conditional."""
        with self._inside(is_conditional=True):
            return self._walk(body, state)

    def _walk_if(self, statement: syntax.If, state: ShellState) -> ShellState:
        """Walk every branch of an `if`, and return the merged state after them."""
        ends, outside = [], self._surroundings
        for condition, body in statement.clauses:
            chosen, state = self._walk_condition(condition, state)
            ends.append(self._walk_branch(body, chosen))
            self._surroundings = outside._replace(is_conditional=True)
        self._surroundings = outside
        return merge_states([*ends, self._walk_branch(statement.otherwise, state)])

    def _walk_case(self, statement: syntax.Case, state: ShellState) -> ShellState:
        """Walk every arm of a `case`, and return the merged state after them. Without a `*` arm, none may run."""
        ends = [] if any(item.matches_all for item in statement.items) else [state]
        fallen_through: list[ShellState] = []
        for item in statement.items:
            ends.append(self._walk_branch(item.body, merge_states([state, *fallen_through])))
            if item.falls_through:
                fallen_through.append(ends[-1])
        return merge_states(ends)

    def _walk_while(self, statement: syntax.While, state: ShellState) -> ShellState:
        """Walk a loop with a condition for any number of rounds, and return the merged state in which it ends."""
        self._line = statement.line
        self._loops.append(_Loop())
        loop = self._loops[-1]

        def walk_round(start: ShellState) -> ShellState:
            """Walk the condition and then the body once, and return the state in which the next round starts."""
            goes_on, stops = self._walk_condition(statement.condition, start)
            loop.breaks.append(stops)
            return self._walk_round(statement.body, goes_on)

        with self._inside(has_input=False):  # The loop's own `read` takes that.
            self._repeat_until_stable(statement, walk_round, state)
        return merge_states(self._loops.pop().breaks)

    def _walk_for_each(self, statement: syntax.ForEach, state: ShellState) -> ShellState:
        """Walk a `for` loop once for each known item, and any number of times for an unknown one."""
        self._line = statement.line
        self._loops.append(_Loop())

        def walk_round(item: str, start: ShellState) -> ShellState:
            """Set the loop's variable to the item, and walk the body once."""
            self._variables.set_item(start, statement.variable, with_extent(item, Extent.ONE_WORD))
            return self._walk_round(statement.body, start)

        def walk_items(items: tuple[str, ...], state: ShellState) -> ShellState:
            """Walk the body for each item in turn, and any number of times for an unknown one."""
            for item in items:
                if has_unknown(item):
                    state = self._repeat_until_stable(statement, partial(walk_round, item), state)
                else:
                    state = walk_round(item, state)
            return state

        end = self._for_each_expansion(statement.words, state, walk_items)
        return merge_states([end, *self._loops.pop().breaks])

    def _walk_round(self, body: Statement, state: ShellState) -> ShellState:
        """Walk the innermost loop's body once, and return the state in which the next round starts."""
        loop = self._loops[-1]
        loop.continues = []
        return merge_states([self._walk_branch(body, state), *loop.continues])

    def _repeat_until_stable(
        self, loop: Statement, walk_round: Callable[[ShellState], ShellState], state: ShellState
    ) -> ShellState:
        """Walk rounds of a loop until one brings nothing new, and return the state after any number of rounds.

        A variable that keeps getting new values is marked as not known, so that the walk ends.
        """
        # Finding these variables anew each time that a loop is reached would take long where loops are nested.
        _, forgotten = self._ever_changing.setdefault(id(loop), (loop, set()))
        self._variables.forget(state, sorted(forgotten))
        with self._inside(is_repeated=True):
            for rounds in count(1):
                after = merge_states([state, walk_round(state.copy())])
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

    def _for_each_expansion(
        self, words: Sequence[syntax.Word], state: ShellState, run: Callable[[tuple[str, ...], ShellState], ShellState]
    ) -> ShellState:
        """Call `run` for each list of arguments that the words may become, and return the merged state after those."""
        outcomes = all_outcomes(state, partial(self._expand, words))
        if len(outcomes) == 1:
            return run(next(iter(outcomes)), state)
        with self._inside(is_conditional=True, is_variant=True):
            ends = [run(arguments, _assuming(state, branches)) for arguments, branches in outcomes.items()]
        end = merge_states(ends)
        end.assumed = state.assumed
        return end

    # Variables and functions

    def _walk_assignment(self, assignment: syntax.Assignment, state: ShellState) -> ShellState:
        """Set a variable to the values that an assignment may give it."""
        self._variables.assign(state, assignment)
        return state

    def _walk_forget(self, statement: syntax.Forget, state: ShellState) -> ShellState:
        """Mark the values of the statement's variables as not known."""
        self._variables.forget(state, statement.names)
        return state

    def _walk_declaration(self, declaration: syntax.Declaration, state: ShellState) -> ShellState:
        """Follow `local`, `export` and their like, which assign variables and make them local or exported."""
        self._line = declaration.line
        options = set(declaration.options)
        if options & set("fFp"):  # These are about functions, or only print.
            return state
        if "n" in options and declaration.builtin != "export":
            self._report_unreadable("it uses `-n` to make a variable refer to another one")
        if declaration.builtin == "export" or "x" in options:
            self._exported.update(declaration.names)
        is_local = bool(self._call_stack) and declaration.builtin not in ("export", "readonly") and "g" not in options
        # All of its words are expanded before any variable is set.
        before = state.copy()
        if is_local:
            for name in declaration.names:
                self._make_local(name, state)
        for assignment in declaration.assignments:
            scratch = before.copy()
            self._variables.assign(scratch, assignment)
            state.variables[assignment.name] = scratch.variables[assignment.name]
        if options & set("Ailu"):  # These change what is assigned, or how it is read.
            self._variables.forget(state, declaration.names)
        return state

    def _make_local(self, name: str, state: ShellState) -> None:
        """Make a variable local to the present function: save its outer values, and unset it."""
        call = self._call_stack[-1]
        if name not in call.shadowed:
            is_always_local = self._surroundings.depth == call.depth
            call.shadowed[name] = state.values_of(name), is_always_local
            self._variables.set(state, name, ())

    def _define_function(self, function: syntax.Function, state: ShellState) -> ShellState:
        """Add a function's definition to the state, and remember it as uncalled until something calls it."""
        state.functions = {**state.functions, function.name: (function,)}
        if id(function) not in self._called:
            self._uncalled[id(function)] = function
        return state

    def _call_function(self, function: syntax.Function, arguments: Value | None, state: ShellState) -> ShellState:
        """Walk a function's body with these arguments, and then restore what its local variables shadowed.

        With None for `arguments`, they are not known. A recursive call is reported, and not followed.
        """
        self._uncalled.pop(id(function), None)
        self._called.add(id(function))
        if any(call.function is function for call in self._call_stack):
            self._report_unreadable(f"function `{function.name}` calls itself")
            return state
        call = _FunctionCall(function, self._surroundings.depth + 1, self._line)
        call.shadowed[ARGUMENTS] = state.values_of(ARGUMENTS), True
        if arguments is None:
            self._variables.forget(state, [ARGUMENTS])
        else:
            self._variables.set(state, ARGUMENTS, arguments)
        self._call_stack.append(call)
        with self._inside():
            state = merge_states([self._walk(function.body, state), *call.returns])
        self._call_stack.pop()
        for name, (values, is_always_local) in call.shadowed.items():
            leaked = () if is_always_local else state.values_of(name).items()
            state.variables[name] = gather_values([*values.items(), *leaked])
        return state

    def _walk_unreadable(self, statement: Unreadable, state: ShellState) -> ShellState:
        """Record a place that the parser could not read. The state stays as it is."""
        self._unreadable[statement] = None
        return state

    def _jump(self, words: tuple[str, ...], state: ShellState) -> None:
        """Follow `break`, `continue`, `exit` or `return`: copy the state to where that leads, and end its path here."""
        keyword = words[0]
        if keyword == "exit":
            self._note_possible_end(state)
            targets = [self._exits]
        elif keyword == "return":
            targets = [call.returns for call in self._call_stack[-1:]]
        else:
            levels = "".join(words[1:2]) or "1"
            loops = self._loops  # If the number is not known, it may be any of them.
            if levels.isdecimal() and len(levels) < 9:
                loops = loops[-int(levels) :][:1]
            targets = [loop.breaks if keyword == "break" else loop.continues for loop in loops]
        for target in targets:
            target.append(state.copy())
        if targets:
            state.is_reachable = False


def _assuming(state: ShellState, branches: Branches) -> ShellState:
    """Return a copy of the state in which these branches, too, are taken for granted."""
    copy = state.copy()
    copy.assumed = state.assumed | branches
    return copy


_STATEMENTS: dict[type, Callable[[FlowWalker, Any, ShellState], ShellState]] = {
    syntax.Assignment: FlowWalker._walk_assignment,
    syntax.Block: FlowWalker._walk_block,
    syntax.Case: FlowWalker._walk_case,
    syntax.Chain: FlowWalker._walk_chain,
    syntax.Declaration: FlowWalker._walk_declaration,
    syntax.ForEach: FlowWalker._walk_for_each,
    syntax.Forget: FlowWalker._walk_forget,
    syntax.Function: FlowWalker._define_function,
    syntax.If: FlowWalker._walk_if,
    syntax.Redirected: FlowWalker._walk_redirected,
    syntax.SimpleCommand: lambda walker, command, state: walker._walk_command(command, state),
    syntax.Subshell: FlowWalker._walk_subshell,
    syntax.Unreadable: FlowWalker._walk_unreadable,
    syntax.While: FlowWalker._walk_while,
}
