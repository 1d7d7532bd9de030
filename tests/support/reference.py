"""LXD's rules, written once more with no tuples, engine or cache: short enough to check by eye."""

from datetime import datetime, timezone

from lxauth.state.features import Feature

CREATED = "images image_aliases instances networks network_acls network_zones profiles storage_volumes storage_buckets"
ON_OWN_PROJECT = {"can_view", "can_view_events", "can_view_operations", "can_view_metrics"}
ON_OWN_PROJECT |= {f"can_create_{things}" for things in CREATED.split()}
ON_SERVER = {"can_view_resources", "can_view_metrics", "can_view_unmanaged_networks"}
NEED_NO_VIEW = {"can_view", "can_edit", "can_delete", "can_view_metrics", "can_create_images"}


def reference_verdict(state, model, holder, entity, entitlement, named=""):
    """`holder` is an identity, a group or an IdP group. `named` is the project that names the entity."""
    named = named or entity.project
    settings = state.project_settings.get(named, {})
    access = settings.get("restricted.networks.access")
    is_left_out = settings.get("restricted.devices.nic") == "block" or (access and entity.name not in access.split(","))
    if entity.type == "network" and settings.get("restricted") == "true" and is_left_out:
        return "denied"
    is_public = entitlement == "can_view" and entity.ref in state.public_images
    if holder.entity.ref not in state.identities:
        groups = {holder.entity.ref} if holder.entity.type == "group" else set(holder.groups)
        return "allowed" if is_public or _by_groups(state, model, groups, entity, entitlement, named) else "denied"
    if holder.kind.pending or (holder.certificate and holder.validity[1] < datetime.now(timezone.utc)):
        return "denied"
    if holder.kind.power != "groups":
        return "allowed" if _by_certificate(state, holder, entity, entitlement, named, is_public) else "denied"
    if is_public or (entity == holder.entity and entitlement in ("can_view", "can_delete")):
        return "allowed"
    mappings = state.idp_groups.values() if holder.kind.method == "oidc" else ()
    known = {ref for idp in mappings if idp.name in (holder.idp_groups or ()) for ref in idp.groups}
    if _by_groups(state, model, {*holder.groups, *known}, entity, entitlement, named):
        return "allowed"
    possible = {ref for idp in mappings if holder.idp_groups is None for ref in idp.groups}
    return "unknown" if _by_groups(state, model, {*holder.groups, *possible}, entity, entitlement, named) else "denied"


def _by_certificate(state, holder, entity, entitlement, named, is_public):
    power, projects = holder.kind.power, {state.inventory.get(ref).name for ref in holder.projects}
    if "metrics" in power:
        return entitlement == "can_view_metrics" and (power == "metrics" or entity.name in {"", *projects})
    return (
        power == "root"
        or is_public
        or named in projects
        or (entity.type == "project" and entity.name in projects and entitlement in ON_OWN_PROJECT)
        or (entity.type == "server" and entitlement in ON_SERVER)
        or (entity == holder.entity and entitlement == "can_view")
    )


def _by_groups(state, model, groups, entity, entitlement, named):
    def reaches(refs, type, wanted):
        grants = [grant for ref in groups for grant in (*state.groups[ref].grants, ("member", ref))]
        return any(ref in refs and (type, wanted) in model.implied(ref.split(":")[0], name) for name, ref in grants)

    project = state.project(entity.name if entity.type == "project" else named)
    is_lent_acl = entity.type == "network_acl" and named != entity.project
    scope = [one.ref for one in (project if is_lent_acl else entity).lineage]
    exempt = (
        entitlement in NEED_NO_VIEW
        if entity.type == "project"
        else entity.type[:5] == "image" and entitlement == "can_view"
    )
    needs_view = project and state.server.has(Feature.PROJECT_VIEW_CHECK) and not exempt
    if needs_view and not reaches([project.ref, "server:0"], "project", "can_view"):
        return False
    return reaches(scope, entity.type, entitlement)
