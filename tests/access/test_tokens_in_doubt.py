"""Where LXD does not show that a bearer's token works, `check` needs `token=valid`, and lists say "if"."""

from datetime import datetime, timedelta, timezone

import pytest

import lxauth
from lxauth.state import principals as p
from tests.support.worlds import World

BOT = "bearer/backup-bot"
ENTERS = "instance db can_exec project=web"
IF_VALID = "only if its token is valid"
EXEC = "lxc exec db --project web -- ls"
SECRET = "eyJhbGciOiJIUzUxMiJ9.c2VjcmV0"


@pytest.fixture(params=["root", "tls/root-laptop"])
def server(request, faked):
    return faked(World(), request.param)


@pytest.mark.parametrize("command", ["check", "why"])
@pytest.mark.parametrize(
    "about",
    [
        f"{ENTERS} CLAIM",
        "instance db exec CLAIM project=web",
        f"CLAIM -- {EXEC}",
        f"-- {EXEC} CLAIM",
        f"'{EXEC} && lxc info db --project web' CLAIM",
        "GET /1.0/instances/db?project=web CLAIM",
        "authz_fail:can_exec:/1.0/instances/db?project=web CLAIM",
        "CLAIM --script -",
    ],
)
def test_case_74_what_its_groups_allow_is_unknown_without_the_claim(server, command, about):
    doubted = server.run(f"{command} {BOT} {about.replace('CLAIM', '')}", EXEC)
    assert (doubted.code, doubted.out.split()[0]) == (3, "unknown") and "add `token=valid`" in doubted.err
    claimed = server.ok(f"{command} {BOT} {about.replace('CLAIM', 'token=valid')}", EXEC)
    assert "token" not in claimed.err


def test_what_they_do_not_allow_is_denied_and_has_a_fix(server):
    result = server.run(f"why {BOT} instance app can_exec project=web")
    assert result.code == 1 and "lxauth grant" in result.out and "token" not in result.err


def test_no_command_of_a_script_is_allowed(server):
    commands = server.run(f"check {BOT} --script - -f json", f"{EXEC}\nlxc delete db --project web").json["commands"]
    assert [command["verdict"] for command in commands] == ["unknown", "denied"]


def test_a_batch_and_its_output_as_expectations(server):
    lines = [f"{BOT} {ENTERS}", f"{BOT} {ENTERS} token=valid", f"{BOT} {EXEC}", f"{BOT} {EXEC} idp_groups= token=valid"]
    output = server.run("check --batch -", "\n".join(lines * 3) + "\n").out
    assert [line.split("\t")[0] for line in output.splitlines()] == ["unknown", "allowed"] * 6
    server.ok("check --expect -", output)


def test_a_checker():
    with lxauth.open_demo() as inspector:
        entity = inspector.check(f"{BOT} {ENTERS}").entity
        assert inspector.checker(BOT, "instance", "can_exec")(entity) == "unknown"
        assert inspector.checker(BOT, "instance", "can_exec", token="valid")(entity) == "allowed"
        with pytest.raises(lxauth.UsageError, match="only the word"):
            inspector.checker(BOT, "instance", "can_exec", token=SECRET)


@pytest.mark.parametrize(
    ("fields", "verdicts"),
    [
        ({"token_expiry": datetime.now(timezone.utc) + timedelta(days=90)}, ["allowed", "allowed"]),
        ({"token_expiry": datetime.now(timezone.utc) - timedelta(days=1)}, ["denied", "denied"]),
        ({"has_token": False}, ["denied", "denied"]),
        ({"has_token": True}, ["unknown", "allowed"]),
    ],
)
@pytest.mark.parametrize("kind", [p.BEARER, p.DEVLXD, p.INITIAL_UI])
def test_the_claim_never_overrules_what_lxd_shows(kind, fields, verdicts):
    inspector = World("6.10.0").identity("b", "platform", kind=kind, **fields).inspector
    assert [inspector.check(f"bearer/b server admin {claim}").verdict for claim in ("", "token=valid")] == verdicts


def test_a_bearer_that_asks_about_itself_needs_no_claim(faked):
    faked(World(), BOT).ok(f"check me {ENTERS}")


@pytest.mark.parametrize(
    "words",
    [
        f"who {ENTERS}",
        f"tree {ENTERS}",
        f"tree {BOT}",
        f"list {BOT} instance",
        f"used-by profile default project=web --as {BOT}",
        "grant dbas instance app can_exec project=web --dry-run",
    ],
)
def test_a_list_or_a_preview_counts_it_and_is_complete(faked, words):
    assert IF_VALID in faked().ok(words).err


def test_so_do_a_row_of_who_a_review_and_an_expect_line(faked):
    server = faked()
    rows = {row["subject"]: (row["verdict"], row["condition"]) for row in server.ok(f"who {ENTERS} -f json").json}
    assert (rows[BOT], rows["tls/ci"]) == (("allowed", "if its token is valid"), ("allowed", None))
    review = World().inspector.review()
    assert not review.gaps and any(IF_VALID in note for note in review.notes)
    policy = "groups: {{dbas: {{}}}}\nexpect: ['{} " + f"{BOT} {ENTERS}']"
    assert [server.run("plan -", policy.format(verdict)).code for verdict in ("allowed", "denied")] == [0, 4]


def test_case_75_the_preview_of_a_token_shows_what_its_groups_give(server):
    server.ok("identity create bearer/new -g platform")
    for bearer, right in (("bearer/new", "admin"), (BOT, "can_exec")):  # The second one's may have expired.
        gains = server.ok(f"identity token issue {bearer} --dry-run -f json").json["gains"]
        assert (bearer, right) in {(gain["subject"], gain["entitlement"]) for gain in gains}
    server.refuses(4, "identity token issue bearer/new --fail-on high")
    assert server.ok("identity token issue bearer/new -q").out.strip()


def test_the_claim_is_only_about_a_bearer(cli):
    assert "is ignored" in cli(f"check tls/ci {ENTERS} token=valid --demo").err
    for words in (f"who {ENTERS}", f"grant dbas {ENTERS} --dry-run", "used-by network br0"):
        result = cli(f"{words} token=valid --demo")
        assert result.code == 2 and "a subject" in result.err


@pytest.mark.parametrize("line", [f"{BOT} {ENTERS} token={SECRET}", f"{BOT} token={SECRET} {ENTERS}"])
def test_a_real_token_in_its_place_is_never_repeated(cli, line):
    for result in (cli(f"check {line} --demo"), cli("check --batch - --demo", line)):
        assert result.code == 2 and SECRET not in result.out + result.err


def test_a_plan_says_that_an_expect_line_counts_on_the_token(cli):
    result = cli("plan - --demo", "expect: allowed bearer/backup-bot instance db can_exec project=web")
    assert result.code == 0 and "bearer/backup-bot has this access only if its token is valid" in result.err
