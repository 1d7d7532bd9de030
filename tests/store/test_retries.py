"""A sync that another run overtakes tries again, a few times. These need no real OpenFGA."""

import pytest

import lxauth
from lxauth.store.connection import Connection
from tests.fake.openfga import STORE_ID, FakeOpenFga
from tests.support.openfga import on_store, serving


class Contended(FakeOpenFga):
    """Its first writes fail as they do when another run has replaced the marker."""

    def __init__(self, conflicts):
        super().__init__()
        self.conflicts = conflicts

    def answer(self, request):
        if request.path.endswith("/write") and self.conflicts:
            self.conflicts -= 1
            request.reply(409, {"code": "Aborted", "message": "conflict"})
        else:
            super().answer(request)


def by_command(world, connection):
    return lxauth.sync_store(world.inspector, connection)


def by_engine(world, connection):
    syncs = []
    on_store(world.state, connection, sync=True, on_sync=syncs.append).session.context(lxauth.OpenFga.needs)
    (done,) = syncs
    return done


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("lxauth.store.sync._POLL_SECONDS", 0)


@pytest.mark.parametrize("sync", [by_command, by_engine])
def test_the_sixth_try_may_still_succeed(world, sync):
    store = Contended(5)
    with serving(store.answer) as url:
        assert sync(world, Connection(url, STORE_ID)).writes
        assert lxauth.store_status(world.inspector, Connection(url, STORE_ID)).is_current
    assert len(store.models) == 1


@pytest.mark.parametrize("sync", [by_command, by_engine])
def test_there_is_no_seventh(world, sync):
    store = Contended(7)
    with serving(store.answer) as url, pytest.raises(lxauth.StoreError, match="something else is writing"):
        sync(world, Connection(url, STORE_ID))
    assert (store.conflicts, store.tuples) == (1, [])
