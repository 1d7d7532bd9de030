"""Each request fails in turn. The result is the right answer, or exit 2 with one line."""

import itertools
import shlex
import time

import httpx
import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.recordings import refusal, reply
from tests.support.worlds import World, certificate


class Broken(httpx.SyncByteStream):
    def __iter__(self):
        yield b'{"type": "sync", "metadata": ['
        raise httpx.ReadError("reset")


def raising(error):
    def fault():
        raise error

    return fault


FAULTS = {
    "refused": raising(httpx.ConnectError("refused")),
    "timeout": raising(httpx.ReadTimeout("slow")),
    "reset": lambda: httpx.Response(200, stream=Broken()),
    "500": lambda: refusal(500),
    "503": lambda: refusal(503),
    "html": lambda: httpx.Response(200, html="<html>Sign in</html>"),
    "bare list": lambda: httpx.Response(200, json=[]),
    "object": lambda: reply({}),
    "numbers": lambda: reply([1]),
    "empty objects": lambda: reply([{}]),
}
READS = [
    "check ci network br0 can_view project=web",
    "check --batch {batch}",
    "why starter lxc launch base c2 --network br0 --project web",
    "who instance_snapshot app/monday can_view project=web",
    "list old-web",
    "tree dev",
    "used-by network br0 --as ci",
    "entitlements pool",
    "export",
    "plan {policy} --prune",
    "diff {snapshot}",
    "audit",
    "review",
    "snapshot {out}",
    "verify",
    "group list",
    "identity show tls/ci",
    "permission list entity_type=project",
    "certificate list",
    "oidc-session list",
]
WRITES = [
    "apply {policy} --yes",
    "grant starters instance app start",
    "revoke starters instance app can_update_state",
    "group delete dbas",
    "identity create tls/new {pem} --group dbas",
    "identity group add tls/ci dbas",
    "idp-group rename it ops",
]
STATE = World().state


class Failing(FakeLxd):
    countdown, fault = -1, None

    def handle_request(self, request):
        self.countdown -= 1
        if request.url.path == "/1.0/operations" and self.fault is FAULTS["object"]:
            return super().handle_request(request)  # There `{}` is no fault: it is how LXD says that there are none.
        return self.fault() if self.countdown == 0 else super().handle_request(request)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "batch").write_text(
        "ci volume data can_view project=lab\nold-web image base can_view\nci instance app can_exec project=web"
    )
    (tmp_path / "policy").write_text(
        "groups: {new: {permissions: instance app start, members: tls/ci}, "
        "platform: {permissions: server admin, members: root-laptop}}"
    )
    (tmp_path / "pem").write_text(certificate())
    World().group("empty", "server viewer").save(tmp_path / "snapshot")
    return {name: tmp_path / name for name in ("batch", "policy", "pem", "snapshot", "out")}


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
@pytest.mark.parametrize("command", READS + WRITES)
def test_each_request_fails_in_turn(cli, tmp_path, files, command, caller, request, time_machine):
    time_machine.move_to(time.time(), tick=False)  # Outputs are compared, and some say when they were read.
    words = shlex.split(command.format(**files))
    lxd = Failing(STATE, caller)

    def outcome(count=-1, fault=None):
        lxd.contents = FakeLxd(STATE).contents if command in WRITES else lxd.contents
        lxd.countdown, lxd.fault = count, fault
        result = cli(words, env=env)
        has_failed, lxd.countdown = lxd.countdown <= 0, -1
        return result, has_failed, cli("export", env=env).out if command in WRITES and result.code != 2 else ""

    with serving(lxd, tmp_path, https=caller != "root") as env:
        right, _, right_end = outcome()
        kinds = itertools.cycle(FAULTS)
        for count in itertools.count(1):
            # With --thorough every fault meets every request. Otherwise the faults take turns.
            for kind in FAULTS if request.config.getoption("--thorough") else [next(kinds)]:
                result, has_failed, end = outcome(count, FAULTS[kind])
                if result.code == 2:
                    assert sum(line.startswith("error: ") for line in result.err.splitlines()) == 1, (count, kind)
                    assert command in WRITES or (result.out, result.err.count("\n")) == ("", 1), (count, kind)
                elif (
                    caller == "root" and kind not in ("refused", "timeout", "reset", "html", "bare list") and has_failed
                ):
                    # The public API stood in for the database. It has other IDs, and does not know IdP groups.
                    assert result.code in (right.code, 3) and end == right_end, (count, kind)
                else:
                    assert (result.code, result.out, end) == (right.code, right.out, right_end), (count, kind)
            if not has_failed:
                break
    assert count > 2 or right.code == 2, right
