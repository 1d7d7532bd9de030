"""What groups and certificates hold, and what LXD asks of a group before it stores it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from lxauth.model.model import Model
from lxauth.state import changes as c
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity, is_raw_ref
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.percent_names import has_percent
from lxauth.state.principals import Group, Identity
from lxauth.state.server import Server
from lxauth.state.state import State

ADMINS = "admins"
"""The group that LXD makes for its administrators."""
MOST_GRANTS = 99
"""For a group that touches any project, on a server that checks the project view."""
Granted = tuple[Entity, str]


def is_protected(server: Server, group: str) -> bool:
    return group == ADMINS and server.has(Feature.PROTECTED_ADMINS)


def ignores_idp_groups(server: Server) -> bool:
    """Whether it is known to read no groups at login."""
    return server.settings is not None and not server.settings.get("oidc.groups.claim")


def can_carry_grants(entity: Entity) -> bool:
    """LXD decodes a grant's URL twice, so one on a name with `%` fails or lands on another entity."""
    return not has_percent(entity) and not name_flaw(entity)


def grants_of(state: State, group: Group) -> list[Granted]:
    """Without those on an entity that is gone, or of a type that lxauth does not know."""
    known = (grant for grant in group.grants if not is_raw_ref(grant.ref))
    return [(entity, entitlement) for entitlement, ref in known if (entity := state.inventory.get(ref))]


def all_grants(state: State, group: Group) -> list[Granted]:
    """With those of a type that lxauth does not know."""
    return [*grants_of(state, group), *group.raw_grants]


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


def unviewable_entities(server: Server, model: Model, grants: list[Granted]) -> list[Entity]:
    """On a server that insists on it: the entities, projects apart, that have a grant and lack the view."""
    if not server.has(Feature.GROUPS_NEED_EVERY_VIEW):
        return []
    held = grouped((entity.ref, entitlement) for entity, entitlement in grants)

    def is_viewed(entity: Entity) -> bool:
        sources = model.sources(entity.type, "can_view")
        return any(name in sources.get(one.type, ()) for one in entity.lineage for name in held.get(one.ref, ()))

    viewable = (
        entity for entity, _ in grants if entity.type != "project" and "can_view" in model.grantable(entity.type)
    )
    return [entity for entity in dict.fromkeys(viewable) if not is_viewed(entity)]


def required_views(server: Server, model: Model, grants: list[Granted]) -> list[Entity]:
    """The entities for lack of whose view LXD refuses to store these grants. Where that is inferred, LXD decides."""
    model = model.generous or model
    projects = unviewable_projects(model, grants) if server.has(Feature.GROUPS_NEED_PROJECT_VIEW) else []
    return projects + unviewable_entities(server, model, grants)


def uncheckable_entities(server: Server, grants: list[Granted]) -> list[Entity]:
    """To check a group's views, LXD puts every grant to OpenFGA, and then fails on these."""
    checks = server.has(Feature.GROUPS_NEED_PROJECT_VIEW) and touched_projects(grants)
    return list(dict.fromkeys(entity for entity, _ in grants if name_flaw(entity))) if checks else []


def is_too_large(server: Server, grants: list[Granted]) -> bool:
    return len(grants) > MOST_GRANTS and server.has(Feature.GROUPS_NEED_PROJECT_VIEW) and bool(touched_projects(grants))


def is_storable(state: State, model: Model, grants: list[Granted]) -> bool:
    server = state.server
    return not (
        required_views(server, model, grants) or is_too_large(server, grants) or uncheckable_entities(server, grants)
    )


# MERGED (personal): Personal groups. LXD grants only to groups, so what one subject alone should hold goes in a group of its own.  # noqa: E501

_PREFIX = "personal-"
_LONGEST_STEM = 80


class PersonalGroup(NamedTuple):
    name: str
    founding: tuple[c.Change, ...] = ()
    """What makes it, if the subject has none yet. Grants come after these, so that a second run can finish a first."""


def personal_group(state: State, subject: Entity) -> PersonalGroup:
    """A group that anybody else is in is not personal, whatever its name. Nor does a namesake inherit one."""
    stem = _stem(subject)
    own = (state.identities.get(subject.ref) or state.idp_groups[subject.ref]).groups
    for group in sorted((state.groups[ref] for ref in own), key=lambda group: group.name):
        if re.fullmatch(rf"{re.escape(stem)}(-\d+)?", group.name) and _holders(state, group) == 1:
            return PersonalGroup(group.name)
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    name = next(name for name in names if name not in state.group_named or _is_blank(state, state.group_named[name]))
    creation = () if name in state.group_named else (c.CreateGroup(name, "Personal group"),)
    return PersonalGroup(name, (*creation, joining(subject, name)))


def is_personal(state: State, group: Group) -> bool:
    return group.name.startswith(_PREFIX) and _holders(state, group) <= 1


def joining(subject: Entity, group: str) -> c.Change:
    is_idp_group = subject.type == "identity_provider_group"
    return c.AddMapping(group, subject.name) if is_idp_group else c.AddMember(group, subject)


def _stem(subject: Entity) -> str:
    name = f"idp-group/{subject.name}" if subject.type == "identity_provider_group" else subject.name
    return _PREFIX + re.sub(r"[^a-z0-9.]+", "-", name.lower())[:_LONGEST_STEM].strip("-.")


def _holders(state: State, group: Group) -> int:
    return len(state.members[group.entity.ref]) + len(state.mappings[group.entity.ref])


def _is_blank(state: State, group: Group) -> bool:
    return not (group.grants or _holders(state, group) or state.access_gaps)
