"""Reads the proxy variables as `lxc` and `fga` do."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from contextlib import suppress

_LOOPBACK = ("localhost", "127.0.0.0/8", "::1")


def proxy_for(host: str, environ: Mapping[str, str], scheme: str = "https", port: int | None = None) -> str | None:
    """Return the URL of the proxy that the environment sets for a host, or None for a direct connection.

    Without `port`, the port of an entry in NO_PROXY is ignored, as `lxc` ignores it.
    """
    proxy = environ.get(f"{scheme.upper()}_PROXY") or environ.get(f"{scheme}_proxy")
    if not proxy:
        return None
    no_proxy = environ.get("NO_PROXY") or environ.get("no_proxy") or ""
    entries = [*no_proxy.lower().split(","), *_LOOPBACK]
    if any(_matches(entry.strip(), host.lower(), port) for entry in entries):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _matches(entry: str, host: str, port: int | None) -> bool:
    """Return whether an entry of NO_PROXY, which is `*`, an address, a network or a domain, covers the host."""
    entry_host, entry_port = _split_port(entry)
    if port and entry_port not in ("", str(port)):
        return False
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry_host, strict=False)
    if entry_host == "*":
        return True
    domain = entry_host.removeprefix("*").removeprefix(".")
    return bool(domain) and (host == domain or host.endswith(f".{domain}"))


def _split_port(entry: str) -> tuple[str, str]:
    """Split `HOST:PORT` or `[IPV6]:PORT` into the host and the port, which is "" if there is none."""
    if entry.startswith("["):
        host, _, port = entry.removeprefix("[").partition("]")
        return host, port.removeprefix(":")
    if entry.count(":") == 1:
        host, _, port = entry.partition(":")
        return host, port
    return entry, ""
