"""The files of a folder of trials, which is named `VERSION-WORLD`."""

import gzip
import shlex
from pathlib import Path
from typing import NamedTuple

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/trials.tsv.gz"))
RESTRICTED = "certificate restricted to web, lab, vault"
ALIASES = {"sites": "list --project web", "shot": "snapshot @ARGS@ --project web"}


class Trial(NamedTuple):
    """One run of `lxc`. The caller is `tls/old` if `grants` is `RESTRICTED`, and otherwise `tls/probe`."""

    outcome: str
    command: str
    grants: str
    error: str

    @property
    def held(self):
        return tuple(self.grants.split("; ")) if self.grants else ()

    @property
    def words(self):
        return shlex.split(self.command.partition(" <<< ")[0])


def read_trials(folder):
    path = folder / "trials.tsv.gz"
    text = gzip.decompress(path.read_bytes()).decode() if path.exists() else ""
    return [Trial(*line.split("\t")) for line in text.splitlines()]


def write_trials(folder, trials):
    write_gzip(folder / "trials.tsv.gz", "".join("\t".join(trial) + "\n" for trial in trials))


def write_gzip(path, text):
    """The same text gives the same bytes, and a reader never sees half a file."""
    partial = path.with_suffix(".partial")
    partial.write_bytes(gzip.compress(text.encode(), mtime=0))
    partial.replace(path)
