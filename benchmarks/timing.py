"""Times whole processes side by side."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Job:
    words: list
    env: dict
    codes: tuple = (0,)
    """The exit codes of a run that did its work."""
    limit: float = field(default=0)
    """A run that takes this long is stopped, and counts as that long."""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    was_stopped: bool = False


def run_once(job):
    # `timeout` and `time` are small, so the peak memory is the command's own and not this script's.
    words = [*(["timeout", str(job.limit)] if job.limit else []), *map(str, job.words)]
    started = time.perf_counter()
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", *words],
        env=job.env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        check=False,
    )
    seconds = time.perf_counter() - started
    was_stopped = bool(job.limit) and done.returncode == 124
    if done.returncode not in job.codes and not was_stopped:
        sys.exit(f"{' '.join(words)} exited with {done.returncode}:\n{done.stderr}")
    return Cost(seconds, int(done.stderr.split()[-1]) / 1024, was_stopped)


def side_by_side(jobs, runs):
    """The median cost of each job, after one round that is not counted. They take turns, so drift hits all alike."""
    rounds = [{name: run_once(job) for name, job in jobs.items()} for _ in range(runs + 1)][1:]
    return {name: Cost(*(statistics.median(one[name][part] for one in rounds) for part in (0, 1))) for name in jobs}


def hardware():
    with open("/proc/cpuinfo") as info:
        model = next((line.partition(":")[2].strip() for line in info if line.startswith("model name")), "unknown CPU")
    return f"{os.cpu_count()} cores of {model}, Python {sys.version.split()[0]}"
