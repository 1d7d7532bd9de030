"""Fixes that last and are ranked truly, and the guard on grants that lxauth works out."""

import random
import shlex

import pytest

from lxauth.render.terminal import Terminal
from lxauth.state.draft import apply_changes
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.asking import world_of
from tests.support.logs import FORMS, Script
from tests.support.worlds import World, generated, inspector_of, random_grants
from tests.support.writable import Fake

VIEW = "project web can_view"
CREATOR = VIEW, "project web can_create_instances"
BEN = "oidc/ben@example.com"


def granted(fix):
    """Each grant of the fix in words. One command may have several."""
    grants = []
    for command in fix.commands:
        words = command.split()[3:]
        joined = next((word for word in words if "," in word), None)
        for right in joined.split(",") if joined else [None]:
            grants.append(" ".join(right if word == joined else word for word in words))
    return grants


@pytest.mark.parametrize(
    ("question", "right"),
    [
        ("lxc start app --project web", "can_operate_instances"),
        ("instance app can_exec project=web", "can_operate_instances"),
        ("DELETE /1.0/instances/app?project=web", "can_delete_instances"),
        ("instance app can_view project=web", "can_view_instances"),
    ],
)
def test_case_62_whoever_creates_instances_gets_the_project_wide_fix_first(question, right):
    first, *others = world_of("6.9", *CREATOR).inspector.why(f"tls/probe {question}").fixes
    assert f"project web {right}" in granted(first)
    assert any("for that one instance" in remark for fix in others for remark in fix.remarks)
    narrow = world_of("6.9", VIEW).inspector.why(f"tls/probe {question}").fixes[0]
    assert granted(narrow)[-1].startswith("instance app")


@pytest.mark.parametrize(
    ("url", "entitlement", "right"),
    [
        ("/1.0/instances/job-{}", "can_update_state", "can_operate_instances"),
        ("/1.0/instances/job-{}", "can_delete", "can_delete_instances"),
        ("/1.0/instances/job-{}/snapshots/s", "can_view", "can_view_instances"),
    ],
)
def test_case_62_a_denial_on_an_instance_that_is_gone_has_a_fix(tmp_path, url, entitlement, right):
    log, method = Script(), {"can_update_state": "PUT", "can_delete": "DELETE", "can_view": "GET"}[entitlement]
    for run in range(9):
        path = url.format(run)
        request = f"{method} {path}{'/state' * (method == 'PUT')}?project=web"
        log.command(BEN, request, f"-{entitlement} {path}?project=web")
    (tmp_path / "log").write_text(FORMS["stderr"](log.events))
    world = World().group("web-devs", VIEW)
    denials = world.inspector.denials(BEN, tmp_path / "log").denials
    [fix] = [denial.explanation.fixes[0] for denial in denials if denial.explanation is not None]
    assert {denial.verdict for denial in denials} == {"unknown"} and f"project web {right}" in granted(fix)
    after = inspector_of(apply_changes(world.state, fix.changes)).denials(BEN, tmp_path / "log").denials
    assert all(denial.explanation is None for denial in after)


@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
def test_case_63_the_narrow_fix_comes_first_with_no_risk(version):
    fixes = World(version).inspector.why("ben idp_groups=engineering -- lxc exec db --project web -- id").fixes
    assert fixes[0].commands[-1] == f"lxauth grant {BEN} instance db can_exec project=web" and not fixes[0].risks


def test_case_63_a_risk_that_only_the_questions_idp_groups_show_is_shown():
    world = World("5.21.7").group("makers", "project vault instance_manager").idp_group("leads", "makers")
    question = "instance db can_view project=default"
    assert not world.inspector.why(f"ben idp_groups=engineering {question}").fixes[0].risks
    [risk] = world.inspector.why(f"ben idp_groups=leads {question}").fixes[0].risks
    assert (risk.rule, risk.subjects) == ("indirect-access", (BEN,))


def assert_each_line_passes(world, fix):
    state = world.state
    for command in fix.commands:
        words = shlex.split(command)
        if words[:2] == ["lxauth", "grant"]:
            preview = inspector_of(state).admin.grant(words[2], words[3:]).failing_on("medium")
            assert not preview.objections, fix.commands
            state = apply_changes(state, preview.changes)


@pytest.mark.parametrize(
    "question",
    [
        "stray -- lxc exec db --project web -- id",
        "stray instance db file-pull project=web",
        "stray -- lxc snapshot db --project web; lxc console app --project web",
        "ben idp_groups=engineering -- lxc exec db --project web -- id",
    ],
)
@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
def test_case_64_a_fix_with_no_risk_passes_at_each_line(version, question):
    world = World(version)
    safe = [fix for fix in world.inspector.why(question).fixes if not fix.risks]
    assert safe
    for fix in safe:
        assert_each_line_passes(world, fix)


@pytest.mark.parametrize("seed", range(8))
def test_case_64_so_does_each_generated_fix(seed):
    world, rng = generated(seed), random.Random(seed)
    questions = [[f"tls/t{seed % 3}", on.address.request_url, name] for on, name in random_grants(world, rng, 20)]
    safe = [fix for question in questions for fix in world.inspector.why(question).fixes if not fix.risks]
    assert safe
    for fix in safe:
        assert_each_line_passes(world, fix)


@pytest.mark.parametrize("question", ["instance db can_exec project=web", "lxc delete db --project web"])
def test_case_65_the_group_that_works_in_the_project_is_preferred(question):
    commands = " ".join(fix.commands[-1] for fix in World().inspector.why(f"ben {question}").fixes)
    assert "grant web-devs" in commands and "shared-net" not in commands and "deploy" not in commands


def test_case_65_a_machine_may_still_join_the_machines_group():
    fixes = World().group("dbas").group("web-leads").inspector.why("stray lxc delete db --project web").fixes
    assert "lxauth identity group add tls/stray deploy" in [fix.commands[0] for fix in fixes]


@pytest.mark.parametrize("held", [(), (VIEW,)])
@pytest.mark.parametrize(
    ("question", "right"),
    [
        ("GET /1.0/instances?project=web", "can_view_instances"),
        ("lxc list --project web", "can_view_instances"),
        ("lxc profile list --project web", "can_view_profiles"),
    ],
)
def test_case_66_the_fix_fills_a_list_that_would_be_empty(held, question, right):
    inspector = world_of("6.9", *held).inspector
    explanation = inspector.why(f"tls/probe {question}")
    assert bool(explanation) == bool(held) and f"project web {right}" in granted(explanation.fixes[0])
    assert right in [change.entitlement for change in inspector.admin.grant("probe", question).changes]


def test_case_66_a_list_that_shows_something_or_is_only_a_look_up_needs_no_fix():
    inspector = world_of("6.9", VIEW, "instance app can_view project=web").inspector
    assert not inspector.why("tls/probe lxc list --project web").fixes
    changes = inspector.admin.grant("probe", "lxc publish app --alias new --project web").changes
    assert changes and "can_view_image_aliases" not in [change.entitlement for change in changes]


@pytest.fixture
def server(cli, tmp_path):
    fake = FakeLxd(World().state, "root")
    with serving(fake, tmp_path) as env:
        yield Fake(cli, env, fake)


@pytest.mark.parametrize(
    "about",
    [
        "-- lxc config set core.https_address :8443",
        "-- lxc auth group permission add starters server admin",
        "-- lxc auth group permission add students server admin",
        "PUT /1.0",
        "--script -",
    ],
)
def test_a_derived_grant_that_makes_an_administrator_needs_force(server, about):
    before, text = server.grants("starters"), "lxc list\nlxc config set images.auto_update_interval 0"
    for options in ("", "--yes", "--dry-run"):
        result = server.run(f"grant starters {options} {about}", text)
        assert result.code == 4 and "`--force`" in result.err and server.grants("starters") == before
    assert server.run(f"grant starters --force {about}", text).code == 0 and server.grants("starters") != before


@pytest.mark.parametrize(("answer", "code"), [("y\n", 0), ("n\n", 2), ("", 2)])
def test_on_a_terminal_it_asks(server, monkeypatch, answer, code):
    monkeypatch.setattr(Terminal, "is_interactive", True)
    before, result = server.grants("starters"), server.run("grant -q starters -- lxc config set user.x=1", answer)
    assert result.code == code and "can-gain-more" in result.err and "Grant it? [y/N]" in result.err
    assert (server.grants("starters") != before) == (code == 0)


def test_rights_that_are_named_need_no_force(server):
    assert server.run("grant starters server can_edit").code == 0


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("lxc config set app security.privileged=true --project vault", "take over the host"),
        ("'lxc copy app x; lxc start x'", "can_operate_instances gives more than is needed"),
        ("lxc exec app -- id", "would work in project `web`"),
    ],
)
def test_grant_shows_the_warnings_of_why(cli, command, warning):
    why, grant = cli(f"why --demo ci -- {command}"), cli(f"grant --demo --dry-run deploy -- {command}")
    assert warning in why.out and warning in grant.err
