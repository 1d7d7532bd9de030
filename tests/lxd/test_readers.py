import re
import sqlite3

import httpx
import pytest

import lxauth
from lxauth.lxd.database.statement import fragments, statement
from lxauth.state.needs import Needs
from lxauth.state.server import Server
from tests.fake.contents import Refusal
from tests.fake.lxd import FakeLxd
from tests.support.recordings import WORLDS, needs_recordings, recorded, reply
from tests.support.remotes import https_environ, socket_environ
from tests.support.worlds import World


def connected(lxd, tmp_path, https=False):
    return lxauth.connect(environ=https_environ(tmp_path) if https else socket_environ(tmp_path), transport=lxd)


def test_the_statement_is_one_select_with_every_column_aliased():
    server = World("main").state.server
    query = statement(server, fragments(server))
    assert query.startswith("SELECT ") and not re.search(r";|\n|--", query)
    for term in query.split(" UNION ALL "):
        assert re.fullmatch(r"SELECT '\w+' AS t, json_group_array\(.*\) AS j FROM .*", term)
    assert query.count("(SELECT ") == len(re.findall(r"\(SELECT (?:(?!FROM).)* AS \w FROM", query)) > 0


@needs_recordings
@pytest.mark.parametrize("world", WORLDS)
def test_the_statement_only_reads_and_reads_no_secret(world, tmp_path):
    def watch(action, table, column, *_):
        actions.add(action)
        columns.add(f"{table}.{column}")
        return sqlite3.SQLITE_OK

    (tmp_path / "db").write_bytes(recorded(world, "global.db"))
    database, actions, columns = sqlite3.connect(tmp_path / "db"), set(), set()
    database.set_authorizer(watch)
    server = Server("6.9", frozenset(recorded(world, "api.json")["root"]["/1.0"]["metadata"]["api_extensions"]))
    assert [column[0] for column in database.execute(statement(server, fragments(server))).description] == ["t", "j"]
    database.close()
    assert actions == {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION}
    assert [
        column
        for column in columns
        if re.search(r"^secrets\.value|^(config|operations|storage_buckets_keys)\.|_token$", column)
    ] == []


def test_no_users_text_goes_into_the_statement(tmp_path):
    class Listening(FakeLxd):
        def handle_request(self, request):
            bodies.append(request.read())
            return super().handle_request(request)

    bodies = []
    assert connected(Listening(World().add("instance", "needle").state), tmp_path).check(
        "cleo instance needle can_exec"
    )
    assert len(bodies) == 2 and not any(b"needle" in body or b"cleo" in body for body in bodies)


@pytest.mark.parametrize("status", [403, 500])
def test_the_public_api_stands_in_for_the_database(tmp_path, status):
    def refuse_sql(method, path):
        if path == "/internal/sql":
            raise Refusal(status, "no")

    lxd = FakeLxd(World().state)
    lxd.before = refuse_sql
    inspector = connected(lxd, tmp_path)
    assert inspector.check("ci instance app can_exec project=web") and not inspector.check("ci instance app can_exec")
    assert inspector.session.context(Needs()).state.server.ids == "url"
    assert lxd.requests.count(("POST", "/internal/sql")) == 1


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
def test_the_number_of_requests_does_not_depend_on_the_number_of_projects(tmp_path, caller):
    counts = []
    for projects in (2, 200):
        world = World().add("project", *(f"p{n}" for n in range(projects)), project=None)
        for n in range(projects):
            world.add("instance", "c", project=f"p{n}")
        lxd = FakeLxd(world.state, caller)
        assert (
            len(connected(lxd, tmp_path, caller != "root").used_by("project", "fay", all=True).usages) == projects + 4
        )
        counts.append(len(lxd.requests))
    assert counts[0] == counts[1] <= (3 if caller == "root" else 12)


@pytest.mark.parametrize(
    ("server", "version", "cause"),
    [("incus", "6.0", "Incus"), ("lxd", "5.21.2", "5.21.3"), ("lxd", "6.1", "6.2"), ("lxd", "4.0.9", "5.0")],
)
def test_a_server_with_other_rules_is_refused(tmp_path, server, version, cause):
    about = {
        "auth": "trusted",
        "api_extensions": ["access_management"],
        "environment": {"server": server, "server_version": version},
    }
    with pytest.raises(lxauth.Unsupported, match=cause):
        connected(httpx.MockTransport(lambda _: reply(about)), tmp_path).check("me server admin")
