"""LXD may cut a fine-grained caller's list with no sign. The answer is then still the right one, or incomplete."""

import json
from types import SimpleNamespace

import pytest

import lxauth
from lxauth.lxd.public.cuts import MOST_COUNTS
from lxauth.state.address import parse_url
from lxauth.state.needs import EVERYTHING, Needs
from lxauth.text.notes import NoteKind
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.recordings import reply
from tests.support.remotes import https_environ
from tests.support.worlds import World

ADMIN, VIEWER, LEAD = "tls/root-laptop", "oidc/fay@example.com", "oidc/ana@example.com"
_ROWS = {
    "/1.0/auth/identities": "identity",
    "/1.0/certificates": "identity",
    "/1.0/auth/groups": "group",
    "/1.0/auth/identity-provider-groups": "identity_provider_group",
    "/1.0/projects": "project",
    "/1.0/instances": "instance",
    "/1.0/images": "image",
    "/1.0/networks": "network",
    "/1.0/storage-volumes": "storage_volume",
}


class Cutting(FakeLxd):
    """The look-up of one type misses the entities that have one of these names, or are in such a project."""

    def __init__(self, state, caller, clock):
        super().__init__(state, caller)
        self.caller, self.clock, self.type, self.names = caller, clock, "", ()
        self.is_cut = self.is_slow = lambda path: False

    def cut(self, type, *names, only="", slow=False):
        self.type, self.names = type, names
        self.is_cut = lambda path: path.startswith(only) and not path.startswith("/1.0/auth/permissions")
        self.is_slow = lambda path: slow and self.is_cut(path) and self._looks_up(path)
        return self

    def _looks_up(self, path):
        listed = _ROWS.get(path.partition("?")[0])
        if self.type.startswith(("identity", "group")):
            return path.startswith(("/1.0/auth/", "/1.0/certificates")) and bool(listed)
        has_entries = "recursion" in path or path.count("/") > 2
        is_entity = not path.startswith(("/1.0/auth/", "/1.0/cert")) and not path.endswith("/state")
        return listed == self.type or (is_entity and has_entries and self.type != "project")

    def handle_request(self, request):
        path, response = request.url.raw_path.decode(), super().handle_request(request)
        self.clock.now += 3.0 if self.is_slow(path) else 0.125
        if not (response.is_success and self.is_cut(path)) or path.endswith("/current"):
            return response
        found, listed = json.loads(response.content)["metadata"], _ROWS.get(request.url.path)
        if isinstance(found, list):
            return reply([self._filtered(row) for row in found if not self._is_lost(row, listed)])
        return reply(found and self._filtered(found))

    def _is_lost(self, row, type=None):
        if isinstance(row, str):
            address = parse_url(row)
            type, row = (
                address.type.replace("certificate", "identity"),
                {"id": address.key[-1], "project": address.project},
            )
        return type == self.type and any(row.get(key) in self.names for key in ("id", "fingerprint", "name", "project"))

    def _filtered(self, row):
        if isinstance(row, str):
            return row
        for key, type in (("groups", "group"), ("identity_provider_groups", "identity_provider_group")):
            if row.get(key):
                row[key] = [name for name in row[key] if not self._is_lost({"name": name}, type)]
        for method, ids in (row.get("identities") or {}).items():
            row["identities"][method] = [id for id in ids if not self._is_lost({"id": id}, "identity")]
        return row | (
            {"used_by": [url for url in row["used_by"] if not self._is_lost(url)]} if row.get("used_by") else {}
        )


@pytest.fixture
def server(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("lxauth.lxd.connection.client.time", SimpleNamespace(perf_counter=lambda: clock.now))
    return lambda caller, world=None: Cutting((world or World()).state, caller, clock)


def state_of(lxd, tmp_path, needs=EVERYTHING):
    return lxauth.connect(environ=https_environ(tmp_path), transport=lxd).session.context(needs).state


def cuts(state):
    return {key for key, gap in state.gaps.items() if gap.kind is NoteKind.LIST_CAP}


def identifier(name):
    return next(one.identifier for one in World().state.identities.values() if one.name == name)


DIFF = "diff {snapshot}"
_PRINCIPALS = "identity group identity_provider_group"
COMMANDS = {
    "check tls/ci instance app can_exec project=web": "identity group project instance",
    "check tls/ci instance db can_view project=vault": "project instance",
    "check tls/old-web project web can_view": "identity project",
    "check cleo@example.com server admin idp_groups=it": "group identity_provider_group",
    "check me project web can_view": "group",
    "check ci network br0 can_view project=web": "project network",
    "check stray image base can_view project=web": "image",
    "who instance app can_exec project=web": _PRINCIPALS,
    "who instance_snapshot app/monday can_view project=web": "instance instance_snapshot",
    "list me instance": "instance",
    "list ci": "group project instance image storage_volume",
    "list me project": "project",
    "tree ci": "group",
    "used-by network br0": "instance network",
    "used-by profile --all": "project instance",
    "used-by pool fast": "instance instance_snapshot storage_volume",
    "used-by project --all": "project image network storage_volume",
    "audit": f"{_PRINCIPALS} project",
    "export": _PRINCIPALS,
    "plan {policy} --prune": "identity group",
    DIFF: "identity project instance",
}
"""Each with the types whose cut is likeliest to change it."""
CUTS = [
    ("identity", identifier("ci")),
    ("identity", identifier("old-web")),
    ("group", "deploy"),
    ("group", "platform"),
    ("identity_provider_group", "it"),
    ("project", "web"),
    ("project", "vault"),
    ("instance", "web"),
    ("instance", "db"),
    ("instance_snapshot", "web"),
    ("image", "web"),
    ("network", "br0"),
    ("storage_volume", "web"),
]
_RIGHT = {}
"""The answers with no cut, by caller and command."""


def unsound(cli, tmp_path, lxd, commands, *cut, **how):
    """The commands whose answer a cut changes without a sign."""
    files = {"policy": tmp_path / "policy.yaml", "snapshot": tmp_path / "old.json"}
    with serving(lxd, tmp_path, https=True) as env:
        files["policy"].write_text(cli("export --demo").out)
        World().save(files["snapshot"])
        lines = [command.format(**files) for command in commands]
        for command, line in zip(commands, lines, strict=True):
            if (lxd.caller, command) not in _RIGHT:
                _RIGHT[lxd.caller, command] = cli(line, env=env)
        right = [_RIGHT[lxd.caller, command] for command in commands]
        lxd.cut(*cut, **how)
        got = [cli(line, env=env) for line in lines]
    assert {one.code for one in right} <= {0, 1, 3}, right

    def is_sound(line, before, after):
        is_refused = line.startswith("plan") and after.code == 2 and "can see every identity" in after.err
        has_findings = line == "audit" and after.code == 1 and "not checked" in after.err
        return after[:2] == before[:2] or after.code == 3 or is_refused or has_findings

    return [
        f"{line}: {after}"
        for line, before, after in zip(lines, right, got, strict=True)
        if not is_sound(line, before, after)
    ]


@pytest.fixture
def commands(request):
    is_thorough = request.config.getoption("--thorough")
    return lambda cut: [
        line for line, types in COMMANDS.items() if cut[0] in types.split() or (is_thorough and line != DIFF)
    ]


def label(value):
    return value if isinstance(value, str) else f"{value[0]}-{value[1][:8]}"


@pytest.mark.parametrize("caller", [ADMIN, VIEWER])
@pytest.mark.parametrize("cut", CUTS, ids=label)
def test_no_answer_rests_on_a_list_that_reached_the_deadline(cli, tmp_path, server, commands, caller, cut):
    assert unsound(cli, tmp_path, server(caller), commands(cut), *cut, slow=True) == []


def test_diff_does_not_rest_on_a_cut_list_of_networks(cli, tmp_path, server):
    assert unsound(cli, tmp_path, server(VIEWER), [DIFF], "network", "br0", slow=True) == []


QUICK_CUTS = [
    ("/1.0/auth/identities", CUTS[0]),
    ("/1.0/auth/identities", CUTS[1]),
    ("/1.0/certificates", CUTS[1]),
    ("/1.0/auth/identities", ("group", "deploy")),
    ("/1.0/auth/groups", ("group", "deploy")),
    ("/1.0/auth/groups", ("group", "platform", "auditors")),
    ("/1.0/auth/groups", CUTS[0]),
    ("/1.0/auth/identity-provider-groups", ("identity_provider_group", "it")),
    ("/1.0/auth/identity-provider-groups", ("group", "platform")),
    ("/1.0/projects", ("project", "web")),
    ("/1.0/projects?", ("project", "vault")),
    ("/1.0/instances", ("instance", "web")),
    ("/1.0/instances", ("instance", "lab")),
    ("/1.0/networks", ("network", "br0")),
]
SHOWN_BY_PERMISSIONS = [("/1.0/images", ("image", "web")), ("/1.0/storage-pools", ("instance", "web"))]


@pytest.mark.parametrize(
    ("caller", "only", "cut"),
    [*((ADMIN, *one) for one in QUICK_CUTS + SHOWN_BY_PERMISSIONS), *((VIEWER, *one) for one in QUICK_CUTS)],
    ids=label,
)
def test_a_quick_cut_shows_against_another_list(cli, tmp_path, server, commands, caller, only, cut):
    assert unsound(cli, tmp_path, server(caller), commands(cut), *cut, only=only) == []


@pytest.mark.parametrize("cut", [CUTS[0], CUTS[2], CUTS[5]], ids=lambda cut: cut[0])
def test_the_permissions_show_a_quick_cut_of_every_list(cli, tmp_path, server, cut):
    commands = [line for line in COMMANDS if line.startswith(("check", "who", "audit", "plan", "diff"))]
    assert unsound(cli, tmp_path, server(ADMIN), commands, *cut) == []


def test_a_slow_list_that_is_confirmed_is_whole(tmp_path, server):
    lxd = server(ADMIN, World().idp_group("ops", *World().state.group_named))
    lxd.is_slow = lambda path: path.startswith(
        ("/1.0/auth/identities?", "/1.0/projects", "/1.0/instances", "/1.0/images")
    )
    assert cuts(state_of(lxd, tmp_path)) == set()


def test_a_viewer_turns_to_quicker_lists(tmp_path, server):
    lxd = server(VIEWER).cut("instance", "web", only="/1.0/projects?", slow=True)
    state = state_of(lxd, tmp_path, Needs(frozenset({"instance", "image", "network", "profile", "storage_volume"})))
    assert cuts(state) == {"profile"}  # LXD has no other list of all profiles.
    assert [len(state.inventory[type]) for type in ("instance", "storage_volume")] == [8, 11]


@pytest.mark.parametrize(
    ("projects", "gaps"), [(MOST_COUNTS, set()), (MOST_COUNTS + 1, {"instance"}), (200, {"instance"})]
)
def test_a_few_projects_count_their_instances(tmp_path, server, projects, gaps):
    lxd = server(VIEWER, World().add("project", *(f"p{n}" for n in range(projects - 4)), project=None))
    lxd.is_slow = lambda path: path.startswith("/1.0/instances")
    assert cuts(state_of(lxd, tmp_path, Needs(frozenset({"instance"})))) == gaps
    assert sum(path.endswith("/state") for _, path in lxd.requests) == (2 if gaps else projects)


def test_a_name_that_a_cut_list_lacks_is_not_called_missing(cli, tmp_path, server):
    lxd = server(LEAD, World().add("instance", "c1", project="web"))
    with serving(lxd, tmp_path, https=True) as env:
        assert cli("check me instance nosuch can_exec project=web", env=env).code == 2
        lxd.cut("instance", "c1")
        assert cli("check ci instance c1 can_exec project=web", env=env).code == 3
        listed = cli("list me instance can_view", env=env)
    assert listed.code == 3 and "left some instances out" in listed.err


@pytest.mark.parametrize(
    ("version", "count", "cap"),
    [
        *[("5.21.4", 1000, "1,000"), ("5.21.5", 1000, ""), ("6.5", 1000, "1,000"), ("6.5", 999, "")],
        *[("6.6", 1000, ""), ("6.9", 10_000, "10,000")],
    ],
)
def test_the_cap_follows_the_version(tmp_path, server, version, count, cap):
    world = World(version).add("instance", *(f"c{n}" for n in range(count - 8)))
    gap = state_of(server(VIEWER, world), tmp_path, Needs(frozenset({"instance"}))).gaps.get("instance", "")
    assert f"at most {cap} " in gap if cap else not gap


def test_an_administrators_used_by_lists_stop_at_the_cap(tmp_path, server):
    world = World("6.5").add("instance", *(f"c{n}" for n in range(1000)))
    state = state_of(server(ADMIN, world), tmp_path, Needs(used_by=frozenset({"network", "network_zone"})))
    assert cuts(state) == {"used_by:network"} and len(state.inventory["instance"]) == 1008


def test_a_certificates_lists_are_never_in_doubt(tmp_path, server):
    lxd = server("tls/old-admin")
    lxd.is_slow = lambda path: True
    assert state_of(lxd, tmp_path).gaps == {}


def test_a_public_image_that_the_list_lacks_is_read_alone(tmp_path, server):
    world = World()
    world.set(public_images=frozenset({world.find("image base").ref}))
    lxd = server(ADMIN, world).cut("image", "default", only="/1.0/images?")
    inspector = lxauth.connect(environ=https_environ(tmp_path), transport=lxd)
    assert inspector.check("stray image base can_view")


def test_a_slow_list_leaves_effective_groups_unknown(tmp_path, server):
    lxd = server(ADMIN, World("preview"))
    lxd.is_slow = lambda path: path.startswith("/1.0/auth/identities?")
    assert {one.mapped_groups for one in state_of(lxd, tmp_path, Needs()).identities.values()} == {None}


def test_a_change_between_two_lists_is_no_cut(tmp_path, server):
    def create(method, path):
        if "entity-type=group" in path:
            lxd.as_caller("root").call("POST", "/1.0/auth/groups", {"name": "new"})

    lxd = server(ADMIN)
    lxd.before = create
    state = state_of(lxd, tmp_path, Needs())
    assert not state.gaps and "new" in state.group_named


def test_a_snapshot_keeps_the_cut(cli, tmp_path, server):
    with serving(server(VIEWER).cut("instance", "web", slow=True), tmp_path, https=True) as env:
        assert cli(["snapshot", tmp_path / "s.json"], env=env).code == 3
    assert cli(["list", "me", "instance", "--snapshot", tmp_path / "s.json"]).code == 3


def test_an_identity_that_was_slow_to_read_is_not_written_back(tmp_path, server):
    lxd = server(ADMIN)
    admin = lxauth.connect(environ=https_environ(tmp_path), transport=lxd).admin
    preview = admin.set_membership("tls/ci", "dbas")
    lxd.is_slow = lambda path: path.startswith("/1.0/auth/identities/tls/")
    with pytest.raises(lxauth.ServerError, match="may have left out groups"):
        admin.commit(preview)
    assert "PUT" not in [method for method, _ in lxd.requests]
