"""Names with `%`, of each type that can have one and for each kind of caller: LXD's verdict, or `unknown`."""

from collections import Counter
from contextlib import suppress
from urllib.parse import quote

import pytest

import lxauth
from tests.support.live import live_world, needs_lxd

pytestmark = needs_lxd
NAMES = ("a%41", "b%41", "50%", "c%41,x", "5%,x")
"""`b%41` decodes to `bA`, which exists too."""
VOLUMES = "/1.0/storage-pools/slow/volumes/custom"
CALLERS = ("old-admin", "old-web", "tenant", "root-laptop", "lead", "namesake", "direct", "member", "stray")


@pytest.fixture(scope="module")
def site():
    """The daemon, its callers, and each question with the URL that asks LXD the same."""
    with live_world("team") as (lxd, access):
        image = lxd.call("GET", "/1.0/images?recursion=1&project=web")[0]["fingerprint"]
        collections = {
            "profile {} can_view project=web": ("/1.0/profiles?project=web", {}),
            "alias {} can_view project=web": ("/1.0/images/aliases?project=web", {"target": image}),
            "volume {} can_view project=web": (f"{VOLUMES}?project=web", {}),
            "snapshot app/{} can_view project=web": ("/1.0/instances/app/snapshots?project=web", {}),
            "backup app/{} can_view project=web": ("/1.0/instances/app/backups?project=web", {"instance_only": True}),
            "volume_snapshot data/{} can_view project=web": (f"{VOLUMES}/data/snapshots?project=web", {}),
            "zone {} can_view": ("/1.0/network-zones?", {}),
            "project {} can_view": ("/1.0/projects?", {}),
            "group {} can_view": ("/1.0/auth/groups?", {}),
            "idp-group {} can_view": ("/1.0/auth/identity-provider-groups?", {}),
        }
        questions = {}
        for name in (*NAMES, "bA"):
            escaped = quote(name, safe="")
            for words, (url, body) in collections.items():
                lxd.call("POST", url, {"name": name, **body})
                questions[words.format(name)] = url.replace("?", f"/{escaped}?")
            lxd.call("POST", "/1.0/storage-pools", {"name": name, "driver": "dir"})
            lxd.call("POST", f"/1.0/profiles?project={escaped}", {"name": "z"})
            lxd.call("POST", f"{VOLUMES}/{escaped}/snapshots?project=web", {"name": "z"})
            questions[f"profile z can_view project={name}"] = f"/1.0/profiles/z?project={escaped}"
            questions[f"volume_snapshot {name}/z can_view project=web"] = f"{VOLUMES}/{escaped}/snapshots/z?project=web"
            questions[f"GET /1.0/storage-pools/{escaped}"] = f"/1.0/storage-pools/{escaped}"
        questions |= {f"GET {url}": url for url in ("/1.0/profiles?project=web", "/1.0/instances?project=web")}
        _add_callers(lxd, access)
        yield lxd, access, questions


def _add_callers(lxd, access):
    on_namesakes = (f"{type} bA can_view project=web" for type in ("profile", "image_alias"))
    access.group("namesake", "project web can_view", "project bA viewer", "group bA can_view", *on_namesakes)
    access.group("direct", "project web can_view")
    # LXD takes no grant on such a name, but one stays through a rename.
    for code, table, entitlement in ((2, "profiles", "can_view"), (3, "projects", "viewer")):
        lxd.sql(
            "INSERT INTO auth_groups_permissions (auth_group_id, entity_type, entity_id, entitlement) "
            f"SELECT (SELECT id FROM auth_groups WHERE name = 'direct'), {code}, id, '{entitlement}' "
            f"FROM {table} WHERE instr(name, '%') > 0"
        )
    operator = {"entity_type": "project", "url": "/1.0/projects/web", "entitlement": "operator"}
    lxd.call("PUT", "/1.0/auth/groups/50%25", {"permissions": [operator]})
    for name, group in (("namesake", "namesake"), ("direct", "direct"), ("lead", "web-leads"), ("member", "50%")):
        access.tls(name, group)
    access.legacy("tenant", NAMES)


@pytest.mark.parametrize("caller", CALLERS)
def test_no_verdict_is_wrong_and_most_are_given(site, caller):
    lxd, access, questions = site
    with lxd.client(access.callers[f"tls/{caller}"].credential) as client:
        truth = {words: "allowed" if client.get(url).is_success else "denied" for words, url in questions.items()}
    with lxauth.connect(environ=lxd.env) as inspector:
        said = {words: inspector.check(f"tls/{caller} {words}").verdict for words in questions}
    assert {words: verdict for words, verdict in said.items() if verdict not in (truth[words], "unknown")} == {}
    assert Counter(said.values())["unknown"] < len(said) / 3


@pytest.mark.parametrize("asker", ["old-admin", "root-laptop"])
@pytest.mark.parametrize("caller", ["lead", "namesake", "direct", "member"])
def test_nor_is_one_that_an_administrator_gets_over_https(site, asker, caller):
    lxd, access, questions = site
    with lxd.client(access.callers[f"tls/{caller}"].credential) as client:
        truth = {words: "allowed" if client.get(url).is_success else "denied" for words, url in questions.items()}
    said = {}
    with lxauth.connect(environ=lxd.remote_env(access.callers[f"tls/{asker}"].credential)) as inspector:
        for words in questions:
            # LXD leaves a snapshot with a stray `%` out of its lists, and fails on the list that has the backups.
            with suppress(lxauth.LxauthError):
                said[words] = inspector.check(f"tls/{caller} {words}").verdict
    assert {words: verdict for words, verdict in said.items() if verdict not in (truth[words], "unknown")} == {}
    assert sum(verdict != "unknown" for verdict in said.values()) > len(questions) / 2


def test_nor_does_a_caller_who_asks_about_itself_get_lxds_500(site):
    lxd, access, _ = site
    with lxauth.connect(environ=lxd.remote_env(access.callers["tls/lead"].credential)) as inspector:
        assert inspector.check("me volume a%41 can_view project=web").verdict == "allowed"
        assert inspector.check("me volume 50% can_view project=web").verdict in ("denied", "unknown")


@pytest.mark.parametrize("caller", ["old-admin", "old-web", "lead", "namesake"])
def test_nor_is_one_on_a_command(site, caller):
    lxd, access, _ = site
    env = lxd.remote_env(access.callers[f"tls/{caller}"].credential)
    commands = ("profile show {}", "storage volume show slow {}", "storage show {}", "config show app/{}")
    with lxauth.connect(environ=lxd.env) as inspector:
        for line in (f"lxc {command.format(name)} --project web" for command in commands for name in NAMES):
            truth = "denied" if lxd.run(*line.split(), env=env, check=False).returncode else "allowed"
            assert inspector.check(f"tls/{caller} {line}").verdict in (truth, "unknown"), line
