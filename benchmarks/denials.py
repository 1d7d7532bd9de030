"""Prints the time and memory of `denials` on long logs, beside one `check`. Exits 1 if one misses its target.

.ci/isolated python -m benchmarks.denials FOLDER_WITH_LXD
"""

import argparse
import itertools
import json
import random
import sys

from benchmarks.large_site import ALLOWED, LXAUTH, large_site
from benchmarks.timing import hardware, side_by_side
from tests.support import logs

LINES, MOST_CHECKS, MOST_GROWTH = 1_000_000, 10, 1.25
PEOPLE, PROJECTS, INSTANCES, REFUSALS = 2000, 100, 10_000, 2000
TARGETED = ("journal", "syslog")
_SYSTEM = "Sep 21 10:00:00 host systemd[1]: Started session-{}.scope - Session of User admin.\n"


def traffic(script, rng):
    """Yields after each command of a random person. One in ten is refused, for one of `REFUSALS` reasons."""
    for number in itertools.count():
        is_refused = number % 10 == 0
        reason = rng.randrange(REFUSALS if is_refused else INSTANCES)
        caller, project = f"oidc/m{reason % PEOPLE}@example.com", f"p{reason % PROJECTS}"
        path = f"/1.0/instances/c{reason}"
        entity, network = f"{path}?project={project}", "/1.0/networks/br0?project=default"
        if is_refused:
            script.command(caller, f"DELETE {entity}", f"-can_delete {entity}", project=project)
        elif number % 10 < 5:
            script.command(caller, f"POST {path}/exec?project={project}", f"+can_exec {entity}", project=project)
            script.log("info", "Executed command", instance=f"c{reason}", instanceType="container", project=project)
        elif number % 10 < 9:
            script.command(caller, f"GET /1.0/instances?project={project}&recursion=2", "*can_view instance")
        else:
            script.command(caller, "GET /1.0/networks/br0", f"+can_view {network}", f"-can_edit {network}")
            script.log("warning", "Failed closing connection", err="use of closed network connection", n=str(number))
        yield is_refused


def write_log(path, form, lines):
    """Returns how many refusals it has. In `syslog`, each command comes with a line of another program."""
    script, written, refusals = logs.Script(), 0, 0
    with open(path, "w") as file:
        for is_refused in traffic(script, random.Random(1)):
            text = logs.FORMS[form](script.events) + (_SYSTEM.format(written) if form == "syslog" else "")
            script.events.clear()
            file.write(text)
            written, refusals = written + text.count("\n"), refusals + is_refused
            if written >= lines:
                break
    return refusals


def measure(site, form, runs):
    jobs = {"check": site.lxauth(f"check {ALLOWED}")}
    for name, lines in (("short", LINES // 10), ("long", LINES)):
        refusals = write_log(site.lxd.dir / name, form, lines)
        jobs[name] = site.lxauth(f"denials --log {{dir}}/{name}")
    rows = json.loads(site.lxd.run(LXAUTH, "denials", "--log", site.lxd.dir / "long", "-f", "json").stdout)
    if (found := sum(row["count"] for row in rows)) != refusals:
        sys.exit(f"{form}: {found} denials were found, of {refusals}")
    costs = side_by_side(jobs, runs)
    check, short, long = costs.values()
    ratio, growth = long.seconds / check.seconds, long.megabytes / short.megabytes
    is_met = growth <= MOST_GROWTH and (ratio <= MOST_CHECKS or form not in TARGETED)
    size = (site.lxd.dir / "long").stat().st_size / 1e6
    cells = [form, f"{size:.0f}", f"{refusals:,}", f"{long.seconds:.2f}", f"{check.seconds:.2f}", f"{ratio:.1f}"]
    print(f"| {' | '.join(cells)} | {short.megabytes:.0f} | {long.megabytes:.0f}{'' if is_met else ' (missed)'} |")
    return is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--forms", nargs="+", default=[*TARGETED, "events"], choices=logs.FORMS)
    options = parser.parse_args()
    print(f"{hardware()}; medians of {options.runs} runs.\n")
    print(
        "| Form | MB on disk | Refusals | Seconds | One `check` | Ratio | MB at a tenth | MB |\n|---" + "|--:" * 7 + "|"
    )
    with large_site(options.binaries, 1) as site:
        met = [measure(site, form, options.runs) for form in options.forms]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
