"""Fits a known model, by its pattern, to the entitlements that a newer server offers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from lxauth.model.families import grantable, instance_action, project_change, project_view
from lxauth.model.model import Model, Relation
from lxauth.text.spelling import plural

_RELATION_NAME = re.compile(r"[a-z][a-z0-9_]{0,49}").fullmatch


def fitted(model: Model, offered: Mapping[str, Collection[str]]) -> Model:
    fresh = {
        (type, name)
        for type, names in offered.items()
        for name in names
        if type in model.types and name not in model.types[type] and _RELATION_NAME(name)
    }
    types = {type: dict(relations) for type, relations in model.types.items()}
    for type, name in sorted(fresh):
        roles = {*types[type], *(other for kind, other in fresh if kind == type)}
        types[type][name] = _by_pattern(model, type, name, roles)
    if "admin" in offered.get("server", ()):  # Otherwise this is not the server's whole list.
        for type, name in model.grantable_pairs:
            if type in offered and name not in offered[type]:  # It keeps its place, but no group can hold it.
                types[type][name] = types[type][name]._replace(direct=("identity",))
    return Model(model.name, types, model.parents, frozenset(fresh))


def _by_pattern(model: Model, type: str, name: str, roles: Collection[str]) -> Relation:
    if not name.startswith("can_"):
        return grantable()
    views = name.startswith("can_view_")
    things = name.split("_", 2)[-1]
    managers = sorted(r for r in roles if r.endswith("_manager") and plural(r.removesuffix("_manager")) == things)
    if type == "server":
        return grantable(*managers, "viewer" if views else "", "admin")
    if type == "project":
        return project_view(*managers) if views else project_change(*managers)
    if type == "instance" and not views:
        return instance_action()
    like = model.types[type].get("can_view" if views else "can_edit") or model.types[type]["can_edit"]
    return grantable(inherited=like.inherited)
