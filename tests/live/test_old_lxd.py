"""LXD 5.0 has no groups. LXAUTH_TEST_OLD_LXD names a folder with its `lxd` and `lxc`."""

import os

import pytest

import lxauth
from lxauth.state.address import parse_url

BINARIES = os.environ.get("LXAUTH_TEST_OLD_LXD")
pytestmark = pytest.mark.skipif(not BINARIES, reason="no LXD 5.0; LXAUTH_TEST_OLD_LXD names a folder of its binaries")
CARRIERS = ["project", "profile", "network", "network_acl", "network_zone", "storage_pool", "storage_volume"]
CERTIFICATES = {"admin": None, "tenant": ["web"], "student": ["lab", "vault"]}


@pytest.fixture(scope="module")
def site():
    from tests.lab import estate
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        estate.build(lxd)
        made = {name: lxd.certificate(name) for name in CERTIFICATES}
        for name, projects in CERTIFICATES.items():
            body = {"name": name, "type": "client", "certificate": made[name].base64}
            lxd.call("POST", "/1.0/certificates", body | {"restricted": projects is not None, "projects": projects})
        yield lxd, made


@pytest.fixture(params=["socket", "https", "snapshot"])
def inspector(request, site, tmp_path):
    lxd, made = site
    with lxauth.connect(environ=lxd.remote_env(made["admin"]) if request.param == "https" else lxd.env) as live:
        if request.param == "snapshot":
            assert live.save_snapshot(tmp_path / "s.json").gaps == {}
        yield lxauth.open_snapshot(tmp_path / "s.json") if request.param == "snapshot" else live


def named_every_way(inspector, type):
    """Each entity's URL, and its URL through each project that borrows it."""
    for entity in inspector.entities(type):
        yield entity.url
        lenders = ("web", "lab") if type.startswith("network") else ("lab",) if type == "profile" else ()
        yield from (entity._replace(project=name).url for name in lenders if entity.project == "default")


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_certificates_verdicts_are_the_daemons(site, inspector, name):
    lxd, made = site
    types = ("instance", "instance_snapshot", "project", "profile", "network", "network_acl", "storage_volume", "image")
    asked = [(url, "can_view", "GET") for type in (*types, "certificate") for url in named_every_way(inspector, type)]
    asked += [(url, "can_edit", "PUT") for type in ("server", *types) for url in named_every_way(inspector, type)]
    with lxd.client(made[name]) as client:
        statuses = [
            client.request(method, url, json=None if method == "GET" else "?").status_code for url, _, method in asked
        ]
    verdicts = [bool(inspector.check([name, url, entitlement])) for url, entitlement, _ in asked]
    assert len(asked) > 80
    assert [
        (one, status)
        for one, status, verdict in zip(asked, statuses, verdicts, strict=True)
        if verdict == (status in (403, 404))
    ] == []


@pytest.mark.parametrize("name", CERTIFICATES)
@pytest.mark.parametrize("type", CARRIERS)
def test_used_by_is_the_daemons(site, inspector, name, type):
    lxd, made = site
    urls = list(named_every_way(inspector, type))
    with lxd.client(made[name]) as client:
        for url in urls:
            reply, (usage,) = client.get(url), inspector.used_by(url, name).usages
            expected = sorted(map(parse_url, reply.json()["metadata"]["used_by"] or ())) if reply.is_success else None
            assert (
                sorted(use.entity.address for use in usage.used_by if use.visible) if usage.visible else None
            ) == expected, url
    assert urls


def test_a_restricted_caller_can_ask_about_itself(site, cli):
    env = site[0].remote_env(site[1]["tenant"])
    assert [cli(f"check me instance app can_exec project={name}", env=env).code for name in ("web", "lab")] == [0, 1]


def test_groups_name_the_version_that_has_them(site, cli):
    for command in ("group list", "export", "check group/x server admin", "grant x server admin"):
        result = cli(command, env=site[0].env)
        assert result.code == 2 and "5.21.3" in result.err, command
