"""Every rule that depends on LXD's version. No other code compares versions or looks for an API extension."""

from __future__ import annotations

import re
from collections.abc import Collection
from enum import Enum
from typing import NamedTuple


class Since(NamedTuple):
    """Where there is an extension, it alone decides what the server has. The releases choose its model."""

    about: str
    lts: str = ""
    """The first 5.x release that has it. Empty if none does."""
    release: str = ""
    """The first release from 6.0 on that has it."""
    extension: str = ""


class Feature(Enum):
    KNOWN_TRUST_RULES = Since("trust store rules that lxauth knows", "5.0", "6.0")
    KNOWN_GROUP_RULES = Since("group rules that lxauth knows", "5.21.3", "6.2")
    UNKNOWN_RULES = Since("rules that are newer than lxauth", "5.21.8", "6.10")

    # Identities
    GROUPS = Since("groups and fine-grained identities", "5.21.3", "6.2", "access_management")
    DEVLXD_BEARERS = Since("DevLXD bearer identities", "", "6.6", "auth_bearer_devlxd")
    BEARERS = Since("bearer identities", "", "6.7", "auth_bearer")
    OIDC_SESSIONS = Since("OIDC sessions", "", "6.6", "auth_oidc_sessions")
    LINK_IDENTITIES = Since("cluster link identities of their own", "", "6.10", "cluster_links_unidirectional")
    CREDENTIAL_EXPIRY = Since("expiry dates of identities", extension="access_management_expiry")
    REPORTED_RIGHTS = Since("reports of the caller's entitlements", "5.21.4", "6.3", "entities_with_entitlements")

    # Deciding a request
    OWN_EVENTS = Since("event streams that show each caller its own operations", "5.21.5", "6.6")
    PROJECT_VIEW_CHECK = Since("check of the project view on each request", extension="access_management_expiry")
    USED_BY_ACROSS_PROJECTS = Since("`used_by` entries judged in their own projects", "5.21.5", "6.6")
    ZONES_FLAG = Since("`features.networks.zones`", "5.9", "6.0")
    FORCE_DELETE = Since("deletion of a running instance in one request", extension="instance_force_delete")

    # Saving a group or an identity
    GROUPS_NEED_PROJECT_VIEW = Since("refusal of a group that cannot view its projects", "5.21.5", "6.6")
    PROTECTED_ADMINS = Since("protection of group `admins`", "", "6.7")
    UNSEEN_MEMBERSHIPS_KEPT = Since("refusal of a write that drops unseen memberships", "", "6.9")

    # Entity types and their tables
    BUCKETS = Since("storage buckets", extension="storage_buckets")
    PLACEMENT_GROUPS = Since("placement groups", "", "6.6", "instance_placement_groups")
    REPLICATORS = Since("replicators", "", "6.8", "replicators")
    CLUSTER_LINKS = Since("cluster links", "", "6.8", "cluster_links")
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


def features_of(version: str, extensions: Collection[str]) -> frozenset[Feature]:
    by_release = {feature for feature in features_released_in(version) if not feature.value.extension}
    by_extension = {feature for feature in Feature if feature.value.extension and feature.value.extension in extensions}
    return frozenset(by_release | by_extension)


def features_released_in(version: str) -> frozenset[Feature]:
    """By the version's number alone."""
    release = _numbers(version)
    firsts = {feature: feature.value.lts if release < (6,) else feature.value.release for feature in Feature}
    return frozenset(feature for feature, first in firsts.items() if first and release >= _numbers(first))


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", version.partition("-")[0])[:3]))
