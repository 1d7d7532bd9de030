"""With `--skip-missing`, a plan says what will be granted in a project that does not exist yet."""

import pytest

from tests.support.worlds import World

TENANT = """\
groups:
  t-$each:
    for_each: [cask]
    permissions:
      - project $each instance_manager,can_view_images
      - profile default can_edit project=$each
      - instance app exec project=$each
      - instance gone can_view project=web
"""


@pytest.mark.parametrize("version", ["6.9", "5.21.7"])
def test_it_says_what_a_plan_grants_once_the_project_exists(plan, version):
    world = World(version)
    early = plan(TENANT, "--skip-missing", world).json
    world.add("project", "cask", project="").configure("cask", features_profiles="true")
    later = plan(TENANT, "--skip-missing", world.add("profile", "default", project="cask")).json
    granted = [(one["entity"]["name"], one["entitlement"], one["line"]) for one in later["changes"][1:]]
    *foretold, conditional = early["future_grants"]
    assert [(*one["permission"].split()[1:3], one["line"]) for one in foretold] == granted
    assert (conditional["permission"], conditional["line"]) == ("instance app exec project=cask", 7)
    assert ([one["text"] for one in early["changes"]], later["future_grants"]) == (["create group t-cask"], [])


def test_people_see_it_under_the_projects_name(plan):
    out = plan(TENANT, "--skip-missing", format="table").out
    assert "Once project cask exists\n  grant group t-cask: project cask instance_manager  (p.yaml:5)\n" in out


def test_without_the_flag_it_is_an_error(plan):
    assert plan(TENANT).code == 2


@pytest.mark.parametrize("words", ["project cask viewer,oprator", "project cask oprator"])
def test_a_wrong_entitlement_is_found_before_the_project_exists(plan, words):
    result = plan(f"groups:\n  a:\n    permissions: {words}", "--skip-missing")
    assert (result.code, "p.yaml:3: type project has no entitlement `oprator`" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("holders", "code"),
    [("members: []", 0), ("members: tls/ci", 1), ("members: new@example.com", 1), ("idp_groups: it", 1)],
)
def test_it_is_new_access_if_the_group_has_anybody(plan, holders, code):
    assert plan(f"{TENANT}    {holders}", "--skip-missing --no-new-access").code == code


@pytest.mark.parametrize(
    ("question", "code"),
    [
        ("project cask can_edit", 1),
        ("instance app can_exec project=cask", 1),
        ("instance gone can_exec project=web", 2),
    ],
)
def test_only_an_expectation_about_the_new_project_is_skipped(plan, question, code):
    result = plan(f"{TENANT}expect: [denied tls/ci {question}]", "--skip-missing")
    assert (result.code, "p.yaml:9: skipped" in result.err) == (code, code == 1)
