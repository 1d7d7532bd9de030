"""Rebuilds the requests behind recorded uses, where a request needs more than the rights whose checks LXD logs.

A recording has no request's body, so each request that the uses may have been part of counts as made.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from lxauth.access.context import Context
from lxauth.actions.action import Action
from lxauth.activity.unused.needed_rights import NeededRight, Use
from lxauth.errors import UsageError
from lxauth.simulation.api.request import Request
from lxauth.simulation.requirements import UNGRANTED
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER

_ANY_IMAGE = NeededRight(SERVER, ("image", "can_view"))


class RecordedRequests:
    """Finds the requests that uses may have been part of, and asks what `check` would require of each."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._creations: dict[tuple[str, Address], Action | None] = {}

    def behind(self, uses: Collection[Use]) -> tuple[list[Action], set[NeededRight]]:
        """Return the requests behind one identity's uses, and the rights that those need."""
        actions = []
        rights: set[NeededRight] = set()
        for creation in _creations_from_other_projects(uses):
            if creation not in self._creations:
                self._creations[creation] = self._action_of_creation(*creation)
            if action := self._creations[creation]:
                actions.append(action)
                rights.update(_rights_needed_by(action))
            else:
                rights.add(_ANY_IMAGE)
        return actions, rights

    def _action_of_creation(self, project: str, image: Address) -> Action | None:
        """Return the action of creating an instance from an image, or None if the image or a project is gone."""
        from lxauth.actions.requests import action_of_request  # It takes long to load, and is seldom needed.

        source = {"type": "image", "fingerprint": image.key[0], "project": image.project}
        request = Request("POST", "/1.0/instances", {"project": project}, {"source": source}, awaited=True)
        try:
            return action_of_request(self._context.names, request, "")
        except UsageError:
            return None


def _creations_from_other_projects(uses: Collection[Use]) -> Iterator[tuple[str, Address]]:
    """Yield each project in which an instance was created, with each image that was viewed in another project."""
    projects = [parse_url(url) for entitlement, _, url, _ in uses if entitlement == "can_create_instances"]
    for project in filter(None, projects):
        images = (parse_url(url) for entitlement, type, url, _ in uses if (type, entitlement) == _ANY_IMAGE.right)
        for image in filter(None, images):
            if image.project != project.key[0]:
                yield project.key[0], image


def _rights_needed_by(action: Action) -> Iterator[NeededRight]:
    """Yield the rights that an action requires or may require, and those that exempt from its obstacles."""
    exemptions = (obstacle.unless for obstacle in action.obstacles if obstacle.unless)
    for requirement in (*action.requirements, *exemptions):
        entity = requirement.target.entity
        nearest_real = next(level for level in entity.lineage if level.id != UNGRANTED)
        yield NeededRight(nearest_real, (entity.type, requirement.entitlement))
