"""Fits a known model to a release whose own model was not read, and keeps what is only inferred apart."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from lxauth.model.callers import SERVER_ADMIN
from lxauth.model.families import grantable, project_change, project_view
from lxauth.model.model import Model, Pair, Relation
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.text.spelling import plural

_IS_RELATION_NAME = re.compile(r"[a-z][a-z0-9_]{0,49}").fullmatch
_EXPECTED = {
    ("instance", "can_connect_nbd"): Feature.NBD_ENTITLEMENT,
    ("storage_volume", "can_connect_nbd"): Feature.NBD_ENTITLEMENT,
}
"""Entitlements that are known by name only, for a server that does not list its own."""
_VIEW_BY_CHANGE = ("identity", "group", "identity_provider_group")
"""The change that made `can_edit` and `can_delete` give a project's view states a rule that would cover these too."""
_Types = dict[str, dict[str, Relation]]


def fit_to_server(model: Model, server: Server) -> Model:
    """Return a known model adapted to the entitlements that a newer server offers.

    Of a new entitlement, all that is sure is that a grant of it and server `admin` give it. What else probably gives
    it goes into the result's inferred model.
    """
    new_entitlements = _new_entitlements(model, server)
    sure = _copy_types(model.types)
    for type, name in new_entitlements:
        _add_sure_relation(sure, type, name, model.parents.get(type, ""))
    if "admin" in server.offered.get("server", ()):  # Otherwise this is not the server's whole list.
        for type, name in model.grantable_pairs:
            is_dropped = type in server.offered and name not in server.offered[type]
            if is_dropped:  # It keeps its place, but no group can hold it.
                sure[type][name] = sure[type][name]._replace(direct=("identity",))

    inferred = _copy_types(sure)
    for type, name in new_entitlements:
        _add_inferred_sources(inferred[type], model, type, name)
    if server.has(Feature.CHANGE_GIVES_VIEW):
        for type in _VIEW_BY_CHANGE:
            _add_sources(inferred[type], "can_view", grantable("can_edit", "can_delete"))
    inferred_model = Model(model.name, inferred, model.parents)
    return Model(model.name, sure, model.parents, frozenset(new_entitlements), inferred_model)


def _copy_types(types: Mapping[str, Mapping[str, Relation]]) -> _Types:
    """Return a copy of a model's relations that can be edited."""
    return {type: dict(relations) for type, relations in types.items()}


def _new_entitlements(model: Model, server: Server) -> list[Pair]:
    """Return the sorted entitlements that the server has and the model lacks, on the types that the model knows."""
    offered: set[Pair] = set()
    for type, names in server.offered.items():
        offered.update((type, name) for name in names if _IS_RELATION_NAME(name))
    for (type, name), feature in _EXPECTED.items():
        if server.has(feature) and type not in server.offered:
            offered.add((type, name))
    return sorted((type, name) for type, name in offered if type in model.types and name not in model.types[type])


def _add_sure_relation(types: _Types, type: str, name: str, parent: str) -> None:
    """Add a new entitlement to a type, as one that only a grant of it and server `admin` give."""
    if not name.startswith("can_"):  # It is a role, and `admin` gives no role by name.
        types[type][name] = grantable()
    elif parent == "server":
        types[type][name] = grantable(inherited=("admin",))
    elif parent:
        types["project"][SERVER_ADMIN] = Relation(inherited=("admin",))
        if parent != "project":  # A snapshot or a backup is one level further down.
            types[parent][SERVER_ADMIN] = Relation(inherited=(SERVER_ADMIN,))
        types[type][name] = grantable(inherited=(SERVER_ADMIN,))
    else:
        types[type][name] = grantable("admin")


def _add_inferred_sources(relations: dict[str, Relation], known: Model, type: str, name: str) -> None:
    """Add to a type's relations what probably gives a new entitlement, or what a new role may give."""
    if name.startswith("can_"):
        _add_sources(relations, name, _sources_by_pattern(known, type, name, relations))
    elif not name.endswith("_manager"):  # A new role may give anything on its entity.
        for entitlement in known.entitlements(type):
            if entitlement.startswith("can_"):
                _add_sources(relations, entitlement, grantable(name))


def _sources_by_pattern(known: Model, type: str, name: str, relation_names: Collection[str]) -> Relation:
    """Return a relation with what would give a new entitlement if it followed the pattern of the known ones."""
    is_view = name.startswith("can_view_")
    resources = name.split("_", 2)[-1]
    manager_roles = (role for role in relation_names if role.endswith("_manager"))
    managers = sorted(role for role in manager_roles if plural(role.removesuffix("_manager")) == resources)
    if type == "server":
        return grantable(*managers, "viewer") if is_view else grantable(*managers)
    if type == "project":
        return project_view(*managers) if is_view else project_change(*managers)
    return grantable(*known.entitlements(type))  # No pattern holds here, so any right on the entity may give it.


def _add_sources(relations: dict[str, Relation], name: str, extra: Relation) -> None:
    """Let the relations that give `extra` also give the named relation."""
    old = relations[name]
    relations[name] = Relation(old.direct, old.implied_by + extra.implied_by, old.inherited + extra.inherited)
