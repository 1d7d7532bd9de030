"""Small servers on loopback, and the certificates for them."""

import datetime as dt
import hashlib
import ipaddress
import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Pair:
    """A certificate and its key, saved as `STEM.crt` and `STEM.key`. It names `host`, and ends in `days`."""

    def __init__(self, stem, host="elsewhere", issuer=None, is_ca=False, days=30, password=None):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, stem.name)])
        signer, now = issuer or self, dt.datetime.now(dt.timezone.utc)
        alternative = x509.IPAddress(ipaddress.ip_address(host)) if host[0].isdigit() else x509.DNSName(host)
        uses = x509.KeyUsage(True, False, False, False, False, is_ca, False, False, False)
        signed = (
            x509.CertificateBuilder(signer.name, self.name, self.key.public_key(), x509.random_serial_number())
            .not_valid_before(now - dt.timedelta(days=90))
            .not_valid_after(now + dt.timedelta(days=days))
            .add_extension(x509.SubjectAlternativeName([alternative]), critical=False)
            .add_extension(x509.BasicConstraints(is_ca, None), critical=True)
            .add_extension(uses, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(self.key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key()), critical=False)
            .sign(signer.key, hashes.SHA256())
        )
        self.fingerprint = hashlib.sha256(signed.public_bytes(serialization.Encoding.DER)).hexdigest()
        self.crt_file, self.key_file = stem.with_suffix(".crt"), stem.with_suffix(".key")
        stem.parent.mkdir(parents=True, exist_ok=True)
        lock = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
        pem = serialization.Encoding.PEM
        self.crt_file.write_bytes(signed.public_bytes(pem))
        self.key_file.write_bytes(self.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))


def envelope(metadata):
    return json.dumps({"type": "sync", "status_code": 200, "metadata": metadata}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        is_tls = isinstance(self.connection, ssl.SSLSocket)
        self.server.requests.append((self.headers, self.connection.getpeercert() if is_tls else None))
        self._answer(200, self.server.body)

    def do_CONNECT(self):
        self.server.requests.append((self.headers, self.path))
        self._answer(403, b"")

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(pair=None, body=None, client=None, newest=ssl.TLSVersion.TLSv1_3):
    """Answers every GET with `body`, and keeps the headers and client certificate of each in `requests`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.requests, server.body = [], envelope("hello") if body is None else body
        server.address = f"https://127.0.0.1:{server.server_port}"
        if pair:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pair.crt_file, pair.key_file)
            context.maximum_version = newest
            if client:
                context.verify_mode = ssl.CERT_OPTIONAL
                context.load_verify_locations(client.crt_file)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
