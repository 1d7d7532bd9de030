"""Arguments are never read as shell, and shell text is read as a shell reads it."""

import subprocess
import sys

import pytest

from tests.support.worlds import World

CLEO = "oidc/cleo@example.com"


def check(cli, subject, text):
    return cli(["check", "--demo", subject, text])


@pytest.mark.parametrize("value", [">= 2", ";", "<b", "|", "&&", "2>", "$(x)", "`x`", "#", "lxc", "“quoted”", "*"])
def test_case_56_an_argument_is_never_an_operator(cli, value):
    command = ["lxc", "config", "set", "app", "user.note", value, "--project", "web"]
    result = cli(["grant", "deploy", "--demo", "--dry-run", "-f", "json", "--", *command])
    assert (result.code, result.json["changes"]) == (0, [])
    assert World().inspector.check(["tls/ci", *command]).entity.name == "app"


@pytest.mark.parametrize(
    "text",
    [
        "lxc list\nlxc delete app",
        "lxc list\r\nlxc delete app\r\n",
        "lxc list && /snap/bin/lxc delete app",
        "lxc list; LANG=C lxc delete app",
        "lxc list; (lxc delete app)",
        "lxc list $(lxc delete app)",
        "lxc list; echo `lxc delete app`",
        "lxc list | lxd.lxc delete app",
        "lxc list & sudo -u ci lxc delete app",
        "lxc list; cat <<END\n$(lxc delete app)\nEND",
        "lxc list; sh -ec 'lxc delete app'",
        "lxc list || { lxc delete \\\n  app; }",
        "$ lxc list\n$ lxc delete app",
        "$ lxc list\n+------+\n| NAME |\n+------+\n# lxc delete app",
    ],
)
def test_case_57_every_command_of_the_text_counts(cli, text):
    assert check(cli, "tls/starter", "lxc list").out == "allowed\n"
    assert check(cli, "tls/starter", text).out == "denied\n"
    assert World().inspector.check(f"tls/starter {text}").verdict == "denied"


@pytest.mark.parametrize(
    ("ending", "verdict", "said"),
    [
        ("security.nesting=true;", "denied", "blocks security.nesting=true"),
        ("security.nesting=true>/dev/null", "denied", "blocks security.nesting=true"),
        ("security.nesting=true # for Docker", "denied", "blocks security.nesting=true"),
        ("security.nesting=\"tr\"'ue'", "denied", "blocks security.nesting=true"),
        ("security.nesting=$NEST", "unknown", "`$NEST`"),
        ('security.nesting "$(cat wanted)"', "unknown", "`$(cat)`"),
        ('"$KEY"=true', "unknown", "`$KEY`"),
        ("$SETTING", "unknown", "`$SETTING`"),
        ('raw.idmap="both $UID 0"', "unknown", "`$UID`"),
        ("user.note=$NOTE limits.cpu=$CPUS", "allowed", ""),
    ],
)
def test_case_58_a_restricted_setting_is_read_as_lxc_gets_it(cli, ending, verdict, said):
    result = check(cli, CLEO, f"lxc config set app --project vault {ending}")
    assert result.out == f"{verdict}\n" and said in result.err


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("lxc config set app --project vault security.nesting=\u201ctrue\u201d", "curly quotes"),
        ("lxc config set app --project vault \u2018security.nesting=true\u2019", "curly quotes"),
        ("lxc config set app --project vault security.nesting\u00a0true", "no-break space"),
        ("lxc\u00a0list", "no-break space"),
        ("lxc list\n\u00a0\u00a0lxc delete app", "no-break space"),
        ("lxc delete app \u2013force", "long dash"),
    ],
)
def test_case_58_a_word_processors_characters_are_named(cli, text, name):
    result = check(cli, CLEO, text)
    assert result.code == 2 and name in result.err


def test_curly_quotes_in_a_free_form_value_are_only_text(cli):
    assert check(cli, CLEO, "lxc config set app --project vault user.note='a \u201cb\u201d'").out == "allowed\n"


@pytest.mark.parametrize(
    "text",
    [
        "lxc info app --project web|grep -q Running",
        "lxc info app --project web;",
        "lxc info app --project web>out",
        "lxc info app --project web&",
        "lxc image list --project web architecture=$(uname -m)",
        "lxc exec app --project web -- sh -c 'lxc delete db --project vault'",
        "lxc exec app --project web -- bash <<EOF\nlxc delete db --project vault\nEOF",
        'lxc exec app --project web -- "$@"',
    ],
)
def test_case_59_what_the_shell_takes_is_no_argument(cli, text):
    assert check(cli, "tls/ci", text).out == "allowed\n"


@pytest.mark.parametrize(
    "start",
    [
        *("ana@laptop:~$ ", "[ana@laptop web]$ ", "root@host:/srv# ", "$ ", "% ", "   ", "LANG=C ", "time "),
        *("timeout 5 ", "cat p.yaml | ", "sudo ", "env -i A=b ", "/snap/bin/", "project=web; "),
        *("+ ", "\u279c  ~ ", "PS C:\\Users\\ana> "),
    ],
)
def test_case_60_what_comes_before_lxc_changes_nothing(cli, start):
    for verb, verdict in (("stop", "allowed"), ("delete", "denied")):
        text = f"{start}lxc {verb} app"
        assert check(cli, "tls/starter", text).out == f"{verdict}\n"
        assert cli("check --demo --batch -", f"tls/starter {text}").out.startswith(verdict)
        assert ("tls/starter" in cli(["who", "--demo", text]).out) == (verdict == "allowed")
    assert cli(["why", "--demo", f"{start}lxc stop app"]).code == 0


@pytest.mark.parametrize("start", ["$", "sudo -u ci", "LANG=C", "timeout 5", "ana@laptop:~$"])
def test_arguments_may_start_with_a_prompt_or_a_wrapper(cli, start):
    assert cli(["check", "--demo", "tls/starter", "--", *start.split(), "lxc", "delete", "app"]).out == "denied\n"
    assert cli(["why", "--demo", "--", *start.split(), "lxc", "delete", "app"]).code == 0


@pytest.mark.parametrize("name", ["env", "time", "lxc"])
def test_a_subject_may_be_called_as_a_program_is(name):
    inspector = World().identity(name, "empty").inspector
    assert inspector.why(f"{name} lxc list").decision.subject == f"tls/{name}"


def test_the_keys_of_a_line_are_not_part_of_its_shell_text():
    inspector = World("5.21.7").inspector
    assert inspector.check("ben project=web lxc info app | cat idp_groups=engineering").verdict == "allowed"
    assert inspector.check("ben project=web -- lxc info app idp_groups= # in none").verdict == "denied"


@pytest.mark.parametrize(
    ("words", "loads"),
    [("ci instance app exec project=web", False), ("ci -- lxc info app --project web", False), ("ci", True)],
)
def test_only_shell_text_loads_the_parser(words, loads):
    arguments = ["check", "--demo", *words.split(), *(["lxc info app --project web"] if loads else [])]
    program = f"import sys, lxauth.cli.main as m; m.main({arguments}); print('tree_sitter' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["allowed", str(loads)]
