"""`plan` and `audit` as comments on a pull request."""

import json

import pytest

from lxauth.text.notes import Note, NoteKind
from tests.policy.test_plan_checks import CROSSING, FENCED, HARMLESS, world  # noqa: F401
from tests.render.test_comment import MARKUP, parts
from tests.render.test_odd_names import NAMES
from tests.support.worlds import World


@pytest.mark.parametrize(
    ("text", "code", "title"),
    [
        (FENCED, 0, "no changes"),
        (HARMLESS, 1, "somebody gains access"),
        (FENCED + "  idle: {}\n", 1, "nobody gains access"),
        (FENCED.replace("[group/finance]", "[]"), 1, "somebody is over a boundary"),
        (CROSSING % "tls/bo", 4, "`apply` would stop"),
        (FENCED + "expect: [allowed tls/bo server admin]\n", 4, "`apply` would stop"),
    ],
)
def test_the_title_agrees_with_the_exit_code(plan, world, text, code, title):  # noqa: F811
    result = plan(text, world=world, format="markdown")
    assert (result.code, result.out.partition("\n")[0]) == (code, f"## lxauth plan: {title}")


def test_a_stopped_plan_says_why_first_and_has_the_place_of_each_change(plan, world):  # noqa: F811
    outside, inside = parts(plan(CROSSING % "tls/bo", "--fail-on medium", world, "markdown").out)
    assert outside[4:6] == ["Subjects over a boundary: 1", "Why `apply` would stop"]
    assert inside.lstrip().startswith("after this, tls/bo can")
    assert "add tls/bo to group others  (p.yaml:8)" in inside


def test_what_a_plan_could_not_check_is_in_its_comment(plan, world):  # noqa: F811
    world.set(gaps={"config": Note("the settings are hidden", NoteKind.NOT_LISTED)})
    result = plan(FENCED, world=world, format="markdown")
    outside, inside = parts(result.out)
    assert result.code == 3 and "the settings are hidden" in inside
    assert outside[:2] == ["lxauth plan: a boundary could not be checked", "**This answer is incomplete.**"]


@pytest.mark.parametrize("name", [*NAMES, *MARKUP])
def test_a_name_changes_nothing_outside_the_code_blocks(cli, plan, tmp_path, name):
    def outside_of(name):
        server = World(empty=True).group("admins", "server admin").identity("boss", "admins").identity(name, "admins")
        entry = {"rule": "boundary", "subject": "tls/boss", "reason": name, "until": "2099-01-01"}
        policy = {
            "groups": {name: {"description": name, "permissions": ["project new operator"]}},
            "boundaries": [{"target": "server", "only": []}],
            "accepted": [entry],
        }
        planned = plan(json.dumps(policy), "--skip-missing", server, "markdown")
        audited = cli(f"audit --policy p.yaml --snapshot {tmp_path / 'w.json'} -f markdown")
        assert (planned.code, audited.code) == (1, 1)
        assert (planned.out + audited.out).replace("\n", "").isprintable()
        return parts(planned.out)[0], parts(audited.out)[0]

    assert outside_of(name) == outside_of("plain")


def test_an_audits_comment_counts_every_finding(cli):
    findings = cli("audit --demo -f json").json
    outside, inside = parts(cli("audit --demo -f markdown").out)
    assert outside[0].startswith(f"lxauth audit: {len(findings)} findings: ")
    assert all(finding["summary"] in " ".join(inside.split()) for finding in findings)
