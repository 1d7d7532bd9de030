"""What groups and certificates hold, and what LXD asks of a group before it stores it."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.model.model import Model
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Identity
from lxauth.state.server import Server
from lxauth.state.state import State

MOST_GRANTS = 99
"""For a group that touches any project, on a server that checks the project view."""
Granted = tuple[Entity, str]


def is_protected(server: Server, group: str) -> bool:
    return group == "admins" and server.has(Feature.PROTECTED_ADMINS)


def ignores_idp_groups(server: Server) -> bool:
    """Whether it is known to read no groups at login."""
    return server.settings is not None and not server.settings.get("oidc.groups.claim")


def can_carry_grants(entity: Entity) -> bool:
    """LXD decodes a grant's URL twice, so one on a name with `%` fails or lands on another entity."""
    return not any("%" in part for part in entity.key)


def grants_of(state: State, group: Group) -> list[Granted]:
    """Without those on an entity that is gone, or of a type that lxauth does not know."""
    known = (grant for grant in group.grants if not grant.ref.startswith("type_"))
    return [(entity, entitlement) for entitlement, ref in known if (entity := state.inventory.get(ref))]


def projects_of(state: State, certificate: Identity) -> list[Entity]:
    """The projects on a certificate's list, without those that are gone."""
    return [project for ref in certificate.projects if (project := state.inventory.get(ref))]


def touched_projects(grants: Iterable[Granted]) -> list[Entity]:
    return list({project.ref: project for entity, _ in grants if (project := entity.owner)}.values())


def unviewable_projects(model: Model, grants: list[Granted]) -> list[Entity]:
    """The projects that the grants touch and do not themselves let their holder view."""
    sources = model.sources("project", "can_view")
    viewed = {entity.ref for entity, entitlement in grants if entitlement in sources.get(entity.type, ())}
    if SERVER.ref in viewed:
        return []
    return [project for project in touched_projects(grants) if project.ref not in viewed]


def required_views(server: Server, model: Model, grants: list[Granted]) -> list[Entity]:
    """The projects for lack of whose view LXD refuses to store these grants."""
    return unviewable_projects(model, grants) if server.has(Feature.GROUPS_NEED_PROJECT_VIEW) else []


def is_too_large(server: Server, grants: list[Granted]) -> bool:
    return len(grants) > MOST_GRANTS and server.has(Feature.GROUPS_NEED_PROJECT_VIEW) and bool(touched_projects(grants))


def is_storable(state: State, model: Model, grants: list[Granted]) -> bool:
    return not required_views(state.server, model, grants) and not is_too_large(state.server, grants)
