"""Every released command, alias, flag and variable is still there."""

import re
from itertools import product

import pytest

import lxauth
from tests.released.pins import pinned

PINNED = pinned("commands")
UNKNOWN_FLAG = "--no-such-flag"


def options_of(command):
    return [option for entry in PINNED["commands"][command] for option in PINNED["shared"].get(entry, [entry])]


def words_trying(options):
    """Words that parse only if each flag exists, and takes a value exactly if it did."""
    words = []
    for option in options:
        for flag in option.removesuffix("=").split("|"):
            # The unknown flag is harmless as a value. A switch that took `--remote` for a value would lay it bare.
            words += [flag, UNKNOWN_FLAG] if option.endswith("=") else [flag, "--remote", UNKNOWN_FLAG]
    return words


@pytest.mark.parametrize("command", PINNED["commands"])
def test_a_command_has_its_aliases_and_flags(cli, command):
    options, helps = options_of(command), set()
    for path in product(*(word.split("|") for word in command.split())):
        result = cli([*path, *words_trying(options), "--help"])
        assert (result.code, result.err) == (0, ""), path
        usage, _, rest = result.out.partition("\n\n")
        assert usage.startswith(f"Usage: lxauth {' '.join(path)} ")
        helps.add(rest)
    (help,) = helps
    for long, short in (option.removesuffix("=").split("|") for option in options if "|" in option):
        is_listed = re.search(rf"^  (-\w, )?{long} ", help, re.MULTILINE)
        assert f"{short}, {long}" in help or not is_listed


@pytest.mark.parametrize("option", ["--no-such-switch", "--no-such-option=", "--demo=", "--project"])
def test_a_flag_that_is_missing_or_of_the_other_kind_would_be_noticed(cli, option):
    assert cli(["check", *words_trying([option]), "--help"]).code == 2


@pytest.mark.parametrize("command", ["check", "grant"])
def test_a_shared_flag_may_come_before_the_command(cli, command):
    shared = [option for entry in PINNED["commands"][command] for option in PINNED["shared"].get(entry, [])]
    result = cli([*words_trying(shared), command, "--help"])
    assert result.code == 0 and result.out.startswith(f"Usage: lxauth {command} ")


@pytest.mark.parametrize("words", ["--help", "-h", "help", "help check", "check -h", "group -h", "group list -h"])
def test_each_way_to_ask_for_help(cli, words):
    result = cli(words)
    assert result.code == 0 and result.out.startswith("Usage: lxauth ")


@pytest.mark.parametrize("words", ["--version", "version"])
def test_each_way_to_ask_for_the_version(cli, words):
    assert cli(words) == (0, f"lxauth {lxauth.__version__}\n", "")


@pytest.mark.parametrize("name", PINNED["variables"])
def test_a_variable_is_read(cli, files, monkeypatch, tmp_path, name):
    for folder, text in (("faulty", "remotes: ["), ("sound", "remotes: {}")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "config.yml").write_text(text)
    monkeypatch.setenv("LXD_CONF", "sound")  # As in `lxc`, some variables count only beside a configuration.
    value, words = PINNED["variables"][name]
    without, with_it = cli(words), cli(words, env={name: value})
    assert with_it != without and (value in with_it.err or name in with_it.err)


@pytest.mark.parametrize("name", PINNED["store variables"])
def test_a_variable_of_the_store_is_read(files, name):
    found = getattr(lxauth.find_connection(environ=PINNED["store variables"]), name.removeprefix("FGA_").lower())
    assert found in (PINNED["store variables"][name], (PINNED["store variables"][name],))
