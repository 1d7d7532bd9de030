"""One way to drive the fake and a real daemon, so that the same tests hold both to account."""

from contextlib import contextmanager
from urllib.parse import quote

from lxauth.state.principals import OIDC
from tests.fake.contents import Identity

_COLLECTIONS = ("auth/groups", "auth/identity-provider-groups", "auth/identities", "certificates")


class Server:
    """Has the demo's company. `run` is lxauth as an administrator, and `call` is a request as root."""

    def __init__(self, cli, env, call):
        self.env, self.call, self._cli = env, call, cli
        about = call("GET", "/1.0")
        self.extensions = about["api_extensions"]
        self.release = tuple(map(int, about["environment"]["server_version"].split(".")))

    def run(self, words, stdin=""):
        return self._cli(words, stdin, self.env)

    def ok(self, words, stdin=""):
        result = self.run(words, stdin)
        assert result.code == 0, result.err
        return result

    def twice(self, words, stdin=""):
        """Gives the first result. The second must change nothing, and say so."""
        first, before = self.ok(words, stdin), self.everything()
        second = self.ok(words, stdin)
        assert "nothing to do" not in first.err
        assert (second.out, "nothing to do" in second.err, self.everything()) == ("", True, before)
        return first

    def refuses(self, code, words, stdin=""):
        """Gives stderr. Nothing may have changed."""
        before, result = self.everything(), self.run(words, stdin)
        assert (result.code, result.out, self.everything()) == (code, "", before), result.err
        return result.err

    def get(self, *parts):
        return self.call("GET", "/1.0/auth/" + "/".join(quote(part, safe="") for part in parts))

    def grants(self, group):
        return {f"{row['entitlement']} {row['url']}" for row in self.get("groups", group)["permissions"] or ()}

    def groups_of(self, identity):
        return set(self.get("identities", *identity.split("/", 1))["groups"] or ())

    def everything(self):
        return [unordered(self.call("GET", f"/1.0/{path}?recursion=1")) for path in _COLLECTIONS]


def unordered(value):
    """LXD's lists come in no fixed order, and an empty one may be null."""
    if isinstance(value, dict):
        return {key: unordered(item) for key, item in value.items()}
    return sorted(map(unordered, value or ()), key=repr) if isinstance(value, list | None) else value


class Fake(Server):
    def __init__(self, cli, env, fake):
        super().__init__(cli, env, fake.as_caller("root").call)
        self.fake = fake

    def log_in(self, email, *idp_groups):
        contents = self.fake.contents
        has_sessions = contents.has("auth_oidc_sessions")
        person = Identity(next(contents.ids), OIDC, email, email, idp_groups=idp_groups if has_sessions else None)
        contents.identities.append(person)
        contents.sessions[f"01a2aa96-b185-786d-8467-{person.id:012x}"] = person

    @contextmanager
    def without_admins(self):
        self.fake.contents.delete(next(group for group in self.fake.contents.groups if group.name == "admins"))
        yield


class Real(Server):
    def __init__(self, cli, env, lxd, access):
        super().__init__(cli, env, lxd.call)
        self.lxd, self.access = lxd, access

    def log_in(self, email, *idp_groups):
        self.access.oidc(email, idp=idp_groups)

    @contextmanager
    def without_admins(self):
        """As on a server that was upgraded."""
        self.lxd.sql("UPDATE auth_groups SET name = 'set-aside' WHERE name = 'admins'")
        try:
            yield
        finally:
            self.lxd.root.delete("/1.0/auth/groups/admins")
            self.lxd.sql("UPDATE auth_groups SET name = 'admins' WHERE name = 'set-aside'")


@contextmanager
def tidied(lxd):
    """Deletes the groups, identities and certificates that a test made. It must leave the others as they were."""

    def urls():
        return [url for path in reversed(_COLLECTIONS) for url in lxd.call("GET", f"/1.0/{path}") or ()]

    before = set(urls())
    try:
        yield
    finally:
        for url in urls():
            if url not in before:
                lxd.root.delete(url)
