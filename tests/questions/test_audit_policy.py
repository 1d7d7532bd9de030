"""`audit --policy`, `review --policy`, `audit -q`, and the boundary that `export` writes."""

import csv
import io
import json

import pytest

import lxauth
from lxauth.state.principals import OIDC, PENDING_TLS, UNRESTRICTED
from lxauth.text.notes import Note
from tests.access.paths.test_generated import tenants_world
from tests.policy.test_boundaries import renamed, site, with_tokens
from tests.support.worlds import World

VAULT = {"target": "project vault", "only": ["group/vault"]}
REASON = "Builds <b>need</b> | it"
CI_IN_WEB = {
    "rule": "unrestricted-project",
    "subject": "tls/ci",
    "project": "web",
    "reason": REASON,
    "until": "2999-01-01",
}
STALE = {**CI_IN_WEB, "subject": "tls/gone"}


@pytest.fixture
def run(cli, tmp_path):
    def running(words, world, **policy):
        (tmp_path / "p.yaml").write_text(json.dumps(policy, indent=1))
        return cli(f"{words} --snapshot {world.save(tmp_path / 'w.json')} --policy {tmp_path}/p.yaml")

    return running


def open_site():
    return site().group("web", "project web can_view", "project web instance_manager").identity("ci", "web")


def test_somebody_over_a_boundary_is_a_high_finding_with_its_place(run):
    assert run("audit", site(), boundaries=[VAULT]).code == 0
    world = site().group("g", "project vault operator")
    result = run("audit -f json", world.identity("u", "g"), boundaries=[VAULT])
    [finding] = [one for one in result.json if one["rule"] == "boundary"]
    assert (result.code, finding["severity"], finding["subjects"], finding["line"]) == (1, "high", ["tls/u"], 4)
    assert run("audit --ignore boundary:tls/u", world, boundaries=[VAULT]).code == 0
    accepted = {**CI_IN_WEB, "rule": "boundary", "subject": "tls/u", "project": "vault"}
    assert run("audit", world, boundaries=[VAULT], accepted=[accepted]).code == 0


def test_a_boundary_that_cannot_be_checked_does_not_pass(run):
    result = run("audit -q", site().as_old_snapshot(), boundaries=[VAULT])
    assert result.code == 3 and "not checked: boundary" in result.err


@pytest.mark.parametrize(
    "policy",
    [
        {"boundaries": [{**VAULT, "target": "project vualt"}]},
        {"accepted": [{**CI_IN_WEB, "rule": "typo"}]},
        {"accepted": [{**CI_IN_WEB, "reason": ""}]},
        {"server": "0123456789ab"},
    ],
)
def test_a_wrong_policy_is_an_error_at_its_place(run, policy):
    result = run("audit", site(), **policy)
    assert (result.code, result.out) == (2, "") and "p.yaml:" in result.err


def test_a_target_that_does_not_exist_yet_can_be_skipped(run):
    result = run("audit --skip-missing", site(), boundaries=[{**VAULT, "target": "project new"}])
    assert result.code == 0 and "skipped: no project `new`" in result.err


def test_an_accepted_finding_is_listed_apart_and_fails_nothing_until_its_day(run):
    result = run("audit -f compact", open_site(), accepted=[CI_IN_WEB, STALE])
    assert result.code == 0 and REASON in result.out.partition("\naccepted\n")[2]
    assert "tls/gone in project web matches no finding" in " ".join(result.err.split())
    records = run("audit -f json", open_site(), accepted=[CI_IN_WEB]).json
    assert [one["accepted"]["reason"] for one in records if one["accepted"]] == [REASON]
    rows = csv.DictReader(io.StringIO(run("audit -f csv,header", open_site(), accepted=[CI_IN_WEB]).out))
    assert [row["SUBJECTS"] for row in rows if row["REASON"]] == ["tls/ci"]
    result = run("audit", open_site(), accepted=[{**CI_IN_WEB, "until": "2020-01-01"}])
    assert result.code == 1 and "counts again" in " ".join(result.err.split())


def test_an_entry_for_a_rule_that_did_not_run_is_not_called_unmatched(run):
    assert "matches" not in run("audit --ignore unrestricted-project", open_site(), accepted=[CI_IN_WEB]).err


@pytest.mark.parametrize(
    "form", ["--policy {0}", "--policy {0}/a.yaml {0}/b.yaml", "--policy {0}/a.yaml --policy {0}/b.yaml"]
)
def test_the_policy_may_be_several_files_or_a_folder(cli, tmp_path, form):
    folder = tmp_path / "access"
    folder.mkdir()
    (folder / "a.yaml").write_text(json.dumps({"boundaries": [VAULT]}))
    (folder / "b.yaml").write_text(json.dumps({"accepted": [CI_IN_WEB]}))
    snapshot = open_site().save(tmp_path / "w.json")
    records = cli(f"audit -f json --snapshot {snapshot} {form.format(folder)}").json
    assert [(one["rule"], bool(one["accepted"])) for one in records if one["severity"] == "high"] == [
        ("boundary", False),
        ("unrestricted-project", True),
    ]
    assert len(lxauth.open_snapshot(snapshot).audit(policy=folder).accepted) == 1


def test_a_quiet_audit_prints_nothing_only_if_it_passes(run):
    assert run("audit -q", open_site(), accepted=[CI_IN_WEB, STALE]) == (0, "", "")
    assert "unrestricted-project" in run("audit -q", open_site(), accepted=[STALE]).out
    assert run("audit -q -f json", site(), accepted=[STALE]).json


@pytest.mark.parametrize("suffix", ["html", "md", "json", "yaml", "csv", "txt"])
@pytest.mark.parametrize("scope", ["", "--project web"])
def test_a_review_shows_what_was_accepted_in_every_format(run, tmp_path, suffix, scope):
    path = tmp_path / f"review.{suffix}"
    result = run(f"review {scope} -o {path}", World(), accepted=[CI_IN_WEB, STALE])
    text = " ".join(path.read_text().split())
    escaped = {"html": "Builds &lt;b&gt;need&lt;/b&gt; | it", "md": r"Builds \<b\>need\</b\> \| it"}
    assert result.code == 0 and escaped.get(suffix, REASON) in text and "2999-01-01" in text
    assert "tls/gone" in result.err and ("tls/gone" in text or suffix == "csv")


def test_a_review_has_the_audits_findings_with_a_policy(run):
    policy = {"boundaries": [{**VAULT, "only": []}], "accepted": [CI_IN_WEB]}
    review, audit = run("review -f json", World(), **policy).json, run("audit -f json", World(), **policy).json
    assert [one | {"accepted": None} for one in review["findings"]] + review["accepted"] == audit


def test_a_projects_review_has_nothing_of_another_projects_entries(run):
    boundaries = [{"target": f"project {name}", "only": ["tls/nobody"]} for name in ("vault", "lab")]
    result = run("review -f json --project vault", World(), boundaries=boundaries, accepted=[CI_IN_WEB, STALE])
    assert {one["project"] for one in result.json["findings"] if one["rule"] == "boundary"} == {"vault"}
    assert result.json["accepted"] == result.json["warnings"] == [] and "project lab" not in result.out


@pytest.fixture
def drift(cli, tmp_path):
    """Exports a world, and returns what plans that export against the world as it is by then."""

    def export(world):
        (tmp_path / "p.yaml").write_text(cli(f"export --snapshot {world.save(tmp_path / 'w.json')}").out)
        return lambda: cli(f"plan {tmp_path}/p.yaml --prune --snapshot {world.save(tmp_path / 'w.json')}")

    return export


@pytest.mark.parametrize("seed", range(16))
def test_an_export_has_nobody_over_its_boundary(drift, seed):
    world = with_tokens(tenants_world(seed), ("twin", ()), ("twin", ()), ("web", ("web",)))
    for name in ("b", " odd, name: $each\n", "03ea03ea03ea", "b2"):
        world.identity(name, kind=UNRESTRICTED)
    result = drift(renamed(world, "b2", "b").configure(None, core_trust__ca__certificates="true"))()
    assert result.code == 0 and "warning" not in result.err


def test_an_export_names_an_idp_group_and_only_those_of_its_people_who_have_a_path_of_their_own():
    world = site().idp_group("it", "admins").identity("mapped@example.com", kind=OIDC, idp_groups=("it",))
    world.identity("both@example.com", "admins", kind=OIDC, idp_groups=("it",))
    [boundary] = world.inspector.export().policy["boundaries"]
    assert boundary == {"target": "server", "only": ["idp-group/it", "oidc/both@example.com", "tls/boss"]}


NEW_ADMINISTRATORS = {
    "certificate": lambda world: world.identity("new", kind=UNRESTRICTED),
    "namesake": lambda world: renamed(world.identity("new", kind=UNRESTRICTED), "new", "old"),
    "member": lambda world: world.identity("new@example.com", "admins", kind=OIDC, idp_groups=()),
    "pending": lambda world: world.identity("new", "admins", kind=PENDING_TLS),
    "mapping": lambda world: world.idp_group("it", "admins"),
    "token": lambda world: with_tokens(world, ("boss", ())),
    "password": lambda world: world.configure(None, core_trust__password="true"),
    "CA": lambda world: world.configure(None, core_trust__ca__certificates="true"),
    "lifted": lambda world: world.configure("acme", restricted="false"),
    "privileged": lambda world: world.config("instance db project=vault", security_privileged="true"),
}


@pytest.mark.parametrize("way", NEW_ADMINISTRATORS)
def test_an_exports_boundary_catches_a_new_administrator_however_they_came(drift, cli, tmp_path, way):
    world = site().identity("old", kind=UNRESTRICTED)
    plan = drift(world)
    NEW_ADMINISTRATORS[way](world)
    assert plan().code == 1
    findings = cli(f"audit -f json --policy {tmp_path}/p.yaml --snapshot {tmp_path}/w.json").json
    assert "boundary" in {finding["rule"] for finding in findings}


def test_an_export_has_no_boundary_that_could_not_be_checked(drift):
    limited = site()
    limited.state = limited.state.with_gap("instance", Note("it is hidden"))
    for world in (limited, site().as_old_snapshot()):
        exported = world.inspector.export()
        assert "boundaries" not in exported.policy and exported.notes and drift(world)().code == 0
