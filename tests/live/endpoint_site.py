"""A daemon with one of everything, which is sent a request under one set of grants after another."""

import hashlib
import json
import re
from contextlib import contextmanager, suppress
from typing import NamedTuple
from urllib.parse import parse_qsl

import pytest

import lxauth
from lxauth.access.authorizer import project_to_view
from lxauth.access.grants import narrowest_grant
from lxauth.errors import Unsupported
from lxauth.simulation.api.handler import requirements_of_request
from lxauth.simulation.api.request import Request
from lxauth.simulation.requirements import UNGRANTED
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.principals import RightsSource
from lxauth.state.types import TYPES
from lxauth.text.spelling import plural
from tests.live.endpoint_cases import BODIES, DOOMED, REGISTRY, Case
from tests.support.live import BINARIES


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
            demands = requirements_of_request(context.names, request)
            exemptions = [one.unless for one in demands.obstacles if one.unless and one.applies_to(RightsSource.GROUPS)]
            for one in (*demands.requirements, *exemptions):
                yield grant_for(context, one)
                project = project_to_view(RightsSource.GROUPS, one.target, one.entitlement)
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
    if has(Feature.IMAGE_REGISTRIES):
        lxd.call("POST", "/1.0/image-registries", {"name": "hub", **REGISTRY})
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
