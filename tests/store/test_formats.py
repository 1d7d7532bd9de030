"""An OpenFGA store that a release wrote is still lxauth's own. Both files in `formats/` come from `snapshot-1.json`."""

import json
from datetime import datetime, timezone
from pathlib import Path

import pytest
import yaml

import lxauth
from tests.fake.openfga import STORE_ID, FakeOpenFga
from tests.support.openfga import serving

FORMATS = Path(__file__).parents[1] / "state/formats"


@pytest.fixture
def inspector():
    return lxauth.open_snapshot(FORMATS / "snapshot-1.json")


@pytest.fixture
def store():
    saved = json.loads((FORMATS / "store-1.json").read_text())
    store = FakeOpenFga(saved["name"])
    store.models = saved["models"]
    for change in saved["changes"]:
        half = "writes" if change["operation"] == "TUPLE_OPERATION_WRITE" else "deletes"
        store.write(**{half: [change["tuple_key"]]})
    return store


@pytest.fixture
def connection(store):
    """It names no store, so lxauth must find it by its name."""
    with serving(store.answer) as url:
        yield lxauth.find_connection(environ={"FGA_API_URL": url})


def test_a_store_of_version_1_is_found_and_recognised(inspector, store, connection):
    status = lxauth.store_status(inspector, connection)
    assert (status.store_id, status.model_id, status.ids) == (STORE_ID, store.models[0]["id"], "database")
    assert status.read_at == datetime(2026, 12, 25, 0, 14, 54, tzinfo=timezone.utc)
    assert status.status in ("current", "other-model")  # A later release may mend the model.


def test_a_store_of_version_1_is_synced_without_force_and_keeps_its_tuples(inspector, connection):
    done = lxauth.sync_store(inspector, connection)
    assert (done.store_id, list(done.deletes), list(done.writes)) == (STORE_ID, [], [])
    assert lxauth.store_status(inspector, connection).is_current


def test_a_foreign_tuple_in_a_store_of_version_1_is_noticed(inspector, store, connection):
    store.write(writes=[{"user": "identity:1003", "relation": "member", "object": "group:999"}])
    with pytest.raises(lxauth.StoreError, match="group:999"):
        lxauth.sync_store(inspector, connection)


def relations_in(dsl):
    """Each `(type, relation)` that a model defines."""
    blocks = (block.split("\n") for block in dsl.split("\ntype ")[1:])
    return {(type, line.split()[1].rstrip(":")) for type, *lines in blocks for line in lines if "define " in line}


def test_a_store_file_still_has_all_of_version_1(inspector):
    released = yaml.safe_load((FORMATS / "store-1.fga.yaml").read_text())
    today = yaml.safe_load(lxauth.export_store(inspector))
    assert today["name"] == released["name"]
    assert ("instance", "can_exec") in relations_in(released["model"])
    assert relations_in(released["model"]) - relations_in(today["model"]) == set()
    assert [row for row in released["tuples"] if row not in today["tuples"]] == []
    assert [test for test in released["tests"] if test not in today["tests"]] == []
