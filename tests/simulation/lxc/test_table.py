"""The table of commands against `lxc`'s own list of them, and against the table of endpoints."""

import contextlib
import random
import re
from pathlib import Path

import pytest

from lxauth import LxauthError
from lxauth.simulation.api.lookup import find_endpoint
from lxauth.simulation.lxc.config import LxcConfig, LxcRemote
from lxauth.simulation.lxc.simulate import simulate_command
from lxauth.simulation.lxc.syntax import GLOBAL_FLAGS, flags_by_spelling
from lxauth.simulation.lxc.table import LXC_COMMANDS, command_names
from tests.simulation.lxc.transcripts import demo

# The names in `lxc manpage --format yaml`: a command and its flags on each line, and the global flags on the first.
# `6.10-read` is from the source of commands that no build at hand has.
LISTS = sorted(Path(__file__).with_name("lxc_flags").glob("*.tsv"))
CLIENT_ONLY = ("alias", "completion", "help", "manpage", "remote", "version", "project get-current")
WORDS = {
    "IMAGE": "base",
    "INSTANCE/PATH": "app/etc",
    "POOL/VOLUME": "slow/data",
    "POOL/NEW": "fast/new",
    "KEY=VALUE": "user.a=b",
    "TYPE/NAME": "bearer/backup-bot",
    "REMOTE:": "local:",
    "DIRECTION": "ingress",
    "PROFILE": "large",
    "GROUP": "empty",
    "INSTANCE/SNAPSHOT": "app/monday",
    "PATH": "/1.0/projects",
}
"""For an argument that cannot be just any word."""
ARGUMENTS = {
    **dict.fromkeys(("start", "stop", "restart", "pause", "warning delete"), "x"),
    **dict.fromkeys(("network forward create", "network load-balancer create"), "br0 192.0.2.1"),
    **dict.fromkeys(("init", "rebuild", "move"), "base x"),
    "storage volume nbd": "slow data --writable",
}
"""For a command that needs more than its usage shows."""


def listed(path):
    rows = (line.partition("\t") for line in path.read_text().splitlines())
    return {command: set(flags.split()) for command, _, flags in rows}


def flags_of(command):
    return set(command.flags.replace("=?", "=").split())


def example(command):
    required = (re.sub(r"\[.*?\]|\.\.\.", "", word) for word in command.usage.split() if not word.startswith("["))
    arguments = ARGUMENTS.get(command.name) or " ".join(WORDS.get(word, "x") for word in required)
    return [*command.name.split(), *arguments.split()]


def test_the_lists_are_found():
    assert [len(listed(path)) - 1 for path in LISTS] == [301, 5, 354, 357, 366]


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.stem)
def test_every_command_and_flag_of_lxc_is_in_the_table(path):
    commands = listed(path)
    assert commands.pop("") == set(GLOBAL_FLAGS.split())
    assert commands.keys() - LXC_COMMANDS.keys() == set()
    assert {name: flags for name, flags in commands.items() if flags - flags_of(LXC_COMMANDS[name])} == {}


def test_the_table_has_nothing_that_no_lxc_has():
    versions = [listed(path) for path in LISTS]
    for name in set(command_names()) - {"help"}:
        assert any(name in commands for commands in versions), name
        assert flags_of(LXC_COMMANDS[name]) <= {flag for commands in versions for flag in commands.get(name, ())}, name


def test_every_command_sends_requests_that_lxd_has():
    for name, command in LXC_COMMANDS.items():
        transcript = simulate_command(demo(), example(command), None, LxcConfig())
        assert (transcript.command, transcript.doubt) == (name, "")
        assert bool(transcript.requests) != name.startswith(CLIENT_ONLY), name
        assert [request for request in transcript.requests if not find_endpoint(request.method, request.path)] == []
        assert transcript.main in (range(len(transcript.requests)) or [-1])


def test_no_words_raise_anything_but_lxauth_s_own_errors():
    odd = ["", "-", "--", "=", ":", "/", "a=b", "a,b=c", "é\udcff", "%", "<", ">x", "|", "{", "[]", "@ARG1@", "-=", "?"]
    names = [
        *WORDS.values(),
        "app",
        "app/monday",
        "slow",
        "data",
        "web",
        "br0",
        "ubuntu:",
        "far:app",
        "hub:base",
        "tls/",
    ]
    aliases = {"": "", "a": "@ARG0@", "list": "@ARG2@ @ARGS@", "b c": ""}
    configs = [LxcConfig(), LxcConfig(aliases, {"ubuntu": LxcRemote(serves_images=True), "far": LxcRemote("x")}, "far")]
    chance, understood = random.Random(12), 0
    for command in [*LXC_COMMANDS.values()] * 12:
        words = [
            chance.choice([word, word, word, word, word, word, *chance.sample(odd + names, 1)])
            for word in example(command)
        ]
        flags = list(flags_by_spelling(command.flags))
        for _ in range(chance.randrange(4)):
            words.insert(chance.randrange(len(words) + 1) or len(words), chance.choice(odd + names + flags * 2))
        with contextlib.suppress(LxauthError):
            understood += bool(simulate_command(demo(), words, None, chance.choice(configs)).requests)
    assert understood > len(LXC_COMMANDS)
