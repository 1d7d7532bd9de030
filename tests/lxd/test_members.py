"""A cluster of three, asked of `m1` or `m2`: what only one member knows, and a member that is down."""

import json
from dataclasses import replace

import httpx
import pytest

import lxauth
from lxauth.lxd.connection.client import refusal_error
from lxauth.state.address import parse_url
from lxauth.store.contents import NEEDS, Contents
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.recordings import refusal, reply
from tests.support.remotes import https_environ
from tests.support.worlds import World

ROOT, CERTIFICATE, ADMIN, VIEWER = "root", "tls/old-admin", "tls/root-laptop", "oidc/fay@example.com"
MEMBERS = ("m1", "m2", "m3")
SETTINGS = {
    "m1": {},
    "m2": {"storage.backups_volume": "slow/bk", "storage.images_volume": "slow/shared"},
    "m3": {"storage.project.web.images_volume": "slow/img"},
}


def cluster_state():
    """`bk` is on every member, and on m1 an instance uses it. `shared` and the demo's volumes are on none."""
    world = (
        World().add("cluster_member", *MEMBERS, project="").add("storage_volume", "shared", within=("slow", "custom"))
    )
    for name, member in (*(("bk", member) for member in MEMBERS), ("img", "m3")):
        *others, new = world.add("storage_volume", name, within=("slow", "custom")).state.inventory["storage_volume"]
        world.shelve("storage_volume", [*others, new._replace(location=member)])
    uses = {world.find("volume bk location=m1").ref: (world.find("instance db"),)}
    return replace(world.state, uses={**world.state.uses, **uses})


class Member(FakeLxd):
    """Instances named `app` are on m3. `down` is the failure of a request for that member, if it is down."""

    def __init__(self, caller, name="m1", down=None, status="Online"):
        state = cluster_state()
        super().__init__(replace(state, server=replace(state.server, name=name, clustered=True)), caller)
        self.caller, self.name, self.down, self.status = caller, name, down, status

    def handle_request(self, request):
        response, member = super().handle_request(request), request.url.params.get("target", self.name)
        if self.down and member == "m3":
            return self.down()
        found = json.loads(response.content)["metadata"]
        if request.url.path == "/1.0" and self.caller != VIEWER:
            found["config"] |= SETTINGS[member]
        for row in found["Results"][0]["rows"] if request.method == "POST" else ():
            if row[0] == "instance_members":  # The fake's database puts an instance on no member.
                m1 = self.contents.state.inventory["cluster_member"].by_name["m1"][0]
                row[1] = json.dumps([[id, int(m1.id)] for id, _ in json.loads(row[1])])
        for row in found if isinstance(found, list) else [found]:
            if isinstance(row, dict):
                self._amend(row, member)
        return reply(found) if response.is_success else response

    def _amend(self, row, answering):
        if f"{row.get('pool')}/{row.get('name')}" in SETTINGS[answering].values():
            row["used_by"] = ["/1.0"] if self.caller in (ROOT, CERTIFICATE) else []
        elif self.down and "profiles" in row and row["name"] == "app":
            row |= {"status_code": 112, "location": "m3", "profiles": None, "backups": None}
        elif row.get("server_name") == "m3":
            row["status"] = self.status


def waits_in_vain():
    raise httpx.ReadTimeout("slow")


def entries(result):
    return result.code, [parse_url(row["url"]).type for row in result.json]


@pytest.fixture
def run(cli, tmp_path):
    def running(lxd, *lines):
        with serving(lxd, tmp_path, https=lxd.caller != ROOT) as env:
            return [cli(line, env=env) for line in lines]

    return running


@pytest.mark.parametrize("member", ["m1", "m2"])
@pytest.mark.parametrize("caller", [ROOT, CERTIFICATE, ADMIN])
def test_the_server_uses_the_stores_of_every_member(run, cli, tmp_path, caller, member):
    right = {
        "bk location=m1": ["instance"],
        "bk location=m2": ["server"],
        "bk location=m3": [],
        "img": ["server"],
        "shared": ["server"],
    }
    lines = [f"used-by volume {words} -f json" for words in right]
    *live, saving = run(Member(caller, member), *lines, f"snapshot {tmp_path}/s.json")
    saved = [cli(f"{line} --snapshot {tmp_path}/s.json") for line in lines]
    assert list(map(entries, live)) == list(map(entries, saved)) == [(0, types) for types in right.values()]
    assert saving.code == 0


def test_one_volume_takes_one_request_to_its_member(run):
    lxd = Member(ROOT)
    run(lxd, "used-by volume bk location=m2")
    assert [path for _, path in lxd.requests] == ["/1.0", "/internal/sql", "/1.0?target=m2"]


@pytest.mark.parametrize("caller", [CERTIFICATE, ADMIN])
def test_one_volume_takes_no_request_to_a_third_member(run, caller):
    lxd = Member(caller)
    run(lxd, "used-by volume bk location=m2")
    assert len(lxd.requests) <= 12 and not any("m3" in path for _, path in lxd.requests)


def test_a_viewer_cannot_tell_that_the_server_does_not_use_a_volume(run):
    lines = ("bk location=m2", "bk location=m2 --as ci", "bk location=m1", "data project=web")
    results = run(Member(VIEWER), *(f"used-by volume {words}" for words in lines))
    assert [result.code for result in results] == [3, 0, 0, 0] and "the server itself" in results[0].err
    (every,) = run(Member(VIEWER, "m2"), "used-by volume --all --as ci")
    assert every.code == 3 and "a volume of the same name" in every.err


@pytest.mark.parametrize("down", [lambda: refusal(503), lambda: refusal(500), waits_in_vain])
@pytest.mark.parametrize(
    ("caller", "lines"),
    [
        (ROOT, ["used-by volume img", "used-by volume --all", "snapshot -"]),
        (CERTIFICATE, ["used-by volume img", "list me backup", "list me volume_backup", "snapshot -"]),
        (ADMIN, ["used-by volume img", "list me backup", "used-by profile --all --as me", "snapshot -"]),
    ],
)
def test_an_answer_that_needs_a_member_that_is_down_names_it(run, caller, lines, down):
    for line in lines:
        lxd = Member(caller, down=down)
        (result,) = run(lxd, line)
        assert result.code == 3 and "m3" in result.err and "leader" not in result.err, (line, result)
        assert sum("target=m3" in path for _, path in lxd.requests) <= 1


@pytest.mark.parametrize("caller", [ROOT, CERTIFICATE, ADMIN])
def test_the_other_answers_are_as_ever(run, caller):
    lines = ["used-by volume bk location=m2", "used-by volume img --as ci", "used-by pool slow", "list ci instance"]
    lines += ["used-by profile large", "who volume img can_edit"]
    lines += ["audit --ignore indirect-access", "export -f json"]
    *with_all, exported = run(Member(caller), *lines)
    *without, exported_without = run(Member(caller, down=lambda: refusal(503)), *lines)
    assert [result[:2] for result in without] == [result[:2] for result in with_all]
    assert (exported_without.code, exported_without.json["groups"]) == (0, exported.json["groups"])
    assert ("boundaries" in exported_without.json) == (caller == ROOT)


@pytest.mark.parametrize("caller", [ROOT, CERTIFICATE, ADMIN])
def test_a_snapshot_does_not_wait_for_an_offline_member_and_keeps_the_gap(run, cli, tmp_path, caller):
    lxd = Member(caller, down=waits_in_vain, status="Offline")
    assert run(lxd, f"snapshot {tmp_path}/s.json")[0].code == 3
    assert not any("target=m3" in path for _, path in lxd.requests)
    asked = [cli(f"used-by volume bk location={member} --snapshot {tmp_path}/s.json") for member in MEMBERS]
    assert [result.code for result in asked] == [0, 0, 3]


def test_a_backup_of_a_member_that_is_down_is_not_called_missing(run):
    line = "check ci backup app/weekly-web can_view project=web"
    assert run(Member(CERTIFICATE, down=lambda: refusal(503)), line)[0].code != 2


@pytest.mark.parametrize(
    ("version", "types"),
    [
        *[("5.21.4", set()), ("5.21.5", {"storage_bucket"}), ("6.5", set()), ("6.8", {"storage_bucket"})],
        ("6.9", {"storage_bucket", "replicator"}),
    ],
)
def test_a_projects_list_follows_the_version(tmp_path, version, types):
    world = World(version).add("storage_bucket", "b", project="web", within=("slow",))
    has_replicators = "replicators" in world.state.server.extensions
    world.add("replicator", *["r"] * has_replicators, project="web")
    (usage,) = world.inspector.used_by("project web").usages
    assert {use.entity.type for use in usage.used_by} & {"storage_bucket", "replicator"} == types

    # A viewer reads most types from those lists, and must find the others elsewhere.
    viewer = lxauth.connect(environ=https_environ(tmp_path), transport=FakeLxd(world.state, VIEWER))
    viewer.reach("me")
    assert len(viewer.entities("replicator")) == has_replicators


def test_a_refusal_for_another_member_does_not_blame_the_leader():
    hints = [
        refusal_error(503, f"GET /1.0/instances/app{query}", "no").hint for query in ("", "?project=web&target=m3")
    ]
    assert "member" in hints[1] and not any("leader" in hint for hint in hints)


def test_a_store_is_not_synced_without_the_backups_of_a_member_that_is_down(tmp_path):
    lxd = Member(CERTIFICATE, down=lambda: refusal(503))
    context = lxauth.connect(environ=https_environ(tmp_path), transport=lxd).session.context(NEEDS)
    gaps = {"storage_volume_backup": context.state.gaps["storage_volume_backup"]}
    assert "m3" in Contents(replace(context.state, gaps=gaps), context.model).gap
