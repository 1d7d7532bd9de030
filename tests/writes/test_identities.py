"""Identities, tokens, sessions and certificates, on the fake and on a real daemon."""

import base64
import json
import re
import ssl

import pytest

from lxauth.lxd.connection.client import Client
from tests.fake.contents import fingerprint_of
from tests.support.worlds import certificate


def needs(server, extension):
    if extension not in server.extensions:
        pytest.skip(f"this server has no {extension}")


def trust(server, name, projects=None):
    """Adds a certificate to the trust store, restricted if there are projects."""
    pem = certificate()
    entry = {"name": name, "type": "client", "restricted": projects is not None, "projects": projects}
    server.call(
        "POST", "/1.0/certificates", entry | {"certificate": base64.b64encode(ssl.PEM_cert_to_DER_cert(pem)).decode()}
    )
    return fingerprint_of(pem)


def test_an_identity_with_a_certificate(server, pem_file):
    created = server.twice(f"identity create tls/u {pem_file} -g dbas,empty --group deploy")
    assert created.out == f'TLS identity "u" created with fingerprint "{fingerprint_of(pem_file.read_text())}"\n'
    assert server.groups_of("tls/u") == {"dbas", "empty", "deploy"}
    assert "belongs to tls/u" in server.refuses(2, f"identity create tls/v {pem_file}")
    assert "another certificate" in server.refuses(2, "identity create tls/u -", certificate())
    assert "is not in `platform`" in server.refuses(2, f"identity create tls/u {pem_file} -g platform")
    server.twice("identity group remove tls/u dbas")
    server.twice("user group add tls/u students")
    assert server.groups_of("tls/u") == {"students", "empty", "deploy"}
    assert server.twice("identity rm tls/u").out == ""


def test_yaml_creates_and_edits_an_identity(server):
    server.twice("identity create tls/u -g empty", json.dumps({"groups": ["dbas"], "certificate": certificate()}))
    assert server.groups_of("tls/u") == {"dbas", "empty"}
    renewed = certificate()
    server.twice("identity edit tls/u", json.dumps({"groups": ["deploy"], "tls_certificate": renewed}))
    assert server.groups_of(f"tls/{fingerprint_of(renewed)}") == {"deploy"}
    assert "no group `nope`" in server.refuses(4, "identity edit tls/u", "groups: [nope]")
    assert "nothing to do" in server.ok("identity edit tls/u", server.ok("identity show tls/u --effective").out).err


def test_a_join_token(server):
    line, token = server.twice("identity create tls/u -g dbas").out.splitlines()
    assert line == f'TLS identity "u" ({server.get("identities", "tls", "u")["id"]}) pending identity token:'
    assert json.loads(base64.b64decode(token))["client_name"] == "u"
    assert "shown only once" in server.ok("identity create tls/u -q").err
    quiet = server.ok("identity create tls/v -q --debug")
    assert json.loads(base64.b64decode(quiet.out))["secret"] not in quiet.err


@pytest.mark.parametrize(("type", "kind"), [("bearer", "Client"), ("devlxd", "DevLXD")])
def test_bearers_and_their_tokens(server, type, kind):
    needs(server, "auth_bearer")
    assert server.twice(f"identity create {type}/b -g dbas").out == f'{kind} token bearer identity "b" created\n'
    issued = server.ok(f"identity token issue {type}/b --expiry '1d 2H'")
    assert re.fullmatch(r'Issued token for identity "b"\neyJ\S+\n', issued.out)
    assert "eyJ" not in issued.err
    assert "not an expiry" in server.refuses(2, f"identity token issue {type}/b --expiry soon")
    assert server.twice(f"identity token revoke {type}/b").out == 'Revoked token for identity "b"\n'
    assert "has no tokens" in server.refuses(2, "identity token issue tls/ci")


def test_a_cluster_link(server):
    if "cluster_links_unidirectional" not in server.extensions:
        assert "came with 6.10" in server.refuses(2, "identity create cluster-link/far")
        return
    assert server.twice("identity create cluster-link/far -g dbas").out.startswith('Cluster link "far" (')
    assert server.get("identities", "tls", "far")["type"] == "Cluster link certificate (pending)"
    assert server.groups_of("tls/far") == {"dbas"}
    server.twice("identity delete cluster-link/far")


def test_an_older_server_says_which_version_has_it(server):
    if "auth_bearer" in server.extensions:
        pytest.skip("this server has them")
    assert "came with 6.7" in server.refuses(2, "identity create bearer/b")
    assert "came with 6.6" in server.refuses(2, "oidc-session list")


def test_sessions(server):
    needs(server, "auth_oidc_sessions")
    server.log_in("new@example.com")
    (session,) = server.ok("oidc-session ls new@example.com -f json").json
    assert server.ok(f"oidc-session show {session['uuid']} -f json").json == session
    assert server.twice(f"oidc-session rm {session['uuid']}").out == f'Deleted OIDC session "{session["uuid"]}"\n'
    assert "no session" in server.refuses(2, f"oidc-session show {session['uuid']}")


def test_deleting_a_person_ends_their_sessions_and_warns_of_a_way_back(server):
    server.log_in("new@example.com", "engineering")
    assert "did you mean `oidc/new@example.com`" in server.refuses(2, "identity delete oidc/nEW")
    said = server.twice("identity delete oidc/new@example.com").err
    assert re.search("gets back in at the next login .*IdP group .*`engineering`", said)
    if "auth_oidc_sessions" in server.extensions:
        assert "new@example.com" not in server.ok("oidc-session list -f csv").out


def test_the_trust_store_is_not_written_as_identities(server):
    for words in ("identity group add tls/old-web dbas", "identity delete tls/old-web"):
        assert "certificate migrate" in server.refuses(2, words)


def test_info_works_for_every_caller(server):
    info = server.ok("identity info -f json").json
    assert (info["name"], info["effective_groups"]) in (("root", []), ("root-laptop", ["platform"]))


def test_a_restricted_certificate_is_migrated(server):
    fingerprint = trust(server, "legacy", ["lab", "vault"])
    server.ok("group create watchers")
    server.ok("grant watchers certificate legacy can_view")
    before = server.ok("list tls/legacy instance can_exec -f csv").out
    assert server.twice("certificate migrate legacy").out == "Certificate legacy migrated\n"
    identity = server.get("identities", "tls", fingerprint)
    assert (identity["type"], identity["groups"]) == ("Client certificate", ["legacy"])
    assert server.grants("watchers") == {f"can_view /1.0/auth/identities/tls/{fingerprint}"}
    assert server.ok("list tls/legacy instance can_exec -f csv").out == before
    verdicts = {
        "network br0 can_edit project=lab": 0,
        "volume data can_manage_snapshots project=lab": 0,
        "volume app can_view project=default": 1,
        "instance app can_view project=default": 1,
        "server can_view_metrics": 1,
    }
    assert {words: server.run(f"check tls/legacy {words}").code for words in verdicts} == verdicts


def test_an_unrestricted_certificate_is_migrated(server):
    fingerprint = trust(server, "dbas")
    assert "`--group`" in server.refuses(2, "certificate migrate dbas")
    server.twice(f"certificate migrate {fingerprint[:12]} --group owners")
    assert (server.grants("owners"), server.groups_of("tls/dbas")) == ({"admin /1.0"}, {"owners"})


@pytest.mark.parametrize("failure", ["refusal", "ctrl-c", "ctrl-c after the request"])
def test_a_migration_that_stops_puts_the_certificate_back(server, monkeypatch, failure):
    trust(server, "legacy", ["web"])
    server.ok("group create watchers")
    server.ok("grant watchers certificate legacy can_view")
    request = Client.request

    def failing(client, method, path, body=None, etag="", meanwhile=None):
        if (method, path) != ("POST", "/1.0/auth/identities/tls"):
            return request(client, method, path, body, etag, meanwhile)
        if failure != "ctrl-c":
            request(client, method, path, body | ({"groups": ["gone"]} if failure == "refusal" else {}))
        raise KeyboardInterrupt

    monkeypatch.setattr(Client, "request", failing)
    said = server.refuses(2 if failure == "refusal" else 130, "certificate migrate legacy")
    assert "in the trust store as before" in said
