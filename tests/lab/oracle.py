"""Asks LXD itself what a caller may do, by logging in as that caller. Nothing here changes the server."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import httpx

from tests.lab.access import Caller
from tests.lab.daemon import Daemon
from tests.lab.entities import Entity

_CREATE = {
    "instances": "instances",
    "profiles": "profiles",
    "image_aliases": "images/aliases",
    "networks": "networks",
    "network_acls": "network-acls",
    "network_zones": "network-zones",
    "storage_volumes": "storage-pools/slow/volumes/custom",
}
# The request that an entitlement guards. A path that starts with /1.0 is absolute; any other extends the entity's.
_ROUTES = {
    ("server", "can_edit"): ("PUT", ""),
    ("server", "can_create_projects"): ("POST", "/projects"),
    ("server", "can_create_storage_pools"): ("POST", "/storage-pools"),
    ("server", "can_create_groups"): ("POST", "/auth/groups"),
    ("server", "can_create_image_registries"): ("POST", "/image-registries"),
    ("server", "can_view_warnings"): ("GET", "/warnings"),
    ("server", "can_view_permissions"): ("GET", "/auth/permissions"),
    ("project", "can_view_metrics"): ("GET", "/1.0/metrics"),
    **{("project", f"can_create_{kind}"): ("POST", f"/1.0/{path}") for kind, path in _CREATE.items()},
    ("instance", "can_exec"): ("POST", "/exec"),
    ("instance", "can_update_state"): ("PUT", "/state"),
    ("instance", "can_access_console"): ("POST", "/console"),
    ("instance", "can_access_files"): ("GET", "/files"),
    ("instance", "can_manage_snapshots"): ("POST", "/snapshots"),
    ("instance", "can_manage_backups"): ("POST", "/backups"),
    ("storage_volume", "can_manage_snapshots"): ("POST", "/snapshots"),
    ("storage_volume", "can_manage_backups"): ("POST", "/backups"),
    ("instance_backup", "can_edit"): ("POST", ""),
    ("storage_volume_backup", "can_edit"): ("POST", ""),
    # These read the body before they decide, so a bad body tells nothing.
    ("identity", "can_edit"): None,
    ("certificate", "can_edit"): None,
}
_PLAIN = {"can_view": ("GET", ""), "can_edit": ("PUT", "")}


@dataclass(frozen=True)
class Decision:
    question: str
    status: int | None
    """What the guarded request got, sent with a body that LXD rejects. 403 and 404 are refusals."""
    reported: bool | None
    """What `with-access-entitlements` said. Only fine-grained callers get this, on entities they can view."""

    @property
    def allowed(self) -> bool:
        return bool(self.reported) if self.status is None else self.status not in (403, 404)


def decisions(lxd: Daemon, caller: Caller, entities: Mapping[Entity, list[str]]) -> Iterator[Decision]:
    claim = "" if caller.idp_groups is None else f" idp_groups={','.join(caller.idp_groups)}"
    with lxd.client(caller.credential) as client:
        for entity, entitlements in entities.items():
            held = _reported(client, entity, entitlements) if caller.fine_grained else None
            for entitlement in entitlements:
                status = _probe(client, entity, entitlement)
                if status is not None or held is not None:
                    question = f"{caller.subject} {entity.words(entitlement)}{claim}"
                    yield Decision(question, status, None if held is None else entitlement in held)


def used_by(client: httpx.Client, entities: Mapping[Entity, list[str]]) -> Iterator[tuple[Entity, list[str]]]:
    """The sorted `used_by` list of each entity that has one and that this client can view."""
    for entity in entities:
        reply = client.get(entity.url())
        if reply.is_success and "used_by" in (found := reply.json()["metadata"]):
            yield entity, sorted(found["used_by"] or [])


def _probe(client: httpx.Client, entity: Entity, entitlement: str) -> int | None:
    route = _ROUTES.get((entity.type, entitlement), _PLAIN.get(entitlement))
    if route is None:
        return None
    method, path = route
    url = f"{path}?project={entity.name}" if path.startswith("/1.0") else entity.url(path)
    reply = client.request(method, url, json=None if method == "GET" else "not an object")
    if reply.status_code == 500:  # Some routes answer a bad body with 500. Any other 500 is no decision at all.
        return 400 if "unmarshal" in reply.text else None
    return reply.status_code


def _reported(client: httpx.Client, entity: Entity, entitlements: list[str]) -> set[str] | None:
    if entity.type.endswith(("_snapshot", "_backup")):
        return None
    query = {"with-access-entitlements": ",".join(entitlements)}
    reply = client.get(entity.url(**query))
    if not reply.is_success:
        return None
    found = reply.json()["metadata"]
    if entity.type == "network_acl" and found["project"] != entity.project:
        return None  # For a borrowed ACL, what LXD reports is not what it enforces.
    if entity.type in ("group", "identity"):
        # Asked about just one of these, LXD often leaves out a right that it enforces. Its lists do not.
        listing, key = ("groups", "name") if entity.type == "group" else ("identities", "id")
        listed = client.get(f"/1.0/auth/{listing}", params=query | {"recursion": 1}).json()["metadata"]
        if len(listed) > 1:
            found = next(other for other in listed if other[key] == found[key])
    return set(found.get("access_entitlements", []))
