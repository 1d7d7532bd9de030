"""`lxc storage`: pools and buckets."""

from __future__ import annotations

from lxauth.simulation.lxc.client import without_empty
from lxauth.simulation.lxc.line import parse_key_values
from lxauth.simulation.lxc.resources import PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.state.features import Feature

_AWAITED = Feature.NETWORK_OPERATIONS
_POOL = ResourceType("storage", "/storage-pools/{}", "POOL", _AWAITED)
_BUCKET = ResourceType("storage bucket", "/storage-pools/{}/buckets/{}", "POOL BUCKET", _AWAITED)
_KEY = ResourceType("storage bucket key", "/storage-pools/{}/buckets/{}/keys/{}", "POOL BUCKET KEY", _AWAITED)


def _show_pool(pool: Resource) -> None:
    """Simulate `lxc storage show`, which reads the pool, or with `--resources` the pool's usage."""
    if pool.client.line.is_on("resources"):
        pool.client.get(f"{pool.path}/resources")
    else:
        pool.get()


ROWS = [
    *_POOL.standard_commands("list get set unset edit delete", targeted="get set unset"),
    _POOL.create_command(
        "DRIVER [KEY=VALUE...]",
        lambda line, words: without_empty(driver=words[0], config=parse_key_values(words[1:])),
        "target=",
    ),
    _POOL.custom_command("show", "", _show_pool, "resources target="),
    _POOL.read_command("info", "", "/resources", flags="bytes target="),
    *_BUCKET.standard_commands(
        "list show get set unset edit create delete",
        targeted="show get set unset edit create delete",
        list=PROJECT_LIST_FLAGS,
    ),
    *_KEY.standard_commands("list show edit", targeted="list show edit"),
    _KEY.create_command(
        "", lambda line, words: without_empty(role=line.value("role")), "access-key= role= secret-key= target="
    ),
    _KEY.custom_command("delete", "", lambda resource: resource.write("DELETE"), "target="),
]
