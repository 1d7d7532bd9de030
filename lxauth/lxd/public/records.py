"""The shapes of the public API's records of entities. `lxd/shapes.py` has the conventions.

One record serves several readers, and LXD sends some fields only for some requests. So each shape has the fields of
one purpose, and a record is converted to the shape that its reader asks for.
"""

from __future__ import annotations

from msgspec import Struct, field

_ERROR_STATUS = 112


class Named(Struct):
    """Any record with a name."""

    name: str


class ListEntry(Struct, kw_only=True, gc=False):
    """The fields that tell which entity an entry of a list is."""

    name: str
    project: str | None = None
    managed: bool = True
    """False for an interface of the host, which LXD lists among the networks."""


class ImageEntry(ListEntry, kw_only=True):
    """An entry of a list of images."""

    name: str = field(name="fingerprint")


class MemberEntry(ListEntry, kw_only=True):
    """An entry of the list of cluster members."""

    name: str = field(name="server_name")


class LoadBalancerEntry(ListEntry, kw_only=True):
    """An entry of a network's list of load balancers."""

    name: str = field(name="listen_address")


class VolumeEntry(ListEntry, kw_only=True):
    """An entry of a list of volumes. A snapshot's name is `VOLUME/SNAPSHOT`."""

    type: str
    pool: str | None = None
    location: str | None = None


class ProjectSettings(Struct):
    """A project, with its settings."""

    name: str
    config: dict[str, str] | None
    replica_mode: str | None = None


class UsedBy(Struct):
    """An entity's `used_by` list, of URLs."""

    used_by: list[str] | None


class ClusterUsedBy(Struct):
    """The `used_by` list of a cluster group or a cluster link, which LXD may leave out."""

    name: str
    used_by: list[str] | None = None


class ImageAliases(Struct):
    """An image's aliases."""

    aliases: list[Named] | None


class ImageFacts(ImageAliases):
    """An image's aliases, and whether it is public."""

    fingerprint: str
    public: bool


class InstanceStatus(Struct):
    """The fields that show whether LXD could read an instance from its cluster member."""

    status_code: int | None = None
    profiles: list[str] | None = None
    location: str | None = None

    @property
    def is_unread(self) -> bool:
        """Whether the record has little but the name, as LXD lists an instance whose member did not describe it."""
        return self.status_code == _ERROR_STATUS and self.profiles is None


class InstanceConfig(InstanceStatus, kw_only=True):
    """An instance's settings and devices: its own, and with those of its profiles applied."""

    type: str
    config: dict[str, str] | None
    devices: dict[str, dict[str, str]] | None
    expanded_config: dict[str, str] | None = None
    expanded_devices: dict[str, dict[str, str]] | None = None


class InstanceProfiles(Struct):
    """The names of an instance's profiles."""

    profiles: list[str] | None


class InstanceBackups(Struct):
    """An instance's backups, which only `recursion=2` shows."""

    backups: list[Named] | None


class ProfileDevices(Struct):
    """The settings of each of a profile's devices, by its name."""

    devices: dict[str, dict[str, str]] | None


class ProfileConfig(ProfileDevices):
    """A profile's settings and devices."""

    name: str
    config: dict[str, str] | None


class VolumeConfig(Struct):
    """A volume's settings."""

    config: dict[str, str] | None


class PoolConfig(Struct):
    """A pool's settings, which LXD shows only to those who may edit it."""

    config: dict[str, str] | None = None


class PoolDriver(Struct):
    """A pool's driver, such as `zfs`."""

    driver: str


class NetworkType(Struct):
    """A network's driver, such as `bridge` or `ovn`."""

    type: str


class ClusterGroupMembers(Struct):
    """The names of a cluster group's members."""

    members: list[str] | None
