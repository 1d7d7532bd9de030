import csv
import io

import pytest
import yaml

from lxauth.state import principals
from tests.support.worlds import World


@pytest.mark.parametrize(
    "words",
    [
        "tls/ci instance app can_exec project=web",
        "ci Instances app can_exec --project web",
        "ci /1.0/instances/app?project=web exec",
        "ci instance id=3 can_exec",
        "ci authz_fail:can_view:/1.0/instances/app?project=web",
        "ana snapshot app/monday can_edit project=web",
        "Ana@Example.com volume data can_view project=web",
        "group/deploy image base can_view project=web",
        "idp-group/it storage-pool fast can_edit",
        "me server admin",
        "old-web certificate old-web can_view",
    ],
)
def test_the_ways_to_say_it(cli, words):
    assert cli(f"check {words} --demo")[:2] == (0, "allowed\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("check ci instance ap can_view project=web", "no instance `ap` in project `web`; did you mean `app`?"),
        ("check ci zone vault.example.net can_view", "`vault.example.net` is in project `vault`"),
        ("check ci instance app can_view project=wbe", "no project `wbe`; did you mean `web`?"),
        ("check tls/cii server admin", "did you mean `tls/ci`?"),
        ("check oidc/new@example.com server admin", "OIDC identities appear at their first login"),
        ("check ci instance can_exec app", "wrong order; write `instance app can_exec`"),
        ("check ci instance app can_exce", "did you mean `can_exec`"),
        ("check ci instance app can_exec projct=web", "unknown key `projct`"),
        ("check ci instance app can_exec pool=fast", "`pool=` does not apply"),
        ("check ci volume data can_view pool=fast", "that name fits `pool=slow type=custom`"),
        ("check ci instnce app can_exec", "did you mean `instance`"),
        ("check ci project web start", "it follows `instance`"),
        ("check ci project web create", "needs `image=NAME`"),
        ("check instance app can_exec", "the subject is missing"),
        ("check ci instance app", "the entitlement is missing"),
        ("check", "the question is incomplete"),
        ("check ci server admin -f dot", "no format `dot`"),
        ("check ci server admin --nope", "no such option"),
        ("chek ci", "did you mean `check`?"),
        ("list ci volume pool=nosuch", "no storage_pool `nosuch`"),
        ("used-by volume --all type=costum", "no volume type `costum`"),
        ("check ci instance id=1 can_exec project=vault", "not in project `vault`"),
        ("check ci instance web/app can_exec", "write it as `app project=web`"),
        ("grant ci server admin --dry-run", "its groups: `deploy`"),
        ("grant tls/old-web server viewer --dry-run", "certificate migrate old-web"),
        ("used-by instance app", "no `used_by` list"),
        ("list ci instance can_fly", "no entitlement `can_fly`"),
        ("who lab:instance app", "both say what to read"),
    ],
)
def test_a_bad_question_is_an_error_never_a_denial(cli, words, message):
    result = cli(f"{words} --demo")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1) and message in result.err


def test_a_name_that_fits_several_things(cli, tmp_path):
    world = World().add("storage_volume", "data", within=("fast", "custom")).group("ci")
    source = f"--snapshot {world.save(tmp_path / 'w.json')}"
    assert "`pool=fast type=custom` or `pool=slow type=custom`" in cli(f"check me volume data can_view {source}").err
    assert "could be `group/ci` or `tls/ci`" in cli(f"check ci server admin {source}").err


def test_the_json_of_check(cli):
    entity = {"type": "instance", "id": "3", "name": "app", "project": "web", "url": "/1.0/instances/app?project=web"}
    expected = {"verdict": "denied", "subject": "tls/stray", "entity": entity, "entitlement": "can_exec", "notes": []}
    result = cli("--demo check tls/stray instance app can_exec project=web -f json")
    assert (result.code, result.json) == (1, expected)
    assert cli("check stray server admin -q --demo") == (1, "", "")


def test_a_batch_goes_on_after_a_bad_line(cli):
    lines = "# comment\n\nci server admin\nci instance nope can_view\n  me server admin # why not\nci 'open\n"
    result = cli("check --batch - --demo", stdin=lines)
    assert (
        result.out == "denied\tci server admin\nerror\tci instance nope can_view\n"
        "allowed\tme server admin # why not\nerror\tci 'open\n"
    )
    errors = [line[:14] for line in result.err.splitlines() if not line.startswith("note: ")]
    assert (result.code, errors) == (2, ["error: line 4:", "error: line 6:"])


@pytest.mark.parametrize(
    ("lines", "code"), [("", 0), ("me server admin", 0), ("ci server admin", 1), ("ci server admin\nci lxc dance", 3)]
)
def test_the_exit_code_of_a_batch(cli, lines, code):
    assert cli("check --batch - --demo", stdin=lines.replace("\n", "\r\n").encode("utf-16")).code == code


def test_expect_lists_what_changed_with_its_reason(cli, tmp_path):
    printed = cli("check --batch - --demo", stdin="stray server viewer\nci server admin\nci nonsense").out
    assert cli("check --expect - --demo", stdin=printed)[:2] == (0, "")
    changed = World().group("empty", "server viewer").save(tmp_path / "w.json")
    result = cli(f"check --expect - --snapshot {changed}", stdin=printed)
    assert result[:2] == (
        1,
        "line 1: expected denied, now allowed: stray server viewer\n    through group/empty > viewer on server\n",
    )
    assert cli("check --expect - --demo", stdin="# nothing\n").code == 2


def test_skip_admins_also_drops_those_who_might_be_one(cli, tmp_path):
    source = f"--snapshot {World('5.21.7').save(tmp_path / 'w.json')} -f json"
    everyone, others = (
        cli(f"who instance db can_manage_backups project=vault {source} {more}") for more in ("", "--skip-admins")
    )
    assert (
        everyone.code == 3
        and {"oidc/cleo@example.com": "unknown"}.items() <= {r["subject"]: r["verdict"] for r in everyone.json}.items()
    )
    assert (others.code, [row["subject"] for row in others.json]) == (
        0,
        ["bearer/backup-bot", "oidc/dev@example.com", "oidc/ida@example.com", "tls/old-lab"],
    )


def test_used_by_counts_what_is_hidden(cli):
    result = cli("used-by network br0 --as ben --demo -f json")
    assert [entry["url"] for entry in result.json] == [
        "/1.0/instances/app?project=web",
        "/1.0/instances/db?project=web",
    ]
    assert "6 hidden" in result.err
    assert [one["visible"] for one in cli("used-by network br0 --as ben --show-hidden --demo -f json").json].count(
        False
    ) == 6
    every = {
        one["entity"]["name"]: len(one["used_by"]) for one in cli("used-by project --all --as ci --demo -f json").json
    }
    assert every == {"default": 0, "lab": 0, "vault": 0, "web": 3}


def test_tasks_go_wherever_entitlements_do(cli):
    assert [one["name"] for one in cli("list starter instance stop --demo -f json").json] == ["app"]
    assert cli("list starter instance start --demo -f json").json == []
    assert (
        "tls/starter" in cli("who instance app stop --demo").out
        and "tls/starter" not in cli("tree instance app start --demo").out
    )


def test_long_answers_are_folded_for_people_only(cli, tmp_path):
    world = World().add("instance", *(f"c{n}" for n in range(3998)), project="web")
    words = f"list ci instance --snapshot {world.save(tmp_path / 'w.json')}"
    assert "all 4,000 instances in `web`" in cli(words).out
    assert len(cli(f"{words} -f json").json) == cli(f"{words} -f csv").out.count("\n") == 4000


ANSWERS = [
    "why starter instance app start",
    "why ben -- lxc launch base x --network br1 --project web",
    "who instance app project=web",
    "who project web",
    "who image base can_view",
]
ANSWERS += [
    "list cleo",
    "tree cleo",
    "tree volume data can_view",
    "used-by pool fast --as ci --show-hidden",
    "entitlements",
    "entitlements server",
    "audit",
    "review",
]


@pytest.mark.parametrize("words", ANSWERS)
def test_every_format_gives_the_same_code_and_a_table_fits(cli, words):
    results = {
        format: cli(f"--demo -f {format} {words}", env={"COLUMNS": "80"})
        for format in ("table", "compact", "csv", "json", "yaml")
    }
    assert len({result.code for result in results.values()}) == 1
    assert yaml.safe_load(results["yaml"].out) == results["json"].json
    assert len({len(row) for row in csv.reader(io.StringIO(results["csv"].out))}) == 1
    assert [line for line in results["table"].out.splitlines() if len(line) > 80 and "lxauth " not in line] == []


def test_a_pending_identity_is_denied_and_a_devlxd_bearer_gets_a_note(cli, tmp_path):
    world = (
        World()
        .identity("new", "platform", kind=principals.PENDING_TLS)
        .identity("inside", "platform", kind=principals.DEVLXD)
    )
    pending, devlxd = (
        cli(f"check {name} server admin token=valid --snapshot {world.save(tmp_path / 'w.json')}")
        for name in ("new", "inside")
    )
    assert (pending.code, devlxd.code) == (1, 0) and "pending" in pending.err and "inside an instance" in devlxd.err


@pytest.mark.parametrize(("version", "code"), [("6.9", 0), ("main", 1)])
def test_the_project_view(cli, tmp_path, version, code):
    world = World(version).group("empty", "instance app can_exec", "image base can_view")
    result = cli(f"check stray instance app can_exec --snapshot {world.save(tmp_path / 'w.json')}")
    assert result.code == code and "lacks can_view on project default" in result.err
    exempt = cli(f"check tls/stray image base can_view --snapshot {tmp_path}/w.json -f json").json
    assert (exempt["verdict"], exempt["notes"]) == ("allowed", [])


def test_a_request_that_names_no_project_needs_no_view_of_it(cli, tmp_path):
    source = World("main").group("empty", "instance app can_view").save(tmp_path / "w.json")
    assert [cli(f"check stray instance app {task} --snapshot {source}").code for task in ("list-all", "info")] == [0, 1]


@pytest.mark.parametrize("about", ["instance db exec project=web", "-- lxc exec db --project web -- true"])
def test_who_shows_the_route_that_does_the_work_and_not_that_of_a_look_up(cli, about):
    rows = [line for line in cli(f"who --demo -f compact {about}").out.splitlines() if "oidc/dev@" in line]
    assert "group/dbas" in rows[0] and "can_view on project" not in rows[0].partition("group/dbas")[0]
