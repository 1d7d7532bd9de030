"""`check --batch -` answers each line as it arrives."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import yaml

import lxauth
from lxauth.cli.main import main
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.fake.stream import eventually
from tests.support.worlds import World

QUESTION = "starter instance app can_exec"


@contextmanager
def batch(*options):
    """Gives a function that sends bytes and reads one line back, and the process."""
    command = ["timeout", "60", sys.executable, "-m", "lxauth", "check", "--batch", "-", *options]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environ = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with subprocess.Popen(command, env=environ, **pipes) as process:

        def ask(data):
            process.stdin.write(data)
            process.stdin.flush()
            return process.stdout.readline().decode()

        yield ask, process


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_each_line_is_answered_before_the_next_is_sent(encoding):
    with batch("--demo") as (ask, process):
        assert ask(f"\ufeff{QUESTION}\r\nstarter inst".encode(encoding)) == f"denied\t{QUESTION}\n"
        assert ask("ance nope stop\n".encode(encoding)).startswith("error")
        assert ask("# none\nstarter lxc stop app && lxc list\n".encode(encoding)).startswith("allowed")
        assert b"line 2: no instance `nope`" in process.communicate()[1] and process.returncode == 2


@pytest.mark.parametrize(
    ("format", "read"),
    [("json", json.loads), ("yaml", yaml.safe_load), ("csv,header", lambda text: text.splitlines()[1:])],
)
def test_the_answers_together_are_one_document(format, read):
    with batch("--demo", "-f", format) as (ask, process):
        first = ask(f"{QUESTION}\n".encode())
        process.stdin.write(f"{QUESTION}\n{QUESTION}".encode())
        process.stdin.close()
        assert len(read(first + process.stdout.read().decode())) == 3


def test_after_a_pause_old_facts_are_read_again(tmp_path, monkeypatch, capsys):
    fake, (reading, writing) = FakeLxd(World().state, "root"), os.pipe()

    def ask_twice():
        with open(writing, "w", buffering=1) as questions:
            print(QUESTION, file=questions)
            eventually(lambda: "denied" in capsys.readouterr().out)
            with lxauth.connect() as inspector:
                inspector.admin.commit(inspector.admin.grant("starters", "instance app can_exec"))
            time.sleep(2.1)
            print(QUESTION, file=questions)

    with serving(fake, tmp_path) as env, open(reading) as stdin, ThreadPoolExecutor() as pool:
        for name, value in env.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(sys, "stdin", stdin)
        asker = pool.submit(ask_twice)
        assert main(["check", "--batch", "-"]) == 1
        asker.result()
    assert capsys.readouterr().out == f"allowed\t{QUESTION}\n"


def test_a_line_that_never_ends_is_refused():
    with batch("--demo") as (ask, process):
        assert ask(b"x" * 20_000) == ""
        assert b"limit of 16,384 characters" in process.stderr.read()
