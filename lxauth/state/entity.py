"""Entities: the things that rights are held on. Each has its type, ID, URL and parent."""

from __future__ import annotations

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from lxauth.state.address import Address
from lxauth.state.types import NESTED, POOLED, TYPES, VOLUMES

_RAW = "type_"


class Entity(NamedTuple):
    type: str
    ref: str
    """`type:id`, the entity's name in tuples."""
    name: str
    """What a person calls it."""
    key: tuple[str, ...]
    parent: Entity | None = None
    project: str = ""
    """The project that stores it."""
    location: str = ""
    """The cluster member that holds a local volume or bucket."""

    @property
    def id(self) -> str:
        return self.ref.partition(":")[2]

    @property
    def address(self) -> Address:
        return Address(self.type, self.key, self.project, self.location)

    @property
    def url(self) -> str:
        return self.key[0] if self.is_raw else self.address.url

    @property
    def is_raw(self) -> bool:
        """Whether it is of a type that lxauth does not know, and so no more than the object of a grant."""
        return self.ref.startswith(_RAW)

    @property
    def pool(self) -> str:
        return self.key[0] if self.type in POOLED and not self.is_raw else ""

    @property
    def volume_type(self) -> str:
        return self.key[1] if self.type in VOLUMES and not self.is_raw else ""

    @property
    def is_default_profile(self) -> bool:
        """Whether it is the profile that LXD makes with a project, which still counts as empty with it."""
        return (self.type, self.name) == ("profile", "default")

    @property
    def is_root_volume(self) -> bool:
        """Whether it belongs to the instance of the same name."""
        return self.volume_type in ("container", "virtual-machine")

    @property
    def short_name(self) -> str:
        return self.name[:12] if self.type == "image" else self.name

    @property
    def lineage(self) -> list[Entity]:
        """Itself, then each ancestor up to the server."""
        return [self, *self.parent.lineage] if self.parent else [self]

    @property
    def owner(self) -> Entity | None:
        """The project that it is, or is stored in."""
        level: Entity | None = self
        while level is not None and level.type != "project":
            level = level.parent
        return level

    def __str__(self) -> str:
        where = [f"project {self.project}"] if self.project else []
        if self.pool:
            where += [f"pool {self.pool}", self.volume_type, self.location and f"on {self.location}"]
        return f"{self.type} {self.short_name}".rstrip() + (f" ({', '.join(filter(None, where))})" if where else "")


SERVER = Entity("server", "server:0", "", ())


def type_of(ref: str) -> str:
    return ref.partition(":")[0]


def raw_ref(type: str | int, place: str | int) -> str:
    """For a type that lxauth does not know: its name and the URL, or the database's code and ID."""
    return f"{_RAW}{type}:{place}"


def is_raw_ref(ref: str) -> bool:
    return ref.startswith(_RAW)


def raw_parts(ref: str) -> tuple[str, str]:
    """Return the type and the place that `raw_ref` was given."""
    type, _, place = ref.partition(":")
    return type.removeprefix(_RAW), place


def raw_entity(ref: str) -> Entity:
    type, _, place = ref.partition(":")
    if place.startswith("/"):
        return Entity(type.removeprefix(_RAW), ref, place, (place,), SERVER)
    return Entity(type, ref, f"id={place}", (f"id={place}",), SERVER)


def name_in(address: Address) -> str:
    """The name that an address gives. Identities and certificates have a better one."""
    return "/".join(address.key[-2:] if address.type in NESTED or address.type == "identity" else address.key[-1:])


def on_server(type: str, id: object, name: str) -> Entity:
    """A project, group or other entity whose parent is the server and whose key is its name."""
    return Entity(type, f"{type}:{id}", name, (name,), SERVER)


def child(parent: Entity, type: str, id: object, name: str) -> Entity:
    """A snapshot, backup or other part of `parent`."""
    key = (*parent.key, name)
    return Entity(type, f"{type}:{id}", f"{parent.name}/{name}", key, parent, parent.project, parent.location)


def entity_at(address: Address, name: str = "") -> Entity:
    """An entity of the public API, which has no IDs: its ID is a digest of its canonical URL."""
    type, key, project, location = address
    if type == "server":
        return SERVER
    if type in NESTED:
        parent = entity_at(Address(TYPES[type].parent, key[:-1], project, location))
    else:
        parent = _project(project) if project else SERVER
    id = blake2b(address.url.encode(), digest_size=10).hexdigest()
    return Entity(type, f"{type}:{id}", name or name_in(address), key, parent, project, location)


@lru_cache(maxsize=4096)
def _project(name: str) -> Entity:
    return entity_at(Address("project", (name,)))
