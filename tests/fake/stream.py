"""The fake LXD on real sockets, with an event stream that a test feeds."""

import json
import socket
import socketserver
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import httpx
from websockets.frames import Frame, Opcode
from websockets.utils import accept_key

from tests.fake.lxd import FakeLxd
from tests.support.remotes import socket_environ
from tests.support.servers import envelope


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not come to pass"
        time.sleep(0.01)
    return result


def encoded(event):
    return json.dumps(event, separators=(",", ":")).encode()


class Member:
    """`cluster` has the address of each member by its name. `refusal` gives a status for a stream's URL, or None."""

    def __init__(self, lxd, name=None, cluster=None):
        self.lxd, self.name, self.cluster = lxd, name, cluster
        self.streams, self.subscriptions, self.received = [], [], b""
        self.refusal = lambda url: None
        self.projects = None
        """Names to list in place of the state's projects."""

    def send(self, *events, to=-1):
        """An event is a dictionary, a text, or a frame as it is. `to` is the index of an open stream."""
        stream = eventually(lambda: self.streams)[to]
        for one in events:
            text = one if isinstance(one, str | Frame) else json.dumps(one, separators=(",", ":"))
            frame = text if isinstance(text, Frame) else Frame(Opcode.TEXT, text.encode())
            stream.sendall(frame.serialize(mask=False))

    def hang_up(self):
        """As LXD does, with no close frame."""
        socket.socket.shutdown(eventually(lambda: self.streams).pop(), socket.SHUT_RDWR)

    def answer(self, method, url, body):
        if url.startswith("/1.0/cluster/members") and self.cluster:
            return 200, envelope([{"server_name": name, "url": url} for name, url in self.cluster.items()])
        if url == "/1.0/projects" and self.projects:
            return 200, envelope([f"/1.0/projects/{quote(name)}" for name in self.projects])
        reply = self.lxd.handle_request(httpx.Request(method, f"http://lxd{url}", content=body))
        if url != "/1.0" or not self.name:
            return reply.status_code, reply.read()
        about = reply.json()["metadata"]
        about["environment"] |= {"server_name": self.name, "server_clustered": True}
        return 200, envelope(about)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1

    def do_GET(self):
        member = self.server.member
        if not self.path.startswith("/1.0/events"):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            return self._reply(*member.answer(self.command, self.path, body))
        member.subscriptions.append((self.path, self.headers))
        if status := member.refusal(self.path):
            return self._reply(status, json.dumps({"type": "error", "error_code": status, "error": "No"}).encode())
        self.send_response(101)
        accept = accept_key(self.headers["Sec-WebSocket-Key"])
        for header in (("Upgrade", "websocket"), ("Connection", "Upgrade"), ("Sec-WebSocket-Accept", accept)):
            self.send_header(*header)
        self.end_headers()
        self.wfile.flush()
        member.streams.append(self.connection)
        self.close_connection = True
        with suppress(OSError):
            while data := self.connection.recv(4096):
                member.received += data
        with suppress(ValueError):
            member.streams.remove(self.connection)
        return None

    do_POST = do_GET

    def _reply(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def _running(server, member):
    server.member, server.daemon_threads, server.handle_error = member, True, lambda *_: None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield member
        finally:
            server.shutdown()


def on_socket(folder, state, **place):
    """The member has `environ`, under which lxauth finds it."""
    member = Member(FakeLxd(state), **place)
    member.environ = socket_environ(folder)
    return _running(socketserver.ThreadingUnixStreamServer(str(folder / "unix.socket"), _Handler), member)


def on_https(pair, lxd, **place):
    """The member has an `address`."""
    server, member = ThreadingHTTPServer(("127.0.0.1", 0), _Handler), Member(lxd, **place)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pair.crt_file, pair.key_file)
    server.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # As LXD does.
    server.socket = context.wrap_socket(server.socket, server_side=True)
    member.address = f"https://127.0.0.1:{server.server_port}"
    return _running(server, member)
