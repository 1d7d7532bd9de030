"""What each entitlement lets its holder do."""

from __future__ import annotations

from lxauth.text.spelling import plural

_DESCRIPTIONS = {
    "server.admin": "Do everything",
    "server.viewer": "See everything but the list of permissions, and change nothing",
    "server.permission_manager": "Manage identities, groups and IdP groups, and so hand out any right",
    "server.project_manager": "Manage every project and all that is in them",
    "server.can_edit": "Change the server's and the cluster's settings",
    "server.can_edit_projects": "Change every project's settings and everything in it, without seeing the project",
    "server.can_view_projects": "See every project and everything in it",
    "server.can_override_cluster_target_restriction": "Choose a cluster member where a project forbids that",
    "server.can_view_permissions": "List every entity with the groups that have grants on it",
    "server.can_view_events": "Follow the log and the events that belong to no project",
    "server.can_view_privileged_events": "Follow the log",
    "server.can_view_operations": "See the operations that belong to no project",
    "server.can_view_metrics": "Read the metrics of the server and of every project",
    "server.can_view_resources": "See the host's hardware and the pools' usage",
    "server.can_view_unmanaged_networks": "See the host's own network interfaces",
    "project.operator": "Manage everything in the project, but not the project's own settings",
    "project.viewer": "See the project and everything in it",
    "project.can_view": "See the project itself. Most `lxc` commands need this",
    "project.can_edit": "Change the project's settings, its restrictions and limits included",
    "project.can_operate_instances": "Start, stop, enter, snapshot and back up every instance, without seeing them",
    "project.can_view_events": "Follow other people's actions in the project",
    "project.can_view_operations": "See other people's operations in the project",
    "project.can_view_metrics": "Read the metrics of the project's instances",
    "instance.user": "See the instance, and enter it by exec, console, files or SFTP",
    "instance.operator": "As a user, and also start, stop, snapshot and back it up",
    "instance.can_view": "See the instance and its snapshots, and download its backups",
    "instance.can_edit": "Change, rename, rebuild or restore the instance",
    "instance.can_exec": "Run commands inside",
    "instance.can_update_state": "Start, stop, restart and pause it",
    "instance.can_access_console": "Use its console",
    "instance.can_access_files": "Read and write its files",
    "instance.can_connect_sftp": "Reach its files by SFTP",
    "instance.can_manage_snapshots": "Take, rename and delete its snapshots, but not restore one",
    "instance.can_connect_nbd": "Read its snapshots' disks over NBD. Other rights on it may give this too",
    "storage_volume.can_connect_nbd": "Overwrite the volume over NBD. Other rights on it may give this too",
    "identity.can_edit": "Change the identity's groups and certificate",
    "group.can_edit": "Rename the group and change its grants",
    "identity_provider_group.can_edit": "Rename the IdP group and change the groups that it maps to",
}
"""The entitlements whose description does not follow from their name."""
_VERBS = {"view": "See", "edit": "Change", "delete": "Delete", "create": "Create", "manage": "Make and delete"}


def describe(type: str, entitlement: str) -> str:
    """Return a sentence that says what an entitlement on this type lets its holder do."""
    if description := _DESCRIPTIONS.get(f"{type}.{entitlement}"):
        return description
    place = " in the project" if type == "project" else ""
    if entitlement.endswith("_manager"):
        return f"Create, change and delete {noun(plural(entitlement.removesuffix('_manager')))}{place}"
    verb, _, resources = entitlement.removeprefix("can_").partition("_")
    if verb not in _VERBS:
        return noun(entitlement).capitalize()
    if not resources:
        return f"{_VERBS[verb]} the {noun(type)}"
    determiner = {"create": "", "manage": "its "}.get(verb, "all ")
    return f"{_VERBS[verb]} {determiner}{noun(resources)}{place}"


def noun(name: str) -> str:
    """Return a type's or entitlement's name as plain words: `network_acl` gives `network ACL`."""
    return name.replace("identity_provider_", "IdP ").replace("_", " ").replace(" acl", " ACL")
