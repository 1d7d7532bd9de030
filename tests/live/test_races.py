"""Another writer, signals and late requests, against a real LXD."""

import signal
import sys
import time
from contextlib import nullcontext
from itertools import count

import pytest

import lxauth
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.failures import NoReply
from tests.lab.daemon import Daemon
from tests.support.authority import Authority
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
SIGNALLED = """
import os, sys
from lxauth.cli.main import run
from lxauth.lxd.connection.client import Client

left, number = int(sys.argv.pop(1)), int(sys.argv.pop(1))
send = Client._send

def signalling(client, method, path, *more):
    global left
    response = send(client, method, path, *more)
    if method != "GET" and path != "/internal/sql":
        left -= 1
        if not left:
            os.kill(os.getpid(), number)
    return response

Client._send = signalling
run()
"""
_NUMBERS = count()


def grant(type, url, entitlement):
    return {"entity_type": type, "url": url, "entitlement": entitlement}


@pytest.fixture(scope="module")
def daemon():
    with Daemon(BINARIES) as lxd:
        lxd.call("POST", "/1.0/auth/groups", {"name": "bosses", "permissions": [grant("server", "/1.0", "admin")]})
        boss = lxd.certificate("boss")
        lxd.call("POST", "/1.0/auth/identities/tls", {"name": "boss", "certificate": boss.pem, "groups": ["bosses"]})
        lxd.call("POST", "/1.0/projects", {"name": "web"})
        yield lxd, {"socket": lxd.env, "https": lxd.remote_env(boss)}


class Site:
    """A client, which is in the trust store or has a group with a profile. All four have the same new name."""

    def __init__(self, lxd, env, cli, monkeypatch):
        self.lxd, self.env, self._cli, self._patch = lxd, env, cli, monkeypatch

    def add_client(self, is_legacy):
        lxd, name = self.lxd, f"n{next(_NUMBERS)}"
        self.name, self.key = name, lxd.certificate(name)
        self.entry = f"/1.0/certificates/{self.key.fingerprint}"
        self.group, self.profile = f"/1.0/auth/groups/{name}", f"/1.0/profiles/{name}"
        if is_legacy:
            lxd.call("POST", "/1.0/certificates", {"name": name, "type": "client", "certificate": self.key.base64})
            return name
        lxd.call("POST", "/1.0/profiles", {"name": name})
        grants = [grant("project", "/1.0/projects/default", "can_view"), grant("profile", self.profile, "can_view")]
        lxd.call("POST", "/1.0/auth/groups", {"name": name, "permissions": grants})
        lxd.call("POST", "/1.0/auth/identities/tls", {"name": name, "certificate": self.key.pem, "groups": [name]})
        return name

    def run(self, words):
        return self._cli(words, env={name: self.env[name] for name in ("LXD_DIR", "LXD_CONF", "XDG_STATE_HOME")})

    def sees(self, path):
        """What LXD lists for the client. None if it does not trust it."""
        with self.lxd.client(self.key) as client:
            reply = client.get(path)
        return [url.rpartition("/")[2] for url in reply.json()["metadata"] or ()] if reply.is_success else None

    def rows(self):
        everyone = self.lxd.call("GET", "/1.0/auth/identities?recursion=1")
        return [one for one in everyone if one["name"].partition(".")[0] == self.name]

    def at_write(self, nth, stand_in):
        """`stand_in(send)` takes the place of that write. Gives a list that has an entry once it has."""
        send, seen, done = Client._send, count(1), []

        def hooked(client, method, path, *more):
            if method != "GET" and path != "/internal/sql" and next(seen) == nth:
                self._patch.setattr(Client, "_send", send)
                done.append((method, path))
                return stand_in(lambda: send(client, method, path, *more))
            return send(client, method, path, *more)

        self._patch.setattr(Client, "_send", hooked)
        return done

    def before_write(self, nth, meddle):
        return self.at_write(nth, lambda send: [meddle(), send()][1])


@pytest.fixture(params=["socket", "https"])
def site(request, daemon, cli, monkeypatch, tmp_path):
    return Site(daemon[0], daemon[1][request.param] | {"XDG_STATE_HOME": str(tmp_path)}, cli, monkeypatch)


def rename_profile(site):
    site.lxd.call("POST", site.profile, {"name": f"{site.name}-moved"})


def rename_group(site):
    site.lxd.call("POST", site.group, {"name": f"{site.name}-moved"})


def replace_certificate(site):
    site.key = site.lxd.certificate(site.name)
    site.lxd.call(
        "PUT", f"/1.0/auth/identities/tls/{site.name}", {"groups": [site.name], "tls_certificate": site.key.pem}
    )


@pytest.mark.parametrize(
    ("words", "meddle"),
    [
        ("revoke {0} profile {0} can_view project=default", rename_profile),
        ("identity group remove tls/{0} {0}", rename_group),
        ("group delete {0}", rename_group),
        ("identity delete tls/{0}", replace_certificate),
    ],
)
def test_a_removal_that_leaves_the_access_is_an_error(site, words, meddle):
    name = site.add_client(is_legacy=False)
    site.before_write(1, lambda: meddle(site))
    assert (site.run(words.format(name)).code, len(site.sees("/1.0/profiles"))) == (2, 1)


def test_a_membership_that_gives_more_than_was_shown_is_taken_back(site):
    name = site.add_client(is_legacy=False)
    site.lxd.call("POST", "/1.0/auth/groups", {"name": f"{name}-b"})
    more = {"permissions": [grant("server", "/1.0", "admin")]}
    site.before_write(1, lambda: site.lxd.call("PUT", f"{site.group}-b", more))
    assert (site.run(f"identity group add tls/{name} {name}-b").code, site.sees("/1.0/projects")) == (2, ["default"])


def test_a_grant_does_not_reach_a_member_who_was_not_shown(site):
    name = site.add_client(is_legacy=False)
    site.lxd.call("POST", "/1.0/auth/groups", {"name": f"{name}-b"})
    site.before_write(
        1, lambda: site.lxd.call("PUT", f"/1.0/auth/identities/tls/{name}", {"groups": [name, f"{name}-b"]})
    )
    assert (site.run(f"grant {name}-b server admin").code, site.sees("/1.0/projects")) == (2, ["default"])


@pytest.mark.parametrize("nth", range(1, 7))
@pytest.mark.parametrize("deed", ["remove", "restrict"])
def test_a_migration_keeps_a_certificate_revoked_or_restricted(site, deed, nth):
    def meddle():
        (entry,) = (one for one in site.rows() if one["type"] != "Client certificate")
        limited = {"name": entry["name"], "type": "client", "restricted": True, "projects": ["web"]}
        site.lxd.call("DELETE" if deed == "remove" else "PUT", f"/1.0/certificates/{entry['id']}", limited)

    name = site.add_client(is_legacy=True)
    site.before_write(nth, meddle)
    assert site.run(f"certificate migrate {name}").code == 2
    assert site.sees("/1.0/projects") == (None if deed == "remove" else ["web"])
    assert [one["name"] for one in site.rows()] == ([] if deed == "remove" else [name])
    assert site.lxd.root.get(site.group).status_code == 404


def assert_migrated(site):
    assert [(one["type"], one["id"]) for one in site.rows()] == [("Client certificate", site.key.fingerprint)]
    assert sorted(site.sees("/1.0/projects")) == ["default", "web"]


@pytest.mark.parametrize(
    ("number", "nth"),
    [
        *((signal.SIGKILL, nth) for nth in range(1, 8)),
        *((one, 5) for one in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)),
    ],
)
def test_a_migration_survives_a_signal(site, number, nth):
    """After its fifth write, the client is shut out."""
    name = site.add_client(is_legacy=True)
    command = [sys.executable, "-c", SIGNALLED, str(nth), str(int(number)), "certificate", "migrate", name]
    ended = site.lxd.run(*command, env=site.env, check=False)
    assert ended.returncode == (130 if number == signal.SIGINT else -number), ended.stderr
    assert (site.sees("/1.0/projects") is None) == ((number, nth) == (signal.SIGKILL, 5))
    if number != signal.SIGKILL:
        assert "in the trust store as before" in ended.stderr
        assert [(one["name"], one["id"]) for one in site.rows()] == [(name, site.key.fingerprint)]
    assert site.run(f"certificate migrate {name}").code == 0
    assert_migrated(site)


@pytest.mark.parametrize("nth", range(1, 8))
def test_a_request_of_a_migration_that_arrives_late_shuts_nobody_out(site, nth):
    late = []

    def delay(send):
        late.append(send)
        raise NoReply("timed out")

    name = site.add_client(is_legacy=True)
    site.at_write(nth, delay)
    site.run(f"certificate migrate {name}")
    late.pop()()
    assert sorted(site.sees("/1.0/projects")) == ["default", "web"]
    assert site.run(f"certificate migrate {name}").code == 0
    assert_migrated(site)


def test_a_migration_on_a_server_with_a_ca(cli, monkeypatch, tmp_path):
    ca = Authority(tmp_path)
    with Daemon(BINARIES) as lxd:
        boss, keys = ca.issue("boss"), {way: ca.issue(way) for way in ("socket", "https")}
        for name, key in {"boss": boss, **keys}.items():
            lxd.call("POST", "/1.0/certificates", {"name": name, "type": "client", "certificate": key.base64})
        lxd.call("POST", "/1.0/projects", {"name": "web"})
        lxd.stop()
        (lxd.dir / "server.ca").write_text(ca.pem)
        lxd.launch()
        lxd.wait_until_ready()
        # Over HTTPS, the refusal of a stand-in takes three writes more.
        for way, env, creation in (("socket", lxd.env, 4), ("https", lxd.remote_env(boss), 7)):
            site = Site(lxd, env | {"XDG_STATE_HOME": str(tmp_path)}, cli, monkeypatch)
            site.name, site.key = way, keys[way]

            def interrupt(_, site=site):
                assert site.rows() == []
                raise KeyboardInterrupt

            site.at_write(creation, interrupt)
            assert site.run(f"certificate migrate {way}").code == 130
            assert [one["type"] for one in site.rows()] == ["Client certificate (unrestricted)"]
            assert site.run(f"certificate migrate {way}").code == 0
            assert_migrated(site)


@pytest.mark.parametrize("way", ["socket", "https"])
@pytest.mark.parametrize("is_replaced", [True, False])
def test_a_grant_does_not_reach_a_volume_that_was_made_after_the_preview(daemon, way, is_replaced):
    lxd, environs = daemon
    name = f"n{next(_NUMBERS)}"
    lxd.call("POST", "/1.0/auth/groups", {"name": name})
    for line in (f"storage create {name} dir", f"storage volume create {name} {name}"):
        assert lxd.run("lxc", *line.split()).returncode == 0
    with lxauth.connect(environ=environs[way]) as inspector:
        preview = inspector.admin.grant(name, f"volume {name} can_view")
        time.sleep(4)
        for verb in ("delete", "create") if is_replaced else ():
            assert lxd.run("lxc", "storage", "volume", verb, name, name).returncode == 0
        with pytest.raises(lxauth.ServerError, match="replaced") if is_replaced else nullcontext():
            inspector.admin.commit(preview)
    assert bool(lxd.call("GET", f"/1.0/auth/groups/{name}")["permissions"]) != is_replaced
