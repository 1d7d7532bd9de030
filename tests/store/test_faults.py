"""Whichever request fails, and however, the result is the right answer or one clear line."""

import itertools
from functools import partial

import pytest
import urllib3

from tests.support.openfga import FAULTS, MEMORY, silence, synced
from tests.support.worlds import World

DATABASE = MEMORY
BATCH = "tls/ci instance app can_exec project=web\ntls/ci server admin\n"
COMMANDS = [
    "check tls/ci instance app can_exec project=web --engine openfga",
    "check --batch - --engine openfga",
    "why tls/root-laptop server can_edit --engine openfga",
    "who server can_edit --engine openfga",
    "list tls/ci instance --engine openfga",
    "tree tls/old-web --engine openfga",
    "used-by profile large project=web --as tls/ci --engine openfga",
    "store status",
]


def assert_one_line(result, cause=""):
    assert result[:2] == (2, ""), result
    assert result.err.startswith("error: ") and result.err.count("\n") == 1 and cause in result.err, result


@pytest.fixture
def spoilt(proxy, closed_url, monkeypatch):
    """Gives the results of a run with each fault at each of its requests."""
    send = urllib3.PoolManager.request

    def refuse(at):
        """That one request goes to a port where nothing listens."""
        numbers = itertools.count()

        def request(pool, method, url, **rest):
            return send(pool, method, closed_url if next(numbers) == at else url, **rest)

        proxy.arm()
        monkeypatch.setattr(urllib3.PoolManager, "request", request)

    def results(count, run):
        for at in range(count):
            for fault in FAULTS.values():
                yield run(partial(proxy.arm, fault, at), "")
            yield run(partial(proxy.arm, silence, at), "--timeout 0.15")
            yield run(partial(refuse, at), "")

    return results


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("lxauth.store.transport._PAUSES", (0, 0, 0))
    monkeypatch.setattr("lxauth.store.sync._POLL_SECONDS", 0)


@pytest.mark.parametrize("words", COMMANDS)
def test_a_question_with_each_request_failing_in_turn(cli, store, proxy, spoilt, words):
    def run(arm, options):
        arm()
        return cli(f"{words} --demo -f json {options}", BATCH)

    cli("store sync --demo")
    right = run(proxy.arm, "")
    assert right.code in (0, 1)
    results = list(spoilt(len(proxy.requests), run))
    assert right in results, "a passing failure is retried"
    for result in results:
        if result != right:
            assert_one_line(result)


def test_a_sync_with_each_request_failing_in_turn(cli, fga, store, proxy, spoilt, tmp_path):
    old, new = World(empty=True), World(empty=True).group("new", "project web viewer").identity("ci", "new")
    path, before, after = new.save(tmp_path / "new.json"), fga.tuples(store), fga.tuples(synced(fga, new).store_id)

    def run(arm, options):
        proxy.arm()
        assert cli(f"store sync --snapshot {old.save(tmp_path / 'old.json')}").code == 0
        arm()
        result = cli(f"store sync --snapshot {path} {options}")
        count = len(proxy.requests)
        proxy.arm()
        is_current = cli(f"store status --snapshot {path}").code == 0
        assert not is_current or fga.tuples(store) == after != before
        assert is_current or result.code != 0
        return result, count

    for result, _ in spoilt(run(proxy.arm, "")[1], run):
        if result.code != 0:
            assert_one_line(result)


@pytest.mark.parametrize("words", [*COMMANDS, "store sync"])
def test_no_server(cli, closed_url, words):
    assert_one_line(cli(f"{words} --demo", BATCH), f"cannot reach OpenFGA at {closed_url}: connection refused")


@pytest.mark.parametrize("words", [COMMANDS[0], f"{COMMANDS[0]} --allow-stale", "store status", "store sync"])
def test_a_deleted_store(cli, fga, store, words):
    cli("store sync --demo")
    fga.call("DELETE", f"/stores/{store}")
    assert_one_line(cli(f"{words} --demo"), f"has no store {store}")


def test_a_silent_server_is_asked_once_and_given_eight_seconds(cli, store, proxy):
    proxy.arm(silence, lasting=True)
    assert_one_line(cli(f"{COMMANDS[0]} --demo"), "did not answer within 8 s")
    assert len(proxy.requests) == 1


@pytest.mark.parametrize(("fault", "cause"), [("503", "answered HTTP 503"), ("500 after the work", "internal_error")])
def test_a_lasting_failure_is_given_up_on(cli, store, proxy, fault, cause):
    proxy.arm(FAULTS[fault], lasting=True)
    assert_one_line(cli("store status --demo"), cause)
    assert len(proxy.requests) == 4
