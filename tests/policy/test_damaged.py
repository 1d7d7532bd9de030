"""A policy that was cut off, or has a list as one text, changes nothing."""

import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World


@pytest.fixture
def server(cli, tmp_path):
    """Gives a function that runs lxauth on a fake of the demo, and one that names the fake's groups."""
    fake = FakeLxd(World().state)
    with serving(fake, tmp_path) as environ:
        yield lambda words, stdin="": cli(words, stdin, environ), lambda: {group.name for group in fake.contents.groups}


@pytest.mark.parametrize(
    "text", ["groups:\n", "groups: ~", "groups: []", "groups: ''", "groups:\n  # cut\n", '{"groups": null}']
)
@pytest.mark.parametrize("words", ["apply - --prune --yes", "apply - --prune --yes --force", "plan -"])
def test_case_72_groups_with_no_mapping_is_an_error(server, words, text):
    run, groups = server
    before, result = groups(), run(words, text)
    assert (result.code, groups()) == (2, before)
    assert "standard input:1:" in result.err and "`groups: {}`" in result.err


def policy_of(names):
    return "groups:\n" + "".join(f"  {name}:\n" for name in names)


def test_a_prune_of_more_than_half_of_the_groups_is_a_guard(server):
    run, groups = server
    before = groups()
    half = sorted(before - {"admins"})[: (len(before) - 1) // 2]  # LXD keeps `admins`.
    assert run("plan - --prune", policy_of(half)).code == 1

    cut = policy_of(half[:-1])
    assert [objection["guard"] for objection in run("plan - --prune -f json", cut).json["objections"]] == [
        "mass-deletion"
    ]
    result = run("apply - --prune --yes", cut)
    assert (result.code, groups()) == (4, before)
    assert f"of the server's {len(before)} groups" in result.err
    assert run("plan -", cut).code == 0
    assert (run("apply - --prune --yes --force", cut).code, groups()) == (0, {"admins", *half[:-1]})


def test_an_empty_mapping_still_means_no_group(server):
    run, groups = server
    assert (run("apply - --prune --yes", "groups: {}").code, groups()) == (0, {"admins"})


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("groups:\n  empty:\n    idp_groups: it, engineering", "`idp_groups: [it, engineering]`"),
        ("idp_groups: it,engineering", "`idp_groups: [it, engineering]`"),
        ("idp_groups: |\n  it\n  engineering\n", "`idp_groups: [it, engineering]`"),
        ("groups:\n  empty:\n    members: tls/ci, tls/stray", "`members: [tls/ci, tls/stray]`"),
    ],
)
def test_case_73_several_names_in_one_text_are_an_error(cli, text, form):
    result = cli("plan - --demo --skip-missing", text)
    assert result.code == 2 and form in result.err


@pytest.mark.parametrize(
    ("text", "name"),
    [("cn=it,ou=groups", "cn=it,ou=groups"), ("Domain Admins", "Domain Admins"), ('["Sales, East"]', "Sales, East")],
)
def test_one_name_may_have_a_comma_or_a_space(cli, text, name):
    changes = cli("plan - --demo -f json", f"idp_groups: {text}").json["changes"]
    assert [change["text"] for change in changes] == [f"create IdP group {name}"]
