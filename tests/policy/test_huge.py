"""A file with too many values is not read to its end."""

import pytest

from lxauth.policy.file import parse_policy
from lxauth.text import documents

HUGE = {
    "flow list": lambda n: "groups: [" + "a," * n,
    "block list": lambda n: "expect:\n" + "- a\n" * n,
    "JSON list": lambda n: '{"expect": [' + '"a",' * n,
    "JSON with tabs": lambda n: '{"groups": {\n' + "".join(f'\t"g{i}": {{}},\n' for i in range(n)),
    "many short lists": lambda n: "groups: [" + "[a, a]," * n,
    "a repeated key": lambda n: "a:\n" * n,
    "keys that are lists": lambda n: "[]: \n" * n,
    "empty documents": lambda n: "---\n" * n,
    "aliases": lambda n: "x-a: &a [a]\nexpect: [" + "*a," * n,
    "merges": lambda n: "x-a: &a {a: b}\ngroups: {<<: [" + "*a," * n,
    "lines of one text": lambda n: "expect: |\n" + "  a\n" * n + "version: 1\n",
}


@pytest.mark.parametrize("kind", HUGE)
def test_reading_stops_at_the_limit(monkeypatch, kind):
    events, parse = [], documents.yaml.parse
    monkeypatch.setattr(documents, "MAX_VALUES", 100)
    monkeypatch.setattr(documents.yaml, "parse", lambda *given: (events.append(one) or one for one in parse(*given)))
    (problem,) = parse_policy(HUGE[kind](5000), "p").problems
    assert ("more than the limit of 100 values" in problem.message, len(events) < 400) == (True, True)


def test_a_file_at_the_limit_is_read(monkeypatch):
    monkeypatch.setattr(documents, "MAX_VALUES", 100)
    assert len(parse_policy("idp_groups: [" + "a," * 98 + "]", "p").idp_groups) == 98
    assert parse_policy("idp_groups: [" + "a," * 99 + "]", "p").problems
