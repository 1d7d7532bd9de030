"""Failed logins, as LXD sends them."""

from tests.support.logs import AGENT, Script

TOKEN_ID = "f10ffe26-9c7b-452d-9a43-1b6ef1ce7947"


def failed_logins(token_id=TOKEN_ID, **options):
    """An unknown certificate twice, a client with no credential, and a token that was replaced."""
    script = Script(**options)

    def security(name, description, address, protocol="", username=""):
        requestor = {"protocol": protocol, "username": username, "address": address, "user_agent": AGENT}
        metadata = {"name": name, "level": "warning", "description": description, "requestor": requestor}
        if script.has_security:
            script.emit("security", metadata | {"request_method": "GET", "request_path": "/1.0/instances"})

    for port in (40372, 40380):
        security("authn_login_fail:tls", "TLS authentication failure", "192.0.2.7")
        script.log("warning", "Rejecting request from untrusted client", ip=f"192.0.2.7:{port}")
    script.log("warning", "Rejecting request from untrusted client", ip="[2001:db8::1]:5000")
    security("authn_token_reuse", "Bearer token verification failed", "192.0.2.9", "bearer", token_id)
    return script
