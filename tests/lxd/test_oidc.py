import json
import re
from urllib.parse import parse_qs

import pytest

from lxauth.errors import FileError, Refused, ServerError
from tests.support.oidc import ISSUER, Server


@pytest.fixture
def server(tmp_path):
    return Server(tmp_path)


@pytest.fixture
def token_endpoint(respx_mock):
    respx_mock.get(f"{ISSUER}/.well-known/openid-configuration").respond(json={"token_endpoint": f"{ISSUER}/token"})
    return respx_mock.post(f"{ISSUER}/token")


def test_one_session_serves_every_request_and_run(server):
    server.save("good")
    first = server.client()
    assert [first.get("/1.0"), first.get("/1.0"), server.client().get("/1.0")] == ["hello"] * 3
    assert len(server.sessions) == 1
    assert re.fullmatch(r"LXD lxauth/\S+ \(.+; .+\) \(cookiejar\)", server.requests[0].headers["User-Agent"])
    assert server.jar.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("text", ["", "junk", "[1]", '{"other": {"other;/;session": {"Value": "x"}}}'])
def test_a_jar_without_this_session_gets_it(server, text):
    server.save("good")
    server.jar.parent.mkdir()
    server.jar.write_text(text)
    server.client().get("/1.0")
    jar = json.loads(server.jar.read_text())
    assert jar["127.0.0.1"]["127.0.0.1;/;session"]["Value"] == "s1"
    assert ("other" in jar) == ("other" in text)


def test_a_refreshed_token_is_saved_for_lxc(server, token_endpoint):
    token_endpoint.respond(json={"access_token": "good", "refresh_token": "twice", "expires_in": 60})
    server.save("stale")
    assert server.client().get("/1.0") == "hello"
    form = parse_qs(token_endpoint.calls.last.request.content.decode())
    assert form == {"grant_type": ["refresh_token"], "refresh_token": ["once"], "client_id": ["lxd"]}
    saved = json.loads(server.tokens.read_text())
    assert (saved["access_token"], saved["refresh_token"], saved["IDToken"]) == ("good", "twice", "kept")
    assert server.tokens.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"status_code": 400}, "answered 400"),
        ({"text": "<html>"}, "gave no new token"),
        ({"json": {"access_token": "caf\xe9\n"}}, "gave no new token"),
        ({"json": {"access_token": "worse"}}, "LXD refused the new token"),
    ],
)
def test_a_failed_refresh_says_to_log_in(server, token_endpoint, answer, cause):
    token_endpoint.respond(**answer)
    server.save("stale")
    with pytest.raises(ServerError, match=rf"has expired \(.*{cause}\); log in again by running `lxc info lab:`"):
        server.client().get("/1.0")


def test_before_the_first_login(server):
    with pytest.raises(ServerError, match="nobody has logged in to remote `lab`"):
        server.client().get("/1.0")


def test_a_caller_that_may_be_cut_short_spends_no_refresh_token(server, respx_mock):
    server.save("stale")
    client = server.client()
    client.renews_login = False
    with pytest.raises(Refused):
        client.get("/1.0")
    assert not respx_mock.calls


@pytest.mark.parametrize("text", ["", "{", "[]", '{"access_token": "secret\\nmore"}', '{"access_token": 5}'])
def test_a_damaged_token_file_is_named_and_not_quoted(server, text):
    server.tokens.write_text(text)
    with pytest.raises(FileError, match=r"lab\.json` is damaged") as caught:
        server.client()
    assert "secret" not in str(caught.value).replace(str(server.tokens), "")
