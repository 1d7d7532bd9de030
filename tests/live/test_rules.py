"""The rules that no recorded world has a case of, each against the daemon's own answer."""

import pytest

import lxauth
from lxauth.state.address import parse_url
from tests.support.live import live_world, needs_lxd

pytestmark = needs_lxd


@pytest.fixture(scope="module")
def team():
    with live_world("team") as (lxd, access):
        lxd.run("lxc", "profile", "create", "only-here", "--project", "web")
        lxd.run("lxc", "storage", "volume", "create", "slow", "extra", "--project", "web")
        lxd.run(
            "lxc",
            "profile",
            "device",
            "add",
            "only-here",
            "d",
            "disk",
            "pool=slow",
            "source=extra",
            "path=/d",
            "--project",
            "web",
        )
        lxd.run("lxc", "profile", "add", "db", "only-here", "--project", "web")
        lxd.run("lxc", "project", "create", "fenced", "-c", "restricted=true", "-c", "restricted.networks.access=br1")
        image = lxd.call("GET", "/1.0/images")[0].partition("?")[0]
        lxd.call("PUT", image, {"public": True})
        access.group("editors", "server can_edit_projects")
        access.tls("editor", "editors")
        yield lxd, access, image


@pytest.fixture(params=["root", "tls/root-laptop", "tls/old-admin"])
def inspector(request, team):
    lxd, access, _ = team
    with lxauth.connect(
        environ=lxd.env if request.param == "root" else lxd.remote_env(access.callers[request.param].credential)
    ) as found:
        yield found


@pytest.mark.parametrize("subject", ["tls/stray", "tls/old-web", "tls/root-laptop", "tls/editor"])
def test_viewing(team, inspector, subject):
    lxd, access, image = team
    urls = [
        f"{path}?project={project}"
        for path in (image, "/1.0/images/aliases/base")
        for project in ("vault", "default", "lab")
    ]
    urls += [f"/1.0/networks/{name}?project=fenced" for name in ("br0", "br1")] + [
        "/1.0/profiles/only-here?project=web"
    ]
    with lxd.client(access.callers[subject].credential) as client:
        assert {url: bool(inspector.check([subject, url, "can_view"])) for url in urls} == {
            url: client.get(url).is_success for url in urls
        }


def test_a_projects_own_entitlements_without_its_view(team, inspector):
    from tests.lab import oracle
    from tests.lab.entities import askable

    lxd, access, image = team
    entities = {
        entity: names for entity, names in askable(lxd).items() if entity.name == "web" or entity.project == "web"
    }
    # What LXD reports on an image leaves out the project view that its requests ask for, so only requests count.
    decisions = [one for one in oracle.decisions(lxd, access.callers["tls/editor"], entities) if one.status]
    lxd.call("POST", "/1.0/images/aliases?project=web", {"name": "spare", "target": image.rpartition("/")[2]})
    verdict = inspector.check("editor alias spare can_delete project=web")
    with lxd.client(access.callers["tls/editor"].credential) as client:
        assert client.delete("/1.0/images/aliases/spare?project=web").is_success == bool(verdict)
    lxd.root.delete("/1.0/images/aliases/spare?project=web")
    assert [bool(one) for one in inspector.check_many([one.question for one in decisions])] == [
        one.allowed for one in decisions
    ]


@pytest.mark.parametrize(
    "type", ["profile", "storage_volume", "network", "network_acl", "network_zone", "storage_pool"]
)
def test_used_by_of_every_entity(team, inspector, type):
    answer = inspector.used_by(type, all=True)
    for usage in answer.usages:
        expected = sorted(map(parse_url, team[0].call("GET", usage.entity.url)["used_by"] or ()))
        assert sorted(use.entity.address for use in usage.used_by) == expected, usage.entity
    assert answer.usages and not answer.gaps


def test_verify_finds_no_difference_for_a_caller_who_cannot_view_its_projects(team, cli):
    lxd, access, _ = team
    assert cli("verify -f json", env=lxd.remote_env(access.callers["tls/editor"].credential)).json["differences"] == []
