import pytest

from lxauth.text.proxies import proxy_for
from tests.support.remotes import https_environ
from tests.support.servers import Pair, serving


@pytest.mark.parametrize(
    ("host", "exceptions", "is_proxied"),
    [
        ("lxd.example.com", "", True),
        ("lxd.example.com", "*", False),
        ("lxd.example.com", "other, example.com", False),
        ("LXD.example.com", ".EXAMPLE.com", False),
        ("lxd.example.com", "lxd.example.com:1", False),
        ("notexample.com", "example.com", True),
        ("192.0.2.7", "192.0.2.0/24", False),
        ("192.0.2.7", "198.51.100.0/24,2001:db8::/32", True),
        ("2001:db8::1", "[2001:db8::1]:8443", False),
        ("localhost", "", False),
        ("127.0.0.2", "", False),
        ("::1", "", False),
    ],
)
def test_exceptions(host, exceptions, is_proxied):
    assert bool(proxy_for(host, {"HTTPS_PROXY": "p", "no_proxy": exceptions})) == is_proxied


def test_the_variables_and_the_scheme():
    assert proxy_for("a", {"HTTP_PROXY": "p"}) is None
    assert proxy_for("a", {"HTTPS_PROXY": "upper:1", "https_proxy": "lower:1"}) == "http://upper:1"
    assert proxy_for("a", {"https_proxy": "socks5://p:1"}) == "socks5://p:1"


def test_openfga_has_a_proxy_for_each_scheme_and_heeds_the_port_of_an_exception():
    environ = {"HTTP_PROXY": "plain", "HTTPS_PROXY": "secure", "NO_PROXY": "a:8080,[2001:db8::1]:8080,b"}
    assert [proxy_for("a", environ, scheme, 81) for scheme in ("http", "https")] == ["http://plain", "http://secure"]
    assert [proxy_for(host, environ, "http", 8080) for host in ("a", "2001:db8::1", "b")] == [None] * 3
    assert proxy_for("2001:db8::1", environ, "http", 81) == "http://plain"


def test_the_proxy_is_asked_for_a_tunnel_and_its_password_is_not_shown(cli, tmp_path):
    Pair(tmp_path / "client")
    with serving() as proxy:
        through = {"HTTPS_PROXY": f"me:secret@127.0.0.1:{proxy.server_port}"}
        result = cli("who server admin", env=https_environ(tmp_path, "https://lxd.invalid:8443") | through)
    [(headers, target)] = proxy.requests
    assert (target, headers["Proxy-Authorization"]) == ("lxd.invalid:8443", "Basic bWU6c2VjcmV0")
    assert result.code == 2 and "the proxy did not connect" in result.err and "secret" not in result.err


def test_a_proxy_that_is_no_url_is_named(cli, tmp_path):
    Pair(tmp_path / "client")
    result = cli("who server admin", env=https_environ(tmp_path, "https://lxd.invalid") | {"HTTPS_PROXY": "ftp://p"})
    assert result == (2, "", "error: HTTPS_PROXY is not an http, https or socks5 URL\n")
