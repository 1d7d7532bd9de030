"""One request as LXD's handler sees it: its endpoint, its entities, and what it is found to require."""

from __future__ import annotations

import re
from contextlib import suppress

from lxauth.errors import UnknownName, UsageError
from lxauth.simulation.api.endpoint import Step
from lxauth.simulation.api.lookup import Match
from lxauth.simulation.api.request import Body, Request
from lxauth.simulation.requirements import UNGRANTED, Obstacle, Requirement
from lxauth.state.check_limits import name_failure
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource
from lxauth.state.server import is_true
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, SNAPSHOTS_AND_BACKUPS, TYPES, VOLUME_TYPES
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import quoted_list
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase

RESTRICTED_ONLY = frozenset({RightsSource.PROJECTS})
METRICS_ONLY = frozenset({RightsSource.METRICS, RightsSource.PROJECT_METRICS})
THE_SERVER = Target(SERVER)

_FORBIDDEN = Note('"Forbidden"')
_NOT_FOUND = Note('"Not Found"', NoteKind.NOT_FOUND)
_DENIED = Note('"Forbidden", or "Not Found" if the entity is hidden from them', NoteKind.NOT_FOUND)
_HOST_INTERFACE = Note("it is no managed network, but may be an interface of the host", NoteKind.NOT_LISTED)
_NAMES_INTERFACE = re.compile(r"lo|(eth|en|em|wl|ib|bond|team|br|vlan|docker|virbr|vmbr|wg|tun|tap)[\w.-]*").fullmatch
"""The host's interfaces are not read. Any other name that is no network is taken for a slip."""


class Call:
    """One request on its way through a handler. Each step adds requirements, obstacles or notes to it."""

    def __init__(self, names: Names, request: Request, match: Match) -> None:
        self.names = names
        self.state = names.state
        self.request = request
        self.endpoint = match.endpoint
        self.variables = match.variables
        self.body = Body(request.body)
        self.project = request.query.get("project") or "default"
        self.all_projects = self.endpoint.spans_projects and is_true(request.query.get("all-projects"))
        self.member = request.query.get("target", "")
        self.operation_project = "" if self.endpoint.has_server_operation else self.project
        """The project of the operation that the request may start. Empty for none. A step may change it."""
        self.requirements: list[Requirement] = []
        self.obstacles: list[Obstacle] = []
        self.notes: list[str] = []
        self.target = self._path_target()
        self.guard = self._guard()
        """The requirement that LXD checks before the handler runs. A step may change it, or take it away."""

    def has(self, feature: Feature) -> bool:
        """Return whether the server has the feature."""
        return self.state.server.has(feature)

    def named(self, type: str, name: str, project: str = "", /, **keys: str) -> Target:
        """Look up an entity that the request names, by default in the request's project. Raise if it does not exist."""
        if type in IN_PROJECT:
            keys["project"] = project or self.project
        return self.names.target(Phrase(type, name, None, keys))

    def pooled(self, type: str, name: str, project: str, member: str, /, **keys: str) -> Target:
        """Look up a volume or bucket on a cluster member, or else in a pool that the members share."""
        if not member or not self.state.server.clustered:
            return self.named(type, name, project, **keys)
        try:
            return self.named(type, name, project, location=member, **keys)
        except UnknownName:
            with suppress(UsageError):
                shared = self.named(type, name, project, **keys)
                if not shared.entity.location:
                    return shared
            raise

    def instance_or_snapshot(self, name: str, project: str = "") -> Target:
        """Look up an instance, or a snapshot if the name is `INSTANCE/SNAPSHOT`."""
        if "/" not in name:
            return self.named("instance", name, project)
        self.named("instance", name.partition("/")[0], project)
        return self.named("instance_snapshot", name, project)

    def requirement(self, target: Target, entitlement: str, when: str = "") -> Requirement:
        """Build a requirement with the symptom of its refusal, and do not add it to the call.

        With `when`, it is needed only in that case. One on a snapshot or backup is stated on its parent.
        """
        if target.entity.type in NESTED:
            if entitlement != "can_view":
                part = target.entity.type.rpartition("_")[2]
                entitlement = f"can_manage_{part}s"
            target = parent_of(target)
        symptom = self._symptom(target.entity, entitlement)
        if when:
            return Requirement(target, entitlement, Note(f"{symptom}, if {when}", symptom.kind), unconfirmed=True)
        return Requirement(target, entitlement, symptom)

    def need(self, target: Target, entitlement: str, when: str = "") -> None:
        """Add a requirement, and any obstacle that LXD meets in checking it.

        With `when`, it is needed only in that case.
        """
        self.requirements.append(self.requirement(target, entitlement, when))
        self.check_type(target.entity.type)
        if target.entity.type in NESTED:
            self.check_name(target.entity, when)

    def check_name(self, checked: Entity, when: str = "") -> None:
        """Add an obstacle if the entity's name makes LXD's check of it fail.

        This is for an entity that is no requirement's target. The authorizer sees to those that are.
        """
        if text := name_failure(checked):
            advice = "have it renamed over the unix socket, or with an unrestricted certificate"
            text = f"{text}, if {when}" if when else text
            self.obstacles.append(
                Obstacle(text, certain=not when, powers=frozenset({RightsSource.GROUPS}), advice=advice)
            )

    def check_type(self, type: str) -> None:
        """Add an obstacle for restricted certificates if the checked type is a snapshot or backup.

        LXD's code for certificates knows no entitlement on those, and fails when asked for one.
        """
        if type in SNAPSHOTS_AND_BACKUPS and self.has(Feature.GROUPS):
            text = "LXD answers a restricted certificate's request for snapshots or backups with an internal error"
            self.obstacles.append(Obstacle(text, powers=RESTRICTED_ONLY))

    def doubt(self, text: str, target: Target, entitlement: str) -> None:
        """Add an uncertain obstacle, from which this entitlement on the target exempts a caller.

        It is for a right that LXD may ask for on entities which lxauth cannot name, and which this entitlement would
        cover.
        """
        self.obstacles.append(Obstacle(text, certain=False, unless=self.requirement(target, entitlement)))

    def note_variant(self, variant: str, need: str) -> None:
        """If the request's body is not given, add a note on what the request would also need with a special body.

        For example, a creation with no body is judged as a plain one, and the note says what a copy needs.
        """
        if self.request.unshown and not self.request.body:
            self.notes.append(f"{variant} also needs {need}; to ask about one, give the request's JSON body")

    def _symptom(self, entity: Entity, entitlement: str) -> Note:
        """Return the error that a caller sees who lacks this entitlement."""
        if text := self.request.symptom:
            return text if isinstance(text, Note) else Note(text)
        if entitlement == "can_view":
            return _NOT_FOUND
        # LXD says "Not Found" where the caller cannot view the entity. Everybody sees the server and the pools.
        is_seen = entity.type in ("server", "storage_pool") or entitlement.startswith("can_create_")
        return _FORBIDDEN if is_seen else _DENIED

    def _path_target(self) -> Target:
        """Return the last entity in the request's path, or else its project or the server. Each must exist."""
        target = THE_SERVER
        if self.endpoint.in_project and not self.all_projects:
            target = self.names.project(self.project)
        if self.member.startswith("@"):
            self.named("cluster_group", self.member[1:])
        elif self.member not in ("", "none"):
            self.named("cluster_member", self.member)
        if (volume_type := self.variables.get("volume_type", "custom")) not in VOLUME_TYPES:
            raise UsageError(f"no volume type `{volume_type}`", f"there are {quoted_list(VOLUME_TYPES)}")
        for type in self.variables:
            if type in TYPES:
                path_target = self._in_path(type)
                if type != "storage_pool" or not self.endpoint.in_project:
                    target = path_target
        return target

    def _in_path(self, type: str) -> Target:
        """Look up the entity of this type that the request's path names."""
        name = self.variables[type]
        if type in NESTED:
            name = f"{self.variables[TYPES[type].parent]}/{name}"
        if type in POOLED:
            keys = {"pool": self.variables["storage_pool"]}
            if "volume_type" in self.variables:
                keys["type"] = self.variables["volume_type"]
            # In a move between members, `target` is where the volume goes.
            origin = self.body.part("source").text("location") if Step.VOLUME_MOVE in self.endpoint.steps else ""
            return self.pooled(type, name, self.project, origin or self.member, **keys)
        if type == "identity":
            method = self.endpoint.path.split("/")[4]  # /1.0/auth/identities/METHOD/NAME
            return self._identity(method, name)
        try:
            return self.named(type, name)
        except UnknownName as error:
            is_plausible = Step.HOST_INTERFACE in self.endpoint.steps and _NAMES_INTERFACE(name) and not error.near
            if is_plausible and (interface := self._host_interface(name)):
                return interface
            raise

    def _identity(self, method: str, name: str) -> Target:
        """Look up the identity in a path, which may be a certificate of the trust store."""
        identities = self.names.subjects.identities(f"{method}/{name}")
        if identities and identities[0].entity.type == "certificate":
            return self.named("certificate", name)
        return self.named("identity", f"{method}/{name}")

    def _host_interface(self, name: str) -> Target | None:
        """Return a target for an interface of the host, or None if the request's project has its own networks.

        LXD checks an interface as a network of `default` that has no grants of its own.
        """
        default = self.state.project("default")
        if default is None or not (self.project == "default" or self.state.borrows(self.project, "network")):
            return None
        through = None if self.project == "default" else self.names.project(self.project).entity
        entity = Entity("network", f"network:{UNGRANTED}", name, (name,), default, "default")
        return Target(entity, through, _HOST_INTERFACE, follows_parent=True)

    def _guard(self) -> Requirement | None:
        """Return the requirement that the endpoint's guard puts on this request, or None if it has no such guard."""
        if self.endpoint.guard is None:
            return None
        type, entitlement = self.endpoint.guard
        if type == "identity" and "identity" not in self.variables:
            text = f"needs {entitlement} on the session's identity, and lxauth cannot see whose session it is"
            self.doubt(text, THE_SERVER, f"{entitlement}_identities")
            return None
        target = THE_SERVER if type == "server" else self.target
        if target.entity.type in NESTED and type not in NESTED:
            target = parent_of(target)
        if self.endpoint.skips_project_view and type == "network":
            target = target._replace(unnamed=True)
        self.check_type(type)
        if type in NESTED:
            self.check_name(target.entity)
        if self.request.in_list:
            target = target._replace(in_list=True)
        return self.requirement(target, entitlement)


def parent_of(target: Target) -> Target:
    """Return the target for the instance, volume or network that a snapshot, backup or other part belongs to."""
    otherwise = parent_of(target.otherwise) if target.otherwise else None
    unseen = "" if target.follows_parent else target.unseen
    parent = target.entity.parent or SERVER
    return Target(parent, target.through, unseen, otherwise, unnamed=target.unnamed, why_any=target.why_any)


def ungranted(entity: Entity) -> Entity:
    """Return a copy of the entity to which no grant on the entity itself applies."""
    return entity._replace(ref=f"{entity.type}:{UNGRANTED}")
