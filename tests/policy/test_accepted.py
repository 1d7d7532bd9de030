"""An accepted finding is one rule, for one subject, in one project, until a day."""

import json
from datetime import datetime, timedelta, timezone

import pytest

from lxauth.policy.accepted import set_apart
from lxauth.policy.file import parse_policy
from lxauth.state.needs import EVERYTHING
from lxauth.state.principals import TrustToken
from tests.questions.test_audit import CASES
from tests.support.worlds import World

CI_IN_WEB = {"rule": "unrestricted-project", "subject": "tls/ci", "project": "web"}


def apart(world, *entries):
    accepted = [{"reason": "Needed", "until": "2999-01-01", **entry} for entry in entries]
    policy = parse_policy(json.dumps({"accepted": accepted}), "p")
    assert not policy.problems
    inspector = world.inspector
    return set_apart(inspector.session.context(EVERYTHING), policy.accepted, inspector.audit().findings)


def cases(findings):
    return {(one.rule, subject, one.project) for one in findings for subject in one.subjects or [one.stand_in]}


def day(offset):
    return f"{datetime.now(timezone.utc) + timedelta(days=offset):%Y-%m-%d}"


def test_the_others_who_share_a_finding_still_count():
    result = apart(World(), CI_IN_WEB)
    assert cases(apart(World()).standing) - cases(result.standing) == {("unrestricted-project", "tls/ci", "web")}
    [shared] = [one for one in result.standing if (one.rule, one.project) == ("unrestricted-project", "web")]
    assert shared.message.startswith("oidc/ana@example.com, tls/old-web can take over")
    [accepted] = result.accepted
    assert accepted.finding.summary.startswith("tls/ci can take over") and accepted.reason == "Needed"


def test_the_same_subject_in_another_project_still_counts():
    world = World().group("more", "project lab instance_manager").identity("ci", "deploy", "more")
    assert ("unrestricted-project", "tls/ci", "lab") in cases(apart(world, CI_IN_WEB).standing)


@pytest.mark.parametrize(
    ("entry", "hint"),
    [
        ({"subject": "tls/ci"}, "there is one with `project` `web`"),
        ({"project": "web"}, ""),
        ({}, ""),
        ({"subject": "group/deploy", "project": "web"}, ""),
        ({"subject": "tls/ci", "project": "vault"}, ""),
        ({"subject": "oidc/ana", "project": "web"}, ""),
    ],
)
def test_a_wider_or_another_entry_covers_nothing_and_is_named(entry, hint):
    result = apart(World(), {"rule": "unrestricted-project", **entry})
    [warning] = result.unmatched
    assert not result.accepted and warning.startswith("p:1: ") and hint in warning


def test_it_lasts_through_its_last_day_and_then_counts_again():
    assert apart(World(), {**CI_IN_WEB, "until": day(0)}).accepted
    result = apart(World(), {**CI_IN_WEB, "until": day(-1)})
    assert not result.accepted and not result.unmatched and "counts again" in result.expired[0]
    renewed = apart(World(), CI_IN_WEB, {**CI_IN_WEB, "until": day(-1)})
    assert len(renewed.accepted) == 1 and not renewed.expired


def test_a_namesake_is_not_accepted():
    world = World().identity("twin", "deploy")
    [(ref, twin)] = [pair for pair in world.state.identities.items() if pair[1].name == "twin"]
    world.set(identities={**world.state.identities, ref: twin._replace(name="ci")})
    assert not apart(world, CI_IN_WEB).accepted
    [accepted] = apart(world, {**CI_IN_WEB, "subject": f"tls/{twin.identifier[:12]}"}).accepted
    assert accepted.finding.subjects == (f"tls/{twin.identifier}",)


def test_accepting_something_in_a_project_never_accepts_the_whole_server():
    hal = {"rule": "indirect-access", "subject": "oidc/hal@example.com"}
    assert not apart(World(), {**hal, "project": "lab"}).accepted
    assert [one.finding.severity for one in apart(World(), hal).accepted] == ["high"]
    tokens = (TrustToken("new", True, ("web",), None), TrustToken("new", False, (), None))
    entry = {"rule": "trust-token-pending", "subject": "tls/new", "project": "web"}
    accepted = apart(World().set(known_trust_tokens=tokens), entry).accepted
    assert [one.finding.severity for one in accepted] == ["medium"]


def test_an_unknown_rule_is_a_problem_at_its_place():
    [problem] = apart(World(), {**CI_IN_WEB, "rule": "unrestricted"}).problems
    assert problem.place == ("p", 1) and "no audit rule" in problem.message


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_every_kind_of_finding_can_be_accepted(case):
    world = case[1]()
    entries = [
        {key: value for key, value in zip(("rule", "subject", "project"), found, strict=True) if value}
        for found in cases(apart(world).standing)
    ]
    result = apart(world, *entries)
    assert case[0] in {one.finding.rule for one in result.accepted} and not result.standing and not result.unmatched
