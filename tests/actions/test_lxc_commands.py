"""Pasted commands and requests, through `check`, `why`, `who` and `grant`."""

import shlex
from dataclasses import replace

import pytest

from lxauth.state import principals
from lxauth.words.tasks import TASKS
from tests.support.worlds import World, inspector_of

# Scripts see the task as `entitlement`, beside the entity's type.
TASK_OF = {
    "list": "project list",
    "ls -f csv -c n": "project list",
    "list --all-projects": "server list-all",
    "info app --show-log": "instance info",
    "config show app": "instance info",
    "monitor": "project monitor",
    "monitor --type operation": "project monitor-operations",
    "monitor --type=logging --type operation": "project monitor-log",
    "query /1.0/metrics?project=web": "project metrics",
    "query /1.0/metrics": "server metrics-all",
    "start app db": "instance start",
    "stop app": "instance stop",
    "restart app": "instance restart",
    "stop --all": "project stop-all",
    "exec app -- ls -l --project other": "instance exec",
    "shell app": "instance exec",
    "console app": "instance console",
    "console app --show-log": "instance console-log",
    "file pull -r app/etc/a:b db/etc .": "instance file-pull",
    "file push a b app/tmp/": "instance file-push",
    "file delete app/tmp/a": "instance file-push",
    "file mount app/etc dir": "instance file-mount",
    "snapshot app s1": "instance snapshot",
    "restore app monday": "instance restore",
    "delete app/monday": "instance snapshot-delete",
    "export app out.tar.gz": "instance export",
    "import out.tar.gz c2": "project import",
    "config set app limits.cpu 2": "instance config-set",
    "rename app c2": "instance rename",
    "mv app c2": "instance rename",
    "rebuild base app": "instance rebuild",
    "delete app": "instance delete",
    "delete --force app": "instance delete-running",
    "storage volume attach slow data app data /mnt": "instance volume-attach",
    "config device add app data disk pool=slow source=data path=/mnt": "instance volume-attach",
    "network attach br0 app eth0": "instance network-attach",
    "config device add app eth0 nic network=br0": "instance nic-add",
    "profile add app large": "instance profile-add",
    "launch base": "project create",
    "launch prod:base prod:c2": "project create",
    "init --empty c2 -n br0": "project create-empty",
    "init base c2 --storage slow": "project create-storage",
    "init base c2 -p default -p large": "project create-profile",
    "init base c2 --network br0": "project create-network",
    "copy app c2": "instance copy",
    "copy app/monday c2": "instance copy",
    "copy app c2 --target-project lab": "instance copy-across",
    "move app c2 --target-project lab": "instance move-across",
    "publish app": "instance publish",
    "publish app --alias mine": "instance publish-alias",
}
SEES_WEB = "project web can_view"


def world_of(*grants, version="6.9"):
    return World(version).group("own", *grants).identity("u", "own")


@pytest.fixture
def ask(cli, tmp_path):
    """Runs a command on a snapshot of the world."""

    def run(world, line):
        return cli(["--snapshot", world.save(tmp_path / "world.json"), *shlex.split(line)])

    return run


@pytest.mark.parametrize(("command", "task"), TASK_OF.items())
def test_a_command_that_is_a_task_keeps_its_name(cli, command, task):
    answer = cli(f"check --demo -f json tls/root-laptop -- lxc {command}").json
    assert (answer["verdict"], f"{answer['entity']['type']} {answer['entitlement']}") == ("allowed", task)


def test_every_task_has_a_command():
    assert TASKS.keys() - {task.split()[1] for task in TASK_OF.values()} == {"create-borrowed", "launch"}


@pytest.mark.parametrize("version", ["5.21.7", "6.5", "6.9", "main"])
def test_granting_a_task_allows_it(version):
    for task in TASKS.values():
        about = {"instance": "instance app", "project": "project web", "server": "server"}[task.on[0]]
        keys = {"image": "image=base", "network": "network=br0", "target_project": "target_project=lab"}
        words = " ".join([about, task.name, "project=web", *(keys[key] for key in task.keys)])
        inspector = world_of(version=version).inspector
        after = inspector.admin.grant("own", words).after.state
        assert inspector_of(after).check(f"tls/u {words}"), words


@pytest.mark.parametrize("command", ["", "frobnicate app", "start", "start app -z", "copy app prod:c2 --project"])
def test_a_line_that_lxc_would_reject_is_unknown(cli, command):
    result = cli(f"check --demo tls/root-laptop -- lxc {command}")
    assert (result.code, result.out) == (3, "unknown\n") and result.err.startswith("note: ")


def test_a_command_that_sends_nothing_is_allowed_to_somebody_who_cannot_log_in():
    inspector = World().identity("late", days=-1).inspector
    assert inspector.check("tls/late lxc remote list") and not inspector.check("tls/late lxc storage list")


def test_case_22_a_restricted_project_names_its_setting_and_the_line_that_lifts_it(ask):
    world = world_of("project web operator").configure("web", restricted="true")
    for question in ("-- lxc snapshot app --project web", "instance app snapshot project=web"):
        result = ask(world, f"check tls/u {question}")
        assert result.code == 1 and "lxc project set web restricted.snapshots=allow" in result.err
    why = ask(world, "why -f json tls/u -- lxc snapshot app --project web").json
    assert [fix["commands"] for fix in why["fixes"]] == [["lxc project set web restricted.snapshots=allow"]]
    assert [(one["project"], one["setting"]) for one in why["obstacles"]] == [("web", "restricted.snapshots")]


def test_case_23_an_image_of_a_public_remote_needs_no_view():
    grants = ("project default can_view", "project default can_create_instances")
    assert world_of(*grants).inspector.check("tls/u lxc launch ubuntu:24.04 c2")
    assert world_of(grants[0]).inspector.check("tls/u lxc launch ubuntu:24.04 c2").verdict == "denied"


def test_case_24_a_filtered_list_is_allowed_and_says_how_much_is_left_out():
    inspector = world_of("project default can_view", "profile large can_view").inspector
    assert inspector.check("tls/u lxc profile show default").verdict == "denied"
    listed = inspector.check("tls/u lxc profile list")
    assert listed and listed.notes == ("LXD leaves out 1 of 2 profiles, which tls/u cannot view",)


def test_case_25_attaching_a_volume_needs_its_view():
    question, grants = "tls/u lxc storage volume attach slow data db /mnt", ("instance db can_edit",)
    assert world_of("project default can_view", *grants).inspector.check(question).verdict == "denied"
    view = "storage_volume data can_view pool=slow type=custom"
    assert world_of("project default can_view", view, *grants).inspector.check(question)


def test_case_27_a_name_in_the_command_is_resolved(cli):
    result = cli("check tls/ci --demo -- lxc delete app/mondey --project web")
    assert result.code == 2 and "did you mean `app/monday`?" in result.err


def test_a_fix_has_both_the_grant_and_the_setting():
    world = world_of(SEES_WEB).configure("web", restricted="true")
    fix = world.inspector.why("tls/u lxc snapshot app --project web").fixes[0]
    assert fix.commands == (
        "lxauth grant own instance app can_view project=web",
        "lxauth grant own instance app can_manage_snapshots project=web",
        "lxc project set web restricted.snapshots=allow",
    )


def test_settings_that_belong_together_are_lifted_by_one_line():
    """With no paths, `restricted.devices.disk=allow` opens the whole host."""
    inspector = world_of("project web operator").configure("web", restricted="true").inspector
    denial = inspector.why("tls/u lxc config device add app d disk source=/srv/share path=/mnt --project web")
    line = "lxc project set web restricted.devices.disk=allow restricted.devices.disk.paths=/srv/share"
    assert denial.fixes[0].commands == (line,)
    assert [note for note in denial.decision.notes if "lxc project set" in note] == [f"to lift that: {line}"]


def test_a_setting_that_opens_the_host_is_never_given_without_its_warning(ask):
    world = world_of("project web operator").configure("web", restricted="true")
    question = "tls/u -- lxc config set app security.privileged=true --project web"
    for text in (ask(world, f"why {question}").out, ask(world, f"check {question}").err):
        assert text.index("take over the host") < text.index("lxc project set")


def test_what_the_line_does_not_show_is_unknown_and_a_task_has_no_details():
    inspector = world_of("project web operator").configure("web", restricted="true").inspector
    edit = inspector.check("tls/u lxc config edit app --project web")
    assert edit.verdict == "unknown" and "restricted.containers" in " ".join(edit.notes)
    assert inspector.check("tls/u project web import")


def test_a_snapshot_without_limits_cannot_judge_what_a_limit_could_refuse():
    inspector = inspector_of(replace(World().state, has_limits=False))
    decision = inspector.check("me lxc init --empty c2 --project web")
    assert decision.verdict == "unknown" and "take a new snapshot" in " ".join(decision.notes)
    assert inspector.check("me lxc start app --project web") and inspector.check("me project web create-empty")


def test_why_leads_with_what_failed_and_its_fixes_can_be_pasted(cli):
    question = "--demo tls/ci -- lxc launch base c2 --network br0 --project web"
    tree, _, fixes = cli(f"why {question}").out.partition("\n\n")
    assert [line[4] for line in tree.splitlines()[1:6]] == list("✗✗✓✓✓") and "#member" not in tree
    assert {line.split()[0] for line in fixes.splitlines()[1:] if line} == {"#", "lxauth"}
    assert "#member" in cli(f"why --details {question}").out


@pytest.mark.parametrize(
    "words",
    [
        "-- lxc restart app",
        "-- lxc image list",
        "'lxc launch ubuntu:24.04 c2'",
        "instance app can_exec",
        "server admin",
        "/1.0/instances/app can_exec",
        "GET /1.0/instances/app",
    ],
)
def test_why_with_no_subject_is_about_me_and_check_insists_on_one(cli, words):
    answer = cli(f"why --demo -f json {words}").json
    assert (answer["subject"], answer["verdict"]) == ("unix/root", "allowed")
    assert cli(f"check --demo {words}").code == 2


@pytest.mark.parametrize(
    "line",
    [
        "lxc remote add prod --token hunter2",
        "lxc remote add prod eyJhunter2" + "A" * 60,
        "lxc config set core.trust_password hunter2",
        "lxc config set oidc.client.secret=hunter2",
        "lxc exec app --env app.DB_PASSWORD=hunter2 -- true",
        "lxc exec app --env DB_PASSWORD=hunter2 -- true",
        "lxc storage bucket key create slow b k --secret-key=hunter2 --frobnicate",
        """lxc query -X POST /1.0/certificates -d '{"trust_token": "hunter2"}'""",
        "lxc launch base c2 --config=user.password=hunter2",
        "lxc network zone set default.example.net peers.a.key=hunter2",
        "lxc config set core.proxy_https http://u:hunter2@proxy:3128",
        "GET /1.0/images/base/export?secret=hunter2",
    ],
)
@pytest.mark.parametrize("format", ["table", "json"])
def test_a_secret_in_the_line_is_not_repeated(cli, line, format):
    result = cli(f"why --demo -f {format} tls/ci -- {line}")
    batch = cli(f"check --demo -f {format} --batch -", stdin=f"tls/ci -- {line}")
    assert result.out and batch.out and "hunter2" not in result.out + result.err + batch.out + batch.err


@pytest.mark.parametrize("then", ["true; lxc", "true&&lxc", "true && lxc", "true |lxc"])
def test_a_second_command_in_the_line_is_judged_too(then):
    inspector = world_of(SEES_WEB, "instance app can_exec project=web").inspector
    assert inspector.check(f"tls/u project=web lxc exec app -- {then} delete app").verdict == "denied"
    assert inspector.check(f"tls/u project=web lxc exec app -- sh -c '{then} delete app'")


@pytest.mark.parametrize("start", ["-- lxc", "$ lxc", "lxc.exe", "lxd.lxc", "/snap/bin/lxc"])
def test_the_ways_to_start_a_command(start):
    assert World().inspector.check(f"me {start} exec app -- true").entitlement == "exec"


@pytest.mark.parametrize(
    ("command", "verdict"),
    [("profile remove app large", "unknown"), ("storage volume unset slow data size", "allowed")],
)
def test_taking_something_away_under_a_limit(command, verdict):
    world = World().configure("web", limits_cpu="4", limits_disk="10GiB").as_old_snapshot()
    assert world.inspector.check(f"me lxc {command} --project web").verdict == verdict


def test_a_request_with_no_body_is_the_plain_one():
    inspector = world_of(SEES_WEB, "project web can_create_instances").inspector
    plain = inspector.check("tls/u POST /1.0/instances?project=web")
    assert plain and "a copy also needs can_view" in plain.notes[0]
    body = '{"source": {"type": "copy", "source": "app"}}'
    assert inspector.check(["tls/u", "POST", "/1.0/instances?project=web", body]).verdict == "denied"


@pytest.mark.parametrize(
    ("command", "verdict"), [("start app", "denied"), ("init --empty c2", "denied"), ("stop app", "allowed")]
)
def test_a_standby_replica_neither_takes_nor_starts_instances(command, verdict):
    inspector = World().configure("web", replica_mode="standby").inspector
    assert inspector.check(f"me lxc {command} --project web").verdict == verdict


@pytest.mark.parametrize(("network", "code"), [("enp5s0", 0), ("lo", 0), ("br00", 2), ("office", 2)])
def test_a_name_that_is_no_network_is_a_host_interface_only_if_it_looks_like_one(cli, network, code):
    assert cli(f"check --demo me -- lxc launch base c2 --network {network}").code == code


def test_a_group_may_be_called_lxc():
    explanation = World().group("lxc").inspector.why("lxc project web operator")
    assert (explanation.decision.subject, explanation.decision.verdict) == ("group/lxc", "denied")


@pytest.mark.parametrize(
    "request_words",
    [
        "PUT /1.0/profiles/large?project=web",
        "'PUT /1.0/profiles/large?project=web'",
        "put https://lxd.example.com:8443/1.0/profiles/large?project=web&project=lab",
        "PUT /1.0/profiles/large project=web",
        """PATCH /1.0/profiles/large?project=web '{"config": {"limits.cpu": "4"}}'""",
        "lxc query -X PUT /1.0/profiles/large?project=web -d {}",
    ],
)
def test_a_request_is_a_question(request_words):
    assert world_of(SEES_WEB, "profile large can_edit project=web").inspector.check(f"tls/u {request_words}")
    assert world_of(SEES_WEB, "profile large can_view project=web").inspector.why(f"tls/u {request_words}").unmet


@pytest.mark.parametrize(
    "words",
    [
        "PUT /1.0/profiles/large '{oops'",
        "GET /1.0/instances extra",
        "GET /1.0/nothing",
        "GET /1.0/instances/%00a",
    ],
)
def test_a_bad_request_is_an_error(cli, words):
    assert cli(f"check --demo me -- {words}").code == 2


def test_who_can_run_a_command_agrees_with_check():
    world = world_of("project web operator").configure("lab", restricted="true")
    inspector = world.identity("meter", kind=principals.METRICS).inspector
    labels = [world.state.label(identity) for identity in world.state.identities.values()]
    for command in ("export app --project web", "list --all-projects", "snapshot app --project lab", "storage list"):
        rows = {row.subject: row.verdict for row in inspector.who(f"lxc {command}").rows}
        assert {label: rows.get(label, "denied") for label in labels} == {
            label: inspector.check(f"{label} token=valid lxc {command}").verdict for label in labels
        }


def test_granting_a_command_gives_all_that_it_needs_and_names_the_setting():
    inspector = world_of().configure("web", restricted="true").inspector
    preview = inspector.admin.grant("own", "lxc export app --project web")
    assert {(change.entity.name, change.entitlement) for change in preview.changes} == {
        ("web", "can_view"),
        ("app", "can_view"),
        ("app", "can_manage_backups"),
    }
    assert "restricted.backups=allow" in " ".join(preview.notes)


def test_a_command_that_is_not_understood_is_not_granted(cli):
    result = cli("grant --demo --dry-run deploy -- lxc lanch base")
    assert result.code == 2 and "`launch`" in result.err


@pytest.mark.parametrize(
    ("version", "line", "dropped"),
    [
        ("5.21.7", "identity group add tls/ci auditors", "membership of group `deploy`"),
        ("6.9", "identity group add tls/ci auditors", None),
        ("5.21.7", "idp-group group add it auditors", "mapping to group `platform`"),
        ("6.9", "idp-group group add it auditors", "mapping to group `platform`"),
    ],
)
def test_a_write_that_drops_what_its_caller_cannot_view_says_so(version, line, dropped):
    notes = World(version).inspector.check(f"tls/stray lxc auth {line}").notes
    assert [dropped in note for note in notes if "silently drops" in note] == ([True] if dropped else [])
