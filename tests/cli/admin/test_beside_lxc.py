"""lxauth beside the real `lxc`, on a real daemon."""

import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from tests.support.writable import tidied, unordered

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_SCRIPT = """
auth group create g -d "A group"
auth group create spare
auth group permission add g project web can_view
auth group permission add g instance app can_exec project=web
auth group permission add g storage_volume data can_view project=web pool=slow type=custom
auth group permission add g identity oidc/ana@example.com can_view
auth group permission remove g instance app can_exec project=web
auth group show g | sed 's/A group/Edited/' | auth group edit g
auth group rename g kept
auth group delete spare
auth identity create tls/u "$CERTIFICATE" --group kept,dbas
auth identity create tls/waiting -g kept
auth identity create tls/brief -q
auth identity delete tls/brief
auth identity group add tls/u deploy
auth identity group remove tls/u dbas
echo 'groups: [students, empty]' | auth identity edit tls/waiting
auth identity-provider-group create sales
auth identity-provider-group create brief
auth identity-provider-group group add sales dbas
echo 'groups: [kept, deploy]' | auth identity-provider-group edit sales
auth identity-provider-group group remove sales deploy
auth identity-provider-group rename sales shop
auth identity-provider-group delete brief
auth identity-provider-group show shop
auth identity-provider-group list -f csv | grep shop
auth group list
auth group list -f compact
auth identity show tls/u
auth identity list -f csv | grep ^tls | cut -d, -f1-4
auth permission list entity_type=storage_pool -f csv | grep -c pools
if [ -z "$OVER_THE_SOCKET" ]; then auth identity info; fi
"""
_SINCE_6_7 = """
auth identity list -c atn
auth permission list entity_type=storage_pool
auth identity create bearer/b -g kept
echo 'groups: [dbas]' | auth identity create devlxd/d
auth identity token issue bearer/b --expiry 1d
auth identity token revoke bearer/b
SESSION=$(auth oidc-session list new@example.com -f csv | cut -d, -f3)
auth oidc-session show "$SESSION" | cut -d: -f1
auth oidc-session delete "$SESSION"
auth oidc-session list new@example.com -f csv
"""


def shell(server, script, **variables):
    """With `lxc` and `lxauth` on the path, both aimed at the test's daemon."""
    script = f'set -e\nlxauth() {{ {shlex.quote(sys.executable)} -m lxauth "$@"; }}\n{script}'
    env = os.environ | server.env | {"PATH": server.lxd.env["PATH"]} | variables
    return subprocess.run(["sh", "-c", script], env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)


def without_randomness(text):
    return re.sub(r"eyJ[\w+/=.-]+", "TOKEN", _UUID.sub("UUID", text))


def test_a_script_of_all_30_commands_prints_and_leaves_the_same(real, pem_file):
    script = _SCRIPT + _SINCE_6_7 * ("auth_bearer" in real.extensions)
    is_socket = real.env["LXD_DIR"] == str(real.lxd.dir)
    outcomes = []
    for program in ("lxc auth", "lxauth"):
        with tidied(real.lxd):
            real.log_in("new@example.com")
            done = shell(
                real,
                f'auth() {{ {program} "$@"; }}\n{script}',
                CERTIFICATE=str(pem_file),
                OVER_THE_SOCKET="y" * is_socket,
            )
            assert done.returncode == 0, done.stderr
            state = unordered(json.loads(without_randomness(json.dumps(real.everything()))))
            outcomes.append((without_randomness(done.stdout), state))
    assert outcomes[1][0] == outcomes[0][0]
    assert outcomes[1][1] == outcomes[0][1]


@pytest.mark.parametrize("words", ["group", "identity", "identity-provider-group", "permission", "oidc-session"])
def test_lists_have_what_lxcs_have(real, words):
    if words == "oidc-session" and "auth_oidc_sessions" not in real.extensions:
        pytest.skip("this server has no sessions")
    parsers = {"json": json.loads, "yaml": yaml.safe_load, "csv": _cells}
    if real.release < (6,) and words in ("identity-provider-group", "permission"):
        del parsers["csv"]  # The older client lays these two out in another way.
    for format, parse in parsers.items():
        theirs = shell(real, f"lxc auth {words} list -f {format}").stdout
        assert unordered(parse(real.ok(f"{words} list -f {format}").out)) == unordered(parse(theirs))


def _cells(text):
    """The rows keep their order. LXD lists the groups within a cell in no fixed one."""
    return {number: re.split('[,"()]', line) for number, line in enumerate(text.splitlines())}


def test_show_has_what_lxcs_has(real):
    identities = ("tls/ci", "tls/old-web", "oidc/Dev", *["bearer/backup-bot"] * ("auth_bearer" in real.extensions))
    others = ("group show dbas", "group show web-devs", "identity-provider-group show engineering")
    for words in (*others, *(f"identity show {name}" for name in identities)):
        theirs = yaml.safe_load(shell(real, f"lxc auth {words}").stdout)
        assert unordered(yaml.safe_load(real.ok(words).out)) == unordered(theirs)


def test_a_join_token_works_with_lxc_remote_add(real, tmp_path):
    script = f"""
        TOKEN=$(lxauth identity create tls/joiner -g web-leads -q)
        export LXD_CONF={tmp_path}/joiner
        lxc remote add there "$TOKEN" >&2
        lxc list there: --project web -c n -f csv
        lxauth identity info there: | grep '^name'
    """
    done = shell(real, script)
    assert done.stdout == "app\ndb\nname: joiner\n", done.stderr


def test_a_migrated_client_goes_on_working(real):
    client = real.lxd.remote_env(real.access.legacy("legacy", ["lab"]).credential)
    asks = ("list --project lab -c n", "profile list --project lab", "storage volume list slow --project lab -c n")

    def seen():
        names = [real.lxd.run("lxc", *words.split(), "-f", "csv", env=client).stdout for words in asks]
        return [[line.split(",")[0] for line in text.splitlines()] for text in names]

    before = seen()
    real.ok("certificate migrate legacy")
    assert seen() == before
    assert all(before)


def test_twenty_grants_at_once_all_take_effect_and_undo_nothing(real):
    real.ok("group create g")
    names = [row["entitlement"] for row in real.ok("permission list entity_type=server -f json").json]
    ours, theirs = names[:20], names[20:30]
    commands = [f"lxauth grant g server {name}" for name in ours]
    # `lxc` starts sooner and gives up on a conflict, so it is spread over the time that the others take.
    commands += [f"sleep {n}; lxc auth group permission add g server {name}" for n, name in enumerate(theirs)]
    with ThreadPoolExecutor(len(commands)) as pool:
        results = list(pool.map(lambda command: shell(real, command), commands))
    assert [done.stderr for done in results[:20] if done.returncode] == []
    succeeded = [name for name, done in zip(theirs, results[20:], strict=True) if done.returncode == 0]
    assert succeeded
    assert real.grants("g") == {f"{name} /1.0" for name in (*ours, *succeeded)}


@pytest.mark.parametrize(
    ("question", "path"),
    [
        ("tls/u instance app start project=web", "/1.0/instances/app?project=web"),
        ("tls/u network br0 can_view project=web", "/1.0/networks/br0?project=web"),
        ("tls/u volume data can_view project=vault", "/1.0/storage-pools/slow/volumes/custom/data?project=vault"),
        ("tls/u identity tls/ci can_view", "/1.0/auth/identities/tls/ci"),
        ("'idp-group/-a b' instance db can_exec project=web", None),
    ],
)
def test_the_fixes_that_why_prints_work_when_pasted(real, question, path):
    remote = "local" if real.env["LXD_DIR"] == str(real.lxd.dir) else "lab"

    def set_up():
        real.call("POST", "/1.0/auth/groups", {"name": "-it's $odd"})
        real.call("POST", "/1.0/auth/identity-provider-groups", {"name": "-a b", "groups": ["-it's $odd"]})
        return real.access.tls("u", "-it's $odd").credential

    with tidied(real.lxd):
        set_up()
        fixes = real.run(f"why {question} --remote {remote} -f json").json["fixes"]
    assert len(fixes) > 1
    for fix in fixes:
        with tidied(real.lxd), real.lxd.client(set_up()) as client:
            assert not path or client.get(path).status_code in (403, 404)
            done = shell(real, "\n".join(fix["commands"]))
            assert done.returncode == 0, done.stderr
            assert real.run(f"check {question}").code == 0
            assert not path or client.get(path).status_code == 200
