"""The facts that the conditions of steps ask for, worked out once for all subjects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

from lxauth.access.context import Context
from lxauth.access.paths.host import Exposure, exposed_instances
from lxauth.simulation.requirements import UNGRANTED, RequestRequirements
from lxauth.state.check_limits import flawed_refs
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.words.names import Names
from lxauth.words.placeholders import PLACEHOLDER

if TYPE_CHECKING:
    from lxauth.simulation.api.request import Request

DATA_TYPES = ("instance", "storage_volume")
"""The types of entity that hold data."""
NEW_NAME = f"{PLACEHOLDER}new"


def is_new(entity: Entity) -> bool:
    """Return whether the entity stands for one that a step makes, such as a copy."""
    return entity.name == NEW_NAME


def data_entity(state: State, entity: Entity) -> Entity | None:
    """Return the instance or custom volume whose data the entity is, or is a snapshot or backup of. Else None."""
    owner = next((level for level in entity.lineage if level.type in DATA_TYPES), None)
    if owner is None or owner.volume_type in ("", "custom"):
        return owner
    namesakes = state.inventory["instance"].named(owner.name) if owner.is_root_volume else []
    return next((instance for instance in namesakes if instance.project == owner.project), None)


class Estate:
    """A server's instances, volumes and projects, as the steps of paths see them."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.state = context.state
        self._names = context.names
        self._tamed: frozenset[str] = frozenset()
        self._required: dict[str, RequestRequirements] = {}
        # A changed copy of the estate shares these, since no change to a setting affects them.
        self._entities: dict[tuple[str, str], list[Entity]] = {}
        self._classes: dict[str, list[list[Entity]]] = {}
        self._parts: dict[str, dict[str, Entity]] = {}
        self._instances_with_volumes = cache(self._find_instances_with_volumes)
        self._attachments: dict[str, dict[str, list[Entity]]] = {}

    def changed(self, settings: Mapping[str, Mapping[str, str]], tamed: frozenset[str]) -> Estate:
        """Return the estate as if projects also had these settings, and the `tamed` instances did not open the host."""
        by_project = dict(self.state.project_settings)
        for project, changes in settings.items():
            by_project[project] = {**(by_project[project] or {}), **changes}
        estate = copy(self)
        estate.state = replace(self.state, project_settings=by_project)
        estate._names = Names(estate.state, self.context.model, "default", self._names.caller_can_view)
        estate._tamed = tamed
        estate._required = {}
        return estate

    def required(self, request: Request) -> RequestRequirements:
        """Return what the route table requires of a request, and what it finds in the way."""
        # The route table is slow to load, and most questions are settled without it.
        from lxauth.simulation.api.handler import requirements_of_request

        key = repr(request)
        if key not in self._required:
            self._required[key] = requirements_of_request(self._names, request)
        return self._required[key]

    # Projects and their entities.

    @cached_property
    def projects(self) -> dict[str, Entity]:
        """The projects in sight, by name and in that order."""
        return dict(sorted((project.name, project) for project in self.state.inventory["project"]))

    def users_of_project(self, project: str, type: str) -> list[str]:
        """Return the projects that use this project's entities of a type: itself, and for `default` its borrowers."""
        if project != "default":
            return [project]
        return [name for name in self.projects if self.state.home_of(name, type) == "default"]

    def entities(self, type: str, project: str) -> list[Entity]:
        """Return the entities of a type that a project stores. Of volumes, those are the custom ones."""
        if (type, project) not in self._entities:
            stored = self.state.inventory[type].by_project.get(project, [])
            if type == "storage_volume":
                stored = [volume for volume in stored if volume.key[1] == "custom"]
            self._entities[type, project] = stored
        return self._entities[type, project]

    def new(self, type: str, project: str, pool: str = "") -> Entity:
        """Return an entity that stands for a new one, made through this project. Only project-wide rights reach it."""
        home = self.projects.get(self.state.home_of(project, type), self.projects[project])
        key = (pool, "custom", NEW_NAME) if pool else (NEW_NAME,)
        return Entity(type, f"{type}:{UNGRANTED}", NEW_NAME, key, home, home.name)

    def classes(self, project: str) -> list[list[Entity]]:
        """Split a project's instances and volumes into classes that no step can tell apart, but by a grant on one."""
        if project not in self._classes:
            classes: list[list[Entity]] = []
            for type in DATA_TYPES:
                entities = self.entities(type, project)
                flawed = flawed_refs(entities) if entities else set()
                keys = (entity.ref if entity.ref in flawed else self._class_key(entity) for entity in entities)
                classes += grouped(zip(keys, entities, strict=True)).values()
            self._classes[project] = classes
        return self._classes[project]

    def _class_key(self, entity: Entity) -> object:
        """Return all that the steps read of an instance or volume.

        Snapshots are left out: any project-wide right over them comes with a right that leads to the data as well.
        """
        configs = self.state.configs()
        has_backup = self.backup_of(entity) is not None
        config = repr(configs.own.get(entity.ref))
        if entity.type == "instance":
            return has_backup, config, configs.profiles.get(entity.ref), entity.ref in configs.virtual_machines
        return has_backup, config, entity.pool, entity.location, tuple(self.instances_with(entity))

    # Backups and snapshots.

    def backup_of(self, entity: Entity) -> Entity | None:
        """Return one backup of an instance or volume, or None if none is in sight."""
        return self._one_part_each(f"{entity.type}_backup").get(entity.ref)

    def snapshot_of(self, entity: Entity) -> Entity | None:
        """Return one snapshot of an instance or volume, or None if none is in sight."""
        return self._one_part_each(f"{entity.type}_snapshot").get(entity.ref)

    def projects_with_backups(self, type: str) -> set[str]:
        """Return the projects in which an instance, or else a volume, has a backup that is in sight."""
        return {backup.project for backup in self._one_part_each(f"{type}_backup").values()}

    def _one_part_each(self, part_type: str) -> dict[str, Entity]:
        """Return one backup or snapshot of each instance or volume that has any, by the ref of that owner."""
        if part_type not in self._parts:
            parts = [] if self._is_too_costly(part_type) else self.state.inventory[part_type].entities
            self._parts[part_type] = {part.parent.ref: part for part in parts if part.parent}
        return self._parts[part_type]

    def _is_too_costly(self, part_type: str) -> bool:
        """Return whether the type is unread, and over HTTPS would take a request for each volume, or minutes."""
        if self.state.server.ids != "url" or part_type in self.state.inventory.indexes:
            return False
        return part_type == "storage_volume_backup" or self.state.has_slow_lists

    def hides_backups(self, type: str) -> bool:
        """Return whether an instance or volume that is in sight may have a backup that is not."""
        part_type = f"{type}_backup"
        # LXD lists an instance's backups with it, so one that it hides belongs to an instance that it hides.
        return self._is_too_costly(part_type) or (type == "storage_volume" and part_type in self.state.unlisted)

    def hides_snapshots(self, type: str) -> bool:
        """Return whether the snapshots of instances, or else of volumes, are left unread."""
        return self._is_too_costly(f"{type}_snapshot")

    # What instances are made of.

    def profiles_of(self, instance: Entity) -> list[Entity]:
        """Return the profiles that an instance uses."""
        return self._in_sight(self.state.configs().profiles.get(instance.ref, ()))

    def instances_using(self, profile: Entity) -> Iterator[Entity]:
        """Return the instances that use a profile, in any project."""
        return filter(None, map(self.state.inventory.get, self.state.configs().users.get(profile.ref, ())))

    def instances_with(self, volume: Entity) -> list[Entity]:
        """Return the instances to which a custom volume is attached, directly or by a profile."""
        projects = self._instances_with_volumes() if volume.project == "default" else [volume.project]
        return [instance for project in projects for instance in self._attached_in(project).get(volume.ref, ())]

    def has_volume_of_default(self, project: str) -> bool:
        """Return whether an instance of this project has a volume of `default` attached."""
        return project in self._instances_with_volumes() and self._home_of_attached_volumes(project) == "default"

    @cached_property
    def borrowed_volumes(self) -> dict[str, list[Entity]]:
        """The volumes of `default` that another project's instances have attached, by that project's name."""
        projects = filter(self.has_volume_of_default, self._instances_with_volumes().keys() - {"default"})
        return {project: self._in_sight(list(self._attached_in(project))) for project in projects}

    def _find_instances_with_volumes(self) -> dict[str, list[Entity]]:
        """Return, by project, the instances whose own config, or a profile's, attaches a custom volume."""
        configs = self.state.configs()
        owners = (ref for ref, config in configs.own.items() if any(disk.volume for disk in config.devices.values()))
        return grouped((instance.project, instance) for instance in self._in_sight(configs.instances_of(owners)))

    def _attached_in(self, project: str) -> dict[str, list[Entity]]:
        """Return the instances of a project to which each custom volume is attached, by the volume's ref."""
        if project not in self._attachments:
            self._attachments[project] = grouped(
                (volume.ref, instance)
                for instance in self._instances_with_volumes().get(project, ())
                for disk in self.state.configs().expanded(instance.ref).devices.values()
                for volume in self._volumes_named(disk.volume, disk.pool, instance)
            )
        return self._attachments[project]

    def _home_of_attached_volumes(self, project: str) -> str:
        """Return the project that stores the volumes which are attached to this project's instances.

        The volumes themselves show that, if all are in sight. A project's settings may take a slow request.
        """
        if project not in self.state.project_settings:
            has_own_volumes = bool(self.entities("storage_volume", project))
            if "storage_volume" not in self.state.gaps:
                return project if has_own_volumes else "default"
        return self.state.home_of(project, "storage_volume")

    def _volumes_named(self, name: str, pool: str, instance: Entity) -> list[Entity]:
        """Return the custom volumes that a disk of the instance can mean. Cluster members may each have a namesake."""
        project = self._home_of_attached_volumes(instance.project)
        by_name = self.state.inventory["storage_volume"].by_name
        volumes = [volume for volume in by_name.get(name, ()) if volume.key[:2] == (pool, "custom")]
        volumes = [volume for volume in volumes if volume.project == project]
        roots = (root for root in by_name.get(instance.name, ()) if root.is_root_volume)
        member = next((root.location for root in roots if root.project == instance.project), "")
        return [volume for volume in volumes if not member or volume.location in ("", member)]

    def exposed_instances(self) -> Iterator[tuple[Entity, Sequence[Exposure]]]:
        """Yield each instance that opens the host to whoever is inside it, with the ways in which it does."""
        for ref, exposures in exposed_instances(self.state.configs()).items():
            if ref not in self._tamed and (instance := self.state.inventory.get(ref)):
                yield instance, exposures

    def _in_sight(self, refs: Sequence[str]) -> list[Entity]:
        """Return the entities with these refs, without those that lxauth cannot see."""
        return list(filter(None, map(self.state.inventory.get, refs)))
