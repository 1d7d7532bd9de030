"""An OIDC remote of `lxc`, with a server that answers in this process."""

import json

import httpx

from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.remotes import find_remote
from tests.support.recordings import refusal, reply
from tests.support.remotes import https_environ

ISSUER = "https://idp.invalid"


class Server:
    """Accepts the token `good`, and starts a session at each login."""

    def __init__(self, folder):
        self.environ = https_environ(folder, auth_type="oidc")
        self.tokens, self.jar = folder / "oidctokens/lab.json", folder / "jars/lab"
        self.tokens.parent.mkdir()
        self.sessions, self.requests = [], []

    def save(self, access, refresh="once"):
        self.tokens.touch(0o600)
        self.tokens.write_text(json.dumps({"access_token": access, "refresh_token": refresh, "IDToken": "kept"}))

    def client(self):
        return Client(find_remote(None, self.environ), self.environ, transport=httpx.MockTransport(self._answer))

    def _answer(self, request):
        self.requests.append(request)
        response = reply("hello")
        if request.headers.get("Cookie") in self.sessions:
            return response
        if request.headers["Authorization"] != "Bearer good":
            response = refusal(401)
            response.headers.update({"X-Lxd-Oidc-Issuer": ISSUER, "X-Lxd-Oidc-Clientid": "lxd"})
            return response
        self.sessions.append(f"session=s{len(self.requests)}")
        response.headers["Set-Cookie"] = f"{self.sessions[-1]}; Path=/; Max-Age=3600; Secure; HttpOnly"
        return response
