"""A review says what `paths` knows."""

import pytest

from lxauth.state.principals import OIDC, TrustToken
from tests.access.paths.test_cases import site
from tests.access.paths.test_generated import tenants_world


def rows_of(cli, words):
    return {row["subject"]: row for row in cli(f"review --demo -f json {words}").json["rows"]}


def test_case_88_a_projects_review_lists_whoever_can_take_the_host(cli):
    robot = rows_of(cli, "--project vault")["tls/ci"]
    assert (robot["project"], robot["can"], robot["can_get"]) == ("vault", [], ["read", "enter"])
    assert robot["paths"] == ["can get inside any instance, as root on the host"] and robot["can_take_server"]


def test_a_projects_review_has_a_high_finding_on_those_who_can_take_the_server(cli):
    findings = cli("review --demo -f json --project vault").json["findings"]
    high = {subject for finding in findings if finding["severity"] == "high" for subject in finding["subjects"]}
    assert high == {path["subject"] for path in cli("paths server --demo -f json").json}


def test_case_96_whoever_can_download_a_backup_can_read(cli):
    bot = rows_of(cli, "--project vault")["bearer/backup-bot"]
    assert (bot["can"], bot["can_get"], bot["can_take_server"]) == (["see", "run"], ["read"], False)
    assert "can read instance db, from a backup that they make" in bot["paths"]
    assert "vault: see, run, read" in cli("review --demo").out


def test_those_who_can_take_the_server_stand_beside_the_administrators(cli):
    section = cli("review --demo -f markdown").out.split("## Administrators")[1].split("## ")[0]
    takers = {path["subject"] for path in cli("paths server --demo -f json").json}
    assert "tls/ci" in takers and all(subject in section for subject in takers)
    assert "tls/starter" not in section


@pytest.mark.parametrize("seed", range(12))
def test_a_projects_review_has_read_and_enter_for_just_those_whom_paths_lists(seed):
    inspector = tenants_world(seed).inspector
    whole = inspector.review()
    takers = {subject for path in inspector.paths("server").paths for subject in path.subjects}
    assert {person.subject for person in whole.people if person.takeover} == takers
    for project in whole.projects:
        paths = inspector.paths(["project", project]).paths
        rows = [row for row in inspector.review(project).rows if not row.administrator]
        readers = {subject for path in paths for subject in path.subjects}
        sure = {subject for path in paths if path.certain for subject in path.subjects}
        assert {row.subject for row in rows if "read" in row.can_get + row.maybe_get} == readers
        assert {row.subject for row in rows if "read" in row.can_get} == sure
        inside = {subject for path in paths if path.gets == "enter" for subject in path.subjects}
        assert inside <= {row.subject for row in rows if "enter" in row.sure_words + row.unsure_words}
        assert readers - takers <= {row.subject for row in whole.rows if row.project == project}


def test_an_idp_group_with_only_a_path_makes_unknown_members_a_gap():
    world = site("5.21.7").group("ops", "project lab can_view", "project lab instance_manager").idp_group("ops", "ops")
    review = world.identity("sam@example.com", kind=OIDC, idp_groups=None).inspector.review("web")
    assert "idp-group/ops" in {person.subject for person in review.people}
    assert any("IdP groups are not known" in gap for gap in review.gaps)


def test_case_91_a_review_names_a_token_that_opens_the_project():
    world = site().set(known_trust_tokens=(TrustToken("guest", True, ("web",), None),))
    assert any("trust token for `guest`" in note for note in world.inspector.review("web").notes)
    assert not any("guest" in note for note in world.inspector.review("vault").notes)
