import itertools

import pytest

from tests.fake.contents import Refusal
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World

POLICY = """\
groups:
  platform: {permissions: server admin, members: tls/root-laptop}
  ops:
    description: Operations
    permissions: [project web operator, group dbas can_view]
    members: [tls/ci, oidc/dev@example.com]
    idp_groups: [sre, engineering]
  dbas: {permissions: project vault viewer, members: tls/stray}
"""


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy.yaml").write_text(POLICY)
    return tmp_path / "policy.yaml"


def writes(lxd):
    return [request for request in lxd.requests if request[0] != "GET" and request[1] != "/internal/sql"]


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
def test_apply_brings_the_server_to_the_policy(cli, tmp_path, policy, caller):
    with serving(FakeLxd(World().state, caller), tmp_path, https=caller != "root") as env:
        assert cli(f"apply {policy} --prune --yes --force", env=env).code == 0
        assert cli(f"plan {policy} --prune", env=env).code == 0
        assert list(cli("export -f json", env=env).json["groups"]) == ["admins", "dbas", "ops", "platform"]
        assert cli("check tls/ci instance db exec project=web", env=env).code == 0


@pytest.mark.parametrize("is_written", [False, True])
def test_killed_at_any_request_and_run_again_it_reaches_the_same_state(cli, tmp_path, policy, is_written, request):
    class Killed(FakeLxd):
        countdown = -1

        def handle_request(self, sent):
            self.countdown -= 1
            response = super().handle_request(sent) if self.countdown or is_written else None
            if not self.countdown:
                raise KeyboardInterrupt
            return response

    ends = set()
    for count in itertools.count(1, 1 if request.config.getoption("--thorough") else 5):
        lxd = Killed(World().state)
        lxd.countdown = count
        with serving(lxd, tmp_path) as env:
            first = cli(f"apply {policy} --prune --yes --force", env=env)
            lxd.countdown = -1
            assert cli(f"apply {policy} --prune --yes --force", env=env).code == 0
            ends.add(cli("export", env=env).out)
        if first.code != 130:
            break
    assert (first.code, len(ends)) == (0, 1) and count > 30


def test_a_failure_says_what_was_and_was_not_done(cli, tmp_path, policy):
    def refuse_members(method, path):
        if method == "PUT" and "/identities/" in path:
            raise Refusal(500, "disk on fire")

    lxd = FakeLxd(World().state)
    lxd.before = refuse_members
    with serving(lxd, tmp_path) as env:
        result = cli(f"apply {policy} --yes", env=env)
    assert result.code == 2
    assert "\ndone: create group ops\n" in result.err and "\nnot done: add tls/ci to group ops\n" in result.err


def test_it_stops_when_an_object_is_not_as_the_plan_saw_it(cli, tmp_path, policy):
    def edit_meanwhile(method, path):
        if (method, path) == ("POST", "/1.0/auth/groups"):
            lxd.call("PUT", "/1.0/auth/groups/dbas", {"description": "theirs", "permissions": []})

    lxd = FakeLxd(World().state)
    lxd.before = edit_meanwhile
    with serving(lxd, tmp_path) as env:
        result = cli(f"apply {policy} --prune --yes --force", env=env)
    assert result.code == 2 and "group `dbas` has changed since the plan" in result.err
    assert lxd.call("GET", "/1.0/auth/groups/dbas")["description"] == "theirs"


@pytest.mark.parametrize(
    ("more", "options", "code"),
    [
        ("", "", 2),
        ("", "--dry-run", 0),
        ("  admins: {permissions: server viewer}\n", "--yes", 4),
        ("  last: {permissions: instance gone can_view}\n", "--yes", 2),
        ("expect: denied tls/ci project web can_view\n", "--yes --force", 4),
    ],
)
def test_nothing_is_written_unless_all_is_well(cli, tmp_path, policy, more, options, code):
    policy.write_text(POLICY + more)
    lxd = FakeLxd(World().state)
    with serving(lxd, tmp_path) as env:
        assert (cli(f"apply {policy} {options}", env=env).code, writes(lxd)) == (code, [])


def test_a_member_who_has_never_logged_in_waits(cli, tmp_path, policy):
    policy.write_text(
        "groups: {new: {members: [oidc/new@example.com, tls/ci]}}\nexpect: allowed new@example.com group new can_view"
    )
    lxd = FakeLxd(World().state)
    with serving(lxd, tmp_path) as env:
        first = cli(f"apply {policy} --yes", env=env)
        written = writes(lxd)
        second = cli(f"apply {policy} --yes -f json", env=env)
        assert cli("check tls/ci group new can_view", env=env).code == 0
    assert (first.code, second.code, writes(lxd)) == (0, 0, written)
    assert "oidc/new@example.com is waiting" in first.err
    assert (second.json["changes"], second.json["waiting"]) == (
        [],
        [{"member": "oidc/new@example.com", "group": "new"}],
    )


@pytest.mark.parametrize(
    "more",
    [
        "idp_groups: ['..']",
        "  last: {idp_groups: ['.']}",
        "  last: {idp_groups: /}",
        "  '..': {}",
        '  "a\\0b": {}',
        '  last: {description: "a\\0b"}',
        f"  ? {'x' * 70_000}\n  : {{}}",
    ],
    ids=lambda more: more.strip()[:24],
)
def test_a_name_that_lxd_fails_on_is_caught_before_the_first_write(cli, tmp_path, policy, more):
    policy.write_text(POLICY + more)
    lxd = FakeLxd(World().state)
    with serving(lxd, tmp_path) as env:
        codes = [cli(f"{words} {policy}", env=env).code for words in ("plan", "apply --yes --force")]
    assert (codes, writes(lxd)) == ([4, 4], [])


@pytest.mark.parametrize("name", ["a:b", "a%b", "x" * 230])
@pytest.mark.parametrize(("caller", "code"), [("root", 0), ("tls/root-laptop", 4)])
def test_some_names_fail_only_for_a_fine_grained_caller(cli, tmp_path, policy, name, caller, code):
    policy.write_text(f"groups: {{dbas: {{idp_groups: '{name}'}}}}")
    with serving(FakeLxd(World().state, caller), tmp_path, https=caller != "root") as env:
        assert cli(f"apply {policy} --yes", env=env).code == code


def test_a_right_that_the_caller_lacks_is_missed_before_the_first_write(cli, tmp_path, policy):
    world = World().group("makers", "server viewer", "server can_create_groups").identity("maker", "makers")
    lxd = FakeLxd(world.state, "tls/maker")
    policy.write_text("groups: {new: {members: tls/ci}}")
    with serving(lxd, tmp_path, https=True) as env:
        assert cli(f"plan {policy}", env=env).code == 1
        result = cli(f"apply {policy} --yes", env=env)
    assert (result.code, writes(lxd), "lacks can_edit to add tls/ci" in result.err) == (2, [], True)


def test_an_entitlement_that_lxd_has_dropped_goes_in_the_write_that_adds_another(cli, tmp_path, policy):
    world = World().group("old", "server can_view_privileged_events")
    lxd = FakeLxd(world.state)
    policy.write_text(POLICY + "  old: {permissions: server viewer}")
    with serving(lxd, tmp_path) as env:
        assert (cli(f"apply {policy} --yes", env=env).code, writes(lxd)) == (4, [])
        assert cli(f"apply {policy} --yes --prune --force", env=env).code == 0
