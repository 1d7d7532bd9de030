"""Records each trial that works under a broad role, takes the advice on that role, and runs the trial again."""

import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import lxauth
from lxauth.activity.recording.file import read_recording
from lxauth.activity.unused.advice import advise
from lxauth.state.changes import RemoveMember
from lxauth.state.draft import apply_changes
from lxauth.state.needs import ALL_ACCESS
from tests.lab.daemon import Daemon
from tests.lab.trials import ADMIN, WORLDS
from tests.support.live import BINARIES, needs_lxd
from tests.trials.rows import FOLDERS, RESTRICTED, read_trials

pytestmark = needs_lxd
SAMPLE = 12
CASE_101 = ["storage create fresh dir", "init spare i3 --target-project web"]


def broad_trials(world, version):
    """Each command that worked on this version, with each role that it worked under, or else as an administrator.

    A command that changes the caller's own access is left out, since the advice is about that.
    """
    roles = {}
    for folder in FOLDERS:
        for trial in read_trials(folder) if folder.name == f"{version}-{world}" else ():
            if trial.outcome == "allowed" and trial.grants != RESTRICTED and "probe" not in trial.command:
                is_role = not all(" can_" in grant for grant in trial.held)
                roles.setdefault(trial.command, []).extend([trial.held] * is_role)
    return [(command, role) for command, found in roles.items() for role in found or [ADMIN]]


@contextmanager
def bench_of(world, scratch):
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", os.environ["PATH"])  # A world may add to it.
        WORLDS[world].prepare_host(scratch)
        bench = WORLDS[world](stack.enter_context(Daemon(BINARIES)), scratch, stack)
        stack.callback(bench.access.issuer.server_close)
        stack.callback(bench.access.issuer.shutdown)
        bench.access.group("keepers", *ADMIN)  # Else the last administrator would keep the role.
        bench.recorder = bench.lxd.remote_env(bench.access.tls("keeper", "keepers").credential)
        bench.save()
        yield bench


def recorded_attempt(bench, command, role, file):
    """Run the command while `record` runs, and return its error. The world is put back once `record` has ended."""
    grants = [bench.grants[bench.filled(grant)] for grant in role]
    bench.access.set_grants("probe", grants)
    heard, is_done = threading.Semaphore(0), threading.Event()
    env = bench.recorder if len(bench.members) > 1 else bench.lxd.env
    undone = []
    with lxauth.connect(environ=env) as inspector, ThreadPoolExecutor(1) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr(bench, "undo", undone.append)
        recording = pool.submit(inspector.activity.record, file, is_done.is_set, lambda _: heard.release())
        try:
            assert all(heard.acquire(timeout=60) for _ in bench.members)
            error = bench.attempt(command, role).error
        finally:
            is_done.set()
        recording.result()
    if undone:
        bench.undo(command)
        bench.access.set_grants("probe", grants)
    return error


def advised(bench, file):
    """The grants that the advice leaves to the group `probe`, were its member to have left.

    That is the narrowest advice: only the recorded work keeps a right then, and no listener may.
    """

    def ask(context):
        departure = RemoveMember("probe", context.subjects.identity("tls/probe").entity)
        return advise(context.of(apply_changes(context.state, [departure])), read_recording(file), 0, "group/probe")

    with lxauth.connect(environ=bench.lxd.env) as inspector:
        found = inspector.session.ask(ALL_ACCESS, ask).answer
    assert found.gaps == ()
    return tuple(found.policy.policy["groups"]["probe"].get("permissions", ()))


def broken_by_advice(bench, trials, scratch):
    """The trials that fail after the advice, and how many of all were narrowed.

    One that fails even under its role is passed over: builds of a version differ in what a project's settings refuse.
    """
    broken, narrowed = [], 0
    for number, (command, role) in enumerate(trials):
        file = scratch / f"{number}.db"
        if error := recorded_attempt(bench, command, role, file):
            print("\nfailed", command, "; ".join(role), error, sep="\t", end="", flush=True)
            continue
        grants = advised(bench, file)
        narrowed += set(grants) != set(role)
        if error := bench.attempt(command, grants).error:
            broken.append((command, grants, error))
        print(
            "\nbroken" if error else "\nworks",
            command,
            "; ".join(role),
            "; ".join(grants),
            error,
            sep="\t",
            end="",
            flush=True,
        )
    return broken, narrowed


@pytest.mark.parametrize("world", ["bench", "annex", "tenants", "colons", "running", "fleet"])
def test_each_trial_still_works_once_the_advice_is_taken(world, tmp_path, request):
    is_thorough = request.config.getoption("--thorough")
    if world != "bench" and not is_thorough:
        pytest.skip("`--thorough` tries the other worlds")
    with Daemon(BINARIES) as lxd:
        trials = broad_trials(world, lxd.version)
    if not trials:
        pytest.skip(f"no trial of this world worked on LXD {lxd.version}")
    random.Random(1).shuffle(trials)
    with bench_of(world, tmp_path) as bench:
        trials = trials if is_thorough else trials[:SAMPLE]
        broken, narrowed = broken_by_advice(bench, trials, tmp_path)
    assert broken == []
    assert narrowed >= 0.75 * len(trials)


def test_case_101_what_lxd_needs_and_does_not_log_stays(tmp_path):
    with bench_of("bench", tmp_path) as bench:
        assert broken_by_advice(bench, [(command, ADMIN) for command in CASE_101], tmp_path) == ([], 2)
