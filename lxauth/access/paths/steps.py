"""The table of steps: each documented feature of LXD by which one right leads to more.

Flaws that LXD treats as vulnerabilities are left out. So a copy needs the view of its source here, even on a version
that forgets to check it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from lxauth.access.paths.estate import DATA_TYPES, NEW_NAME, is_new
from lxauth.access.paths.host import reopenings
from lxauth.access.paths.rights import Rights
from lxauth.access.paths.step import STEPS, Gets, Goal, Way, step
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource
from lxauth.state.server import is_true

if TYPE_CHECKING:
    from lxauth.simulation.api.request import Request

_SERVER, _INSTANCE, _VOLUME = ("server",), ("instance",), ("storage_volume",)
_GRANTING_RIGHTS = (
    *("permission_manager", "can_edit", "can_create_identities", "can_edit_identities"),
    *("can_edit_groups", "can_create_identity_provider_groups", "can_edit_identity_provider_groups"),
)
"""The entitlements on the server with which their holder can hand out any right."""
_NEEDS_CLOUD_INIT = "its image must run what it is given"
_NEEDS_START = f"the instance must be started afterwards, and {_NEEDS_CLOUD_INIT}"


def _request(rights: Rights, method: str, entity: Entity, suffix: str = "", **body: Any) -> Request:
    """Return a request to an entity's URL, or to what is below it, in the project by which the subject names it."""
    from lxauth.simulation.api.request import Request

    project = rights.target(entity).through or entity.owner or entity
    query = {"project": project.name, "target": entity.location}
    return Request(method, entity.address.path + suffix, query, body)


def _creation(project: str, collection: str, member: str = "", **body: Any) -> Request:
    """Return the request that makes a new entity in a collection, such as `/instances`, through a project."""
    from lxauth.simulation.api.request import Request

    return Request("POST", f"/1.0{collection}", {"project": project, "target": member}, {"name": NEW_NAME, **body})


# The rights that other steps start from.


@step("view", Gets.VIEW, DATA_TYPES, right="can_view")
def view(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Viewing an instance or a volume."""
    yield Way("They can view {it}")


@step("edit", Gets.EDIT, (*DATA_TYPES, "profile"), right="can_edit")
def edit(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Editing an instance, a volume or a profile."""
    yield Way("They can edit {it}")


@step("create", Gets.CREATE, ("project",), right="can_create_instances")
def create(rights: Rights, project: Entity) -> Iterator[Way]:
    """Creating an instance."""
    yield Way("They can create instances in {it}", request=_creation(project.name, "/instances"), sets_config=True)


def _configurable(rights: Rights, project: str) -> Iterator[tuple[Entity, Entity]]:
    """Yield each instance or profile of a project that the subject may edit or make, with an instance it shapes."""
    estate = rights.estate
    for instance in _unlike(rights, rights.entities_with("instance", "can_edit", project)):
        yield instance, instance
    if rights.is_project_wide("project", "can_create_instances", project):
        new_instance = estate.new("instance", project)
        yield new_instance, new_instance
    for profile in rights.entities_with("profile", "can_edit", project):
        for instance in _unlike(rights, estate.instances_using(profile)):
            yield profile, instance


def _unlike(rights: Rights, instances: Iterable[Entity]) -> Iterator[Entity]:
    """Yield the instances without those that would serve the subject just as an earlier one does."""
    others = iter(instances)
    first = next(others, None)
    if first is None:
        return
    yield first  # It is often enough, and telling the others from it takes the configs.
    seen = {_likeness(rights, first)}
    for instance in others:
        if (key := _likeness(rights, instance)) not in seen:
            seen.add(key)
            yield instance


def _likeness(rights: Rights, instance: Entity) -> object:
    """Return a key that instances share if configuring either serves the subject alike."""
    if instance.ref in rights.held or name_flaw(instance):
        return instance.ref
    return instance.project, instance.ref in rights.estate.state.configs().virtual_machines


def _configuring(edited: Entity) -> Goal:
    """Return the goal of deciding the config of an instance or profile: by editing it, or by making it."""
    if is_new(edited) and edited.parent:
        return Gets.CREATE, edited.parent
    return Gets.EDIT, edited


def configured_projects(rights: Rights) -> list[str]:
    """Return the sorted names of the projects in which the subject may create or edit instances, or edit profiles."""
    projects = {*rights.projects_with("instance", "can_edit"), *rights.projects_with("project", "can_create_instances")}
    for name in rights.projects_with("profile", "can_edit"):
        if not rights.estate.state.borrows(name, "profile"):
            projects.add(name)
    return sorted(projects)


# To any right.


@step("administrator", Gets.ADMINISTRATOR, _SERVER, means="as an administrator", is_outright=True)
def administrator(rights: Rights, server: Entity) -> Iterator[Way]:
    """Being an administrator."""
    by_ca = "They have a metrics certificate of the trusted CA, which LXD takes for an administrator"
    if rights.may_hold(server, "admin") or rights.actor.power is RightsSource.ROOT:
        yield Way("They are an administrator", rights=(rights.requirement(server, "admin"),))
    if rights.admin_by_ca is ALLOWED:
        yield Way(by_ca)


@step("trusted-ca", Gets.ADMINISTRATOR, _SERVER, means="through the trusted CA")
def trusted_ca(rights: Rights, server: Entity) -> Iterator[Way]:
    """Having a metrics certificate that a trusted CA may have signed."""
    if rights.admin_by_ca is UNKNOWN:
        text = "They have a metrics certificate, which is an administrator if the server trusts the CA that signed it"
        yield Way(text, doubt="lxauth cannot see whether the server trusts that CA")


@step("grant-any-right", Gets.ADMINISTRATOR, _SERVER, means="by granting themselves any right")
def grant_any_right(rights: Rights, server: Entity) -> Iterator[Way]:
    """Holding a right on the server with which LXD does not limit what one hands out."""
    if server.ref not in rights.held:
        return
    for right in _GRANTING_RIGHTS:
        if rights.may_hold(server, right):
            text = "They hold server {detail}, and LXD does not limit what they hand out to what they hold"
            yield Way(text, detail=right, rights=(rights.requirement(server, right),))


@step("edit-login", Gets.ADMINISTRATOR, _SERVER, means="by editing a login")
def edit_login(rights: Rights, server: Entity) -> Iterator[Way]:
    """Editing an identity, a certificate or an IdP group."""
    for type in ("identity", "certificate", "identity_provider_group"):
        for login in rights.granted(type, "can_edit"):
            text = "They can edit {other}, and so give it any right"
            yield Way(text, login, rights=(rights.requirement(login, "can_edit"),))


@step("edit-group", Gets.ADMINISTRATOR, _SERVER, means="by editing a group")
def edit_group(rights: Rights, server: Entity) -> Iterator[Way]:
    """Editing one's own group, or another that has a member or a mapping."""
    state = rights.estate.state
    for group in rights.granted("group", "can_edit"):
        need = (rights.requirement(group, "can_edit"),)
        if "member" in rights.held.get(group.ref, ()):
            yield Way("They can edit {other}, which they are in, and so give it any right", group, rights=need)
        elif state.members.get(group.ref) or state.mappings.get(group.ref) or state.access_gaps:
            text = "They can edit {other}, and so make its members administrators"
            yield Way(text, group, rights=need, doubt="it is that group's members who get the rights")


GRANTING_STEPS = (grant_any_right, edit_login, edit_group)
"""The steps by which somebody hands out a right that they do not hold."""


# To the host.


@step("unrestricted-project", Gets.HOST, _SERVER, means="from a project that is not restricted")
def unrestricted_project(rights: Rights, server: Entity) -> Iterator[Way]:
    """Deciding an instance's config in a project that is not restricted."""
    for name in configured_projects(rights):
        project, settings = rights.estate.projects[name], rights.estate.state.settings(name)
        if settings is not None and is_true(settings.get("restricted")):
            continue
        how = "may not be" if settings is None else "is not"
        doubt = "lxauth cannot see the project's settings" if settings is None else ""
        text = "{other} {detail} restricted, so an instance there can mount the host's files"
        for edited, _ in _configurable(rights, name):
            yield Way(text, project, how, first=_configuring(edited), doubt=doubt, opened_by=project)


@step("restriction-reopened", Gets.HOST, _SERVER, means="from a project whose restriction is undone")
def restriction_reopened(rights: Rights, server: Entity) -> Iterator[Way]:
    """Deciding an instance's config in a restricted project that has a setting which opens the host again."""
    state = rights.estate.state
    for name in configured_projects(rights):
        project, settings = rights.estate.projects[name], state.settings(name) or {}
        if not is_true(settings.get("restricted")):
            continue
        for reopening in reopenings(state, settings):
            for edited, instance in _configurable(rights, name):
                may_be_either = is_new(instance) or "config" in state.gaps
                if may_be_either or reopening.applies_to(instance.ref in state.configs().virtual_machines):
                    text = "{other} has {detail}, so an instance there can reach the host"
                    first = _configuring(edited)
                    yield Way(text, project, str(reopening), first, doubt=reopening.doubt, opened_by=project)


@step("lift-restrictions", Gets.HOST, _SERVER, means="by lifting a project's restrictions")
def lift_restrictions(rights: Rights, server: Entity) -> Iterator[Way]:
    """Editing a project in which one also decides an instance's config."""
    for name in configured_projects(rights):
        project = rights.estate.projects[name]
        if not rights.may_hold(project, "can_edit"):
            continue
        text = "They can change the settings of {other}, and so let an instance there mount the host's files"
        for edited, _ in _configurable(rights, name):
            yield Way(text, project, first=_configuring(edited), rights=(rights.requirement(project, "can_edit"),))


@step("exposed-instance", Gets.HOST, _SERVER, means="from inside an instance")
def exposed_instance(rights: Rights, server: Entity) -> Iterator[Way]:
    """Getting inside an instance that is privileged, has low-level settings, or mounts a system folder of the host."""
    projects = projects_of_enterable_instances(rights)
    if not projects:
        return
    for instance, (exposure, *_) in rights.estate.exposed_instances():
        if instance.project in projects:
            text = "{other} {detail}, which opens the host to whoever is inside"
            inside = (Gets.ENTER, instance)
            yield Way(text, instance, exposure.text, first=inside, doubt=exposure.doubt, opened_by=instance)


# Into an instance.


_ENTERING_RIGHTS = {
    "can_exec": ("exec", "with a shell", "They can run commands in {it}", ""),
    "can_access_files": ("files", "through its files", "They can read and write the files of {it}", ""),
    "can_connect_sftp": ("sftp", "through its files", "They can mount the files of {it}", ""),
    "can_access_console": ("console", "at its console", "They can open the console of {it}", "it may ask for a login"),
}
"""The rights that let somebody inside: each step's name, means, sentence and doubt."""


def _add_entering_step(right: str, rule: str, means: str, text: str, doubt: str) -> None:
    """Add the step for one of the `_ENTERING_RIGHTS` to the table."""
    ways = [Way(text, doubt=doubt)]
    step(rule, Gets.ENTER, _INSTANCE, right, means, is_outright=True)(lambda rights, instance: ways)


for _right, _row in _ENTERING_RIGHTS.items():
    _add_entering_step(_right, *_row)


@step("start-up-config", Gets.ENTER, _INSTANCE, means="by changing what it runs at start-up")
def start_up_config(rights: Rights, instance: Entity) -> Iterator[Way]:
    """Editing or creating the instance, or editing a profile that it uses."""
    text = "That decides the cloud-init data and the devices of {it}, and so what runs inside"
    # Only whoever creates an instance can start it without a further right.
    yield Way(text, first=_configuring(instance), doubt=_NEEDS_CLOUD_INIT if is_new(instance) else _NEEDS_START)
    if rights.projects_with("profile", "can_edit"):
        for profile in rights.estate.profiles_of(instance):
            yield Way(text, first=_configuring(profile), doubt=_NEEDS_START)


def projects_of_enterable_instances(rights: Rights) -> set[str]:
    """Return the names of the projects in which the subject may be able to get inside an instance."""
    if "default" in rights.projects_with("profile", "can_edit"):
        return rights.acts_in | set(rights.estate.users_of_project("default", "profile"))
    return rights.acts_in


# To the data.


@step("inside", Gets.READ, _INSTANCE, means="from inside")
def inside(rights: Rights, instance: Entity) -> Iterator[Way]:
    """Being inside the instance."""
    yield Way("", first=(Gets.ENTER, instance))


@step("make-backup", Gets.READ, DATA_TYPES, "can_manage_backups", "from a backup that they make", is_outright=True)
def make_backup(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Making a backup, and downloading it."""
    if _fails_for_certificate(rights, "GET", entity, f"/backups/{NEW_NAME}/export"):
        return
    need = (rights.requirement(entity, "can_view"),)
    yield Way("They can back up {it}, and download the backup", rights=need, request=_backup(rights, entity))


def _fails_for_certificate(rights: Rights, method: str, entity: Entity, suffix: str, **body: Any) -> bool:
    """Return whether the subject is a restricted certificate, and LXD fails its request for a backup or snapshot."""
    if rights.actor.power is not RightsSource.PROJECTS:
        return False
    required = rights.estate.required(_request(rights, method, entity, suffix, **body))
    return DENIED in map(rights.verdict, required.obstacles)


def _backup(rights: Rights, entity: Entity) -> Request:
    """Return the request that makes a backup of an instance or volume."""
    return _request(rights, "POST", entity, "/backups")


@step("copy-to-other-server", Gets.READ, DATA_TYPES, "can_edit", "from a copy on another server")
def copy_to_other_server(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Sending it to a server of one's own."""
    text = "Whoever can edit {it} can copy it to another server"
    yield Way(text, first=(Gets.EDIT, entity), request=_request(rights, "POST", entity, migration=True))


@step("download-backup", Gets.READ, DATA_TYPES, "can_view", "from a backup that exists")
def download_backup(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Downloading a backup that somebody else has made."""
    if is_new(entity):
        return
    estate, viewing = rights.estate, (Gets.VIEW, entity)
    if backup := estate.backup_of(entity):
        text = "{it} has a backup, which whoever can view it can download"
        yield Way(text, first=viewing, request=_request(rights, "GET", backup, "/export"))
    elif estate.hides_backups(entity.type) and not any(
        obstacle.certain and obstacle.setting for obstacle in estate.required(_backup(rights, entity)).obstacles
    ):
        text = "Whoever can view {it} can download any backup of it"
        yield Way(text, first=viewing, doubt="lxauth cannot see here whether it has a backup")


@step("copy-snapshot", Gets.READ, DATA_TYPES, "can_manage_snapshots", "from a snapshot on another server")
def copy_snapshot(rights: Rights, entity: Entity) -> Iterator[Way]:
    """Sending a new or an existing snapshot to a server of one's own."""
    if _fails_for_certificate(rights, "POST", entity, f"/snapshots/{NEW_NAME}", migration=True):
        return
    text = "They can take a snapshot of {it}, and copy that to another server"
    yield Way(text, request=_request(rights, "POST", entity, "/snapshots"))
    if not is_new(entity) and (snapshot := rights.estate.snapshot_of(entity)):
        text = "They can copy an existing snapshot of {it} to another server"
        yield Way(text, request=_request(rights, "POST", snapshot, migration=True))
    elif not is_new(entity) and rights.estate.hides_snapshots(entity.type):
        yield Way("They can copy any snapshot of {it} to another server", doubt="lxauth cannot see here if it has one")


@step("copy-instance", Gets.READ, _INSTANCE, "can_view", "from a copy")
def copy_instance(rights: Rights, instance: Entity) -> Iterator[Way]:
    """Copying the instance into any project in which one can create instances, and reading the copy."""
    if is_new(instance):
        return
    source = {"type": "copy", "source": instance.name, "project": instance.project, "instance_only": True}
    for name in rights.projects_with("project", "can_create_instances"):
        yield Way(
            "They can create instances in {other}, and so copy {it} there",
            rights.estate.projects[name],
            first=(Gets.VIEW, instance),
            request=_creation(name, "/instances", source=source),
            sets_config=True,
            then=(Gets.READ, rights.estate.new("instance", name)),
        )


@step("publish", Gets.READ, _INSTANCE, "can_view", "from an image of it")
def publish(rights: Rights, instance: Entity) -> Iterator[Way]:
    """Publishing the instance as an image, and exporting that."""
    if not rights.is_project_wide("project", "can_create_images", instance.project):
        return
    source = {"type": "instance", "name": instance.name}
    viewing, request = (Gets.VIEW, instance), _creation(instance.project, "/images", source=source)
    image = rights.estate.new("image", instance.project)
    if image.project == "default" or not rights.estate.state.server.has(Feature.PUBLIC_IN_DEFAULT_ONLY):
        text = "They can create images in {other}, and so publish {it} as a public image, for anybody to download"
        yield Way(text, instance.parent, first=viewing, request=request)
    text = "They can create images in {other}, and so publish {it} as one"
    yield Way(text, instance.parent, first=viewing, request=request, then=(Gets.READ, image))


@step("export-image", Gets.READ, ("image",))
def export_image(rights: Rights, image: Entity) -> Iterator[Way]:
    """Downloading an image that one has made. Its editor gets a download token, even without the view."""
    for right in ("can_view", "can_edit"):
        if rights.may_hold(image, right):
            yield Way("They can download {it}", rights=(rights.requirement(image, right),))


@step("attached", Gets.READ, _VOLUME, means="from inside an instance that has it")
def attached(rights: Rights, volume: Entity) -> Iterator[Way]:
    """Being inside an instance to which the volume is attached, directly or by a profile."""
    if not is_new(volume) and projects_of_enterable_instances(rights):
        for instance in rights.estate.instances_with(volume):
            yield Way("{it} is attached to {other}", instance, first=(Gets.ENTER, instance))


@step("attach", Gets.READ, _VOLUME, means="by attaching it to an instance")
def attach(rights: Rights, volume: Entity) -> Iterator[Way]:
    """Attaching the volume, viewed or not, to an instance that one configures and can get inside."""
    state = rights.estate.state
    devices = {NEW_NAME: {"type": "disk", "pool": volume.pool, "source": volume.name, "path": f"/{NEW_NAME}"}}
    text = "That lets them attach {it} to {other}, whether or not they can view it"
    for name in configured_projects(rights):
        for edited, instance in _configurable(rights, name):
            if state.home_of(instance.project, "storage_volume") != volume.project:
                continue
            if is_new(edited):
                request = _creation(name, "/instances", devices=devices)
            else:
                request = _request(rights, "PATCH", edited, devices=devices)
            yield Way(text, instance, first=_configuring(edited), request=request, then=(Gets.ENTER, instance))


@step("copy-volume", Gets.READ, _VOLUME, "can_view", "from a copy")
def copy_volume(rights: Rights, volume: Entity) -> Iterator[Way]:
    """Copying the volume into any project in which one can create volumes, and reading the copy."""
    if is_new(volume):
        return
    source = {"type": "copy", "pool": volume.pool, "name": volume.name, "project": volume.project}
    collection = volume.address.path.removeprefix("/1.0").rpartition("/")[0]
    for name in rights.projects_with("project", "can_create_storage_volumes"):
        yield Way(
            "They can create volumes in {other}, and so copy {it} there",
            rights.estate.projects[name],
            first=(Gets.VIEW, volume),
            request=_creation(name, collection, source=source | {"location": volume.location, "volume_only": True}),
            then=(Gets.READ, rights.estate.new("storage_volume", name, volume.pool)),
        )


OUTRIGHT_RIGHTS = {(type, row.right) for (_, type), rows in STEPS.items() for row in rows if row.is_outright}
"""The types and entitlements that are meant for getting inside an instance, or at data."""


def projects_in_reach(rights: Rights) -> set[str]:
    """Return the names of all the projects into which a step may lead the subject, other than by way of the server."""
    estate = rights.estate
    projects = set(projects_of_enterable_instances(rights))
    may_attach_in_default = any(estate.state.borrows(name, "storage_volume") for name in configured_projects(rights))
    if may_attach_in_default or any(map(estate.has_volume_of_default, projects)):
        projects.add("default")
    for type, creating_right in zip(DATA_TYPES, ("can_create_instances", "can_create_storage_volumes"), strict=True):
        viewed = set(rights.projects_with(type, "can_view")) - projects
        can_copy = rights.projects_with("project", creating_right)
        if viewed and not can_copy and not estate.hides_backups(type):
            viewed &= estate.projects_with_backups(type)
        projects |= viewed
    return projects & estate.projects.keys()
