"""Both readers give the same configs and trust tokens, and say when some are missing."""

import json
from datetime import datetime, timedelta, timezone

import pytest

import lxauth
from lxauth.lxd.public.listings import MOST_EXTRA_REQUESTS
from lxauth.state.configs import FREE_FORM, Config, Configs, Device, DiskSizes
from lxauth.state.needs import EVERYTHING, Hints, Needs
from lxauth.state.principals import TrustToken
from lxauth.text.notes import NoteKind
from tests.fake.configs import token_operation
from tests.fake.contents import Refusal
from tests.fake.lxd import FakeLxd
from tests.support.configs import by_url
from tests.support.recordings import WORLDS, Replay, administrators, needs_recordings, reply
from tests.support.remotes import https_environ, socket_environ
from tests.support.worlds import World

ADMIN = "tls/root-laptop"
CONFIGS, TOKENS = Needs(configs=True), Needs(trust_tokens=True)
PRIVILEGED = Config({"security.privileged": "true"}, {"etc": Device("disk", system_folder="/etc")})


def session_of(lxd, tmp_path, caller):
    environ = socket_environ(tmp_path) if caller == "root" else https_environ(tmp_path)
    return lxauth.connect(environ=environ, transport=lxd).session


def read(lxd, tmp_path, caller, needs):
    return session_of(lxd, tmp_path, caller).context(needs).state


def site(projects=1, profiles=("risky",)):
    """A world whose projects each have an instance `c` with these profiles, of which the first makes it privileged."""
    world, own, applied = World(), {}, {}
    for project in (f"p{n}" for n in range(projects)):
        world.add("project", project, project=None).configure(project, features_profiles="true")
        world.add("instance", "c", project=project).add("profile", *profiles, project=project)
        profile_refs = tuple(profile.ref for profile in world.state.inventory["profile"].by_project[project])
        applied[world.state.inventory["instance"].by_project[project][0].ref] = profile_refs
        own[profile_refs[0]] = PRIVILEGED
    return world.set(known_configs=Configs(own, frozenset(), lambda: applied))


class Editing(FakeLxd):
    """Passes the rows of one list through a function."""

    def __init__(self, state, caller, path, edit):
        super().__init__(state, caller)
        self.path, self.edit = path, edit

    def handle_request(self, request):
        response = super().handle_request(request)
        if request.url.raw_path.decode() != self.path:
            return response
        return reply(self.edit(json.loads(response.content)["metadata"]))


def hiding_profiles(world):
    """A fake that, like LXD for a fine-grained identity, lists across projects only the names that `default` has."""
    names = {profile.name for profile in world.state.inventory["profile"].by_project["default"]}
    path = "/1.0/profiles?recursion=1&all-projects=true"
    return Editing(world.state, ADMIN, path, lambda rows: [row for row in rows if row["name"] in names])


@pytest.mark.parametrize("caller", ["root", "tls/old-admin", ADMIN])
def test_raw_configs_are_reduced_and_applied_in_order(tmp_path, caller):
    world = (
        World()
        .add("instance", "vm")
        .add("profile", "first", "second")
        .add("storage_volume", "v", within=("fast", "custom"))
    )
    vm, first, second, volume = (
        world.find(words).ref for words in ("instance vm", "profile first", "profile second", "volume v")
    )
    world.set(known_configs=Configs({}, frozenset({vm}), lambda: {vm: (second, first)}))
    lxd = FakeLxd(world.set(known_disk_sizes=DiskSizes({volume: "3GiB"}, {"fast": "zfs"})).state, caller)
    socket = {"type": "proxy", "bind": "instance", "connect": "unix:/run/x"}
    lxd.contents.raw_configs = {
        first: ({"limits.cpu": "1", "user.x": "1"}, {"socket": socket}),
        second: ({"limits.cpu": "2", "security.nesting": "Yes"}, {"gpu": {"type": "gpu"}}),
        vm: ({"raw.qemu": "-S", "raw.idmap": "both 0 0", "volatile.x": "1"}, {"gpu": {"type": "none"}}),
    }
    state = read(lxd, tmp_path, caller, Needs(configs=True, disk_sizes=True))
    ref = state.inventory["instance"].named("vm")[0].ref
    assert state.configs().expanded(ref) == Config(
        {"limits.cpu": "1", "security.nesting": "Yes", "raw.qemu": FREE_FORM, "raw.idmap": "both 0 0"},
        {"socket": Device("proxy", system_folder="/run"), "gpu": Device("none")},
    )
    assert state.configs().virtual_machines == {ref} and "config" not in state.gaps
    assert state.disk_sizes().volumes[state.inventory["storage_volume"].named("v")[0].ref] == "3GiB"
    assert state.disk_sizes().pool_drivers["fast"] == "zfs"


@pytest.mark.parametrize("caller", ["root", "tls/old-admin", ADMIN])
def test_both_readers_find_a_pools_folder(tmp_path, caller):
    lxd = FakeLxd(World().set(known_data_folders=("/data/pool",)).state, caller)
    state = read(lxd, tmp_path, caller, Needs(data_folders=True))
    assert state.data_folders() == ("/data/pool",) and "data_folder" not in state.gaps


def test_a_pool_whose_config_is_hidden_leaves_a_gap(tmp_path):
    def hide(rows):
        return [row | {"config": None} for row in rows]

    lxd = Editing(World().state, ADMIN, "/1.0/storage-pools?recursion=1", hide)
    assert "data_folder" in read(lxd, tmp_path, ADMIN, Needs(data_folders=True)).gaps


@needs_recordings
@pytest.mark.parametrize("world", WORLDS)
def test_real_replies_and_the_real_database_agree(tmp_path, world):
    facts = {}
    for caller in ("root", *administrators(world)):
        replay = Replay(world, caller, tmp_path)
        state = read(replay, tmp_path, caller, EVERYTHING)
        replay.close()
        if "config" not in state.gaps:
            facts[caller] = by_url(state)
    assert len(facts) > 1 and facts["root"]["own"]
    assert facts == dict.fromkeys(facts, facts["root"])


def test_reading_ahead_fetches_the_configs_and_builds_them_later(tmp_path):
    lxd = FakeLxd(site().state)
    session = session_of(lxd, tmp_path, "root")
    assert session.context(Needs(hints=Hints(read_ahead=True))).state.known_configs is None
    assert PRIVILEGED in session.ask(Needs(), lambda context: context.state.configs()).own.values()
    assert lxd.requests == [("GET", "/1.0"), ("POST", "/internal/sql")]


def test_an_instance_made_between_two_statements_is_left_out(tmp_path):
    lxd = FakeLxd(World().state)
    session = session_of(lxd, tmp_path, "root")
    session.context(Needs(frozenset({"instance", "profile"})))
    lxd.contents = FakeLxd(site().state).contents
    state = session.context(CONFIGS).state
    assert state.configs().profiles and all(map(state.inventory.get, [*state.configs().own, *state.configs().profiles]))


@pytest.mark.parametrize("caller", ["tls/old-admin", ADMIN])
def test_the_requests_do_not_grow_with_the_site(tmp_path, caller):
    counts = []
    for projects in (2, 30):
        lxd = FakeLxd(site(projects).state, caller)
        read(lxd, tmp_path, caller, CONFIGS | TOKENS)
        counts.append(len(lxd.requests))
    assert counts[0] == counts[1] <= 15


def test_a_few_omitted_profiles_are_read_from_their_projects(tmp_path):
    world = site(2)
    state = read(hiding_profiles(world), tmp_path, ADMIN, EVERYTHING)
    assert by_url(state) == by_url(read(FakeLxd(world.state), tmp_path, "root", EVERYTHING))
    assert "config" not in state.gaps


@pytest.mark.parametrize(("profiles", "owner_type"), [(("risky",), "profile"), (("risky", "other"), "instance")])
def test_many_omitted_profiles_hide_no_privileged_instance(tmp_path, profiles, owner_type):
    lxd = hiding_profiles(site(MOST_EXTRA_REQUESTS + 1, profiles))
    state = read(lxd, tmp_path, ADMIN, CONFIGS)
    for instance in state.inventory["instance"].named("c"):
        ((owner_ref, config),) = state.configs().layers(instance.ref)
        assert (state.inventory.get(owner_ref).type, config) == (owner_type, PRIVILEGED)
    assert state.gaps["config"].kind is NoteKind.NOT_LISTED and len(lxd.requests) <= 14


@pytest.mark.parametrize(
    ("lost", "cause"),
    [(None, "left some instances out"), ({"status_code": 112, "profiles": None, "location": "n2"}, "member n2")],
)
def test_an_instance_whose_record_is_missing_is_a_gap(tmp_path, lost, cause):
    def lose_first(rows):
        return [rows[0] | lost, *rows[1:]] if lost else rows[1:]

    lxd = Editing(World().state, ADMIN, "/1.0/instances?recursion=1&all-projects=true", lose_first)
    assert cause in read(lxd, tmp_path, ADMIN, CONFIGS).gaps["config"].replace("`", "")


@pytest.mark.parametrize("caller", ["root", ADMIN])
def test_only_unexpired_trust_tokens_are_read(tmp_path, caller):
    now = datetime.now(timezone.utc).replace(microsecond=0)
    tokens = (TrustToken("boss", False, (), None), TrustToken("tenant", True, ("web",), now + timedelta(days=1)))
    lxd = FakeLxd(World().set(known_trust_tokens=tokens).state, caller)
    lxd.contents.operations = [
        token_operation(TrustToken("late", False, (), now - timedelta(seconds=5))),
        {"class": "token", "metadata": {"serverName": "n2", "secret": "x"}},
        {"class": "task", "metadata": {"request": 1}},
        {"class": "task", "metadata": None},
    ]
    state = read(lxd, tmp_path, caller, TOKENS)
    assert state.trust_tokens() == tokens and "trust_token" not in state.gaps


@pytest.mark.parametrize(("caller", "status"), [("root", 403), (ADMIN, 404)])
def test_refused_operations_are_a_gap(tmp_path, caller, status):
    def refuse(method, path):
        if path.startswith("/1.0/operations"):
            raise Refusal(status, "no")

    lxd = FakeLxd(World().state, caller)
    lxd.before = refuse
    state = read(lxd, tmp_path, caller, TOKENS)
    assert state.trust_tokens() == () and state.gaps["trust_token"].kind is NoteKind.PARTIAL_VIEW


@pytest.mark.parametrize("caller", ["root", ADMIN])
def test_a_check_reads_none_of_it(tmp_path, caller):
    lxd = FakeLxd(World().state, caller)
    inspector = lxauth.connect(environ=(socket_environ if caller == "root" else https_environ)(tmp_path), transport=lxd)
    assert inspector.check("tls/ci instance app can_exec project=web")
    assert [path for _, path in lxd.requests if path.startswith(("/1.0/operations", "/1.0/profiles"))] == []


@pytest.mark.parametrize("shown", [True, "a hash"])
def test_of_the_trust_password_only_that_it_is_set_is_kept(tmp_path, shown):
    lxd = FakeLxd(World("5.21.7").configure(None, core_trust__password=shown).state)
    assert read(lxd, tmp_path, "root", Needs()).server.settings["core.trust_password"] == "true"


@pytest.mark.parametrize("caller", ["root", ADMIN])
def test_both_readers_see_that_a_container_still_runs_privileged(tmp_path, caller):
    world = World()
    app = world.find("instance app project=web")
    world.set(known_configs=Configs({app.ref: Config(runs_privileged=True)}, frozenset(), dict))
    state = read(FakeLxd(world.state, caller), tmp_path, caller, CONFIGS)
    running = [state.inventory.get(ref).url for ref, config in state.configs().own.items() if config.runs_privileged]
    assert running == [app.url]
