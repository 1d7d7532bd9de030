"""A no-break space separates no words. Outside quotes it is an error that names it."""

import pytest

from lxauth.errors import UsageError
from lxauth.words.phrase import split_line

QUESTION = "tls/ci instance app can_exec project=web"


@pytest.mark.parametrize("space", ["\u00a0", "\u202f"])
@pytest.mark.parametrize("line", ["a{}b", "'a'{}b", "{}a", "a{}", "a {}# why", '"it\'s"{}"it\'s"'])
def test_an_unquoted_one_is_refused(line, space):
    with pytest.raises(UsageError, match=r"no-break space.*retype it"):
        split_line(line.format(space))


@pytest.mark.parametrize("line", ["'a\u00a0b'", '"a\u00a0b"', "a\\\u00a0b", "'a\u00a0b' # it's\u00a0so"])
def test_a_name_may_have_one_in_quotes(line):
    assert split_line(line) == ["a\u00a0b"]


def test_an_argument_may_have_one(cli):
    result = cli(["check", "--demo", "tls/ci", "instance", "a\u00a0b", "can_exec", "project=web"])
    assert result.code == 2 and "no instance" in result.err


@pytest.mark.parametrize(
    "line",
    [
        "tls/ci\u00a0instance app can_exec project=web",
        "tls/ci instance 'app'\u00a0can_exec project=web",
        "tls/ci\u00a0lxc list --project web",
        "tls/ci project=web\u00a0lxc list",
        "oidc/cleo@example.com lxc list\u00a0idp_groups=staff",
        "tls/ci GET\u00a0/1.0/instances",
    ],
)
def test_a_batch_names_it_with_its_line(cli, tmp_path, line):
    batch = tmp_path / "questions.txt"
    batch.write_text(f"{QUESTION}\n{line}\n", encoding="utf-8")
    result = cli(["check", "--demo", "--batch", str(batch)])
    assert result.code == 2
    assert "line 2: the line has a no-break space" in result.err and "retype it" in result.err
    assert [answer.split("\t")[0] for answer in result.out.splitlines()][1] == "error"
