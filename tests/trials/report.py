"""Prints the recorded trials that lxauth gets wrong or cannot judge.

    python -m tests.trials.report [FOLDER] [TEXT]

FOLDER is a name such as `6.9-bench`, or a path. TEXT keeps only the commands that contain it.
"""

import os
import sys
import tempfile
from collections import Counter
from itertools import groupby
from pathlib import Path

from tests.trials.judge import answers, lxc_environment
from tests.trials.rows import FOLDERS, read_trials


def describe(found):
    """The answers, grouped by command."""
    lines = []
    for command, group in groupby(found, key=lambda answer: answer.trial.command):
        lines.append(f"lxc {command}")
        for answer in group:
            trial = answer.trial
            lines.append(f"  lxauth: {answer.verdict}, LXD: {trial.outcome}, grants: {trial.grants or 'none'}")
            if trial.error:
                lines.append(f"      lxc: {trial.error}")
            lines += [f"      note: {note}" for note in answer.notes]
    return "\n".join(lines)


def main(words):
    folders = FOLDERS
    if words and (Path(words[0], "trials.tsv.gz").exists()):
        folders = [Path(words.pop(0))]
    elif words and any(folder.name == words[0] for folder in FOLDERS):
        name = words.pop(0)
        folders = [folder for folder in FOLDERS if folder.name == name]
    totals = []
    for folder in folders:
        found = answers(folder, [trial for trial in read_trials(folder) if " ".join(words) in trial.command])
        if missed := [answer for answer in found if answer.verdict != answer.trial.outcome]:
            print(f"== {folder.name}\n{describe(missed)}\n")
        counts = Counter(answer.verdict for answer in missed)
        totals.append(
            f"{folder.name}: {len(found)} trials, {len(found) - len(missed)} right, "
            f"{counts['allowed'] + counts['denied']} wrong, {counts['error']} errors, {counts['unknown']} unknown"
        )
    print("\n".join(totals))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(lxc_environment(Path(scratch)))
        main(sys.argv[1:])
