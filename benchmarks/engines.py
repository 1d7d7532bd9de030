"""Prints the embedded engine's checks a second beside a real OpenFGA's, and the time of two syncs, as Markdown.

LXAUTH_TEST_OPENFGA=FOLDER_WITH_OPENFGA .ci/isolated python -m benchmarks.engines FOLDER_WITH_LXD
"""

import sys
import time

import lxauth
from benchmarks.large_site import large_site
from benchmarks.timing import hardware, run_once
from tests.support.openfga import running


def rate(inspector, questions):
    """Checks a second once the facts are read, and the verdicts."""
    with inspector:
        inspector.check(questions[-1])
        started = time.perf_counter()
        verdicts = [decision.verdict for decision in inspector.check_many(questions, notes=False)]
        return len(questions) / (time.perf_counter() - started), verdicts


def main(binaries):
    with large_site(binaries, 1) as site, running() as server:
        connection = server.connection()
        sync = site.lxauth(f"store sync --api-url {server.url} --store-id {connection.store_id}")
        first, second = run_once(sync), run_once(sync)
        questions = (site.lxd.dir / "batch").read_text().splitlines()
        embedded, verdicts = rate(lxauth.connect(environ=site.lxd.env), questions)
        stored, sample = rate(lxauth.connect(environ=site.lxd.env, engine=lxauth.OpenFga(connection)), questions[:1000])
        tuples = len(server.tuples(connection.store_id))
    if sample != verdicts[: len(sample)]:
        sys.exit("the engines disagree")
    print(f"{hardware()}.\n\n| Measure | Figure |\n|---|--:|")
    print(f"| Embedded engine, checks a second | {embedded:,.0f} |\n| OpenFGA, checks a second | {stored:,.0f} |")
    print(f"| First `store sync`, of {tuples:,} tuples | {first.seconds:.1f} s |")
    print(f"| Second `store sync` | {second.seconds:.1f} s |")


if __name__ == "__main__":
    main(sys.argv[1])
