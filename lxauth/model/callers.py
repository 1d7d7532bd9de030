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
SERVER_ADMIN = "server_admin"
"""On a project of a newer server: holds server `admin`. A relation can inherit only from its parent."""
OWN_RELATIONS = frozenset({ROOT, RESTRICTED_CLIENT, METRICS_CLIENT, SOME_METRICS, ITSELF, SERVER_ADMIN})

_CERTIFICATE = ("certificate",)
_CREATED = (
    *("images", "image_aliases", "instances", "networks", "network_acls", "network_zones", "profiles"),
    *("storage_volumes", "storage_buckets"),
)
_GIVES = {
    ("server", RESTRICTED_CLIENT): ("can_view_resources", "can_view_unmanaged_networks"),
    ("server", METRICS_CLIENT): ("can_view_metrics",),
    ("project", RESTRICTED_CLIENT): (
        *("can_view", "can_view_events", "can_view_operations", "can_view_metrics"),
        *(f"can_create_{things}" for things in _CREATED),
    ),
    ("project", METRICS_CLIENT): ("can_view_metrics",),
    ("identity", ITSELF): ("can_view", "can_delete"),
    ("certificate", ITSELF): ("can_view",),
}


def with_callers(model: Model) -> Model:
    """Applying this to its own result changes nothing, so an exported model can be loaded again."""
    types = {type: dict(relations) for type, relations in model.types.items()}
    parents = dict(model.parents)
    for type in ("server", "project", "identity", "certificate", "group", "identity_provider_group"):
        types.setdefault(type, {})
        if type != "server":
            parents.setdefault(type, "server")

    def add(type: str, name: str, implied_by: tuple[str, ...] = (), inherited: tuple[str, ...] = ()) -> None:
        if old := types[type].get(name):
            implied_by = tuple(dict.fromkeys(old.implied_by + implied_by))
            types[type][name] = Relation(old.direct, implied_by, tuple(dict.fromkeys(old.inherited + inherited)))

    types["server"] |= {ROOT: Relation(("certificate", "identity"))}
    types["server"] |= {SOME_METRICS: Relation(_CERTIFICATE, (RESTRICTED_CLIENT,))}
    types["project"] |= {ROOT: Relation(inherited=(ROOT,))}
    types["group"] |= {"member": Relation(("identity", "identity_provider_group#member"))}
    types["identity_provider_group"] |= {"member": Relation(("identity",))}
    for type in types:
        for name in model.entitlements(type):
            rule = types[type][name]
            # A relation that a role or a parent's entitlement gives reaches these through that one.
            if type == "server" and not rule.implied_by:
                add(type, name, implied_by=(ROOT,))
            elif parents.get(type) in ("server", "project") and not (rule.implied_by or rule.inherited):
                add(type, name, inherited=(ROOT,))
            if parents.get(type) == "project" and not rule.implied_by:
                add(type, name, inherited=(RESTRICTED_CLIENT,))
    for (type, relation), given in _GIVES.items():
        types[type][relation] = Relation((type,) if relation == ITSELF else _CERTIFICATE)
        for name in given:
            add(type, name, implied_by=(relation,))
    return Model(model.name, types, parents, model.guessed, model.generous and with_callers(model.generous))
