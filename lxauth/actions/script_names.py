"""Resolves the names in a script, which may come from variables or be of things that the script creates."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from lxauth.actions.creations import Creation, Effects, EntityName
from lxauth.errors import UnknownName, UsageError
from lxauth.model.descriptions import noun
from lxauth.simulation.requirements import UNGRANTED, part_of, stand_in
from lxauth.simulation.shell.calls import LxcCall
from lxauth.state.entity import Entity
from lxauth.state.state import Settings
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES
from lxauth.words.names import Names, Turnover
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER, UNKNOWN_VALUE, Extent, NotKnown, has_unknown, sources_of

_NEW_PROJECT = dict.fromkeys(
    ("features.images", "features.profiles", "features.storage.buckets", "features.storage.volumes"), "true"
)
"""The settings that LXD gives a new project, unless the request has others."""
_JUDGED_SETTINGS = ("features.", "limits.", "replica.", "restricted")


class _Made(NamedTuple):
    reason: str
    """Such as `line 6 creates the instance`."""
    same_as: Phrase | None = None
    """The entity that only got this name, by a rename or an alias. Its grants still count."""
    is_stopped: bool = False


class ScriptNames(Names):
    """Gives a stand-in for what is not there yet, or is not known."""

    def __init__(self, names: Names, has_lines: bool) -> None:
        super().__init__(names.state, names.model, names.default_project, names.caller_can_view)
        self.subjects = names.subjects
        self.last_missing: EntityName | None = None
        """The name behind the last `UnknownName`."""
        self.supposed: set[EntityName] = set()
        """Names that are taken to exist for the present command."""
        self._has_lines = has_lines
        self._found: dict[tuple[object, ...], Target] = {}
        """What each name has meant since the last command that created or set something."""
        self._made: dict[EntityName, _Made] = {}
        self._kept: dict[EntityName, _Made] = {}
        """What the script would create if it were missing."""
        self._deleted: set[EntityName] = set()
        self._patterns: dict[tuple[str, str], dict[str, _Made]] = {}
        """By type and project, and then by the expression that a partly known name matches."""
        self._newcomers: dict[tuple[str, str], Target] = {}
        self._added: dict[tuple[str, str], float] = {}
        self._removed = Counter[tuple[str, str]]()

    def target(self, phrase: Phrase) -> Target:
        key = (phrase.type, phrase.name, *phrase.keys.items())
        if self.supposed:
            return self._look_up(phrase)
        if key not in self._found:
            self._found[key] = self._look_up(phrase)
        return self._found[key]

    def _look_up(self, phrase: Phrase) -> Target:
        name, keys = phrase.name or "", phrase.keys
        project = name if phrase.type == "project" else keys.get("project", "")
        if has_unknown(project):
            raise NotKnown("the project", project)
        if found := self._not_stored(phrase):
            return found
        try:
            return super().target(phrase)
        except UnknownName:
            if made := self._matching(phrase):
                return stand_in(self, phrase, made.reason)
            self.last_missing = self._name_of(phrase)
            raise

    def _resolve(self, phrase: Phrase) -> Target:
        """A name in a project is resolved through that project, which may be new."""
        return (phrase.type == "project" and self._not_stored(phrase)) or super()._resolve(phrase)

    def turnover(self, type: str, project: str) -> Turnover:
        key = type, project
        return Turnover(self._newcomers.get(key), self._added.get(key, 0), self._removed[key])

    def reason_made(self, name: EntityName) -> str:
        """Return why the name means something new, or nothing if no command so far creates it."""
        made = self._made.get(name) or (self._kept.get(name) if name in self._deleted else None)
        return made.reason if made and not made.same_as else ""

    def may_be_running(self, instance: Entity) -> bool:
        """Return False for an instance that the script creates without starting it."""
        made = self._made.get(self._name_of(Phrase("instance", instance.name, keys={"project": instance.project})))
        return made is None or not made.is_stopped

    def is_created(self, name: EntityName) -> bool:
        """Return whether a command so far creates something that may have this name."""
        phrase = Phrase(name.type, name.name, keys={"project": name.project, "pool": name.pool})
        return bool(self._not_stored(phrase) or self._matching(phrase))

    def _not_stored(self, phrase: Phrase) -> Target | None:
        """Return the target of a name that does not mean what the server has under it today."""
        type, name, keys = phrase.type, phrase.name or "", phrase.keys
        if self._made or self.supposed:
            own = self._name_of(phrase)
            made = self._made.get(own) or self._made.get(self._brought_by(own, keys))
            if made and made.same_as and made.same_as.type == type:
                return super().target(made.same_as)
            if made:
                return stand_in(self, phrase, made.reason)
            # What the last run left under an alias is an image and that alias.
            if own in self.supposed or (type == "image_alias" and own._replace(type="image") in self.supposed):
                return stand_in(self, phrase, f"the script creates the {noun(type)}")
        if type in NESTED and "/" in name:
            parent_name, _, part = name.partition("/")
            if parent := self._not_stored(phrase._replace(type=TYPES[type].parent, name=parent_name)):
                return part_of(parent, type, part)
        for what, text in (("name", name), ("pool", keys.get("pool", ""))):
            if has_unknown(text):
                return stand_in(self, phrase, f"the {what} comes from `{sources_of(text)[0]}`")
        return None

    def _brought_by(self, name: EntityName, keys: Mapping[str, str]) -> EntityName:
        """Return the name whose creation also brings this one."""
        if name.type == "image":
            return name._replace(type="image_alias")
        if name.type == "storage_volume" and keys.get("type") in ("container", "virtual-machine"):
            return EntityName("instance", name.project, name.name)
        if (name.type, name.name) == ("profile", "default") and name.project != "default":
            return EntityName("project", "", name.project)
        return name

    def _name_of(self, phrase: Phrase) -> EntityName:
        """Return the name in the project that would store the entity."""
        type, keys = phrase.type, phrase.keys
        project = (keys.get("project") or self.default_project) if type in IN_PROJECT else ""
        if project and self.state.borrows(project, type, keys.get("type", "custom")):
            project = "default"
        name = (phrase.name or "").replace(Extent.UNQUOTED.value, Extent.ONE_WORD.value)  # Quotes make no difference.
        return EntityName(type, project, name, keys.get("pool", "") if type in POOLED else "")

    def _matching(self, phrase: Phrase) -> _Made | None:
        name = self._name_of(phrase)
        patterns = self._patterns.get(("image_alias" if name.type == "image" else name.type, name.project), {})
        return next((made for pattern, made in patterns.items() if re.fullmatch(pattern, name.name)), None)

    def apply(self, effects: Effects, call: LxcCall) -> None:
        """Take in what a command creates, deletes and sets, for the commands after it."""
        for phrase in effects.deleted:
            self._delete(self._name_of(phrase), call)
        taken = [creation for creation in effects.created if self._is_taken(creation, call)]
        for creation in taken:
            self._kept[self._name_of(creation.phrase)] = self._made_by(creation, call)
        if taken:
            return
        new_projects = {one.phrase.name for one in effects.created if one.phrase.type == "project"}
        for project, settings in effects.settings:
            self._change_settings(project, settings, project in new_projects, call)
        for creation in effects.created:
            self._create(creation, call)
            self._found.clear()

    def _is_taken(self, creation: Creation, call: LxcCall) -> bool:
        """Return whether the script creates this only if it is missing, as with `|| true`, and it is not."""
        phrase, name = creation.phrase, self._name_of(creation.phrase)
        may_skip = call.around.is_tested or call.around.is_conditional or phrase.type == "project"
        if not may_skip or creation.same_as or not name.name or name in self._deleted or self._not_stored(phrase):
            return False
        try:
            return not super().target(phrase).unseen
        except UsageError:
            return False

    def _delete(self, name: EntityName, call: LxcCall) -> None:
        self._deleted.add(name)
        key = name.type, name.project
        if not self.reason_made(name):
            self._removed[key] += 1
        elif not call.around.is_conditional and self._added.get(key):
            self._added[key] -= 1

    def _create(self, creation: Creation, call: LxcCall) -> None:
        phrase = creation.phrase
        name = self._name_of(phrase)
        made = self._made_by(creation, call)._replace(same_as=self._original(creation.same_as))
        if creation.same_as and not made.same_as:
            made = made._replace(reason=self.target(creation.same_as).why_any or made.reason, is_stopped=False)
        if creation.pattern or UNKNOWN_VALUE.sub("", name.name) not in ("", name.name):
            pattern = creation.pattern or ".*".join(map(re.escape, UNKNOWN_VALUE.split(name.name)[::3]))
            self._patterns.setdefault((name.type, name.project), {})[pattern] = made
        if name.name:
            self._made[name] = made
        if creation.same_as and creation.same_as.type == "image" and made.same_as:
            self._made[name._replace(type="image")] = made
        if not creation.same_as:
            key = name.type, name.project
            if phrase.type == "instance":
                self._newcomers[key] = stand_in(self, phrase._replace(name=name.name or PLACEHOLDER), made.reason)
            self._added[key] = self._added.get(key, 0) + (math.inf if call.around.is_repeated else 1)

    def _made_by(self, creation: Creation, call: LxcCall) -> _Made:
        maker = f"line {call.line}" if self._has_lines else "an earlier command"
        return _Made(f"{maker} creates the {noun(creation.phrase.type)}", is_stopped=not creation.starts)

    def _original(self, phrase: Phrase | None) -> Phrase | None:
        """Return the words for an entity that the server has today, under the name that it has there."""
        if phrase is None or self.target(phrase).entity.id == UNGRANTED:
            return None
        made = self._made.get(self._name_of(phrase))
        return made.same_as if made and made.same_as else phrase

    def _change_settings(self, project: str, changes: Settings | None, is_new: bool, call: LxcCall) -> None:
        """None for `changes` stands for settings that the command does not show."""
        judged = {key: value for key, value in (changes or {}).items() if key.startswith(_JUDGED_SETTINGS)}
        is_shown = changes is not None and not has_unknown("".join([*changes, *judged.values()]))
        if is_shown and not judged and not is_new:
            return
        before = _NEW_PROJECT if is_new else self.state.settings(project)
        after: Settings | None = None
        if is_shown and before is not None:
            after = {key: value for key, value in {**before, **judged}.items() if value}
        if call.around.is_conditional and not is_new and after != before:
            after = None
        self.state = replace(self.state, project_settings={**self.state.project_settings, project: after})
        self._targets.clear()
        self._found.clear()
