"""Memberships that end."""

from datetime import datetime, timedelta, timezone

import pytest

from lxauth.policy.file import parse_policy
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World

NOW = datetime.now(timezone.utc)
PAST, FUTURE = "2020-01-15", "2999-01-15"


def policy(*members):
    return f"groups:\n  deploy:\n    members: [{', '.join(members)}]\n"


def ending(subject, until):
    return f"{{subject: {subject}, until: '{until}'}}"


@pytest.mark.parametrize(
    ("until", "end"),
    [
        ("2027-01-15", "2027-01-16T00:00"),
        ("2027-01-15T17:00+01:00", "2027-01-15T16:00"),
        ("2027-01-15 17:00:00 -0530", "2027-01-15T22:30"),
        ("2027-01-15T17:00:00.5Z", "2027-01-15T17:00"),
    ],
)
def test_a_day_lasts_to_its_end_in_utc(until, end):
    (member,) = parse_policy(policy(ending("tls/ci", until)), "p").groups["deploy"].members
    assert member.end == datetime.fromisoformat(f"{end}+00:00")


@pytest.mark.parametrize(
    ("members", "actions"),
    [
        ([ending("tls/ci", PAST)], ["remove-member"]),
        ([ending("tls/ci", (NOW - timedelta(minutes=1)).isoformat())], ["remove-member"]),
        ([ending("tls/ci", (NOW + timedelta(hours=1)).isoformat())], []),
        ([ending("tls/ci", PAST), ending("tls/ci", FUTURE)], []),
        (["tls/ci", ending("tls/stray", PAST), ending("tls/gone", PAST), ending("oidc/new@example.com", PAST)], []),
        (["{subject: tls/ci}", ending("tls/stray", FUTURE)], ["add-member"]),
    ],
)
@pytest.mark.parametrize("prune", ["", "--prune"])
def test_a_plan_takes_out_whoever_has_ended(cli, members, actions, prune):
    plan = cli(f"plan - --demo -f json {prune}", policy(*members)).json
    own = [one["action"] for one in plan["changes"] if one.get("group") == "deploy" and "member" in one["action"]]
    assert (own, plan["waiting"]) == (actions, [])


def test_apply_ends_it_and_says_that_lxd_would_not(cli, tmp_path):
    text = policy(ending("tls/ci", PAST), ending("tls/stray", FUTURE))
    with serving(FakeLxd(World().state), tmp_path) as env:
        assert "LXD does not enforce `until`: run `apply` again at 2999-01-16 00:00" in cli("apply - -y", text, env).err
        assert cli("export -f json", env=env).json["groups"]["deploy"]["members"] == ["tls/stray"]
        assert cli("plan -", text, env).code == 0


@pytest.mark.parametrize(
    ("member", "cause"),
    [
        *(
            (ending("tls/ci", until), "`until` must be")
            for until in ("2027-02-30", "15/01/2027", "2027-01-15T17:00", "", "9999-12-31")
        ),
        ("{subject: tls/ci, until: }", "`until` must be"),
        ("{subject: tls/ci, untill: 2027-01-15}", "did you mean `until`"),
        ("{until: 2027-01-15}", "needs a `subject`"),
    ],
)
def test_an_end_that_cannot_be_read_is_an_error(cli, member, cause):
    result = cli("plan - --demo", policy(member))
    assert (result.code, cause in result.err, ":3:" in result.err) == (2, True, True)


@pytest.mark.parametrize(
    ("members", "warning"),
    [
        (["tls/ci", ending("tls/ci", PAST)], "also listed with no `until`"),
        ([ending("tls/cii", PAST)], "did you mean `tls/ci`?"),
    ],
)
def test_an_end_that_takes_nobody_out_gets_a_warning(cli, members, warning):
    assert warning in cli("plan - --demo -q", policy(*members)).err
