import pytest

from lxauth.state.draft import apply_changes
from lxauth.state.needs import EVERYTHING
from tests.support.agreement import assert_agreement
from tests.support.truth import WORLDS, decisions, opened, snapshot_of
from tests.support.worlds import inspector_of


@pytest.mark.parametrize("world", WORLDS)
def test_the_questions_agree(world, tmp_path, request):
    assert_agreement(
        opened(snapshot_of(world), tmp_path), sample=None if request.config.getoption("--thorough") else 60
    )


def test_the_first_fix_allows_every_denied_question(tmp_path, request):
    inspector = opened(snapshot_of("6.9-team"), tmp_path)
    state = inspector.session.context(EVERYTHING).state
    fine_grained = {state.label(one) for one in state.identities.values() if not one.kind.legacy}
    denied = [
        words for verdict, words in decisions("6.9-team") if verdict == "denied" and words.split()[0] in fine_grained
    ]
    assert len(denied) > 3000
    for question in denied[:: 1 if request.config.getoption("--thorough") else 40]:
        fix = inspector.why(question).fixes[0]
        assert inspector_of(apply_changes(state, fix.changes)).check(question), (question, fix.commands)
