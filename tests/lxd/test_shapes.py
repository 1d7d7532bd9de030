"""A reply of another shape is LXD's fault, and a bug in a reader is lxauth's own."""

import json

import httpx
import pytest

import lxauth
from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.remotes import find_remote
from lxauth.lxd.database import rows
from lxauth.lxd.public import access
from lxauth.lxd.trust_store import TrustStore
from lxauth.lxd.writer import Writer
from lxauth.state import changes
from lxauth.state.needs import EVERYTHING
from tests.fake.lxd import FakeLxd
from tests.support.remotes import https_environ, socket_environ
from tests.support.worlds import World

ADMIN = "tls/root-laptop"


class Edited(httpx.BaseTransport):
    """The fake, with `edit(metadata)` applied in place to each reply for one path."""

    def __init__(self, caller, path="", edit=None):
        self.fake, self.path, self.edit = FakeLxd(World().state, caller), path, edit

    def handle_request(self, request):
        reply = self.fake.handle_request(request)
        body = json.loads(reply.read())
        if request.url.path == self.path:
            self.edit(body["metadata"])
        return httpx.Response(reply.status_code, json=body)


def read_state(tmp_path, caller, path="", edit=None):
    environ = socket_environ(tmp_path) if caller == "root" else https_environ(tmp_path)
    return lxauth.connect(environ=environ, transport=Edited(caller, path, edit)).session.context(EVERYTHING).state


@pytest.mark.parametrize(
    ("caller", "module", "function"), [("root", rows, "identity_entity"), (ADMIN, access, "parse_url")]
)
def test_a_bug_in_a_reader_is_not_blamed_on_lxd(tmp_path, monkeypatch, caller, module, function):
    monkeypatch.setattr(module, function, lambda *_: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        read_state(tmp_path, caller)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("grants", 2, "7"),
        ("groups", 1, None),
        ("identities", 1, 9),
        ("identities", 6, "soon"),
        ("identities", 10, "not-hex"),
        ("storage_volume", 5, 9),
        ("storage_volume", 5, -1),
    ],
)
def test_a_row_that_is_not_understood_sends_lxauth_to_the_public_api(tmp_path, table, column, value):
    def edit(metadata):
        for result_row in metadata["Results"][0]["rows"]:
            if result_row[0] == table:
                table_rows = json.loads(result_row[1])
                table_rows[0][column] = value
                result_row[1] = json.dumps(table_rows)

    assert read_state(tmp_path, "root", "/internal/sql", edit).server.ids == "url"


@pytest.mark.parametrize(
    ("path", "field"),
    [
        ("/1.0/auth/groups", "permissions"),
        ("/1.0/auth/identities", "groups"),
        ("/1.0/certificates", "projects"),
        ("/1.0/projects", "config"),
        ("/1.0/images", "public"),
        ("/1.0/networks", "used_by"),
        ("/1.0/networks", "project"),
    ],
)
@pytest.mark.parametrize("spoil", [dict.pop, lambda record, field: record.update({field: [["s3cret"]]})])
def test_a_missing_or_mistyped_field_is_an_error_that_quotes_nothing(tmp_path, path, field, spoil):
    def edit(metadata):
        if isinstance(metadata[0], dict):
            spoil(metadata[0], field)

    with pytest.raises(ServerError, match="is not in LXD's form") as caught:
        read_state(tmp_path, ADMIN, path, edit)
    assert "s3cret" not in f"{caught.value} {caught.value.__cause__}"


def test_a_setting_that_is_not_text_is_ignored_if_lxauth_does_not_read_it(tmp_path):
    state = read_state(
        tmp_path, "root", "/1.0", lambda metadata: metadata["config"].update({"core.trust_password": True})
    )
    assert state.server.ids == "database"


def test_a_put_sends_back_the_fields_that_lxauth_does_not_know(tmp_path):
    state, bodies = World().state, []
    fake = FakeLxd(state)

    def answer(request):
        if request.method == "PUT":
            bodies.append(json.loads(request.read()))
        reply = fake.handle_request(request)
        body = json.loads(reply.read())
        if request.method == "GET":
            for record in (body["metadata"], *(body["metadata"].get("permissions") or ())):
                record["novel"] = "kept"
        return httpx.Response(reply.status_code, json=body, headers={"ETag": reply.headers.get("ETag", "")})

    client = Client(find_remote(None, socket_environ(tmp_path)), transport=httpx.MockTransport(answer))
    by_name = {identity.name: identity for identity in state.identities.values()}
    Writer(client, state).send([changes.DescribeGroup("dbas", "new")])
    Writer(client, state).send([changes.AddMember("dbas", by_name["ci"].entity)])
    store = TrustStore(client)
    store.put_entry(store.entry(by_name["old-web"].identifier), name="renamed")
    store.put_identity(store.identity(by_name["ci"].identifier), by_name["ci"].certificate)

    assert [body["novel"] for body in bodies] == ["kept"] * 4
    assert all(permission["novel"] == "kept" for permission in bodies[0]["permissions"])
    assert "tls_certificate" not in bodies[1]
