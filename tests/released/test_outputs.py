"""Each released command still ends with its exit code, and prints its JSON keys and CSV columns."""

import csv
from pathlib import Path

import pytest

from tests.released.pins import keys_in, pinned

CASES = pinned("outputs")


def run(cli, site, words, case):
    with site(case.get("caller", "root")):
        if "after" in case:
            assert cli(case["after"]).code == 0
        return cli(words, Path(case["stdin"]).read_text() if "stdin" in case else "")


def in_format(words, format):
    command, dashes, pasted = words.partition(" -- ")
    return f"{command} -f {format}{dashes}{pasted}"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["words"])
def test_exit_code_keys_and_columns(cli, site, case):
    results = [run(cli, site, case["words"], case)]
    if "json" in case:
        results.append(run(cli, site, in_format(case["words"], "json"), case))
        assert set(case["json"].split()) - keys_in(results[-1].json) == set(), results[-1].err
    if "csv" in case:
        results.append(run(cli, site, in_format(case["words"], "csv,header"), case))
        columns = case["csv"].split(",")
        assert next(csv.reader(results[-1].out.splitlines()))[: len(columns)] == columns
    assert {result.code for result in results} == {case["exit"]}, results[0].err


def test_every_command_has_a_case():
    commands = [" ".join(word.split("|")[0] for word in path.split()) for path in pinned("commands")["commands"]]
    assert [one for one in commands if not any(f"{case['words']} ".startswith(f"{one} ") for case in CASES)] == []


@pytest.mark.parametrize("words", pinned("formats"))
def test_the_formats_of_a_command(cli, site, words):
    with site():
        codes = {format: cli(in_format(words, format)).code for format in pinned("formats")[words]}
    assert set(codes.values()) == {0}, codes
