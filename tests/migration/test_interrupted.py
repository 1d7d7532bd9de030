"""A migration that is cut short at each of its requests, and what the next run makes of it."""

import json
import os
import shutil
import signal
import stat
from itertools import count
from pathlib import Path

import httpx
import pytest

from lxauth.state import principals as p
from tests.fake.contents import fingerprint_of
from tests.writes.races.site import PEMS, is_write

MIGRATE = "certificate migrate old"
SAMPLE = Path(__file__).parents[1] / "state" / "formats" / "migration-1.json"


class Killed(BaseException):
    pass


@pytest.fixture(params=["stand-ins", "CA mode"])
def site(request, server):
    server.fake.contents.signed = set(PEMS.values()) if request.param == "CA mode" else None
    server.has_stand_ins = request.param == "stand-ins"
    return server


def journals():
    return list(Path(os.environ["XDG_STATE_HOME"]).glob("lxauth/migrations/*"))


def rows(server, name="old"):
    """The kind of each row that the certificate has left, and whether the client's key opens it."""
    found = (one for one in server.fake.contents.identities if one.name.startswith(name))
    return [(one.name, one.kind, one.certificate == PEMS[name]) for one in found]


AS_BEFORE, MIGRATED = [("old", p.RESTRICTED, True)], [("old", p.TLS, True)]


def assert_whole(server, *allowed):
    assert rows(server) in allowed
    (grant,) = server.grants("watchers")
    assert ("/identities/" in grant, "old" in server.ok("group list -c n -f csv").out.split()) == (
        (rows(server) == MIGRATED,) * 2
    )


def reset(server):
    contents = server.fake.contents
    signed = contents.signed
    contents.__init__(contents.state)
    contents.signed = signed
    shutil.rmtree(os.environ["XDG_STATE_HOME"], ignore_errors=True)


def at_each_write(server, stop):
    """Runs the migration once for each of its writes, with `stop(send)` in place of that. Yields each result."""
    for nth in count(1):
        reset(server)
        seen = []

        def around(request, send, seen=seen, nth=nth):
            if None in seen:
                raise Killed
            seen += [request] if is_write(request) else []
            if not is_write(request) or len(seen) != nth:
                return send()
            try:
                return stop(send)
            except Killed:
                seen.append(None)
                raise

        server.fake.around = around
        try:
            result = server.run(MIGRATE)
        except Killed:
            result = None
        del server.fake.around
        if len(seen) < nth:
            assert result.code == 0 and nth > 6
            return
        yield seen[nth - 1], result


def killing(arrives):
    def stop(send):
        if arrives:
            send()
        raise Killed

    return stop


def is_the_deletion(server, request):
    return not server.has_stand_ins and request.method == "DELETE"


@pytest.mark.parametrize("arrives", [False, True])
def test_after_kill_9_the_next_run_finishes_it(site, arrives):
    for request, _ in at_each_write(site, killing(arrives)):
        (journal,) = journals()
        assert (stat.S_IMODE(journal.stat().st_mode), "PRIVATE KEY" in journal.read_text()) == (0o600, False)
        if arrives and is_the_deletion(site, request):
            result = site.run(MIGRATE)
            assert (result.code, rows(site), "--restore" in result.err) == (2, [], True)
            site.ok("certificate migrate --restore")
        site.ok(MIGRATE)
        assert_whole(site, MIGRATED)
        assert journals() == []


@pytest.mark.parametrize("arrives", [False, True])
@pytest.mark.parametrize("deed", ["delete", "restrict"])
def test_the_next_run_brings_back_nothing_that_somebody_took_away(site, arrives, deed):
    for _ in at_each_write(site, killing(arrives)):
        contents = site.fake.contents
        found = [one for one in contents.identities if one.name.startswith("old")]
        found.sort(key=lambda one: (one.certificate != PEMS["old"], one.kind.legacy == arrives))
        # Without stand-ins, an identity that was made and deleted looks like one that was never made.
        if not found or (not site.has_stand_ins and not found[0].kind.legacy and deed == "delete"):
            continue
        if deed == "delete":
            contents.delete(found[0])
        else:
            found[0].projects, found[0].groups = [], []
        site.run("certificate migrate")
        left = [one for one in contents.identities if one.certificate == PEMS["old"]]
        assert [one for one in left if deed == "delete" or one.projects or one.groups] == []


@pytest.mark.parametrize("arrives", [False, True])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_waits_for_the_certificate_to_be_safe(site, number, arrives):
    def stop(send):
        reply = send() if arrives else None
        signal.raise_signal(number)
        return reply or send()

    def end(*_):
        at_the_end.append(rows(site))
        raise KeyboardInterrupt

    at_the_end, handler = [], signal.signal(number, end)
    try:
        for _, result in at_each_write(site, stop):
            assert (result.code, at_the_end.pop(), at_the_end) == (130, rows(site), [])
            assert_whole(site, AS_BEFORE, MIGRATED)
        assert signal.getsignal(number) is end
    finally:
        signal.signal(number, handler)


def test_a_request_that_arrives_late_loses_nothing(site):
    late = []

    def stop(send):
        late.append(send)
        raise httpx.ReadTimeout("slow")

    for request, result in at_each_write(site, stop):
        said = rows(site)
        late.pop()()
        if is_the_deletion(site, request):
            assert (result.code, "outcome is unknown" in result.err, "as before" in result.err) == (2, True, False)
            site.ok("certificate migrate --restore")
        elif result.code == 0 or "as before" in result.err:
            assert rows(site) == said == (AS_BEFORE if result.code else MIGRATED)
        assert [kind for _, kind, is_open in rows(site) if is_open]
        site.ok(MIGRATE)
        assert_whole(site, MIGRATED)


def test_a_reply_that_is_lost_loses_nothing(site):
    def stop(send):
        send()
        raise httpx.ReadError("lost")

    for request, result in at_each_write(site, stop):
        if is_the_deletion(site, request):
            assert (result.code, "--restore" in result.err) == (2, True)
        else:
            assert_whole(site, AS_BEFORE if result.code else MIGRATED)


@pytest.mark.parametrize("deed", ["delete_identity", "restrict"])
def test_a_certificate_that_is_revoked_or_restricted_meanwhile_stays_so(server, deed):
    for nth in count(1):
        reset(server)
        seen = []

        def around(request, send, seen=seen, nth=nth):
            seen += [request] if is_write(request) else []
            if len(seen) == nth and is_write(request) and ("root", p.TLS, True) not in rows(server, "root"):
                getattr(server.other, deed)("root")
                seen.append(None)
            return send()

        server.fake.around = around
        result = server.run("certificate migrate root")
        if None not in seen:
            break
        assert (result.code, rows(server, "root")) == (2, [("root", p.RESTRICTED, True)] if deed == "restrict" else [])
        assert (journals(), "root" in server.ok("group list -c n -f csv").out.split()) == ([], False)
    assert nth == 7


def test_somebody_elses_migration_of_the_same_certificate_is_left_alone(site):
    def around(request, send):
        if is_write(request):
            del site.fake.around
            site.other.delete_identity("old")
            site.call("POST", "/1.0/auth/identities/tls", {"name": "old", "certificate": PEMS["old"], "groups": ["h"]})
        return send()

    site.fake.around = around
    assert (site.run(MIGRATE).code, rows(site), site.groups_of("tls/old")) == (2, MIGRATED, {"h"})


def test_nothing_is_sent_without_a_journal(server, tmp_path):
    (tmp_path / "file").touch()
    server.env = server.env | {"XDG_STATE_HOME": str(tmp_path / "file")}
    assert "XDG_STATE_HOME" in server.refuses(2, MIGRATE)


def test_without_the_journal_an_unfinished_migration_does_not_pass_for_done(server):
    for request, _ in at_each_write(server, killing(True)):
        if request.url.path == "/1.0/auth/identities/tls":
            journals()[0].unlink()
            assert "left unfinished" in server.refuses(2, MIGRATE)
            assert "left out" in server.ok("certificate migrate --all --dry-run").err


@pytest.fixture
def journal(server):
    """The released sample, for this server: a certificate that lxauth deleted, and did not replace."""
    saved = json.loads(SAMPLE.read_text())
    name = f"{saved['server'][:12]}-{fingerprint_of(saved['certificate'])[:12]}.json"
    path = Path(os.environ["XDG_STATE_HOME"], "lxauth", "migrations", name)
    path.parent.mkdir(parents=True)
    path.write_text(SAMPLE.read_text())
    path.chmod(0o600)
    return path


def test_a_dry_run_names_an_unfinished_migration_and_leaves_it(server, journal):
    for words in ("certificate migrate --dry-run", f"{MIGRATE} --dry-run"):
        assert "the migration of sample was left unfinished" in server.ok(words).err
    assert (journals(), server.run("certificate show sample").code) == ([journal], 2)


def test_version_1(server, journal):
    assert "is in the trust store" in server.ok("certificate migrate").err
    entry = server.ok("certificate show sample -f json").json
    assert (entry["restricted"], entry["projects"], journals()) == (True, ["web"], [])
    assert f"can_view /1.0/certificates/{entry['fingerprint']}" in server.grants("watchers")


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"version": 2}, "newer lxauth"),
        ({"restricted": "yes"}, "damaged"),
        ({"stage": "x"}, "damaged"),
        ({}, "others can write to it"),
    ],
)
def test_a_journal_that_cannot_be_trusted_is_kept_and_not_used(server, journal, changed, said):
    journal.write_text(json.dumps(json.loads(journal.read_text()) | changed))
    journal.chmod(0o600 if changed else 0o666)
    assert (said in server.refuses(2, MIGRATE), journals()) == (True, [journal])


def test_several_at_once(server):
    assert server.twice("certificate migrate old root").out == "Certificate old migrated\nCertificate root migrated\n"
    assert (server.groups_of("tls/old"), server.grants("root")) == ({"old"}, {"admin /1.0"})


def test_all_into_a_group(server):
    assert "no group `nope`" in server.refuses(4, "certificate migrate --all --into nope")
    for words in ("", "old --all", "old --into g --group h"):
        server.refuses(2, f"certificate migrate {words}")
    server.twice("certificate migrate --all --into watchers")
    assert (server.groups_of("tls/old"), server.groups_of("tls/root")) == ({"watchers"}, {"watchers"})
    assert server.run("check tls/root server admin").code == 1


def test_several_at_once_obey_the_gate_on_risks(server):
    words = "certificate migrate --all --into bosses"
    assert "tls/old" in [
        name for risk in server.ok(f"{words} --dry-run -f json").json["risks"] for name in risk["subjects"]
    ]
    server.refuses(4, f"{words} --fail-on high")


def test_a_failure_among_several_says_how_far_it_came(server):
    def around(request, send):
        if request.url.path == "/1.0/auth/groups/root":
            server.other.restrict("root")
        return send()

    server.fake.around = around
    result = server.run("certificate migrate --all")
    assert (result.code, result.err.endswith("migrated: old\nstopped at: root\n"), rows(server)) == (2, True, MIGRATED)
