"""Takes the demo again: `.ci/isolated python -m docs.scripts.make_demo FOLDER`, where FOLDER has LXD 6.9's `lxd`."""

import sys
from dataclasses import replace

import lxauth
from lxauth.state import snapshot
from tests.lab.daemon import Daemon
from tests.lab.worlds import world

with Daemon(sys.argv[1]) as lxd:
    world(lxd, "team")
    with lxauth.connect(environ=lxd.env) as inspector:
        state, _ = inspector.snapshot_text()
snapshot.DEMO.write_text(snapshot.dumps(replace(state, server=replace(state.server, name="demo"))))
