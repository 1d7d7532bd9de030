"""Every rule that depends on LXD's version. No other code compares versions or looks for an API extension."""

from __future__ import annotations

import re
from collections.abc import Collection
from enum import Enum
from functools import cache

from msgspec import Struct


class Since(Struct, frozen=True):
    """The releases, or the API extension, from which LXD has a feature.

    Where there is an extension, it alone decides whether a server has the feature. The releases choose its model.
    """

    about: str
    """The feature in words that can follow "LXD 5.0 has no"."""
    lts: str = ""
    """The first 5.x release that has it. Empty if none does."""
    release: str = ""
    """The first release from 6.0 on that has it."""
    extension: str = ""
    """The API extension that announces it."""
    backport: str = ""
    """The first 5.0.x release that has it, where `lts` is later."""
    preview: str = ""
    """An extension of the development builds that have it before `release`."""
    rebuilt: str = ""
    """An earlier release whose snap has it and whose tag does not. Both report the same version and extensions."""


_MAIN = "access_management_expiry"
"""An extension that tells the development builds after 6.9 from the release."""


class Feature(Enum):
    """Something that only some versions of LXD have or do."""

    KNOWN_TRUST_RULES = Since("trust store rules that lxauth knows", "5.0", "6.0")
    KNOWN_GROUP_RULES = Since("group rules that lxauth knows", "5.21.3", "6.2")
    UNREAD_RELEASE = Since("rules that are known from release notes only", "5.21.8", "6.10")
    UNKNOWN_RULES = Since("rules that are newer than lxauth", "5.22", "6.11")

    # Identities
    GROUPS = Since("groups and fine-grained identities", "5.21.3", "6.2", "access_management")
    DEVLXD_BEARERS = Since("DevLXD bearer identities", "", "6.6", "auth_bearer_devlxd")
    BEARERS = Since("bearer identities", "", "6.7", "auth_bearer")
    SECURITY_EVENTS = Since("security events, which go to the journal by default", "", "6.9", "event_security")
    OIDC_SESSIONS = Since("OIDC sessions", "", "6.6", "auth_oidc_sessions")
    LINK_IDENTITIES = Since("cluster link identities of their own", "", "6.10", "cluster_links_unidirectional")
    CREDENTIAL_EXPIRY = Since("expiry dates of identities", extension="access_management_expiry")
    PENDING_BEARERS = Since("pending bearer identities", "", "6.10", "access_management_bearer_pending")
    EFFECTIVE_GROUPS = Since("effective groups of others", "", "6.10", "access_management_identity_effective_groups")
    METRICS_TRUSTED_BY_CA = Since("trust in a metrics certificate through its CA", "", "6.7")
    REPORTED_RIGHTS = Since("reports of the caller's entitlements", "5.21.4", "6.3", "entities_with_entitlements")

    # Deciding a request
    OWN_EVENTS = Since("event streams that show each caller its own operations", "5.21.5", "6.6")
    PROJECT_VIEW_CHECK = Since("check of the project view on each request", "", "6.10", preview=_MAIN)
    CHANGE_GIVES_VIEW = Since("view of a project for whoever can edit or delete it", "", "6.10")
    NBD_ENTITLEMENT = Since("`can_connect_nbd`", "", "6.10")
    USED_BY_ACROSS_PROJECTS = Since("`used_by` entries judged in their own projects", "5.21.5", "6.6")
    NAMES_DECODED_FIRST = Since("decoding of every name in a request's path before its check", "", "6.9")
    ZONES_FLAG = Since("`features.networks.zones`", "5.9", "6.0")
    FORCE_DELETE = Since("deletion of a running instance in one request", extension="instance_force_delete")

    # The project of an operation
    MEMBER_COPY_IN_PROJECT = Since("project for the operation that copies a volume between members", "", "6.8")
    VOLUME_MOVE_IN_NAMED_PROJECT = Since("move of a borrowed volume in the project that borrows it", "", "6.9")

    # What a project's settings refuse
    POOL_DISKS_NEED_NO_PATH = Since("volumes beside `restricted.devices.disk.paths`", "5.21.3", "6.2")
    BORROWED_PROFILES_SKIPPED = Since("checks of a project that leave out the profiles it borrows", "5.21.4", "6.3")
    WHOLE_PROJECT_CHECK = Since("check of all that a project holds at each change to its settings", "5.21.5", "6.6")
    TARGET_IN_NEW_PROJECT = Since("check of a move's target in the new project", "5.21.5", "6.7")
    COPIES_SKIP_CHECKS = Since("unchecked copies of another member's instances", "", "6.7")
    NO_PULL_MIGRATION = Since("refusal of pull migration into a restricted project", "", "6.8")
    MORE_VM_LOW_LEVEL = Since("low-level `raw.qemu.conf` and `raw.apparmor`", "5.21.5", "6.8", backport="5.0.7")
    MORE_SAFE_VOLATILE = Since("freedom to set an instance's generation and cloud-init ID", "", "6.9")
    RESTORE_CHECKS = Since(
        "check of a restored snapshot", "5.21.5", "6.10", backport="5.0.7", preview=_MAIN, rebuilt="6.9"
    )
    MOVE_CHECKS = Since(
        "check of moved, copied and imported instances",
        "5.21.6",
        "6.10",
        backport="5.0.9",
        preview=_MAIN,
        rebuilt="6.9",
    )
    ALL_VOLUME_CHECKS = Since(
        "check of moved volumes and pool limits", "5.21.7", "6.10", backport="5.0.9", preview=_MAIN, rebuilt="6.9"
    )
    ISOLATION_REQUIRED = Since(
        "check of an unset `security.idmap.isolated`", "5.21.7", "6.10", backport="5.0.9", preview=_MAIN, rebuilt="6.9"
    )

    # Checks that an endpoint makes
    LISTS_NEED_PROJECT_VIEW = Since("check of the project view on each list", "5.21.5", "6.6")
    OPERATIONS_GUARDED = Since("check of who may see an operation", "5.21.5", "6.6")
    CANCELLING_NEEDS_SERVER_EDIT = Since("one rule for who may cancel an operation", "", "6.7")
    COPY_SOURCE_CHECKED = Since("check of the source of a copy", "5.21.5", "6.8")
    IMAGE_SOURCE_PROJECT = Since("instances made from another project's image", "", "6.8")
    PUBLIC_IN_DEFAULT_ONLY = Since("limit of public images to project `default`", "", "6.8")
    IDLE_CERTIFICATE_UPDATE_CHECKED = Since("check of a certificate update that changes nothing", "", "6.8")
    PROJECT_CONTENTS_CHECKED = Since("check of all that a deleted project holds", "", "6.7", "project_delete_operation")

    # Security releases. Their advisories name an area, and not the check that was added.
    SECOND_ENTITY_FIXES = Since("checks of a request's second entity", "5.21.10", "6.10.2")
    RESTRICTION_FIXES = Since("more checks of moves, imports and volatile keys", "5.21.10", "6.10.2")
    CA_TRUST_FIXES = Since("fixes to the trust in a CA's certificates", "5.21.10", "6.10.2")
    REPLY_FIXES = Since("fixes to replies that showed too much", "5.21.10", "6.10.2")
    DOWNLOAD_FIXES = Since("stricter check of backup downloads", "", "6.10.2")
    PUSHED_SNAPSHOT_FIXES = Since("check of the snapshots in a push migration", "", "6.10.3")
    NETWORK_FIXES = Since("more checks of NICs, OVN settings and shared profiles", "5.21.12", "6.10.4")
    LATER_RESTRICTION_FIXES = Since("more checks in restricted projects", "5.21.12", "6.10.4")

    # Endpoints that came or went
    IMAGE_ALIAS_TYPES = Since("image aliases for each type of image", extension="image_alias_types")
    SERVER_STATE = Since("state of a standalone server", "", "6.10", "server_state")
    BLOCK_TRACKING = Since("NBD access and bitmaps", extension="storage_volume_block_tracking")
    MEMBER_STATE = Since("states of cluster members", extension="cluster_member_state")
    REBUILD = Since("rebuilding of instances", extension="instances_rebuild")
    UEFI_VARIABLES = Since("UEFI variables", extension="instances_uefi_vars")
    EXEC_OUTPUT = Since("endpoints for the output of commands", "5.21", "6.0")
    CONFIGURATION_METADATA = Since("descriptions of settings", extension="metadata_configuration")
    LOAD_BALANCERS = Since("load balancers", extension="network_load_balancer")
    LOAD_BALANCER_POOL_STATE = Since("pool health checks", extension="network_load_balancer_pool_health_checks")
    REPLICA_MODE = Since("replica modes of projects", "", "6.9", "project_replica_mode")
    FORCE_PROJECT_DELETE = Since("forced deletion of projects", "5.21.5", "6.6", "projects_force_delete")
    NO_INSTANCE_TYPE_PATHS = Since("removal of `/1.0/containers` and `/1.0/virtual-machines`", "", "6.7")
    NO_LOG_DELETION = Since("removal of the deletion of instance logs", "", "6.8")

    # What `lxc` sends
    PROFILE_OPERATIONS = Since("operations on profiles and volumes", extension="storage_and_profile_operations")
    NETWORK_OPERATIONS = Since("operations on networks, pools and buckets", extension="storage_and_network_operations")
    PROJECT_DELETE_OPERATION = Since("operation that deletes a project", extension="project_delete_operation")
    REFRESH_WITH_CONFIG = Since("refresh of an instance and its settings at once", extension="instance_refresh_config")
    ATTACH_LOOKS_UP_VOLUME = Since("look-up of the volume that `lxc` attaches", "5.21.4", "6.3")
    IMAGE_COPY_FROM_PROJECT = Since("`--project` for the source of `lxc image copy`", "", "6.7")
    INFO_LISTS_VOLUME_SNAPSHOTS = Since("volumes of a multi-volume snapshot in `lxc info`", "", "6.7")
    OWN_IMAGE_CONNECTION = Since("connection of its own for the image of a new instance", "", "6.8")

    # Saving a group or an identity
    GROUPS_NEED_PROJECT_VIEW = Since("refusal of a group that cannot view its projects", "5.21.5", "6.6")
    GROUPS_NEED_EVERY_VIEW = Since("refusal of a group that cannot view an entity of its grants", "", "6.10")
    PROTECTED_ADMINS = Since("protection of group `admins`", "", "6.7")
    UNSEEN_MEMBERSHIPS_KEPT = Since("refusal of a write that drops unseen memberships", "", "6.9")

    # Entity types and their tables
    BUCKETS = Since("storage buckets", extension="storage_buckets")
    PLACEMENT_GROUPS = Since("placement groups", "", "6.6", "instance_placement_groups")
    REPLICATORS = Since("replicators", "", "6.8", "replicators")
    CLUSTER_LINKS = Since("cluster links", "", "6.8", "cluster_links")
    IMAGE_REGISTRIES = Since("image registries", "", "6.10", "image_registries")
    LOAD_BALANCER_POOLS = Since("load balancer pools", extension="network_load_balancer_pool")
    CERTIFICATES_TABLE = Since("table of certificates", extension="cluster_links")

    # Lists across projects
    ALL_INSTANCES = Since("list of all instances", extension="instance_all_projects")
    ALL_IMAGES = Since("list of all images", extension="images_all_projects")
    ALL_PROFILES = Since("list of all profiles", extension="profiles_all_projects")
    ALL_NETWORKS = Since("list of all networks", extension="networks_all_projects")
    ALL_ACLS = Since("list of all network ACLs", extension="network_acls_all_projects")
    ALL_ZONES = Since("list of all network zones", extension="network_zones_all_projects")
    ALL_VOLUMES = Since("list of all volumes", extension="storage_volumes_all")
    IMAGE_LISTED_PER_PROJECT = Since("row for each project that holds an image", "5.21.6", "6.8")
    LONGER_LISTS = Since("lists of up to 10,000 entities for a fine-grained identity", "5.21.5", "6.6")

    # What a `used_by` list holds
    PROJECTS_LIST_ALL_VOLUMES = Since("volumes of instances and images in a project's list", "5.21", "6.0")
    PROJECTS_LIST_BUCKETS = Since("buckets in a project's list", "5.21.5", "6.6")
    PROJECTS_LIST_REPLICATORS = Since("replicators in a project's list", "", "6.9")
    LINKS_LIST_PROJECTS = Since("replica projects in a cluster link's list", "", "6.10")


def features_of(version: str, extensions: Collection[str]) -> frozenset[Feature]:
    """Return the features of a server with this version and these API extensions."""
    released = features_released_in(version)

    def is_present(feature: Feature) -> bool:
        """Return whether the server has the feature, by its extension if there is one, or else by the version."""
        since = feature.value
        if since.extension:
            return since.extension in extensions
        if since.preview and since.preview in extensions:
            return True
        return feature in released

    return frozenset(filter(is_present, Feature))


def features_released_in(version: str) -> frozenset[Feature]:
    """Return the features that a version has by its number alone, without a look at API extensions."""
    numbers = _version_numbers(version)

    def is_released(since: Since) -> bool:
        """Return whether the version is at least the first release of its series that has the feature."""
        if since.backport and numbers < (5, 1):
            first_release = since.backport
        elif numbers < (6,):
            first_release = since.lts
        else:
            first_release = since.release
        return bool(first_release) and numbers >= _version_numbers(first_release)

    return frozenset(feature for feature in Feature if is_released(feature.value))


def features_of_snap(version: str) -> frozenset[Feature]:
    """Return the features that the snap of this version has, and that another build of it may lack."""
    rebuilt = (feature for feature in Feature if feature.value.rebuilt)
    numbers = _version_numbers(version)
    return frozenset(feature for feature in rebuilt if _version_numbers(feature.value.rebuilt) == numbers)


@cache
def _version_numbers(version: str) -> tuple[int, ...]:
    """Return up to three numbers of a version, for comparing: `5.21.3-abc` gives `(5, 21, 3)`."""
    return tuple(map(int, re.findall(r"\d{1,9}", version.partition("-")[0])[:3]))
