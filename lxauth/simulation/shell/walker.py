"""Finds the `lxc` commands among all that a script runs, and the commands that may hide some."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lxauth.simulation.lxc.config import ConfigChanges, LxcConfig
from lxauth.simulation.lxc.switches import changes_after
from lxauth.simulation.shell import programs, syntax
from lxauth.simulation.shell.calls import LxcCall, Surroundings, Trace
from lxauth.simulation.shell.expansion import arguments_of
from lxauth.simulation.shell.flow import FlowWalker
from lxauth.simulation.shell.state import ARGUMENTS, Picker, Possible, ShellState, each_outcome, merged, possibilities
from lxauth.simulation.shell.syntax import BadScript, Statement, Unreadable
from lxauth.simulation.shell.variables import SETTERS, UnknownVariableName
from lxauth.words.placeholders import UNKNOWN_VALUE, Extent, has_unknown, sources_of, with_extent

_FIRST_TOKEN = 0xF0000
"""Characters for private use start here. They stand for unknown values in text that is parsed again."""
_PREPARATIONS = frozenset({"alias", "project", "remote", "version"})
"""The commands with which a script gets to its project."""


class _Trap(NamedTuple):
    handler: Statement
    first_state: int
    """The index of the first state in which it may run."""


class Walker(FlowWalker):
    def __init__(self, config: LxcConfig, variables: Mapping[str, str]) -> None:
        super().__init__(variables)
        self._config = config
        self._typed: tuple[syntax.Word, ...] = ()
        """The words of the present command, before they are expanded."""
        self._calls: dict[tuple[object, ...], LxcCall] = {}
        self._traps: list[_Trap] = []
        self._trapped_states: list[ShellState] = []
        self._first_work: tuple[int, Possible[ConfigChanges]] | None = None
        """How many of those came before the first command that is no preparation, and its configuration."""
        self._marks: dict[int, str] = {}

    def trace(self, script: Statement) -> Trace:
        end = self._to_end(script, self._variables.first_state())
        while self._traps or self._uncalled:
            if self._traps:
                handler, first = self._traps.pop(0)
                with self._inside(is_tested=True, is_conditional=True):
                    self._to_end(handler, self._trap_state(first, end))
            else:
                function = next(iter(self._uncalled.values()))
                self._line = function.line
                with self._inside(is_conditional=True, uncalled_function=function.name):
                    self._call(function, None, end.copy())
        return Trace(tuple(self._calls.values()), tuple(self._unreadable))

    def _arguments(self, words: Sequence[syntax.Word], picker: Picker) -> tuple[str, ...]:
        arguments = arguments_of(words, picker)
        return tuple(word.translate(self._marks) for word in arguments) if self._marks else arguments

    def _command(self, command: syntax.SimpleCommand, state: ShellState) -> ShellState:
        if command.idle_program and command.idle_program not in state.functions:
            self._may_end(state)
            return state
        return self._each_expansion(command.words, state, partial(self._run_with_environment, command))

    def _run_with_environment(
        self, command: syntax.SimpleCommand, words: tuple[str, ...], state: ShellState
    ) -> ShellState:
        """Run a command, with the assignments before it in force for that command alone."""
        self._line, self._typed = command.line, command.words
        if self._stack and _passes_arguments_on(command):  # The line to look at is the one that has the words.
            self._line = self._stack[-1].line
        if not command.environment:
            return self._run(words, state)
        names = [assignment.name for assignment in command.environment]
        before, exported = {name: state.values_of(name) for name in names}, self._exported
        for assignment in command.environment:
            self._variables.assign(state, assignment)
        self._exported = exported | set(names)
        state = self._run(words, state)
        self._exported = exported
        state.variables.update(before)
        return state

    def _run(self, words: tuple[str, ...], state: ShellState) -> ShellState:
        if not words:
            return state
        if words[0] not in state.functions:
            return self._run_program(words, state)
        line, ends = self._line, []
        for function in state.functions[words[0]]:
            self._line, own = line, state.copy()
            ends.append(self._call(function, words[1:], own) if function else self._run_program(words, own))
        return merged(ends)

    def _run_program(self, words: tuple[str, ...], state: ShellState) -> ShellState:
        found = programs.unwrapped(words)
        self._may_end(state)
        if not found.words:
            if self._around.is_fed_lxc:  # As by `sudo -i`, which starts a shell.
                self._doubt(programs.HANDS_ON)
            return state
        program = found.words[0]
        if programs.is_lxc(program):
            self._record(found, state)
        elif program in SETTERS:
            self._set_variables(found.words, state)
        elif program in ("break", "continue", "exit", "return"):
            self._jump(found.words, state)
        elif program == "eval":
            return self._eval(" ".join(found.words[1:]), state)
        elif program == "trap":
            self._trap(found.words[1:])
        elif (arguments := programs.inline_script(found.words)) is not None:
            self._child_shell(arguments, found, state)
        elif reason := programs.doubt_about(found.words, self._line, self._around.is_fed_lxc):
            self._doubt(reason)
        return state

    def _record(self, found: programs.Unwrapped, state: ShellState) -> None:
        """Note an `lxc` command, for each configuration that it may find."""
        around, words = _behind(found, self._around), found.words[1:]
        programs.reject_unquoted_look_alikes(self._typed, self._line)

        def exported(name: str, picker: Picker) -> str:
            if name in found.environment or name not in self._exported:
                return found.environment.get(name, "")
            return "".join(picker.variable(name))

        def configuration(picker: Picker) -> ConfigChanges:
            changes, folder = picker.pick(state.config), exported("LXD_CONF", picker)
            if folder != changes.folder and any(changes._replace(folder="")):
                self._doubt("it gives `lxc` another configuration than the one that the script has changed")
            return changes._replace(remote_variable=exported("LXC_REMOTE", picker), folder=folder)

        configurations = each_outcome(state, configuration)
        for changes in configurations:
            key = (self._line, words, changes, around.has_input)
            own = around._replace(is_conditional=around.is_conditional or len(configurations) > 1)
            if earlier := self._calls.get(key):
                own = own._replace(is_repeated=True, is_tested=own.is_tested and earlier.around.is_tested)
            self._calls[key] = LxcCall(self._line, words, changes, own)
        after = {before: changes_after(before, words, self._config) for before in configurations}
        if self._first_work is None and _PREPARATIONS.isdisjoint(words):
            self._first_work = len(self._trapped_states), state.config
        state.config = possibilities(
            (after[before]._replace(remote_variable=""), branches) for before, branches in configurations.items()
        )

    def _set_variables(self, words: tuple[str, ...], state: ShellState) -> None:
        try:
            self._variables.run_builtin(state, words)
        except UnknownVariableName:
            self._doubt("it sets a variable whose name is not known")

    # Text that is run as commands

    def _parsed(self, text: str) -> Statement:
        from lxauth.simulation.shell.parser import parse

        def token(mark: Any) -> str:
            self._marks[_FIRST_TOKEN + len(self._marks)] = with_extent(mark[0], Extent.UNQUOTED)
            return chr(_FIRST_TOKEN + len(self._marks) - 1)

        try:
            return parse(UNKNOWN_VALUE.sub(token, text), self._line, self._around.depth)
        except BadScript:
            return Unreadable(self._line, "the text that it runs does not parse")

    def _eval(self, text: str, state: ShellState) -> ShellState:
        if has_unknown(text):
            self._doubt(f"`eval` runs text from `{sources_of(text)[0]}`, which is not known")
            return state
        with self._inside():
            return self._walk(self._parsed(text), state)

    def _trap(self, arguments: tuple[str, ...]) -> None:
        if arguments[:1] == ("--",):
            arguments = arguments[1:]
        if len(arguments) > 1 and not arguments[0].startswith("-"):
            self._traps.append(_Trap(self._parsed(arguments[0]), len(self._trapped_states)))

    def _trap_state(self, first: int, end: ShellState) -> ShellState:
        """Return what a trap may find. It is there to clean up, so what the script has yet to set counts as set."""
        early, first_config = self._first_work or (0, end.config)
        states = []
        for index, state in enumerate(self._trapped_states[first:], first):
            config = first_config if index < early else state.config
            states.append(replace(state, variables={**end.variables, **state.variables}, config=config))
        return merged(states)

    def _may_end(self, state: ShellState) -> None:
        """A trap runs when a command fails or the script ends, and sees the variables as they are then."""
        if self._traps and state not in self._trapped_states[self._traps[-1].first_state :][-1:]:
            self._trapped_states.append(state.copy())

    def _child_shell(self, arguments: tuple[str, ...], found: programs.Unwrapped, state: ShellState) -> None:
        """Walk `sh -c TEXT [NAME [ARGUMENT...]]`, which sees only the variables that were exported."""
        child = self._variables.first_state()
        child.variables |= {name: state.values_of(name) for name in self._exported}
        child.functions = {name: (*known, None) for name, known in state.functions.items()}
        child.config, child.assumed = state.config, state.assumed
        for name, text in found.environment.items():
            self._variables.set(child, name, (text,))
        self._variables.set(child, ARGUMENTS, arguments[2:])
        outer = self._exported, self._stack
        self._exported, self._stack = self._exported | found.environment.keys(), []
        around, self._around = self._around, _behind(found, self._around)
        with self._inside():
            state.config = self._to_end(self._parsed(arguments[0]), child).config
        self._exported, self._stack = outer
        self._around = around


def _behind(found: programs.Unwrapped, around: Surroundings) -> Surroundings:
    """Return the surroundings of a command, with what the programs that start it add."""
    if found.is_fed_by_xargs:
        around = around._replace(is_repeated=True, has_input=False)
    return around._replace(changes_user=True) if found.changes_user else around


def _passes_arguments_on(command: syntax.SimpleCommand) -> bool:
    """Return whether the command has `"$@"` among its own words, as that of a function which wraps `lxc` does."""
    for word in command.words:
        if word == programs.DASHES:
            break
        if isinstance(part := word[0], syntax.Parameter) and part.name == ARGUMENTS and part.subscript in "@*":
            return True
    return False
