"""Prints what `record` keeps of a flood of requests, and its memory, as Markdown. Exits 1 if it misses a target.

.ci/isolated python -m benchmarks.recording FOLDER_WITH_LXD
"""

import argparse
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPSConnection
from pathlib import Path
from ssl import create_default_context
from typing import NamedTuple

from benchmarks.timing import hardware
from lxauth.activity.recording.file import read_recording
from tests.lab.daemon import Daemon
from tests.lab.worlds import world
from tests.support.recorder import RecordProcess

CONNECTIONS, MOST_GROWTH = 8, 1.25
# LXD's cheapest requests, which give the most events a second: a use, a denial, a probe, and one with no check.
DENIED = "/1.0/resources"
PATHS = ("/1.0/warnings", DENIED, "/1.0", "/1.0/cluster")


class Outcome(NamedTuple):
    sent: int
    seconds: float
    lost: int
    gaps: int
    megabytes: float
    processor: float
    file_bytes: int


def flood(lxd, certificate, rounds):
    context = create_default_context(cafile=lxd.server_certificate)
    context.check_hostname = False
    context.load_cert_chain(certificate.crt, certificate.key)

    def send(_):
        connection = HTTPSConnection(lxd.address, context=context)
        for path in PATHS * rounds:
            connection.request("GET", path)
            reply = connection.getresponse()
            reply.read()
            if (reply.status == 200) == (path == DENIED):
                raise RuntimeError(f"{path} got {reply.status}")

    started = time.perf_counter()
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(send, range(CONNECTIONS)))
    return time.perf_counter() - started


def measure(lxd, certificate, requests):
    rounds, file = requests // len(PATHS) // CONNECTIONS, lxd.dir / f"{requests}.db"
    with RecordProcess(file, lxd.env) as recorder:
        seconds = flood(lxd, certificate, rounds)
        process = Path(f"/proc/{recorder.process.pid}")
        peak = next(line for line in (process / "status").read_text().splitlines() if line.startswith("VmHWM"))
        ticks = sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13]))
    recording, each = read_recording(file), rounds * CONNECTIONS
    counts = (
        (sum(one.times for one in recording.visits if one.identifier == certificate.fingerprint), len(PATHS) * each),
        (sum(one.times for one in recording.uses if one.entitlement == "can_view_warnings"), each),
        (sum(one.times for one in recording.refusals), each),
    )
    lost = sum(abs(kept - sent) for kept, sent in counts)
    usage = int(peak.split()[1]) / 1024, ticks / os.sysconf("SC_CLK_TCK"), file.stat().st_size
    return Outcome(len(PATHS) * each, seconds, lost, len(recording.spans) - 1, *usage)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries")
    parser.add_argument("--requests", type=int, default=4000, help="in the smaller flood")
    options = parser.parse_args()
    with Daemon(options.binaries) as lxd:
        access = world(lxd, "team")
        access.group("busy", "server can_view_warnings")
        certificate = access.tls("busy", "busy").credential
        small, large = (measure(lxd, certificate, options.requests * factor) for factor in (1, 10))
    print(f"{hardware()}; LXD {lxd.version}, over {CONNECTIONS} connections.\n")
    print("| Requests | A second | Miscounted | Gaps | Peak MB | Share of a core | File, KB |\n" + "|--:" * 7 + "|")
    for one in (small, large):
        traffic = f"{one.sent:,} | {one.sent / one.seconds:,.0f} | {one.lost} | {one.gaps}"
        print(f"| {traffic} | {one.megabytes:.0f} | {one.processor / one.seconds:.0%} | {one.file_bytes // 1024} |")
    growth = large.megabytes / small.megabytes
    print(f"\nMemory grew {growth:.2f} times; the target is at most {MOST_GROWTH}.")
    return int(growth > MOST_GROWTH or any(one.lost or one.gaps for one in (small, large)))


if __name__ == "__main__":
    sys.exit(main())
