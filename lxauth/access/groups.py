"""Groups: the grants that one holds, what LXD asks of it before storing it, and personal groups.

LXD grants only to groups, so what one subject alone should hold goes in a personal group of its own.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from lxauth.model.model import Model
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity, is_raw_ref
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.percent_names import has_percent
from lxauth.state.principals import Group, Identity
from lxauth.state.server import Server
from lxauth.state.state import State

if TYPE_CHECKING:  # Every question loads this module, and only writes and fixes need the changes.
    from lxauth.state.changes import Change

ADMINS = "admins"
"""The group that LXD makes for its administrators."""
MOST_GRANTS = 99
"""The most grants that LXD stores for a group that touches any project, on a server that checks the project view."""
Granted = tuple[Entity, str]
"""A grant as its entity and its entitlement."""

_PERSONAL_PREFIX = "personal-"
_LONGEST_PERSONAL_NAME = 80
"""The most characters of a subject's name that go into the name of its personal group."""


def grants_of(state: State, group: Group) -> list[Granted]:
    """Return the group's grants, without those on an entity that is gone or of a type that lxauth does not know."""
    grants = []
    for entitlement, ref in group.grants:
        if not is_raw_ref(ref) and (entity := state.inventory.get(ref)):
            grants.append((entity, entitlement))
    return grants


def all_grants(state: State, group: Group) -> list[Granted]:
    """Return the group's grants, including those on types that lxauth does not know."""
    return [*grants_of(state, group), *group.raw_grants]


def projects_of(state: State, certificate: Identity) -> list[Entity]:
    """Return the projects on a certificate's list, without those that are gone."""
    return [project for ref in certificate.projects if (project := state.inventory.get(ref))]


def touched_projects(grants: Iterable[Granted]) -> list[Entity]:
    """Return the projects that the grants are on or in, each once."""
    projects = {project.ref: project for entity, _ in grants if (project := entity.owner)}
    return list(projects.values())


def ignores_idp_groups(server: Server) -> bool:
    """Return whether the server is known to read no IdP groups at login, since `oidc.groups.claim` is empty."""
    return server.settings is not None and not server.settings.get("oidc.groups.claim")


# What LXD asks of a group before it stores it.


def is_protected(server: Server, group: str) -> bool:
    """Return whether this is the `admins` group, on a server that refuses to change its grants or delete it."""
    return group == ADMINS and server.has(Feature.PROTECTED_ADMINS)


def can_carry_grants(entity: Entity) -> bool:
    """Return whether the entity's name lets a grant on it work.

    LXD decodes a grant's URL twice, so one on a name with `%` fails or lands on another entity.
    """
    return not has_percent(entity) and not name_flaw(entity)


def is_storable(state: State, model: Model, grants: list[Granted]) -> bool:
    """Return whether LXD would store a group with exactly these grants."""
    server = state.server
    return not (
        required_views(server, model, grants) or is_too_large(server, grants) or uncheckable_entities(server, grants)
    )


def required_views(server: Server, model: Model, grants: list[Granted]) -> list[Entity]:
    """Return the entities on which a group with these grants lacks a view that LXD insists on.

    Where an inferred rule may give the view, the entity is left out, so that LXD decides.
    """
    model = model.inferred_model or model
    projects = unviewable_projects(model, grants) if server.has(Feature.GROUPS_NEED_PROJECT_VIEW) else []
    return projects + unviewable_entities(server, model, grants)


def unviewable_projects(model: Model, grants: list[Granted]) -> list[Entity]:
    """Return the projects that the grants are on or in, and that these same grants do not let their holder view."""
    sources = model.sources("project", "can_view")
    viewed = {entity.ref for entity, entitlement in grants if entitlement in sources.get(entity.type, ())}
    if SERVER.ref in viewed:
        return []
    return [project for project in touched_projects(grants) if project.ref not in viewed]


def unviewable_entities(server: Server, model: Model, grants: list[Granted]) -> list[Entity]:
    """Return the entities, projects apart, that have one of the grants and that the grants do not let one view.

    The list is empty on a server that does not insist on these views.
    """
    if not server.has(Feature.GROUPS_NEED_EVERY_VIEW):
        return []
    held = grouped((entity.ref, entitlement) for entity, entitlement in grants)

    def is_viewed(entity: Entity) -> bool:
        """Return whether one of the group's grants lets it view the entity."""
        sources = model.sources(entity.type, "can_view")
        for level in entity.lineage:
            if any(name in sources.get(level.type, ()) for name in held.get(level.ref, ())):
                return True
        return False

    needing_view = dict.fromkeys(
        entity for entity, _ in grants if entity.type != "project" and "can_view" in model.grantable(entity.type)
    )
    return [entity for entity in needing_view if not is_viewed(entity)]


def uncheckable_entities(server: Server, grants: list[Granted]) -> list[Entity]:
    """Return the granted entities whose names make LXD fail when it checks the group's project views.

    For that check, LXD puts every grant of the group to OpenFGA.
    """
    if not server.has(Feature.GROUPS_NEED_PROJECT_VIEW) or not touched_projects(grants):
        return []
    return list(dict.fromkeys(entity for entity, _ in grants if name_flaw(entity)))


def is_too_large(server: Server, grants: list[Granted]) -> bool:
    """Return whether these are more grants than LXD stores for one group."""
    return len(grants) > MOST_GRANTS and server.has(Feature.GROUPS_NEED_PROJECT_VIEW) and bool(touched_projects(grants))


# Personal groups.


class PersonalGroup(NamedTuple):
    """The group that takes the grants meant for one subject alone."""

    name: str
    setup: tuple[Change, ...] = ()
    """The changes that create it and put the subject in it. Grants come after, so a second run can finish a first."""


def personal_group(state: State, subject: Entity) -> PersonalGroup:
    """Return the personal group of an identity or IdP group, with the changes that set it up if there is none yet.

    A group that anybody else is in is not personal, whatever its name. A new subject with the name of a deleted one
    does not inherit its group.
    """
    from lxauth.state.changes import CreateGroup

    base_name = _personal_base_name(subject)
    member = state.identities.get(subject.ref) or state.idp_groups[subject.ref]
    for group in sorted((state.groups[ref] for ref in member.groups), key=lambda group: group.name):
        if re.fullmatch(rf"{re.escape(base_name)}(-\d+)?", group.name) and _member_count(state, group) == 1:
            return PersonalGroup(group.name)

    name, numbers = base_name, count(2)
    while name in state.group_named and not _is_blank(state, state.group_named[name]):
        name = f"{base_name}-{next(numbers)}"
    joining = membership_change(subject, name)
    if name in state.group_named:
        return PersonalGroup(name, (joining,))
    return PersonalGroup(name, (CreateGroup(name, "Personal group"), joining))


def is_personal(state: State, group: Group) -> bool:
    """Return whether the group has a personal group's name and at most one member."""
    return group.name.startswith(_PERSONAL_PREFIX) and _member_count(state, group) <= 1


def membership_change(subject: Entity, group: str) -> Change:
    """Return the change that puts an identity in the group, or maps an IdP group to it."""
    from lxauth.state.changes import AddMapping, AddMember

    if subject.type == "identity_provider_group":
        return AddMapping(group, subject.name)
    return AddMember(group, subject)


def _personal_base_name(subject: Entity) -> str:
    """Return the name of the subject's personal group, before any number is added to make it unique."""
    name = f"idp-group/{subject.name}" if subject.type == "identity_provider_group" else subject.name
    slug = re.sub(r"[^a-z0-9.]+", "-", name.lower())
    return _PERSONAL_PREFIX + slug[:_LONGEST_PERSONAL_NAME].strip("-.")


def _member_count(state: State, group: Group) -> int:
    """Return the number of identities in the group plus the number of IdP groups that map to it."""
    return len(state.members[group.entity.ref]) + len(state.mappings[group.entity.ref])


def _is_blank(state: State, group: Group) -> bool:
    """Return whether the group is known to have no grants, members or mappings."""
    return not (group.grants or _member_count(state, group) or state.access_gaps)
