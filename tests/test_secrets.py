"""Secrets are planted in the database, the server's replies, and the client's files. None may come out."""

import json

import httpx
import pytest

from lxauth.state.principals import TrustToken
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.recordings import Replay, needs_recordings
from tests.support.worlds import World

SECRET = "hunter2hunter2"
COMMANDS = [
    "snapshot {folder}/out.json",
    "snapshot -",
    "store export",
    "export",
    "audit -f json",
    "review -f html --details",
    "review -f json",
    "why starter -f json -- lxc launch base c2 --project web",
    "who instance app -f json",
    "list cleo -f yaml",
    "used-by volume --all -f json",
    "used-by network br0",
    "identity list -f json",
    "grant empty server admin --dry-run -f json",
    "check ci instance nope can_view",
]
PLANTS = [
    f"UPDATE identities SET metadata = json_set(coalesce(nullif(metadata, ''), '{{}}'), '$.secret', '{SECRET}')",
    f"UPDATE secrets SET value = '{SECRET}'",
    f"UPDATE oidc_sessions SET id_token = '{SECRET}', access_token = '{SECRET}', refresh_token = '{SECRET}'",
    f"INSERT INTO config (key, value) VALUES ('loki.auth.password', '{SECRET}')",
    f"INSERT INTO storage_pools_config (storage_pool_id, key, value) VALUES (1, 'pure.api.token', '{SECRET}')",
    *(
        f"INSERT INTO {t}s_config ({t}_id, key, value) VALUES (1, 'user.key', '{SECRET}')"
        for t in ("project", "instance", "profile", "network")
    ),
    f"INSERT INTO instances_devices_config (instance_device_id, key, value) VALUES (1, 'user.key', '{SECRET}')",
    *(
        f"REPLACE INTO {t}s_config ({t}_id, key, value) VALUES (1, '{key}', '{SECRET}')"
        for t in ("instance", "profile")
        for key in ("raw.lxc", "security.sev.session.data", "linux.kernel_modules", "cloud-init.user-data")
    ),
    *(
        f"REPLACE INTO instances_devices_config (instance_device_id, key, value) VALUES (1, '{key}', '{value}')"
        for key, value in (("path", f"/{SECRET}"), ("connect", f"tcp:{SECRET}:1"))
    ),
]


def assert_nothing_leaks(cli, env, folder):
    for command in COMMANDS:
        result = cli(f"--debug {command.format(folder=folder)}", env=env)
        assert result.code != 2 or "nope" in command, result.err
        assert "debug: GET /1.0" in result.err and SECRET not in result.out + result.err, command
    assert SECRET not in (folder / "out.json").read_text()


@needs_recordings
def test_secrets_in_the_database_never_leave_it(cli, tmp_path):
    class Watched(Replay):
        def handle_request(self, request):
            response = super().handle_request(request)
            assert request.method == "GET" or SECRET not in response.text
            return response

    replay = Watched("6.9-team", "root", tmp_path)
    for plant in PLANTS:
        assert replay.database.execute(plant).rowcount > 0
    with serving(replay, tmp_path) as env:
        assert_nothing_leaks(cli, env, tmp_path)
    replay.close()


class Talkative(FakeLxd):
    """Adds a secret to the settings and devices of every object, and to every token."""

    def handle_request(self, request):
        def plant(record):
            if "config" in record:
                record["config"] = {**(record["config"] or {}), "user.key": SECRET, "raw.lxc": SECRET}
            if "devices" in record:
                record["devices"]["planted"] = {"type": "disk", "source": f"/etc/{SECRET}", "path": f"/{SECRET}"}
            if "secret" in record:
                record["secret"] = SECRET
            return record

        response = super().handle_request(request)
        return httpx.Response(response.status_code, json=json.loads(response.content, object_hook=plant))


@pytest.mark.parametrize("login", ["socket", "bearer", "oidc"])
def test_secrets_in_replies_and_token_files_go_nowhere(cli, tmp_path, login):
    world = World().set(known_trust_tokens=(TrustToken("boss", False, (), None),))
    lxd = Talkative(world.state, "root" if login == "socket" else "tls/root-laptop")
    with serving(lxd, tmp_path, https=login != "socket") as env:
        if login == "oidc":
            (tmp_path / "lxc/oidctokens").mkdir()
            (tmp_path / "lxc/oidctokens/lab.json").write_text(
                json.dumps({"access_token": SECRET, "refresh_token": SECRET})
            )
            with open(tmp_path / "lxc/config.yml", "a") as config:
                config.write("    auth_type: oidc\n")
        assert_nothing_leaks(cli, env | ({"LXD_AUTH_BEARER_TOKEN": SECRET} if login == "bearer" else {}), tmp_path)


@pytest.mark.parametrize("option", ["--api-token", "--api-tokn"])
def test_a_value_before_the_command_is_not_taken_for_one(cli, option):
    result = cli([option, SECRET, "check", "me", "server", "admin", "--demo"])
    assert result.code == 2 and SECRET not in result.err
