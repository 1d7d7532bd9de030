"""Puts a transport where the CLI, run in this process, looks for LXD."""

from contextlib import contextmanager
from types import SimpleNamespace

import respx

from tests.lab.daemon import Daemon
from tests.support.remotes import https_environ, socket_environ


@contextmanager
def serving(transport, folder, https=False):
    """Yields the variables for the `cli` fixture's `env=`. With `https`, the default remote is `lab`."""
    environ = https_environ(folder / "lxc") if https else socket_environ(folder)
    if https:
        made = Daemon.certificate(SimpleNamespace(dir=folder), "client")
        (folder / "lxc" / "servercerts").mkdir(exist_ok=True)
        # With a certificate saved for the server, the client need not load the system's CAs.
        for name, source in (("client.crt", made.crt), ("client.key", made.key), ("servercerts/lab.crt", made.crt)):
            (folder / "lxc" / name).write_bytes(source.read_bytes())
    with respx.mock(assert_all_called=False) as router:
        place = {"host": "127.0.0.1", "port": 8443} if https else {"host": "unix.socket"}
        router.route(**place).mock(side_effect=transport.handle_request)
        yield environ
