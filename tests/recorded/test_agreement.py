import pytest

from lxauth.state.draft import applied
from lxauth.state.needs import EVERYTHING
from tests.support.agreement import assert_agreement
from tests.support.recordings import WORLDS, decisions, needs_recordings
from tests.support.worlds import inspector_of

pytestmark = needs_recordings


@pytest.mark.parametrize("world", WORLDS)
def test_the_questions_agree(replayed, world, request):
    assert_agreement(replayed(world, "snapshot")[0], sample=None if request.config.getoption("--thorough") else 60)


def test_the_first_fix_allows_every_denied_question(replayed, request):
    inspector, _ = replayed("6.9-team", "snapshot")
    state = inspector.session.context(EVERYTHING).state
    fine_grained = {state.label(one) for one in state.identities.values() if not one.kind.legacy}
    denied = [
        words for verdict, words in decisions("6.9-team") if verdict == "denied" and words.split()[0] in fine_grained
    ]
    assert len(denied) > 3000
    for question in denied[:: 1 if request.config.getoption("--thorough") else 40]:
        fix = inspector.why(question).fixes[0]
        assert inspector_of(applied(state, fix.changes)).check(question), (question, fix.commands)
