"""Adds the relations for what LXD decides outside its model: certificates, IdP groups and one's own identity."""

from __future__ import annotations

from lxauth.model.model import Model, Relation

ROOT = "unrestricted"
"""On the server: may do everything."""
RESTRICTED_CLIENT = "restricted_client"
"""On the server and on each of its projects: a restricted client certificate."""
METRICS_CLIENT = "metrics_client"
"""On the server, or on each of its projects if it is restricted: a metrics certificate."""
SOME_METRICS = "limited_metrics"
"""On the server: gets the metrics of its own projects. `can_view_metrics` there would reach every project."""
ITSELF = "itself"
"""On an identity or a certificate: is that very identity or certificate."""
SERVER_ADMIN = "server_admin"
"""On a project of a newer server: holds server `admin`. A relation can inherit only from its parent."""
OWN_RELATIONS = frozenset({ROOT, RESTRICTED_CLIENT, METRICS_CLIENT, SOME_METRICS, ITSELF, SERVER_ADMIN})
"""The relations that lxauth adds, and that LXD's own model lacks."""

_CERTIFICATE = ("certificate",)
_CREATED_BY_RESTRICTED_CLIENTS = (
    *("images", "image_aliases", "instances", "networks", "network_acls", "network_zones", "profiles"),
    *("storage_volumes", "storage_buckets"),
)
_ENTITLEMENTS_GIVEN = {
    ("server", RESTRICTED_CLIENT): ("can_view_resources", "can_view_unmanaged_networks"),
    ("server", METRICS_CLIENT): ("can_view_metrics",),
    ("project", RESTRICTED_CLIENT): (
        *("can_view", "can_view_events", "can_view_operations", "can_view_metrics"),
        *(f"can_create_{resources}" for resources in _CREATED_BY_RESTRICTED_CLIENTS),
    ),
    ("project", METRICS_CLIENT): ("can_view_metrics",),
    ("identity", ITSELF): ("can_view", "can_delete"),
    ("certificate", ITSELF): ("can_view",),
}
"""The entitlements that each added relation gives on the same entity, by type and relation."""


def with_callers(model: Model) -> Model:
    """Return the model with relations for certificates, IdP groups and one's own identity added.

    Applying this to its own result changes nothing, so an exported model can be loaded again.
    """
    types = {type: dict(relations) for type, relations in model.types.items()}
    parents = dict(model.parents)
    types.setdefault("server", {})
    for type in ("project", "identity", "certificate", "group", "identity_provider_group"):
        types.setdefault(type, {})
        parents.setdefault(type, "server")

    def add_sources(type: str, name: str, implied_by: tuple[str, ...] = (), inherited: tuple[str, ...] = ()) -> None:
        """Let further relations give a relation, if the model has it."""
        if old := types[type].get(name):
            implied_by = tuple(dict.fromkeys(old.implied_by + implied_by))
            inherited = tuple(dict.fromkeys(old.inherited + inherited))
            types[type][name] = Relation(old.direct, implied_by, inherited)

    types["server"][ROOT] = Relation(("certificate", "identity"))
    types["server"][SOME_METRICS] = Relation(_CERTIFICATE, (RESTRICTED_CLIENT,))
    types["project"][ROOT] = Relation(inherited=(ROOT,))
    types["group"]["member"] = Relation(("identity", "identity_provider_group#member"))
    types["identity_provider_group"]["member"] = Relation(("identity",))

    # Root gets every entitlement, and a restricted client all those on what its projects hold. An entitlement that a
    # role or a parent's entitlement gives reaches them through that one, and needs nothing added.
    for type in types:
        parent = parents.get(type)
        for name in model.entitlements(type):
            rule = types[type][name]
            if rule.implied_by:
                continue
            if type == "server":
                add_sources(type, name, implied_by=(ROOT,))
            elif parent in ("server", "project") and not rule.inherited:
                add_sources(type, name, inherited=(ROOT,))
            if parent == "project":
                add_sources(type, name, inherited=(RESTRICTED_CLIENT,))

    for (type, relation), entitlements in _ENTITLEMENTS_GIVEN.items():
        types[type][relation] = Relation((type,) if relation == ITSELF else _CERTIFICATE)
        for name in entitlements:
            add_sources(type, name, implied_by=(relation,))
    inferred_model = with_callers(model.inferred_model) if model.inferred_model else None
    return Model(model.name, types, parents, model.guessed, inferred_model)
