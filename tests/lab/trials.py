"""Runs real `lxc` commands with one set of grants after another, and writes down which runs worked.

    .ci/isolated python -m tests.lab.trials ACTION BINARIES tests/trials/VERSION-WORLD

`record` tries each line of the folder's `commands.txt` that has no trials yet. Every run starts from the same world.
`snapshot` writes that world down for lxauth, and leaves the trials as they are.
`compare` replays the trials of LXD 6.9 with these binaries, and prints each command that ends otherwise.

A line of `commands.txt` is a command without `lxc`. ` <<< TEXT` gives its input, and ` <<< $(lxc ...)` gives what root
sees. A heading says how the commands below it end for an administrator: see `Ending`.
"""

from __future__ import annotations

import enum
import json
import re
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path

import lxauth
from tests.lab.annex import Annex, Fleet
from tests.lab.bench import Bench, Run
from tests.lab.colons import Colons
from tests.lab.daemon import Daemon
from tests.lab.lxc import NO_RETURN
from tests.lab.registries import Registries
from tests.lab.running import Running
from tests.lab.tenants import Tenants
from tests.trials.rows import RESTRICTED, Trial, read_trials, write_gzip, write_trials

WORLDS = {world.__name__.lower(): world for world in (Bench, Running, Annex, Fleet, Tenants, Registries, Colons)}
ADMIN = ("server admin",)
_MOST_GUESSES = 85  # LXD cannot save a group of more than 100 grants.
_RARELY_NEEDED = ("can_view_events", "can_view_operations")
_SEE_OPERATIONS = "server can_view_operations"  # Without it, `lxc` may wait for ever on an operation of no project.


class Ending(enum.Enum):
    """How a command ends for an administrator. A command that ends otherwise gets no trials."""

    WORKS = "[works]"
    REFUSED = "[refused by the project]"
    NO_DRIVER = "[lacks a driver]"  # Only a run that LXD refused before it reached the driver is a verdict.


class Search:
    """Looks for the fewest grants with which one command works, and keeps every run on the way."""

    def __init__(self, bench: Bench, command: str) -> None:
        self.bench, self.command = bench, command
        self.runs: dict[tuple[str, ...], Run] = {}

    def run(self, grants: Iterable[str]) -> Run:
        if (held := self.bench.with_views(grants)) not in self.runs:
            self.runs[held] = self.bench.attempt(self.command, held)
        return self.runs[held]

    def works(self, grants: Iterable[str]) -> bool:
        return not self.run(grants).error

    def follow_log(self, hints: set[str]) -> set[str]:
        """Add what LXD logs as missing until the command works or the log has nothing new. LXD 5.21 needs `hints`."""
        held: set[str] = set()
        while not self.works(held):
            error, missing = self.run(held)
            if error == NO_RETURN:
                missing = {_SEE_OPERATIONS}
            else:
                missing = {grant for grant in missing if not grant.endswith(_RARELY_NEEDED)}
            if missing | hints <= held:
                break
            held |= missing | hints
        return held

    def guess(self, held: set[str]) -> set[str]:
        """LXD does not log what it filters from a list. Try all grants on what the command names, and halve them."""
        words = {"", *re.split(r"[^\w.@-]+", self.bench.filled(self.command))}
        named: dict[str, list[str]] = {"thing": [], "project": [], "server": []}
        for grant, (entity, entitlement) in self.bench.grants.items():
            name = entity.name.rpartition("/")[2]
            if entitlement.startswith("can_") and name in words and entity.project in {"default", *words}:
                named.get(entity.type, named["thing"]).append(self.bench.unfilled(grant))

        def works(grants: list[str]) -> bool:  # These runs have too many grants to be worth keeping.
            return not self.bench.attempt(self.command, self.bench.with_views(grants)).error

        def needed(kept: list[str], rest: list[str]) -> list[str]:
            if len(rest) == 1:
                return rest
            first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
            for half in (first, second):
                if works(kept + half):
                    return needed(kept, half)
            first = needed(kept + second, first)
            return first + needed(kept + first, second)

        if any(run.error == NO_RETURN for run in self.runs.values()):
            return held
        views = [grant for grant in named["project"] if " can_view" in grant]
        for grants in (named["thing"], views, named["project"], named["server"]):
            if 0 < len(grants) <= _MOST_GUESSES and works([*held, *grants]):
                return held | set(needed(list(held), grants))
        return held

    def take_each_away(self, held: set[str]) -> None:
        for grant in sorted(held):
            if self.works(held - {grant}):
                held = held - {grant}


def trials(bench: Bench, command: str, ending: Ending, hints: set[str]) -> list[Trial]:
    search = Search(bench, command)
    held = search.follow_log({grant for grant in hints if bench.filled(grant) in bench.grants})
    failure = "" if search.works(held) else search.run(ADMIN).error
    if failure:
        print(f"{ending.value} {command}: an administrator gets: {failure}", file=sys.stderr)
    if ending is Ending.REFUSED and not failure:
        print(f"{ending.value} {command}: it works", file=sys.stderr)
    if (ending is Ending.WORKS and failure) or (ending is Ending.REFUSED and not failure):
        return []
    if not failure:
        held = held if search.works(held) else search.guess(held)
        if search.works(held):
            search.take_each_away(held)
    for role in bench.roles:
        search.run(role)
    runs = search.runs | {(RESTRICTED,): bench.attempt(command, (RESTRICTED,))}
    if ending is Ending.NO_DRIVER and failure:
        runs = {grants: run for grants, run in runs.items() if run.missing and run.error != failure}
    return [
        Trial("denied" if run.error else "allowed", command, "; ".join(grants), run.error)
        for grants, run in runs.items()
    ]


def record(bench: Bench, folder: Path) -> None:
    bench.save()
    if not (folder / "snapshot.json.gz").exists():
        snapshot(bench, folder)
    tried = {trial.command for trial in read_trials(folder)}
    # The list is read again each time, so that it can grow during a recording.
    while waiting := [(command, ending) for command, ending in _commands(folder) if command not in tried]:
        command, ending = waiting[0]
        tried.add(command)
        if found := trials(bench, command, ending, _hints(folder, command)):
            write_trials(folder, read_trials(folder) + found)


def snapshot(bench: Bench, folder: Path) -> None:
    path = bench.files / "snapshot.json"
    with lxauth.connect(environ=bench.lxd.env) as inspector:
        inspector.save_snapshot(path)
    write_gzip(folder / "snapshot.json.gz", path.read_text())
    (folder / "names.json").write_text(json.dumps(bench.names, indent=2) + "\n")


def compare(bench: Bench, folder: Path) -> None:
    bench.save()
    recorded = {trial.command for trial in read_trials(folder)}
    for command, earlier in groupby(read_trials(_reference(folder)), key=lambda trial: trial.command):
        if command not in recorded and not all(_repeats(bench, trial) for trial in _decisive(list(earlier))):
            print(command, flush=True)


def _decisive(trials: list[Trial]) -> list[Trial]:
    """The fewest grants that worked, each set just short of them, and the restricted certificate."""
    restricted = [trial for trial in trials if trial.grants == RESTRICTED]
    allowed = [trial for trial in trials if trial.outcome == "allowed" and trial.grants != RESTRICTED]
    if not allowed:
        return [trial for trial in trials if trial.held == ADMIN]
    fewest = min(allowed, key=lambda trial: (not _is_found(trial), len(trial.held)))
    return [fewest, *(trial for trial in trials if trial.held and set(trial.held) < set(fewest.held)), *restricted]


def _repeats(bench: Bench, trial: Trial) -> bool:
    if trial.grants != RESTRICTED and not all(bench.filled(grant) in bench.grants for grant in trial.held):
        return True
    return bool(bench.attempt(trial.command, trial.held).error) == bool(trial.error)


def _commands(folder: Path) -> Iterable[tuple[str, Ending]]:
    ending = Ending.WORKS
    for line in (folder / "commands.txt").read_text().splitlines():
        if line.startswith("["):
            ending = Ending(line)
        elif line and not line.startswith("#"):
            yield line, ending


def _reference(folder: Path) -> Path:
    return folder.with_name(f"6.9-{folder.name.partition('-')[2]}")


def _hints(folder: Path, command: str) -> set[str]:
    """The grants that the search found for the command on LXD 6.9."""
    if not folder.name.startswith("5."):
        return set()
    earlier = [trial for trial in read_trials(_reference(folder)) if trial.command == command]
    return {grant for trial in earlier if _is_found(trial) for grant in trial.held}


def _is_found(trial: Trial) -> bool:
    """Whether the grants come from the search, and not from a role."""
    return all(" can_" in grant for grant in trial.held)


def main(action: str, binaries: str, folder: str) -> None:
    act, path = {"record": record, "snapshot": snapshot, "compare": compare}[action], Path(folder).resolve()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        world = WORLDS[path.name.partition("-")[2]]
        world.prepare_host(scratch)
        act(world(stack.enter_context(Daemon(binaries)), scratch, stack), path)


if __name__ == "__main__":
    main(*sys.argv[1:])
