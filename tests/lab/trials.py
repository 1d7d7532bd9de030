"""Runs real `lxc` commands with one set of grants after another, and writes down which runs worked.

    .ci/isolated python -m tests.lab.trials record BINARIES tests/trials/VERSION-WORLD
    .ci/isolated python -m tests.lab.trials snapshot BINARIES tests/trials/VERSION-WORLD

`record` tries each line of the folder's `commands.txt` that has no trials yet. A line is a command without `lxc`;
` <<< TEXT` gives its input, and ` <<< $(lxc ...)` gives what root sees. Every run starts from the same world.
`snapshot` writes that world down for lxauth.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import lxauth
from tests.lab.annex import Annex, Fleet
from tests.lab.bench import Bench
from tests.lab.daemon import Daemon
from tests.lab.lxc import NO_RETURN
from tests.lab.running import Running
from tests.trials.rows import RESTRICTED, Trial, read_trials, write_gzip, write_trials

WORLDS = {"bench": Bench, "running": Running, "annex": Annex, "fleet": Fleet}
ROLES = (("project web operator", "project lab operator", "project vault operator"), ("server viewer",))
ADMIN = ("server admin",)
_NEVER_NEEDED = ("can_view_events", "can_view_operations")


def trials(bench: Bench, command: str, hints: Iterable[str] = ()) -> dict[tuple[str, ...], str]:
    """Adds what LXD logs as missing until the command works, takes each grant away again, and tries some roles.

    LXD 5.21 logs no refusals, so there the grants to start from are the `hints`.
    """
    seen: dict[tuple[str, ...], str] = {}
    logged = {grant for grant in hints if bench.filled(grant) in bench.grants}

    def works(grants: Iterable[str]) -> bool:
        if (held := bench.with_views(grants)) not in seen:
            bench.give(held)
            seen[held], missing = bench.run(command, bench.probe)
            logged.update(grant for grant in missing if not grant.endswith(_NEVER_NEEDED))
        return not seen[held]

    needed: set[str] = set()
    while not (solved := works(needed)) and logged - needed:
        needed |= logged
    if not solved and not works(ADMIN):
        return seen
    for grant in sorted(needed) if solved else ():
        if works(needed - {grant}):
            needed.remove(grant)
    for role in ROLES:
        works(role)
    return seen | {(RESTRICTED,): bench.run(command, bench.old)[0]}


def record(bench: Bench, folder: Path) -> None:
    bench.save()
    tried = {trial.command for trial in read_trials(folder)}
    while line := _next_command(folder, tried):
        tried.add(line)
        found = trials(bench, line, _hints(folder, line))
        if all(found.values()):
            print(f"fails even for an administrator: {line}: {found[ADMIN]}", file=sys.stderr)
            continue
        rows = read_trials(folder)
        for grants, error in found.items():
            if error == NO_RETURN:
                print(f"{NO_RETURN}: {line}: {'; '.join(grants)}", file=sys.stderr)
            else:
                rows.append(Trial("denied" if error else "allowed", line, "; ".join(grants), error))
        write_trials(folder, rows)


def snapshot(bench: Bench, folder: Path) -> None:
    path = bench.files / "snapshot.json"
    with lxauth.connect(environ=bench.lxd.env) as inspector:
        inspector.save_snapshot(path)
    write_gzip(folder / "snapshot.json.gz", path.read_text())
    (folder / "names.json").write_text(json.dumps(bench.names, indent=2) + "\n")


def _next_command(folder: Path, tried: set[str]) -> str | None:
    """The list is read again each time, so that it can grow during a recording."""
    lines = (folder / "commands.txt").read_text().splitlines()
    return next((line for line in lines if line and not line.startswith("#") and line not in tried), None)


def _hints(folder: Path, command: str) -> set[str]:
    """The grants with which the command was tried on LXD 6.9, but for the roles."""
    version, _, world = folder.name.partition("-")
    if not version.startswith("5."):
        return set()
    roles = {RESTRICTED, *ADMIN, *(grant for role in ROLES for grant in role)}
    earlier = [trial for trial in read_trials(folder.with_name(f"6.9-{world}")) if trial.command == command]
    return {grant for trial in earlier if roles.isdisjoint(trial.held) for grant in trial.held}


def main(action: str, binaries: str, folder: str) -> None:
    act, path = {"record": record, "snapshot": snapshot}[action], Path(folder).resolve()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        world = WORLDS[path.name.partition("-")[2]]
        world.prepare_host(scratch)
        act(world(stack.enter_context(Daemon(binaries)), scratch, stack), path)


if __name__ == "__main__":
    main(*sys.argv[1:])
