"""Rules that the recorded worlds try seldom or never, each on a small change to one of them."""

import json
from datetime import datetime, timedelta, timezone

import pytest

import lxauth
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.reference import Reference
from tests.support.truth import certificate_between, decisions, opened, snapshot_of


def named(rows, name):
    return next(row for row in rows if row["name"] == name)


def in_days(days):
    return datetime.now(timezone.utc).replace(microsecond=0) + timedelta(days=days)


@pytest.fixture
def snapshot():
    return snapshot_of("6.9-team")


@pytest.mark.parametrize(
    ("grant", "about", "verdict"),
    [
        (["user", "instance:1"], "instance app can_exec", "allowed"),
        (["user", "instance:1"], "instance app can_update_state", "denied"),
        (["user", "instance:1"], "instance app start", "denied"),
        (["user", "instance:1"], "instance app stop", "denied"),
        (["operator", "instance:1"], "instance app stop", "allowed"),
        (["viewer", "server:0"], "instance app can_view", "allowed"),
        (["viewer", "server:0"], "storage_pool fast can_delete", "denied"),
        (["viewer", "server:0"], "server can_delete_storage_pools", "denied"),
        (["storage_pool_manager", "server:0"], "storage_pool fast can_delete", "allowed"),
    ],
)
def test_where_a_role_ends(snapshot, tmp_path, grant, about, verdict):
    named(snapshot["groups"], "starters")["grants"] = [grant, ["can_view", "project:1"]]
    assert opened(snapshot, tmp_path).check(f"tls/starter {about}").verdict == verdict


def assert_logs_in(snapshot, folder, subject, verdict):
    """The subject's groups let it view project `web`."""
    inspector, identity = opened(snapshot, folder), named(snapshot["identities"], subject.partition("/")[2])
    assert inspector.check(f"{subject} project web can_view").verdict == verdict
    assert (subject in [row.subject for row in inspector.who("project web can_view").rows]) == (verdict == "allowed")
    assert Reference(snapshot).verdict(f"identity:{identity['id']}", "project:2", "can_view") == verdict


@pytest.mark.parametrize(("days", "verdict"), [(-1, "denied"), (1, "allowed")])
def test_a_bearer_token_works_until_it_expires(snapshot, tmp_path, days, verdict):
    named(snapshot["identities"], "backup-bot")["token_expiry"] = in_days(days).isoformat()
    assert_logs_in(snapshot, tmp_path, "bearer/backup-bot", verdict)


@pytest.mark.parametrize(("start", "end", "verdict"), [(-2, -1, "denied"), (-1, 1, "allowed"), (1, 2, "denied")])
def test_a_certificate_works_between_its_dates(snapshot, tmp_path, start, end, verdict):
    named(snapshot["identities"], "ci")["certificate"] = certificate_between(in_days(start), in_days(end))
    assert_logs_in(snapshot, tmp_path, "tls/ci", verdict)


def seen_over_https(snapshot, caller, folder):
    """The same world with IDs derived from URLs, as every partial view has them."""
    state, _ = opened(snapshot, folder).snapshot_text()
    with serving(FakeLxd(state, caller), folder, https=True) as environ, lxauth.connect(environ=environ) as lxd:
        return json.loads(lxd.snapshot_text()[1])


@pytest.mark.parametrize(
    ("grants", "verdict"),
    [
        ([["can_edit_profiles", "project:3"]], "unknown"),
        ([["can_edit", "profile:4"]], "unknown"),
        ([["can_edit_profiles", "project:3"], ["can_edit", "profile:4"]], "allowed"),
        ([], "denied"),
    ],
    ids=["only as lab's own", "only as borrowed", "either way", "neither way"],
)
def test_a_name_that_may_be_borrowed_has_a_verdict_only_if_both_readings_agree(snapshot, tmp_path, grants, verdict):
    """The caller sees neither all profiles nor whether `lab` has its own. In truth it borrows `large`."""
    assert ("denied", "oidc/eli@example.com profile large can_edit project=lab idp_groups=") in decisions("6.9-team")
    named(snapshot["groups"], "starters")["grants"] = grants
    partial = seen_over_https(snapshot, "tls/root-laptop", tmp_path)
    caller = named(partial["identities"], "starter")
    partial["caller"] = {"ref": f"identity:{caller['id']}", "label": "tls/starter", "mapped_groups": None}
    partial["project_settings"]["lab"] = None
    partial["gaps"] = {"profile": "some profiles are out of sight"}
    assert opened(partial, tmp_path).check("me profile large can_edit project=lab").verdict == verdict
