"""Builds a world on a throwaway LXD, and writes down what LXD says about it. Run it as root:

    .ci/isolated .venv/bin/python -m tests.lab.record BINARIES WORLD

The tests find the new folder by themselves.
"""

import argparse
import gzip
import json
from pathlib import Path

import lxauth
from tests.lab import oracle
from tests.lab.daemon import Daemon
from tests.lab.entities import askable
from tests.lab.worlds import world
from tests.support.truth import WORLDS_FOLDER

REPORTED = {True: "yes", False: "no", None: ""}


def record(lxd, access, folder):
    entities = askable(lxd)
    files = {"decisions.tsv": _decisions(lxd, access, entities), "used-by.json": _used_by(lxd, access, entities)}
    # Last, because asking as an OIDC caller is a login, which LXD records.
    files["snapshot.json"] = _snapshot(lxd)
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def _decisions(lxd, access, entities):
    return "".join(
        f"{'allowed' if one.allowed else 'denied'}\t{one.question}\t{one.status or ''}\t{REPORTED[one.reported]}\n"
        for caller in access.callers.values()
        for one in oracle.decisions(lxd, caller, entities)
    )


def _used_by(lxd, access, entities):
    seen = {"root": dict(oracle.used_by(lxd.root, entities))}
    for subject, caller in access.callers.items():
        with lxd.client(caller.credential) as client:
            seen[subject] = dict(oracle.used_by(client, seen["root"]))
    lists = {subject: {entity.words(""): urls for entity, urls in found.items()} for subject, found in seen.items()}
    return json.dumps(lists, indent=1)


def _snapshot(lxd):
    path = lxd.dir / "snapshot.json"
    with lxauth.connect(environ={name: lxd.env[name] for name in ("LXD_DIR", "LXD_CONF")}) as inspector:
        inspector.save_snapshot(path)
    document = json.loads(path.read_text())
    if not document["server"]["clustered"]:
        document["server"]["name"] = "host"  # It is the name of the recording machine.
    return json.dumps(document)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binaries", type=Path, help="a folder with `lxd` and `lxc`")
    parser.add_argument("world", help="`team`, or a number: the seed of a random world")
    parser.add_argument("folder", type=Path, nargs="?", help="default: tests/recorded/worlds/VERSION-WORLD")
    arguments = parser.parse_args()
    if not (arguments.binaries / "lxd").is_file():
        parser.error(f"{arguments.binaries} has no `lxd`")
    if arguments.world != "team" and not arguments.world.isdecimal():
        parser.error(f"no world `{arguments.world}`; give `team` or a number")
    name = "team" if arguments.world == "team" else f"random-{arguments.world}"
    with Daemon(arguments.binaries.resolve()) as lxd:
        folder = arguments.folder or WORLDS_FOLDER / f"{lxd.version}-{name}"
        if folder.exists():
            parser.error(f"{folder} exists; remove it, or name another folder")
        record(lxd, world(lxd, arguments.world), folder)
    print(f"recorded {folder}")


if __name__ == "__main__":
    main()
