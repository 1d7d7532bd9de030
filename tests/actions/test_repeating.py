"""An answer repeats only what its verdict used."""

import pytest

SECRET = "Zq7wK"
LINES = [
    f"lxc exec app --env MYSQL_PWD={SECRET} -- mysql",
    f"lxc exec app --env={SECRET} -- true",
    f"lxc exec app -- curl -H 'Authorization: Bearer {SECRET}' https://example.com",
    f"lxc exec app -- mysql -p{SECRET}",
    f"lxc exec app -- 'login {SECRET}'",
    f"lxc exec app -- sh <<< 'echo {SECRET}'",
    f"lxc shell app --env A={SECRET}",
    f"lxc image import 'https://example.com/i?token={SECRET}'",
    f"lxc image import https://me:{SECRET}@example.com/i",
    f"lxc image import 'https://example.com/i?email=a@b.c&token={SECRET}'",
    f"lxc image import 'https://me:{SECRET}#1@example.com/i'",
    f"lxc storage create p powerflex.user.password={SECRET}",
    f"lxc launch base -c user.a=1 user.pw={SECRET}",
    f"lxc project set user.pw={SECRET}",
    f"lxc launch base c2 -c cloud-init.user-data='#cloud-config password: {SECRET}'",
    f"lxc launch base c2 -cuser.x={SECRET} -d root,user.y={SECRET}",
    f"lxc config set app environment.DB {SECRET}",
    f"lxc config set app environment.DB '{SECRET}=x'",
    f"lxc config set core.proxy_https {SECRET}",
    f"lxc config set user.a={SECRET} user.b={SECRET}",
    f"lxc config device set app root user.x={SECRET}",
    f"lxc storage create p pure pure.api.x={SECRET}",
    f"lxc image set-property base note {SECRET}",
    f"lxc list user.x={SECRET}",
    f"lxc remote add {SECRET}",
    f"lxc remote add far {SECRET}",
    f"lxc remote add far https://me:{SECRET}@example.com --token {SECRET}",
    f"lxc alias add in 'exec app --env A={SECRET}'",
    f"lxc query '/1.0/instances?project=web&x={SECRET}'",
    f"""lxc query -X PATCH /1.0/instances/app -d '{{"config": {{"user.x": "{SECRET}"}}, "description": "{SECRET}"}}'""",
    f"lxc query -X PATCH /1.0/instances/app -d '{SECRET}'",
    f"TOKEN={SECRET} lxc list",
    f'x={SECRET}; lxc exec app -- login "$x"; lxc delete app',
    f"echo {SECRET} | lxc config set app user.x -",
    f"lxc list # {SECRET}",
    f'lxc start "$(fetch {SECRET})"; eval "$x {SECRET}"',
    f"lxc launch base c2 --bogus={SECRET}",
    f"lxc launch base c2 --bogus {SECRET}",
    f"lxc launch base c2 --vm={SECRET}",
    f"lxc frobnicate {SECRET}",
    f"lxc config set app a=b {SECRET} c=d",
    f"lxc restore app monday {SECRET}",
    f"GET '/1.0/instances?project=web&token={SECRET}'",
    f"GET '/?token={SECRET}'",
    f"GET https://me:{SECRET}@example.com/1.0/instances",
    f"""PATCH /1.0/instances/app '{{"config": {{"user.x": "{SECRET}", "security.nesting": "true"}}}}' project=vault""",
    f"'/1.0/instances/app?token={SECRET}' can_view",
]
FAULTY = [
    f"lxc exec nope --env A={SECRET} -- login {SECRET}",
    f"lxc start https://me:{SECRET}@example.com/x",
    f"lxc exec --env A=1 B={SECRET} app -- id",
    f"lxc exec app -- login '{SECRET}",
    f"lxc exec app --env A={SECRET} )",
    f"GET /1.0/instances 'Authorization: Bearer {SECRET}'",
    f"GET '/1.0/nothing?token={SECRET}'",
    f"GET '/1.0/instances?project=web&token={SECRET}' project=vault",
    f"""PUT /1.0/instances/app '{{"a": {SECRET}}}'""",
    f"curl -H 'Authorization: Bearer {SECRET}' https://example.com/1.0",
    f"TOKEN={SECRET} deploy app",
    f"instance app can_exec token={SECRET}",
    f"'/1.0/nothing?token={SECRET}' can_view",
]


@pytest.mark.parametrize("line", LINES + FAULTY)
def test_case_67_no_answer_and_no_error_prints_the_secret(cli, line):
    results = [cli(f"check --demo --batch - -f {format}", f"starter {line}") for format in ("table", "json", "csv")]
    results.append(cli("check --demo --expect -", f"unknown starter {line}\nallowed starter {line}"))
    for start in (["why", "starter"], ["why", "starter", "-f", "json"], ["who"], ["grant", "starters", "--dry-run"]):
        results.append(cli([*start, "--demo", "--debug", line]))
    assert results[0].out.startswith("error") == (line in FAULTY)
    assert not any(SECRET in result.out + result.err for result in results)


def test_case_67_a_policys_failed_expectation_hides_it_too(cli, script):
    policy = script(f'version: 1\ngroups: {{}}\nexpect:\n  - "allowed starter {LINES[0]}"\n', "access.yaml")
    for format in ("table", "json"):
        result = cli(["plan", "--demo", policy, "-f", format])
        assert result.code == 4 and "MYSQL_PWD" in result.out + result.err and SECRET not in result.out + result.err


@pytest.mark.parametrize(
    "line",
    [
        f"TOKEN={SECRET} lxc list",
        f'PW={SECRET}; lxc exec app -- login "$PW"',
        f"Password: {SECRET}",
        f"lxc profile set default environment.PW {SECRET} --project web",
        f"lxc image import https://me:{SECRET}@example.com/i?sig=x --project web",
        f"lxc image import https://me:{SECRET}@example.com/i",
        f"mysql -p{SECRET}",
    ],
)
def test_case_67_a_line_with_no_subject_is_not_repeated(cli, line):
    result = cli("check --demo --batch -", line)
    assert result.code == 2 and SECRET not in result.out + result.err


@pytest.mark.parametrize("subject", ["starter", "cleo", "ben idp_groups=it"])
def test_a_batchs_output_is_an_expect_file(cli, subject):
    others = [
        "lxc config set app --project vault security.nesting=$NEST user.x=1",
        "lxc config set app --project vault security.nesting true",
        "cat c.yaml | lxc init base c2 --project vault",
        "x && lxc project switch vault; lxc stop app --timeout 5 | cat",
        "lxc info job || lxc init --empty job -c user.x=1",
        "for c in $(lxc list -c n); do lxc exec $c -- id -u; done",
        "lxc list $FLAGS | cat",
        "[ -f x ] && lxc project switch web; lxc stop app",
        "x && lxc project set vault restricted.snapshots=allow; lxc snapshot app --project vault",
        "lxc alias add halt 'stop --project web'; lxc halt app",
        "lxc config set app user.x=\u201ca\u201d",
        *FAULTY,
        "lxc\tstop\tapp",
        "ssh host true; ssh host lxc list",
    ]
    lines = [line for line in LINES + others if "idp_groups" not in subject or "can_" not in line]
    answers = cli("check --demo --batch -", "\n".join(f"{subject} {line}" for line in lines)).out
    result = cli("check --demo --expect -", answers)
    assert not result.out and len(answers.splitlines()) == len(lines), result.out + result.err


@pytest.mark.parametrize(
    "line",
    [
        "ci -- lxc profile set large limits.cpu=4 --project web",
        "ci lxc stop app --project web && lxc delete app --project web",
        "ci lxc exec app --project web -- id",
        "ci PUT '/1.0/profiles/large?project=web'",
        "ci instanse app can_exec project=web",
    ],
)
def test_a_line_with_nothing_to_hide_is_repeated_as_it_was_typed(cli, line):
    assert cli("check --demo --batch -", line).out.split("\t")[1] == f"{line}\n"
