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
MOST_POSSIBILITIES = 64
"""Beyond this many, a value counts as not known."""
_UNKNOWN_CONFIG = ConfigChanges(default_remote=unknown_value("lxc's configuration"))
_FORKS = count()


def unknown_variable(name: str) -> Value:
    """Return the value of a variable that the script does not show."""
    source = f"${name}" if name.isidentifier() or name in "@$" else "${special}"
    return (unknown_value(source, Extent.LIST if name == ARGUMENTS else Extent.ONE_WORD),)


@dataclass
class ShellState:
    variables: dict[str, Possible[Value]] = field(default_factory=dict)
    """One that is not here comes from the environment."""
    functions: Mapping[str, tuple[Function | None, ...]] = field(default_factory=dict)
    """The definitions that each name may have. None where it may have none."""
    config: Possible[ConfigChanges] = field(default_factory=lambda: {ConfigChanges(): ALWAYS})
    """What the script has changed in `lxc`'s configuration. That is a file, so it outlasts a subshell."""
    assumed: Branches = ALWAYS
    """The branches that are taken for granted here."""
    is_reachable: bool = True
    """False after `exit`, `return`, `break` and `continue`."""

    def copy(self) -> ShellState:
        return ShellState(dict(self.variables), self.functions, self.config, self.assumed, self.is_reachable)

    def values_of(self, name: str) -> Possible[Value]:
        return self.variables.get(name) or {unknown_variable(name): ALWAYS}


def merged(states: Sequence[ShellState]) -> ShellState:
    """Return the state after branches of which any one may have run."""
    states = [state for state in states if state.is_reachable] or states[:1]
    first, *others = states
    result = first.copy()
    if all(other == first for other in others):
        return result
    fork = next(_FORKS)
    taken = [state.assumed | {(fork, index)} for index, state in enumerate(states)]
    for name in _differing([state.variables for state in states]):
        values = _joined([state.values_of(name) for state in states], taken)
        result.variables[name] = values if len(values) <= MOST_POSSIBILITIES else {unknown_variable(name): ALWAYS}
    if any(other.config != first.config for other in others):
        configs = _joined([state.config for state in states], taken)
        result.config = configs if len(configs) <= MOST_POSSIBILITIES else {_UNKNOWN_CONFIG: ALWAYS}
    if any(other.functions is not first.functions for other in others):
        result.functions = _joined_functions(states)
    result.assumed = first.assumed.intersection(*(other.assumed for other in others))
    return result


def _differing(tables: Sequence[Mapping[str, object]]) -> set[str]:
    first, *others = tables
    names: set[str] = set()
    for other in others:
        names.update(first.keys() - other.keys())
        names.update(name for name, values in other.items() if values is not first.get(name))
    return names


def _joined(sides: Sequence[Possible[T]], taken: Sequence[Branches]) -> Possible[T]:
    pairs = zip(sides, taken, strict=True)
    return possibilities((value, branches | own) for side, own in pairs for value, branches in side.items())


def _joined_functions(states: Sequence[ShellState]) -> dict[str, tuple[Function | None, ...]]:
    joined = {}
    for name in {name for state in states for name in state.functions}:
        definitions = (definition for state in states for definition in state.functions.get(name, (None,)))
        joined[name] = tuple({id(definition): definition for definition in definitions}.values())
    return joined


def possibilities(pairs: Iterable[tuple[T, Branches]]) -> Possible[T]:
    """Gather values with their branches. A value that comes in several ways keeps the branches that they share."""
    gathered: Possible[T] = {}
    for value, branches in pairs:
        gathered[value] = gathered[value] & branches if value in gathered else branches
    return gathered


class Picker:
    """Picks one value for each variable that an expression reads. `each_outcome` tries every combination."""

    def __init__(self, state: ShellState, decisions: tuple[int, ...] = (), gives_up: bool = False) -> None:
        """`decisions` has the index to take at each of the first picks. With `gives_up`, no variable is picked from."""
        self.state = state
        self.branches = state.assumed
        self.gives_up = gives_up
        self.untried: list[tuple[int, ...]] = []
        """The decisions of the combinations that this one passed over."""
        self._planned = decisions
        self._made: tuple[int, ...] = ()
        self._variables: dict[str, Value] = {}

    def variable(self, name: str) -> Value:
        if name not in self._variables:
            values = self.state.values_of(name)
            if len(values) > 1 and any(len(value) == 1 and extent_of(value[0]) for value in values):
                # An unknown value may be empty too. Scripts start such a variable empty, and stop if it stays so.
                values = {value: branches for value, branches in values.items() if any(value)}
            is_unknown = self.gives_up and len(values) > 1
            self._variables[name] = unknown_variable(name) if is_unknown else self.pick(values)
        return self._variables[name]

    def pick(self, values: Possible[T]) -> T:
        """Return one of the values that agree with the branches which earlier picks have taken."""
        if len(values) == 1:
            return next(iter(values))
        taken = dict(self.branches)
        agreeing = [
            value for value, branches in values.items() if all(taken.get(fork, way) == way for fork, way in branches)
        ]
        options = agreeing or list(values)
        if len(self._made) < len(self._planned):
            index = self._planned[len(self._made)]
        else:
            index = 0
            self.untried += [(*self._made, other) for other in range(len(options) - 1, 0, -1)]
        self._made += (index,)
        self.branches |= values[options[index]]
        return options[index]


def each_outcome(state: ShellState, expression: Callable[[Picker], T]) -> Possible[T]:
    """Return every result that the expression may have. If there are too many, its variables count as not known."""
    first = Picker(state)
    result = expression(first)
    if not first.untried:
        return {result: first.branches}
    outcomes = list(islice(_outcomes(state, expression, gives_up=False), MOST_POSSIBILITIES + 1))
    if len(outcomes) > MOST_POSSIBILITIES:
        outcomes = list(_outcomes(state, expression, gives_up=True))
    return possibilities(outcomes)


def _outcomes(state: ShellState, expression: Callable[[Picker], T], gives_up: bool) -> Iterator[tuple[T, Branches]]:
    waiting: list[tuple[int, ...]] = [()]
    while waiting:
        picker = Picker(state, waiting.pop(), gives_up)
        yield expression(picker), picker.branches
        waiting += picker.untried
