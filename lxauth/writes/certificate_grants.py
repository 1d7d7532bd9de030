"""The grants that give a group nearly the rights of a trust-store certificate."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access import group_rules
from lxauth.access.context import Context
from lxauth.access.group_rules import Granted, can_carry_grants, is_too_large, projects_of
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import UNRESTRICTED, Identity
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES

_ON_THE_SERVER = ("can_view_resources", "can_view_unmanaged_networks")
_ON_EACH_PROJECT = ("can_view_events", "can_view_operations", "can_view_metrics")
_BORROWED = [type for type, row in TYPES.items() if row.flag and type in GRANTABLE and type != "network_acl"]
"""A borrowed ACL is checked in the project that names it, where `operator` covers it."""


def matching_grants(context: Context, old: Identity) -> list[Granted]:
    if old.kind == UNRESTRICTED:
        return [(SERVER, "admin")]
    state, model = context.state, context.model
    projects = projects_of(state, old)
    lacking = [name for name in _ON_EACH_PROJECT if ("project", name) not in model.implied("project", "operator")]
    grants = [(project, name) for project in projects for name in ("operator", *lacking)]
    grants += [(SERVER, name) for name in _ON_THE_SERVER if name in model.grantable("server")]
    default = state.project("default")
    if default is None or default in projects:
        return grants
    for type in _BORROWED:
        more = list(_borrowed(context, type, projects, default))
        more += [(project, "can_view") for project in group_rules.unviewable_projects(model, grants + more)]
        if not is_too_large(state.server, grants + more):  # What does not fit shows as a loss.
            grants += more
    return list(dict.fromkeys(grants))


def _borrowed(context: Context, type: str, projects: list[Entity], default: Entity) -> Iterator[Granted]:
    """Grants on `default` for a whole type, or one by one where those would reach more than the certificate does."""
    state, model = context.state, context.model
    borrowers = [project for project in projects if state.borrows(project.name, type)]
    stored = state.inventory[type].by_project.get("default", []) if borrowers else []
    reached = [entity for entity in stored if any(_reaches(context, Target(entity, one)) for one in borrowers)]
    if len(reached) < len(stored) or type == "storage_volume":
        yield from ((entity, name) for entity in filter(can_carry_grants, reached) for name in model.grantable(type))
    elif borrowers:
        for name in model.grantable(type):
            offered = set(model.from_ancestor(type, name, "project")) & set(model.grantable("project"))
            yield default, min(sorted(offered), key=lambda one: len(model.implied("project", one)))


def _reaches(context: Context, target: Target) -> bool:
    if target.entity.type == "network":
        return context.authorizer.hiding_setting(target) == ""
    return target.entity.volume_type in ("", "custom")
