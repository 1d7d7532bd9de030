"""A file that a user names is replaced only if it is empty or of the same kind."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lxauth

WRITERS = {
    "snapshot": lambda lxd, path, **options: lxd.save_snapshot(path, **options),
    "store export": lxauth.export_store,
}
RELEASED = Path(__file__).parents[1] / "state/formats"
POLICY = b"groups:\n  dbas:\n    permissions: [project web can_view]\n"
OTHER_KINDS = {
    "policy": POLICY,
    "notes": b'see "format": "lxauth-snapshot", and name: lxauth-x-export\n',
    "json": b'{"old": {"format": "lxauth-snapshot"}}',
    "list": b'["lxauth-snapshot"]',
    "own store": b"name: shop\nmodel: |\n  model\ntuples: []\n",
    "binary": bytes(range(256)),
}


@pytest.fixture(params=WRITERS)
def command(request):
    return request.param


@pytest.fixture
def result(cli, command):
    return cli(f"{command} - --demo").out


@pytest.fixture
def path(tmp_path):
    return tmp_path / "access.yaml"


@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_a_file_of_another_kind_needs_force(cli, command, result, path, kind):
    path.write_bytes(OTHER_KINDS[kind])
    refused = cli(f"{command} {path} --demo")
    assert (refused.code, "add `--force`" in refused.err, path.read_bytes()) == (2, True, OTHER_KINDS[kind])
    assert cli(f"{command} {path} --demo --force").code == 0
    assert path.read_text() == result


def test_the_library_refuses_too(command, result, path):
    path.write_bytes(POLICY)
    with pytest.raises(lxauth.FileError, match="exists, and is not a"):
        WRITERS[command](lxauth.open_demo(), path)
    assert path.read_bytes() == POLICY
    WRITERS[command](lxauth.open_demo(), path, force=True)
    assert path.read_text() == result


def test_one_commands_result_is_of_another_kind_to_the_other(cli, command, result, path):
    path.write_text(result)
    (other,) = WRITERS.keys() - {command}
    assert (cli(f"{other} {path} --demo").code, path.read_text()) == (2, result)


@pytest.mark.parametrize(
    "earlier",
    [
        lambda text: b"",
        lambda text: b"\n",
        str.encode,
        lambda text: text[:-200].encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["empty", "blank", "same", "cut short", "from PowerShell"],
)
def test_an_empty_file_or_an_earlier_result_is_replaced(cli, command, result, path, earlier):
    path.write_bytes(earlier(result))
    assert (cli(f"{command} {path} --demo").code, path.read_text()) == (0, result)


def test_a_file_of_each_released_format_is_replaced_by_its_own_command(cli, path):
    (store,) = RELEASED.glob("*.fga.yaml")
    snapshot = (RELEASED / "snapshot-1.json").read_text()
    sorted_keys = json.dumps(json.loads(snapshot), sort_keys=True)
    for command, text in (("store export", store.read_text()), ("snapshot", snapshot), ("snapshot", sorted_keys)):
        path.write_text(text)
        assert cli(f"{command} {path} --demo").code == 0


def test_a_link_is_judged_by_what_it_leads_to(cli, command, path):
    path.write_bytes(POLICY)
    path.with_name("link").symlink_to(path)
    assert (cli(f"{command} {path.with_name('link')} --demo").code, path.read_bytes()) == (2, POLICY)


def test_a_folder_is_never_replaced(cli, command, tmp_path):
    refused = cli(f"{command} {tmp_path} --demo --force")
    assert (refused.code, "is a directory" in refused.err) == (2, True)


def test_a_file_that_appears_while_the_server_is_read_is_kept(path, monkeypatch):
    lxd = lxauth.open_demo()
    read = lxd.snapshot_text
    monkeypatch.setattr(lxd, "snapshot_text", lambda: (path.write_bytes(POLICY), read())[1])
    with pytest.raises(lxauth.FileError):
        lxd.save_snapshot(path)
    assert path.read_bytes() == POLICY


@pytest.mark.parametrize(
    "script",
    [
        "echo before > log; lxauth /dev/stdout >> log; echo after >> log",
        "ln -s /dev/fd/3 link; { echo before; lxauth link 3>&1; echo after; } > log",
        "{ echo before; lxauth /dev/stdout; echo after; } | cat > log",
    ],
    ids=["appended", "shared position", "pipe"],
)
def test_a_stream_is_written_to(command, result, tmp_path, script):
    function = f'lxauth() {{ {shlex.quote(sys.executable)} -m lxauth {command} --demo "$@"; }}'
    env = os.environ | {"PYTHONPATH": str(Path(lxauth.__file__).parents[1])}
    subprocess.run(["sh", "-ec", f"{function}\n{script}"], cwd=tmp_path, env=env, check=True, capture_output=True)
    assert (tmp_path / "log").read_text() == f"before\n{result}after\n"
