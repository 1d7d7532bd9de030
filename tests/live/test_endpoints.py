"""Sends every endpoint to a real daemon as several callers, and compares who gets through with lxauth's verdicts.

A caller gets through if it has the reply that an administrator has. Most writes carry a body that LXD cannot parse, or
a name that is taken, so they fail after the checks and change nothing.
"""

import pytest

from lxauth.simulation.api.endpoint import Step
from lxauth.simulation.api.endpoints import ENDPOINTS
from tests.live.endpoint_cases import VARIANTS, VOLUMES, Case, case_of, copy_of, volume_copy_of
from tests.live.endpoint_site import furnish, opened
from tests.support.live import needs_lxd

pytestmark = needs_lxd


@pytest.fixture(scope="class")  # Two worlds at once would want the same bridges.
def site():
    with opened() as site:
        furnish(site)
        yield site


@pytest.fixture(scope="class")
def pair():
    with opened(members=2) as site:
        site.lxd.call("POST", "/1.0/instances/db/snapshots?project=web", {"name": "monday"})
        yield site


def assert_agreement(site, case, may_be_unknown=False):
    outcomes = list(site.compare(case))
    fitting = ("unknown",) if may_be_unknown else ()
    assert [one for one in outcomes if one.lxauth not in (one.lxd, *fitting)] == []
    assert outcomes[0].lxd == "allowed"


class TestOneMember:
    @pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: f"{endpoint.method} {endpoint.path}")
    def test_each_endpoint(self, site, endpoint):
        if Step.UNKNOWN_RIGHT in endpoint.steps:
            pytest.skip("the right is not established, and the preview build lacks the endpoint")
        is_beyond_the_state = "{uuid}" in endpoint.path or Step.PROJECT_LINK in endpoint.steps
        assert_agreement(site, case_of(endpoint, "web"), may_be_unknown=is_beyond_the_state)

    @pytest.mark.parametrize(
        "endpoint",
        [one for one in ENDPOINTS if one.in_project and one.method in ("GET", "PUT") and "{instance}" not in one.path],
        ids=lambda endpoint: f"{endpoint.method} {endpoint.path}",
    )
    def test_through_a_project_that_borrows(self, site, endpoint):
        assert_agreement(site, case_of(endpoint, "lab"))

    @pytest.mark.parametrize("case", VARIANTS, ids=str)
    def test_what_a_query_or_a_body_adds(self, site, case):
        if not site.server.has(case.needs):
            pytest.skip(f"no {case.needs.value.about}")
        assert_agreement(site, case)


_NO_COPY = (("DELETE", "/1.0/instances/copy?project=web", None),)
_NO_VOLUME = tuple(("DELETE", f"{VOLUMES}/copy?project=web&target={member}", None) for member in ("node1", "node2"))
_VOLUME_COPY = volume_copy_of("data", "web") | {"name": "copy"}


class TestTwoMembers:
    @pytest.mark.parametrize("member", ["node1", "node2"])
    @pytest.mark.parametrize(
        "case",
        [
            Case("POST", "/1.0/instances", copy_of("db", name="copy"), _NO_COPY),
            Case("POST", "/1.0/instances", copy_of("db/monday", name="copy"), _NO_COPY),
            Case("POST", VOLUMES, _VOLUME_COPY, _NO_VOLUME),
        ],
        ids=str,
    )
    def test_a_copy_on_a_cluster(self, pair, case, member):
        assert_agreement(pair, case._replace(url=f"{case.url}?project=web&target={member}"))

    def test_a_volume_that_moves_to_another_member(self, pair):
        before = (*_NO_VOLUME, ("POST", f"{VOLUMES}?project=web&target=node1", {"name": "copy"}))
        body = {"name": "copy", "migration": True, "source": {"location": "node1"}}
        assert_agreement(pair, Case("POST", f"{VOLUMES}/copy?project=web&target=node2", body, before))
