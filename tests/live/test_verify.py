import re

import pytest

from lxauth import connect
from lxauth.model.dsl import to_dsl
from lxauth.state.needs import Needs
from tests.lab import estate
from tests.support.live import live_world, needs_lxd
from tests.support.logins import login_environ

pytestmark = needs_lxd


@pytest.fixture(scope="module", params=["team", "41"])
def world(request):
    with live_world(request.param) as (lxd, access):
        if "entities_with_entitlements" not in lxd.extensions:
            pytest.skip("this LXD does not report entitlements")
        access.group("everything", "server admin")
        access.tls("boss", "everything")
        yield lxd, access


def test_every_fine_grained_caller_agrees(world, cli):
    lxd, access = world
    access.group("blind-editors", "server can_edit_projects", "server can_view_permissions")
    access.tls("blind-editor", "blind-editors")
    callers = [caller for caller in access.callers.values() if caller.fine_grained]
    results = [cli("verify --debug", env=login_environ(lxd, caller)) for caller in callers]
    failures = "".join(one.out + re.sub("debug: .*\n", "", one.err) for one in results if one.code)
    assert all(one.code == 0 and one.out.startswith("agree") for one in results), failures
    assert {method for one in results for method in re.findall(r"debug: (\w+) /", one.err)} == {"GET"}


def test_others_are_told_what_is_needed(world, cli):
    lxd, access = world
    legacy = [caller for caller in access.callers.values() if not caller.fine_grained and "prom" not in caller.subject]
    for environ in [{"LXD_DIR": str(lxd.dir)}, *(login_environ(lxd, caller) for caller in legacy)]:
        result = cli("verify", env=environ)
        assert result.code == 2 and "a fine-grained identity's remote" in result.err


def test_a_wrong_model_is_found(world, cli, tmp_path):
    lxd, access = world
    access.group("some", "project web can_view", "instance app user project=web", "profile large can_edit project=web")
    environ = login_environ(lxd, access.tls("someone", "some"))
    with connect(environ=environ) as inspector:
        text = to_dsl(inspector.session.context(Needs()).model)
    for pattern, replacement in [
        (r"(define can_exec: .*?) or user", r"\1"),
        (r"(define can_update_state: .*)", r"\1 or user"),
        (r"(?s)(type profile\n.*?define can_view: [^\n]*?) or can_edit\b", r"\1"),
        (r".*define can_connect_sftp: .*\n", ""),
    ]:
        text, count = re.subn(pattern, replacement, text)
        assert count == 1
    (tmp_path / "wrong.fga").write_text(text)
    result = cli(["verify", "--model", tmp_path / "wrong.fga", "-f", "json"], env=environ)
    assert result.code == 1
    assert {(one["type"], one["entitlement"], one["lxd"]) for one in result.json["differences"]} == {
        ("instance", "can_exec", "allowed"),
        ("instance", "can_update_state", "denied"),
        ("instance", "can_connect_sftp", "defined"),
        ("profile", "can_view", "listed"),
        ("profile", "can_view", "allowed"),
    }


def test_public_images_and_hidden_networks_are_no_differences(world, cli):
    lxd, access = world
    image = lxd.call("GET", "/1.0/images")[0].partition("?")[0]
    lxd.call("PATCH", image, {"public": True})
    lxd.call("POST", "/1.0/networks", {"name": "br7", "config": {"ipv4.address": "none", "ipv6.address": "none"}})
    hiding = {"restricted": "true", "restricted.networks.access": "br0,br1"}
    allowing = {"restricted.backups": "allow", "restricted.snapshots": "allow"}
    project = lxd.call("GET", "/1.0/projects/default")
    lxd.call("PUT", "/1.0/projects/default", {"config": project["config"] | hiding | allowing})
    access.group("lookers", "project web can_view", "project default can_view", "network br7 can_view project=default")
    for caller in (access.tls("looker", "lookers"), access.callers["tls/boss"]):
        result = cli("verify", env=login_environ(lxd, caller))
        assert result.code == 0, result.out + result.err


def test_more_entities_take_no_more_requests(world, cli):
    lxd, access = world
    environ = login_environ(lxd, access.callers["tls/boss"])
    before = cli("verify --debug -f json", env=environ)
    estate.inflate(lxd, projects=5, instances=100, groups=5, identities=0)
    after = cli("verify --debug -f json", env=environ)
    assert after.code == 0 and after.json["entities"] > before.json["entities"] + 200
    assert after.err.count("debug: GET") == before.err.count("debug: GET")
