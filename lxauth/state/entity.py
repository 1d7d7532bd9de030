"""Entities, which are whatever has a URL in LXD, and the ways to build one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from itertools import repeat
from typing import NamedTuple

from lxauth.state.address import Address
from lxauth.state.types import NESTED, POOLED, TYPES, VOLUMES

_RAW_PREFIX = "type_"
"""Starts the ref of a raw entity, which is one of a type that lxauth does not know."""


class Entity(NamedTuple):
    """Something that rights are held on, such as an instance, a project or the server."""

    type: str
    ref: str
    """`type:id`, the entity's name in tuples."""
    name: str
    """What a person calls it."""
    key: tuple[str, ...]
    """The variable parts of its URL's path, such as pool, volume type and name."""
    parent: Entity | None = None
    project: str = ""
    """The project that stores it."""
    location: str = ""
    """The cluster member that holds a local volume or bucket."""

    @property
    def id(self) -> str:
        """Its ID: LXD's own from the database, or else a digest of its URL."""
        return self.ref.partition(":")[2]

    @property
    def address(self) -> Address:
        """The parts of its URL."""
        return Address(self.type, self.key, self.project, self.location)

    @property
    def url(self) -> str:
        """Its API URL in LXD's canonical form. For an unknown type, this is whatever the grant gave."""
        return self.key[0] if self.is_raw else self.address.url

    @property
    def is_raw(self) -> bool:
        """Whether it is of a type that lxauth does not know, and so no more than the object of a grant."""
        return self.ref.startswith(_RAW_PREFIX)

    @property
    def pool(self) -> str:
        """The name of the storage pool of a volume or bucket, or "" for other types."""
        return self.key[0] if self.type in POOLED and not self.is_raw else ""

    @property
    def volume_type(self) -> str:
        """The type of a volume, such as `custom`, or "" for what is not a volume or a part of one."""
        return self.key[1] if self.type in VOLUMES and not self.is_raw else ""

    @property
    def is_default_profile(self) -> bool:
        """Whether it is the profile that LXD makes with a project, which still counts as empty with it."""
        return (self.type, self.name) == ("profile", "default")

    @property
    def is_root_volume(self) -> bool:
        """Whether it is an instance's own volume, or a snapshot or backup of one. It has the instance's name."""
        return self.volume_type in ("container", "virtual-machine")

    @property
    def short_name(self) -> str:
        """Its name, with an image's fingerprint cut to 12 characters."""
        return self.name[:12] if self.type == "image" else self.name

    @property
    def lineage(self) -> list[Entity]:
        """The entity itself, and then each ancestor up to the server."""
        return [self, *self.parent.lineage] if self.parent else [self]

    @property
    def owner(self) -> Entity | None:
        """The project that stores it, or itself if it is a project. None outside projects."""
        level: Entity | None = self
        while level is not None and level.type != "project":
            level = level.parent
        return level

    def __str__(self) -> str:
        title = f"{self.type} {self.short_name}".rstrip()
        details = [f"project {self.project}"] if self.project else []
        if self.pool:
            details.append(f"pool {self.pool}")
            if self.volume_type:
                details.append(self.volume_type)
            if self.location:
                details.append(f"on {self.location}")
        return f"{title} ({', '.join(details)})" if details else title


SERVER = Entity("server", "server:0", "", ())


def type_of(ref: str) -> str:
    """Return the type in a `type:id` ref."""
    return ref.partition(":")[0]


def raw_ref(type: str | int, place: str | int) -> str:
    """Return a ref for an entity of an unknown type, from the type's name and URL, or the database's code and ID."""
    return f"{_RAW_PREFIX}{type}:{place}"


def is_raw_ref(ref: str) -> bool:
    """Return whether the ref is of an entity whose type lxauth does not know."""
    return ref.startswith(_RAW_PREFIX)


def any_raw_ref(refs: Iterable[str]) -> bool:
    """Return whether any of the refs is raw. It makes no Python call for each, since a site has thousands."""
    return any(map(str.startswith, refs, repeat(_RAW_PREFIX)))


def raw_parts(ref: str) -> tuple[str, str]:
    """Split the ref of an entity of an unknown type into the type's name or code, and the URL or ID."""
    type, _, place = ref.partition(":")
    return type.removeprefix(_RAW_PREFIX), place


def raw_entity(ref: str) -> Entity:
    """Return an entity for a ref whose type lxauth does not know. Its name is its URL, or `id=ID` if there is none."""
    type, _, place = ref.partition(":")
    if place.startswith("/"):
        return Entity(type.removeprefix(_RAW_PREFIX), ref, place, (place,), SERVER)
    return Entity(type, ref, f"id={place}", (f"id={place}",), SERVER)


def name_from_address(address: Address) -> str:
    """Return the entity's name as its address gives it: `NAME`, `PARENT/NAME`, or an identity's `METHOD/IDENTIFIER`.

    Identities and certificates have a better name than that.
    """
    has_two_parts = address.type in NESTED or address.type == "identity"
    return "/".join(address.key[-2:] if has_two_parts else address.key[-1:])


def on_server(type: str, id: object, name: str) -> Entity:
    """Build a project, group or other entity whose parent is the server and whose key is its name."""
    return Entity(type, f"{type}:{id}", name, (name,), SERVER)


def child(parent: Entity, type: str, id: object, name: str) -> Entity:
    """Build the entity of a snapshot, backup or other part of `parent`."""
    key = (*parent.key, name)
    return Entity(type, f"{type}:{id}", f"{parent.name}/{name}", key, parent, parent.project, parent.location)


def entity_at(address: Address, name: str = "") -> Entity:
    """Build the entity at an address, with its parents.

    The public API has no IDs, so the entity's ID is a digest of its canonical URL.
    """
    type, key, project, location = address
    if type == "server":
        return SERVER
    if type in NESTED:
        parent = entity_at(Address(TYPES[type].parent, key[:-1], project, location))
    elif project:
        parent = _project_entity(project)
    else:
        parent = SERVER
    id = blake2b(address.url.encode(), digest_size=10).hexdigest()
    return Entity(type, f"{type}:{id}", name or name_from_address(address), key, parent, project, location)


@lru_cache(maxsize=4096)
def _project_entity(name: str) -> Entity:
    """Return the entity of the project with this name, with an ID derived from its URL."""
    return entity_at(Address("project", (name,)))
