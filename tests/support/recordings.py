"""Replays what real LXD servers said. Their replies and databases are LXD's own, so they are not in the repository."""

import gzip
import json
import os
import sqlite3
from functools import cache
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import httpx
import pytest

from lxauth.state.address import parse_url
from tests.support import truth

FOLDER = Path(os.environ.get("LXAUTH_RECORDINGS") or Path(__file__).parents[3] / "shared" / "recorded")
_FOLDERS = {path.parent.name: path.parent for path in FOLDER.glob("**/api.json.gz")}
WORLDS = sorted(_FOLDERS.keys() & truth.WORLDS)
needs_recordings = pytest.mark.skipif(
    not WORLDS, reason="no replies of real LXD to replay; LXAUTH_RECORDINGS names their folder"
)


@cache
def recorded(world, name):
    data = gzip.decompress((_FOLDERS[world] / f"{name}.gz").read_bytes())
    return json.loads(data) if name.endswith(".json") else data


def administrators(world):
    return [
        caller
        for caller in ("tls/root-laptop", "tls/old-admin", "tls/inspector")
        if caller in recorded(world, "api.json")
    ]


def reply(metadata):
    return httpx.Response(200, json={"type": "sync", "status_code": 200, "metadata": metadata})


def refusal(status, message="refused"):
    return httpx.Response(status, json={"type": "error", "error_code": status, "error": message, "metadata": None})


class Replay(httpx.BaseTransport):
    """Answers as the recorded server answered one caller, and runs root's SQL on its database."""

    def __init__(self, world, caller, folder):
        self.world, self.caller, self.requests = world, caller, []
        self.replies = {_sorted_query(path): body for path, body in recorded(world, "api.json")[caller].items()}
        path = folder / f"{world}.db"
        path.write_bytes(recorded(world, "global.db"))
        self.database = sqlite3.connect(path)

    def close(self):
        self.database.close()

    def handle_request(self, request):
        path = request.url.raw_path.decode()
        self.requests.append(path)
        if path == "/internal/sql":
            return self._sql(json.loads(request.read())["query"]) if self.caller == "root" else refusal(403)
        body = self.replies.get(_sorted_query(path))
        return httpx.Response(body["error_code"] or 200, json=body) if body else self._narrower(path)

    def _sql(self, query):
        assert query.startswith("SELECT") and ";" not in query
        cursor = self.database.execute(query)
        columns = [column[0] for column in cursor.description]
        return reply({"Results": [{"type": "select", "columns": columns, "rows": cursor.fetchall()}]})

    def _narrower(self, url):
        path, _, query = url.partition("?")
        query = dict(parse_qsl(query))
        if path == "/1.0/auth/permissions":
            rows = self.replies["/1.0/auth/permissions?recursion=1"]["metadata"]
            rows = [row for row in rows if row["entity_type"] == query["entity-type"]]
            return reply([row for row in rows if query.get("project") in (None, parse_url(row["url"]).project)])
        if path == "/1.0/images" and "project" in query and self.caller in administrators(self.world):
            return reply(self._images_of(query["project"]))
        if path == "/1.0/operations":  # These were not recorded, and no world has a trust token.
            return reply({})
        return refusal(404, "not recorded")

    def _images_of(self, project):
        """Older versions list an image only once across projects, so one project's list comes from the database."""
        images = "SELECT i.id, fingerprint, public FROM images i JOIN projects p ON p.id = project_id WHERE p.name = ?"
        rows = []
        for id, fingerprint, public in self.database.execute(images, [project]).fetchall():
            aliases = self.database.execute("SELECT name FROM images_aliases WHERE image_id = ?", [id])
            rows.append(
                {"fingerprint": fingerprint, "public": bool(public), "aliases": [{"name": x} for (x,) in aliases]}
            )
        return rows


def _sorted_query(url):
    path, _, query = url.partition("?")
    pairs = sorted(pair for pair in parse_qsl(query) if pair[0] != "target")
    return f"{path}?{urlencode(pairs, safe=',')}" if pairs else path
