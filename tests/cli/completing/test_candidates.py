import socket
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import lxauth
from docs.scripts.references import commands
from lxauth.cli.completing import candidates
from lxauth.cli.completing.arguments import FileWanted, argument_words
from lxauth.cli.completing.line import TypedLine
from tests.support.remotes import https_environ
from tests.support.worlds import World

SHIPPED = Path(__file__).parents[3] / "completions"


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setenv("LXAUTH_COMPLETION_TIMEOUT", "60")


@pytest.fixture
def complete(cli):
    def run(line, env=None):
        result = cli(["__complete", "zsh", "--", *line.split(" ")], env=env)
        assert (result.code, result.err) == (0, "")
        kind, *words = result.out.splitlines()
        return "files" if kind == "files" else words

    return run


@pytest.mark.parametrize(("shell", "name"), [("bash", "lxauth.bash"), ("zsh", "_lxauth"), ("fish", "lxauth.fish")])
def test_the_shipped_script_is_current(cli, shell, name):
    script = cli(["completion", shell]).out
    assert (SHIPPED / name).read_text() == script, f"run `lxauth completion {shell} > completions/{name}`"


def test_an_unknown_shell_is_named(cli):
    assert cli("completion tcsh") == (2, "", "error: no completion for shell `tcsh`; use `bash`, `zsh` or `fish`\n")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("wh", "who why"),
        ("_", ""),
        ("help ver", "verify"),
        ("--project web --demo wh", "who why"),
        ("--dem", "--demo"),
        ("store s", "status sync"),
        ("who --sk", "--skip-admins"),
        ("who --force-l", ""),
        ("why -f d", "dot"),
        ("who --format=", "--format=compact --format=csv --format=json --format=table --format=yaml"),
        ("who --engine o", "openfga"),
        ("completion ", "bash fish zsh"),
        ("nonsense ", ""),
        ("check tls/ci instance_", "instance_backup instance_snapshot"),
        ("used-by i", ""),
        ("check --demo tls/st", "tls/starter tls/stray"),
        ("--demo check group/web", "group/web-devs group/web-leads"),
        ("check --demo me instance ", "app db"),
        ("check --demo me Instances app can_e", "can_edit can_exec"),
        ("check --demo me instance app st", "start stop"),
        ("check --demo me profile large ", "can_delete can_edit can_view"),
        ("check --demo me server can_view_perm", "can_view_permissions"),
        ("check --demo me /1.0/profiles/large ", "can_delete can_edit can_view"),
        ("check --demo me instance app can_exec ", "idp_groups= project= token=valid"),
        ("check --demo me instance app can_exec project=web ", "idp_groups= token=valid"),
        ("check --demo me project web create-network ", "idp_groups= image= network= token=valid"),
        ("check --demo me project web create-network network=", "network=br0 network=br1"),
        ("check --demo me project web create image=b", "image=base"),
        ("check --demo me server admin idp_groups=it,", "idp_groups=it,engineering"),
        ("check --demo me -- lxc ", ""),
        ("who --demo volume data can_view ", "location= pool= project= type="),
        ("who --demo volume data can_view pool=", "pool=slow"),
        ("who --demo network br0 can_view project=", "project=default project=lab project=web"),
        ("who --demo zone project=vault ", "vault.example.net"),
        ("who --demo --project lab zone ", "default.example.net"),
        ("who --demo snapshot ", "app/monday"),
        ("who --demo --project v", "vault"),
        ("list --demo tls/ci profile ", "can_delete can_edit can_view"),
        ("tree --demo i", "identity identity_provider_group idp-group/engineering idp-group/it image image_alias "
         "image_registry instance instance_backup instance_snapshot"),
        ("tree --demo tls/ci ", "idp_groups= token=valid"),
        ("check --demo backup-bot server admin token=", "token=valid"),
        ("used-by --demo network br0 --as oidc/a", "oidc/ana@example.com"),
        ("used-by --demo network --all ", "project="),
        ("audit --fail-on ", "high info low medium never"),
        ("audit --ignore unus", "unused-group"),
        ("grant --demo web", "web-devs web-leads"),
        ("grant --demo dbas instance_", ""),
        ("revoke --demo dbas instance app start,sto", "start,stop"),
        ("group permission rm --demo dbas project v", "vault"),
        ("group mv --demo dbas ", ""),
        ("group r", "rename"),
        ("user rm --demo tls/", "tls/ci tls/root-laptop tls/starter tls/stray"),
        ("identity group add --demo tls/ci db", "dbas"),
        ("identity token issue --demo ", "bearer/backup-bot"),
        ("identity create --demo tls/new -g db", "dbas"),
        ("idp-group group add --demo ", "engineering it"),
        ("oidc-session ls --demo a", "ana@example.com"),
        ("certificate migrate --demo old-w", "old-web"),
        ("perm list --demo ", "entity_type= group= project="),
        ("permission list --demo entity_type=pro", "entity_type=profile entity_type=project"),
    ],
)  # fmt: skip
def test_candidates(complete, line, expected):
    assert complete(line) == expected.split()


@pytest.mark.parametrize(
    "line", ["who --snapshot ", "who --model=x", "check --batch ", "snapshot ", "diff a ", "apply lab: "]
)
def test_the_shell_completes_files(complete, line):
    assert complete(line) == "files"


def test_every_kind_of_argument_that_a_command_declares_is_known():
    facts, asked = lxauth.Suggestions(lxauth.open_demo), 0
    for path, command in commands():
        line = TypedLine(command)
        for index, kind in enumerate(line.completion.arguments):
            with suppress(FileWanted):
                assert list(argument_words(facts, line, ["me"] * index, "")) or kind == "new", path
                asked += 1
    assert asked > 30


def test_only_a_commands_own_formats_are_offered(complete):
    assert complete("group show -f ") == ["json", "yaml"]


def test_a_snapshot_is_found_by_option_or_variable(complete, tmp_path):
    path = World().add("instance", "mine").save(tmp_path / "s.json")
    assert complete(f"who --snapshot={path} instance m") == ["mine"]
    assert complete("who --snapshot ~/s.json instance m", {"HOME": str(tmp_path)}) == ["mine"]
    assert complete("who instance m", {"LXAUTH_SNAPSHOT": str(path)}) == ["mine"]
    assert complete("who --demo instance m", {"LXAUTH_SNAPSHOT": str(path)}) == []
    assert complete("who local:instance m", {"LXAUTH_SNAPSHOT": str(path)}) == []


def test_remotes_come_from_lxc_and_choose_the_server(complete, tmp_path, monkeypatch):
    environ, asked = https_environ(tmp_path), []
    monkeypatch.setattr(candidates, "connect", lambda remote, **_: asked.append(remote) or World().inspector)
    assert complete("who --remote ", environ) == ["lab", "local"]
    assert complete("verify la", environ) == ["lab:"]
    assert complete("check lab:tls/c", environ) == ["lab:tls/ci"]
    assert complete("who lab: instance a", environ) == ["app"]
    assert complete("who --remote lab instance a", environ) == ["app"]
    assert asked == ["lab"] * 3


def test_no_server_gives_only_what_needs_none(complete):
    assert complete("check ") == []
    assert complete("who instance ") == []
    assert complete("tree serv") == ["server"]


def test_a_server_that_never_answers_is_given_up(complete, tmp_path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / "s"))
        listener.listen()
        assert complete("check ", {"LXD_SOCKET": str(tmp_path / "s"), "LXAUTH_COMPLETION_TIMEOUT": "0.1"}) == []


def test_nothing_is_read_from_the_keyboard(cli, monkeypatch):
    seen = []
    monkeypatch.setattr(candidates, "connect", lambda *_, **__: seen.append(sys.stdin.read()) or World().inspector)
    cli(["__complete", "zsh", "--", "check", ""], stdin="a password")
    assert seen == [""]
