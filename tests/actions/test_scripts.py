"""`--script`: the commands that are found, what they need, and what is not known."""

import pytest

from lxauth import FileError, UnknownName
from lxauth.state.draft import apply_changes
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.asking import world_of
from tests.support.worlds import World, inspector_of

VIEW = "project web can_view"
CREATE = VIEW, "project web can_create_instances", "project web can_view_instances"
JOB = """#!/bin/bash
set -euo pipefail
name="job-$CI_JOB_ID"
lxc project switch web
trap 'lxc delete "$name"' EXIT
lxc copy app "$name"
lxc start "$name"
lxc list
"""


def verdict(script, text, *grants, world=None, **variables):
    world = (world or world_of("6.9")).group("probe", *grants)
    return str(world.inspector.check("tls/probe", script=script(text), variables=variables).verdict)


def grants_for(script, text):
    preview = world_of("6.9").inspector.admin.grant("probe", script=script(text))
    return {f"{change.entity.type} {change.entity.name} {change.entitlement}" for change in preview.changes}


def test_case_61_what_a_script_creates_takes_the_project_wide_right(cli, script, tmp_path):
    world, path = world_of("6.9", *CREATE), script(JOB)
    source = ["--snapshot", world.save(tmp_path / "saved.json"), "--script", path]
    lines = cli(["why", "tls/probe", *source]).out.splitlines()
    assert lines[0] == f"denied  tls/probe cannot run 2 of the 5 lxc commands in {path}"
    assert lines[2].endswith("needs can_operate_instances on project web, as line 6 creates the instance")
    assert lines[3].endswith("lines 4, 6 and 8")
    answer = cli(["why", "tls/probe", *source, "-f", "json"]).json
    assert answer["commands"][1] == {"line": 5, "command": 'lxc delete "job-$CI_JOB_ID"', "verdict": "denied"}
    fix = answer["fixes"][0]
    assert fix["commands"] == ["lxauth grant probe project web can_delete_instances,can_operate_instances"]
    assert "can_delete_instances on project web is for line 5" in fix["notes"]
    changes = world.inspector.admin.grant("probe", script=path).changes
    assert inspector_of(apply_changes(world.state, changes)).check("tls/probe", script=path)
    holders = {row["subject"] for row in cli(["who", *source, "-f", "json"]).json}
    assert "tls/ci" in holders and "tls/probe" not in holders


@pytest.mark.parametrize(
    ("text", "needed"),
    [
        ("lxc copy app job1; lxc start job1", "project web can_operate_instances"),
        ("lxc init --empty a; lxc snapshot a s; lxc restore a s", "project web can_edit_instances"),
        ("lxc snapshot app; lxc restore app snap0", "instance app can_edit"),
        ("lxc snapshot app s; lxc delete app/s", "instance app can_manage_snapshots"),
        ("lxc import b.tar; lxc exec restored -- id", "project web can_operate_instances"),
        ("lxc rename app old; lxc delete old", "instance app can_delete"),
        ("lxc delete db; lxc init --empty db", "project web can_delete_instances"),
        ("lxc delete -f new || true; lxc init --empty new", "project web can_delete_instances"),
        ("lxc info new || lxc init --empty new", "project web can_view_instances"),
        ("lxc init --empty job-$ID; lxc delete job-5", "project web can_delete_instances"),
        ("lxc init --empty a; lxc stop --all", "project web can_operate_instances"),
        ("lxc copy app db --refresh; lxc delete db", "instance db can_delete"),
        ("lxc profile create p; lxc profile set p limits.cpu=1", "project web can_edit_profiles"),
        (
            "lxc storage volume create fast v; lxc storage volume delete fast v",
            "project web can_delete_storage_volumes",
        ),
        ("lxc publish app --alias made; lxc image delete made", "project web can_delete_images"),
        ("lxc network create n; lxc network delete n", "project default can_delete_networks"),
        ("for c in $(lxc list -c n); do lxc export $c; done", "project web can_operate_instances"),
        ("for f in *.tar; do lxc delete ${f%.tar}; done", "project web can_delete_instances"),
        ("lxc project create p; lxc project delete p", "server  can_delete_projects"),
    ],
)
def test_case_61_each_kind_of_new_name_gets_a_grant_that_lasts(script, text, needed):
    text = f"lxc project switch web\n{text}"
    assert needed in grants_for(script, text)
    world, path = world_of("6.9"), script(text)
    changes = world.inspector.admin.grant("probe", script=path).changes
    assert inspector_of(apply_changes(world.state, changes)).check("tls/probe", script=path)
    for change in changes:  # It is the smallest set.
        others = [one for one in changes if one != change]
        is_project_view = (change.entity.type, change.entitlement) == ("project", "can_view")
        assert is_project_view or not inspector_of(apply_changes(world.state, others)).check("tls/probe", script=path)


def test_a_grant_on_todays_instance_does_not_reach_the_one_that_replaces_it(script):
    on_db = "instance db can_delete project=web", "instance db can_update_state project=web"
    text = "lxc project switch web; lxc delete db; lxc init --empty db"
    assert verdict(script, text, *CREATE, *on_db) == "allowed"
    assert verdict(script, f"{text}; lxc start db", *CREATE, *on_db) == "denied"


@pytest.mark.parametrize(
    "text",
    [
        "lxc copy app job1\nlxc start job2",
        'lxc init --empty "$name"\nlxc start job2',
        "lxc list\nlxc start job2; lxc init --empty job2",
        "lxc list\nlxc delete job2 || true",
        "lxc init --empty job2 --project web\nlxc start job2",
    ],
)
def test_a_name_that_no_earlier_command_creates_is_an_error(script, text):
    with pytest.raises(UnknownName, match=r"job\.sh:2: no instance `job2`"):
        verdict(script, text)


@pytest.mark.parametrize(
    "text",
    [
        "f() { lxc delete app; }",
        "f() { local c=$1; lxc delete $c; }; f app",
        "if false; then :; else lxc delete app; fi",
        "case $1 in a) lxc list ;; *) lxc delete app ;; esac",
        "while :; do lxc delete app; done",
        "trap 'lxc delete $c' EXIT; c=app",
        "for verb in info delete; do lxc $verb app; done",
        "LXC='lxc --project default'; $LXC delete app",
        'lxc() { command lxc "$@" app; }; lxc delete',
        'args=(delete app); lxc "${args[@]}"',
        "lxc alias add drop delete; lxc drop app",
        "lxc list -c n | xargs -r -n1 lxc delete",
        "exit 0; lxc delete app",
        'test() { lxc delete "$1"; }; test app',
    ],
)
def test_every_branch_counts(script, text):
    assert verdict(script, text, "project default can_view", "project default can_view_instances") == "denied"
    assert verdict(script, text, "project default can_view", "project default can_delete_instances") == "allowed"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lxc project switch web; lxc info app", "allowed"),
        ("(lxc project switch web); lxc info app", "allowed"),
        ("lxc info app; lxc project switch web", "denied"),
        ("[ -f x ] && lxc project switch web; lxc info app", "denied"),
        ("lxc project switch web; lxc info app --project default", "denied"),
        ("p=web; (p=vault); lxc info app --project $p", "allowed"),
        ("p=web; [ -f x ] && p=vault; lxc info app --project $p", "denied"),
        ("p=vault; if [ -f x ]; then p=web; else exit; fi; lxc info app --project $p", "allowed"),
        ("if [ -f x ]; then p=web c=app; else p=default c=db; fi; lxc info $c --project $p", "allowed"),
        ('c=; [ -f x ] && c=app; [ -n "$c" ] && lxc start "$c" --project web', "allowed"),
        ("lxc remote add ci $URL --project web; lxc remote switch ci; lxc info app", "allowed"),
    ],
)
def test_variables_and_switches_are_followed(script, text, expected):
    grants = VIEW, "instance app operator project=web", "instance db can_view"
    assert verdict(script, text, *grants) == expected


def test_a_switch_to_another_server_is_unknown(cli, script, tmp_path):
    remotes = "{far: {addr: 'https://far.example:8443', protocol: lxd}}"
    script(f"default-remote: local\nremotes: {remotes}\n", "config.yml")
    for switch in ("lxc remote switch far", "export LXC_REMOTE=far"):
        path = script(f"{switch}\nlxc list")
        result = cli(["check", "--demo", "starter", "--script", path], env={"LXD_CONF": str(tmp_path)})
        assert result.code == 3 and "line 2: the command is for remote `far`" in result.err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('lxc list --project "$P"', "the project comes from `$P`"),
        ('lxc project switch "${P:-web}"', "the project comes from `$P`"),
        ('p=$(cat f); lxc list --project "$p"', "the project comes from `$p`"),
        ('lxc start "$R:app"', "the remote comes from `$R`"),
        ("lxc $VERB app", "the command comes from `$VERB`"),
        ("lxc delete --$FLAG app", "a flag comes from `$FLAG`"),
        ("lxc delete $FLAGS app", "may hold flags comes from `$FLAGS`"),
        ("lxc list $FLAGS", "may hold flags comes from `$FLAGS`"),
        ('lxc start "$@"', "comes from `$@`"),
        ('lxc config set "$A" "$B"', "`$A` and `$B`"),
        ('lxc query -X "$METHOD" /1.0/instances/app', "`$METHOD`"),
        ('lxc query "/1.0/instances?project=$P"', "`$P`"),
        ('lxc config device add app d disk source="$DIR" path=/d --project vault', "`$DIR`"),
        ('lxc config device add app d "$TYPE" --project vault', "`$TYPE`"),
        ('eval "$line"', "`eval` runs text from `$line`"),
        ('"$LXC" list', "`$LXC`"),
        ("source ./common.sh", "another file"),
        ("./deploy.sh", "another script"),
        ("ssh host lxc list", "another program"),
        ("f() { f; }; f", "calls itself"),
    ],
)
def test_what_cannot_be_read_is_unknown_with_its_line(cli, script, text, said):
    result = cli(["check", "--demo", "root-laptop", "--script", script(f"lxc list\n{text}")])
    assert result.code == 3 and "line 2: " in result.err and said in result.err and "\\x00" not in result.err


@pytest.mark.parametrize("maker", ["source setup.sh", "lxc init --empty made $FLAGS", 'lxc init "$@"'])
def test_a_name_that_an_unknown_line_may_create_is_no_error(cli, script, maker):
    path = script(f"{maker}\nlxc start made\nlxc delete made")
    result = cli(["check", "--demo", "root-laptop", "--script", path])
    assert result.code == 3 and "no instance `made` in project `default` today, and line 1 may create it" in result.err


def test_a_denial_outweighs_what_is_unknown(script):
    assert verdict(script, 'eval "$x"; lxc delete app') == "denied"


@pytest.mark.parametrize("start", ["", 'P="${P:-vault}"', "P=$(cat f)", "read -r P", 'P="$1"'])
def test_var_gives_a_variable_its_value(script, start):
    text = f'{start}\nlxc list --project "$P"'
    assert [verdict(script, text, VIEW, P=project) for project in ("web", "vault")] == ["allowed", "denied"]


def test_var_gives_an_argument_and_never_overrides_the_scripts_own_value(script):
    assert verdict(script, 'lxc list --project "$2"', VIEW, **{"2": "web"}) == "allowed"
    assert verdict(script, 'P=vault; lxc list --project "$P"', VIEW, P="web") == "denied"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lxc snapshot app --project vault", "denied"),
        ("lxc project set vault restricted.snapshots=allow; lxc snapshot app --project vault", "allowed"),
        ("x && lxc project set vault restricted.snapshots=allow; lxc snapshot app --project vault", "unknown"),
        ("lxc project create p -c restricted=true; lxc init --empty a --project p; lxc export a --project p", "denied"),
        ("lxc project create p; lxc init --empty a --project p; lxc export a --project p", "allowed"),
        ("lxc project show vault || lxc project create vault; lxc snapshot app --project vault", "denied"),
        ("lxc init --empty a --project web", "allowed"),
        ("lxc init --empty a --project web; lxc init --empty b --project web", "unknown"),
        ("lxc project switch web; lxc init --empty a; lxc delete a; lxc init --empty b", "allowed"),
    ],
)
def test_a_projects_settings_and_counts_follow_the_script(script, text, expected):
    world = world_of("6.9").configure("web", limits_instances="3").configure("vault", restricted_snapshots="block")
    assert verdict(script, text, "server admin", world=world) == expected


def test_grant_gives_what_it_can_read_and_says_what_it_cannot(cli, script):
    path = script('lxc delete app\neval "$more"')
    result = cli(["grant", "starters", "--demo", "--dry-run", "--script", path])
    assert result.code == 3 and "can_delete" in result.out and "nothing is granted for line 2" in result.err
    assert cli(["grant", "starters", "--demo", "--dry-run", "--script", script('eval "$more"')]).code == 2


def test_nothing_is_executed(cli, script, tmp_path):
    mark = tmp_path / "ran"
    text = f"touch {mark}; x=$(touch {mark}); eval 'touch {mark}'; lxc list > {mark}"
    assert cli(["check", "--demo", "starter", "--script", script(text)]).code == 0 and not mark.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script_reads_however_it_was_saved_and_from_standard_input(cli, encoding):
    data = "# é\r\nlxc project switch web\r\nlxc info app\r\n".encode(encoding)
    assert cli("check --demo ci --script -", data).out == "allowed\n"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("lxc list\nif true; then\n  lxc list\n", r"job\.sh:2: this does not parse"),
        ("lxc list\nlxc exec app -- echo 'hunter2\n", r"job\.sh:2: this does not parse"),
        ("lxc list\nfi\n", r"job\.sh:2: this does not parse"),
        ("lxc list\n\0", r"job\.sh` has NUL bytes \(line 2\)"),
        ("lxc exec app -- sh <<END\nls\nEND \n", r"job\.sh:1: .* with no space before or after"),
        ("lxc list\nlxc\u00a0start\u00a0$name", r"job\.sh:2: this has a no-break space"),
        ("if\u00a0lxc list; then :; fi", r"job\.sh:1: this has a no-break space"),
        ("echo hello", "runs no `lxc` command"),
        ("", "runs no `lxc` command"),
        ("lxc list\n" * 2**17, "limit of 1 MiB"),
        ("( " * 5000 + "lxc list" + " )" * 5000, "limit of 64 levels"),
        ("x=" + '"$(echo ' * 2000 + "a" + ')"' * 2000, "limit of 64 levels"),
        ("x=" + "${a:-" * 5000 + "a" + "}" * 5000, "limit of 64 levels"),
        ("".join(f"f{n}() {{ f{n + 1}; }}\n" for n in range(500)) + "f0", "limit of 64 levels"),
        ("".join(f"f{n}() {'( ' * 50}f{n + 1}{' )' * 50}\n" for n in range(50)) + "f0", "limit of 64 levels"),
        (
            "for a in {1..99}; do for b in {1..99}; do for c in {1..99}; do :; done; done; done",
            "limit of 100,000 steps",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_script_gets_an_error_that_names_the_cause(script, text, said):
    with pytest.raises(FileError, match=said) as caught:
        verdict(script, text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "words",
    [
        "check ci --var P=web -- lxc list",
        "check ci --script JOB --var P",
        "check ci --script JOB --var 'a b=c'",
        "check ci instance app exec --script JOB",
        "check --script JOB",
        "check --script JOB --batch JOB",
        "who instance app --script JOB",
        "grant deploy --dry-run",
        "who",
        "why",
    ],
)
def test_words_that_do_not_go_together_are_an_error(cli, script, words):
    assert cli("--demo " + words.replace("JOB", str(script("lxc list")))).code == 2


@pytest.mark.parametrize(("version", "caller"), [("6.9", "root"), ("5.21.7", "tls/root-laptop")])
def test_a_long_script_takes_no_more_requests_than_one_command(cli, script, tmp_path, version, caller):
    one = "lxc launch base new --network br0 --profile large --project web"
    lines = (f"lxc launch base c{n} -n br0 -p large; lxc exec c{n} -- id; lxc profile show large" for n in range(200))
    with serving(FakeLxd(World(version).state, caller), tmp_path, https=caller != "root") as env:
        counts = [
            int(cli(["check", "ci", "--stats", "--script", script(text)], env=env).err.split("stats: ")[1].split()[0])
            for text in (one, "lxc project switch web\n" + "\n".join(lines))
        ]
    assert counts[1] <= counts[0]


@pytest.mark.parametrize("create", ["lxc project create vault || true", "lxc project create vault"])
def test_creating_a_project_that_exists_changes_neither_its_settings_nor_its_grants(script, create):
    text = f"{create}\nlxc init --empty x --project vault"
    assert verdict(script, f"{text} -c security.privileged=true", "server admin") == "denied"
    assert {grant for grant in grants_for(script, text) if "server" in grant} == {"server  can_create_projects"}


def test_an_instance_that_is_only_created_if_missing_keeps_its_grants_unless_the_script_deletes_it(script):
    text = "lxc info app || lxc init --empty app\nlxc exec app -- id"
    assert "instance app can_exec" in grants_for(script, text)
    assert "project default can_operate_instances" in grants_for(script, f"{text}\nlxc delete app")


@pytest.mark.parametrize(
    "text",
    [
        "newgrp lxd <<EOF\nlxc list\nEOF",
        "sudo -u ci -i <<-'EOF'\n\tlxc list\n\tEOF",
        "ssh host <<EOF | tee log\ntrue; lxc list\nEOF",
        "ssh host <<EOF &\nlxc list\nEOF",
        "cat <<EOF | ssh host\nlxc list\nEOF",
        'sudo -s <<< "lxc list"',
        'echo "lxc list" | at now',
        "printf 'true\\nlxc list' | sort | parallel",
        "./deploy",
        '"$DIR/deploy" now',
        "lxc project switch default; export LXD_CONF=/other; lxc list",
        "lxc launch base $LXC_ARGS",
        "lxc launch base $X; lxc delete app $X",
        "for h in {1..40}; do x || lxc remote add h$h https://h.example; done; lxc list",
    ],
)
def test_other_ways_to_hide_a_command_or_a_flag_are_unknown(script, text):
    assert verdict(script, f"lxc list\n{text}", "server admin") == "unknown"


@pytest.mark.parametrize(
    "text",
    [
        "cat <<EOF\nRun lxc delete to clean up\nEOF",
        'echo "running lxc now" | tee log',
        'echo "$(lxc list)" | jq .',
        "lxc exec app -- sh <<EOF &\nlxc delete app\nEOF",
        "/usr/bin/make; ~/.cargo/bin/cargo test; ./tool.py",
        '[ \\( "$a" = 1 \\) ] && [ "$a" \\> "$b" ]',
        'lxc file push "Ana\u2019s notes.txt" app/tmp/',
        "export LXD_CONF=/other; lxc project switch default",
    ],
)
def test_text_that_only_looks_like_those_gets_a_verdict(script, text):
    assert verdict(script, f"{text}\nlxc list", "server admin") == "allowed"


def test_an_argument_that_var_does_not_give_stays_unknown(script):
    assert verdict(script, 'lxc info "$1" --project "$2"', "server admin", **{"1": "app"}) == "unknown"


def test_a_trap_sees_the_variables_of_any_command_that_may_fail(script):
    assert verdict(script, "P=web; trap 'lxc list --project $P' EXIT; P=vault; false; P=web", VIEW) == "denied"


def test_a_trap_that_is_set_before_the_switch_gets_nothing_outside_the_project(script):
    text = 'trap \'lxc delete "$n"\' EXIT; [ "$1" ] || exit; n=job; lxc project switch web; lxc init --empty "$n"'
    assert {grant.split()[1] for grant in grants_for(script, text)} == {"web"}


@pytest.mark.parametrize(
    ("text", "needed"),
    [
        ('for n in $(lxc list -c n); do lxc snapshot "$n"; done', "project web can_view_instances"),
        ("lxc list; lxc exec app -- id", "instance app can_view"),
        ("lxc query '/1.0/instances/app/snapshots?project=web'", "instance app can_view"),
        ("lxc snapshot app nightly --reuse", "instance app can_view"),
        ("lxc publish app --alias built --reuse", "project web can_delete_image_aliases"),
        ("lxc image delete built || true; lxc publish app --alias built", "project web can_view_image_aliases"),
        (
            "lxc storage volume show fast v || lxc storage volume create fast v",
            "project web can_view_storage_volumes",
        ),
        (
            "lxc delete app/d.1 || true; lxc move app/d.0 app/d.1 || true; lxc snapshot app d.0",
            "instance app can_manage_snapshots",
        ),
    ],
)
def test_a_grant_covers_the_scripts_lists_and_its_next_run(script, text, needed):
    assert needed in grants_for(script, f"lxc project switch web\n{text}")


def test_what_only_the_second_run_needs_is_a_note_and_a_fix(script):
    inspector = world_of("6.9", VIEW, "instance app can_manage_snapshots project=web").inspector
    explanation = inspector.why("tls/probe", script=script("lxc snapshot app new --reuse --project web"))
    assert explanation and "when the script runs again" in explanation.decision.notes[0]
    assert explanation.fixes[0].commands == ("lxauth grant probe instance app can_view project=web",)


@pytest.mark.parametrize(("create", "is_needed"), [("launch base", True), ("init base", False)])
def test_on_5_21_a_forced_deletion_must_stop_what_the_script_has_started(script, create, is_needed):
    path = script(f"lxc {create} j-$ID --project web\nlxc delete -f j-$ID --project web")
    changes = world_of("5.21.7").inspector.admin.grant("probe", script=path).changes
    assert ("can_operate_instances" in [change.entitlement for change in changes]) == is_needed


def test_a_command_that_goes_through_a_wrapper_has_the_line_of_its_words(script):
    text = (
        'l() { lxc --project web "$@"; }\nretry() { "$@" || "$@"; }\nl list\nretry l exec app --env "K=${K:-x}" -- id'
    )
    commands = World().inspector.check("ci", script=script(text)).commands
    assert [command.line for command in commands] == [3, 4]
