"""Prints the times of questions about a year of the large site's work, as Markdown. Exits 1 if one misses its target.

    .ci/isolated python -m benchmarks.year FOLDER_WITH_LXD

`--keep FOLDER` also leaves the recording there, with a snapshot to ask it against. `write_year` makes such a
recording for any server or snapshot.
"""

import argparse
import random
import shutil
import sys
from contextlib import closing
from pathlib import Path

import lxauth
from benchmarks.large_site import ALLOWED, large_site
from benchmarks.timing import hardware, side_by_side
from lxauth.access.groups import grants_of
from lxauth.activity.recording.file import reading
from lxauth.activity.recording.rows import (
    TABLE_OF,
    UPGRADED_AT,
    CallerCount,
    ClusterMembers,
    DailyUse,
    EditCount,
    HeardSpan,
    Mark,
    RecordedEntity,
    Recording,
    Relationship,
    UseCount,
    use_id,
)
from lxauth.activity.recording.tracking import MEMBER, REACHES, AccessHistory, reading_of
from lxauth.activity.recording.writer import RecordingFile
from lxauth.state.inventory import grouped
from lxauth.state.needs import Needs
from lxauth.state.stream_signals import STANDALONE

DAY, DAYS = 86_400, 365
INSTANCES_A_PERSON, USES_A_DAY, LOANS, IDLE_SHARE = 30, 8, 2000, 0.05
RIGHTS = ("can_view", "can_exec", "can_update_state", "can_access_files")
# A command, its exit codes, and how many times as long as `check` it may take.
TARGETS = {
    "unused": ((1,), 10),
    "history instance c1 project=p1": ((0,), 3),
    "history oidc/m1@example.com": ((0,), 3),
}


def write_year(path, inspector):
    """Write a recording of the year up to the time when the server was read. Its access is the same at both ends."""
    access, rng = inspector.session.ask(Needs(), reading_of), random.Random(1)
    end = access.state.read_at.timestamp()
    start = end - DAYS * DAY
    rows = list(AccessHistory(Recording()).update(access, end, end, {}, ()))
    rows += [HeardSpan(STANDALONE, start, end), ClusterMembers(start, STANDALONE), Mark(UPGRADED_AT, start)]
    rows += _loans(access, {row.url: row.id for row in rows if isinstance(row, RecordedEntity)}, start, rng)
    tables = grouped((TABLE_OF[type(row)], row) for row in rows)
    people = [identity for identity in access.state.identities.values() if identity.groups]
    for person in people:
        days = DAYS // 2 if rng.random() < IDLE_SHARE else DAYS
        for row_class, work in _work(access.state, person, int(start // DAY) + 1, days - 1, rng).items():
            tables.setdefault(TABLE_OF[row_class], []).extend(work)
    tables[TABLE_OF[DailyUse]].sort()
    with closing(RecordingFile(path)) as file:
        file.write(tables)


def _loans(access, ids, start, rng):
    """Grants and memberships that were given for some days and then taken back: two changes each, with their author."""
    state = access.state
    groups = [group.entity for group in state.groups.values() if group.name.startswith("crew")]
    people = [identity for identity in state.identities.values() if identity.kind.method == "oidc"]
    instances = [entity for entity in access.entities.values() if entity.type == "instance"]
    author = next(identity for identity in state.identities.values() if state.label(identity) == "tls/admin")
    for number in range(LOANS):
        given = start + rng.uniform(1, DAYS - 15) * DAY
        taken = given + rng.uniform(0.1, 14) * DAY
        group = rng.choice(groups)
        if number % 2:
            holder, relations, target = group, ["can_exec"], rng.choice(instances)
        else:
            outsiders = (person for person in rng.sample(people, 20) if group.ref not in person.groups)
            holder, relations, target = next(outsiders).entity, [MEMBER, REACHES], group
        for relation in relations:
            yield Relationship(ids[holder.url], relation, ids[target.url], given + 1, given - 60, taken - 60, taken + 1)
        for time in (given, taken):
            yield EditCount(holder.url, "updated", "tls", author.identifier, time - 59, 1, time, time)


def _habits(state, person, rng):
    """What one person does: look at and list each of their projects, and work on some of their instances."""
    granted = dict.fromkeys(entity for ref in person.groups for entity, _ in grants_of(state, state.groups[ref]))
    instances = [entity for entity in granted if entity.type == "instance"]
    chosen = instances[:1] + rng.sample(instances[1:], min(max(len(instances) - 1, 0), INSTANCES_A_PERSON - 1))
    habits = [("can_view", "project", "", "")]
    for project in dict.fromkeys(instance.owner for instance in chosen):
        habits += [("can_view", "project", project.url, ""), ("can_view", "instance", "", project.name)]
    for instance in chosen:
        habits += [(right, "instance", instance.url, "") for right in RIGHTS[: rng.randint(2, len(RIGHTS))]]
    return [(person.identifier, *habit) for habit in habits]


def _work(state, person, first_day, days, rng):
    """One person's rows, by their class. They work five days a week, and do some of their habits each day."""
    habits = _habits(state, person, rng)
    days_by_habit = {}
    for day in range(first_day, first_day + days):
        for habit in rng.sample(habits, min(len(habits), USES_A_DAY)) if day % 7 < 5 else ():
            days_by_habit.setdefault(habit, []).append(day)
    uses, daily = [], []
    for habit, used_on in days_by_habit.items():
        id, first = use_id(*habit), rng.randrange(8 * 3600, 12 * 3600)
        last = first + rng.randrange(5 * 3600)
        daily += [(id, day, 3, first, last) for day in used_on]
        uses.append(UseCount(*habit, 3 * len(used_on), used_on[0] * DAY + first, used_on[-1] * DAY + last))
    totals = sum(use.times for use in uses), min(use.first for use in uses), max(use.last for use in uses)
    return {UseCount: uses, DailyUse: daily, CallerCount: [CallerCount(person.kind.method, person.identifier, *totals)]}


def describe(path):
    with reading(path) as reader:
        uses, days, changes = (len(reader.rows(TABLE_OF[row])) for row in (UseCount, DailyUse, EditCount))
    size = path.stat().st_size / 1e6
    return f"The recording has {size:.0f} MB: {uses:,} different uses, {days:,} uses by day and {changes:,} changes."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave `year.db` and `site.json` there")
    options = parser.parse_args()
    with large_site(options.binaries, 1) as site:
        file = site.lxd.dir / "year.db"
        with lxauth.connect(environ=site.lxd.env) as inspector:
            write_year(file, inspector)
            if options.keep:
                inspector.save_snapshot(options.keep / "site.json")
                shutil.copy(file, options.keep)
        print(f"{hardware()}; medians of {options.runs} runs. {describe(file)}\n", flush=True)
        jobs = {"check": site.lxauth(f"check {ALLOWED}")}
        jobs |= {name: site.lxauth(f"{name} --activity {file}", codes) for name, (codes, _) in TARGETS.items()}
        costs = side_by_side(jobs, options.runs)
    print("| Command | Seconds | MB | Times one `check` | Target |\n|---|--:|--:|--:|--:|")
    print(f"| `check` | {costs['check'].seconds:.2f} | {costs['check'].megabytes:.0f} | | |")
    is_missed = False
    for name, (_, most) in TARGETS.items():
        ratio = costs[name].seconds / costs["check"].seconds
        is_missed |= ratio > most
        cells = f"{costs[name].seconds:.2f} | {costs[name].megabytes:.0f} | {ratio:.1f} | {most}"
        print(f"| `{name}` | {cells}{' (missed)' * (ratio > most)} |")
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
