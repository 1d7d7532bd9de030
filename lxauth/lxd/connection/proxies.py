"""Chooses a proxy as `lxc` does."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from contextlib import suppress


def proxy_for(host: str, environ: Mapping[str, str]) -> str | None:
    proxy = environ.get("HTTPS_PROXY") or environ.get("https_proxy")
    exceptions = (environ.get("NO_PROXY") or environ.get("no_proxy") or "").lower().split(",")
    if not proxy or any(
        _covers(entry.strip(), host.lower()) for entry in (*exceptions, "localhost", "127.0.0.0/8", "::1")
    ):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _covers(entry: str, host: str) -> bool:
    if entry.startswith("["):
        entry = entry[1:].partition("]")[0]
    elif entry.count(":") == 1:
        entry = entry.partition(":")[0]
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    domain = entry.removeprefix("*").removeprefix(".")
    return entry == "*" or (bool(domain) and (host == domain or host.endswith(f".{domain}")))
