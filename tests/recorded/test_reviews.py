"""A review by any credential claims nothing that root's does not, and says so if it has less."""

import pytest

from tests.support.recordings import WORLDS, needs_recordings, recorded

pytestmark = needs_recordings


def words(review, keys):
    rows = (row for row in review.rows if row.project is not None or row.administrator)
    return {(row.subject, row.project, word) for row in rows for key in keys for word in getattr(row, key)}


@pytest.mark.parametrize("world", [name for name in WORLDS if name.endswith("team")])
def test_each_callers_review_beside_roots(replayed, world):
    whole = replayed(world, "root")[0].review()
    unsure = {one.subject for one in whole.people if one.unknown or one.refusal or one.administrator}
    for caller in recorded(world, "api.json"):
        review = replayed(world, caller)[0].review()
        claimed = words(review, ["can"]) - words(whole, ["can"])
        assert {one for one in claimed if one[0] not in unsure} == set(), caller
        assert review.gaps or words(review, ["can"]) >= words(whole, ["can"]), caller
