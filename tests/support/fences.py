"""The cases in `tests/recorded/paths/`, and what the real `lxc` did in each."""

import gzip
import json
from pathlib import Path

import yaml

FOLDER = Path(__file__).parents[1] / "recorded" / "paths"
CASES = yaml.safe_load((FOLDER / "cases.yaml").read_text())
VERSIONS = sorted(path.stem for path in FOLDER.glob("*.tsv"))


def is_alone(case):
    """Return whether the case uses the project `default`, and so needs a daemon to itself."""
    return "borrows" in case or case.get("alone", False)


def outcomes(version):
    """Return `worked` or `refused` for each case's name."""
    rows = (line.split("\t") for line in (FOLDER / f"{version}.tsv").read_text().splitlines())
    return {name: outcome for outcome, name, *_ in rows}


def sites(version):
    """Return for each daemon of the recording its `snapshot`, and the `questions` of its cases by name."""
    return json.loads(gzip.decompress((FOLDER / f"{version}.json.gz").read_bytes()))
