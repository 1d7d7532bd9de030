import json
from contextlib import contextmanager
from functools import cache

import pytest

import lxauth
from tests.fake import serving as fake_socket
from tests.fake.lxd import FakeLxd
from tests.fake.openfga import STORE_ID, FakeOpenFga
from tests.support import openfga
from tests.support.truth import snapshot_of
from tests.support.worlds import certificate

FILES = {
    "questions.txt": "tls/ci instance app can_exec project=web\ntls/ci instance app can_exec\n",
    "faulty.txt": "tls/ci server admin\ntls/nobody server admin\n",
    "expected.txt": "denied\ttls/ci instance app can_exec project=web\n",
    "same.yaml": "groups: {empty: {}}\n",
    "more.yaml": "groups: {starters: {permissions: [project web viewer], idp_groups: [it]}}\n",
    "waiting.yaml": "groups: {starters: {members: [oidc/new@example.com]}}\n",
    "failing.yaml": "groups: {empty: {}}\nexpect: [allowed tls/stray server admin]\n",
    "group.yaml": "description: Starts it\npermissions: []\n",
    "identity.yaml": "groups: [auditors]\n",
    "idp-group.yaml": "groups: [auditors]\n",
    "new.crt": certificate(),
}


@cache
def snapshots():
    """A recorded world, the same with other grants, and the same on a version that keeps no IdP groups."""
    earlier = snapshot_of("6.9-team")
    groups = {group["name"]: group for group in earlier["groups"]}
    groups["starters"]["grants"] = [["viewer", "project:2"]]
    worlds = {"now.json": snapshot_of("6.9-team"), "earlier.json": earlier, "lts.json": snapshot_of("5.21.7-team")}
    return {name: json.dumps(snapshot) for name, snapshot in worlds.items()}


@pytest.fixture
def files(no_real_server, monkeypatch, tmp_path):
    """Puts the files that the cases name in the working folder."""
    monkeypatch.chdir(tmp_path)
    for name, text in (FILES | snapshots()).items():
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "new.crt"))  # Loading the system's CAs is slow.


@pytest.fixture
def site(files, monkeypatch, tmp_path):
    """`with site():` gives commands a new fake LXD with the recorded team, and an empty fake store."""
    state, _ = lxauth.open_snapshot("now.json").snapshot_text()

    @contextmanager
    def start(caller="root"):
        with (
            fake_socket.serving(FakeLxd(state, caller), tmp_path, https=caller != "root") as environ,
            openfga.serving(FakeOpenFga().answer) as url,
        ):
            for name, value in (environ | {"FGA_API_URL": url, "FGA_STORE_ID": STORE_ID}).items():
                monkeypatch.setenv(name, value)
            yield

    return start
