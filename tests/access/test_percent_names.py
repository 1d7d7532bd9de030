"""LXD takes `a%41` for `aA`, and fails on `50%`. `tests/live/test_percent_names.py` holds this to a real daemon."""

import pytest

from lxauth.state.principals import RESTRICTED
from tests.support.worlds import World

ADMIN = "tls/root-laptop"


def with_profiles(*grants, version="6.9"):
    world = World(version).add("profile", "a%41", "aA", "50%", "plain", project="web")
    return world.group("g", "project web can_view", *grants).identity("u", "g")


@pytest.mark.parametrize(
    ("version", "grant", "verdicts"),
    [
        ("6.9", "project web operator", "allowed denied"),
        ("5.21.7", "project web operator", "allowed unknown"),
        ("6.9", "profile aA can_view project=web", "unknown denied"),
        ("6.9", "profile a%41 can_view project=web", "unknown denied"),
        ("6.9", "profile plain can_view project=web", "denied denied"),
    ],
)
def test_case_76_every_question_agrees_on_a_profile(version, grant, verdicts):
    inspector = with_profiles(grant, version=version).inspector
    listed = inspector.reach("tls/u", "profile project=web")
    assert bool(listed.gaps) == ("unknown" in verdicts)
    for name, verdict in zip(("a%41", "50%"), verdicts.split(), strict=True):
        about = f"profile {name} can_view project=web"
        decision = inspector.check(f"tls/u {about}")
        assert decision.verdict == inspector.check(f"tls/u lxc profile show {name} --project web").verdict == verdict
        assert any("decodes" in note for note in decision.notes) == (verdict == "unknown")
        assert {row.subject: row.verdict for row in inspector.who(about).rows}.get("tls/u", "denied") == verdict
        assert (name in {entity.name for entity in listed.entities}) == (verdict == "allowed")
        assert inspector.check(f"tls/old-admin {about}") and inspector.check(f"tls/old-web {about}")


@pytest.mark.parametrize(
    ("project", "grant", "verdict"),
    [
        ("a%41", "server viewer", "allowed"),
        ("a%41", "project a%41 viewer", "unknown"),
        ("a%41", "project aA viewer", "unknown"),
        ("a%41", "project web viewer", "denied"),
        ("50%", "server viewer", "unknown"),
    ],
)
def test_what_is_in_a_project_with_such_a_name(project, grant, verdict):
    world = World().add("project", "a%41", "aA", "50%", project="").add("instance", "z", project=project)
    inspector = world.group("g", grant).identity("u", "g").inspector
    assert inspector.check(f"tls/u instance z can_view project={project}").verdict == verdict


def test_such_a_project_spoils_the_lists_of_whoever_has_a_right_on_it():
    inspector = World().add("project", "50%", project="").inspector
    spoilt = inspector.check(f"{ADMIN} lxc list --project web")
    assert spoilt.verdict == "unknown" and any("project 50%" in note for note in spoilt.notes)
    assert inspector.check("tls/ci lxc list --project web") and inspector.check(f"{ADMIN} lxc project list")


def test_and_such_a_group_those_of_its_members():
    inspector = World().group("a%41", "project web viewer").identity("u", "a%41").inspector
    assert inspector.check("tls/u lxc list --project web").verdict == "unknown"
    assert inspector.check("tls/u instance app can_view project=web")


@pytest.mark.parametrize(("version", "verdict"), [("6.9", "allowed"), ("5.21.7", "unknown")])
def test_a_restricted_certificates_own_project(version, verdict):
    world = World(version).add("project", "50%", project="").identity("u", kind=RESTRICTED, projects=["50%"])
    assert world.inspector.check("tls/u project 50% can_view").verdict == verdict


def test_a_gain_that_is_in_doubt_is_still_previewed():
    preview = with_profiles("profile a%41 can_edit project=web").inspector.admin.set_membership("tls/stray", "g")
    assert "a%41" in {entity.name for gain in preview.impact.gains for entity in gain.batch.entities}


@pytest.mark.parametrize(("about", "is_said"), [("profile aA", True), ("profile plain", False), ("project web", False)])
def test_a_preview_says_that_a_gain_may_reach_the_name_that_decodes_to_its_own(about, is_said):
    preview = with_profiles().inspector.admin.grant("g", f"{about} can_edit project=web")
    assert any("takes profile a%41" in note for note in preview.notes) == is_said


@pytest.mark.parametrize(("grant", "is_complete"), [("project aA viewer", False), ("project web viewer", True)])
def test_a_list_does_not_skip_a_project_that_lxd_may_take_for_a_granted_one(grant, is_complete):
    world = World().add("project", "a%41", "aA", project="").add("instance", "z", project="a%41")
    listed = world.group("g", grant).identity("u", "g").inspector.reach("tls/u", "instance")
    assert (not listed.gaps) == is_complete
