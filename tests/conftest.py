import io
import json
import os
import shlex
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from lxauth.cli.main import main
from tests.support.writable_fixtures import daemon, faked, pem_file, real, server  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
_STEERING = ("LXD_", "LXC_", "LXAUTH_SNAPSHOT", "LXAUTH_ENGINE", "LXAUTH_TIMEOUT", "FGA_", "COLUMNS", "NO_COLOR")


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def no_real_server(monkeypatch, tmp_path):
    """No test may find the LXD, or the `lxc` configuration, of whoever runs it."""
    for name in [name for name in os.environ if name.startswith(_STEERING) or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("LXD_DIR", "LXD_CONF", "LXD_GLOBAL_CONF", "HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "nowhere"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs lxauth in this process: `cli("check me server admin --demo")`, or with the words as a list."""

    def run(words, stdin="", env=None):
        with monkeypatch.context() as patch:
            for name, value in (env or {}).items():
                patch.setenv(name, value)
            patch.setattr(
                sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
            )
            code = main(shlex.split(words) if isinstance(words, str) else [str(word) for word in words])
        result = Result(code, *capsys.readouterr())
        assert "lxauth has a bug" not in result.err, f"{result.err}run with --debug for the traceback"
        return result

    return run


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="try every case where a sample is tried otherwise")
    parser.addoption("--no-skips", action="store_true", help="fail a test that lacks its server")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report
