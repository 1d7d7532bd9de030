"""What shuts a caller out or lets it in, whatever its grants, against the daemon's own answer."""

import time
from urllib.parse import quote

import pytest

import lxauth
from tests.lab.daemon import Daemon
from tests.support.authority import Authority
from tests.support.live import BINARIES, live_world, needs_lxd

pytestmark = needs_lxd
LONGEST = "n" * (256 - len("profile:/1.0/profiles/?project=default"))
VOLUMES = "/1.0/storage-pools/slow/volumes/custom"
WARNINGS = ("server can_view_warnings", "/1.0/warnings")


@pytest.fixture(scope="module")
def team():
    with live_world("team") as world:
        yield world


def succeeds(lxd, credential, url):
    with lxd.client(credential) as client:
        return client.get(url).is_success


def agreed(lxd, credential, subject, words, url, environ=None):
    """Whether LXD lets the request through. lxauth must say the same."""
    with lxauth.connect(environ=environ or lxd.env) as inspector:
        verdict = inspector.check(f"{subject} {words}").verdict
    assert verdict == ("allowed" if succeeds(lxd, credential, url) else "denied"), (subject, words)
    return bool(verdict)


def test_names_that_openfga_cannot_express(team):
    lxd, access = team
    image = lxd.call("GET", "/1.0/images?recursion=1")[0]["fingerprint"]
    lxd.call("POST", "/1.0/images/aliases", {"name": "app:v1", "target": image})
    lxd.call("POST", "/1.0/instances/app/snapshots", {"name": "x:y"})
    lxd.call("POST", VOLUMES, {"name": "v:1"})
    lxd.call("POST", "/1.0/projects", {"name": "p:q"})
    lxd.call("POST", "/1.0/profiles?project=p:q", {"name": "z"})
    questions = {
        "alias app:v1 can_view": "/1.0/images/aliases/app:v1",
        "snapshot app/x:y can_view": "/1.0/instances/app/snapshots/x:y",
        "volume v:1 can_view": f"{VOLUMES}/v:1",
        "project p:q can_view": "/1.0/projects/p:q",
        "profile z can_view project=p:q": "/1.0/profiles/z?project=p:q",
    }
    for name in ("a:b", "a* #b", LONGEST, LONGEST + "n"):
        lxd.call("POST", "/1.0/profiles", {"name": name})
        questions[f"profile '{name}' can_view"] = f"/1.0/profiles/{quote(name)}"
    access.group("direct", "server viewer", "profile z can_view project=p:q")
    access.tls("direct", "direct")
    allowed = {
        subject: sum(agreed(lxd, access.callers[subject].credential, subject, *one) for one in questions.items())
        for subject in ("tls/root-laptop", "tls/direct", "tls/old-admin")
    }
    assert (allowed["tls/root-laptop"], allowed["tls/old-admin"]) == (2, len(questions))


def test_the_99th_group_and_long_names(team):
    lxd, access = team
    names = [f"many-{n}" for n in range(98)]
    for name in (*names, "g" * 233, "g" * 234):
        lxd.call("POST", "/1.0/auth/groups", {"name": name})
    caller, verdicts = access.tls("many"), []
    for groups in (names[1:], names, ["g" * 233], ["g" * 234]):
        access.join("tls/many", "platform", *groups)
        verdicts.append(agreed(lxd, caller.credential, "tls/many", *WARNINGS))
    access.idp_group("crowd", *names)
    for email, idp in (("mapped@example.com", ["crowd"]), (f"{'x' * 220}@example.com", [])):
        token = access.issuer.token(email, idp)
        succeeds(lxd, token, "/1.0/cluster")  # The first login creates the identity.
        access.join(f"oidc/{email}", "platform")
        verdicts.append(agreed(lxd, token, f"oidc/{email}", f"{WARNINGS[0]} idp_groups={''.join(idp)}", WARNINGS[1]))
    assert verdicts == [True, False, True, False, False, False]


def test_a_restricted_certificates_snapshots_and_backups(team):
    lxd, access = team
    questions = {
        "snapshot app/monday can_view project=web": "/1.0/instances/app/snapshots/monday?project=web",
        "backup app/weekly-web can_view project=web": "/1.0/instances/app/backups/weekly-web?project=web",
        "volume_snapshot data/monday can_view project=web": f"{VOLUMES}/data/snapshots/monday?project=web",
        "volume_backup data/weekly-web can_view project=web": f"{VOLUMES}/data/backups/weekly-web?project=web",
    }
    for subject, works in (("tls/old-web", False), ("tls/old-admin", True)):
        assert {agreed(lxd, access.callers[subject].credential, subject, *one) for one in questions.items()} == {works}


def test_a_bearer_with_and_without_a_token(team, cli):
    lxd, access = team
    if "auth_bearer" not in lxd.extensions:
        pytest.skip("this LXD has no bearers")
    ways = [lxd.env]
    if "access_management_bearer_pending" in lxd.extensions:
        ways.append(lxd.remote_env(access.callers["tls/root-laptop"].credential))
    for number, env in enumerate(ways):
        bot, own = f"bearer/bot{number}", {name: env[name] for name in ("LXD_DIR", "LXD_CONF")}
        assert [cli(f"identity create {bot} -g platform", env=own).code for _ in range(2)] == [0, 0]
        assert cli(f"check {bot} server admin", env=own).code == 1
        token = cli(f"identity token issue {bot} -q", env=own).out.strip()
        assert agreed(lxd, token, bot, f"{WARNINGS[0]} token=valid", WARNINGS[1], env)
        assert cli(f"identity token revoke {bot}", env=own).code == 0
        assert not agreed(lxd, token, bot, *WARNINGS, env)


def test_a_bearer_whose_token_has_expired_or_was_never_issued(team, cli):
    lxd, access = team
    if "auth_bearer" not in lxd.extensions:
        pytest.skip("this LXD has no bearers")
    ways = [lxd.env, lxd.remote_env(access.callers["tls/root-laptop"].credential)]
    for number, env in enumerate({name: way[name] for name in ("LXD_DIR", "LXD_CONF")} for way in ways):
        bot = f"bearer/brief{number}"
        cli(f"identity create {bot} -g platform", env=env)
        assert cli(f"check {bot} server admin", env=env).code in (1, 3)
        assert cli(f"identity token revoke {bot} -q", env=env).err.startswith("warning: ")
        assert cli(f"identity token issue {bot} --dry-run -f json", env=env).json["gains"]
        token = cli(f"identity token issue {bot} --expiry 2S -q", env=env).out.strip()
        time.sleep(3)
        assert not succeeds(lxd, token, WARNINGS[1])
        assert cli(f"check {bot} server admin", env=env).code in (1, 3)


def test_effective_groups_over_https(team):
    lxd, access = team
    if "access_management_identity_effective_groups" not in lxd.extensions:
        pytest.skip("this LXD tells nobody else's effective groups")
    env = lxd.remote_env(access.tls("desk", "helpdesk").credential)
    people = ("oidc/cleo@example.com", "oidc/ben@example.com")
    assert [agreed(lxd, access.callers[one].credential, one, *WARNINGS, env) for one in people] == [True, False]


def test_a_trusted_ca(tmp_path, cli):
    ca = Authority(tmp_path)
    issued = {name: ca.issue(name) for name in ("leaver", "revoked", "later", "meter")}
    with Daemon(BINARIES) as lxd:
        env = {name: lxd.env[name] for name in ("LXD_DIR", "LXD_CONF")}
        certificates = issued | {"foreign": lxd.certificate("foreign")}
        for name in ("revoked", "later", "foreign"):
            lxd.call(
                "POST", "/1.0/certificates", {"name": name, "type": "client", "certificate": certificates[name].base64}
            )
        lxd.call(
            "POST", "/1.0/certificates", {"name": "meter", "type": "metrics", "certificate": issued["meter"].base64}
        )
        lxd.call("POST", "/1.0/auth/identities/tls", {"name": "leaver", "certificate": issued["leaver"].pem})
        remotes = {name: lxd.remote_env(certificates[name]) for name in ("foreign", "later")}
        with lxauth.connect(environ=remotes["foreign"]) as inspector:  # Its self-signed certificate rules a CA out.
            assert inspector.check("tls/revoked server admin")
        with lxauth.connect(environ=env) as inspector:
            assert inspector.check("tls/revoked server admin")
            lxd.call("PATCH", "/1.0", {"config": {"core.trust_ca_certificates": "true"}})
            inspector.refresh()
            assert inspector.check("tls/revoked server admin").verdict == "unknown"
        lxd.stop()
        (lxd.dir / "server.ca").write_text(ca.pem)
        (lxd.dir / "ca.crl").write_text(ca.revocations(issued["revoked"]))
        (lxd.dir / "next.crl").write_text(ca.revocations(issued["revoked"], issued["later"]))
        lxd.launch()
        lxd.wait_until_ready()

        allowed = {name for name, one in certificates.items() if agreed(lxd, one, f"tls/{name}", *WARNINGS)}
        assert allowed == {"later", *["meter"] * ("auth_bearer" in lxd.extensions)}
        with lxauth.connect(environ=remotes["later"]) as inspector:
            verdicts = [inspector.check(f"tls/{name} server admin").verdict for name in ("later", "foreign", "revoked")]
        assert verdicts == ["allowed", "unknown", "unknown"]
        assert [cli(f"identity delete tls/leaver {force}", env=env).code for force in ("", "--force")] == [4, 0]
        assert succeeds(lxd, issued["leaver"], WARNINGS[1])

        time.sleep(1.1)  # A process's start is known to the second.
        (lxd.dir / "ca.crl").unlink()
        (lxd.dir / "ca.crl").symlink_to("next.crl")
        assert succeeds(lxd, issued["later"], WARNINGS[1])
        assert cli("check tls/later server admin", env=env).code == 3
