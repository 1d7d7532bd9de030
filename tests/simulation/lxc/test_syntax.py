"""Flags, shell syntax and aliases, as `lxc` takes them."""

import pytest

from lxauth.simulation.lxc.config import LxcConfig
from tests.simulation.lxc.transcripts import read, sent

ALIASES = LxcConfig(
    {
        "sites": "list --project web",
        "shot": "snapshot @ARGS@ --project web",
        "swap": "copy @ARG2@ @ARG1@-copy",
        "list": "list --all-projects",
        "net up": "network show",
        "run": "/usr/bin/tool --token hunter2",
        "enter": "exec @ARGS@ --env TOKEN=hunter2 -- sh",
    }
)


@pytest.mark.parametrize(
    "line",
    [
        "launch --network=br0 --project=web base c2",
        "--project web launch base -n br0 c2",
        "--project=web -q launch base c2 -nbr0",
        "--network br0 launch base c2 --project web",
        "launch base c2 -n=br0 --project other --project web",
        "launch -vn br0 --project web -- base c2",
        "launch base c2 -qvnbr0 --project web",
        "launch base c2 -n br0 --vm=false --ephemeral -e=0 --project web",
        "launch base c2 -n br0 --project web > log 2>&1",
        "launch base c2 2>/dev/null -n br0 --project web | grep -i error",
    ],
)
def test_every_spelling_of_a_line_gives_the_same(line):
    assert read(line) == read("launch base c2 --network br0 --project web")
    assert read(line).requests[0].query == {"project": "web"}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("ls", "list"),
        ("rm app", "delete app"),
        ("freeze app", "pause app"),
        ("shell app", "exec app -- su -l"),
        ("auth user ls", "auth identity list"),
        ("auth idp-group mv it ops", "auth identity-provider-group rename it ops"),
        ("auth group perm rm empty server viewer", "auth group permission remove empty server viewer"),
        ("profile apply app large", "profile assign app large"),
        ("config set app limits.cpu 2", "config set app limits.cpu=2"),
        ("profile set large user.a x=y", "profile set large user.a=x=y"),
        ("start app --console", "start --console=console app"),
        ("exec app -- ls -l --project web", "exec app ls"),
    ],
)
def test_short_forms(short, long):
    assert read(short) == read(long) and read(short).requests


@pytest.mark.parametrize("line", ["--help", "--version", "help list", "storage -h", "delete app --help", "remote ls"])
def test_what_only_touches_the_client_sends_nothing(line):
    transcript = read(line)
    assert transcript.command and not transcript.requests and not transcript.doubt


@pytest.mark.parametrize(
    ("line", "doubt", "hint"),
    [
        ("", "incomplete", "`launch`"),
        ("profile device", "incomplete", "`add`, `get`"),
        ("lanch base", "no command `lxc lanch`", "did you mean `launch`"),
        ("sites", "no command `lxc sites`", "lxc alias list"),
        ("profile shw large", "no command `lxc profile shw`", "did you mean `show`"),
        ("--all-projects list", "no flag `--all-projects`", ""),
        ("stop app --forse", "no flag `--forse`", "did you mean `--force`"),
        ("exec app ls -l", "no flag `-l`", "after `--`"),
        ("start app --project", "has no value", ""),
        ("delete app --force=perhaps", "`true` or `false`", ""),
        ("start", "an argument is missing", "`lxc start [INSTANCE...]`"),
        ("profile show", "an argument is missing", "`lxc profile show PROFILE`"),
        ("profile show a b", "too many arguments", "`lxc profile show PROFILE`"),
        ("profile show local:", "a name is missing", "`lxc profile show PROFILE`"),
        ("profile set large a b c", "KEY=VALUE", "`lxc profile set PROFILE KEY=VALUE...`"),
        ("list --all-projects --project web", "does not go with", "leave one"),
        ("query /1.0 --project web", "refuses `--project`", "?project=NAME"),
        ("query -X get /1.0", "`--request`", "GET, PUT"),
        ("copy app b --target node1", "needs a cluster", "leave `--target` out"),
        ("auth identity show ci", "TYPE/NAME", "tls, oidc"),
    ],
)
def test_a_line_that_lxc_rejects_is_a_doubt(line, doubt, hint):
    transcript = read(line)
    assert (transcript.command, transcript.requests) == ("", ())
    assert doubt in transcript.doubt and hint in transcript.hint


def test_only_a_redirection_gives_a_new_instance_input():
    def unshown(line):
        transcript = read(line)
        return transcript.requests[transcript.main].unshown

    assert not unshown("launch base c2") and not unshown("launch base c2 < /dev/null")
    assert (
        unshown("launch base c2 < c2.yaml") and unshown("launch base c2 <c2.yaml") and unshown("init base <<EOF\nEOF")
    )


@pytest.mark.parametrize(
    ("alias", "line"),
    [
        ("sites", "list --project web"),
        ("-q sites --project lab", "list --project lab"),
        ("shot app tuesday", "snapshot app tuesday --project web"),
        ("swap new app --instance-only", "copy app new-copy --instance-only"),
        ("list", "list --all-projects"),
        ("net up br0", "network show br0"),
    ],
)
def test_an_alias_is_expanded_once(alias, line):
    assert read(alias, ALIASES).requests == read(line).requests != ()
    assert "is an alias of" in read(alias, ALIASES).notes[0]


def test_an_alias_that_cannot_be_followed_is_a_doubt():
    assert "runs another program" in read("run", ALIASES).doubt
    assert "lacks an argument" in read("swap app", ALIASES).doubt


def test_the_words_of_an_alias_are_not_shown():
    assert sent("enter app", ALIASES).startswith("POST /instances/app/exec")
    assert "hunter2" not in repr([read("run", ALIASES), read("enter app", ALIASES), read("enter app -z", ALIASES)])
