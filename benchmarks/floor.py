"""The floor for one check: import typer and httpx, send the statement in a file, and parse the tables."""

import json
import os
import ssl
import sys
from pathlib import Path

import httpx
import typer  # noqa: F401

transport = httpx.HTTPTransport(
    uds=f"{os.environ['LXD_DIR']}/unix.socket", verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
)
body = {"database": "global", "query": Path(sys.argv[1]).read_text()}
reply = httpx.Client(transport=transport, timeout=60).post("http://unix.socket/internal/sql", json=body).json()
print({name: len(json.loads(cell)) for name, cell in reply["metadata"]["Results"][0]["rows"]})
