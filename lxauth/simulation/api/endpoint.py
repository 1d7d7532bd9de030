"""One method and path of LXD's API, and what guards it."""

from __future__ import annotations

import re
from enum import Enum, auto
from typing import NamedTuple

from lxauth.simulation.restrictions.checks import ProjectCheck
from lxauth.state.features import Feature
from lxauth.state.types import CREATED_BY, NESTED, TYPES, USED_BY_TYPES

Right = tuple[str, str]
"""An entity type and an entitlement, as LXD's log names them."""


class Audience(Enum):
    """Who gets as far as the guard."""

    ANYBODY = auto()
    TRUSTED = auto()
    """Any identity but a metrics certificate, which LXD knows only on `/1.0/metrics`."""
    PROJECT = auto()
    """A trusted caller that can view the request's project, as for most lists."""


class Step(Enum):
    """Something that a handler does which can refuse a request that has passed the guard, or spare it the guard.

    Each has a function in `steps/`, which says what it is.
    """

    NAMED_IN_BODY = auto()
    KEEPS_DEFAULT = auto()
    METRICS = auto()
    EVENTS = auto()
    OPERATION_VIEW = auto()
    OPERATION_CANCEL = auto()
    PROJECT_CONTENTS = auto()
    PROJECT_LINK = auto()
    REPLICATOR_LINK = auto()
    LINK_IDENTITY = auto()
    TRUST_TOKEN = auto()
    INITIAL_IDENTITY = auto()
    IDENTITY_UPDATE = auto()
    MAPPING_UPDATE = auto()
    FINE_GRAINED_ONLY = auto()
    CERTIFICATE_UPDATE = auto()
    CERTIFICATE_DELETE = auto()
    PUBLIC_IMAGE = auto()
    IMAGE_LIST = auto()
    PUBLISH = auto()
    ALIAS_TARGET = auto()
    INSTANCE_IMAGE = auto()
    INSTANCE_COPY = auto()
    INSTANCE_MOVE = auto()
    EVERY_INSTANCE = auto()
    STANDBY = auto()
    RESTORE = auto()
    CHILD_LIST = auto()
    VOLUME_COPY = auto()
    VOLUME_MOVE = auto()
    VOLUME_STATE = auto()
    HOST_INTERFACE = auto()
    KEEPS_BUILT_IN = auto()
    REGISTRY_VIEW = auto()
    REGISTRY_LINK = auto()
    REGISTRY_SOURCE = auto()
    STANDALONE = auto()
    UNKNOWN_RIGHT = auto()
    DOWNLOAD = auto()
    IMAGE_COPY = auto()
    CERTIFICATE_REMOVAL = auto()


TYPE_AT_PATH = {f"/1.0{row.path}": type for type, row in TYPES.items()}
"""The type of entity at each path, which has `{}` for each variable part."""
_TARGETING = ("server", "can_override_cluster_target_restriction")
_STEP_RIGHTS: dict[Step, tuple[Right, ...]] = {
    Step.METRICS: (("project", "can_view_metrics"),),
    Step.EVENTS: (
        ("server", "can_view_events"),
        ("server", "can_view_privileged_events"),
        ("project", "can_view_events"),
    ),
    Step.OPERATION_VIEW: (("server", "can_view_operations"), ("project", "can_view_operations")),
    Step.OPERATION_CANCEL: (("server", "can_edit"),),
    Step.PROJECT_CONTENTS: tuple((type, "can_delete") for type in USED_BY_TYPES["project"]),
    Step.PROJECT_LINK: (("cluster_link", "can_view"),),
    Step.REPLICATOR_LINK: (("cluster_link", "can_view"),),
    Step.LINK_IDENTITY: (("server", "can_create_identities"),),
    Step.IDENTITY_UPDATE: (("group", "can_view"),),
    Step.IMAGE_LIST: (("project", "can_view"),),
    Step.REGISTRY_SOURCE: (("server", "can_create_image_registries"),),
    Step.INSTANCE_IMAGE: (("image", "can_view"),),
    Step.INSTANCE_COPY: (
        *((type, name) for type in ("instance", "instance_snapshot") for name in ("can_view", "can_edit")),
        _TARGETING,
    ),
    Step.INSTANCE_MOVE: (("project", "can_create_instances"), _TARGETING),
    Step.EVERY_INSTANCE: (("instance", "can_update_state"),),
    Step.CHILD_LIST: (("instance", "can_view"), ("storage_volume", "can_view")),
    Step.VOLUME_COPY: (
        ("storage_volume", "can_view"),
        ("storage_volume_snapshot", "can_view"),
        ("storage_volume", "can_edit"),
    ),
    Step.VOLUME_MOVE: (("project", "can_create_storage_volumes"), _TARGETING),
}
"""The rights for lack of which each step may refuse a request."""


class Endpoint(NamedTuple):
    """One method and path of LXD's API, with its guard and the further checks of its handler."""

    method: str
    path: str
    """The path, with each variable part in braces. A part that names an entity has the name of its type."""
    guard: Right | None = None
    """The right that LXD checks first: on the path's entity of that type, or else the project or the server."""
    audience: Audience = Audience.TRUSTED
    steps: tuple[Step, ...] = ()
    lists: str = ""
    """The type that it lists. The reply leaves out those that the caller cannot view."""
    project_check: ProjectCheck | None = None
    in_project: bool = False
    """Whether it reads the `project` parameter."""
    has_server_operation: bool = False
    """Whether some version answers it with an operation that is in no project."""
    skips_project_view: bool = False
    """Whether it needs no `can_view` on the project, even on a server that checks that on each request."""
    since: Feature | None = None
    until: Feature | None = None
    """The feature with which LXD removed it."""
    reveals: tuple[Right, ...] = ()
    """Rights that add to the reply, such as an entity's configuration. Without them it is still sent."""
    tries: tuple[Right, ...] = ()
    """Rights that LXD checks on each such request, though most callers send it for something else."""

    @property
    def is_read(self) -> bool:
        """Return whether the method is GET or HEAD."""
        return self.method in ("GET", "HEAD")

    @property
    def used_by_types(self) -> tuple[str, ...]:
        """Return the types in the reply's `used_by` lists, from which LXD leaves out what the caller cannot view."""
        if not self.is_read:
            return ()
        path = re.sub(r"\{\w+\}", "{}", self.path)
        shown_type = self.lists or TYPE_AT_PATH.get(path) or TYPE_AT_PATH.get(path + "/{}", "")
        return USED_BY_TYPES.get(shown_type, ())

    @property
    def spans_projects(self) -> bool:
        """Return whether the endpoint reads the `all-projects` parameter."""
        return self.in_project and self.method == "GET" and not self.guard and self.lists not in NESTED

    @property
    def subject(self) -> str:
        """Return the entity type that the endpoint creates, or else the type that its guard checks."""
        type, entitlement = self.guard or ("", "")
        return CREATED_BY.get(entitlement, type)

    @property
    def rights(self) -> frozenset[Right]:
        """Return every right for lack of which some version of LXD refuses some request to this endpoint.

        LXD tries other rights only to shape a reply.
        """
        rights = {right for step in self.steps for right in _STEP_RIGHTS.get(step, ())}
        if self.guard:
            rights.add(self.guard)
        if self.guard and self.guard[0] == "identity":  # An entry of the trust store is checked as a certificate.
            rights.add(("certificate", self.guard[1]))
        if self.in_project and not self.skips_project_view:
            rights.add(("project", "can_view"))
        return frozenset(rights)
