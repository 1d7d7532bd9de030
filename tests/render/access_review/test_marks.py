"""The file that the page saves does what was marked, and nothing else."""

import os
import subprocess
import sys

import pytest

from docs.scripts.examples import ROOT
from tests.render.access_review.hostile import GROUPS, PEOPLE, hostile_world
from tests.support.worlds import World


def mark(page, who, group, value):
    card = page.locator("article", has=page.locator("h3", has_text=who))
    card.locator("fieldset", has_text=group).locator(f"[value={value}]").check()


def saved(page):
    with page.expect_download() as download:
        page.click("#marks button")
    return download.value.path().read_text()


def in_shell(script, lxauth, folder, shell="sh", env=()):
    """`lxauth` is the body of the function that stands for the program."""
    (folder / "marks.sh").write_text(script)
    words = [shell, "-c", f"lxauth() {{ {lxauth}; }}; . ./marks.sh"]
    done = subprocess.run(words, cwd=folder, env=os.environ | dict(env), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert not (folder / "owned").exists()
    return done.stdout


def run_on_fake(server, script, folder, shell="sh"):
    """The fake lives in this process, so a real shell only splits the commands."""
    calls = in_shell(script, r"""printf '\1'; printf '%s\0' "$@"; :""", folder, shell).split("\1")[1:]
    return [server.ok(call.split("\0")[:-1]) for call in calls]


def test_only_what_is_marked_for_removal_goes(opened, faked, tmp_path):
    server = faked()
    page = opened(env=server.env)
    assert not page.is_visible("#marks")
    mark(page, "tls/ci", "deploy", "remove")
    mark(page, "ana@", "web-leads", "keep")
    assert page.inner_text("#marks p") == "1 to keep, 1 to remove, 11 not marked"
    script = saved(page)
    assert server.groups_of("tls/ci") == {"deploy"}
    assert len(run_on_fake(server, script, tmp_path)) == 1
    assert (server.groups_of("tls/ci"), server.groups_of("oidc/ana@example.com")) == (set(), {"web-leads"})
    assert "# Keep oidc/ana@example.com in group web-leads" in script
    assert "nothing to do" in run_on_fake(server, script, tmp_path)[0].err


@pytest.mark.parametrize("scope", [[], ["--project", "web"]])
def test_a_removal_that_reaches_further_is_only_previewed(opened, faked, tmp_path, scope):
    server = faked()
    page = opened(None, *scope, env=server.env)
    mark(page, "dev@", "dbas", "remove")
    mark(page, "dev@", "web-devs", "remove")
    script = saved(page)
    assert "vault" not in script and "PREVIEW ONLY" in in_shell(script, ":", tmp_path, "sh")
    assert "project vault" in run_on_fake(server, script, tmp_path)[0].out
    assert server.groups_of("oidc/dev@example.com") == {"dbas"}
    run_on_fake(server, script.replace("\n# lxauth ", "\nlxauth "), tmp_path)
    assert server.groups_of("oidc/dev@example.com") == set()


def test_a_membership_from_an_idp_group_has_no_mark(opened):
    world = World()
    ben = next(one for one in world.state.identities.values() if one.name == "Ben")
    page = opened(world.identity(ben.identifier, "web-devs", kind=ben.kind, idp_groups=ben.idp_groups))
    card = page.locator("article", has=page.locator("h3", has_text="ben@"))
    assert card.locator("legend b").all_text_contents() == ["web-devs"]
    assert "shared-net through IdP group engineering. This cannot be removed from here" in card.text_content()
    assert "They keep its access until" in card.locator("fieldset").text_content()
    mark(page, "ben@", "web-devs", "remove")
    assert "An IdP group gives this group too" in saved(page)


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_hostile_names_are_only_words(opened, faked, tmp_path, shell):
    world = hostile_world()
    server, people = faked(world), [one for one in world.state.identities.values() if one.name in PEOPLE]
    page = opened(env=server.env)
    marks = page.locator("article", has=page.locator("legend", has_text="touch owned")).locator("[value=remove]")
    marks.evaluate_all("marks => marks.forEach((one) => one.click())")
    assert [server.groups_of(f"tls/{one.identifier}") for one in people] == [set(GROUPS)] * 3
    assert len(run_on_fake(server, saved(page), tmp_path, shell)) == 3 * len(GROUPS)
    assert [server.groups_of(f"tls/{one.identifier}") for one in people] == [set()] * 3


def test_a_name_that_is_anothers_fingerprint_removes_the_right_one(opened, faked, tmp_path):
    world = World()
    ci = next(one for one in world.state.identities.values() if one.name == "ci")
    twin = list(world.identity("twin", "deploy").state.identities.values())[-1]
    server = faked(world.set(identities={**world.state.identities, twin.entity.ref: twin._replace(name=ci.identifier)}))
    page = opened(env=server.env)
    mark(page, ci.identifier, "deploy", "remove")
    run_on_fake(server, saved(page), tmp_path)
    assert [server.groups_of(f"tls/{one.identifier}") for one in (ci, twin)] == [{"deploy"}, set()]


def test_on_a_real_server(real, opened, tmp_path):
    name, groups = "it's $(touch owned)", [one for one in GROUPS if one != "--force"]
    for group in (*groups, "stays"):
        view = {"entity_type": "project", "url": "/1.0/projects/web", "entitlement": "can_view"}
        real.call("POST", "/1.0/auth/groups", {"name": group, "permissions": [view]})
    real.access.tls(name, *groups, "stays", "dbas")
    page = opened(None, "--project", "web", env=real.env)
    marks = page.locator("article", has_text=name).locator("fieldset:not(:has-text('stays')) [value=remove]")
    marks.evaluate_all("marks => marks.forEach((one) => one.click())")
    env = real.env | {"PYTHONPATH": str(ROOT)}
    assert "project vault" in in_shell(saved(page), f'{sys.executable} -m lxauth "$@"', tmp_path, env=env)
    assert real.groups_of(f"tls/{name}") == {"stays", "dbas"}
