"""A simplestreams image server on loopback, like the one behind `ubuntu:`, which starts with the image `tiny`."""

from __future__ import annotations

import hashlib
import io
import json
import shutil
import ssl
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.lab.daemon import Daemon


def image(name: str) -> bytes:
    """An image with one file. It can be unpacked, but not started."""
    buffer = io.BytesIO()
    metadata = "architecture: x86_64\ncreation_date: 1700000000\nproperties: {os: none}\n"
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for path in ("rootfs", "rootfs/etc"):
            folder = tarfile.TarInfo(path)
            folder.type, folder.mode = tarfile.DIRTYPE, 0o755
            archive.addfile(folder)
        for path, text in {"metadata.yaml": metadata, "rootfs/etc/hello": name}.items():
            member = tarfile.TarInfo(path)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


class ImageServer:
    def __init__(self, lxd: Daemon) -> None:
        self.lxd = lxd
        self._products: dict[str, object] = {}
        self._pages = pages = {}
        self.publish("tiny", image("tiny"))

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                page = pages.get(self.path, b"")
                self.send_response(200 if page else 404)
                self.send_header("Content-Length", str(len(page)))
                self.end_headers()
                self.wfile.write(page)

            def log_message(self, *_: object) -> None:
                pass

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(lxd.dir / "server.crt", lxd.dir / "server.key")
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self._server.handle_error = lambda *_: None  # Clients try plain HTTP first.
        self.address = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def publish(self, alias: str, content: bytes) -> None:
        item = {
            "ftype": "lxd_combined.tar.gz",
            "path": f"{alias}.tar",
            "size": len(content),
            "sha256": hashlib.sha256(content).hexdigest(),
        }
        versions = {"20240101": {"items": {"root": item}}}
        self._products[alias] = {"aliases": alias, "arch": "amd64", "os": "none", "versions": versions}
        stream = {"datatype": "image-downloads", "path": "streams/v1/images.json", "products": list(self._products)}
        self._pages["/streams/v1/index.json"] = json.dumps({"index": {"images": stream}}).encode()
        self._pages["/streams/v1/images.json"] = json.dumps({"products": self._products}).encode()
        self._pages[f"/{alias}.tar"] = content

    def add_as(self, remote: str, env: dict[str, str]) -> None:
        (pinned := Path(env["LXD_CONF"], "servercerts")).mkdir(parents=True, exist_ok=True)
        shutil.copy(self.lxd.dir / "server.crt", pinned / f"{remote}.crt")
        self.lxd.run("lxc", "remote", "add", remote, self.address, "--protocol", "simplestreams", env=env)
