"""The model of each LXD version, written from its regular pattern."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.model.model import MEMBERS, Model, Relation
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.types import TYPES
from lxauth.text.spelling import plural


class Family(NamedTuple):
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
_SERVER_ROLES = {
    "identity": "permission_manager",
    "group": "permission_manager",
    "identity_provider_group": "permission_manager",
    "storage_pool": "storage_pool_manager",
    "project": "project_manager",
}
_USER_ACTIONS = ("can_access_console", "can_access_files", "can_connect_sftp", "can_exec")
_OPERATOR_ACTIONS = ("can_update_state", "can_manage_snapshots", "can_manage_backups")


def family_of(server: Server) -> Family:
    """The newest of its series. What came after the last release that was read, it has if its extensions say so."""
    features = server.released_features
    name = [family.name for family in FAMILIES if family.features <= features][-1]
    if server.has(Feature.UNREAD_RELEASE):
        features |= server.features
    recent = FAMILIES[-1].features - _FEATURES_OF_6_9
    return Family(name, (features - recent) | (server.features & recent))


def grantable(*implied_by: str, inherited: tuple[str, ...] = ()) -> Relation:
    return Relation((MEMBERS,), tuple(filter(None, implied_by)), inherited)


def family_model(family: Family) -> Model:
    """LXD's own relations. `with_callers` adds those for certificates and IdP groups."""
    later = [row for row in TYPES.values() if row.code and row.since in family.features and row.name not in _RESOURCES]
    resources = [*_RESOURCES, *(row.name for row in later if row.parent == "project")]
    held_by_server = [*_SERVER_ROLES, *(row.name for row in later if row.parent == "server")]
    types = {"server": _server(family, held_by_server), "certificate": _managed("identities")}
    for name in held_by_server:
        types[name] = _managed(plural(name), change_gives_view=name not in _SERVER_ROLES)
    types["project"] |= _project(resources)
    if Feature.CHANGE_GIVES_VIEW in family.features:
        types["project"]["can_view"] = project_view("can_edit", "can_delete")
    del types["storage_pool"]["can_view"]  # Every caller sees every pool.
    types["group"]["member"] = Relation(("identity",))
    types["group"]["can_view"] = grantable("member", inherited=("can_view_groups",))
    parents = {name: "server" for name in types if name != "server"} | dict.fromkeys(resources, "project")

    types |= {name: _managed(plural(name)) for name in resources}
    types["instance"] |= _instance_actions()
    for part in ("snapshot", "backup"):
        manage = f"can_manage_{part}s"
        types["storage_volume"][manage] = grantable(inherited=("can_edit_storage_volumes",))
        for owner in ("instance", "storage_volume"):
            changes = dict.fromkeys(("can_edit", "can_delete"), Relation(inherited=(manage,)))
            types[f"{owner}_{part}"] = {"can_view": Relation(inherited=("can_view",)), **changes}
            parents[f"{owner}_{part}"] = owner
    return Model(family.name, types, parents)


def _managed(things: str, change_gives_view: bool = True) -> dict[str, Relation]:
    changes = {f"can_{verb}": grantable(inherited=(f"can_{verb}_{things}",)) for verb in ("edit", "delete")}
    return changes | {"can_view": grantable(*(changes if change_gives_view else ()), inherited=(f"can_view_{things}",))}


def _server(family: Family, held: list[str]) -> dict[str, Relation]:
    relations = {role: grantable() for role in ("admin", "viewer", *_SERVER_ROLES.values())}
    relations |= {name: grantable("admin") for name in ("can_edit", "can_override_cluster_target_restriction")}
    relations["can_view_permissions"] = grantable("permission_manager", "admin")
    streams = ("events", "operations") if Feature.OWN_EVENTS in family.features else ("privileged_events",)
    for things in (*streams, "resources", "metrics", "warnings", "unmanaged_networks"):
        relations[f"can_view_{things}"] = grantable("viewer", "admin")
    for name in held:
        for verb in ("create", "edit", "delete"):
            relations[f"can_{verb}_{plural(name)}"] = grantable(_SERVER_ROLES.get(name, ""), "admin")
        if name != "storage_pool":
            relations[f"can_view_{plural(name)}"] = grantable(_SERVER_ROLES.get(name, ""), "viewer", "admin")
    return relations


def project_view(*managers: str) -> Relation:
    return grantable(*managers, "viewer", "operator", inherited=("can_view_projects",))


def project_change(*managers: str) -> Relation:
    return grantable(*managers, "operator", inherited=("can_edit_projects",))


def _project(resources: list[str]) -> dict[str, Relation]:
    relations = {"operator": grantable(), "viewer": grantable()}
    relations |= {name: project_view() for name in ("can_view", "can_view_events", "can_view_operations")}
    relations["can_view_metrics"] = grantable("viewer", "operator", inherited=("can_view_metrics",))
    relations["can_operate_instances"] = project_change("instance_manager")
    for name in resources:
        manager = f"{name}_manager"
        relations |= {manager: grantable(), f"can_view_{plural(name)}": project_view(manager)}
        relations |= {f"can_{verb}_{plural(name)}": project_change(manager) for verb in ("create", "edit", "delete")}
    return relations


def _instance_action(*roles: str) -> Relation:
    return grantable(*roles, "operator", inherited=("can_operate_instances",))


def _instance_actions() -> dict[str, Relation]:
    return {
        "user": grantable(),
        "operator": grantable(),
        "can_view": grantable("user", "operator", "can_edit", "can_delete", inherited=("can_view_instances",)),
        **{name: _instance_action("user") for name in _USER_ACTIONS},
        **{name: _instance_action() for name in _OPERATOR_ACTIONS},
    }
