"""The risks of a change are the findings that `audit` gains by it, and whom it makes an administrator."""

import json
import random
from dataclasses import replace

import pytest

from lxauth.questions.audit.risks import risks
from lxauth.state import changes as c
from lxauth.state import principals
from lxauth.state.draft import apply_changes
from lxauth.state.needs import EVERYTHING
from lxauth.text.notes import Note
from tests.support.changes import random_changes
from tests.support.worlds import World, generated, inspector_of

ON_THE_SUBJECT_ALONE = ("administrator", "can-gain-more", "too-many-groups", "group-too-large", "mapping-has-no-effect")
TOTAL_CONTROL = ("administrator", "can-gain-more")


def facts(findings):
    """Each subject of each finding, with what is said of it: for a list of features or groups, each of them."""
    for one in findings:
        if (one.rule, one.severity) == ("indirect-access", "medium"):
            continue  # That is a risk only for who could not get in before; `tests/access/paths/` has its own test.
        said = "" if one.rule in ON_THE_SUBJECT_ALONE else one.summary
        for subject in one.subjects:
            said = said.replace(f"{subject}, ", "").replace(f"{subject} ", "")
        said = said.partition(" more ")[2] or said if len(one.subjects) > 6 else said
        said = said.partition(", which has")[0] if one.rule == "administrator-by-idp" else said
        start, *listed = said.split("`") if one.rule == "token-pending" else said.split("`features.")
        for item in (listed[::2] if one.rule == "token-pending" else listed) or [""]:
            yield from ((one.rule, subject, start, item.partition("`")[0]) for subject in one.subjects)


def audited(state):
    found = inspector_of(state).audit().findings
    return set(facts(one for one in found if one.severity in ("medium", "high") or one.rule == "administrator"))


def is_added_by_the_interface(rule, subject, state):
    """A group that stands for its members, one who has yet to use a token, or an IdP group with total control."""
    is_of_a_holder = rule not in ("project-not-viewable", "group-too-large", "token-pending", "administrator-by-idp")
    stands_in = subject.startswith("group/") or subject == "tls/pending"
    return (is_of_a_holder and stands_in) or (subject.startswith("idp-group/") and rule in TOTAL_CONTROL)


def generated_change(seed):
    world, rng = generated(seed), random.Random(seed)
    world.configure(rng.choice(["web", "lab"]), restricted="true", restricted_containers_privilege="allow")
    changes = list(random_changes(world, rng))
    pending = world.find("identity tls/pending")
    changes += rng.choice([[], [], [c.AddMember(f"g{rng.randrange(8)}", pending)], [c.DeleteGroup("g1")]])
    return world.state, apply_changes(world.state, changes)


def risks_between(old, new):
    before = inspector_of(old).session.context(EVERYTHING)
    return risks(before, before.of(new))


def test_risks_are_the_findings_that_audit_gains():
    rules = set()
    for seed in range(120):
        old, new = generated_change(seed)
        found = set(facts(risks_between(old, new)))
        gained, had = audited(new) - audited(old), audited(old)
        # A finding that names several causes is a risk when one of them is new.
        assert {one for one in found - had if not is_added_by_the_interface(*one[:2], new)} == gained, seed
        assert {one[:3] for one in found & had} <= {one[:3] for one in gained}, seed
        rules |= {rule for rule, *_ in gained}
    assert len(rules) >= 9


@pytest.mark.parametrize("seed", range(12))
def test_diff_has_the_risks_of_the_preview(seed):
    old, new = generated_change(seed)
    told = {one for one in facts(risks_between(old, new)) if not one[1].startswith("group/")}
    found = facts(inspector_of(new).diff(inspector_of(old)).risks)
    assert {one for one in found if not one[1].startswith("group/")} == told


def summary(found):
    return [(one.severity, one.rule, *one.subjects) for one in found]


def test_a_group_with_no_members_counts_as_if_it_had_one():
    admin = World().group("new").inspector.admin
    assert summary(admin.grant("new", "server admin").risks) == [("high", "administrator", "group/new")]
    assert summary(admin.grant("new", "project default can_create_instances").risks) == [
        ("high", "unrestricted-project", "group/new")
    ]
    assert admin.grant("new", "project default can_view_profiles").risks == ()


def test_a_group_of_administrators_that_becomes_one_itself_is_named():
    world = World().group("new").identity("boss", "platform", "new")
    assert summary(world.inspector.admin.grant("new", "server admin").risks) == [("high", "administrator", "group/new")]


def test_one_who_has_yet_to_use_a_token_counts():
    admin = World().identity("bot", "helpdesk", kind=principals.BEARER, has_token=False).inspector.admin
    assert ("high", "can-gain-more", "tls/new") in summary(admin.create_identity("tls/new", ["helpdesk"]).risks)
    assert summary(admin.issue_token("bearer/bot").risks) == [("high", "can-gain-more", "bearer/bot")]


def test_the_people_of_an_idp_group_count():
    found = World().idp_group("new").inspector.admin.set_mapping("new", "helpdesk").risks
    assert summary(found) == [
        ("high", "can-gain-more", "idp-group/new"),
        ("medium", "administrator-by-idp", "idp-group/new"),
    ]


def test_what_was_so_before_is_no_risk():
    admin = World().group("blind", "instance app can_exec project=web").identity("u", "blind").inspector.admin
    assert admin.rename_group("blind", "sightless").risks == ()
    assert admin.rename_group("platform", "operations").risks == ()
    assert admin.rename_idp_group("it", "sre").risks == ()
    assert admin.set_membership("oidc/gus@example.com", "helpdesk", member=False).risks == ()
    assert admin.grant("helpdesk", "server can_edit").risks == ()
    assert admin.grant("web-leads", "project web can_view_metrics").risks == ()


def test_a_second_project_is_a_new_risk():
    found = World().inspector.admin.grant("web-leads", "project lab can_create_instances").risks
    assert summary(found) == [("high", "unrestricted-project", "oidc/ana@example.com")]
    assert "project lab" in found[0].message


def test_settings_that_are_out_of_sight_are_taken_for_the_worse():
    state = World().state
    admin = inspector_of(replace(state, project_settings={**state.project_settings, "vault": None})).admin
    risk = admin.grant("starters", "project vault can_create_instances").risks[0]
    assert (risk.rule, "lxauth cannot see" in risk.message) == ("unrestricted-project", True)
    assert "can-lift-restrictions" in {one.rule for one in admin.grant("starters", "project vault can_edit").risks}


def test_members_who_are_out_of_sight_count():
    state = World().group("new").identity("boss", "platform", "new").state
    admin = inspector_of(state.with_gap("identity", Note("unseen"))).admin
    assert summary(admin.grant("new", "server permission_manager").risks) == [("high", "can-gain-more", "group/new")]


def test_case_43_a_preview_says_that_they_can_gain_any_right(cli):
    command = "grant students server permission_manager --dry-run --demo"
    result, (risk,) = cli(command), cli(f"{command} -f json").json["risks"]
    assert (result.code, "oidc/eli@example.com can gain any right" in result.out) == (0, True)
    assert risk.keys() == {"rule", "severity", "message", "subjects"}
    assert (risk["rule"], risk["severity"], risk["subjects"]) == ("can-gain-more", "high", ["oidc/eli@example.com"])
    assert "can-gain-more" in cli(f"{command} -f csv").err
    assert cli("grant students project web can_view --dry-run --demo -f json").json["risks"] == []


def test_case_44_a_gate_stops_server_admin_for_a_group_with_no_members(cli, tmp_path):
    (policy := tmp_path / "access.yaml").write_text("groups: {later: {permissions: server admin}}")
    assert cli(f"plan {policy} --no-new-access --demo").code == 0
    stopped = cli(f"plan {policy} --no-new-access --fail-on high --force --demo -f json")
    assert (stopped.code, stopped.json["risks"][0]["subjects"]) == (4, ["group/later"])
    assert [one["guard"] for one in stopped.json["objections"]] == ["risk"]


@pytest.mark.parametrize(("severity", "code"), [("never", 0), ("high", 0), ("MEDIUM", 4), ("info", 4), ("hihg", 2)])
def test_fail_on_stops_at_that_severity_or_more(cli, severity, code):
    result = cli(f"grant starters instance db can_exec project=web --dry-run --demo -f json --fail-on {severity}")
    assert result.code == code
    assert code == 2 or [one["severity"] for one in json.loads(result.out)["risks"]] == ["medium"]


def test_a_member_who_has_yet_to_log_in_counts(cli):
    result = cli("plan - --demo --fail-on high -f json", "groups: {platform: {members: oidc/carl@example.com}}")
    assert (result.code, result.json["risks"][0]["subjects"]) == (4, ["oidc/carl@example.com"])
