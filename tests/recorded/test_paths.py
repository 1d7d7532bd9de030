"""lxauth finds a path exactly where the real `lxc` got to the target."""

import pytest

from tests.support.fences import CASES, VERSIONS, outcomes, sites
from tests.support.truth import opened

NAMES = [case["name"] for case in CASES]


@pytest.fixture(scope="module", params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def asked(version, tmp_path_factory):
    """For each case's name, an inspector of the daemon on which it was tried, and its question."""
    folder, found = tmp_path_factory.mktemp("paths"), {}
    for site in sites(version):
        inspector = opened(site["snapshot"], folder)
        found |= {name: (inspector, question) for name, question in site["questions"].items()}
    return found


def test_every_case_is_recorded(version, asked):
    assert list(outcomes(version)) == NAMES
    assert sorted(asked) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_there_is_a_path_exactly_where_lxc_worked(version, asked, name):
    inspector, question = asked[name]
    rules = [[step.rule for step in path.steps] for path in inspector.paths(question).paths]
    assert ("worked" if rules else "refused") == outcomes(version)[name], rules
