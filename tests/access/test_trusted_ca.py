"""What `server.ca`, `ca.crl` and `core.trust_ca_certificates` do to verdicts, writes and the audit."""

import os
from dataclasses import replace
from pathlib import Path

import pytest

import lxauth
from lxauth.state import principals as p
from tests.fake.contents import fingerprint_of
from tests.support.authority import Authority
from tests.support.worlds import World, certificate

METRICS_ADMIN = "check tls/meter project web can_edit"


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def site(faked, ca):
    """Starts a server whose certificates the CA issued. `files` are put beside its socket."""

    def start(version="6.9", trusts="true", files=("server.ca",), caller="root", also_issued=()):
        world = World(version).configure(None, core_trust__ca__certificates=trusts)
        world.identity("leaver", "deploy").identity("gone", "deploy").identity("meter", kind=p.METRICS)
        server = faked(world.identity("idle", kind=p.RESTRICTED), caller)
        issued = {}
        for one in server.fake.contents.identities:
            if one.name in ("leaver", "gone", "meter", "idle", "old-web", *also_issued):
                issued[one.name] = ca.issue(one.name)
                one.certificate, one.identifier = issued[one.name].pem, fingerprint_of(issued[one.name].pem)
        server.fake.log_in_as(caller)  # Its certificate may be a new one.
        if caller == "root":
            server.folder = Path(server.env.get("LXD_DIR") or Path(server.env["LXD_SOCKET"]).parent)
            server.folder.mkdir(exist_ok=True)
            for name in files:
                (server.folder / name).write_text(ca.pem if name == "server.ca" else ca.revocations(issued["gone"]))
        return server

    return start


def test_a_deleted_certificate_would_be_an_administrator(site):
    server = site()
    assert "would become an administrator" in server.refuses(4, "identity delete tls/leaver")
    preview = server.run("identity delete tls/leaver --dry-run -f json").json
    assert [one["guard"] for one in preview["objections"]] == ["trusted-ca"]
    assert ([one["entitlement"] for one in preview["gains"]], preview["losses"]) == (["admin"], [])
    server.ok("identity delete tls/leaver --force")


def test_so_would_a_replaced_one_and_a_migrated_one(site, ca):
    server = site()
    document = f"groups: [deploy]\ntls_certificate: {ca.issue('new').pem!r}\n".replace("'", '"')
    assert "old certificate of tls/leaver would" in server.refuses(4, "identity edit tls/leaver", document)
    assert "between the two requests" in server.refuses(4, "certificate migrate old-web")


@pytest.mark.parametrize("options", [{"files": ()}, {"caller": "tls/root-laptop"}, {"version": "6.10.2"}])
def test_where_lxauth_cannot_tell_the_guard_stays_and_says_why(site, options):
    server = site(**options)
    assert "may become an administrator" in server.refuses(4, "identity delete tls/leaver")
    assert server.run(METRICS_ADMIN).code == 3
    # Unless the files were read, or lxauth's own self-signed certificate rules a CA out, ca.crl may revoke it.
    assert server.run("check tls/meter server can_view_metrics").code == (3 if "files" in options else 0)


def test_a_certificate_that_the_ca_would_not_let_in_can_be_deleted(site):
    server = site(files=("server.ca", "ca.crl"))
    for name in ("tls/gone", "tls/ci", "bearer/backup-bot"):
        server.ok(f"identity delete {name}")


def test_a_self_signed_certificate_is_not_added_and_is_unknown_where_the_ca_is_unread(site, pem_file):
    server = site()
    assert "did not sign" in server.refuses(2, f"identity create tls/new {pem_file}")
    (server.folder / "server.ca").unlink()
    result = server.run("check tls/ci project web can_view")
    assert result.code == 3 and "self-signed" in result.err


@pytest.mark.parametrize("version", ["6.9", "5.21.7"])
@pytest.mark.parametrize(
    ("caller", "also_issued"), [("tls/root-laptop", ["root-laptop"]), ("oidc/fay@example.com", [])]
)
def test_case_77_a_sign_of_a_ca_leaves_other_certificates_unknown(site, tmp_path, version, caller, also_issued):
    server = site(version, trusts="false", caller=caller, also_issued=also_issued)
    server.ok(f"snapshot {tmp_path}/s.json")
    for source in ("", f"--snapshot {tmp_path}/s.json"):
        for name, cause in (("ci", "self-signed"), ("old-admin", "self-signed"), ("leaver", "ca.crl may revoke")):
            result = server.run(f"check tls/{name} project web can_view {source}")
            assert result.code == 3 and cause in result.err
        assert server.run(f"check tls/ci server admin {source}").code == 1
        assert server.run(f"check me project web can_view {source}").code == 0
        assert server.run(f"check oidc/ana@example.com project web can_view {source}").code == 0
    holders = {row["subject"]: row["verdict"] for row in server.run("who project web can_view -f json").json}
    assert holders["tls/ci"] == "unknown"
    assert [server.run(words).code for words in ("list tls/ci instance", "tree tls/ci")] == [3, 3]


def test_a_doubt_about_the_ca_hides_no_gain_and_lifts_no_guard(site):
    server = site(trusts="false", caller="tls/root-laptop", also_issued=["root-laptop"])
    gains = server.ok("grant deploy project vault can_view --dry-run -f json").json["gains"]
    assert "tls/ci" in {gain["subject"] for gain in gains}
    server.ok("idp-group delete it")
    objections = server.run("identity delete tls/root-laptop --dry-run -f json").json["objections"]
    assert "last-administrator" in [objection["guard"] for objection in objections]


def test_a_self_signed_certificate_that_got_lxauth_in_rules_a_ca_out(site):
    server = site(caller="tls/root-laptop")
    assert [server.run(f"check tls/{name} project web can_view").code for name in ("ci", "leaver")] == [0, 0]


@pytest.mark.parametrize(("files", "code"), [(["server.crt"], 0), ([], 3), (["server.crt", "server.ca"], 3)])
def test_only_the_daemons_own_folder_shows_that_there_is_no_ca(site, tmp_path, files, code):
    server = site(trusts="false", files=())
    for name in files:
        (server.folder / name).write_text("unreadable")
    server.ok(f"snapshot {tmp_path}/s.json")
    for source in ("", f"--snapshot {tmp_path}/s.json"):
        assert [server.run(f"check tls/{name} project web can_view {source}").code for name in ("ci", "leaver")] == [
            code
        ] * 2


def test_files_that_are_newer_than_the_daemon_settle_nothing(site):
    server = site(files=("server.ca", "ca.crl"))
    (server.folder / "unix.socket").touch()
    os.utime(server.folder / "unix.socket", (0, 0))
    assert [server.run(f"check tls/{name} project web can_view").code for name in ("leaver", "gone", "ci")] == [3] * 3


def test_case_79_a_refresh_reads_the_setting_the_files_and_the_version_again(site, ca):
    server = site(trusts="false")
    contents, question = server.fake.contents, METRICS_ADMIN.removeprefix("check ")
    with lxauth.connect(environ=server.env) as inspector:

        def verdicts():
            """What is kept, and what is read anew."""
            kept = inspector.check(question).verdict
            inspector.refresh()
            return kept, inspector.check(question).verdict

        assert verdicts() == ("denied", "denied")
        contents.server = replace(contents.server, settings={"core.trust_ca_certificates": "true"})
        assert verdicts() == ("denied", "allowed")
        contents.server = replace(contents.server, version="6.10.2")
        assert verdicts() == ("allowed", "unknown")
        (server.folder / "server.ca").write_text(Authority(ca.folder).pem)
        assert verdicts() == ("unknown", "denied")


def test_without_the_setting_nothing_is_promoted(site):
    server = site(trusts="false")
    server.ok("identity delete tls/leaver")
    assert server.run(METRICS_ADMIN).code == 1


def test_a_revoked_or_foreign_certificate_is_refused_in_a_snapshot_too(site, tmp_path):
    server = site(files=("server.ca", "ca.crl"))
    server.ok(f"snapshot {tmp_path}/s.json")
    for source in ("", f"--snapshot {tmp_path}/s.json"):
        results = [server.run(f"check tls/{name} project web can_view {source}") for name in ("leaver", "gone", "ci")]
        assert [one.code for one in results] == [0, 1, 1]
        assert "ca.crl revokes" in results[1].err and "did not sign" in results[2].err


@pytest.mark.parametrize(
    ("text", "code", "said"), [("garbage", 3, "could not read that file"), (None, 1, "did not sign")]
)
def test_a_list_that_is_damaged_or_another_cas(site, tmp_path, text, code, said):
    server = site()
    (server.folder / "ca.crl").write_text(text or Authority(tmp_path).revocations())
    result = server.run("check tls/leaver project web can_view")
    assert result.code == code and said in result.err


def test_a_namesake_of_the_ca_is_not_the_ca(site, tmp_path):
    server = site()
    (server.folder / "server.ca").write_text(Authority(tmp_path).pem + certificate())
    assert server.run("check tls/leaver project web can_view").code == 1


@pytest.mark.parametrize(("version", "code"), [("6.9", 0), ("5.21.7", 1)])
def test_a_metrics_certificate_of_the_ca_is_an_administrator_from_6_7(site, version, code):
    server = site(version)
    assert [server.run(words).code for words in (METRICS_ADMIN, "check tls/meter -- lxc delete app")] == [code] * 2
    holders = {row["subject"] for row in server.run("who server admin -f json").json}
    findings = server.run("audit -f json").json
    reported = {name for one in findings if one["rule"] == "administrator" for name in one["subjects"]}
    assert ("tls/meter" in holders, "tls/meter" in reported) == (code == 0, code == 0)
    assert bool(server.run("list tls/meter instance -f json").json) == (code == 0)


def test_the_audit_does_not_advise_the_removal_that_would_promote(site):
    findings = site().run("audit -f json").json
    (fix,) = (one["fix"] for one in findings if one["rule"] == "powerless-identity" and "tls/idle" in one["subjects"])
    assert fix.startswith("Revoke it in ca.crl")
