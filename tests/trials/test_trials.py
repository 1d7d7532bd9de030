"""What the real `lxc` did under each set of grants is what lxauth says. `tests.trials.report` shows every miss."""

import pytest

from tests.trials.judge import answers, lxc_environment
from tests.trials.report import describe
from tests.trials.rows import FOLDERS, read_trials
from tests.trials.tried import tried_commands

SHOWN = 20


@pytest.fixture(scope="module", params=FOLDERS, ids=lambda folder: folder.name)
def found(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in lxc_environment(tmp_path_factory.mktemp("lxc")).items():
            patch.setenv(name, value)
        return answers(request.param, read_trials(request.param))


def test_no_trial_gets_the_wrong_verdict_or_an_error(found):
    wrong = [answer for answer in found if answer.is_wrong]
    assert len(wrong) == 0, describe(wrong[:SHOWN])


def test_nearly_every_trial_gets_a_verdict(found):
    unknown = [answer for answer in found if answer.verdict == "unknown"]
    share = 1 - len(unknown) / len(found)
    assert share >= 0.97, describe(unknown[:SHOWN])


def test_the_trials_are_found():
    assert "6.9-bench" in [folder.name for folder in FOLDERS]


def test_a_command_counts_as_tried_by_its_whole_name():
    tried = tried_commands()
    assert {"list", "config device add", "network zone record entry add"} <= tried
    assert tried.isdisjoint({"config", "config device", "list --project", "sites"})
