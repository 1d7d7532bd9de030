"""Which server a pasted command is put to, and how writes and answers name their source."""

import datetime as dt
import re
import shutil
from dataclasses import replace

import pytest
import respx

import lxauth
from docs.scripts.examples import PAGES
from lxauth.render.terminal import Terminal
from lxauth.session.lxc_config import remote_named_in
from lxauth.simulation.lxc.config import LxcConfig, LxcRemote
from lxauth.simulation.shell.script import script_of_text
from tests.fake.lxd import FakeLxd
from tests.support.servers import Pair
from tests.support.worlds import World

LIST = "lxc list old: --project vault"
PORTS = {"prod": 8443, "old": 8444}
PROD, OLD = (f"remote `{name}` (https://127.0.0.1:{port})" for name, port in PORTS.items())


def write_config(folder, default):
    remotes = "".join(f"  {name}: {{addr: 'https://127.0.0.1:{port}'}}\n" for name, port in PORTS.items())
    (folder / "config.yml").write_text(f"default-remote: {default}\nremotes:\n{remotes}")


@pytest.fixture
def servers(tmp_path, monkeypatch):
    """Two fakes and their snapshots. `prod` is the default remote, and only on `old` can tls/ci view project vault."""
    folder, fakes = tmp_path / "lxc", {}
    worlds = {"prod": World(), "old": World().group("deploy", "project vault viewer")}
    Pair(folder / "client")
    write_config(folder, "prod")
    monkeypatch.setenv("LXD_CONF", str(folder))
    monkeypatch.chdir(tmp_path)
    with respx.mock(assert_all_called=False) as router:
        for name, world in worlds.items():
            fingerprint = Pair(folder / "servercerts" / name).fingerprint
            world.set(server=replace(world.state.server, fingerprint=fingerprint))
            world.save(tmp_path / f"{name}.json")
            fakes[name] = FakeLxd(world.state, "tls/root-laptop")
            router.route(host="127.0.0.1", port=PORTS[name]).mock(side_effect=fakes[name].handle_request)
        yield fakes


@pytest.mark.parametrize(
    "words",
    [
        f"check tls/ci -- {LIST}",
        f"why tls/ci -- {LIST}",
        f"check old:tls/ci -- {LIST}",
        f"check tls/ci 'lxc remote list; {LIST} | head; lxc info old:db --project vault'",
        "check tls/ci 'lxc remote switch old; lxc list --project vault'",
        "check tls/ci 'LXC_REMOTE=old lxc list --project vault'",
        "check tls/ci --script -",
    ],
)
def test_case_69_the_commands_remote_is_the_server_to_ask(cli, servers, words):
    result = cli(words, stdin=f"where=old\n{LIST.replace('old', '$where')}\n")
    assert (result.code, servers["prod"].requests) == (0, []), result.err
    assert OLD in result.err
    assert cli("check tls/ci -- lxc list --project vault").code == 1


def test_case_69_who_and_the_library_ask_it_too(cli, servers):
    assert "tls/ci" in cli(f"who -- {LIST}").out
    with lxauth.connect() as inspector:
        verdicts = [inspector.check(f"tls/ci {line}").verdict for line in (LIST, "lxc list --project vault", LIST)]
    assert verdicts == ["allowed", "denied", "allowed"]


@pytest.mark.parametrize(
    "words",
    [
        f"check prod:tls/ci -- {LIST}",
        f"check tls/ci --remote prod -- {LIST}",
        f"check tls/ci --snapshot prod.json -- {LIST}",
        f"check tls/ci --demo -- {LIST}",
        "check prod:tls/ci -- lxc start old:only-there",
        "check old:tls/ci -- lxc list prod: --project vault",
        "check tls/ci --snapshot old.json -- lxc list prod: --project vault",
        f"check tls/ci 'lxc list --project web; {LIST}'",
        f"check old:tls/ci 'lxc list --project vault; {LIST}'",
        "check old:tls/ci 'lxc list --project vault; lxc remote switch old; lxc list --project vault'",
        f"check tls/ci --snapshot old.json 'lxc list --project vault; {LIST}'",
        "check --batch -",
    ],
)
def test_case_69_another_source_gives_unknown(cli, servers, words):
    result = cli(words, stdin=f"tls/ci {LIST}\n")
    assert result.code == 3 and "the command is for remote" in result.err


def test_a_snapshot_of_the_named_server_answers(cli, servers):
    assert cli(f"check tls/ci --snapshot old.json -- {LIST}").code == 0


def test_a_bearer_token_does_not_follow_a_pasted_remote(cli, servers):
    result = cli(f"check tls/ci -- {LIST}", env={"LXD_AUTH_BEARER_TOKEN": "made-up"})
    assert (result.code, servers["old"].requests) == (3, [])


def test_case_69_a_remote_that_no_configuration_has_is_this_server(cli, servers):
    result = cli("check tls/ci -- lxc list theirs: --project vault")
    assert result.code == 1 and f"remote `theirs` in the command is taken to be {PROD}" in result.err


def test_a_fix_names_the_commands_remote(cli, servers):
    fixes = cli("why tls/ci -f json -- lxc stop old:db --project vault").json["fixes"]
    assert fixes and all(command.endswith(" --remote old") for fix in fixes for command in fix["commands"])


@pytest.mark.parametrize(
    ("snapshot", "default", "ending"),
    [
        ("old", "prod", "--remote old"),
        ("old", "local", "--remote old"),
        ("prod", "prod", "project=vault"),
        ("other", "prod", "--remote REMOTE"),
    ],
)
def test_a_fix_from_a_snapshot_goes_to_that_snapshots_server(cli, servers, tmp_path, snapshot, default, ending):
    World().save(tmp_path / "other.json")
    write_config(tmp_path / "lxc", default)
    fixes = cli(f"why tls/ci instance db can_exec project=vault -f json --snapshot {snapshot}.json").json["fixes"]
    assert fixes[0]["commands"][-1].endswith(ending)


ON_A_REMOTE = ["lxc stop {}:db --project vault", "lxc remote switch {}; lxc stop db --project vault"]


@pytest.mark.parametrize("line", ON_A_REMOTE)
@pytest.mark.parametrize("remote", ["theirs", "prod2"])
def test_a_grant_warns_of_a_remote_that_no_configuration_has(cli, servers, line, remote):
    result = cli(["grant", "empty", "-q", line.format(remote)])
    assert (result.code, result.err) == (0, f"warning: remote `{remote}` in the command is taken to be {PROD}\n")


@pytest.mark.parametrize("line", ON_A_REMOTE)
def test_a_grant_stops_at_a_remote_that_may_be_another_one_mistyped(cli, servers, line):
    before = cli("export").out
    result = cli(["grant", "empty", "-q", line.format("odl")])
    assert result.code == 2 and "did you mean `old`?" in result.err
    assert cli("export").out == before
    asked = cli(["check", "tls/ci", line.format("odl")])
    assert asked.code == 1 and f"is taken to be {PROD}; did you mean `old`?" in asked.err


@pytest.mark.parametrize("line", ["lxc list --project web", "lxc list --project web; lxc profile list --project=web"])
def test_a_grant_suggests_no_project_where_the_command_names_one(cli, servers, line):
    assert cli("grant empty project default can_view").code == 0
    result = cli(["grant", "empty", "--dry-run", line])
    assert result.code == 0 and "names no project" not in result.err


def test_a_grant_for_two_servers_gives_only_this_ones_part(cli, servers):
    result = cli("grant old:empty --dry-run -f json 'lxc stop app --project web; lxc stop old:db --project vault'")
    assert result.code == 3 and "nothing is granted for line 1" in result.err
    assert ["vault" in change["text"] for change in result.json["changes"]] == [True, True]


def test_a_policy_with_a_missing_name_says_which_server_lacks_it(cli, servers):
    assert OLD in cli("plan old: -", "groups: {new: {members: [tls/nobody]}}").err


def test_a_grant_for_a_command_goes_to_its_server(cli, servers):
    result = cli("grant empty -- lxc stop old:db --project vault")
    assert (result.code, servers["prod"].requests) == (0, [])
    assert OLD in result.err and servers["old"].call("GET", "/1.0/auth/groups/empty")["permissions"]
    assert cli("grant prod:empty -- lxc stop old:db --project vault").code == 2


@pytest.mark.parametrize(
    ("line", "remote"),
    [
        ("lxc launch ubuntu:24.04 old:c1", "old"),
        ("lxc launch old:base c1", None),
        ("lxc file push a.txt old:c1/tmp/", "old"),
        ("lxc image copy ubuntu:24.04 old:", "old"),
        ("lxc exec c1 -- ping old:", None),
        ("lxc config set c1 user.peer old:c2", None),
        ("lxc copy old:a old:b", "old"),
        ("lxc copy old:a b", None),
        ("lxc list old:; lxc list far:", None),
        ("lxc list old: --help", None),
    ],
)
def test_only_a_word_that_lxc_reads_as_a_remote_chooses_the_server(line, remote):
    remotes = {name: LxcRemote(f"https://{name}.invalid") for name in ("prod", "old", "far")}
    config = LxcConfig({}, {**remotes, "ubuntu": LxcRemote(serves_images=True)}, "prod", "prod")
    assert remote_named_in(script_of_text(line), config) == remote


@pytest.mark.parametrize(
    "words",
    [
        "grant empty server viewer",
        "group create new",
        "group create empty",
        "identity delete tls/stray",
        "certificate migrate old-web --dry-run",
        "plan -",
        "plan - -f csv",
        "plan - -f json",
        "apply - --yes",
        "revoke deploy project web can_view_images --dry-run -f csv",
    ],
)
def test_case_71_every_write_and_plan_names_its_server(cli, servers, tmp_path, words):
    write_config(tmp_path / "lxc", "old")
    result = cli(words, stdin="groups: {new: {}}")
    assert OLD in result.out + result.err


@pytest.mark.parametrize("words", ["group delete empty -q", "apply policy.yaml"])
def test_case_71_a_prompt_names_its_server(cli, servers, tmp_path, monkeypatch, words):
    (tmp_path / "policy.yaml").write_text("groups: {new: {}}")
    monkeypatch.setattr(Terminal, "is_interactive", True)
    assert re.search(rf"^On {re.escape(PROD)}: .*\? \[y/N\]", cli(words, stdin="n\n").err, re.MULTILINE)


def test_case_71_the_manuals_units_name_their_remote():
    lines = [line for page in PAGES for line in page.read_text().splitlines() if line.startswith("ExecStart=")]
    assert lines and [line for line in lines if " local: " not in line] == []


def test_case_70_a_write_stops_where_it_cannot_tell_the_server(cli, servers, tmp_path, monkeypatch):
    for place, default in ((".config/lxc", "prod"), ("snap/lxd/common/config", "old")):
        shutil.copytree(tmp_path / "lxc", tmp_path / place)
        write_config(tmp_path / place, default)
    monkeypatch.delenv("LXD_CONF")
    environ = {"HOME": str(tmp_path), "PATH": str(tmp_path / "empty")}
    for words in ("group create new", "apply - --yes", "certificate migrate old-web --yes"):
        result = cli(words, "groups: {new: {}}", environ)
        assert result.code == 2 and "cannot tell which server" in result.err and OLD in result.err
    assert {method for fake in servers.values() for method, _ in fake.requests} == {"GET"}
    assert cli("check me server admin -q", env=environ).err.startswith("warning: ")
    for words in ("group create old:new", "grant empty -- lxc stop old:db --project vault"):
        result = cli(words, env=environ)
        assert result.code == 0 and "warning" not in result.err


@pytest.mark.parametrize(
    "words",
    [
        "check me server admin",
        "check me server admin -f json",
        "check --batch -",
        "who server admin -f csv",
        "audit",
        "export",
        "group list",
        "review -f json",
        "grant empty server viewer --dry-run",
    ],
)
def test_case_78_an_answer_from_a_snapshot_names_the_file_and_its_date(cli, tmp_path, words):
    taken = dt.datetime(2023, 12, 31, 9, 30, tzinfo=dt.timezone.utc)
    path = World().set(read_at=taken).save(tmp_path / "stale.json")
    result = cli(words, "me server admin\n", {"LXAUTH_SNAPSHOT": str(path)})
    assert result.err.count(f"note: this answer is from snapshot {path}, taken on 2023-12-31 at 09:30 UTC\n") == 1


@pytest.mark.parametrize("words", ["diff prod.json old.json", "review --snapshot old.json --since prod.json -f json"])
def test_an_answer_from_two_snapshots_names_both(cli, servers, words):
    assert sorted(re.findall(r"from snapshot (\S+), taken", cli(words).err)) == ["old.json", "prod.json"]
