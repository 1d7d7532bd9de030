"""lxauth finds a path exactly where the real `lxc` gets to the target, and its cut stops `lxc`."""

import json
import shlex
from contextlib import closing

import pytest

from docs.scripts.examples import BLOCK, ROOT
from tests.lab.fences import BATCH, fences, server_with_pool
from tests.lab.running import show_own_interfaces
from tests.support.fences import CASES, is_alone
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd


@pytest.fixture(scope="module")
def laptop():
    with server_with_pool(BINARIES) as lxd:
        yield lxd


@pytest.fixture(scope="module")
def site_for(laptop):
    """Gives a daemon for a case: a new one if the case must be alone, or if the last one has had its share."""

    def sites():
        case = yield
        while True:
            with fences(BINARIES, laptop) as site:
                for _ in range(BATCH):
                    previous, case = case, (yield site)
                    if is_alone(previous) or is_alone(case):
                        break

    with closing(sites()) as source:
        next(source)
        yield source.send


def paths_of(site, question):
    with site.connect() as inspector:
        return inspector.paths(question).paths


def run_as_root(site, commands):
    for command in commands:
        done = site.lxd.run(*shlex.split(command), check=False)
        assert done.returncode == 0, (command, done.stderr)
    return done.stdout


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_there_is_a_path_exactly_where_lxc_works_and_its_cut_closes_it(site_for, case):
    site = site_for(case)
    prepared = site.prepare(case)
    paths = paths_of(site, prepared["question"])
    error = site.attempt(prepared)
    assert bool(paths) == (not error), error
    if error:
        return

    # The attempt has changed things, so the cut is tried on a second copy of the case.
    site = site_for(case)
    prepared = site.prepare(case)
    cuts = [command for path in paths_of(site, prepared["question"]) for command in path.cut]
    assert cuts
    run_as_root(site, dict.fromkeys(cuts))
    if not case.get("stops_short"):
        assert site.attempt(prepared), cuts


def test_the_tenant_of_the_recipe_has_no_path_out_and_no_finding(laptop):
    recipes = (ROOT / "docs/administrator/recipes.md").read_text()
    section = recipes.partition("## Confining a tenant")[2].partition("\n## ")[0]
    (_, setting_up), _ = BLOCK.findall(section)
    show_own_interfaces()
    with fences(BINARIES, laptop) as site:
        vault = site.prepare({"name": "neighbours"})["names"]["VAULT"]
        neighbours = ["lxc init base web", "lxc storage volume create fast shared", "lxc storage create default dir"]
        run_as_root(site, neighbours)
        token = run_as_root(site, setting_up.replace("ubuntu:24.04", "local:base").splitlines()).strip()
        tenant = site.lxd.env | {"LXD_CONF": str(site.lxd.dir / "tenant"), "LXD_DIR": str(site.lxd.dir / "no-daemon")}
        for line in (f"remote add acme {token} --project acme", "init acme:base acme:c1"):
            site.lxd.run("lxc", *line.split(), env=tenant)

        assert paths_of(site, "tls/acme-admin instance c1 project=acme")
        for target in ("server", "project default", f"project {vault}", "volume shared project=default"):
            assert not paths_of(site, f"tls/acme-admin {target}"), target
        findings = json.loads(run_as_root(site, ["lxauth audit -f json --fail-on never"]))
        assert [finding for finding in findings if finding["severity"] != "info"] == []
