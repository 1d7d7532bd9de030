"""Configs and trust tokens of a real daemon: equal for each caller that sees all, and without the planted secrets."""

import base64
import json
import sys
import time

import pytest

import lxauth
from lxauth.state.configs import FREE_FORM, Config, Device
from lxauth.state.needs import EVERYTHING
from tests.support.configs import by_url
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
SECRET = "hunter2hunter2"
GRANTS = {
    "admin": ("server", "/1.0", "admin"),
    "viewer": ("server", "/1.0", "viewer"),
    "watcher": ("project", "/1.0/projects/web", "can_view", "can_view_instances"),
}
SEE_ALL = ["root", "unrestricted", "admin", "viewer"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A daemon, each caller's environment, and the secrets that were planted or issued."""
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        _fill(lxd, tmp_path_factory.mktemp(SECRET))
        environs = {"root": lxd.env} | {name: lxd.remote_env(made) for name, made in _trust_callers(lxd).items()}
        yield lxd, environs, [SECRET, *_issue_tokens(lxd)]


def _fill(lxd, folder):
    (folder / "shared").mkdir()
    lxd.call("POST", "/1.0/storage-pools", {"name": "p", "driver": "dir"})
    lxd.call("POST", "/1.0/projects", {"name": "web", "config": {"restricted.devices.disk.paths": "/srv,/tmp/"}})
    for name, config in {"data": {"size": "1GiB", "user.key": SECRET}, "boundless": {}}.items():
        lxd.call("POST", "/1.0/storage-pools/p/volumes/custom?project=web", {"name": name, "config": config})
    root = {"type": "disk", "pool": "p", "path": "/", "size": "2GiB"}
    profiles = {
        "risky": {"config": {"security.privileged": "true", "limits.cpu": "1", "raw.lxc": f"# {SECRET}"}},
        "base": {"config": {"limits.cpu": "2", "cloud-init.user-data": SECRET}, "devices": {"root": root}},
    }
    for name, profile in profiles.items():
        lxd.call("POST", "/1.0/profiles?project=web", {"name": name, **profile})
    config = {
        "user.key": SECRET,
        "environment.KEY": SECRET,
        "linux.kernel_modules": SECRET,
        "raw.apparmor": f"# {SECRET}",
    }
    config |= {"limits.memory": "1GiB", "raw.idmap": "both 1000 1000", "security.syscalls.deny": SECRET}
    proxy = {"type": "proxy", "bind": "instance", "listen": f"unix:/{SECRET}"}
    devices = {
        "data": {"type": "disk", "pool": "p", "source": "data", "path": f"/{SECRET}"},
        "shared": {"type": "disk", "source": str(folder / "shared"), "path": "/shared"},
        "etc": {"type": "disk", "source": "/etc", "path": "/host", "shift": "true"},
        "socket": proxy | {"connect": f"unix:/run/{SECRET}"},
        "port": proxy | {"connect": "tcp:127.0.0.1:4321"},
        "gone": {"type": "none"},
    }
    instance = {"name": "app", "source": {"type": "none"}, "profiles": ["base", "risky"]}
    lxd.call("POST", "/1.0/instances?project=web", instance | {"config": config, "devices": devices})
    if lxd.version.startswith("5."):
        lxd.call("PATCH", "/1.0", {"config": {"core.trust_password": SECRET}})


def _trust_callers(lxd):
    made = {name: lxd.certificate(name) for name in (*GRANTS, "unrestricted", "restricted")}
    for name, (type, url, *entitlements) in GRANTS.items():
        permissions = [{"entity_type": type, "url": url, "entitlement": entitlement} for entitlement in entitlements]
        lxd.call("POST", "/1.0/auth/groups", {"name": name, "permissions": permissions})
        lxd.call("POST", "/1.0/auth/identities/tls", {"name": name, "certificate": made[name].pem, "groups": [name]})
    for name, projects in {"unrestricted": [], "restricted": ["web"]}.items():
        body = {"name": name, "type": "client", "certificate": made[name].base64}
        lxd.call("POST", "/1.0/certificates", body | {"restricted": bool(projects), "projects": projects})
    return made


def _issue_tokens(lxd):
    """Issue tokens of each kind, of which two stay usable, and return their secrets."""

    def issue(*words):
        return lxd.run("lxc", "-q", *words).stdout.split()[-1]

    def trust(name, *options):
        return issue("config", "trust", "add", "--name", name, *options)

    def set_expiry(expiry):
        lxd.call("PATCH", "/1.0", {"config": {"core.remote_token_expiry": expiry}})

    set_expiry("1S")
    tokens = [trust("expired")]
    set_expiry("1d")
    tokens += [trust("revoked"), trust("boss"), trust("tenant", "--restricted", "--projects", "web")]
    tokens += [issue("auth", "identity", "create", "tls/pending"), trust("spent")]
    lxd.run("lxc", "config", "trust", "revoke-token", "revoked")
    with lxd.client(lxd.certificate("spent")) as client:
        assert client.post("/1.0/certificates", json={"type": "client", "trust_token": tokens[-1]}).is_success
    time.sleep(2)
    return [json.loads(base64.b64decode(token))["secret"] for token in tokens]


def state_of(site, caller):
    with lxauth.connect(environ=site[1][caller]) as inspector:
        return inspector.session.context(EVERYTHING).state


def expanded_app(state):
    (app,) = state.inventory["instance"]
    return state.configs().expanded(app.ref)


def test_the_database_gives_what_was_set(site):
    state = state_of(site, "root")
    assert state.server.ids == "database"
    settings = {
        "security.privileged": "true",
        "limits.cpu": "1",
        "limits.memory": "1GiB",
        "raw.idmap": "both 1000 1000",
    }
    settings |= dict.fromkeys(("raw.lxc", "raw.apparmor", "linux.kernel_modules", "security.syscalls.deny"), FREE_FORM)
    devices = {
        "root": Device("disk", "p", is_root=True, size="2GiB"),
        "data": Device("disk", "p", "data"),
        "shared": Device("disk", covered_by=("/tmp/",)),
        "etc": Device("disk", system_folder="/etc", shift=True),
        "socket": Device("proxy", system_folder="/run"),
        "port": Device("proxy"),
        "gone": Device("none"),
    }
    assert expanded_app(state) == Config(settings, devices)
    assert sorted(state.disk_sizes().volumes.values()) == ["", "1GiB"]
    assert state.disk_sizes().pool_drivers == {"p": "dir"}


@pytest.mark.parametrize("caller", ["unrestricted", "admin", "viewer"])
def test_https_gives_the_same_as_the_socket(site, caller):
    state = state_of(site, caller)
    assert by_url(state) == by_url(state_of(site, "root"))
    assert "config" not in state.gaps


@pytest.mark.parametrize("caller", ["restricted", "watcher"])
def test_a_tenant_sees_what_its_instance_gets_from_profiles(site, caller):
    assert expanded_app(state_of(site, caller)) == expanded_app(state_of(site, "root"))


@pytest.mark.parametrize("caller", SEE_ALL)
def test_only_the_usable_trust_tokens_are_read(site, caller):
    state = state_of(site, caller)
    assert [(token.name, token.restricted, token.projects) for token in state.trust_tokens()] == [
        ("boss", False, ()),
        ("tenant", True, ("web",)),
    ]
    assert all(token.expires_at > state.read_at for token in state.trust_tokens())
    assert "trust_token" not in state.gaps


@pytest.mark.parametrize("caller", ["restricted", "watcher"])
def test_a_tenant_is_told_that_it_cannot_see_the_tokens(site, caller):
    state = state_of(site, caller)
    assert state.trust_tokens() == () and "trust_token" in state.gaps


@pytest.mark.parametrize("caller", ["root", "admin"])
def test_the_trust_password_is_known_to_be_set(site, caller):
    assert state_of(site, caller).server.has_trust_password == site[0].version.startswith("5.")


@pytest.mark.parametrize("caller", [*SEE_ALL, "restricted"])
def test_no_secret_is_in_a_snapshot_or_the_log(site, caller):
    lxd, environs, secrets = site
    result = lxd.run(sys.executable, "-m", "lxauth", "--debug", "snapshot", "-", env=environs[caller], check=False)
    assert json.loads(result.stdout)["configs"] and "GET /1.0/operations" in result.stderr
    assert [secret for secret in (*secrets, "127.0.0.1:4321") if secret in result.stdout + result.stderr] == []
