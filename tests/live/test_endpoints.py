"""Sends every endpoint to a real daemon as several callers, and compares who gets through with lxauth's verdicts.

A caller gets through if it has the reply that an administrator has. Most writes carry a body that LXD cannot parse, or
a name that is taken, so they fail after the checks and change nothing.
"""

import hashlib
import json
import re
from contextlib import contextmanager, suppress
from typing import NamedTuple
from urllib.parse import parse_qsl

import pytest

import lxauth
from lxauth.access.authorizer import project_to_view
from lxauth.access.granting import narrowest_grant
from lxauth.errors import Unsupported
from lxauth.language.api.demands import demands_of
from lxauth.language.api.endpoint import Step
from lxauth.language.api.endpoints import ENDPOINTS
from lxauth.language.api.request import Request
from lxauth.language.requirements import UNGRANTED
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.principals import Power
from lxauth.state.types import TYPES
from lxauth.text.spelling import plural
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
VOLUMES = "/1.0/storage-pools/slow/volumes/custom"
EMPTY = {"source": {"type": "none"}}
BYSTANDER = {"name": "bystander", "type": "client", "restricted": True, "projects": ["web"]}
NAMES = {
    "project": "web",
    "instance": "app",
    "profile": "large",
    "image": "<image>",
    "image_alias": "base",
    "network": "br0",
    "network_acl": "ingress",
    "network_zone": "default.example.net",
    "record": "www",
    "network_peer": "peer",
    "network_load_balancer": "192.0.2.1",
    "network_load_balancer_pool": "workers",
    "storage_pool": "slow",
    "volume_type": "custom",
    "storage_volume": "data",
    "storage_bucket": "assets-{}",
    "instance_snapshot": "monday",
    "storage_volume_snapshot": "monday",
    "file": "lxc.log",
    "key": "reader",
    "instance_backup": "weekly-{}",
    "storage_volume_backup": "weekly-{}",
    "address": "192.0.2.2",
    "replicator": "nightly",
    "cluster_member": "node1",
    "cluster_group": "edge",
    "cluster_link": "far",
    "placement_group": "apart",
    "group": "crew",
    "identity_provider_group": "staff",
    "certificate": "<bystander>",
    "tls": "other",
    "oidc": "ana@example.com",
    "bearer": "bot",
    "operations": "<operation>",
    "warnings": "<warning>",
    "oidc-sessions": "<session>",
}
# What is made anew for each DELETE. The other entities are in use, so LXD keeps them.
DOOMED = {
    **dict.fromkeys(("instance", "instance_snapshot", "instance_backup"), EMPTY),
    **{type: {} for type in ("storage_volume_snapshot", "storage_volume_backup", "project", "cluster_group")},
    **{type: {} for type in ("group", "identity_provider_group")},
    "tls": {"token": True},
    "bearer": {"type": "Client token bearer"},
    "image_alias": {"target": "<image>"},
    "cluster_link": {"type": "bidirectional"},
    "replicator": {"config": {"cluster": "farther"}},
    "placement_group": {"config": {"policy": "spread", "rigor": "permissive"}},
}
# These handlers parse the body before they check.
BODIES = {
    "/1.0/certificates": {"name": "x", "type": "client", "certificate": "AAAA"},
    "/1.0/certificates/{certificate}": BYSTANDER | {"name": "renamed"},
    "/1.0/auth/identities/tls": {"name": "other", "token": True},
    "/1.0/auth/identities/tls/{identity}": {"groups": ["crew"]},
    "/1.0/auth/identities/oidc/{identity}": {"groups": []},
    "/1.0/auth/identities/bearer/{identity}": {"groups": []},
    "/1.0/cluster/links": {"name": "far", "type": "bidirectional"},
    "/1.0/replicators": {"name": "nightly", "config": {"cluster": "far"}},
    "/1.0/replicators/{replicator}": {"config": {"cluster": "far"}},
}


class Case(NamedTuple):
    method: str
    url: str
    body: dict | None = None
    before: tuple = ()
    """Root's requests before each try. They may fail."""
    needs: Feature | None = None

    def __str__(self):
        return f"{self.method} {self.url}" + (f" {json.dumps(self.body)}" if self.body else "")


def case_of(endpoint, project):
    method, parts = endpoint.method, endpoint.path.split("/")
    kinds = [
        parts[i - 1] if part in ("{identity}", "{uuid}") else part.strip("{}") if "{" in part else ""
        for i, part in enumerate(parts)
    ]
    home = "default" if project == "lab" else project
    parts = [NAMES[kind].format(home) if kind else part for kind, part in zip(kinds, parts, strict=True)]
    query, before = f"?project={project}" if endpoint.in_project else "", ()
    if method == "DELETE" and kinds[-1] in DOOMED:
        collection = re.sub("containers|virtual-machines", "instances", "/".join(parts[:-1]))
        parts[-1] = f"doomed-{kinds[-1]}".replace("_", "-")
        before = (("POST", collection + query, {"name": parts[-1], **DOOMED[kinds[-1]]}),)
    elif method == "DELETE" and kinds[-1] in ("image", "certificate", "oidc", "storage_bucket"):
        parts[-1] = f"<doomed-{kinds[-1]}>"
    elif kinds[-1] == "certificate":
        before = (("PUT", "/".join(parts), BYSTANDER),)
    elif method == "DELETE" and parts[-1] == "token":
        before = (("POST", "/".join(parts), {}),)
    if (
        method in ("GET", "HEAD")
        and parts[2:3] == ["virtual-machines"]
        and parts[-1] in ("files", "snapshots", "backups")
    ):
        parts[3] = "vm"  # Elsewhere a container will do, since LXD checks the caller before the type.
    if parts[-1] == "wait":
        query = "?timeout=0"
    body = BODIES.get(endpoint.path) if method in ("POST", "PUT", "PATCH") else None
    if method == "PUT" and parts[-1] in ("instances", "containers", "virtual-machines"):
        body = {"state": {"action": "stop"}}
    if method == "POST" and kinds[-1] == "replicator":
        body = None
    return Case(method, "/".join(parts) + query, body, before)


def copy_of(source, project="web", **more):
    return {"name": "db", "source": {"type": "copy", "source": source, "project": project}, **more}


def volume_copy_of(name, project, location="node1"):
    source = {"type": "copy", "name": name, "pool": "slow", "project": project, "location": location}
    return {"name": "data", "source": source}


_FULL_PROJECT = (
    ("POST", "/1.0/projects", {"name": "full"}),
    ("POST", "/1.0/profiles?project=full", {"name": "extra"}),
    ("POST", f"{VOLUMES}?project=full", {"name": "extra"}),
    ("POST", "/1.0/instances?project=full", {"name": "one", **EMPTY, "devices": {"root": "<root>"}}),
)
_FOREIGN_IMAGE = {"type": "image", "alias": "base", "project": "default"}
_LINKED = {"config": {"replica.cluster": "far"}}
VARIANTS = [
    *(
        Case("GET", f"/1.0/{path}?all-projects=true")
        for path in (
            *("instances", "images", "images/aliases", "profiles", "networks", "network-acls", "network-zones"),
            *("network-allocations", "storage-volumes", "storage-pools/slow/volumes", "storage-pools/slow/buckets"),
            *("placement-groups", "replicators", "operations", "events"),
        )
    ),
    *(Case("GET", f"/1.0/events?project=web&type={type}") for type in ("lifecycle", "operation", "logging", "ovn")),
    Case("GET", "/1.0/metrics?project=web"),
    Case("GET", "/1.0/images"),
    *(Case("GET", f"/1.0/images/{path}") for path in ("<public>", "<public>/export", "aliases/public", "<image>")),
    Case("GET", "/1.0/images/<public>?project=lab"),
    Case("GET", "/1.0/images/aliases/public?project=lab"),
    *(Case("GET", f"/1.0/networks/lo{rest}") for rest in ("", "?project=web", "/state", "/state?project=web")),
    Case("GET", f"{VOLUMES}/data/state?project=web&target=node1"),
    Case("GET", f"{VOLUMES}/data/state?project=lab&target=node1"),
    Case("GET", "/1.0/storage-pools/fast/volumes/container/app?project=lab"),
    Case("GET", "/1.0/auth/identities/tls/old"),
    Case("GET", "/1.0/certificates/<old>"),
    Case("PATCH", "/1.0/certificates/<bystander>", {"type": "client"}),
    Case("PATCH", "/1.0/certificates/<old>", {"name": "old", "restricted": True, "projects": ["lab", "web"]}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {"tls_certificate": "<pem>"}),
    Case("PUT", "/1.0/auth/identities/tls/probe", {"tls_certificate": "<pem>", "groups": ["probe"]}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {"groups": ["probe"]}),
    Case("POST", "/1.0/instances?project=web", copy_of("app")),
    Case("POST", "/1.0/instances?project=web", copy_of("app/monday")),
    Case("POST", "/1.0/instances?project=web", copy_of("app", "default")),
    Case("POST", "/1.0/instances?project=web", {"name": "db", "source": {"type": "image", "alias": "base"}}),
    Case("POST", "/1.0/instances?project=web", {"name": "db", "source": _FOREIGN_IMAGE}),
    Case("POST", "/1.0/instances/db/rebuild?project=web", {"source": _FOREIGN_IMAGE}),
    Case("POST", "/1.0/instances/db?project=web", {"migration": True, "project": "default"}),
    Case("POST", "/1.0/images?project=web", {"source": {"type": "snapshot", "name": "db"}}),
    *(
        Case("POST", f"{VOLUMES}?project={project}", volume_copy_of(name, origin))
        for project, name, origin in (
            *(("web", "data", "web"), ("web", "data/monday", "web")),
            *(("web", "data", "default"), ("lab", "data", "lab")),
        )
    ),
    *(Case("POST", f"{VOLUMES}?project=web", volume_copy_of(name, "web", "")) for name in ("data", "data/monday")),
    Case("POST", f"{VOLUMES}/data?project=web", {"name": "data", "project": "default"}),
    Case("DELETE", "/1.0/projects/full?force=1", before=_FULL_PROJECT),
    Case("PATCH", "/1.0/projects/sdn", _LINKED, needs=Feature.CLUSTER_LINKS),
    Case("POST", "/1.0/projects", {"name": "sdn", **_LINKED}, needs=Feature.CLUSTER_LINKS),
    Case("PATCH", "/1.0/replicators/nightly?project=web", {"description": "x"}),
    Case("POST", "/1.0/cluster/links", {"name": "far", "type": "unidirectional"}, needs=Feature.LINK_IDENTITIES),
]


class Site:
    def __init__(self, lxd, access, inspector):
        self.lxd, self.access, self.inspector = lxd, access, inspector
        access.group("probe")
        access.tls("probe", "probe")
        access.legacy("old", ["lab", "web"])
        access.legacy("admin", None)
        access.legacy("outsider", ["vault"])
        access.legacy("metrics", ["web"], "metrics")
        self.clients = {subject: lxd.client(caller.credential) for subject, caller in access.callers.items()}
        self.server = inspector.session.ask(Needs(), lambda context: context.state.server)
        self.names = {
            "old": lambda: access.callers["tls/old"].credential.fingerprint,
            "pem": lambda: json.dumps(access.callers["tls/probe"].credential.pem).strip('"'),
        }

    def send(self, client, case):
        """The status and the error, of the operation if there is a task."""
        body = [] if case.body is None and case.method in ("POST", "PUT", "PATCH") else case.body
        reply = client.request(case.method, case.url, json=body)
        with suppress(ValueError):
            document = reply.json()
            if document.get("type") == "async" and document["metadata"]["class"] == "task":
                done = self.lxd.root.get(f"/1.0/operations/{document['metadata']['id']}/wait").json()
                return reply.status_code, done["error"] or done["metadata"]["err"]
            return reply.status_code, document.get("error", "")
        return reply.status_code, ""

    def ready(self, case):
        """The case with its names filled in, after all that it needs has been made."""
        for request in case.before:
            self.send(self.lxd.root, Case(*self._filled(request)))
        ready = Case(*self._filled(case[:3]))
        if case.before or case.method == "DELETE" or "<" in case.url:
            self.inspector.refresh()
        return ready

    def _filled(self, request):
        text = json.dumps(request).replace('"<root>"', '{"type": "disk", "path": "/", "pool": "fast"}')
        return json.loads(re.sub("<(.*?)>", lambda name: self.names[name[1]](), text))

    def grants_for(self, case):
        """By the words of each, since an entity that is made anew has another ID."""
        path, _, query = case.url.partition("?")
        request = Request(case.method, path, dict(parse_qsl(query)), case.body or {})

        def needed(context):
            demands = demands_of(context.names, request)
            exemptions = [one.unless for one in demands.obstacles if one.unless and one.applies_to(Power.GROUPS)]
            for one in (*demands.requirements, *exemptions):
                yield grant_for(context, one)
                project = project_to_view(Power.GROUPS, one.target, one.entitlement)
                if project and self.server.has(Feature.PROJECT_VIEW_CHECK):
                    yield project, "can_view"

        pairs = self.inspector.session.ask(Needs(), lambda context: list(needed(context)))
        return {f"{entitlement} on {entity}": (entity, entitlement) for entity, entitlement in pairs}

    def give(self, grants):
        """Straight into the database, since LXD refuses to save a group that lacks a project view."""
        group = "(SELECT id FROM auth_groups WHERE name = 'probe')"
        statements = [f"DELETE FROM auth_groups_permissions WHERE auth_group_id = {group}"]
        statements += [
            "INSERT INTO auth_groups_permissions (auth_group_id, entity_type, entity_id, entitlement) "
            f"VALUES ({group}, {TYPES[entity.type].code}, {entity.id}, '{entitlement}')"
            for entity, entitlement in grants
        ]
        self.lxd.sql("; ".join(statements))
        self.inspector.refresh()

    def compare(self, case):
        """Each caller's verdict from lxauth, and from LXD."""
        ready = self.ready(case)
        try:
            names = list(self.grants_for(ready))
        except Unsupported as error:
            pytest.skip(error.message)
        expected = self.send(self.clients["tls/admin"], ready)
        assert not is_refusal(*expected), "an administrator's reply cannot be told from a refusal"
        tries = [("tls/probe", missing) for missing in (None, *names)]
        tries += [(subject, None) for subject in ("tls/old", "tls/outsider", "tls/metrics")]
        for subject, missing in tries:
            ready = self.ready(case)
            if subject == "tls/probe":
                self.give(grant for name, grant in self.grants_for(ready).items() if name != missing)
            body = [] if ready.method in ("GET", "HEAD", "DELETE") else [json.dumps(ready.body or {})]
            verdict = self.inspector.check([subject, ready.method, ready.url, *body]).verdict.name.lower()
            reply = self.send(self.clients[subject], ready)
            assert is_refusal(*reply) or reply[0] == expected[0], (
                f"{subject} got {reply}, and an administrator {expected}"
            )
            yield Outcome(subject, missing, verdict, "denied" if is_refusal(*reply) else "allowed", reply)


def grant_for(context, requirement):
    """The narrowest grant on an entity that can carry one."""
    stand_ins = [level for level in requirement.target.entity.lineage if level.id == UNGRANTED]
    if not stand_ins:
        return narrowest_grant(context, requirement)
    return stand_ins[-1].parent, f"{requirement.entitlement}_{plural(stand_ins[-1].type)}"


class Outcome(NamedTuple):
    subject: str
    missing: str | None
    lxauth: str
    lxd: str
    reply: tuple


def is_refusal(status, error):
    texts = r"(^|: )(Not Found|Forbidden)$|Cannot check permissions|Cannot get a permission checker|rolled back$"
    return status == 403 or (status, error) == (404, "") or bool(re.search(texts, error))


@contextmanager
def opened(members=1):
    from tests.lab import estate
    from tests.lab.access import Access
    from tests.lab.cluster import Cluster
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        estate.build(lxd, clustered=True)
        access = Access(lxd)
        try:
            with Cluster(lxd, members), lxauth.connect(environ=lxd.env) as inspector:
                yield Site(lxd, access, inspector)
        finally:
            access.issuer.shutdown()
            access.issuer.server_close()


@pytest.fixture(scope="class")  # Two worlds at once would want the same bridges.
def site():
    with opened() as site:
        furnish(site)
        yield site


def furnish(site):
    from tests.lab import extras
    from tests.lab.image_server import image

    lxd, access, has = site.lxd, site.access, site.server.has
    access.group("crew")
    access.idp_group("staff")
    access.tls("other", "crew")
    access.oidc("ana@example.com")
    bystander, doomed = access.legacy("bystander", ["web"]).credential, lxd.certificate("doomed")
    lxd.call("POST", "/1.0/projects", {"name": "sdn"})
    lxd.call("POST", "/1.0/cluster/groups", {"name": "edge", "members": ["node1"]})
    if not has(Feature.NO_INSTANCE_TYPE_PATHS):
        extras.virtual_machine(lxd)
    if has(Feature.BEARERS):
        access.bearer("bot")
    if has(Feature.CLUSTER_LINKS):
        for name in ("far", "farther"):
            lxd.call("POST", "/1.0/cluster/links", {"name": name, "type": "bidirectional"})
    # With no OVN and no Ceph, these are only rows: LXD checks the caller, and then says that the driver lacks them.
    br0, slow = "(SELECT id FROM networks WHERE name = 'br0')", "(SELECT id FROM storage_pools WHERE name = 'slow')"
    rows = [
        f"networks_peers (network_id, name, description, target_network_id) VALUES ({br0}, 'peer', '', {br0})",
        "networks_load_balancers (network_id, listen_address, description, backends, ports) "
        f"VALUES ({br0}, '192.0.2.1', '', '[]', '[]')",
        "storage_buckets (name, storage_pool_id, description, project_id) "
        f"SELECT 'assets-' || name, {slow}, '', id FROM projects",
    ]
    if has(Feature.LOAD_BALANCER_POOLS):
        rows.append(f"networks_load_balancer_pools (network_id, name, description) VALUES ({br0}, 'workers', '')")
    lxd.sql("; ".join(f"INSERT INTO {row}" for row in rows))
    for project in ("web", "lab"):
        if has(Feature.REPLICATORS):
            lxd.call("POST", f"/1.0/replicators?project={project}", BODIES["/1.0/replicators"])
    if has(Feature.PLACEMENT_GROUPS):
        lxd.call("POST", "/1.0/placement-groups?project=lab", {"name": "apart", **DOOMED["placement_group"]})

    def upload(name, project, **headers):
        with suppress(RuntimeError):
            headers["Content-Type"] = "application/octet-stream"
            lxd.call("POST", f"/1.0/images?project={project}", content=image(name), headers=headers)
        return hashlib.sha256(image(name)).hexdigest()

    def trust():
        body = {"name": "doomed", "type": "client", "certificate": doomed.base64, "restricted": True}
        lxd.root.post("/1.0/certificates", json=body)
        return doomed.fingerprint

    def session():
        access.oidc("ben@example.com")
        return lxd.sql("SELECT uuid FROM oidc_sessions ORDER BY id DESC")[0][0] if has(Feature.OIDC_SESSIONS) else "x"

    def bucket():
        columns = "storage_buckets (name, storage_pool_id, description, project_id)"
        lxd.sql(f"INSERT OR IGNORE INTO {columns} SELECT 'doomed', {slow}, '', id FROM projects WHERE name = 'web'")
        return "doomed"

    def warning(uuid="00000000-0000-4000-8000-000000000001"):
        extras.warning(lxd, uuid, None)
        return uuid

    base, public = lxd.call("GET", "/1.0/images/aliases/base")["target"], upload("public", "default")
    lxd.call("PATCH", f"/1.0/images/{public}", {"public": True})
    lxd.call("POST", "/1.0/images/aliases", {"name": "public", "target": public})
    site.names |= {
        "image": lambda: base,
        "public": lambda: public,
        "bystander": lambda: bystander.fingerprint,
        "doomed-image": lambda: upload("doomed", "web"),
        "doomed-certificate": trust,
        "doomed-storage_bucket": bucket,
        "doomed-oidc": lambda: access.oidc("cleo@example.com").subject.removeprefix("oidc/"),
        "operation": lambda: lxd.root.post(f"/1.0/images/{base}/secret?project=web").json()["metadata"]["id"],
        "session": session,
        "warning": warning,
    }
    site.inspector.refresh()


@pytest.fixture(scope="class")
def pair():
    with opened(members=2) as site:
        site.lxd.call("POST", "/1.0/instances/db/snapshots?project=web", {"name": "monday"})
        yield site


def assert_agreement(site, case, may_be_unknown=False):
    outcomes = list(site.compare(case))
    fitting = ("unknown",) if may_be_unknown else ()
    assert [one for one in outcomes if one.lxauth not in (one.lxd, *fitting)] == []
    assert outcomes[0].lxd == "allowed"


class TestOneMember:
    @pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: f"{endpoint.method} {endpoint.path}")
    def test_each_endpoint(self, site, endpoint):
        is_beyond_the_state = "{uuid}" in endpoint.path or Step.PROJECT_LINK in endpoint.steps
        assert_agreement(site, case_of(endpoint, "web"), may_be_unknown=is_beyond_the_state)

    @pytest.mark.parametrize(
        "endpoint",
        [one for one in ENDPOINTS if one.in_project and one.method in ("GET", "PUT") and "{instance}" not in one.path],
        ids=lambda endpoint: f"{endpoint.method} {endpoint.path}",
    )
    def test_through_a_project_that_borrows(self, site, endpoint):
        assert_agreement(site, case_of(endpoint, "lab"))

    @pytest.mark.parametrize("case", VARIANTS, ids=str)
    def test_what_a_query_or_a_body_adds(self, site, case):
        if not site.server.has(case.needs):
            pytest.skip(f"no {case.needs.value.about}")
        assert_agreement(site, case)


_NO_COPY = (("DELETE", "/1.0/instances/copy?project=web", None),)
_NO_VOLUME = tuple(("DELETE", f"{VOLUMES}/copy?project=web&target={member}", None) for member in ("node1", "node2"))
_VOLUME_COPY = volume_copy_of("data", "web") | {"name": "copy"}


class TestTwoMembers:
    @pytest.mark.parametrize("member", ["node1", "node2"])
    @pytest.mark.parametrize(
        "case",
        [
            Case("POST", "/1.0/instances", copy_of("db", name="copy"), _NO_COPY),
            Case("POST", "/1.0/instances", copy_of("db/monday", name="copy"), _NO_COPY),
            Case("POST", VOLUMES, _VOLUME_COPY, _NO_VOLUME),
        ],
        ids=str,
    )
    def test_a_copy_on_a_cluster(self, pair, case, member):
        assert_agreement(pair, case._replace(url=f"{case.url}?project=web&target={member}"))

    def test_a_volume_that_moves_to_another_member(self, pair):
        before = (*_NO_VOLUME, ("POST", f"{VOLUMES}?project=web&target=node1", {"name": "copy"}))
        body = {"name": "copy", "migration": True, "source": {"location": "node1"}}
        assert_agreement(pair, Case("POST", f"{VOLUMES}/copy?project=web&target=node2", body, before))
