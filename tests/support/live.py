"""Real daemons for tests. LXAUTH_TEST_LXD names a folder with `lxd` and `lxc`; run under `.ci/isolated`, as root."""

import os
from contextlib import contextmanager

import pytest

BINARIES = os.environ.get("LXAUTH_TEST_LXD")
needs_lxd = pytest.mark.skipif(not BINARIES, reason="no real LXD; LXAUTH_TEST_LXD names a folder of its binaries")


@contextmanager
def live_world(name):
    """A daemon filled with a world of `tests.lab.worlds`, and the credentials of its callers."""
    from tests.lab.daemon import Daemon
    from tests.lab.worlds import world

    with Daemon(BINARIES) as lxd:
        access = world(lxd, name)
        try:
            yield lxd, access
        finally:
            access.issuer.shutdown()
            access.issuer.server_close()
