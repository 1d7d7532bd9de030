"""Resolves the names in a script, which may come from variables, or be of entities that the script creates."""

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
from lxauth.simulation.requirements import UNGRANTED, part_of, wildcard_target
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


class _Created(NamedTuple):
    """What is known of a name that one of the script's commands creates."""

    reason: str
    """Why the name means something new, such as `line 6 creates the instance`."""
    same_as: Phrase | None = None
    """The entity that only got this name, by a rename or an alias. Its grants still count."""
    is_stopped: bool = False


class ScriptNames(Names):
    """Resolves names as a script's earlier commands leave them. One that is new or not known gives a wildcard."""

    def __init__(self, names: Names, has_lines: bool) -> None:
        super().__init__(names.state, names.model, names.default_project, names.caller_can_view)
        self.subjects = names.subjects
        self.last_missing: EntityName | None = None
        """The name behind the last `UnknownName`."""
        self.assumed: set[EntityName] = set()
        """Names that are taken to exist for the present command."""
        self._has_lines = has_lines
        self._resolved: dict[tuple[object, ...], Target] = {}
        """What each name has meant since the last command that created or set something."""
        self._created: dict[EntityName, _Created] = {}
        """What the commands so far create."""
        self._created_if_missing: dict[EntityName, _Created] = {}
        """What the script would create if it were missing."""
        self._deleted: set[EntityName] = set()
        self._patterns: dict[tuple[str, str], dict[str, _Created]] = {}
        """What is created under a partly known name: by type and project, and then by that name's expression."""
        self._newcomers: dict[tuple[str, str], Target] = {}
        self._added: dict[tuple[str, str], float] = {}
        self._removed = Counter[tuple[str, str]]()
        self._touched: set[tuple[str, str]] = set()

    def target(self, phrase: Phrase) -> Target:
        """Return the target that the phrase names at this point of the script."""
        if self.assumed:
            return self._look_up(phrase)
        key = (phrase.type, phrase.name, *phrase.keys.items())
        if key not in self._resolved:
            self._resolved[key] = self._look_up(phrase)
        return self._resolved[key]

    def _look_up(self, phrase: Phrase) -> Target:
        """Resolve a phrase among what the script creates, and then on the server.

        An unknown project raises `NotKnown`.
        """
        name, keys = phrase.name or "", phrase.keys
        project = name if phrase.type == "project" else keys.get("project", "")
        if has_unknown(project):
            raise NotKnown("the project", project)
        if target := self._target_from_script(phrase):
            return target
        try:
            return super().target(phrase)
        except UnknownName:
            if created := self._created_by_pattern(phrase):
                return wildcard_target(self, phrase, created.reason)
            self.last_missing = self._name_of(phrase)
            raise

    def _resolve(self, phrase: Phrase) -> Target:
        """Resolve a phrase on the server, but a project first among those that the script creates.

        A name in a project is resolved through that project, which may be new.
        """
        if phrase.type == "project" and (project := self._target_from_script(phrase)):
            return project
        return super()._resolve(phrase)

    def turnover(self, type: str, project: str) -> Turnover:
        """Return how many entities of a type the commands so far add to and remove from the project."""
        key = type, project
        return Turnover(self._newcomers.get(key), self._added.get(key, 0), self._removed[key], key in self._touched)

    def why_new(self, name: EntityName) -> str:
        """Return why the name means a new entity, such as `line 6 creates the instance`, or "" if it does not."""
        created = self._created.get(name)
        if created is None and name in self._deleted:
            created = self._created_if_missing.get(name)
        return created.reason if created and not created.same_as else ""

    def may_be_running(self, instance: Entity) -> bool:
        """Return whether the instance may be running. It is not if the script creates it without starting it."""
        name = self._name_of(Phrase("instance", instance.name, keys={"project": instance.project}))
        created = self._created.get(name)
        return created is None or not created.is_stopped

    def is_created(self, name: EntityName) -> bool:
        """Return whether a command so far creates something that may have this name."""
        phrase = Phrase(name.type, name.name, keys={"project": name.project, "pool": name.pool})
        return bool(self._target_from_script(phrase) or self._created_by_pattern(phrase))

    def _target_from_script(self, phrase: Phrase) -> Target | None:
        """Return the target for a name that the script creates or takes from an unknown value, and else None."""
        type, name, keys = phrase.type, phrase.name or "", phrase.keys
        if self._created or self.assumed:
            entity_name = self._name_of(phrase)
            created = self._created.get(entity_name) or self._created.get(self._brought_by(entity_name, keys))
            if created and created.same_as and created.same_as.type == type:
                return super().target(created.same_as)
            if created:
                return wildcard_target(self, phrase, created.reason)
            # What the last run left under an alias is an image and that alias.
            is_alias_of_assumed = type == "image_alias" and entity_name._replace(type="image") in self.assumed
            if entity_name in self.assumed or is_alias_of_assumed:
                return wildcard_target(self, phrase, f"the script creates the {noun(type)}")
        if type in NESTED and "/" in name:
            parent_name, _, part = name.partition("/")
            if parent := self._target_from_script(phrase._replace(type=TYPES[type].parent, name=parent_name)):
                return part_of(parent, type, part)
        for what, text in (("name", name), ("pool", keys.get("pool", ""))):
            if has_unknown(text):
                return wildcard_target(self, phrase, f"the {what} comes from `{sources_of(text)[0]}`")
        return None

    def _brought_by(self, name: EntityName, keys: Mapping[str, str]) -> EntityName:
        """Return the name whose creation also brings this one, or else the name itself.

        An alias brings its image, an instance its root volume, and a project its `default` profile.
        """
        if name.type == "image":
            return name._replace(type="image_alias")
        if name.type == "storage_volume" and keys.get("type") in ("container", "virtual-machine"):
            return EntityName("instance", name.project, name.name)
        if (name.type, name.name) == ("profile", "default") and name.project != "default":
            return EntityName("project", "", name.project)
        return name

    def _name_of(self, phrase: Phrase) -> EntityName:
        """Return the phrase's entity name, in the project that would store the entity."""
        type, keys = phrase.type, phrase.keys
        project = (keys.get("project") or self.default_project) if type in IN_PROJECT else ""
        if project and self.state.borrows(project, type, keys.get("type", "custom")):
            project = "default"
        name = (phrase.name or "").replace(Extent.UNQUOTED.value, Extent.ONE_WORD.value)  # Quotes make no difference.
        return EntityName(type, project, name, keys.get("pool", "") if type in POOLED else "")

    def _created_by_pattern(self, phrase: Phrase) -> _Created | None:
        """Return a creation under a partly known name, such as `job-$ID`, that the phrase's name fits, or None."""
        name = self._name_of(phrase)
        type = "image_alias" if name.type == "image" else name.type
        for pattern, created in self._patterns.get((type, name.project), {}).items():
            if re.fullmatch(pattern, name.name):
                return created
        return None

    def touch(self, effects: Effects) -> None:
        """Record of which types, and in which projects, a command creates, changes or deletes anything."""
        created = (creation.phrase for creation in effects.created)
        for phrase in (*created, *effects.refreshed, *effects.changed, *effects.deleted):
            name = self._name_of(phrase)
            self._touched.add((name.type, name.project))

    def apply(self, effects: Effects, call: LxcCall) -> None:
        """Record what a command creates, deletes and sets, for the commands after it."""
        self.touch(effects)
        for phrase in effects.deleted:
            self._delete(self._name_of(phrase), call)
        taken = [creation for creation in effects.created if self._is_taken(creation, call)]
        for creation in taken:
            self._created_if_missing[self._name_of(creation.phrase)] = self._created_by(creation, call)
        if taken:
            return
        new_projects = {creation.phrase.name for creation in effects.created if creation.phrase.type == "project"}
        for project, settings in effects.settings:
            self._change_settings(project, settings, project in new_projects, call)
        for creation in effects.created:
            self._create(creation, call)
            self._resolved.clear()

    def _is_taken(self, creation: Creation, call: LxcCall) -> bool:
        """Return whether the entity exists, and the script creates it only if it is missing, as with `|| true`."""
        phrase, name = creation.phrase, self._name_of(creation.phrase)
        may_skip = call.surroundings.is_tested or call.surroundings.is_conditional or phrase.type == "project"
        if not may_skip or creation.same_as or not name.name:
            return False
        if name in self._deleted or self._target_from_script(phrase):
            return False
        try:
            return not super().target(phrase).unseen
        except UsageError:
            return False

    def _delete(self, name: EntityName, call: LxcCall) -> None:
        """Record that a command deletes this name, and adjust the project's count of such entities."""
        self._deleted.add(name)
        key = name.type, name.project
        if not self.why_new(name):
            self._removed[key] += 1
        elif not call.surroundings.is_conditional and self._added.get(key):
            self._added[key] -= 1

    def _create(self, creation: Creation, call: LxcCall) -> None:
        """Record that a command creates a name, so that later commands find it, and count any new entity."""
        phrase = creation.phrase
        name = self._name_of(phrase)
        created = self._created_by(creation, call)._replace(same_as=self._original(creation.same_as))
        if creation.same_as and not created.same_as:  # What gets the name is new itself.
            created = created._replace(reason=self.target(creation.same_as).why_any or created.reason, is_stopped=False)
        if pattern := creation.pattern or _pattern_of(name.name):
            self._patterns.setdefault((name.type, name.project), {})[pattern] = created
        if name.name:
            self._created[name] = created
        if creation.same_as and creation.same_as.type == "image" and created.same_as:
            self._created[name._replace(type="image")] = created
        if not creation.same_as:
            key = name.type, name.project
            if phrase.type == "instance":
                self._newcomers[key] = wildcard_target(
                    self, phrase._replace(name=name.name or PLACEHOLDER), created.reason
                )
            most_added = math.inf if call.surroundings.is_repeated else 1
            self._added[key] = self._added.get(key, 0) + most_added

    def _created_by(self, creation: Creation, call: LxcCall) -> _Created:
        """Return the record of a creation, with a reason that names the command's line."""
        maker = f"line {call.line}" if self._has_lines else "an earlier command"
        return _Created(f"{maker} creates the {noun(creation.phrase.type)}", is_stopped=not creation.starts)

    def _original(self, phrase: Phrase | None) -> Phrase | None:
        """Return the phrase by which the server knows this entity today, before any rename.

        None if the entity is new.
        """
        if phrase is None or self.target(phrase).entity.id == UNGRANTED:
            return None
        created = self._created.get(self._name_of(phrase))
        return created.same_as if created and created.same_as else phrase

    def _change_settings(self, project: str, changes: Settings | None, is_new: bool, call: LxcCall) -> None:
        """Give a project its new settings in the state that later commands see.

        `changes` is None if the command does not show them. Then, or if it may not run, the settings become unknown.
        """
        judged = {key: value for key, value in (changes or {}).items() if key.startswith(_JUDGED_SETTINGS)}
        is_shown = changes is not None and not has_unknown("".join([*changes, *judged.values()]))
        if is_shown and not judged and not is_new:
            return
        before = _NEW_PROJECT if is_new else self.state.settings(project)
        after: Settings | None = None
        if is_shown and before is not None:
            after = {key: value for key, value in {**before, **judged}.items() if value}
        if call.surroundings.is_conditional and not is_new and after != before:
            after = None
        self.state = replace(self.state, project_settings={**self.state.project_settings, project: after})
        self._targets.clear()
        self._resolved.clear()


def _pattern_of(name: str) -> str:
    """Return a regular expression for a partly known name such as `job-$ID`, or "" if all or none of it is known."""
    known_parts = UNKNOWN_VALUE.split(name)[::3]  # The two groups of each mark come between them.
    if len(known_parts) == 1 or not any(known_parts):
        return ""
    return ".*".join(map(re.escape, known_parts))
