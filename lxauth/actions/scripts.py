"""Turns a script, or a pasted line, into one action: all that its `lxc` commands need, together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_

from lxauth.actions.action import Action, ScriptCommand
from lxauth.actions.creations import Creation, Effects, EntityName, conflict_notes, effects_of
from lxauth.actions.redaction import shown_words
from lxauth.actions.requests import action_of_command, distinct_obstacles, without_implied
from lxauth.actions.script_names import ScriptNames
from lxauth.errors import FileError, LxauthError, UnknownName, Unsupported, UsageError
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.destination import keeps_servers_apart
from lxauth.simulation.lxc.simulate import SimulatedCommand, simulate_command
from lxauth.simulation.requirements import RequestRequirements, Requirement
from lxauth.simulation.shell.calls import LxcCall
from lxauth.simulation.shell.script import Script
from lxauth.state.entity import SERVER, Entity
from lxauth.state.needs import Needs, Unread
from lxauth.state.target import Target
from lxauth.text.notes import Note, as_notes
from lxauth.words.names import Names
from lxauth.words.placeholders import PLACEHOLDER, Extent, NotKnown, command_line, extent_of, readable

_CLEANING = ("delete", "stop")
"""The last words of the commands with which a script clears away what its last run left."""
_RERUN_FLAGS = ("--reuse", "--refresh")
"""The flags with which a command does more when it finds what it made the last time."""


def action_of_script(names: Names, script: Script, project: str | None, config: LxcConfig) -> Action:
    """Return one action for all the `lxc` commands of a script. `project` is used where a command names none."""
    calls, unreadable = script.trace(config)
    if not calls and not unreadable:
        if script.label:
            raise FileError(f"{script.label} runs no `lxc` command, so there is nothing to check")
        raise UsageError("this runs no `lxc` command, so there is nothing to check")
    commands = _ScriptReader(names, script, project, config).commands(calls)
    for line, reason in unreadable:
        action = _not_understood(f"lxauth cannot follow this: {reason}")
        commands.append(ScriptCommand(line, lambda: "", action))
    commands.sort(key=lambda command: command.line)
    if len(commands) == 1 and calls and not script.label:
        [(_, show, action)] = commands
        return action._replace(entitlement=action.entitlement or show(), command=show(), commands=tuple(commands))
    return _combined(names, script, commands)


class _ScriptReader:
    """Works out the action of each of a script's commands in order, in the light of what the earlier ones create."""

    def __init__(self, names: Names, script: Script, project: str | None, config: LxcConfig) -> None:
        self._names = ScriptNames(names, script.has_lines)
        self._script, self._project, self._config = script, project, config
        self._keeps_servers_apart = keeps_servers_apart(script, config, names)
        self._has_several = False
        self._not_understood: list[LxcCall] = []
        self._event_cache: dict[object, RequestRequirements] = {}
        self._used_as_names: set[str] = set()
        self._awaited: dict[EntityName, LxauthError] = {}
        """The names that a later command must create, each with the error if none does."""

    def commands(self, calls: Sequence[LxcCall]) -> list[ScriptCommand]:
        """Return the distinct commands with their actions, or raise one `Unread` for all that they need read."""
        commands, unread = [], set[Needs]()
        self._has_several = len(calls) > 1
        tried_kinds = set()
        for call in calls:
            if unread:  # Going on lets one reading fetch what all the commands need. Like ones need the same.
                if _kind_of(call) in tried_kinds:
                    continue
                tried_kinds.add(_kind_of(call))
            try:
                commands.append((call, self._command(call)))
            except Unread as more:
                unread.add(more.needs)
            except (UsageError, Unsupported) as error:
                if not unread:
                    raise self._located(error, call) from None
        if unread:
            raise Unread(reduce(or_, unread))
        for name, missing in self._awaited.items():
            if not self._names.is_created(name) and self._line_that_may_create(name) is None:
                raise missing
        distinct = _distinct(_without_blank_variants(commands))
        return [command._replace(action=self._finished(command.action)) for command in distinct]

    def _command(self, call: LxcCall) -> ScriptCommand:
        """Return one call as a command with its action. A value that is not known gives an action with only a doubt."""
        config = self._config.changed_by(call.changes)
        if self._keeps_servers_apart:
            config = config._replace(keeps_servers_apart=True)
        try:
            action = self._action_allowing_cleanup(call, config)
        except NotKnown as unknown:
            hint = "`--var NAME=VALUE` gives a variable its value" if self._script.label else ""
            action = _not_understood(unknown.reason, hint)
        except (UsageError, Unsupported):
            shown = shown_words(call.words, config.aliases)
            if shown != list(call.words):  # The error may quote a word that is hidden. This one cannot.
                self._action(call._replace(words=tuple(shown)), config)
            raise
        finally:
            if self._names.assumed:
                self._names.assumed.clear()
                self._event_cache.clear()
        if action.doubt and not action.reaches_server:
            self._not_understood.append(call)
        if remarks := tuple(_remarks(call)):
            action = action._replace(notes=(*action.notes, *remarks))
        return ScriptCommand(call.line, lambda: command_line(["lxc", *shown_words(call.words, config.aliases)]), action)

    def _action_allowing_cleanup(self, call: LxcCall, config: LxcConfig) -> Action:
        """Return the call's action, and assume that a missing name exists if the command may fail or only cleans up.

        A script may look for, or clear away, what it goes on to create. That name is no mistake.
        """
        names = self._names
        while True:
            names.last_missing = None
            try:
                return self._action(call, config)
            except UnknownName as error:
                missing: EntityName | None = names.last_missing
                may_fail = call.surroundings.is_tested or any(word in _CLEANING for word in call.words)
                if missing is None or missing in names.assumed:
                    raise
                if not may_fail:
                    line = self._line_that_may_create(missing)
                    if line is None:
                        raise
                    maker = f"line {line}" if self._script.has_lines else "another command"
                    return _not_understood(f"there is {error.message} today, and {maker} may create it")
                names.assumed.add(missing)
                self._awaited.setdefault(missing, self._located(error, call))

    def _line_that_may_create(self, name: EntityName) -> int | None:
        """Return the line of a command that is not understood and may create the name, or None if there is none."""
        own_name = name.name.rpartition("/")[2]
        for call in self._not_understood:
            if any(own_name in word or extent_of(word) is Extent.LIST for word in call.words):
                return call.line
        return next((line for line, _ in self._script.trace(self._config).unreadable), None)

    def _action(self, call: LxcCall, config: LxcConfig) -> Action:
        """Return the action of one call, and record what it creates, deletes and sets for the later ones."""
        names = self._names
        simulated = self._simulate_call(call, config)
        if call.surroundings.is_repeated:  # It comes after its own earlier runs.
            names.touch(effects_of(simulated.requests))
        action = action_of_command(names, simulated, "", self._event_cache)
        effects = effects_of(simulated.requests)
        is_script = self._has_several or bool(self._script.label)
        if not is_script:  # A script may expect to find what its last run left.
            action = action._replace(notes=(*action.notes, *conflict_notes(names, simulated.requests, effects)))
        self._add_refreshed(effects)
        if effects.settings:
            self._event_cache.clear()
        names.apply(effects, call)
        if is_script and any(flag in call.words for flag in _RERUN_FLAGS):
            second_run = self._simulate_call(call, config)
            needs = action_of_command(names, second_run, "").requirements
            rerun_needs = (need._replace(unconfirmed=False) for need in needs if need not in action.requirements)
            action = action._replace(rerun_needs=tuple(rerun_needs))
        return action

    def _simulate_call(self, call: LxcCall, config: LxcConfig) -> SimulatedCommand:
        """Return the requests that `lxc` sends for the call, at this point of the script."""
        return simulate_command(
            self._names, call.words, self._project, config, call.surroundings.has_input, self._used_as_names
        )

    def _add_refreshed(self, effects: Effects) -> None:
        """Count each entity that a command refreshes as created, if it does not exist yet."""
        for phrase in effects.refreshed:
            try:
                self._names.target(phrase)
            except UnknownName:
                effects.created.append(Creation(phrase))

    def _located(self, error: LxauthError, call: LxcCall) -> LxauthError:
        """Return a copy of the error that starts with its command's place in the script."""
        message = self._script.line_prefix(call.line) + readable(error.message)
        if isinstance(error, UnknownName):
            return UnknownName(message, readable(error.hint), error.details, error.near)
        return type(error)(message, readable(error.hint), error.details)

    def _finished(self, action: Action) -> Action:
        """Return the action without the marks of unknown values, and with what the whole script says of its names."""
        obstacles = []
        for obstacle in action.obstacles:
            exemption = self._finished_requirement(obstacle.unless) if obstacle.unless else None
            obstacles.append(obstacle._replace(text=readable(obstacle.text), unless=exemption))
        return action._replace(
            target=_readable_target(action.target),
            requirements=tuple(map(self._finished_requirement, action.requirements)),
            rerun_needs=tuple(map(self._finished_requirement, action.rerun_needs)),
            obstacles=tuple(obstacles),
            doubt=readable(action.doubt),
            notes=tuple(Note(readable(note), note.kind) for note in as_notes(action.notes)),
        )

    def _finished_requirement(self, requirement: Requirement) -> Requirement:
        """Return the requirement without marks, and widened to the whole type if the script replaces its entity."""
        target, symptom = requirement.target, requirement.symptom
        entity = target.entity
        # A grant on what has this name today would go with it, when the script replaces it.
        why_new = self._names.why_new(EntityName(entity.type, entity.project, entity.name, entity.pool))
        if why_new and not target.why_any and self._has_several:
            requirement = requirement._replace(target=target._replace(why_any=why_new))
        # `delete --force` stops an instance only if it runs. Of all that a name may stand for, some do.
        may_stop = requirement.unconfirmed and requirement.entitlement == "can_update_state"
        if may_stop and target.why_any and self._names.may_be_running(entity):
            requirement = requirement._replace(unconfirmed=False)
        if PLACEHOLDER in symptom:
            requirement = requirement._replace(symptom=Note(readable(symptom), symptom.kind))
        if PLACEHOLDER in "".join(entity.key):
            requirement = requirement._replace(target=_readable_target(requirement.target))
        return requirement


def _kind_of(call: LxcCall) -> tuple[object, ...]:
    """Return a key that commands share if they need the same types read: the first word, the flags and the project."""
    projects = [word for before, word in pairwise(call.words) if before == "--project"]
    return (*call.words[:1], *(word for word in call.words if word.startswith("-")), *projects, call.changes)


def _remarks(call: LxcCall) -> Iterator[str]:
    """Yield notes on how a command is run: through `sudo`, with `LXD_CONF`, or in a function that nothing calls."""
    if call.surroundings.changes_user:
        yield "`lxc` is run through `sudo` or the like; the verdict holds if it still logs in as the subject"
    if call.changes.folder:
        yield "the script sets LXD_CONF; the verdict holds if `lxc` still logs in to this server as the subject"
    if call.surroundings.uncalled_function:
        function = call.surroundings.uncalled_function
        yield f"nothing in the script calls function `{function}`, and its commands count too"


def _distinct(commands: Iterable[tuple[LxcCall, ScriptCommand]]) -> list[ScriptCommand]:
    """Return the commands, without those variants of a line that differ in nothing that a verdict depends on."""
    distinct: dict[object, ScriptCommand] = {}
    for call, command in commands:
        action = command.action
        needs = tuple((need.target.entity.ref, need.target.project, need.entitlement) for need in action.requirements)
        kind = action.entitlement if call.surroundings.is_variant and command.is_understood else call.words
        distinct.setdefault((command.line, kind, needs, action.obstacles, action.doubt), command)
    return list(distinct.values())


def _readable_target(target: Target) -> Target:
    """Return the target with each unknown value in its name spelt as its source, such as `$ID`."""
    if PLACEHOLDER not in "".join(target.entity.key):
        return target
    otherwise = _readable_target(target.otherwise) if target.otherwise else None
    return target._replace(entity=_readable_entity(target.entity), otherwise=otherwise)


def _readable_entity(entity: Entity) -> Entity:
    """Return the entity with each unknown value in its name and its parents' spelt as its source, such as `$ID`."""
    if PLACEHOLDER not in "".join(entity.key):
        return entity
    parent = _readable_entity(entity.parent) if entity.parent else None
    return entity._replace(name=readable(entity.name), key=tuple(map(readable, entity.key)), parent=parent)


def _without_blank_variants(
    commands: Sequence[tuple[LxcCall, ScriptCommand]],
) -> Iterator[tuple[LxcCall, ScriptCommand]]:
    """Yield the commands, except a line's variant that `lxc` rejects for an empty variable if another is valid."""
    longest: dict[int, int] = {}
    for call, command in commands:
        if command.is_understood:
            longest[call.line] = max(longest.get(call.line, 0), len(call.words))
    for call, command in commands:
        has_blank = "" in call.words or len(call.words) < longest.get(call.line, 0)
        is_variant = call.surroundings.is_variant and call.line in longest and PLACEHOLDER not in "".join(call.words)
        if command.is_understood or not (is_variant and has_blank):
            yield call, command


def _not_understood(doubt: str, hint: str = "") -> Action:
    """Return the action of a command that lxauth cannot judge: it requires nothing, and has only this doubt."""
    notes = as_notes([hint])
    return Action(Target(SERVER), "", is_compound=True, doubt=doubt, notes=notes, reaches_server=False)


def _combined(names: Names, script: Script, commands: Sequence[ScriptCommand]) -> Action:
    """Join the actions of a script's commands into one. Its target is their only project, or else the server."""
    actions = [command.action for command in commands]
    projects = {action.target.project for action in actions if action.reaches_server}
    only_project = projects.pop() if len(projects) == 1 else None
    doubts = (script.line_prefix(command.line) + command.action.doubt for command in commands if command.action.doubt)
    return Action(
        Target(only_project or SERVER),
        "script",
        without_implied(names.model, (requirement for action in actions for requirement in action.requirements)),
        is_compound=True,
        obstacles=distinct_obstacles(obstacle for action in actions for obstacle in action.obstacles),
        listings=tuple(dict.fromkeys(listing for action in actions for listing in action.listings)),
        doubt=next(doubts, ""),
        notes=as_notes(note for action in actions for note in action.notes),
        command=script.label or "the pasted text",
        reaches_server=any(action.reaches_server for action in actions),
        commands=tuple(commands),
        is_script=True,
        rerun_needs=without_implied(names.model, (need for action in actions for need in action.rerun_needs)),
    )
