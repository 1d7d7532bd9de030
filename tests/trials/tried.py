"""Which of `lxc`'s commands have been run in a recorded trial."""

from pathlib import Path

from tests.trials.rows import FOLDERS, read_trials

# The commands of `lxc manpage --format yaml` on LXD 6.9 that have no subcommands.
COMMANDS = frozenset(Path(__file__).with_name("lxc-commands.txt").read_text().splitlines())
_LONGEST = max(len(name.split()) for name in COMMANDS)


def tried_commands(outcomes=("allowed", "denied")):
    """The names, such as `config device add`, of the commands that have a trial with such an outcome."""
    lines = {
        tuple(trial.words[:_LONGEST])
        for folder in FOLDERS
        for trial in read_trials(folder)
        if trial.outcome in outcomes
    }
    return {" ".join(words[:length]) for words in lines for length in range(1, _LONGEST + 1)} & COMMANDS
