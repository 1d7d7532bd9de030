import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from lxauth.app.store import store_status, sync_store
from lxauth.engine.tuples import all_tuples
from lxauth.session.sources import model_for
from lxauth.store.connection import Connection
from lxauth.text.notes import Note, NoteKind
from tests.support.agreement import assert_agreement
from tests.support.openfga import FAULTS, MEMORY, needs_openfga, needs_postgresql, on_store, postgresql, running, synced
from tests.support.worlds import World, generated

DATABASE = MEMORY
QUESTION = "check tls/ci instance app can_exec project=web --engine openfga"
FROM_SNAPSHOT = "note: this answer is from snapshot "
STRANGER = ("identity:999", "member", "group:1")


def wanted(world):
    return set(all_tuples(world.state, model_for(world.state)))


def changed():
    """The demo with enough differences, both ways, for several writes."""
    return World().identity("ci").group("web-devs").add("instance", *(f"c{n}" for n in range(120)), project="web")


def with_server(world, **fields):
    world.state = replace(world.state, server=replace(world.state.server, **fields))
    return world


def test_the_first_sync_makes_a_store_and_the_second_writes_nothing(on, fga, proxy, world):
    first = on(world, "store sync")
    values = dict(line.removeprefix("export ").split("=") for line in first.out.splitlines())
    store = values["FGA_STORE_ID"]
    assert list(values) == ["FGA_API_URL", "FGA_STORE_ID", "FGA_MODEL_ID"]
    source, summary = first.err.splitlines()
    assert source.startswith(FROM_SNAPSHOT)
    assert summary == f"note: store {store}: created the store, wrote the model, wrote {len(wanted(world))} tuples"
    assert fga.tuples(store) == wanted(world)
    proxy.arm()
    assert on(world, "store sync", env=values) == (0, "", "")
    assert proxy.endpoints == [store, "read", "changes"]
    assert on(world, "store sync") == (0, first.out, "")
    assert on(world, QUESTION)[:2] == (0, "allowed\n")
    assert "write" not in proxy.endpoints


def test_only_the_difference_is_sent_with_deletions_first(on, fga, store, proxy, world):
    on(world, "store sync")
    before, after = wanted(world), wanted(changed())
    plan = [*(f"- {row}" for row in sorted(before - after)), *(f"+ {row}" for row in sorted(after - before))]
    proxy.arm()
    assert on(changed(), "store sync --dry-run").out.splitlines() == plan
    assert "write" not in proxy.endpoints
    done = on(changed(), "store sync -f json").json
    assert len(done["changes"]) == len(plan) and not done["writes_model"]
    assert proxy.endpoints.count("write") == 3 and fga.tuples(store) == after


def test_a_dry_run_makes_no_store(on, proxy, world):
    result = on(with_server(world, fingerprint="dry", settings={}), "store sync --dry-run")
    assert result.err.splitlines()[-1].startswith("note: would create the store, write the model, write ")
    assert proxy.endpoints == ["stores"]


def test_progress_counts_up_to_the_total(fga):
    calls, total = [], len(wanted(changed()))
    sync_store(changed().inspector, fga.connection(), progress=lambda *call: calls.append(call))
    assert calls[0] == (97, total) and calls[-1] == (total, total)


def test_a_model_is_written_only_when_it_changed(on, fga, store, world):
    on(World("6.5"), "store sync")
    assert on(world, "store status").out.startswith("other-model")
    assert "is not this server's" in on(world, f"{QUESTION} --allow-stale").err
    assert "FGA_MODEL_ID" in on(world, "store sync").out
    on(changed(), "store sync --force")
    assert len(fga.call("GET", f"/stores/{store}/authorization-models")["authorization_models"]) == 2


def test_status_takes_three_requests_whatever_the_size(on, store, proxy, world):
    assert on(world, "store status")[:2] == (1, f"unsynced  store {store}: lxauth has never synced it\n")
    for one in (world, changed()):
        on(one, "store sync")
        proxy.arm()
        status = on(one, "store status -f json")
        assert (status.code, status.json["status"], len(proxy.requests)) == (0, "current", 3)
    assert on(world, "store status -f json").json["status"] == "stale"
    assert on(world, "store status -q") == (1, "", "")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"settings": {"volatile.uuid": "two"}}, "holds another server's data"),
        ({"settings": None, "fingerprint": "renewed"}, "holds another server's data"),
        ({"settings": {"volatile.uuid": "one"}, "ids": "url"}, "holds LXD's own IDs"),
    ],
)
def test_another_servers_store_is_refused_until_forced(on, fga, store, world, fields, cause):
    on(with_server(world, settings={"volatile.uuid": "one"}), "store sync")
    other, before = with_server(changed(), **fields), fga.tuples(store, with_marker=True)
    for words in ("store sync", "store status", QUESTION, f"{QUESTION} --sync", f"{QUESTION} --allow-stale"):
        result = on(other, words)
        assert result[:2] == (2, "") and cause in result.err
    assert fga.tuples(store, with_marker=True) == before
    assert on(other, "store sync --force").code == on(other, "store status").code == 0


def test_a_server_with_a_uuid_keeps_its_store_when_its_certificate_is_renewed(on, store, world):
    on(with_server(world, settings={"volatile.uuid": "one"}), "store sync")
    assert on(with_server(world, fingerprint="renewed"), "store status").code == 0


def test_a_partial_view_is_never_written(on, fga, store, world):
    world.state = replace(
        world.state, gaps={"identity": Note("the credential lacks can_view_identities", NoteKind.PARTIAL_VIEW)}
    )
    for words in ("store sync", "store sync --force", "store status", "store export", f"{QUESTION} --sync"):
        result = on(world, words)
        assert result[:2] == (2, "") and "this view is partial: the credential lacks" in result.err
    assert fga.tuples(store, with_marker=True) == set()


def test_tuples_that_lxauth_did_not_write_are_refused_until_forced(on, fga, store, world):
    on(world, "store sync")
    fga.edit(store, "writes", STRANGER)
    assert on(world, "store status").out.startswith("altered")
    assert "something else has written" in on(world, QUESTION).err
    assert "1 tuple that lxauth did not write, such as `identity:999 member group:1`" in on(changed(), "store sync").err
    assert fga.tuples(store) == wanted(world) | {STRANGER}
    assert on(world, "store sync --force").code == 0
    assert fga.tuples(store) == wanted(world)


def test_a_tuple_that_somebody_deleted_is_put_back(on, fga, store, world):
    on(world, "store sync")
    fga.edit(store, "deletes", min(wanted(world)))
    assert on(world, "store status").code == 1
    assert on(changed(), "store sync").code == on(changed(), "store status").code == 0
    assert fga.tuples(store) == wanted(changed())


def test_an_outside_write_at_any_moment_of_a_sync_is_noticed(fga, proxy, on, world):
    for at in range(100):
        store = synced(fga, world).store_id

        def with_a_stranger(request, forward, store=store):
            fga.edit(store, "writes", STRANGER)
            request.reply(*forward())

        proxy.arm(with_a_stranger, at)
        on(changed(), f"store sync --store-id {store}")
        if len(proxy.requests) <= at:
            break
        assert STRANGER in fga.tuples(store)
        assert not store_status(changed().inspector, Connection(fga.url, store)).is_current
    assert at > 10


def test_an_export_is_a_store_file_that_fga_tests_and_imports(on, fga, proxy, world, tmp_path):
    path = tmp_path / "lxd.fga.yaml"
    exported = on(world, f"store export {path}")
    assert exported[:2] == (0, "") and exported.err.startswith(FROM_SNAPSHOT)
    assert on(world, "store export").out == path.read_text()
    tested = fga.fga("model", "test", "--tests", path)
    assert "Checks 150/150 passing" in tested.stdout + tested.stderr
    store = fga.new_store()
    fga.fga("store", "import", "--file", path, "--store-id", store, "--max-tuples-per-write", 100)
    assert fga.tuples(store) == wanted(world)
    assert "holds tuples that lxauth did not write" in on(world, f"store sync --store-id {store}").err
    assert on(world, f"store sync --store-id {store} --force -f json").json["changes"] == []
    assert on(world, f"store status --store-id {store}").code == 0


@pytest.mark.parametrize("is_first", [True, False])
def test_a_sync_that_dies_at_any_request_is_completed_by_the_next(on, fga, proxy, monkeypatch, is_first):
    """One request takes effect, and from then on nothing gets through: the run can do no more than a killed one."""

    def die(request, forward):
        FAULTS["reset in mid-body" if len(proxy.requests) == at + 1 else "dropped"](request, forward)

    monkeypatch.setattr("lxauth.store.status._SETTLING_SECONDS", 0)
    old, new = wanted(World()), wanted(changed())
    for at in range(100):
        name = {"fingerprint": f"{is_first}{at}", "settings": {}}
        world = with_server(changed(), **name)
        if not is_first:
            sync_store(with_server(World(), **name).inspector, Connection(fga.url))
        proxy.arm(die, at, lasting=True)
        if on(world, "store sync").code == 0:
            break
        proxy.arm()
        status, answer, as_it_is = (
            on(world, w) for w in ("store status -f json", QUESTION, f"{QUESTION} --allow-stale")
        )
        held = fga.tuples(status.json["store_id"]) if status.out else set()
        assert (status.code, answer.code) in ([(0, 1), (1, 2)] if held == new else [(1, 2), (2, 2)])
        assert as_it_is.code in ((0,) if held == old else (1, 2) if held == new else (2,))
        store = on(world, "store sync -f json").json["store_id"]
        assert fga.tuples(store) == new and on(world, QUESTION)[:2] == (1, "denied\n")
        assert len(fga.call("GET", f"/stores/{store}/authorization-models")["authorization_models"]) == 1
    assert at > 10


def test_a_sync_that_is_really_killed(on, fga, store, proxy, world, tmp_path):
    def kill_at_second_write(request, forward):
        reply = forward()
        if proxy.endpoints.count("write") == 2:
            process.kill()
        request.reply(*reply)

    proxy.arm(kill_at_second_write, lasting=True)
    words = ["store", "sync", "--snapshot", changed().save(tmp_path / "new.json")]
    process = subprocess.Popen([sys.executable, "-m", "lxauth", *words])
    assert process.wait() == -9
    proxy.arm()
    assert on(world, "store status").out.startswith("unfinished")
    assert on(world, "store sync").code == 0
    assert fga.tuples(store) == wanted(world)


def test_a_whole_sync_inside_any_request_of_another(on, fga, proxy, world):
    for at in range(100):
        connection = synced(fga, world)

        def with_a_sync(request, forward, connection=connection):
            sync_store(generated(0).inspector, connection)
            request.reply(*forward())

        proxy.arm(with_a_sync, at)
        assert on(changed(), f"store sync --store-id {connection.store_id}").code == 0
        assert fga.tuples(connection.store_id) == wanted(changed())
        assert store_status(changed().inspector, connection).is_current
        if len(proxy.requests) <= at:
            break
    assert at > 10


def assert_overlapping_syncs_end_well(server):
    world = with_server(changed(), fingerprint="overlap", settings={})
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: sync_store(world.inspector, Connection(server.url)), range(4)))
    (store,) = {run.store_id for run in runs}
    assert server.tuples(store) == wanted(world)
    assert store_status(world.inspector, Connection(server.url)).is_current


@needs_openfga
def test_first_syncs_that_overlap_share_one_store():
    with running() as on_sqlite:
        assert_overlapping_syncs_end_well(on_sqlite)


@needs_openfga
@needs_postgresql
def test_on_postgresql():
    with postgresql() as database, running(database=database) as server:
        assert_overlapping_syncs_end_well(server)
        connection, world = synced(server, changed()), generated(1)
        with on_store(world.state, connection, sync=True) as inspector:
            assert_agreement(inspector, sample=8)
        assert server.tuples(connection.store_id) == wanted(world)
