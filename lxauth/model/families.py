"""Builds the model of each LXD version from its regular pattern. Versions that share a model are a family."""

from __future__ import annotations

from msgspec import Struct

from lxauth.model.model import MEMBERS, Model, Relation
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.types import TYPES
from lxauth.text.spelling import plural


class Family(Struct, frozen=True):
    """The LXD versions that share a model: the name of one of them, and the features that shape the model."""

    name: str
    features: frozenset[Feature]


_FEATURES_OF_6_7 = frozenset({Feature.OWN_EVENTS, Feature.PLACEMENT_GROUPS})
_FEATURES_OF_6_9 = _FEATURES_OF_6_7 | {Feature.REPLICATORS, Feature.CLUSTER_LINKS}
# Oldest first. A server belongs to the last family whose features it has.
FAMILIES = (
    Family("6.5", frozenset()),
    Family("5.21.7", frozenset({Feature.OWN_EVENTS})),
    Family("6.7", _FEATURES_OF_6_7),
    Family("6.9", _FEATURES_OF_6_9),
    Family("6.10", _FEATURES_OF_6_9 | {Feature.CHANGE_GIVES_VIEW, Feature.IMAGE_REGISTRIES}),
)
_RESOURCES = (
    *("image", "image_alias", "instance", "network", "network_acl", "network_zone", "profile"),
    *("storage_volume", "storage_bucket"),
)
"""The types in a project that every family has."""
_SERVER_ROLES = {
    "identity": "permission_manager",
    "group": "permission_manager",
    "identity_provider_group": "permission_manager",
    "storage_pool": "storage_pool_manager",
    "project": "project_manager",
}
"""The server's role that manages each type."""
_USER_ACTIONS = ("can_access_console", "can_access_files", "can_connect_sftp", "can_exec")
_OPERATOR_ACTIONS = ("can_update_state", "can_manage_snapshots", "can_manage_backups")


def family_of(server: Server) -> Family:
    """Return the model family of a server: the newest whose features its version has.

    What came after the last release whose model was read counts only if the server's extensions show it.
    """
    features = server.released_features
    matching_families = [family for family in FAMILIES if family.features <= features]
    if server.has(Feature.UNREAD_RELEASE):
        features |= server.features
    recent_features = FAMILIES[-1].features - _FEATURES_OF_6_9
    return Family(matching_families[-1].name, (features - recent_features) | (server.features & recent_features))


def grantable(*implied_by: str, inherited: tuple[str, ...] = ()) -> Relation:
    """Return a relation that a group can be granted, and that these relations also give. Empty names are skipped."""
    return Relation((MEMBERS,), tuple(filter(None, implied_by)), inherited)


def family_model(family: Family) -> Model:
    """Build a family's model with LXD's own relations. `with_callers` adds those for certificates and IdP groups."""
    later_types = [
        row for row in TYPES.values() if row.code and row.since in family.features and row.name not in _RESOURCES
    ]
    project_types = [*_RESOURCES, *(row.name for row in later_types if row.parent == "project")]
    server_types = [*_SERVER_ROLES, *(row.name for row in later_types if row.parent == "server")]

    # The server, and the types directly below it
    types = {"server": _server_relations(family, server_types), "certificate": _view_edit_delete("identities")}
    for type in server_types:
        types[type] = _view_edit_delete(plural(type), change_gives_view=type not in _SERVER_ROLES)
    types["project"] |= _project_relations(project_types)
    if Feature.CHANGE_GIVES_VIEW in family.features:
        types["project"]["can_view"] = project_view("can_edit", "can_delete")
    del types["storage_pool"]["can_view"]  # Every caller sees every pool.
    types["group"]["member"] = Relation(("identity",))
    types["group"]["can_view"] = grantable("member", inherited=("can_view_groups",))
    parents = {type: "server" for type in types if type != "server"}

    # The types in a project
    for type in project_types:
        types[type] = _view_edit_delete(plural(type))
        parents[type] = "project"
    types["instance"] |= _instance_relations()

    # Snapshots and backups, on which nothing can be granted
    for part in ("snapshot", "backup"):
        can_manage = f"can_manage_{part}s"
        types["storage_volume"][can_manage] = grantable(inherited=("can_edit_storage_volumes",))
        for owner in ("instance", "storage_volume"):
            types[f"{owner}_{part}"] = {
                "can_view": Relation(inherited=("can_view",)),
                "can_edit": Relation(inherited=(can_manage,)),
                "can_delete": Relation(inherited=(can_manage,)),
            }
            parents[f"{owner}_{part}"] = owner
    return Model(family.name, types, parents)


def _view_edit_delete(plural_type: str, change_gives_view: bool = True) -> dict[str, Relation]:
    """Return a type's `can_edit`, `can_delete` and `can_view`, each inherited from the parent's right on all such."""
    view_sources = ("can_edit", "can_delete") if change_gives_view else ()
    return {
        "can_edit": grantable(inherited=(f"can_edit_{plural_type}",)),
        "can_delete": grantable(inherited=(f"can_delete_{plural_type}",)),
        "can_view": grantable(*view_sources, inherited=(f"can_view_{plural_type}",)),
    }


def _server_relations(family: Family, child_types: list[str]) -> dict[str, Relation]:
    """Return the server's roles and entitlements, with those for each type directly below it."""
    relations = {role: grantable() for role in ("admin", "viewer", *_SERVER_ROLES.values())}
    relations["can_edit"] = grantable("admin")
    relations["can_override_cluster_target_restriction"] = grantable("admin")
    relations["can_view_permissions"] = grantable("permission_manager", "admin")
    streams = ("events", "operations") if Feature.OWN_EVENTS in family.features else ("privileged_events",)
    for topic in (*streams, "resources", "metrics", "warnings", "unmanaged_networks"):
        relations[f"can_view_{topic}"] = grantable("viewer", "admin")
    for type in child_types:
        manager = _SERVER_ROLES.get(type, "")
        for verb in ("create", "edit", "delete"):
            relations[f"can_{verb}_{plural(type)}"] = grantable(manager, "admin")
        if type != "storage_pool":
            relations[f"can_view_{plural(type)}"] = grantable(manager, "viewer", "admin")
    return relations


def project_view(*managers: str) -> Relation:
    """Return a project's right to see: `managers`, `viewer`, `operator` and server `can_view_projects` give it."""
    return grantable(*managers, "viewer", "operator", inherited=("can_view_projects",))


def project_change(*managers: str) -> Relation:
    """Return a project's right to change contents: `managers`, `operator` and server `can_edit_projects` give it."""
    return grantable(*managers, "operator", inherited=("can_edit_projects",))


def _project_relations(child_types: list[str]) -> dict[str, Relation]:
    """Return a project's roles and entitlements, with those for each type that it holds."""
    relations = {"operator": grantable(), "viewer": grantable()}
    for name in ("can_view", "can_view_events", "can_view_operations"):
        relations[name] = project_view()
    relations["can_view_metrics"] = grantable("viewer", "operator", inherited=("can_view_metrics",))
    relations["can_operate_instances"] = project_change("instance_manager")
    for type in child_types:
        manager = f"{type}_manager"
        relations[manager] = grantable()
        relations[f"can_view_{plural(type)}"] = project_view(manager)
        for verb in ("create", "edit", "delete"):
            relations[f"can_{verb}_{plural(type)}"] = project_change(manager)
    return relations


def _instance_relations() -> dict[str, Relation]:
    """Return an instance's roles `user` and `operator`, and the entitlements that they give."""
    relations = {
        "user": grantable(),
        "operator": grantable(),
        "can_view": grantable("user", "operator", "can_edit", "can_delete", inherited=("can_view_instances",)),
    }
    for name in _USER_ACTIONS:
        relations[name] = grantable("user", "operator", inherited=("can_operate_instances",))
    for name in _OPERATOR_ACTIONS:
        relations[name] = grantable("operator", inherited=("can_operate_instances",))
    return relations
