"""The checks that LXD makes against a project's settings, by kind of request."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto

from lxauth.language.api.request import Request
from lxauth.language.names import Names
from lxauth.language.requirements import Obstacle
from lxauth.state.target import Target


class ProjectCheck(Enum):
    INSTANCE_CREATE = auto()
    INSTANCE_UPDATE = auto()
    INSTANCE_MOVE = auto()
    PROFILE_CREATE = auto()
    PROFILE_UPDATE = auto()
    SNAPSHOT_CREATE = auto()
    BACKUP_CREATE = auto()
    VOLUME_CREATE = auto()
    VOLUME_UPDATE = auto()
    VOLUME_MOVE = auto()
    IMAGE_CREATE = auto()
    NETWORK_CREATE = auto()
    NETWORK_UPDATE = auto()
    LISTEN_ADDRESS_CREATE = auto()
    ZONE_CREATE = auto()


def project_obstacles(names: Names, check: ProjectCheck, request: Request, target: Target) -> Iterator[Obstacle]:
    """`target` is the entity in the request's path, or the project where the path names none."""
    yield from ()
