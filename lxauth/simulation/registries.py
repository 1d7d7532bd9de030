"""Finds the image registry that a request's `source` leads to. lxauth reads registries' names, and not their URLs."""

from __future__ import annotations

import re
from typing import NamedTuple

from lxauth.simulation.api.request import Body
from lxauth.state.features import Feature
from lxauth.state.state import State

BUILT_IN = {
    "images": "https://images.lxd.canonical.com",
    "ubuntu": "https://cloud-images.ubuntu.com/releases",
    "ubuntu-daily": "https://cloud-images.ubuntu.com/daily",
    "ubuntu-minimal": "https://cloud-images.ubuntu.com/minimal/releases",
    "ubuntu-minimal-daily": "https://cloud-images.ubuntu.com/minimal/daily",
}
"""The URL of each registry that every server with registries has. Every `lxc` has remotes of the same names."""
STREAMS = "simplestreams"

_HOSTS = "|".join(map(re.escape, ("cloud-images.ubuntu.com", "images.lxd.canonical.com", "cdimage.ubuntu.com")))
_CANONICAL = re.compile(rf"(?i:https://(?P<host>{_HOSTS}))(?P<port>:[0-9]+)?(?P<path>/[^?#]*)?").fullmatch


class Origin(NamedTuple):
    """The registry that an image comes through. With no field set, no registry matches and LXD refuses."""

    name: str = ""
    """The registry, if the source shows which."""
    may_match: bool = False
    """Otherwise, whether a registry that somebody added may have the source's address."""
    new_name: str = ""
    """The name of the registry that LXD creates if none has the source's address."""


def is_canonical(address: str) -> bool:
    """Return whether the URL is on one of Canonical's image servers.

    LXD creates a registry for those when it has none.
    """
    return bool(_CANONICAL(address))


def origin_of(state: State, source: Body) -> Origin | None:
    """Return the registry that a request's `source` leads to, or None if it is no image that comes through one."""
    if not state.server.has(Feature.IMAGE_REGISTRIES) or source.text("type") != "image":
        return None
    if name := source.text("image_registry"):
        return Origin(name)
    server, protocol = source.text("server"), source.text("protocol")
    if not server:
        return None
    if protocol not in (STREAMS, "lxd"):
        return Origin()
    new_name = ""
    if protocol == STREAMS and (match := _CANONICAL(server)):
        host, port, path = match["host"].lower(), match["port"] or ":443", match["path"] or ""
        shown_port = "" if port == ":443" else port
        address = f"https://{host}{shown_port}{path.removesuffix('/')}"
        for name, built_in_address in BUILT_IN.items():
            if built_in_address == address:
                return Origin(name)
        new_name = "-".join(filter(None, (host, *path.split("/"))))
    added = added_registries(state)
    if new_name in added:
        return Origin(new_name)
    return Origin(may_match=bool(added) or "image_registry" in state.gaps, new_name=new_name)


def added_registries(state: State) -> list[str]:
    """Return the names of the registries in sight that are not built in."""
    return [registry.name for registry in state.inventory["image_registry"] if registry.name not in BUILT_IN]
