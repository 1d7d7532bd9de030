"""Fits a known model to a release whose own model was not read, and keeps what is only inferred apart."""

from __future__ import annotations

import re
from collections.abc import Collection

from lxauth.model.callers import SERVER_ADMIN
from lxauth.model.families import grantable, project_change, project_view
from lxauth.model.model import Model, Pair, Relation
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.text.spelling import plural

_RELATION_NAME = re.compile(r"[a-z][a-z0-9_]{0,49}").fullmatch
_EXPECTED = {
    ("instance", "can_connect_nbd"): Feature.NBD_ENTITLEMENT,
    ("storage_volume", "can_connect_nbd"): Feature.NBD_ENTITLEMENT,
}
"""Entitlements that are known by name only, for a server that does not list its own."""
_VIEW_BY_CHANGE = ("identity", "group", "identity_provider_group")
"""The change that made `can_edit` and `can_delete` give a project's view states a rule that would cover these too."""
_Types = dict[str, dict[str, Relation]]


def fitted(model: Model, server: Server) -> Model:
    """Of a new entitlement, all that is sure is that a grant of it and server `admin` give it."""
    fresh = _fresh(model, server)
    sure: _Types = {type: dict(relations) for type, relations in model.types.items()}
    for type, name in fresh:
        sure[type][name] = _by_admin(sure, model.parents.get(type, ""), name)
    if "admin" in server.offered.get("server", ()):  # Otherwise this is not the server's whole list.
        for type, name in model.grantable_pairs:
            if name not in server.offered.get(type, [name]):  # It keeps its place, but no group can hold it.
                sure[type][name] = sure[type][name]._replace(direct=("identity",))
    generous: _Types = {type: dict(relations) for type, relations in sure.items()}
    for type, name in fresh:
        _infer(generous, model, type, name)
    for type in _VIEW_BY_CHANGE if server.has(Feature.CHANGE_GIVES_VIEW) else ():
        _widen(generous[type], "can_view", grantable("can_edit", "can_delete"))
    return Model(model.name, sure, model.parents, frozenset(fresh), Model(model.name, generous, model.parents))


def _fresh(model: Model, server: Server) -> list[Pair]:
    offered = {(type, name) for type, names in server.offered.items() for name in names if _RELATION_NAME(name)}
    offered |= {pair for pair, since in _EXPECTED.items() if server.has(since) and pair[0] not in server.offered}
    return sorted((type, name) for type, name in offered if type in model.types and name not in model.types[type])


def _by_admin(types: _Types, parent: str, name: str) -> Relation:
    if not name.startswith("can_"):  # `admin` gives no role by name.
        return grantable()
    if parent == "project":
        types["project"][SERVER_ADMIN] = Relation(inherited=("admin",))
        return grantable(inherited=(SERVER_ADMIN,))
    return grantable(inherited=("admin",)) if parent == "server" else grantable("admin")


def _infer(types: _Types, known: Model, type: str, name: str) -> None:
    relations = types[type]
    if name.startswith("can_"):
        _widen(relations, name, _by_pattern(known, type, name, relations))
    elif not name.endswith("_manager"):  # A new role may give anything on its entity.
        for given in (one for one in known.entitlements(type) if one.startswith("can_")):
            _widen(relations, given, grantable(name))


def _by_pattern(known: Model, type: str, name: str, roles: Collection[str]) -> Relation:
    views = name.startswith("can_view_")
    things = name.split("_", 2)[-1]
    managers = sorted(r for r in roles if r.endswith("_manager") and plural(r.removesuffix("_manager")) == things)
    if type == "server":
        return grantable(*managers, "viewer" if views else "")
    if type == "project":
        return project_view(*managers) if views else project_change(*managers)
    return grantable(*known.entitlements(type))  # No pattern holds here, so any right on the entity may give it.


def _widen(relations: dict[str, Relation], name: str, more: Relation) -> None:
    old = relations[name]
    relations[name] = Relation(old.direct, old.implied_by + more.implied_by, old.inherited + more.inherited)
