"""Works out the grants that give a group nearly the rights of a trust-store certificate."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, is_too_large, projects_of, unviewable_projects
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import UNRESTRICTED, Identity
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES

_ON_THE_SERVER = ("can_view_resources", "can_view_unmanaged_networks")
_ON_EACH_PROJECT = ("can_view_events", "can_view_operations", "can_view_metrics")
_BORROWED_TYPES = [type for type, row in TYPES.items() if row.flag and type in GRANTABLE and type != "network_acl"]
"""A borrowed ACL is checked in the project that names it, where `operator` covers it."""


def matching_grants(context: Context, certificate: Identity) -> list[Granted]:
    """Return the grants that come closest to a trust-store certificate's rights.

    For a restricted one, that is `operator` on its projects, some views, and what they borrow from project `default`.
    """
    if certificate.kind == UNRESTRICTED:
        return [(SERVER, "admin")]
    state, model = context.state, context.model
    projects = projects_of(state, certificate)
    of_operator = model.implied("project", "operator")
    beyond_operator = [entitlement for entitlement in _ON_EACH_PROJECT if ("project", entitlement) not in of_operator]
    grants = [(project, entitlement) for project in projects for entitlement in ("operator", *beyond_operator)]
    grants += [(SERVER, entitlement) for entitlement in _ON_THE_SERVER if entitlement in model.grantable("server")]
    default = state.project("default")
    if default is None or default in projects:
        return grants
    for type in _BORROWED_TYPES:
        borrowed = list(_grants_on_borrowed(context, type, projects, default))
        borrowed += [(project, "can_view") for project in unviewable_projects(model, grants + borrowed)]
        if not is_too_large(state.server, grants + borrowed):  # What does not fit shows as a loss.
            grants += borrowed
    return list(dict.fromkeys(grants))


def _grants_on_borrowed(context: Context, type: str, projects: list[Entity], default: Entity) -> Iterator[Granted]:
    """Yield grants for the entities of one type that some projects borrow from project `default`.

    They are grants on `default` for the whole type, or on each entity where those would reach more than is borrowed.
    """
    state, model = context.state, context.model
    borrowers = [project for project in projects if state.borrows(project.name, type)]
    if not borrowers:
        return
    stored = state.inventory[type].by_project.get("default", [])
    reached = [
        entity for entity in stored if any(_is_reachable(context, Target(entity, project)) for project in borrowers)
    ]
    if len(reached) < len(stored) or type == "storage_volume":
        for entity in filter(can_carry_grants, reached):
            yield from ((entity, entitlement) for entitlement in model.grantable(type))
        return
    for entitlement in model.grantable(type):
        giving_it = set(model.from_ancestor(type, entitlement, "project")) & set(model.grantable("project"))
        narrowest = min(sorted(giving_it), key=lambda name: len(model.implied("project", name)))
        yield default, narrowest


def _is_reachable(context: Context, target: Target) -> bool:
    """Return whether a project can use a borrowed entity: any but a hidden network, or a volume that is not custom."""
    if target.entity.type == "network":
        return context.authorizer.hiding_setting(target) == ""
    return target.entity.volume_type in ("", "custom")
