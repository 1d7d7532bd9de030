"""What was read from a server, as one immutable value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from functools import cached_property
from itertools import chain
from operator import attrgetter

from lxauth.state.configs import NO_CONFIGS, Configs, DiskSizes
from lxauth.state.entity import SERVER, Entity, any_raw_ref
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory, grouped
from lxauth.state.needs import Hints, Needs, Unread
from lxauth.state.principals import (
    CLUSTER_LINK,
    CLUSTER_MEMBER,
    Group,
    Identity,
    IdpGroup,
    RightsSource,
    TrustToken,
    group_indexes,
    has_issuer,
    identity_indexes,
)
from lxauth.state.server import Caller, Server, is_true
from lxauth.state.types import TYPES, VOLUMES
from lxauth.text.notes import NO_NOTE, Note, NoteKind

Settings = Mapping[str, str]
_SERVER_KINDS = (CLUSTER_MEMBER, CLUSTER_LINK)
_MANY_PROJECTS, _MANY_INSTANCES = 50, 500
"""Beyond these, the public API's lists of projects, profiles and backups take LXD many seconds."""


@dataclass(frozen=True)
class State:
    """What has been read from a server. Asking for a fact that has not been read yet raises `Unread`.

    Identities, groups and IdP groups are keyed by ref.
    """

    server: Server
    caller: Caller
    read_at: datetime
    inventory: Inventory
    identities: Mapping[str, Identity]
    groups: Mapping[str, Group]
    idp_groups: Mapping[str, IdpGroup]
    project_settings: Mapping[str, Settings | None] = field(default_factory=dict)
    """Each project's settings, by its name. None when the caller may not read them."""
    public_images: frozenset[str] | None = None
    """The refs of public images, and of their aliases. None until they are read."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The ref of each alias's image. Read together with `public_images`."""
    uses: Mapping[str, tuple[Entity, ...]] = field(default_factory=dict)
    """What uses each entity, by its ref."""
    uses_read: frozenset[str] = frozenset()
    """Types for which `uses` has every entity that anything uses."""
    gaps: Mapping[str, Note] = field(default_factory=dict)
    """Why the caller does not see all of a type, or all entries of `used_by:TYPE`, or the server in `used_by:REF`."""
    unlisted: frozenset[str] = frozenset()
    """The keys of `gaps` for which even entities that the caller can view may be missing."""
    is_final: bool = False
    """Whether nothing more can be read, as with a snapshot."""
    has_limits: bool = True
    """Whether `project_settings` has the `limits.*` and `replica.*` keys. If not, those are not known."""
    cluster_groups: Mapping[str, tuple[str, ...]] | None = None
    """The members of each cluster group, by name. They are read with that type, and are None if not known."""
    known_configs: Configs | None = None
    """What `configs` returns. None until it is read. `gaps["config"]` says why it may lack some."""
    known_trust_tokens: tuple[TrustToken, ...] | None = None
    """What `trust_tokens` returns. None until they are read. `gaps["trust_token"]` says why some may be missing."""
    known_disk_sizes: DiskSizes | None = None
    """What `disk_sizes` returns. None until they are read."""
    known_data_folders: tuple[str, ...] | None = None
    """What `data_folders` returns. None until they are read. `gaps["data_folder"]` says why some may be missing."""

    @classmethod
    def begin(cls, server: Server, caller: Caller, known_by_url: Mapping[str, Entity] | None = None) -> State:
        """Return a state that holds only the server and the caller, for a reader to fill."""
        inventory = Inventory({"server": EntityIndex([SERVER])}, known_by_url)
        return cls(server, caller, datetime.now(timezone.utc), inventory, {}, {}, {})

    def with_indexes(self, indexes: Mapping[str, EntityIndex]) -> State:
        """Return a copy of the state in which these types have these entities."""
        old = self.inventory
        return replace(self, inventory=Inventory({**old.indexes, **indexes}, old.known_by_url, old.project_indexes))

    def with_gap(self, key: str, gap: Note, unlisted: bool = False) -> State:
        """Return a copy of the state that records why `key` is not wholly in sight. An empty gap changes nothing."""
        if not gap:
            return self
        unlisted_keys = self.unlisted | {key} if unlisted else self.unlisted
        return replace(self, gaps={**self.gaps, key: gap}, unlisted=unlisted_keys)

    def with_principals(
        self, identities: Collection[Identity], groups: Collection[Group], idp_groups: Collection[IdpGroup]
    ) -> State:
        """Return a copy of the state with these identities, groups and IdP groups in place of its own."""
        state = self.with_groups(groups, idp_groups).with_indexes(identity_indexes(identities))
        return replace(state, identities={identity.entity.ref: identity for identity in identities})

    def with_groups(self, groups: Collection[Group], idp_groups: Collection[IdpGroup]) -> State:
        """Return a copy of the state with these groups and IdP groups in place of its own, and the same identities."""
        return replace(
            self.with_indexes(group_indexes(groups, idp_groups)),
            groups={group.entity.ref: group for group in groups},
            idp_groups={group.entity.ref: group for group in idp_groups},
        )

    def identified_by(self, identifier: str) -> Identity | None:
        """Return the identity with this fingerprint, email address or UUID, or None."""
        return next((identity for identity in self.identities.values() if identity.identifier == identifier), None)

    def require(self, needs: Needs) -> None:
        """Raise `Unread` if the needed types, all projects' settings or the public images are still to be read."""
        if self.is_final:
            return
        if not needs.types <= self.inventory.indexes.keys():
            raise Unread(needs)
        if needs.all_settings and not all(
            project.name in self.project_settings for project in self.inventory["project"]
        ):
            raise Unread(needs)
        if needs.public_images and self.public_images is None:
            raise Unread(needs)

    def settings(self, project: str) -> Settings | None:
        """Return a project's settings, or None if the caller may not read them or there is no such project."""
        if project not in self.project_settings and not self.is_final and self._may_have_project(project):
            raise Unread(Needs(settings=frozenset({project})))
        return self.project_settings.get(project)

    def _may_have_project(self, name: str) -> bool:
        """Return whether a project of this name exists, or may exist out of sight."""
        projects = self.inventory.indexes.get("project")
        return projects is None or "project" in self.gaps or name in projects.by_name

    def borrows(self, project: str, type: str, volume_type: str = "custom") -> bool | None:
        """Return whether the project uses `default`'s entities of this type, or None if its settings are unseen."""
        flag = TYPES[type].flag
        if not flag or project == "default":
            return False
        if type in VOLUMES and volume_type != "custom":
            return volume_type == "image"
        if type == "network_zone" and not self.server.has(Feature.ZONES_FLAG):
            flag = "networks"
        settings = self.settings(project)
        if settings is None:
            return None
        return not is_true(settings.get(f"features.{flag}"))

    def home_of(self, project: str, type: str, volume_type: str = "custom") -> str:
        """Return the project that stores this project's entities of a type: `default` if it is known to borrow them."""
        return "default" if self.borrows(project, type, volume_type) else project

    def is_public(self, image_or_alias: Entity) -> bool:
        """Return whether the image, or the alias's image, is known to be public."""
        if self.public_images is None:
            raise Unread(Needs(public_images=True))
        return image_or_alias.ref in self.public_images

    def may_be_public(self, image_or_alias: Entity) -> bool:
        """Return whether an image that is not known to be public could still be, because LXD's lists left it out."""
        if self.is_public(image_or_alias) or "aliases" not in self.gaps:
            return False
        if image_or_alias.ref in self.aliases or image_or_alias.ref in self.aliases.values():
            return False
        caller = self.identities.get(self.caller.ref)
        if caller and caller.kind.power is RightsSource.PROJECTS:  # Only the images of `default` were read.
            return image_or_alias.project != "default"
        if self.server.has(Feature.IMAGE_LISTED_PER_PROJECT):
            return False
        if image_or_alias.type == "image_alias" or "image" in self.gaps:
            return True
        return len(self.inventory["image"].by_name.get(image_or_alias.name, ())) > 1

    def image_of(self, alias: Entity) -> Entity | None:
        """Return the image that an alias names, or None if that cannot be told."""
        if self.public_images is None:  # The aliases are read together with those.
            raise Unread(Needs(public_images=True))
        if alias.ref in self.aliases:
            return self.inventory.get(self.aliases[alias.ref])
        images = self.inventory["image"].by_project.get(alias.project, [])
        if len(images) == 1 and "image" not in self.gaps:  # It can name no other.
            return images[0]
        return None

    def configs(self) -> Configs:
        """Return the settings and devices of the instances and profiles, as far as they are in sight."""
        if self.known_configs is None and not self.is_final:
            raise Unread(Needs(configs=True))
        return self.known_configs or NO_CONFIGS

    def trust_tokens(self) -> tuple[TrustToken, ...]:
        """Return the unspent tokens of `lxc config trust add`, as far as they are in sight."""
        if self.known_trust_tokens is None and not self.is_final:
            raise Unread(Needs(trust_tokens=True))
        return self.known_trust_tokens or ()

    def disk_sizes(self) -> DiskSizes:
        """Return the sizes of the custom volumes and the drivers of the pools, as far as they are in sight."""
        if self.known_disk_sizes is None and not self.is_final:
            raise Unread(Needs(disk_sizes=True))
        return self.known_disk_sizes or DiskSizes({}, {})

    def data_folders(self) -> tuple[str, ...]:
        """Return LXD's own folder and those of its pools, if they are in sight and not below a system folder."""
        if self.known_data_folders is None and not self.is_final:
            raise Unread(Needs(data_folders=True))
        return self.known_data_folders or ()

    def users_of(self, entity: Entity) -> tuple[Entity, ...]:
        """Return the entities in this entity's `used_by` list."""
        if entity.type not in self.uses_read and entity.ref not in self.uses:
            raise Unread(Needs(used_by=frozenset({entity.type}), hints=Hints(only_used_by_of=entity)))
        return self.uses.get(entity.ref, ())

    @property
    def access_gaps(self) -> list[Note]:
        """The reasons why not every identity, group and IdP group is in sight. Empty if all are."""
        return [self.gaps[type] for type in ("identity", "group", "identity_provider_group") if type in self.gaps]

    def predates(self, key: str) -> bool:
        """Return whether this is a snapshot from before lxauth read the facts that have this key in `gaps`."""
        return self.gaps.get(key, NO_NOTE).kind is NoteKind.OLD_SNAPSHOT

    @property
    def has_slow_lists(self) -> bool:
        """Whether the public API is read, and the server is so large that some of its lists are very slow."""
        if self.server.ids != "url" or self.is_final:
            return False
        return len(self.inventory["project"]) > _MANY_PROJECTS or len(self.inventory["instance"]) > _MANY_INSTANCES

    def list_cap_gap(self, type: str) -> Note:
        """Return the gap that says that LXD may have cut its list of this type short, or an empty note."""
        gap = self.gaps.get(type, NO_NOTE)
        return gap if gap.kind is NoteKind.LIST_CAP else NO_NOTE

    def project(self, name: str) -> Entity | None:
        """Return the project with this name, or None if none is in sight."""
        projects = self.inventory["project"].by_name.get(name)
        return projects[0] if projects else None

    @cached_property
    def has_raw_grants(self) -> bool:
        """Whether any group has a grant on a type that lxauth does not know."""
        return any_raw_ref(map(attrgetter("ref"), chain.from_iterable(group.grants for group in self.groups.values())))

    @cached_property
    def has_issued_certificates(self) -> bool:
        """Whether a CA issued any client's certificate. That of a server says nothing: it is often a public CA's."""
        clients = (identity for identity in self.identities.values() if identity.kind not in _SERVER_KINDS)
        return any(has_issuer(client.certificate) for client in clients)

    @cached_property
    def group_named(self) -> dict[str, Group]:
        """The groups, by name."""
        return {group.name: group for group in self.groups.values()}

    @cached_property
    def idp_group_named(self) -> dict[str, IdpGroup]:
        """The IdP groups, by name."""
        return {group.name: group for group in self.idp_groups.values()}

    @cached_property
    def members(self) -> dict[str, list[Identity]]:
        """The direct members of each group, by the group's ref."""
        members = grouped((ref, identity) for identity in self.identities.values() for ref in identity.groups)
        return {ref: members.get(ref, []) for ref in self.groups}

    @cached_property
    def idp_users(self) -> list[Identity]:
        """The identities that are known to be in an IdP group, or whose groups through those LXD has reported."""
        return [one for one in self.identities.values() if one.idp_groups or one.mapped_groups is not None]

    @cached_property
    def mappings(self) -> dict[str, list[IdpGroup]]:
        """The IdP groups that map to each group, by the group's ref."""
        mappings = grouped((ref, idp_group) for idp_group in self.idp_groups.values() for ref in idp_group.groups)
        return {ref: mappings.get(ref, []) for ref in self.groups}

    def label(self, identity: Identity) -> str:
        """Return the `METHOD/NAME` that names an identity in output.

        The identifier takes the place of the name for OIDC, and where the name is empty or not unique.
        """
        method = identity.kind.method
        if method == "oidc" or not identity.name or self._name_counts[method, identity.name] > 1:
            return f"{method}/{identity.identifier}"
        return f"{method}/{identity.name}"

    @cached_property
    def _name_counts(self) -> Counter[tuple[str, str]]:
        """How many identities there are of each method and name."""
        return Counter((identity.kind.method, identity.name) for identity in self.identities.values())
