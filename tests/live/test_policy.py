import pytest

import lxauth
from tests.support.live import live_world, needs_lxd

pytestmark = needs_lxd


@pytest.fixture(scope="module")
def team():
    with live_world("team") as site:
        yield site


@pytest.mark.parametrize("caller", ["root", "tls/old-admin"])
def test_an_export_brings_back_every_verdict(team, cli, tmp_path, caller):
    from tests.lab import oracle
    from tests.lab.entities import askable

    def lxds_verdicts():
        callers = [access.callers[name] for name in ("tls/ci", "oidc/ben@example.com", "oidc/dev@example.com")]
        return {one.question: one.allowed for who in callers for one in oracle.decisions(lxd, who, askable(lxd))}

    lxd, access = team
    env = lxd.env if caller == "root" else lxd.remote_env(access.callers[caller].credential)
    before, exported = lxds_verdicts(), cli("export", env=env).out
    (tmp_path / "policy.yaml").write_text(exported)
    assert cli(["snapshot", tmp_path / "before.json"], env=lxd.env).code == 0
    for url in lxd.call("GET", "/1.0/auth/identity-provider-groups") + lxd.call("GET", "/1.0/auth/groups"):
        lxd.root.delete(url)
    assert cli("check tls/ci instance app can_exec project=web", env=env).code == 1

    assert cli(["apply", tmp_path / "policy.yaml", "--yes"], env=env).code == 0
    assert (lxds_verdicts(), cli("export", env=env).out) == (before, exported)
    assert cli(["plan", tmp_path / "policy.yaml", "--prune"], env=env).code == 0
    with lxauth.connect(environ=lxd.env) as now:
        assert now.diff(lxauth.open_snapshot(tmp_path / "before.json")).impact == ((), ())


def test_diff_tells_a_rename_from_a_recreation(team, cli, tmp_path):
    lxd, _ = team
    assert cli(["snapshot", tmp_path / "old.json"], env=lxd.env).code == 0
    lxd.run("lxc", "rename", "db", "data", "--project", "web")
    lxd.run("lxc", "delete", "app")
    lxd.run("lxc", "init", "--empty", "app")
    answer = cli(["diff", tmp_path / "old.json", "-f", "json"], env=lxd.env).json
    assert [(one["action"], one["entity"]["name"]) for one in answer["changes"]] == [
        ("recreated", "app"),
        ("renamed", "data"),
    ]
    assert [(one["subject"], one["entitlement"]) for one in answer["losses"]] == [("tls/starter", "can_update_state")]
    assert cli(answer["restore"][0].removeprefix("lxauth "), env=lxd.env).code == 0
    assert cli(["diff", tmp_path / "old.json", "-f", "json"], env=lxd.env).json["losses"] == []


def test_an_audits_fix_restricts_a_certificate_that_only_looks_restricted(team, cli):
    lxd, access = team
    certificate = access.legacy("looks", None).credential
    lxd.sql(
        "INSERT INTO identities_projects (identity_id, project_id) "
        f"SELECT id, 2 FROM identities WHERE identifier = '{certificate.fingerprint}'"
    )
    (finding,) = [one for one in cli("audit -f json", env=lxd.env).json if one["rule"] == "looks-restricted"]
    lxd.run("sh", "-c", finding["fix"])
    with lxd.client(certificate) as client:
        assert [client.get(f"/1.0/projects/{name}").status_code for name in ("web", "lab")] == [200, 403]
        lxd.run("sh", "-c", cli("why looks project lab can_view -f json", env=lxd.env).json["fixes"][0]["commands"][0])
        assert [client.get(f"/1.0/projects/{name}").status_code for name in ("web", "lab", "vault")] == [200, 200, 403]
