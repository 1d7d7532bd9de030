import pytest

import lxauth
from tests.support.recordings import Replay
from tests.support.remotes import https_environ, socket_environ


@pytest.fixture
def replayed(tmp_path):
    """Gives an inspector of a recorded world, and the replay behind it. `source` is a caller, or `snapshot`."""
    opened = []

    def inspector_of(world, source):
        caller = source.removeprefix("snapshot").lstrip(":") or "root"
        replay = Replay(world, caller, tmp_path)
        environ = socket_environ(tmp_path) if caller == "root" else https_environ(tmp_path / "lxc")
        inspector = lxauth.connect(environ=environ, transport=replay)
        opened.append(inspector)
        if source.startswith("snapshot"):
            inspector.save_snapshot(tmp_path / "snapshot.json")
            inspector = lxauth.open_snapshot(tmp_path / "snapshot.json")
        return inspector, replay

    yield inspector_of
    for inspector in opened:
        inspector.close()
