import ipaddress
import ssl
from datetime import datetime, timedelta, timezone
from urllib.parse import parse_qs

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from lxauth.store.connection import Connection, find_connection
from tests.support.openfga import BINARIES, NO_OPENFGA, running, serving

KEY, SECRET = "key-that-must-not-show", "secret-that-must-not-show"
STORE = "01ARZ3NDEKTSV4RRFFQ69G5FAV"
QUESTION = "check tls/ci instance app can_exec project=web --engine openfga --sync"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The options that reach a server with TLS and a preshared key, but for the key."""
    if not BINARIES:
        pytest.skip(NO_OPENFGA)
    folder, key, now = (
        tmp_path_factory.mktemp("tls"),
        ec.generate_private_key(ec.SECP256R1()),
        datetime.now(timezone.utc),
    )
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "fga")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    pem = serialization.Encoding.PEM
    (folder / "crt").write_bytes(builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    flags = ["--http-tls-enabled", "--http-tls-cert", folder / "crt", "--http-tls-key", folder / "key"]
    flags += ["--authn-method", "preshared", "--authn-preshared-keys", KEY]
    with running(*flags, verify=ssl.create_default_context(cafile=folder / "crt")) as server:
        yield f"--api-url {server.url} --ca-cert {folder / 'crt'}"


@pytest.fixture
def secretly(cli):
    def run(words, **more):
        result = cli(f"{words} --demo --debug --stats", **more)
        assert "must-not-show" not in result.out + result.err
        return result

    return run


def test_a_flag_wins_over_a_variable_and_that_over_the_file(tmp_path):
    (tmp_path / ".fga.yaml").write_text(
        f"api-url: https://file\nstore-id: {STORE}\napi-audience: file\napi-scopes: [a, b]\nmax-pages: 0\n"
    )
    found = find_connection(
        environ={"FGA_API_URL": "https://variable", "FGA_API_AUDIENCE": "variable"}, api_audience="flag"
    )
    assert found == Connection("https://variable", STORE, api_audience="flag", api_scopes=("a", "b"))


def test_the_config_is_sought_where_fga_seeks_it(tmp_path):
    environ = {"HOME": str(tmp_path / "home")}
    assert find_connection(environ=environ) == Connection()
    for place in ("home/.fga.yaml", "home/.config/fga/.fga.yml", "home/.config/.fga.yaml", ".fga.yaml"):
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).write_bytes(f"API-Audience: {place}\r\n".encode("utf-16"))
        assert find_connection(environ=environ).api_audience == place


@pytest.mark.parametrize(
    ("options", "config", "cause"),
    [
        ("--api-url 127.0.0.1:1", "", "is not a plain http or https URL"),
        (f"--api-url http://me:{SECRET}@127.0.0.1:1", "", "is not a plain http or https URL"),
        (f"--store-id {KEY}", "", "is not an ID of OpenFGA's"),
        (f"--api-token '{KEY}\nx'", "", "a header cannot carry"),
        (f"--custom-headers {KEY}", "", "is not `Name: value`"),
        (f"--client-id me --client-secret {SECRET}", "", "client credentials need `--api-token-issuer`"),
        ("--config missing.yaml", "", "cannot read the fga config `missing.yaml`"),
        ("--ca-cert missing.pem", "", "cannot read the CA file `missing.pem`"),
        ("--ca-cert .fga.yaml", "# no certificate", "it holds no PEM certificate"),
        ("--allow-stale", "", "keep one"),
        ("--engine embedded", "", "add `--engine openfga`"),
        ("--engine spicedb", "", "use `embedded` or `openfga`"),
        ("", f"api_token: {KEY}", ".fga.yaml:1: `fga` does not read `api_token`; write `api-token`"),
        ("", f"api-token: [{KEY}]", ".fga.yaml:1: `api-token` must be text"),
        ("", f'api-token: "{KEY}', "not valid YAML"),
        ("", f"FGA_API_TOKEN={KEY}", "is not an fga config"),
    ],
)
def test_bad_settings_get_a_clear_line(secretly, tmp_path, options, config, cause):
    (tmp_path / ".fga.yaml").write_text(config)
    result = secretly(f"{QUESTION} {options}")
    assert result.code == 2 and cause in result.err.splitlines()[-1]


def test_a_connection_does_not_show_its_secrets():
    assert "must-not-show" not in repr(Connection(api_token=KEY, client_secret=SECRET, custom_headers=[f"X: {KEY}"]))


def test_a_secret_that_a_gateway_quotes_is_not_repeated(secretly):
    def quote(request):
        request.reply(400, {"code": "bad", "message": f"{request.headers['Authorization']} {request.headers['X-Key']}"})

    with serving(quote) as url:
        result = secretly(f"store status --api-url {url} --api-token {KEY} --custom-headers 'X-Key: {SECRET}'")
    assert "answered bad: Bearer *** ***" in result.err


def test_a_preshared_key_and_a_private_ca(secretly, guarded):
    assert secretly(f"{QUESTION} {guarded}", env={"FGA_API_TOKEN": KEY})[:2] == (0, "allowed\n")
    for words in ("store sync", "store sync -f json", "store status -f json"):
        assert secretly(f"{words} {guarded} --api-token {KEY}").code == 0
    for options, cause in [
        (f"{guarded} --api-token wrong-{KEY}", "refused the credentials"),
        (guarded, "wants credentials"),
        (f"{guarded.partition(' --ca-cert')[0]} --api-token {KEY}", "name its CA with `--ca-cert`"),
    ]:
        result = secretly(f"{QUESTION} {options}")
        assert result[:2] == (2, "") and cause in result.err.splitlines()[-1]


def test_client_credentials(secretly, guarded):
    forms = []

    def issue(request):
        forms.append((request.path, parse_qs(request.body.decode())))
        request.reply(200, {"access_token": KEY, "expires_in": 300})

    with serving(issue) as url:
        env = {"FGA_CLIENT_ID": "me", "FGA_CLIENT_SECRET": SECRET, "FGA_API_TOKEN_ISSUER": url}
        assert secretly(f"{QUESTION} {guarded} --api-audience fga --api-scopes a --api-scopes b", env=env).code == 0
    form = {"client_id": "me", "client_secret": SECRET, "grant_type": "client_credentials"}
    form |= {"audience": "fga", "scope": "a b"}
    assert forms[0] == ("/oauth/token", {name: [value] for name, value in form.items()})


@pytest.mark.parametrize("reply", [(401, {"error": SECRET}), (200, b"<html>"), (200, []), (200, {}), (503, b"\xff")])
def test_an_issuer_that_gives_no_token(secretly, reply):
    with serving(lambda request: request.reply(*reply)) as url:
        result = secretly(f"{QUESTION} --client-id me --client-secret {SECRET} --api-token-issuer {url}")
    assert result.code == 2 and f"the token issuer at {url} gave no token" in result.err
