"""Finds the `lxc` commands among all that a script runs, and the commands that may hide some."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lxauth.simulation.lxc.config import ConfigChanges, LxcConfig
from lxauth.simulation.lxc.config_changes import changes_after
from lxauth.simulation.shell import programs, syntax
from lxauth.simulation.shell.calls import LxcCall, Surroundings, Trace
from lxauth.simulation.shell.expansion import expand_words
from lxauth.simulation.shell.flow import FlowWalker
from lxauth.simulation.shell.state import (
    ARGUMENTS,
    Picker,
    Possible,
    ShellState,
    all_outcomes,
    gather_values,
    merge_states,
)
from lxauth.simulation.shell.syntax import BadScript, Statement, Unreadable
from lxauth.simulation.shell.variables import VARIABLE_BUILTINS, UnknownVariableName
from lxauth.words.placeholders import UNKNOWN_VALUE, Extent, has_unknown, sources_of, with_extent

_FIRST_TOKEN = 0xF0000
"""Characters for private use start here. They stand for unknown values in text that is parsed again."""
_PREPARATIONS = frozenset({"alias", "project", "remote", "version"})
"""The commands with which a script gets to its project."""


class _Trap(NamedTuple):
    """A handler that `trap` has set."""

    handler: Statement
    first_state: int
    """The index in `_trapped_states` of the first state in which it may run."""


class Walker(FlowWalker):
    """Follows a script, and records each `lxc` command that it may run. One walker serves for one script."""

    def __init__(self, config: LxcConfig, variables: Mapping[str, str]) -> None:
        super().__init__(variables)
        self._config = config
        self._unexpanded_words: tuple[syntax.Word, ...] = ()
        """The words of the present command, before they are expanded."""
        self._calls: dict[tuple[object, ...], LxcCall] = {}
        self._traps: list[_Trap] = []
        self._trapped_states: list[ShellState] = []
        """Each state in which a shell may end while a trap is set."""
        self._first_real_command: tuple[int, Possible[ConfigChanges]] | None = None
        """At the first `lxc` command that is no preparation: the number of trapped states, and the configuration."""
        self._marks: dict[int, str] = {}
        """The mark of the unknown value that each private-use character stands for, by its code point."""

    def trace(self, script: Statement) -> Trace:
        """Walk the script, and then its traps and uncalled functions, and return the `lxc` commands in them all."""
        end = self._walk_shell(script, self._variables.initial_state())
        while self._traps or self._uncalled:
            if self._traps:
                handler, first = self._traps.pop(0)
                with self._inside(is_tested=True, is_conditional=True):
                    self._walk_shell(handler, self._trap_state(first, end))
            else:
                function = next(iter(self._uncalled.values()))
                self._line = function.line
                with self._inside(is_conditional=True, uncalled_function=function.name):
                    self._call_function(function, None, end.copy())
        return Trace(tuple(self._calls.values()), tuple(self._unreadable))

    def _expand(self, words: Sequence[syntax.Word], picker: Picker) -> tuple[str, ...]:
        """Return the arguments that the words become, with the unknown values of re-parsed text put back."""
        arguments = expand_words(words, picker)
        return tuple(word.translate(self._marks) for word in arguments) if self._marks else arguments

    def _walk_command(self, command: syntax.SimpleCommand, state: ShellState) -> ShellState:
        """Follow a simple command, once for each list of arguments that its words may become."""
        if command.harmless_program and command.harmless_program not in state.functions:
            self._note_possible_end(state)
            return state
        return self._for_each_expansion(command.words, state, partial(self._run_with_environment, command))

    def _run_with_environment(
        self, command: syntax.SimpleCommand, words: tuple[str, ...], state: ShellState
    ) -> ShellState:
        """Follow a command, with the assignments before it in force for that command alone."""
        self._line, self._unexpanded_words = command.line, command.words
        if self._call_stack and _passes_arguments_on(command):  # The line to look at is the one that has the words.
            self._line = self._call_stack[-1].line
        if not command.environment:
            return self._run(words, state)
        names = [assignment.name for assignment in command.environment]
        before = {name: state.values_of(name) for name in names}
        exported = self._exported
        for assignment in command.environment:
            self._variables.assign(state, assignment)
        self._exported = exported | set(names)
        state = self._run(words, state)
        self._exported = exported
        state.variables.update(before)
        return state

    def _run(self, words: tuple[str, ...], state: ShellState) -> ShellState:
        """Follow a command's expanded words: as a call of each function that it may name, or else as a program."""
        if not words:
            return state
        if words[0] not in state.functions:
            return self._run_program(words, state)
        line = self._line
        ends = []
        for function in state.functions[words[0]]:
            self._line = line
            if function:
                ends.append(self._call_function(function, words[1:], state.copy()))
            else:
                ends.append(self._run_program(words, state.copy()))
        return merge_states(ends)

    def _run_program(self, words: tuple[str, ...], state: ShellState) -> ShellState:
        """Follow a command that is no function: record `lxc`, apply a builtin, or report what may run `lxc`."""
        command = programs.unwrap(words)
        self._note_possible_end(state)
        if not command.words:
            if self._surroundings.is_fed_lxc:  # As by `sudo -i`, which starts a shell.
                self._report_unreadable(programs.HANDS_LXC_ON)
            return state
        program = command.words[0]
        if programs.is_lxc(program):
            self._record_lxc_call(command, state)
        elif program in VARIABLE_BUILTINS:
            self._set_variables(command.words, state)
        elif program in ("break", "continue", "exit", "return"):
            self._jump(command.words, state)
        elif program == "eval":
            return self._eval(" ".join(command.words[1:]), state)
        elif program == "trap":
            self._add_trap(command.words[1:])
        elif (arguments := programs.inline_script(command.words)) is not None:
            self._walk_child_shell(arguments, command, state)
        elif reason := programs.why_it_may_run_lxc(command.words, self._line, self._surroundings.is_fed_lxc):
            self._report_unreadable(reason)
        return state

    def _record_lxc_call(self, command: programs.Unwrapped, state: ShellState) -> None:
        """Record an `lxc` command once for each configuration that it may find, and apply its changes to those."""
        words = command.words[1:]
        programs.reject_unquoted_look_alikes(self._unexpanded_words, self._line)
        configurations = all_outcomes(state, partial(self._pick_configuration, command))
        surroundings = _add_wrappers(command, self._surroundings)
        if len(configurations) > 1:
            surroundings = surroundings._replace(is_conditional=True)

        for changes in configurations:
            key = (self._line, words, changes, surroundings.has_input)
            call_surroundings = surroundings
            if earlier := self._calls.get(key):
                is_tested = surroundings.is_tested and earlier.surroundings.is_tested
                call_surroundings = surroundings._replace(is_repeated=True, is_tested=is_tested)
            self._calls[key] = LxcCall(self._line, words, changes, call_surroundings)

        if self._first_real_command is None and _PREPARATIONS.isdisjoint(words):
            self._first_real_command = len(self._trapped_states), state.config
        state.config = gather_values(
            (changes_after(changes, words, self._config)._replace(remote_variable=""), branches)
            for changes, branches in configurations.items()
        )

    def _pick_configuration(self, command: programs.Unwrapped, picker: Picker) -> ConfigChanges:
        """Return one configuration that an `lxc` command may find, with its `LXD_CONF` and `LXC_REMOTE`."""
        changes = picker.pick(picker.state.config)
        folder = self._environment_value("LXD_CONF", command, picker)
        if folder != changes.folder and any(changes._replace(folder="")):
            self._report_unreadable("it gives `lxc` another configuration than the one that the script has changed")
        return changes._replace(remote_variable=self._environment_value("LXC_REMOTE", command, picker), folder=folder)

    def _environment_value(self, name: str, command: programs.Unwrapped, picker: Picker) -> str:
        """Return the value that the script puts in a command's environment under this name, or "" for none."""
        if name in command.environment:
            return command.environment[name]
        if name in self._exported:
            return "".join(picker.variable(name))
        return ""

    def _set_variables(self, words: tuple[str, ...], state: ShellState) -> None:
        """Apply a builtin such as `read` or `unset`. If the variable that it sets is not known, report that."""
        try:
            self._variables.run_builtin(state, words)
        except UnknownVariableName:
            self._report_unreadable("it sets a variable whose name is not known")

    # Text that is run as commands

    def _parse_text(self, text: str) -> Statement:
        """Parse the text that `eval`, `trap` or `sh -c` runs. Text that does not parse gives an `Unreadable`."""
        from lxauth.simulation.shell.parser import parse

        def replace_mark(match: re.Match[str]) -> str:
            """Return a new private-use character for an unknown value's mark, and remember what it stands for."""
            code_point = _FIRST_TOKEN + len(self._marks)
            self._marks[code_point] = with_extent(match[0], Extent.UNQUOTED)
            return chr(code_point)

        try:
            return parse(UNKNOWN_VALUE.sub(replace_mark, text), self._line, self._surroundings.depth)
        except BadScript:
            return Unreadable(self._line, "the text that it runs does not parse")

    def _eval(self, text: str, state: ShellState) -> ShellState:
        """Walk the text that `eval` runs, or report it as unreadable if a part of it is not known."""
        if has_unknown(text):
            self._report_unreadable(f"`eval` runs text from `{sources_of(text)[0]}`, which is not known")
            return state
        with self._inside():
            return self._walk(self._parse_text(text), state)

    def _add_trap(self, arguments: tuple[str, ...]) -> None:
        """Keep the handler that a `trap` command sets, to be walked after the rest of the script."""
        if arguments[:1] == ("--",):
            arguments = arguments[1:]
        if len(arguments) > 1 and not arguments[0].startswith("-"):
            self._traps.append(_Trap(self._parse_text(arguments[0]), len(self._trapped_states)))

    def _trap_state(self, first_index: int, end: ShellState) -> ShellState:
        """Return the state that a trap's handler may find: the merge of the trapped states from this index on.

        A trap is there to clean up, so what the script has yet to set counts as set.
        """
        preparation_count, prepared_config = self._first_real_command or (0, end.config)
        states = []
        for index, state in enumerate(self._trapped_states[first_index:], first_index):
            config = prepared_config if index < preparation_count else state.config
            states.append(replace(state, variables={**end.variables, **state.variables}, config=config))
        return merge_states(states)

    def _note_possible_end(self, state: ShellState) -> None:
        """Save a copy of the state for the traps, if any is set and the state is not the one saved last.

        A trap runs when a command fails or the script ends, and sees the variables as they are then.
        """
        if not self._traps:
            return
        has_saved_state = len(self._trapped_states) > self._traps[-1].first_state
        if not has_saved_state or state != self._trapped_states[-1]:
            self._trapped_states.append(state.copy())

    def _walk_child_shell(self, arguments: tuple[str, ...], command: programs.Unwrapped, state: ShellState) -> None:
        """Walk `sh -c TEXT [NAME [ARGUMENT...]]`, which sees only the variables that were exported."""
        child = self._variables.initial_state()
        child.variables |= {name: state.values_of(name) for name in self._exported}
        child.functions = {name: (*definitions, None) for name, definitions in state.functions.items()}
        child.config, child.assumed = state.config, state.assumed
        for name, text in command.environment.items():
            self._variables.set(child, name, (text,))
        self._variables.set(child, ARGUMENTS, arguments[2:])

        outer = self._exported, self._call_stack, self._surroundings
        self._exported = self._exported | command.environment.keys()
        self._call_stack = []
        self._surroundings = _add_wrappers(command, self._surroundings)
        with self._inside():
            state.config = self._walk_shell(self._parse_text(arguments[0]), child).config
        self._exported, self._call_stack, self._surroundings = outer


def _add_wrappers(command: programs.Unwrapped, surroundings: Surroundings) -> Surroundings:
    """Return the surroundings with the effects of the programs that start the command, such as `sudo` and `xargs`."""
    if command.is_fed_by_xargs:
        surroundings = surroundings._replace(is_repeated=True, has_input=False)
    if command.changes_user:
        surroundings = surroundings._replace(changes_user=True)
    return surroundings


def _passes_arguments_on(command: syntax.SimpleCommand) -> bool:
    """Return whether the command has `"$@"` among its own words, as that of a function which wraps `lxc` does."""
    for word in command.words:
        if word == programs.DASHES:
            break
        part = word[0]
        if isinstance(part, syntax.Parameter) and part.name == ARGUMENTS and part.subscript in "@*":
            return True
    return False
