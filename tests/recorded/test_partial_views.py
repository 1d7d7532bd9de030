"""A credential that cannot see everything gets only what its view proves."""

import pytest

from lxauth import FileError
from lxauth.policy.file import parse_policy
from tests.support.recordings import needs_recordings

pytestmark = needs_recordings
ANA, GUS = "oidc/ana@example.com", "oidc/gus@example.com"


def planned(inspector, permission):
    return inspector.admin.plan(parse_policy(f"groups: {{starters: {{permissions: {permission}}}}}", "p"))


def test_no_grant_lands_on_a_network_that_a_project_only_may_borrow(replayed):
    with pytest.raises(FileError, match="lxauth cannot see any"):
        planned(replayed("6.9-team", GUS)[0], "network br0 can_edit project=vault")


@pytest.mark.parametrize("source", [GUS, f"snapshot:{GUS}"])
def test_a_gain_counts_although_a_project_might_hide_the_network(replayed, source):
    assert planned(replayed("6.9-team", source)[0], "network br0 can_edit project=default").gives_access


@pytest.mark.parametrize("caller", [ANA, GUS])
def test_diff_takes_nothing_out_of_sight_for_deleted(replayed, caller):
    difference = replayed("6.9-team", caller)[0].diff(replayed("6.9-team", "root")[0])
    assert (difference.changes, difference.impact) == ((), ((), ())) and difference.gaps


def test_what_is_hidden_from_the_caller_is_not_counted_as_nothing(replayed):
    answer = replayed("6.9-team", ANA)[0].used_by("pool fast", "me")
    assert (len(answer.usages[0].used_by), answer.gaps) == (4, ()) and "can_view_projects" in answer.uncounted


def test_a_partial_snapshot_answers_about_a_project_that_is_out_of_sight(replayed):
    inspector, _ = replayed("6.9-team", f"snapshot:{ANA}")
    assert [inspector.check(f"me network {name} can_view project=lab").verdict for name in ("br0", "br1")] == [
        "unknown",
        "denied",
    ]


def test_a_restricted_certificate_can_ask_about_itself(replayed):
    inspector, _ = replayed("6.9-team", "tls/old-web")
    assert inspector.check("me lxc launch base c2 --network br0 --project web")
    (fix,) = inspector.why("me lxc list --project lab").fixes
    assert fix.commands[0].endswith("""'{"projects": ["lab", "web"]}'""") and fix.gains
