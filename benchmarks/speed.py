"""Prints lxauth's times beside LXD's own, as Markdown. Exits 1 if a ratio misses its target.

.ci/isolated python -m benchmarks.speed FOLDER_WITH_LXD
"""

import argparse
import sys

from benchmarks.large_site import large_site
from benchmarks.timing import hardware, run_once, side_by_side

PROJECTS = "the administrator's GET of the projects"
SHAPES = ("why, in 90 groups", "grant to a group of everybody", "check --batch of 200 stale names")
# A command, what it is timed beside, and the most that the one may be of the other.
TARGETS = [
    *((name, "the floor", 1.75) for name in ("check", "check of a TLS identity")),
    *((name, "lxc", 1 / 6) for name in ("why", "why of a command")),
    *((name, "lxc", 1 / 7) for name in ("who", "list")),
    ("grant --dry-run", "lxc", 1 / 3),
    *((name, "check", 3) for name in SHAPES),
    ("grant to everybody as JSON", "check", 5),
    ("used-by storage_pool", "the user's GET of the pool", 1 / 5),
    ("used-by project --all", PROJECTS, 1 / 100),
    ("check --batch", "check", 5),
    *((name, "check", 2) for name in ("check of a 2,000-line script", "200 questions, one at a time")),
    *((name, "check", 3) for name in ("paths of a subject", "paths of a tenant", "grant --dry-run", "grant of a view")),
    *((name, "check", 4) for name in ("paths server", "paths project", "audit")),
    ("plan", "lxc", 1 / 4),
    *((name, "check", 6) for name in ("plan with a boundary on each project", "plan that prunes everything")),
    ("diff", "lxc", 1),
    ("check over HTTPS", "lxc over HTTPS", 1),
]
MOST_GROWTH, MOST_MEGABYTES = 12, 400


def ratios(costs):
    print("| Command | Seconds | Beside | Seconds | Ratio | Target |\n|---|--:|---|--:|--:|--:|")
    for name, rival, most in TARGETS:
        ratio, over = costs[name].seconds / costs[rival].seconds, costs[rival].was_stopped
        cells = [f"`{name}`", f"{costs[name].seconds:.2f}", rival, f"{'over ' * over}{costs[rival].seconds:.2f}"]
        print(f"| {' | '.join(cells)} | {'under ' * over}{ratio:.3g} | {most:.3g}{' (missed)' * (ratio > most)} |")
        yield ratio <= most


def growth(small, large):
    print("\n| Command | Seconds at ten times | Growth | MB | MB at ten times | Growth |\n|---|--:|--:|--:|--:|--:|")
    for name, cost in large.items():
        slower, bigger = cost.seconds / small[name].seconds, cost.megabytes / small[name].megabytes
        memory = f"{small[name].megabytes:.0f} | {cost.megabytes:.0f} | {bigger:.1f}"
        print(f"| `{name}` | {cost.seconds:.2f} | {slower:.1f} | {memory} |")
        yield max(slower, bigger) <= MOST_GROWTH and (name != "check" or cost.megabytes < MOST_MEGABYTES)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--patience", type=float, default=120, help="seconds to wait for LXD's list of projects")
    parser.add_argument("--no-growth", action="store_true", help="skip the site of ten times the size")
    options = parser.parse_args()
    print(f"{hardware()}; medians of {options.runs} runs.\n")
    with large_site(options.binaries, 1) as site:
        costs = side_by_side(site.commands() | site.rivals(), options.runs)
        # Last, because LXD stays busy with it.
        costs[PROJECTS] = run_once(site.get("tls/admin", "/1.0/projects?recursion=1", options.patience))
    met = list(ratios(costs))
    if not options.no_growth:
        with large_site(options.binaries, 10) as site:
            met += growth(costs, side_by_side(site.commands(), min(options.runs, 3)))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
