"""What a real LXD refuses, or stores wrongly, is caught before the first write of a policy."""

import json

import pytest

from tests.lab.daemon import Daemon
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
NAMES = [
    ".",
    "..",
    "...",
    "/",
    "a/b",
    "a/",
    "a/../b",
    "a:b",
    "a b",
    "a%41",
    "a%b",
    "a#b",
    "a?b",
    "a\0b",
    "a\nb",
    "é",
    "*",
]
NAMES += ["a\\b", "a;b", "a+b", "x" * 230, "x" * 300, "x" * 70_000]
ADMIN = {"entity_type": "server", "url": "/1.0", "entitlement": "admin"}


@pytest.fixture(scope="module")
def daemon():
    with Daemon(BINARIES) as lxd:
        lxd.call("POST", "/1.0/auth/groups", {"name": "bosses", "permissions": [ADMIN]})
        boss = lxd.certificate("boss")
        lxd.call("POST", "/1.0/auth/identities/tls", {"name": "boss", "certificate": boss.pem, "groups": ["bosses"]})
        yield lxd, {"socket": lxd.env, "https": lxd.remote_env(boss)}


@pytest.fixture(params=["socket", "https"])
def attempt(request, daemon, cli, tmp_path):
    """Applies a policy, and says whether that worked. It must have written all of it, or nothing."""
    lxd, ways = daemon
    env, path = {name: ways[request.param][name] for name in ("LXD_DIR", "LXD_CONF")}, tmp_path / "policy.json"

    def apply(groups, *more):
        path.write_text(json.dumps({"groups": {"a-first": {"permissions": "server can_view_warnings"}, **groups}}))
        result = cli(["apply", path, "--yes", *more], env=env)
        if result.code:
            assert lxd.root.get("/1.0/auth/groups/a-first").status_code == 404, result.err[-400:]
        else:
            assert cli(["plan", path, *more], env=env).code == 0
            tidy()
        return not result.code

    def tidy():
        lxd.sql("DELETE FROM identity_provider_groups")
        lxd.sql("DELETE FROM auth_groups WHERE name NOT IN ('admins', 'bosses')")

    yield apply
    tidy()


def policies(name):
    idp_url = "/1.0/auth/identity-provider-groups/" + "".join(f"%{byte:02X}" for byte in name.encode())
    group_url = idp_url.replace("identity-provider-groups", "groups")
    return {
        "group": {name: {"permissions": "project default can_view"}},
        "description": {"g": {"description": name}},
        "mapping": {"g": {"idp_groups": [name]}},
        "grant on an IdP group": {"h": {"idp_groups": [name]}, "g": {"permissions": [f"{idp_url} can_view"]}},
        "grant on a group": {name: {}, "g": {"permissions": [f"{group_url} can_view", "project default can_view"]}},
    }


@pytest.mark.parametrize("name", NAMES, ids=lambda name: f"{name[:6]!r}-{len(name)}")
def test_an_odd_name(attempt, name, request):
    uses = list(policies(name).values())
    for groups in uses if request.config.getoption("--thorough") else uses[3:]:
        assert attempt(groups) or name not in ("a b", "é", "a+b")


def test_an_entitlement_that_lxd_has_dropped(daemon, attempt):
    lxd, _ = daemon
    lxd.call("POST", "/1.0/auth/groups", {"name": "old"})
    insert = "INSERT INTO auth_groups_permissions (auth_group_id, entity_type, entity_id, entitlement)"
    lxd.sql(f"{insert} SELECT id, 21, 0, 'can_fly' FROM auth_groups WHERE name = 'old'")
    assert lxd.root.put("/1.0/auth/groups/old", json=lxd.call("GET", "/1.0/auth/groups/old")).status_code == 400
    groups = {"old": {"permissions": "server viewer"}, "bosses": {"permissions": "server admin", "members": "tls/boss"}}
    assert not attempt(groups)
    assert attempt(groups, "--prune")


def test_the_initial_ui_identity_joins_no_group(daemon, attempt):
    lxd, _ = daemon
    kind = "Initial UI token bearer"
    if "auth_bearer" in lxd.extensions:
        lxd.root.post("/1.0/auth/identities/bearer", json={"name": "ui", "type": kind})
        assert lxd.root.put("/1.0/auth/identities/bearer/ui", json={"groups": ["bosses"]}).status_code == 501
    assert not attempt({"g": {"members": "bearer/ui"}})
