"""Every fix is safe to follow: ranked by harm, with its risks, and in one personal group for each subject."""

import random
import shlex

import pytest
import yaml

from lxauth.questions.audit.risks import harm
from lxauth.state import principals
from lxauth.state.draft import apply_changes
from lxauth.text.notes import Note
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World, generated, inspector_of, random_grants

TOTAL_CONTROL = {"administrator", "can-gain-more"}


def rules(fix):
    return [risk.rule for risk in fix.risks]


def confined():
    """`tls/t` operates `vault`, which is restricted."""
    return World().group("tenants", "project vault operator").identity("t", "tenants")


def test_case_42_a_tenant_is_first_pointed_to_its_own_project(cli, tmp_path):
    command = f"why tls/t --snapshot {confined().save(tmp_path / 'saved.json')}"
    why, out = cli(f"{command} -f json -- lxc launch base c1").json, cli(f"{command} -- lxc launch base c1").out
    assert "`--project vault`" in why["advice"][0]
    assert out.index("--project vault") < out.index("lxauth grant") and "(unrestricted-project)" in out
    assert why["fixes"]
    for fix in why["fixes"]:
        assert [risk["rule"] for risk in fix["risks"]] == ["unrestricted-project"]
        assert not any("admins" in command or "--project" in command for command in fix["commands"])


@pytest.mark.parametrize(
    ("question", "said"),
    [
        ("tls/t lxc list", "`--project vault`"),
        ("tls/t PUT /1.0/instances/app/state", "`project=vault`"),
        ("tls/old-web lxc start app", "`--project web`"),
        ("tls/t lxc list --project default", None),
        ("tls/t project=default lxc list", None),
        ("tls/t PUT /1.0/instances/app/state?project=default", None),
        ("tls/t lxc config set core.https_address=:1", None),
        ("tls/t instance app can_exec", None),
        ("oidc/dev@example.com lxc delete app", "ask again with `--project"),
        ("tls/starter lxc delete app", None),
    ],
)
def test_another_project_is_named_only_where_none_was_and_it_would_work(question, said):
    why = confined().inspector.why(question)
    assert not why
    assert [said in advice for advice in why.advice] == [True] if said else not why.advice


def test_a_fix_with_a_risk_comes_after_those_without():
    world = World().group("small", "project lab can_view", "instance app user project=lab")
    world.group("small", "project lab can_view", "instance app user project=lab", "instance app can_edit project=lab")
    for number in range(9):
        world.identity(f"colleague{number}", "deploy")
    fixes = world.inspector.why("tls/ci instance app can_exec project=lab").fixes
    assert [rules(fix) for fix in fixes] == [[], [], ["unrestricted-project"]]
    assert fixes[2].commands == ("lxauth identity group add tls/ci small",) and fixes[2].gains < fixes[1].gains


@pytest.mark.parametrize(
    ("question", "commands"),
    [
        ("tls/ci server can_edit", ["lxauth grant tls/ci server can_edit"]),
        ("tls/ci server admin", ["lxauth identity group add tls/ci admins", "lxauth grant tls/ci server admin"]),
        (
            "tls/ci server viewer",
            ["lxauth grant deploy server viewer", "add tls/ci auditors", "grant tls/ci server viewer"],
        ),
        (
            "tls/ci server can_view_warnings",
            ["grant deploy server can_view_warnings", "tls/ci server can_view_warnings"],
        ),
    ],
)
def test_power_over_the_server_is_offered_only_when_nothing_less_would_do(question, commands):
    fixes = World().inspector.why(question).fixes
    assert len(fixes) == len(commands)
    assert all(any(fix.commands[0].endswith(command) for fix in fixes) for command in commands)


@pytest.mark.parametrize(
    "question",
    [
        "tls/root-laptop lxc config set app security.privileged=true --project vault",
        "tls/old-lab lxc init --empty c3",
    ],
)
def test_a_danger_for_which_the_audit_has_no_new_finding_is_named(question):
    world = World().identity("old-lab", kind=principals.RESTRICTED, projects=["lab"])
    (fix,) = world.inspector.why(question).fixes
    assert [risk.severity for risk in fix.risks if "the host" in risk.summary] == ["high"]


def test_a_fix_that_hands_out_hardware_says_so():
    question = "tls/t lxc config device add app e nic nictype=macvlan parent=eth0 --project vault"
    (fix,) = confined().inspector.why(question).fixes
    assert "instances in the project can then be given the host's own network interfaces" in fix.remarks


def test_a_group_that_lets_its_members_gain_more_is_not_offered():
    world = World().group("sly", "project lab viewer", "identity tls/ci can_edit")
    fixes = world.inspector.why("tls/starter project lab viewer").fixes
    assert fixes and not any("sly" in command for fix in fixes for command in fix.commands)


@pytest.mark.parametrize(
    ("question", "rule"),
    [
        ("tls/ci lxc project set vault limits.instances=9", "can-lift-restrictions"),
        ("tls/old-web lxc list --project default", "unrestricted-project"),
        ("tls/old-lab lxc config set app security.privileged=true --project vault", "restriction-reopened"),
    ],
)
def test_a_fix_that_opens_the_host_has_that_risk(question, rule):
    fixes = World().inspector.why(question).fixes
    assert fixes and all(rule in rules(fix) for fix in fixes)


@pytest.mark.parametrize("seed", range(8))
def test_generated_fixes_work_are_ranked_and_hide_no_risk(seed):
    world, rng = generated(seed), random.Random(seed)
    inspector, tried = world.inspector, 0

    def findings(inspector):
        grave = (one for one in inspector.audit().findings if one.severity == "high" or one.rule == "administrator")
        return {(one.rule, subject) for one in grave for subject in one.subjects}

    had = findings(inspector)
    for entity, entitlement in random_grants(world, rng, 12):
        question = [f"tls/t{rng.randrange(3)}", entity.address.request_url, entitlement]
        fixes = inspector.why(question).fixes
        is_passing = any("they create instances there" in remark for fix in fixes for remark in fix.remarks)
        ranks = [(harm(fix.risks), *([] if is_passing else [fix.at_least, fix.gains])) for fix in fixes]
        assert ranks == sorted(ranks)
        assert len({bool(TOTAL_CONTROL.intersection(rules(fix))) for fix in fixes}) <= 1
        for fix in fixes:
            after, tried = inspector_of(apply_changes(world.state, fix.changes)), tried + 1
            assert after.check(question)
            assert findings(after) - had <= {(risk.rule, subject) for risk in fix.risks for subject in risk.subjects}
    assert tried


def test_case_45_a_count_from_a_partial_view_says_at_least(cli, tmp_path):
    world = World().identity("colleague", "starters")
    assert [fix.at_least for fix in world.inspector.why("tls/starter instance app start").fixes] == [False, False]
    hidden = {ref: one for ref, one in world.state.identities.items() if one.name != "colleague"}
    world.state = world.set(identities=hidden).state.with_gap("identity", Note("it lacks server can_view_identities"))
    command = f"why tls/starter instance app start --snapshot {world.save(tmp_path / 'saved.json')}"
    personal, shared = cli(f"{command} -f json").json["fixes"]
    assert (personal["at_least"], shared["at_least"], shared["gains"] < personal["gains"]) == (False, True, True)
    assert "at least 1 identity gains at least 1 right" in cli(command).out


def test_a_group_with_an_idp_mapping_has_members_that_nobody_can_count():
    fixes = World().inspector.why("oidc/ben@example.com instance db can_exec project=web").fixes
    assert {fix.commands[0].split()[2]: fix.at_least for fix in fixes if "grant" in fix.commands[0]} == {
        "oidc/ben@example.com": False,
        "web-devs": True,
    }


def test_case_46_three_fixes_for_one_person_share_one_group(cli, tmp_path):
    world = World().identity("u")
    with serving(FakeLxd(world.state), tmp_path) as env:
        for task in ("start", "snapshot", "exec"):
            for command in cli(f"why tls/u instance db {task} -f json", env=env).json["fixes"][0]["commands"]:
                assert cli(shlex.split(command)[1:], env=env).code == 0
            assert cli(f"check tls/u instance db {task}", env=env).code == 0
        assert set(cli("export -f json", env=env).json["groups"]) - set(world.state.group_named) == {"personal-tls-u"}


def test_nobody_is_told_to_join_somebody_elses_personal_group():
    world = World().group("personal-tls-a", "project lab can_view").identity("a", "personal-tls-a").identity("b")
    fixes = world.inspector.why("tls/b project lab can_view").fixes
    assert fixes and not any("personal-tls-a" in command for fix in fixes for command in fix.commands)


def test_a_lasting_fix_survives_a_new_image_and_shows_the_new_instance():
    world, question = World().identity("u"), "tls/u lxc launch base c1 --project vault"
    narrow, lasting = (fix for fix in world.inspector.why(question).fixes if "grant tls/u" in fix.commands[0])
    assert len(narrow.remarks) == 2 and narrow.gains < lasting.gains
    world.add("instance", "c1", project="vault").add("image", "f" * 64, project="vault")
    for fix, verdict in ((narrow, "denied"), (lasting, "allowed")):
        after = inspector_of(apply_changes(world.state, fix.changes))
        assert after.check("tls/u instance c1 can_view project=vault").verdict == verdict
        assert after.check("tls/u image ffffff can_view project=vault").verdict == verdict


@pytest.mark.parametrize("subject", ["tls/ci", "idp-group/engineering", "group/starters"])
def test_the_lines_for_a_policy_file_make_the_same_changes(cli, tmp_path, subject):
    question = f"why {subject} instance db exec project=vault --demo"
    out, fixes = cli(f"{question} --policy").out, cli(f"{question} -f json").json["fixes"]
    blocks = out.partition("\nFix")[2].partition("\n")[2].split("\n\n")
    assert [yaml.safe_load(block) for block in blocks] == [fix["policy"] for fix in fixes]
    for block in blocks:
        (tmp_path / "access.yaml").write_text(f"{block}\n  expect: allowed {subject} instance db exec project=vault\n")
        assert cli(f"plan {tmp_path / 'access.yaml'} --demo").code == 1


def test_a_policy_file_cannot_lift_a_setting(cli):
    out = cli("why tls/old-lab --demo --policy -- lxc config set app security.nesting=true --project vault").out
    assert "# no policy file can hold this; run: lxc project set vault" in out


def test_the_advice_to_migrate_comes_once():
    world = World().identity("old", kind=principals.RESTRICTED, projects=["web"])
    (advice,) = world.inspector.why("tls/old lxc delete app/monday --project web").advice
    assert advice.endswith("lxauth certificate migrate old")


def test_each_fix_that_lets_somebody_edit_a_group_says_what_that_opens():
    fixes = World().inspector.why("tls/ci lxc auth group permission add auditors project web can_view").fixes
    assert fixes and all(fix.risks[0].rule == "can-gain-more" for fix in fixes)


@pytest.mark.parametrize(
    ("grants", "start"),
    [([], "this needs a grant and a setting"), (["network br0 can_view"], "no grant can help")],
)
def test_a_hidden_network_may_need_a_grant_as_well(grants, start):
    world = World().configure("web", restricted="true", restricted_networks_access="br1")
    world.group("crew", "project web can_view", *grants).identity("ann", "crew")
    (advice,) = world.inspector.why("tls/ann network br0 can_view project=web").advice
    assert advice.startswith(start) and advice.endswith("lxc project set web restricted.networks.access=br1,br0")
