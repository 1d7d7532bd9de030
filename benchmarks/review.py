"""Times `review` beside LXD's own list, and its page in Chromium. Exits 1 if a figure misses its target.

.ci/isolated python -m benchmarks.review FOLDER_WITH_LXD
"""

import argparse
import statistics
import sys
import time

from benchmarks.large_site import large_site
from benchmarks.speed import MOST_GROWTH
from benchmarks.timing import hardware, side_by_side
from tests.support.browser import chromium

FORMATS = ("html", "json", "csv", "table")
# The most seconds that do not feel like a wait.
OPENING, RESPONSE = 2, 0.2
_PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
_TIMED = """async ([selector, value]) => {
    const control = document.querySelector(selector), started = performance.now();
    if (value === null) control.click();
    else { control.value = value; control.dispatchEvent(new Event("input", {bubbles: true})); }
    await %s;
    return (performance.now() - started) / 1000;
}"""
ACTIONS = {
    "search for one person": ("#search", "m1234@"),
    "clear the search": ("#search", ""),
    "filter by a word": ("#word", "change"),
    "clear that filter": ("#word", ""),
    "open a cell": ("#map a.cell.enter", None),
    "close it": ("dialog .close", None),
}


def reviews(site):
    return {name: site.lxauth(f"review -f {name} -o {{dir}}/review.{name} --force", (0, 3)) for name in FORMATS}


def page_times(path, runs):
    rounds = []
    with chromium() as browser:
        for _ in range(runs):
            page = browser.new_page()
            started = time.perf_counter()
            page.goto(path.as_uri())
            page.evaluate(_PAINTED)
            rounds.append({"load the whole page": time.perf_counter() - started})
            rounds[-1]["draw the summary"] = page.evaluate("performance.getEntriesByType('paint')[0].startTime / 1000")
            page.locator("#filters").evaluate(f"(filters) => (filters.scrollIntoView(), {_PAINTED})")
            rounds[-1] |= {name: page.evaluate(_TIMED % _PAINTED, list(action)) for name, action in ACTIONS.items()}
            page.close()
    return {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}


def report(name, figure, most):
    print(f"| {name} | {figure:.2f} | {most:g}{' (missed)' * (figure > most)} |", flush=True)
    return figure <= most


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--no-growth", action="store_true", help="skip the site of ten times the size")
    options = parser.parse_args()
    print(f"{hardware()}; medians of {options.runs} runs.\n\n| What | Figure | Target |\n|---|--:|--:|")
    with large_site(options.binaries, 1) as site:
        costs = side_by_side(reviews(site) | {"lxc": site.rivals()["lxc"]}, options.runs)
        rival, met = costs["lxc"].seconds, []
        for name in FORMATS:
            seconds = costs[name].seconds
            met.append(report(f"`-f {name}`, {seconds:.2f} s, over `lxc`'s {rival:.2f} s", seconds / rival, 1))
        page = site.lxd.dir / "review.html"
        for name, seconds in page_times(page, options.runs).items():
            met.append(report(f"Seconds to {name}", seconds, RESPONSE if name in ACTIONS else OPENING))
        print(f"| The page's megabytes | {page.stat().st_size / 1e6:.1f} | |")
    if not options.no_growth:
        with large_site(options.binaries, 10) as site:
            for name, cost in side_by_side(reviews(site), min(options.runs, 3)).items():
                title = f"Growth of `-f {name}` at ten times the size, {cost.seconds:.1f} s"
                met.append(report(title, cost.seconds / costs[name].seconds, MOST_GROWTH))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
