"""The manual's policy for ten tenants on a real LXD, and what its drift check notices."""

import re
from pathlib import Path

import pytest
import yaml

from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd

MANUAL = (Path(__file__).parents[2] / "docs/administrator/policy.md").read_text()
POLICY = re.search(r"(?s)# tenants\.yaml\n(.*?)```", MANUAL)[1]
TENANTS = yaml.safe_load(POLICY)["x-tenants"]
APPLY, DRIFT_CHECK = (re.search(rf"(?m)^lxauth ({verb}) prod: access\.yaml (.*)", MANUAL) for verb in ("apply", "plan"))


class Team:
    """A restricted project with an instance for each tenant, and an operator whose group Terraform manages."""

    def __init__(self, lxd, access):
        self.lxd, self.access = lxd, access
        lxd.call("POST", "/1.0/storage-pools", {"name": "fast", "driver": "dir"})
        for name in [*TENANTS, "tools"]:
            self.add_project(name)
        for name in ["root-laptop", *(f"{tenant}-ci" for tenant in TENANTS)]:
            access.tls(name)
        access.oidc("ann@example.com", idp=["acme"])
        self.terraform()
        access.tls("robot", "tf-tools")

    def add_project(self, name):
        self.lxc(f"project create {name} -c restricted=true")
        self.lxc(f"profile device add default root disk path=/ pool=fast --project {name}")
        self.lxc(f"init --empty app --project {name}")

    def terraform(self, *more):
        self.access.group("tf-tools", "project tools can_view", "project tools instance_manager", *more)

    def lxc(self, words):
        return self.lxd.run("lxc", *words.split())

    def can(self, subject, words):
        """Whether the real `lxc` does it with the subject's certificate."""
        env = self.lxd.remote_env(self.access.callers[subject].credential)
        return self.lxd.run("lxc", *words.split(), env=env, check=False).returncode == 0


@pytest.fixture(scope="module")
def site():
    from tests.lab.access import Access
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        access = Access(lxd)
        try:
            yield Team(lxd, access)
        finally:
            access.issuer.shutdown()
            access.issuer.server_close()


@pytest.fixture
def run(site, cli, tmp_path):
    """Runs one of the manual's commands on the tenants' policy, which is applied and has no drift at the start."""

    def run(command, more="", policy=POLICY):
        (tmp_path / "access.yaml").write_text(policy)
        return cli(f"{command[1]} {tmp_path}/access.yaml {command[2]} {more}", env=site.lxd.env)

    if "admins" not in [url.rpartition("/")[2] for url in site.lxd.call("GET", "/1.0/auth/groups")]:
        site.access.group("admins", "server admin")  # Only a newer LXD comes with it.
    applied, checked = run(APPLY), run(DRIFT_CHECK)
    assert (applied.code, checked.code) == (0, 0), applied.err + checked.out + checked.err
    return run


def over(result):
    return {(one["target"]["name"], subject) for one in result.json["boundaries"] for subject in one["subjects"]}


def test_ten_tenants_fit_in_under_25_lines_beside_a_group_that_is_managed_elsewhere(site, run):
    assert (len(TENANTS), len(POLICY.splitlines()) < 25) == (10, True)
    assert site.can("tls/jade-ci", "config set app user.x=1 --project jade")
    assert not site.can("tls/jade-ci", "config show app --project acme")
    assert site.can("tls/robot", "config set app user.x=1 --project tools")


def test_a_cross_tenant_grant_is_caught_and_pruned(site, run):
    site.lxc("auth group permission add t-acme project bolt can_view")
    site.lxc("auth group permission add t-acme project bolt instance_manager")
    assert site.can("tls/acme-ci", "config set app user.x=1 --project bolt")
    drift = run(DRIFT_CHECK)
    assert (drift.code, "revoke from group t-acme instance_manager on project bolt" in drift.out) == (1, True)
    assert run(APPLY).code == 0
    assert not site.can("tls/acme-ci", "config set app user.x=1 --project bolt")


def test_a_cross_tenant_grant_in_the_policy_is_never_made(site, run):
    crossing = POLICY.replace("instance_manager]", "instance_manager, project bolt instance_manager]")
    assert run(APPLY, "--force", crossing).code == 4
    assert not site.can("tls/acme-ci", "config show app --project bolt")


def test_a_view_that_allows_a_copy_is_caught_in_an_unmanaged_group(site, run):
    site.terraform("project cask can_view", "instance app can_view project=cask")
    try:
        assert site.can("tls/robot", "copy app loot --project cask --target-project tools")
        drift = run(DRIFT_CHECK, "-f json")
        assert (drift.code, drift.json["changes"], over(drift)) == (1, [], {("cask", "tls/robot")})
    finally:
        site.terraform()


def test_a_new_unrestricted_certificate_is_caught(site, run):
    certificate = site.access.legacy("intruder", None).credential
    try:
        assert site.can("tls/intruder", "config set user.x=1")
        drift = run(DRIFT_CHECK, "-f json")
        assert (drift.code, over(drift)) == (1, {("", "tls/intruder")})
    finally:
        site.lxc(f"config trust remove {certificate.fingerprint}")


def test_a_lifted_restriction_is_caught(site, run):
    mount = "config device add app host disk source=/ path=/host --project dune"
    assert not site.can("tls/dune-ci", mount)
    site.lxc("project set dune restricted=false")
    try:
        drift = run(DRIFT_CHECK, "-f json")
        assert (drift.code, {("", "tls/dune-ci"), ("acme", "tls/dune-ci")} <= over(drift)) == (1, True)
        assert site.can("tls/dune-ci", mount)
        site.lxc("config device remove app host --project dune")
    finally:
        site.lxc("project set dune restricted=true")


def test_a_new_tenant_gets_what_the_plan_foretold(site, run):
    policy = POLICY.replace("jade]", "jade, kite]")
    site.access.tls("kite-ci")
    early = run(APPLY, "--skip-missing -f json", policy)
    site.add_project("kite")
    later = run(APPLY, "-f json", policy)
    granted = [f"project {one['entity']['name']} {one['entitlement']}" for one in later.json["changes"]]
    assert (early.code, later.code, [one["permission"] for one in early.json["future_grants"]]) == (0, 0, granted)
    assert site.can("tls/kite-ci", "config set app user.x=1 --project kite")
