"""`lxc storage`: pools and buckets."""

from __future__ import annotations

from lxauth.simulation.lxc.client import filled
from lxauth.simulation.lxc.line import pairs
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, Place, Resource
from lxauth.state.features import Feature

_AWAITED = Feature.NETWORK_OPERATIONS
_POOL = Resource("storage", "/storage-pools/{}", "POOL", _AWAITED)
_BUCKET = Resource("storage bucket", "/storage-pools/{}/buckets/{}", "POOL BUCKET", _AWAITED)
_KEY = Resource("storage bucket key", "/storage-pools/{}/buckets/{}/keys/{}", "POOL BUCKET KEY", _AWAITED)


def _show(place: Place) -> None:
    place.client.get(f"{place.path}/resources" if place.client.line.is_on("resources") else place.path)


ROWS = [
    *_POOL.commands("list get set unset edit delete", targeted="get set unset"),
    _POOL.creator(
        "DRIVER [KEY=VALUE...]", lambda line, words: filled(driver=words[0], config=pairs(words[1:])), "target="
    ),
    _POOL.custom("show", "", _show, "resources target="),
    _POOL.reader("info", "", "/resources", flags="bytes target="),
    *_BUCKET.commands(
        "list show get set unset edit create delete",
        targeted="show get set unset edit create delete",
        list=PROJECTS_TABLE,
    ),
    *_KEY.commands("list show edit", targeted="list show edit"),
    _KEY.creator("", lambda line, words: filled(role=line.value("role")), "access-key= role= secret-key= target="),
    _KEY.custom("delete", "", lambda place: place.write("DELETE"), "target="),
]
