"""What a help desk is shown: the route that matters, one fix, and no change that is only in name."""

import pytest

from tests.support.worlds import World

NOTHING_MATTERS = "Nobody gains or loses anything that matters"


def flat(text):
    return " ".join(text.split())


def test_a_preview_leaves_out_a_role_whose_rights_are_held_anyway(cli):
    command = "revoke web-devs instance app operator project=web --dry-run --demo"
    shown = cli(command).out
    assert "Losses  3 subjects, 27 rights\n" in shown and "ana@" not in shown
    assert "Losses  4 subjects, 28 rights\n" in cli(f"{command} --details").out
    assert len(cli(f"{command} -f json").json["losses"]) == 28


def test_a_preview_leaves_out_ones_own_identity_but_not_anothers(cli, tmp_path):
    world = World().identity("bob").group("crew", "identity tls/bob can_view", "identity tls/bob can_delete")
    saved = world.identity("ann", "crew").save(tmp_path / "saved")
    shown = cli(f"identity delete tls/ann --dry-run --snapshot {saved}").out
    assert flat(shown).endswith("tls/ann see and change identity tls/bob (can_delete)")


@pytest.mark.parametrize("option", ["", "--into platform"])
def test_migrating_an_administrator_changes_nothing_and_is_no_risk(cli, option):
    result = cli(f"certificate migrate old-admin {option} --fail-on medium --dry-run --demo")
    assert (result.code, result.err) == (0, "")
    assert result.out.splitlines()[-1].startswith(NOTHING_MATTERS)


def test_a_migration_that_makes_an_administrator_is_a_risk(cli):
    risks = cli("certificate migrate old-web --into platform --dry-run --demo -f json").json["risks"]
    assert [(risk["rule"], risk["subjects"]) for risk in risks] == [("administrator", ["tls/old-web"])]


def test_a_migration_gains_only_what_the_certificate_could_not_do(cli):
    shown = flat(cli("certificate migrate old-web --dry-run --demo").out)
    assert shown.endswith(
        "Gains 1 subject, 9 rights tls/old-web see and change the networks and network zones of project default; "
        "change what is in project web by creating placement groups and replicators "
        "Losses 1 subject, 1 right tls/old-web read metrics"
    )


def test_a_server_role_that_shrinks_to_one_project_loses_the_others_by_name(cli, tmp_path):
    world = World().group("crew", "server viewer").group("rest", "project web viewer")
    saved = world.identity("ann", "crew", "rest").save(tmp_path / "saved")
    shown = flat(cli(f"revoke crew server viewer --dry-run --snapshot {saved}").out)
    assert "see any new project" in shown and "see what is in projects default, lab and vault" in shown
    assert "see everything" not in shown and "every project and" not in shown


def test_who_shows_the_route_to_the_task_and_not_to_the_projects_view(cli):
    shown = cli("who instance db exec project=web --demo -f compact").out
    assert "group/dbas > user on instance db" in shown and "can_view" not in shown
    rows = {row["subject"]: row["via"] for row in cli("who instance db exec project=web --demo -f json").json}
    assert rows["tls/ci"] == [
        "group/deploy > instance_manager on project web",
        "group/deploy > can_view on project web",
    ]
    assert "group/deploy > can_view on project web" in cli("who project web can_view --demo -f compact").out


def test_who_says_in_plain_words_what_each_can_do_in_a_project(cli):
    shown = flat(cli("who project vault --demo", env={"COLUMNS": "200"}).out)
    assert "oidc/dev@example.com see group/dbas > viewer on project vault" in shown
    assert "tls/old-lab see, run, enter, change restricted to this project (vault)" in shown
    assert "tls/root-laptop see, run, enter, change, govern group/platform" in shown
    assert "tls/prometheus can_view_metrics a metrics" in shown
    assert "can_view_events" not in shown
    for option in ("--details", "-f csv,header", "-f json"):
        assert "can_view_events" in cli(f"who project vault --demo {option}").out


@pytest.mark.parametrize(
    "words", ["ben", "https://me:hush@host:8443/ui/project/web?hush", "ben https://me:hush@host:8443/ui?hush"]
)
def test_why_without_a_question_points_to_tree_and_denials(cli, words):
    result = cli(f"why {words} --demo")
    assert result.code == 2 and "hush" not in result.err
    assert "`lxauth tree SUBJECT`" in result.err and "`lxauth denials SUBJECT`" in result.err


def test_denials_gives_the_safest_fix_and_the_others_on_request(cli):
    shown = cli("denials ben --demo").out
    assert "lxauth grant oidc/ben@example.com instance db can_exec" in shown
    assert "group add" not in shown and "`--details` shows 2 other fixes" in shown
    assert "lxauth identity group add oidc/ben@example.com dbas" in cli("denials ben --demo --details").out
    assert len(cli("denials ben --demo -f json").json[0]["fixes"]) == 3


def test_revoking_a_role_cites_only_routes_that_give_all_of_it(cli):
    notes = cli("revoke dbas instance db user project=web --dry-run --demo -f json").json["notes"]
    assert [note for note in notes if "ana@" in note] == [
        "every right of role user is still held by `oidc/ana@example.com`: group/web-leads > operator on project web"
    ]


def test_routes_that_give_a_role_only_together_are_cited_together(cli, tmp_path):
    world = World().group("crew", "instance app user").group("looks", "project default can_view_instances")
    world = world.group("acts", "project default can_operate_instances", "project default can_view")
    saved = world.identity("ann", "looks", "acts").save(tmp_path / "saved")
    notes = cli(f"revoke crew instance app user --dry-run --snapshot {saved} -f json").json["notes"]
    (note,) = (note for note in notes if "tls/ann" in note)
    assert note.endswith(
        "group/acts > can_operate_instances on project default, "
        "together with group/looks > can_view_instances on project default"
    )
