"""Fixtures for the tests of the recorder."""

import pytest

from tests.fake.stream import on_socket
from tests.support.worlds import World


@pytest.fixture
def lxd(tmp_path):
    """A fake LXD on a unix socket, with a stream of events."""
    with on_socket(tmp_path, World().state) as member:
        yield member


@pytest.fixture
def file(tmp_path):
    """The path for a recording."""
    return tmp_path / "activity.db"
