"""Which project judges each kind of request, and by which of its settings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum, auto
from urllib.parse import unquote

from lxauth.simulation.api.request import Request
from lxauth.simulation.requirements import Obstacle
from lxauth.simulation.restrictions import instances, limits, networks, security_fixes, whole_project
from lxauth.simulation.restrictions.body import ConfigBody, without_unknown_settings
from lxauth.simulation.restrictions.holdings import Holdings, holdings_of
from lxauth.simulation.restrictions.new_settings import judge_new_settings
from lxauth.simulation.restrictions.placement import judge_candidates, judge_pull, judge_target
from lxauth.simulation.restrictions.project import Project, Refusal
from lxauth.simulation.restrictions.registries import judge_registry
from lxauth.simulation.restrictions.sums import UNKNOWN_SIZE, Size, stored_size
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.target import Target
from lxauth.words.names import Names
from lxauth.words.placeholders import PLACEHOLDER


class ProjectCheck(Enum):
    """A kind of request that LXD checks against a project's restrictions and limits."""

    INSTANCE_CREATE = auto()
    INSTANCE_UPDATE = auto()
    INSTANCE_MOVE = auto()
    INSTANCE_REBUILD = auto()
    PROFILE_CREATE = auto()
    PROFILE_UPDATE = auto()
    SNAPSHOT_CREATE = auto()
    BACKUP_CREATE = auto()
    POOL_VIEW = auto()
    VOLUME_CREATE = auto()
    VOLUME_UPDATE = auto()
    VOLUME_MOVE = auto()
    IMAGE_CREATE = auto()
    NETWORK_CREATE = auto()
    NETWORK_UPDATE = auto()
    LISTEN_ADDRESS_CREATE = auto()
    ZONE_CREATE = auto()
    PROJECT_UPDATE = auto()


def project_obstacles(names: Names, check: ProjectCheck, request: Request, target: Target) -> Iterator[Obstacle]:
    """Yield the obstacles that projects' restrictions and limits put in the way of the request.

    `target` is the entity in the request's path, or the project where the path names none.
    """
    server, request = names.state.server, without_unknown_settings(request)
    in_every_build = _Judgement(names, request, target, server.features).obstacles(check)
    if server.possible_features == server.features:
        yield from in_every_build
        return
    in_snap = _Judgement(names, request, target, server.possible_features).obstacles(check)
    yield from _in_either_build(in_every_build, in_snap, server)


def _in_either_build(in_every_build: list[Obstacle], in_snap: list[Obstacle], server: Server) -> Iterator[Obstacle]:
    """Merge the obstacles of two builds of LXD: what all refuse is certain, and what only the snap refuses is not."""
    refusals = [obstacle for obstacle in in_every_build if obstacle.certain]
    yield from refusals
    remark = f"the snap of LXD {server.version} checks this, and lxauth cannot tell which build the server is"
    causes = set(map(_cause, refusals))
    for obstacle in in_snap:
        if _cause(obstacle) in causes:
            continue
        if obstacle.certain or not in_every_build:
            yield obstacle._replace(text=f"{obstacle.text}; {remark}", certain=False)
        else:
            yield obstacle


def _cause(obstacle: Obstacle) -> tuple[str, str] | Obstacle:
    """Return the project and the key of the setting behind an obstacle, or else the obstacle itself."""
    return (obstacle.setting.project, obstacle.setting.key) if obstacle.setting else obstacle


class _Judgement:
    """Judges one request for one build of LXD. It has a method for each `ProjectCheck`."""

    def __init__(self, names: Names, request: Request, target: Target, features: frozenset[Feature]) -> None:
        self.names, self.request, self.entity = names, request, target.entity
        self.state, self.body = names.state, ConfigBody(request.body)
        self.features = features
        self.projects: dict[str, Project] = {}

    def obstacles(self, check: ProjectCheck) -> list[Obstacle]:
        """Run the check, and return the obstacles of all the projects that it asked."""
        _CHECKS[check](self)
        return [obstacle for project in self.projects.values() for obstacle in project.obstacles()]

    def project(self, name: str) -> Project:
        """Return the project of this name, with all that has been recorded on it so far."""
        return self.projects.setdefault(name, Project(self.state, name, self.features))

    @property
    def named(self) -> Project:
        """Return the project that the request names."""
        return self.project(self.request.query.get("project") or "default")

    @property
    def owner(self) -> Project:
        """Return the project that stores the entity, which is `default` for a borrowed one."""
        return self.project(self.entity.project)

    def home(self, type: str) -> Project:
        """Return the project that would store a new entity of this type."""
        return self.project("default") if self.state.borrows(self.named.name, type) else self.named

    @property
    def pool(self) -> str:
        """Return the name of the storage pool in the request's path."""
        return unquote(self.request.path.partition("/storage-pools/")[2].partition("/")[0])

    @property
    def member(self) -> str:
        """Return the request's `target` parameter: a cluster member, `@GROUP`, or ""."""
        return self.request.query.get("target", "")

    @property
    def new_name(self) -> str:
        """Return the name that the body gives a new entity, or a placeholder if it shows none."""
        return self.body.text("name") or PLACEHOLDER

    def instance_create(self) -> None:
        """Judge a new instance: its config and devices, its cluster member, and its image's registry."""
        instances.judge_creation(self.names, self.named, self.request)
        judge_target(self.named, self.member)
        if self.body.has("source") or not self.body.has("name"):  # A backup stays on the member that receives it.
            judge_candidates(self.named, self.member)
        judge_registry(self.named, self.body.source)
        if self.body.has_remote_image:
            self._doubt_image_size()

    def update(self) -> None:
        """Judge a change to an instance or profile by the settings of the project that stores it."""
        instances.judge_update(self.names, self.owner, self.request, self.entity)

    def profile_update(self) -> None:
        """Judge a change to a profile. A security release may also judge it in each project that borrows it."""
        self.update()
        if self.owner.name != "default" or Feature.NETWORK_FIXES not in self.features:
            return
        for name in sorted({user.project for user in self.state.users_of(self.entity)} - {"default"}):
            instances.judge_update(self.names, self.project(name), self.request, self.entity)
            self.project(name).suspect_refusals()

    def instance_move(self) -> None:
        """Judge the cluster member to which an instance moves, and the instance in the project where it ends up."""
        destination = self.project(self.body.text("project") or self.entity.project)
        placing_project = destination if Feature.TARGET_IN_NEW_PROJECT in self.features else self.owner
        judge_target(placing_project, self.member)
        if self.member:
            judge_candidates(placing_project, self.member)
        if not (self.body.flag("migration") or self.request.unshown) or Feature.MOVE_CHECKS not in self.features:
            return
        if destination is not self.owner:
            instances.judge_arrival(self.names, destination, self.request, self.entity)
        elif self.request.unshown:
            self.update()
            self.owner.doubt_breaches(self.request.unshown)
        elif self.member or self.body.text("pool") or any(map(self.body.has, ("config", "devices", "profiles"))):
            self.update()  # Without any of these, the instance is only sent to another server.

    def instance_rebuild(self) -> None:
        """Judge a rebuild as the creation of an image, if it fetches one from elsewhere."""
        if self.body.has_remote_image:
            self.image_create()

    def profile_create(self) -> None:
        """Do nothing, since LXD does not check a new profile."""

    def snapshot_create(self) -> None:
        """Refuse a new snapshot if the project blocks snapshots."""
        self.owner.require("restricted.snapshots", "snapshots")

    def backup_create(self) -> None:
        """Refuse a new backup if the project blocks backups."""
        self.owner.require("restricted.backups", "backups")

    def pool_view(self) -> None:
        """Refuse to show a storage pool on which the project has a disk limit of 0."""
        key = limits.POOL_DISK + self.pool
        if self.named.limits(key).get(key) == "0":
            self.named.refuse(Refusal(key, f"viewing pool {self.pool}"))

    def volume_create(self) -> None:
        """Judge a new volume: how it arrives, its size, and the snapshots that it may bring."""
        project, source = self.home("storage_volume"), self.body.source
        judge_pull(project, source)
        is_all_shown = not source.text("type") and not self.request.unshown
        if holdings := self._volume_holdings(project):
            whole_project.judge_volume(holdings, self.pool, self._new_volume_size(project))
        else:
            self._judge_volume_size(project, self.pool, self.body.config.get("size", "" if is_all_shown else None))
        if source.flag("volume_only") or "/" in source.text("name"):
            return
        is_import = self.request.unshown and self.body.has("name") and not self.body.has("type")
        if source.text("type") == "copy":
            origin, name = source.text("project") or self.named.name, source.text("name")
            pool = source.text("pool") or self.pool
            security_fixes.doubt_snapshots(project, Feature.PUSHED_SNAPSHOT_FIXES, "storage_volume", origin, name, pool)
        elif source.text("type") == "migration" or is_import:
            security_fixes.doubt_unseen_snapshots(project, "a volume from elsewhere")

    def _new_volume_size(self, project: Project) -> Size:
        """Return the size of a new volume. That of a copy is looked up only if the project limits disk space."""
        source, config = self.body.source, self.body.config
        if "size" in config or not (source.text("type") or self.request.unshown):
            return Size(config.get("size"))
        if source.text("type") != "copy" or self.request.amendment is None or not limits.disk_limits(project, ""):
            return UNKNOWN_SIZE
        home = self.state.home_of(source.text("project") or self.named.name, "storage_volume")
        wanted = (home, source.text("pool"), "custom")
        namesakes = self.state.inventory["storage_volume"].named(source.text("name"))
        volumes = [volume for volume in namesakes if (volume.project, volume.pool, volume.volume_type) == wanted]
        return self._stored_size(project, volumes[0]) if len(volumes) == 1 else UNKNOWN_SIZE

    def _stored_size(self, project: Project, volume: Entity) -> Size:
        """Return a volume's size, if it matters to this project and no earlier command may have changed it."""
        if not limits.disk_limits(project, "") or self.names.turnover("storage_volume", volume.project).is_touched:
            return UNKNOWN_SIZE
        return stored_size(self.state, volume)

    def _volume_holdings(self, project: Project, changed: Entity | None = None) -> Holdings | None:
        """Return what the project holds, if LXD checks that when a volume changes, and it is known.

        If it is only partly known, record what it may hold against the request.
        """
        is_checked = Feature.ALL_VOLUME_CHECKS in self.features or limits.DISK in (project.settings or {})
        holdings = holdings_of(self.names, project) if is_checked else None
        if holdings and (holdings.why_unread or (changed and not holdings.has_read(changed))):
            whole_project.judge_others(holdings, changed)
            return None
        return holdings

    def volume_update(self) -> None:
        """Judge a change to a custom volume, whose size counts toward the project's disk limits."""
        if self.entity.volume_type != "custom":
            return
        size = self.body.config.get("size")
        if holdings := self._volume_holdings(self.owner, self.entity):
            whole_project.judge_resized_volume(holdings, self.entity, self._changed_volume_size())
        elif size or self.request.unshown:  # `lxc storage volume unset` sends an empty size, which LXD counts as none.
            self._judge_volume_size(self.owner, self.pool, size or None)

    def _changed_volume_size(self) -> Size | None:
        """Return the size that a request gives a volume, or None if that stays as it is."""
        if self.request.unshown:
            return UNKNOWN_SIZE
        if "size" in self.body.config or (self.request.replaces and self.body.has("config")):
            return Size(self.body.config.get("size"))
        return None

    def volume_move(self) -> None:
        """Judge a volume's move to another cluster member, project or pool."""
        body = self.body
        if body.flag("migration"):
            member = self.member if body.source.text("location") else ""
            judge_target(self.owner, member)
            return
        if Feature.ALL_VOLUME_CHECKS not in self.features:
            return
        destination, pool = self.project(body.text("project") or self.entity.project), body.text("pool")
        if destination is not self.owner and destination is not self.named:
            if holdings := self._volume_holdings(destination):
                whole_project.judge_volume(holdings, pool or self.pool, self._stored_size(destination, self.entity))
            else:
                self._judge_volume_size(destination, pool or self.pool, None)
            origin, name = self.owner.name, self.entity.name
            security_fixes.doubt_snapshots(
                destination, Feature.RESTRICTION_FIXES, "storage_volume", origin, name, self.pool
            )
        elif pool and pool != self.pool:
            self._judge_move_to_pool(pool)

    def _judge_move_to_pool(self, pool: str) -> None:
        """Judge a volume's move to another pool within its project."""
        project = self.owner
        if holdings := self._volume_holdings(project, self.entity):
            whole_project.judge_volume(holdings, pool, self._stored_size(project, self.entity), self.entity)
        else:
            limits.judge_size(project, project.limits(limits.POOL_DISK + pool), "a volume", None)

    def _judge_volume_size(self, project: Project, pool: str, size: str | None) -> None:
        """Judge a volume's size against the project's disk limits.

        `size` is "" for none, and None if it is not shown.
        """
        if Feature.ALL_VOLUME_CHECKS in self.features or project.limits(limits.DISK):
            limits.judge_size(project, limits.disk_limits(project, pool), "a volume", size)

    def image_create(self) -> None:
        """Judge the registry that a new image comes from, and doubt that it fits a project's disk limit."""
        judge_registry(self.named, self.body.source)
        self._doubt_image_size()

    def _doubt_image_size(self) -> None:
        """Record a doubt if the project stores its own images and limits its disk space."""
        if not self.state.borrows(self.named.name, "image"):
            self.named.doubt_each(self.named.limits(limits.DISK), "the image must fit in the space that is left")

    def network_create(self) -> None:
        """Judge a new network: its name, the number of networks, and an OVN network's config."""
        project, name = self.home("network"), self.new_name
        networks.judge_network_name(self.named, name)
        if project.name != "default":
            limits.judge_network_count(self.names, project, name)
        network_type = self.body.text("type")
        if network_type == "ovn" or (not network_type and project.name != "default"):
            self._judge_ovn_config(project, is_new=True)
        elif not network_type and self.request.unshown:
            networks.doubt_ovn_config(project, self.request.unshown)

    def network_update(self) -> None:
        """Judge a change to a network that is, or may be, an OVN network."""
        if self.owner.name != "default" or self.body.config.get("network"):  # Else it need not be an OVN network.
            self._judge_ovn_config(self.owner, is_new=False)
        elif self.request.unshown or any(key.startswith(("ipv4.", "ipv6.")) for key in self.body.config):
            self._judge_ovn_config(self.owner, is_new=False)
            self.owner.doubt_refusals("lxauth cannot see whether the network is an OVN network")

    def _judge_ovn_config(self, project: Project, is_new: bool) -> None:
        """Judge an OVN network's config, and doubt whatever of it the request does not show."""
        networks.judge_ovn_config(project, self.body.config, is_new, is_whole=is_new and not self.request.unshown)
        if self.request.unshown:
            networks.doubt_ovn_config(project, self.request.unshown)

    def listen_address_create(self) -> None:
        """Judge the listen address of a new network forward or load balancer."""
        networks.judge_listen_address(self.owner, self.body.text("listen_address"))
        if self.owner.name == "default":
            self.owner.doubt_refusals("lxauth cannot see whether the network is an OVN network")

    def zone_create(self) -> None:
        """Judge the name of a new network zone."""
        networks.judge_zone(self.home("network_zone"), self.new_name)

    def project_update(self) -> None:
        """Judge a change to a project's own settings."""
        judge_new_settings(self.names, self.project(self.entity.name), self.request)


_CHECKS: dict[ProjectCheck, Callable[[_Judgement], None]] = {
    ProjectCheck.INSTANCE_CREATE: _Judgement.instance_create,
    ProjectCheck.INSTANCE_UPDATE: _Judgement.update,
    ProjectCheck.INSTANCE_MOVE: _Judgement.instance_move,
    ProjectCheck.INSTANCE_REBUILD: _Judgement.instance_rebuild,
    ProjectCheck.PROFILE_CREATE: _Judgement.profile_create,
    ProjectCheck.PROFILE_UPDATE: _Judgement.profile_update,
    ProjectCheck.SNAPSHOT_CREATE: _Judgement.snapshot_create,
    ProjectCheck.BACKUP_CREATE: _Judgement.backup_create,
    ProjectCheck.POOL_VIEW: _Judgement.pool_view,
    ProjectCheck.VOLUME_CREATE: _Judgement.volume_create,
    ProjectCheck.VOLUME_UPDATE: _Judgement.volume_update,
    ProjectCheck.VOLUME_MOVE: _Judgement.volume_move,
    ProjectCheck.IMAGE_CREATE: _Judgement.image_create,
    ProjectCheck.NETWORK_CREATE: _Judgement.network_create,
    ProjectCheck.NETWORK_UPDATE: _Judgement.network_update,
    ProjectCheck.LISTEN_ADDRESS_CREATE: _Judgement.listen_address_create,
    ProjectCheck.ZONE_CREATE: _Judgement.zone_create,
    ProjectCheck.PROJECT_UPDATE: _Judgement.project_update,
}
