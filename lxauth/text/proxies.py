"""Reads the proxy variables as `lxc` and `fga` do."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from contextlib import suppress

_LOOPBACK = ("localhost", "127.0.0.0/8", "::1")


def proxy_for(host: str, environ: Mapping[str, str], scheme: str = "https", port: int | None = None) -> str | None:
    """Without `port`, the port of an entry in NO_PROXY is ignored, as `lxc` ignores it."""
    proxy = environ.get(f"{scheme.upper()}_PROXY") or environ.get(f"{scheme}_proxy")
    exceptions = (environ.get("NO_PROXY") or environ.get("no_proxy") or "").lower().split(",")
    if not proxy or any(_covers(entry.strip(), host.lower(), port) for entry in (*exceptions, *_LOOPBACK)):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _covers(entry: str, host: str, port: int | None) -> bool:
    if entry.startswith("[") or entry.count(":") == 1:
        entry, _, only_port = entry.removeprefix("[").partition("]" if entry.startswith("[") else ":")
        if port and only_port.removeprefix(":") not in ("", str(port)):
            return False
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    domain = entry.removeprefix("*").removeprefix(".")
    return entry == "*" or (bool(domain) and (host == domain or host.endswith(f".{domain}")))
