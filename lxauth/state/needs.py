"""Describes which facts a question needs read from a server, and signals that some are still unread."""

from dataclasses import dataclass, field

from msgspec import Struct

from lxauth.state.entity import Entity
from lxauth.state.types import ALWAYS_READ, GRANTABLE, TYPES, USED_BY_TYPES


class Hints(Struct, frozen=True):
    """Ways for a reader to save requests or time. If it reads too little, the question raises `Unread`."""

    read_ahead: bool = False
    """Whether to read every type that can carry a grant, where one request gives them all."""
    only_project: str = ""
    """A project whose entities would be enough."""
    await_used_by_entity: bool = False
    """Whether only one entity's `used_by` list is wanted, so that the reader can wait for `Unread` to say which."""
    only_used_by_of: Entity | None = None
    """The one entity whose `used_by` list is wanted."""
    imports: tuple[str, ...] = ()
    """Modules that the answer will probably need, and that can be imported while LXD runs the statement."""


@dataclass(frozen=True)
class Needs:
    """Facts to read beyond the identities, groups, grants and projects that every question needs."""

    types: frozenset[str] = frozenset()
    """Types whose entities are needed."""
    settings: frozenset[str] = frozenset()
    """Projects whose settings are needed."""
    all_settings: bool = False
    """Whether every project's settings are needed."""
    public_images: bool = False
    """Whether it must be known which images are public, and which image each alias names."""
    used_by: frozenset[str] = frozenset()
    """Types whose `used_by` lists are needed."""
    hints: Hints = field(default_factory=Hints)
    configs: bool = False
    """Whether the settings and devices of instances and profiles are needed."""
    trust_tokens: bool = False
    """Whether the unspent tokens of `lxc config trust add` are needed."""
    disk_sizes: bool = False
    """Whether the sizes of custom volumes and the drivers of pools are needed."""
    data_folders: bool = False
    """Whether the folders of the host that hold LXD's data are needed."""

    def __or__(self, other: "Needs") -> "Needs":
        """Return the needs of both questions together. Hints that narrow a read are dropped."""
        return Needs(
            self.types | other.types,
            self.settings | other.settings,
            self.all_settings or other.all_settings,
            self.public_images or other.public_images,
            self.used_by | other.used_by,
            Hints(read_ahead=self.hints.read_ahead or other.hints.read_ahead),
            self.configs or other.configs,
            self.trust_tokens or other.trust_tokens,
            self.disk_sizes or other.disk_sizes,
            self.data_folders or other.data_folders,
        )


FOR_CERTIFICATES = ("cryptography.x509",)
"""The `imports` of an answer about everybody, which checks the dates of certificates."""
GRANTABLE_ENTITIES = Needs(GRANTABLE)
ALL_ACCESS = Needs(GRANTABLE, all_settings=True, public_images=True)
"""Enough for any verdict on anything that can carry a grant."""
PATHS = Needs(frozenset({"instance", "profile", "storage_volume"}), all_settings=True, configs=True)
"""What any search for paths reads. Few need more, such as backups."""
ALL_PATHS = PATHS | Needs(trust_tokens=True)
"""What a search for everybody's paths reads, since an unspent trust token is a way in too."""
EVERYTHING = Needs(
    frozenset(TYPES) - ALWAYS_READ,
    all_settings=True,
    public_images=True,
    used_by=frozenset(USED_BY_TYPES),
    configs=True,
    trust_tokens=True,
    disk_sizes=True,
    data_folders=True,
)


class Unread(Exception):
    """A question touched facts that are not in the state yet. The cache reads them, and asks again."""

    def __init__(self, needs: Needs) -> None:
        super().__init__(needs)
        self.needs = needs


class TooCostly(Exception):
    """Facts that were to be read only sparingly would take too many requests."""
