"""On LXD 6.10 and 5.21.8 onward, a verdict is plain unless it turns on a rule that is only inferred."""

import pytest

from tests.support.worlds import World

VIEW = "project default can_view"


@pytest.mark.parametrize("version", ["5.21.8", "5.21.12", "6.10.0", "6.10.4"])
def test_a_known_series_gets_plain_verdicts_and_no_warning(cli, tmp_path, version):
    path = World(version).save(tmp_path / "w.json")
    for words, code in (("instance app can_exec project=web", 0), ("server admin", 1)):
        result = cli(f"check tls/ci {words} --snapshot {path} -f json")
        assert (result.code, result.json["notes"]) == (code, []) and "warning" not in result.err


@pytest.mark.parametrize(
    ("grants", "question", "before", "after"),
    [
        (["project web can_edit"], "project web can_view", "denied", "allowed"),
        (["project web can_delete"], "project web can_view", "denied", "allowed"),
        (["server can_edit_projects"], "instance app can_edit project=web", "denied", "allowed"),
        (["project web can_edit"], "instance app can_view project=web", "denied", "denied"),
        (["identity tls/ci can_edit"], "identity tls/ci can_view", "denied", "unknown"),
        (["server can_delete_groups"], "group deploy can_view", "denied", "unknown"),
        (["idp-group it can_edit"], "idp-group it can_view", "denied", "unknown"),
        (["group deploy can_edit"], "group dbas can_view", "denied", "denied"),
        (["group deploy can_edit", "group deploy can_view"], "group deploy can_view", "allowed", "allowed"),
    ],
)
def test_changing_gives_the_view(grants, question, before, after):
    for version, verdict in (("preview", before), ("6.10.0", after)):
        inspector = World(version).group("g", *grants).identity("u", "g").inspector
        assert inspector.check(f"tls/u {question}").verdict == verdict


@pytest.mark.parametrize(
    ("grants", "verdict"),
    [
        ([VIEW, "instance app can_connect_nbd"], "allowed"),
        (["server admin"], "allowed"),
        (["project default operator"], "unknown"),
        ([VIEW, "instance app can_manage_snapshots"], "unknown"),
        ([VIEW, "instance db operator"], "denied"),
    ],
)
def test_what_gives_nbd_is_not_known(grants, verdict):
    inspector = World("6.10.0").group("g", *grants).identity("u", "g").inspector
    decision = inspector.check("tls/u instance app can_connect_nbd")
    assert (decision.verdict, any("only infers" in note for note in decision.notes)) == (verdict, verdict == "unknown")
    holders = {row.subject: row.verdict for row in inspector.who("instance app can_connect_nbd").rows}
    assert holders.get("tls/u", "denied") == verdict
    reach = inspector.reach("tls/u", "instance can_connect_nbd project=default")
    assert ("app" in {one.name for one in reach.entities}) == (verdict == "allowed")
    assert reach.gaps or verdict != "unknown"


def test_a_list_finds_the_one_entity_that_an_inferred_rule_may_show():
    reach = World("6.10.0").group("g", "group students can_edit").identity("u", "g").inspector.reach("tls/u", "group")
    assert [one.name for one in reach.entities] == ["g"] and "unknown for 1 more entity" in reach.gaps[0]


def test_an_overview_notes_a_new_entitlement_and_is_complete():
    inspector = World("6.10.0").inspector
    for answer in (inspector.reach("tls/ci"), inspector.who("instance app project=web")):
        assert not answer.gaps and any("can_connect_nbd" in note for note in answer.notes)
    assert inspector.who("instance app can_connect_nbd project=web").gaps
