"""Relations and routes in a person's words."""

from __future__ import annotations

from lxauth.access.walker import Route, RouteStep
from lxauth.model import callers
from lxauth.state.entity import Entity

_OWN = {
    (callers.ROOT, "server"): "unrestricted: may do everything",
    (callers.RESTRICTED_CLIENT, "server"): "a restricted certificate",
    (callers.RESTRICTED_CLIENT, "project"): "restricted to this project ({})",
    (callers.METRICS_CLIENT, "server"): "a metrics certificate",
    (callers.METRICS_CLIENT, "project"): "a metrics certificate restricted to this project ({})",
    (callers.SOME_METRICS, "server"): "a restricted certificate, which gets its own projects' metrics",
    (callers.ITSELF, "identity"): "its own identity",
    (callers.ITSELF, "certificate"): "its own certificate",
    ("member", "group"): "member of group {}",
}


def step_text(step: RouteStep) -> str:
    own = _OWN.get((step.relation, step.entity.type))
    return own.format(step.entity.name) if own else f"{step.relation} on {step.entity}"


def group_label(group: Entity) -> str:
    return f"{'group' if group.type == 'group' else 'idp-group'}/{group.name}"


def route_text(route: Route) -> str:
    return " > ".join([*map(group_label, route.through), step_text(route.steps[0])])
