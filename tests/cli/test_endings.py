"""How the process ends, seen from outside."""

import os
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.worlds import World

LXAUTH = [sys.executable, "-m", "lxauth"]
ROOT = Path(__file__).parents[2]


def run(*words, **options):
    return subprocess.run(
        [*LXAUTH, *map(str, words)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": ROOT} | options,
        check=False,
    )


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    result = run("entitlements", "--demo", stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_ctrl_c(tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "lxd"
    with socket.socket(socket.AF_UNIX) as silent:
        silent.bind(str(path))
        silent.listen()
        silent.settimeout(60)
        process = subprocess.Popen(
            [*LXAUTH, "snapshot", path.with_name("out.json")],
            env=os.environ | {"LXD_SOCKET": str(path)},
            stderr=subprocess.PIPE,
            cwd=ROOT,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        with silent.accept()[0]:
            process.send_signal(signal.SIGINT)
            assert (process.communicate()[1], process.returncode) == (b"", 130)
    assert os.listdir(path.parent) == ["lxd"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
def test_a_full_disk_under_stdout():
    with open("/dev/full", "w") as full:
        result = run("check", "me", "server", "admin", "--demo", stdout=full)
    assert (result.returncode, result.stderr) == (2, b"error: cannot write the output: no space left on device\n")


def test_a_snapshot_that_does_not_fit_leaves_the_old_one(tmp_path):
    (tmp_path / "s.json").write_text("old")
    result = run(
        "snapshot",
        tmp_path / "s.json",
        "--demo",
        "--force",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert result.returncode == 2 and b"cannot write the snapshot" in result.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("s.json", "old")]


@pytest.mark.parametrize("format", ["table", "json", "yaml"])
def test_an_ascii_locale(tmp_path, format):
    snapshot = World().add("instance", "日本").save(tmp_path / "w.json")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = run("why", "starter", "instance", "日本", "start", "--snapshot", snapshot, "-qf", format, env=ascii_only)
    assert (result.returncode, result.stderr) == (1, b"") and b"\\u65e5\\u672c" in result.stdout.lower()
    assert result.stdout.isascii() and b"\\u25" not in result.stdout


def test_a_check_loads_nothing_that_it_does_not_need():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *LXAUTH[1:], "check", "ben", "server", "admin", "--demo"],
        capture_output=True,
        cwd=ROOT,
        check=False,
    )
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.decode().splitlines()}
    assert "typer" in loaded and not loaded & {"rich", "yaml", "httpx", "openfga_sdk", "cryptography"}


@pytest.mark.parametrize(
    ("options", "command"),
    [
        ("--skip-admins", "who instance app can_exec"),
        ("--skip-admins -f csv -q", "tree server admin"),
        ("--show-hidden --as tls/ci", "used-by network br0"),
        ("--effective", "identity list"),
        ("--description check --dry-run", "group create new"),
    ],
)
def test_a_commands_own_options_may_come_before_its_name(cli, options, command):
    result = cli(f"--demo {options} {command}")
    assert result.code == 0 and result == cli(f"{command} {options} --demo") != cli(f"{command} --demo")


def test_another_commands_flag_is_named(cli):
    assert "no such option: --skip-admins" in cli("--skip-admins check me server admin --demo").err
