"""How assignments and the shell's own commands change a script's variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from lxauth.simulation.shell.expansion import DEFAULT_SEPARATORS, expand_as_text, expand_words, shift_elements
from lxauth.simulation.shell.state import (
    ALWAYS,
    ARGUMENTS,
    Picker,
    ShellState,
    Value,
    all_outcomes,
    gather_values,
    unknown_variable,
)
from lxauth.simulation.shell.syntax import Assignment, assigned_in_arithmetic
from lxauth.words.placeholders import Extent, extent_of, has_unknown, sources_of, unknown_value

_IS_NAMED_VARIABLE = re.compile(r"\$(?!OPTARG$|REPLY$)[A-Za-z_]\w*", re.ASCII).fullmatch
_READ_OPTION_WITH_VALUE = re.compile(r"-[ers]*[dinNptu]").fullmatch


class UnknownVariableName(Exception):
    """A command sets a variable, and the script does not show which."""


class Variables:
    """Sets variables in a shell's state. `user_values` has the values from `--var`, for those that are not known."""

    def __init__(self, user_values: Mapping[str, str]) -> None:
        self._user_values = user_values

    def initial_state(self) -> ShellState:
        """Return the state in which a script, or a shell that it starts, begins."""
        state = ShellState()
        self.set(state, "IFS", (DEFAULT_SEPARATORS,))
        for name, text in self._user_values.items():
            self.set(state, name, (text,))
        if positions := [int(name) for name in self._user_values if name.isdecimal()]:
            names = map(str, range(1, max(positions) + 1))
            arguments = [self._user_values.get(name, unknown_value(f"${name}")) for name in names]
            self.set(state, ARGUMENTS, (*arguments, *unknown_variable(ARGUMENTS)))
        return state

    def set(self, state: ShellState, name: str, value: Value) -> None:
        """Give the variable this value and no other."""
        state.variables[name] = {value: ALWAYS}

    def set_item(self, state: ShellState, name: str, item: str) -> None:
        """Set a `for` loop's variable to one of its items."""
        self.set(state, name, self._resolve_unknown(name, (item,)))

    def forget(self, state: ShellState, names: Sequence[str]) -> None:
        """Mark the variables' values as not known. One that the user has given a value gets that value."""
        for name in names:
            self.set(state, name, self._resolve_unknown(name, unknown_variable(name)))

    def assign(self, state: ShellState, assignment: Assignment) -> None:
        """Apply an assignment to the state, so that the variable has every value that its words may expand to."""
        name = assignment.name
        outcomes = all_outcomes(state, partial(_value_after_assignment, assignment))
        if not assignment.is_array:
            outcomes = gather_values(
                (self._resolve_unknown(name, value), branches) for value, branches in outcomes.items()
            )
        state.variables[name] = outcomes

    def _resolve_unknown(self, name: str, value: Value) -> Value:
        """Return the value to store in a variable: for one with an unknown part, the user's value if there is any.

        Otherwise, a wholly unknown value with no useful name, such as `$(date)`, is named after this variable, so that
        a message can tell the user which `--var` to give.
        """
        if len(value) != 1 or not has_unknown(value[0]):
            return value
        if name in self._user_values:
            return (self._user_values[name],)
        if extent_of(value[0]) and not _IS_NAMED_VARIABLE(sources_of(value[0])[0]):
            return unknown_variable(name)
        return value

    def run_builtin(self, state: ShellState, words: Sequence[str]) -> None:
        """Apply a builtin command that changes variables, such as `shift`, `set`, `unset` or `read`, to the state."""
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
        """Apply `shift`, which drops the first of the script's arguments. An unknown count makes them all unknown."""
        count = arguments[0] if arguments else "1"
        if not re.fullmatch("[0-9]{1,9}", count):
            self.forget(state, [ARGUMENTS])
            return
        state.variables[ARGUMENTS] = all_outcomes(state, partial(_arguments_after_shift, int(count)))

    def _set_arguments(self, state: ShellState, arguments: list[str]) -> None:
        """Apply `set`, whose words after its options replace the script's arguments."""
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
        """Apply `unset`, which removes variables, or with `-f` functions."""
        words = [word for word in arguments if not word.startswith("-")]
        if "-f" in arguments:
            state.functions = {name: definitions for name, definitions in state.functions.items() if name not in words}
            return
        for word, name in zip(words, _variable_names(words), strict=True):
            is_one_element = word != name  # Single elements of an array are not followed.
            self.set(state, name, unknown_variable(name) if is_one_element else ())


def _value_after_assignment(assignment: Assignment, picker: Picker) -> Value:
    """Return the value that the variable has after the assignment, for one combination of picked values."""
    if assignment.is_array:
        elements = expand_words(assignment.words, picker)
        if not assignment.appends:
            return elements
        return (*picker.variable(assignment.name), *elements)
    text = expand_as_text(assignment.words[0], picker)
    # A plain assignment to an array changes its first element only.
    is_array = any(len(value) > 1 for value in picker.state.variables.get(assignment.name, ()))
    if not assignment.appends and not is_array:
        return (text,)
    first, *later = picker.variable(assignment.name) or ("",)
    if assignment.appends:
        text = first + text
    return (text, *later)


def _arguments_after_shift(count: int, picker: Picker) -> Value:
    """Return the script's arguments after `shift COUNT`. If there are too few, they stay as they are."""
    arguments = picker.variable(ARGUMENTS)
    is_short = count > len(arguments) and all(extent_of(word) is not Extent.LIST for word in arguments)
    return arguments if is_short else shift_elements(arguments, count)


def _variable_names(words: Sequence[str]) -> list[str]:
    """Return the variable that each word names, without any index. Raises `UnknownVariableName` if one is not known."""
    names = [word.partition("[")[0] for word in words]
    if any(map(has_unknown, names)):
        raise UnknownVariableName
    return names


def _read_targets(arguments: list[str]) -> list[str]:
    """Return the variables that `read` sets with these arguments, which is `REPLY` if it names none."""
    names = []
    for previous, word in zip(["", *arguments], arguments, strict=False):
        if not word.startswith("-") and not _READ_OPTION_WITH_VALUE(previous):
            names.append(word)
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
VARIABLE_BUILTINS = frozenset({*_READERS, "set", "shift", "unset"})
"""The commands that `Variables.run_builtin` takes."""
