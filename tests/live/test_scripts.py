"""Whole scripts, and a job in pylxd, run against a real LXD with only what lxauth grants or advises."""

import json
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.lab.daemon import Daemon
from tests.lab.running import Running
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
RUNNER = """#!/bin/bash
set -euo pipefail
name="runner-$JOB"
lxc project switch web

cleanup() {
  if lxc info "$name" >/dev/null 2>&1; then
    lxc delete --force "$name"
  fi
}
trap cleanup EXIT

cleanup
lxc launch busybox "$name" --profile bare
for attempt in $(seq 1 10); do
  lxc exec "$name" -- true && break
  sleep 1
done
echo "ls /etc" | lxc file push - "$name/root/build.sh"
lxc exec "$name" --env CI=true -- sh <<EOF
sh /root/build.sh > /root/result
EOF
lxc file pull "$name/root/result" - | grep hello
lxc stop "$name" --force
"""
BACKUP = """#!/bin/bash
set -euo pipefail
project=${PROJECT:-web}
LXC="lxc --project $project"

back_up() {
  local instance=$1 snapshot="nightly-$JOB"
  $LXC snapshot "$instance" "$snapshot"
  $LXC copy "$instance/$snapshot" "$instance-$JOB"
  $LXC export "$instance-$JOB" "$instance-$JOB.tar.gz" --instance-only
  $LXC delete "$instance-$JOB" "$instance/$snapshot"
}

$LXC list --format csv --columns n | grep -x -e box -e still > instances
for instance in $(cat instances); do
  back_up "$instance"
done
test -s "box-$JOB.tar.gz"
"""
ROTATION = """#!/bin/bash
set -euo pipefail
trap 'lxc delete --force "builder-$JOB"' EXIT
lxc project switch web
lxc launch busybox "builder-$JOB" --profile bare
for name in box still; do echo "$JOB" | lxc file push - "$name/stamp"; done
lxc snapshot box nightly --reuse
lxc publish box/nightly --alias latest --reuse
lxc image delete built 2>/dev/null || true
lxc publish still --alias built
lxc storage volume delete fast scratch || true
lxc storage volume create fast scratch
"""
PYLXD_JOB = """
import os, sys, pylxd

conf = os.environ["LXD_CONF"]
keys = f"{conf}/client.crt", f"{conf}/client.key"
client = pylxd.Client(sys.argv[1], cert=keys, verify=f"{conf}/servercerts/lab.crt", project="web")
source = {"type": "image", "alias": "busybox"}
instance = client.instances.create({"name": sys.argv[2], "source": source, "profiles": ["bare"]}, wait=True)
instance.start(wait=True)
instance.files.put("/root/input", b"text")
assert instance.execute(["ls", "/root"]).stdout == "input\\n"
instance.stop(force=True, wait=True)
instance.delete(wait=True)
"""


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with ExitStack() as stack:
        folder = tmp_path_factory.mktemp("scripts")
        Running.prepare_host(folder)
        yield Running(stack.enter_context(Daemon(BINARIES)), folder, stack)


@pytest.fixture
def newcomer(bench, request):
    """An identity in no group, and the environment in which `lxc` logs in as it."""
    name = f"job{request.node.name.partition('[')[2].strip(']')}"
    return f"tls/{name}", bench.lxd.remote_env(bench.access.tls(name).credential)


def lxauth(bench, *words):
    return bench.lxd.run("lxauth", *map(str, words), check=False)


def assert_nothing_outside_its_project(bench, subject, env):
    held = json.loads(lxauth(bench, "list", subject, "-f", "json").stdout)
    own = [one for one in held if one["type"] not in ("identity", "group")]  # Each can view itself and its group.
    assert own and all("web" in (one["project"], one["name"]) for one in own), own
    listed = bench.lxd.run("lxc", "project", "list", "--format", "json", env=env).stdout
    assert [project["name"] for project in json.loads(listed)] == ["web"]
    for command in ("info app --project vault", "init --empty x --project default", "config set user.x=1"):
        assert bench.lxd.run("lxc", *command.split(), env=env, check=False).returncode


@pytest.mark.parametrize("text", [RUNNER, BACKUP, ROTATION], ids=["runner", "backup", "rotation"])
def test_a_script_runs_twice_with_what_it_is_granted(bench, newcomer, text):
    (subject, env), path = newcomer, bench.files / "job.sh"
    path.write_text(text)
    script = ["--script", path, "--var", "PROJECT=web"]

    def run(job):
        return bench.lxd.run("bash", path, env=env | {"JOB": job}, cwd=bench.files, check=False)

    assert run("zero").returncode and lxauth(bench, "check", subject, *script).stdout == "denied\n"
    granted = lxauth(bench, "grant", subject, *script)
    assert granted.returncode == 0, granted.stderr
    assert lxauth(bench, "check", subject, *script).stdout == "allowed\n"
    for job in ("one", "two"):
        done = run(job)
        assert done.returncode == 0, done.stderr
    assert not [url for url in bench.lxd.call("GET", "/1.0/instances?project=web") if "-one" in url or "-two" in url]
    assert_nothing_outside_its_project(bench, subject, env)


def test_a_job_in_pylxd_passes_after_the_first_fixes_of_its_denials(bench, newcomer):
    pytest.importorskip("pylxd")
    subject, env = newcomer
    env = {name: value for name, value in env.items() if not name.endswith("_CA_BUNDLE")}  # It would outrank `verify`.
    log = bench.files / "events.json"
    with log.open("w") as events:
        monitor = subprocess.Popen(["lxc", "monitor", "--all-projects", "-f", "json"], env=bench.lxd.env, stdout=events)
    bench.stack.callback(monitor.terminate)

    def run(name):
        done = bench.lxd.run(
            sys.executable, "-c", PYLXD_JOB, f"https://{bench.lxd.address}", name, env=env, check=False
        )
        bench.lxd.run("lxc", "delete", "--force", name, "--project", "web", check=False)  # As a CI server would.
        return done

    rounds = 0
    while (done := run(f"py{rounds}")).returncode:
        rounds += 1
        denials = json.loads(lxauth(bench, "denials", subject, "--log", log, "-f", "json").stdout)
        fixes = [denial["fixes"][0] for denial in denials if denial.get("fixes")]
        assert fixes and rounds <= 6, done.stderr
        for command in (command for fix in fixes for command in fix["commands"]):
            print(rounds, command)
            bench.lxd.run(*shlex.split(command))
    assert rounds and run("again").returncode == 0
    assert_nothing_outside_its_project(bench, subject, env)
