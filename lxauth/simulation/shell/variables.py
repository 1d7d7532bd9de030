"""How assignments and the shell's own commands change a script's variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from lxauth.simulation.shell.expansion import DEFAULT_SEPARATORS, arguments_of, text_of, without_first
from lxauth.simulation.shell.state import (
    ALWAYS,
    ARGUMENTS,
    Picker,
    ShellState,
    Value,
    each_outcome,
    possibilities,
    unknown_variable,
)
from lxauth.simulation.shell.syntax import Assignment, assigned_in_arithmetic
from lxauth.words.placeholders import Extent, extent_of, has_unknown, sources_of, unknown_value

_IS_NAMED = re.compile(r"\$(?!OPTARG$|REPLY$)[A-Za-z_]\w*", re.ASCII).fullmatch
_READ_OPTION_WITH_VALUE = re.compile(r"-[ers]*[dinNptu]").fullmatch


class UnknownVariableName(Exception):
    """A command sets a variable, and the script does not show which."""


class Variables:
    """Sets variables in a state. `given` has the user's values for those that the script does not show."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = given

    def first_state(self) -> ShellState:
        """Return the state in which a script, or a shell that it starts, begins."""
        state = ShellState()
        self.set(state, "IFS", (DEFAULT_SEPARATORS,))
        for name, text in self._given.items():
            self.set(state, name, (text,))
        if positions := [int(name) for name in self._given if name.isdecimal()]:
            arguments = (self._given.get(str(n), unknown_value(f"${n}")) for n in range(1, max(positions) + 1))
            self.set(state, ARGUMENTS, (*arguments, *unknown_variable(ARGUMENTS)))
        return state

    def set(self, state: ShellState, name: str, value: Value) -> None:
        state.variables[name] = {value: ALWAYS}

    def set_item(self, state: ShellState, name: str, item: str) -> None:
        """Set a loop's variable to one of its items."""
        self.set(state, name, self._named(name, (item,)))

    def forget(self, state: ShellState, names: Sequence[str]) -> None:
        """Give the variables values that are not known, unless the user has given them."""
        for name in names:
            self.set(state, name, self._named(name, unknown_variable(name)))

    def assign(self, state: ShellState, assignment: Assignment) -> None:
        name = assignment.name
        outcomes = each_outcome(state, partial(_assigned, assignment))
        if not assignment.is_array:
            outcomes = possibilities((self._named(name, value), branches) for value, branches in outcomes.items())
        state.variables[name] = outcomes

    def _named(self, name: str, value: Value) -> Value:
        """Return the user's value in place of an unknown one. Else name it after its variable, as `--var` would."""
        if len(value) != 1 or not has_unknown(value[0]):
            return value
        if name in self._given:
            return (self._given[name],)
        if extent_of(value[0]) and not _IS_NAMED(sources_of(value[0])[0]):
            return unknown_variable(name)
        return value

    def run_builtin(self, state: ShellState, words: Sequence[str]) -> None:
        """Apply one of `SETTERS`."""
        program, *arguments = words
        if program == "shift":
            self._shift(state, arguments)
        elif program == "set":
            self._set_arguments(state, arguments)
        elif program == "unset":
            self._unset(state, arguments)
        else:
            self.forget(state, _variable_names(_READERS[program](arguments)))

    def _shift(self, state: ShellState, arguments: list[str]) -> None:
        count = arguments[0] if arguments else "1"
        if not re.fullmatch("[0-9]{1,9}", count):
            self.forget(state, [ARGUMENTS])
            return
        state.variables[ARGUMENTS] = each_outcome(state, partial(_shifted, int(count)))

    def _set_arguments(self, state: ShellState, arguments: list[str]) -> None:
        while arguments and arguments[0].startswith(("-", "+")):
            option = arguments.pop(0)
            if option == "--":
                self.set(state, ARGUMENTS, tuple(arguments))
                return
            if option.endswith("o") and arguments:  # As in `-euo pipefail`.
                del arguments[0]
        if arguments:
            self.set(state, ARGUMENTS, tuple(arguments))

    def _unset(self, state: ShellState, arguments: list[str]) -> None:
        words = [word for word in arguments if not word.startswith("-")]
        if "-f" in arguments:
            state.functions = {name: known for name, known in state.functions.items() if name not in words}
            return
        for word, name in zip(words, _variable_names(words), strict=True):
            self.set(state, name, () if word == name else unknown_variable(name))


def _assigned(assignment: Assignment, picker: Picker) -> Value:
    if assignment.is_array:
        elements = arguments_of(assignment.words, picker)
        if not assignment.appends:
            return elements
        return (*picker.variable(assignment.name), *elements)
    text = text_of(assignment.words[0], picker)
    # A plain assignment to an array changes its first element only.
    is_array = any(len(value) > 1 for value in picker.state.variables.get(assignment.name, ()))
    if not assignment.appends and not is_array:
        return (text,)
    first, *others = picker.variable(assignment.name) or ("",)
    return (first + text if assignment.appends else text, *others)


def _shifted(count: int, picker: Picker) -> Value:
    arguments = picker.variable(ARGUMENTS)
    is_short = count > len(arguments) and all(extent_of(word) is not Extent.LIST for word in arguments)
    return arguments if is_short else without_first(arguments, count)


def _variable_names(words: Sequence[str]) -> list[str]:
    """Return the variable that each word names, without any index."""
    names = [word.partition("[")[0] for word in words]
    if any(map(has_unknown, names)):
        raise UnknownVariableName
    return names


def _read_targets(arguments: list[str]) -> list[str]:
    words = zip(["", *arguments], arguments, strict=False)
    names = [word for before, word in words if not word.startswith("-") and not _READ_OPTION_WITH_VALUE(before)]
    return names or ["REPLY"]


_READERS: dict[str, Callable[[list[str]], Sequence[str]]] = {
    "getopts": lambda arguments: [*arguments[1:2], "OPTARG", "OPTIND"],
    "let": lambda arguments: assigned_in_arithmetic(" ".join(arguments)).names,
    "mapfile": lambda arguments: [*arguments[-1:], "MAPFILE"],
    "printf": lambda arguments: arguments[1:2] if arguments[:1] == ["-v"] else [],
    "read": _read_targets,
    "readarray": lambda arguments: [*arguments[-1:], "MAPFILE"],
}
"""The commands that put something unknown in variables, and how to find those among their arguments."""
SETTERS = frozenset({*_READERS, "set", "shift", "unset"})
