"""Where a script that was written for `lxc auth` could tell the two apart."""

import json
import shlex

import httpx
import pytest
import yaml

import lxauth
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.remotes import find_remote
from lxauth.lxd.public.group_order import in_servers_order
from lxauth.state.principals import INITIAL_UI
from tests.support.recordings import refusal, reply
from tests.support.remotes import socket_environ
from tests.support.worlds import World

VOLUME = "storage_volume data can_view project=web pool=slow type=custom"
ASSUMED = {
    "instance app can_exec": "no `project=` was given, so `project=default` is assumed",
    "instance app can_exec --project web": "no `project=` was given, so `project=web` is assumed",
    "storage_volume data can_view project=web": "so `pool=slow type=custom` is assumed",
    "/1.0/instances/app can_view": "so `project=default` is assumed",
    "identity ana@example.com can_view": "is taken as `identity oidc/ana@example.com`",
    "identity tls/ci can_view": "`identity tls/ci` is taken as `identity tls/",
    "pool fast can_edit": "`pool fast` is taken as `storage_pool fast`",
    "instance app exec project=web": "taken as the task",
    "project web can_view,can_edit": "taken as 2 entitlements",
}
EXACT = ["server can_view_warnings", "instance app can_exec project=web", "identity oidc/ana@example.com can_view"]


@pytest.mark.parametrize("words", ["identity list", "group list", "idp-group list"])
def test_a_word_that_is_no_remote_is_ignored_with_a_warning(cli, words):
    result = cli(f"{words} bearer -f json --demo")
    assert (result.code, result.out) == (0, cli(f"{words} -f json --demo").out)
    assert result.err.startswith("warning: `bearer` is ignored")


@pytest.mark.parametrize("words", [VOLUME, "instance app can_exec project=web"])
def test_location_none_names_no_member(cli, words):
    for command in ("group permission add deploy {} --dry-run", "check tls/ci {}"):
        plain, located = (cli(f"{command.format(one)} --demo") for one in (words, f"{words} location=none"))
        assert (located, plain.code in (0, 1)) == (plain, True)


@pytest.mark.parametrize("format", ["table", "compact"])
def test_columns_does_not_change_a_table_in_a_pipe(cli, format):
    assert cli(f"identity list -f {format} --demo", env={"COLUMNS": "40"}) == cli(f"identity list -f {format} --demo")


def test_one_groups_grants_are_shown_by_type_entitlement_and_id():
    grants = (
        "server viewer",
        "instance b can_view",
        "instance a can_view",
        "instance a can_exec",
        "project web viewer",
    )
    directory = World().add("instance", "b", "a").group("g", *reversed(grants)).inspector.directory
    assert [f"{one['url'].partition('?')[0]} {one['entitlement']}" for one in directory.group("g")["permissions"]] == [
        "/1.0/projects/web viewer",
        "/1.0/instances/a can_exec",
        "/1.0/instances/b can_view",
        "/1.0/instances/a can_view",
        "/1.0 viewer",
    ]


def test_only_the_order_is_taken_from_the_server(tmp_path):
    grants = [{"entity_type": "project", "url": f"/1.0/projects/{name}", "entitlement": "viewer"} for name in "abc"]
    ours = {"name": "g", "permissions": grants, "identities": {"tls": ["x", "y"]}, "identity_provider_groups": []}
    theirs = {
        "permissions": [grants[2], grants[0]],
        "identities": {"tls": ["y", "x"]},
        "identity_provider_groups": None,
    }

    def ordered(response):
        remote = find_remote(None, socket_environ(tmp_path))
        return in_servers_order(Client(remote, transport=httpx.MockTransport(lambda _: response)), ours)

    assert ordered(reply(theirs)) == ours | {"permissions": [grants[2], *grants[:2]], "identities": {"tls": ["y", "x"]}}
    assert ordered(refusal(404)) == ordered(reply("junk")) == ours


def test_identities_are_listed_by_method_and_identifier():
    listed = [(one["authentication_method"], one["id"]) for one in lxauth.open_demo().directory.identities()]
    assert listed == [one for method in ("tls", "oidc", "bearer") for one in sorted(listed) if one[0] == method]


@pytest.mark.parametrize("verb", ["add", "remove"])
@pytest.mark.parametrize("words", ASSUMED)
def test_what_is_assumed_is_said_even_with_quiet(cli, verb, words):
    assert ASSUMED[words] in cli(f"group permission {verb} auditors {words} -q --dry-run --demo").err


@pytest.mark.parametrize("words", [*EXACT, VOLUME])
def test_words_that_lxc_takes_get_no_warning(cli, words):
    result = cli(f"group permission add auditors {words} -q --dry-run --demo")
    assert (result.code, result.err) == (0, "")


def test_a_removal_that_misses_for_lack_of_a_project_says_where_it_looked(server):
    server.ok("group create g")
    server.ok("grant g instance app can_exec project=web")
    assert "`project=default` is assumed" in server.ok("group permission remove g instance app can_exec -q").err
    assert "can_exec /1.0/instances/app?project=web" in server.grants("g")


def test_the_initial_ui_identity_cannot_be_edited(faked):
    server = faked(World().identity("ui-admin-initial", kind=INITIAL_UI))
    assert "whatever its groups" in server.refuses(2, "identity edit bearer/ui-admin-initial", "groups: []")


def lxc_auth(real, words):
    return real.lxd.run("lxc", "auth", *shlex.split(words), env=real.lxd.env | real.env, check=False)


def test_there_is_a_warning_exactly_where_lxc_refuses(real):
    real.ok("group create g")
    real.ok("grant g server viewer")
    for words in (*ASSUMED, *EXACT, VOLUME, f"{VOLUME} location=none"):
        ours = real.ok(f"group permission add g {words} --dry-run")
        is_taken = lxc_auth(real, f"group permission add g {words}").returncode == 0
        assert is_taken == ("warning:" not in ours.err), words
        lxc_auth(real, f"group permission remove g {words}")


def test_the_order_is_that_of_lxc(real):
    real.ok("group create g")
    for words in ("server viewer", "instance db can_view project=web", "project web viewer", *EXACT):
        real.ok(f"group permission add g {words}")
    for project in ("vault", "default", "web"):
        real.ok(f"group permission add g instance app can_view project={project}")
    for name in ("u", "v", "w", "a"):
        real.access.tls(name)
    for name in ("w", "u", "a", "v"):
        real.ok(f"identity group add tls/{name} g")
    assert yaml.safe_load(real.ok("group show g").out) == yaml.safe_load(lxc_auth(real, "group show g").stdout)
    if real.release >= (6, 9):  # Earlier servers give this list in no fixed order.
        words = "identity list bearer -f json"
        assert real.ok(words).json == json.loads(lxc_auth(real, words).stdout)
