"""What a script's variables may hold at one point, over all the ways of getting there.

Each possible value remembers the branches that lead to it. So when one branch sets `project=web name=app` and another
`project=lab name=db`, nobody is asked about `app` in `lab`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from typing import TypeVar

from lxauth.simulation.lxc.config import ConfigChanges
from lxauth.simulation.shell.syntax import Function
from lxauth.words.placeholders import Extent, extent_of, unknown_value

T = TypeVar("T", bound=Hashable)
Branches = frozenset[tuple[int, int]]
"""Pairs of a place where a script forks, and the branch that is taken there."""
Possible = dict[T, Branches]
"""Each value that something may have, with the branches that lead to it. It is never changed in place."""
Value = tuple[str, ...]
"""A variable's elements: none if it is unset, and one unless it is an array."""

ALWAYS: Branches = frozenset()
ARGUMENTS = "@"
"""The name of the array that holds the arguments of a script or a function."""
MOST_POSSIBILITIES = 64
"""The limit on the values that something may have. Beyond it, the value counts as not known."""
_UNKNOWN_CONFIG = ConfigChanges(default_remote=unknown_value("lxc's configuration"))
_FORKS = count()


def unknown_variable(name: str) -> Value:
    """Return the placeholder value for a variable whose value the script does not show."""
    source = f"${name}" if name.isidentifier() or name in "@$" else "${special}"
    return (unknown_value(source, Extent.LIST if name == ARGUMENTS else Extent.ONE_WORD),)


@dataclass
class ShellState:
    """All that may be so at one point of a script: its variables, its functions and `lxc`'s configuration."""

    variables: dict[str, Possible[Value]] = field(default_factory=dict)
    """The possible values of each variable. One that is not here comes from the environment."""
    functions: Mapping[str, tuple[Function | None, ...]] = field(default_factory=dict)
    """The definitions that each name may have. None where it may have none."""
    config: Possible[ConfigChanges] = field(default_factory=lambda: {ConfigChanges(): ALWAYS})
    """What the script has changed in `lxc`'s configuration. That is a file, so it outlasts a subshell."""
    assumed: Branches = ALWAYS
    """The branches that are taken for granted here."""
    is_reachable: bool = True
    """False after `exit`, `return`, `break` and `continue`."""

    def copy(self) -> ShellState:
        """Return a copy whose variables can be set without changing this state."""
        return ShellState(dict(self.variables), self.functions, self.config, self.assumed, self.is_reachable)

    def values_of(self, name: str) -> Possible[Value]:
        """Return the values that the variable may have. If the script has not set it, that is one unknown value."""
        return self.variables.get(name) or {unknown_variable(name): ALWAYS}


def merge_states(states: Sequence[ShellState]) -> ShellState:
    """Return the state after several branches, of which any one may have run. Unreachable ones are left out."""
    states = [state for state in states if state.is_reachable] or states[:1]
    first, *later = states
    result = first.copy()
    if all(state == first for state in later):
        return result

    fork = next(_FORKS)
    taken = [state.assumed | {(fork, index)} for index, state in enumerate(states)]
    for name in _differing_names([state.variables for state in states]):
        values = _join_values([state.values_of(name) for state in states], taken)
        if len(values) > MOST_POSSIBILITIES:
            values = {unknown_variable(name): ALWAYS}
        result.variables[name] = values
    if any(state.config != first.config for state in later):
        result.config = _join_values([state.config for state in states], taken)
        if len(result.config) > MOST_POSSIBILITIES:
            result.config = {_UNKNOWN_CONFIG: ALWAYS}
    if any(state.functions is not first.functions for state in later):
        result.functions = _join_functions(states)
    result.assumed = first.assumed.intersection(*(state.assumed for state in later))
    return result


def _differing_names(tables: Sequence[Mapping[str, object]]) -> set[str]:
    """Return the names for which the tables do not all hold the very same object."""
    first, *later = tables
    names: set[str] = set()
    for table in later:
        names.update(first.keys() - table.keys())
        names.update(name for name, values in table.items() if values is not first.get(name))
    return names


def _join_values(sides: Sequence[Possible[T]], taken: Sequence[Branches]) -> Possible[T]:
    """Return the possible values from all sides of a fork, each marked with the branches `taken` on its side."""
    pairs: list[tuple[T, Branches]] = []
    for side, side_branches in zip(sides, taken, strict=True):
        for value, branches in side.items():
            pairs.append((value, branches | side_branches))
    return gather_values(pairs)


def _join_functions(states: Sequence[ShellState]) -> dict[str, tuple[Function | None, ...]]:
    """Return every definition that each function has in any of the states, with None if some state lacks it."""
    joined = {}
    for name in {name for state in states for name in state.functions}:
        definitions = (definition for state in states for definition in state.functions.get(name, (None,)))
        joined[name] = tuple({id(definition): definition for definition in definitions}.values())
    return joined


def gather_values(pairs: Iterable[tuple[T, Branches]]) -> Possible[T]:
    """Gather pairs of a value and its branches by value. A repeated value keeps the branches common to its pairs."""
    gathered: Possible[T] = {}
    for value, branches in pairs:
        gathered[value] = gathered[value] & branches if value in gathered else branches
    return gathered


class Picker:
    """Picks one value for each variable that an expression reads. `all_outcomes` tries every combination."""

    def __init__(self, state: ShellState, decisions: tuple[int, ...] = (), gives_up: bool = False) -> None:
        """Start one combination, in which `decisions` has the index to take at each of the first picks.

        With `gives_up`, a variable with several possible values counts as not known.
        """
        self.state = state
        self.branches = state.assumed
        """The branches that lead to the values picked so far."""
        self.gives_up = gives_up
        self.untried: list[tuple[int, ...]] = []
        """The decisions of the combinations that this one passed over."""
        self._planned = decisions
        self._decisions: tuple[int, ...] = ()
        self._variables: dict[str, Value] = {}

    def variable(self, name: str) -> Value:
        """Return the variable's value in this combination.

        It is picked at the first call, and is the same thereafter.
        """
        if name not in self._variables:
            values = self.state.values_of(name)
            if len(values) > 1 and any(len(value) == 1 and extent_of(value[0]) for value in values):
                # An unknown value may be empty too. Scripts start such a variable empty, and stop if it stays so.
                values = {value: branches for value, branches in values.items() if any(value)}
            if self.gives_up and len(values) > 1:
                self._variables[name] = unknown_variable(name)
            else:
                self._variables[name] = self.pick(values)
        return self._variables[name]

    def pick(self, values: Possible[T]) -> T:
        """Return one of the values that agree with the branches which earlier picks have taken."""
        if len(values) == 1:
            return next(iter(values))
        taken = dict(self.branches)
        agreeing = []
        for value, branches in values.items():
            if all(taken.get(fork, branch) == branch for fork, branch in branches):
                agreeing.append(value)
        options = agreeing or list(values)
        if len(self._decisions) < len(self._planned):
            index = self._planned[len(self._decisions)]
        else:
            index = 0
            self.untried += [(*self._decisions, alternative) for alternative in range(len(options) - 1, 0, -1)]
        self._decisions += (index,)
        self.branches |= values[options[index]]
        return options[index]


def all_outcomes(state: ShellState, expression: Callable[[Picker], T]) -> Possible[T]:
    """Return every result that the expression may have. If there are too many, its variables count as not known."""
    first = Picker(state)
    result = expression(first)
    if not first.untried:
        return {result: first.branches}
    outcomes = list(islice(_try_combinations(state, expression, gives_up=False), MOST_POSSIBILITIES + 1))
    if len(outcomes) > MOST_POSSIBILITIES:
        outcomes = list(_try_combinations(state, expression, gives_up=True))
    return gather_values(outcomes)


def _try_combinations(
    state: ShellState, expression: Callable[[Picker], T], gives_up: bool
) -> Iterator[tuple[T, Branches]]:
    """Yield the expression's result, with the branches that lead to it, for each combination of picked values."""
    waiting: list[tuple[int, ...]] = [()]
    while waiting:
        picker = Picker(state, waiting.pop(), gives_up)
        yield expression(picker), picker.branches
        waiting += picker.untried
