"""Real OpenFGA servers on loopback, with default limits, and a proxy that can spoil any request to one."""

import json
import os
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

from lxauth.app.inspector import Inspector
from lxauth.app.store import sync_store
from lxauth.session.session import Session
from lxauth.session.sources import Saved
from lxauth.store.connection import Connection
from lxauth.store.marker import MARKER_OBJECT
from lxauth.store.openfga import OpenFga
from tests.lab.daemon import free_port

BINARIES = os.environ.get("LXAUTH_TEST_OPENFGA")
NO_OPENFGA = "no real OpenFGA; LXAUTH_TEST_OPENFGA names a folder with `openfga` and `fga`"
needs_openfga = pytest.mark.skipif(not BINARIES, reason=NO_OPENFGA)
MEMORY = ("memory", "")
POSTGRESQL = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
needs_postgresql = pytest.mark.skipif(not POSTGRESQL, reason="no PostgreSQL; install Debian's `postgresql`")


class Server:
    def __init__(self, url, folder, verify):
        self.url, self.folder = url, folder
        self.http = httpx.Client(base_url=url, trust_env=False, verify=verify, timeout=30)

    def call(self, method, path, body=None):
        reply = self.http.request(method, path, json=body)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def new_store(self):
        return self.call("POST", "/stores", {"name": "test"})["id"]

    def connection(self):
        return Connection(self.url, self.new_store())

    def tuples(self, store, with_marker=False):
        found, token = set(), ""
        while True:
            page = self.call("POST", f"/stores/{store}/read", {"page_size": 100, "continuation_token": token})
            found |= {(row["key"]["user"], row["key"]["relation"], row["key"]["object"]) for row in page["tuples"]}
            if not (token := page["continuation_token"]):
                return {row for row in found if with_marker or row[2] != MARKER_OBJECT}

    def edit(self, store, half, row):
        """`half` is `writes` or `deletes`."""
        key = dict(zip(("user", "relation", "object"), row, strict=True))
        self.call("POST", f"/stores/{store}/write", {half: {"tuple_keys": [key]}})

    def fga(self, *words):
        command = [f"{BINARIES}/fga", *map(str, words), "--api-url", self.url]
        done = subprocess.run(command, env={"HOME": self.folder}, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done


@contextmanager
def running(*flags, database=None, verify=None):
    """On SQLite, unless `database` gives an engine and its URI. `verify` is the SSL context for a server with TLS."""
    with tempfile.TemporaryDirectory() as folder:
        engine, uri = database or ("sqlite", f"file:{folder}/fga.db?_pragma=synchronous(off)")
        storage = ["--datastore-engine", engine, "--datastore-uri", uri]
        alone = {"env": {"HOME": folder, "TMPDIR": folder}, "cwd": folder}
        if engine != "memory":
            subprocess.run([f"{BINARIES}/openfga", "migrate", *storage], check=True, capture_output=True, **alone)
        address = f"127.0.0.1:{free_port()}"
        command = [f"{BINARIES}/openfga", "run", *storage, "--http-addr", address]
        command += ["--grpc-addr", f"127.0.0.1:{free_port()}", "--log-level", "error", *flags]
        command += [f"--{part}-enabled=false" for part in ("metrics", "playground", "profiler")]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **alone)
        server = Server(f"{'https' if verify else 'http'}://{address}", folder, verify or True)
        try:
            _wait_until_serving(server, process)
            yield server
        finally:
            server.http.close()
            process.kill()
            process.wait()


def _wait_until_serving(server, process):
    for _ in range(600):
        assert process.poll() is None, "OpenFGA did not start"
        with suppress(httpx.TransportError):
            if server.http.get("/healthz").is_success:
                return
        time.sleep(0.05)
    raise AssertionError("OpenFGA never became ready")


@contextmanager
def postgresql():
    """The `database` of a throwaway PostgreSQL that listens on a unix socket only."""
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [POSTGRESQL.with_name(program), "-D", f"{folder}/data", *words]
            subprocess.run(command, user=user, cwd=folder, env={}, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-A", "trust", "-U", "postgres", "--no-sync")
        run("pg_ctl", "-o", f"-F -c listen_addresses='' -k {folder}", "-l", f"{folder}/log", "-w", "start")
        try:
            yield "postgres", f"postgres://postgres@/postgres?host={folder}"
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")


def on_store(state, connection, **options):
    """An inspector of the state whose engine is the store."""
    return Inspector(Session(Saved(lambda: state, "a test"), engine=OpenFga(connection, **options)))


def synced(server, world):
    connection = server.connection()
    sync_store(world.inspector, connection)
    return connection


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        with suppress(OSError):
            self.server.answer(self)

    do_GET = do_POST = do_DELETE = respond

    def log_message(self, *_):
        """Silent."""

    def reply(self, status, body, cut=False):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data) + cut))
        self.end_headers()
        self.wfile.write(data[: len(data) // 2] if cut else data)
        if cut:
            self.reset()

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True


@contextmanager
def serving(answer):
    """The URL of a loopback server that gives each request's handler to `answer`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answer, server.block_on_close = answer, False
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class Proxy:
    """Passes requests on, but gives the one numbered `at`, and with `lasting` all later ones, to `fault`."""

    def __init__(self, server):
        self.server, self.url = server, ""
        self.arm()

    def arm(self, fault=None, at=0, lasting=False):
        self.requests, self._fault, self._at, self._lasting = [], fault, at, lasting

    @property
    def endpoints(self):
        return [path.partition("?")[0].rpartition("/")[2] for path in self.requests]

    def answer(self, request):
        number = len(self.requests)
        self.requests.append(request.path)
        is_spoilt = self._fault and (number == self._at or (self._lasting and number > self._at))

        def forward():
            reply = self.server.http.request(request.command, request.path, content=request.body)
            return reply.status_code, reply.content

        if is_spoilt:
            self._fault(request, forward)
        else:
            request.reply(*forward())


def _garbled(value):
    """The same keys, with values of another type."""
    return dict.fromkeys(value, 7) if value else [7]


FAULTS = {
    "dropped": lambda request, _: request.reset(),
    "reset in mid-body": lambda request, forward: request.reply(*forward(), cut=True),
    "500 after the work": lambda request, forward: (
        forward(),
        request.reply(500, {"code": "internal_error", "message": "x"}),
    ),
    "503": lambda request, _: request.reply(503, b"upstream connect error"),
    "a proxy's page": lambda request, _: request.reply(200, b"<html><body>Sign in</body></html>"),
    "an empty object": lambda request, _: request.reply(200, {}),
    "wrong values": lambda request, forward: request.reply(200, _garbled(json.loads(forward()[1] or b"{}"))),
}


def silence(request, _):
    """Says nothing until the client hangs up."""
    request.rfile.read(1)
    request.close_connection = True
