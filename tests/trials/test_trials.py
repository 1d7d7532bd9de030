"""What the real `lxc` did under each set of grants is what lxauth says. `tests.trials.report` shows every miss."""

from tests.trials.judge import answers, lxc_environment
from tests.trials.report import describe
from tests.trials.rows import FOLDERS, read_trials
from tests.trials.tried import tried_commands

SHOWN = 20


def test_no_trial_gets_the_wrong_verdict_and_nearly_all_get_one(monkeypatch, tmp_path):
    for name, value in lxc_environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    found = [answer for folder in FOLDERS for answer in answers(folder, read_trials(folder))]
    wrong = [answer for answer in found if answer.is_wrong]
    assert len(wrong) == 0, describe(wrong[:SHOWN])
    unknown = [answer for answer in found if answer.verdict == "unknown"]
    assert len(unknown) < 0.02 * len(found), describe(unknown[:SHOWN])


def test_the_trials_are_found():
    assert "6.9-bench" in [folder.name for folder in FOLDERS]


def test_a_command_counts_as_tried_by_its_whole_name():
    tried = tried_commands()
    assert {"list", "config device add", "network zone record entry add"} <= tried
    assert tried.isdisjoint({"config", "config device", "list --project", "sites"})
