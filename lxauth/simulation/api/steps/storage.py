"""What copying, moving and measuring volumes needs."""

from __future__ import annotations

from lxauth.simulation.api.call import Call, ungranted
from lxauth.simulation.requirements import Requirement
from lxauth.state.features import Feature
from lxauth.state.target import Target
from lxauth.text.notes import Note


def copy(call: Call) -> None:
    """Add what copying a volume needs: a view of its source, and more if it goes to another cluster member."""
    source = call.body.part("source")
    is_checked = call.has(Feature.COPY_SOURCE_CHECKED)
    if is_checked:
        call.note_variant("a copy", "can_view on its source")
    name, pool = source.text("name"), source.text("pool") or call.variables["storage_pool"]
    if source.text("type") != "copy" or not name:
        return
    call.named("storage_pool", pool)
    type = "storage_volume_snapshot" if "/" in name else "storage_volume"
    original = call.pooled(type, name, source.text("project"), source.text("location"), pool=pool, type="custom")
    if is_checked:  # In the project that stores it, even for a certificate that borrows it.
        stored = original._replace(through=None, unnamed=True)
        if source.text("location") == original.entity.location:
            call.need(stored, "can_view")
        else:  # As on a server that is in no cluster, where `lxc` gives the server's name.
            _need_on_all_volumes(call, stored, "can_view")
    if call.member and original.entity.location not in ("", call.member):
        call.need(original, "can_edit")
        if call.state.borrows(call.project, "storage_volume"):
            _need_creation_in(call, "default")
    is_between_members = (
        call.state.server.clustered and call.member and source.text("location") not in ("", call.member)
    )
    if is_between_members and not call.has(Feature.MEMBER_COPY_IN_PROJECT):
        call.operation_project = ""


def move(call: Call) -> None:
    """Add what moving a volume to another pool, project or cluster member needs."""
    call.note_variant("a move to another project", "can_create_storage_volumes there")
    if pool := call.body.text("pool"):
        call.named("storage_pool", pool)
    if project := call.body.text("project"):
        _need_creation_in(call, project)
    if call.member and call.target.entity.location not in ("", call.member):
        call.guard = None
        _need_on_all_volumes(call, call.target, "can_edit")
    is_rename = pool in ("", call.variables["storage_pool"]) and not project
    if not is_rename and not call.body.flag("migration") and not call.has(Feature.VOLUME_MOVE_IN_NAMED_PROJECT):
        call.operation_project = call.target.entity.project


def _need_creation_in(call: Call, project: str) -> None:
    """Require `can_create_storage_volumes` on a project that the request's URL does not name."""
    call.need(call.names.project(project)._replace(unnamed=True), "can_create_storage_volumes")


def state(call: Call) -> None:
    """Replace the guard on a volume's state where the URL is not the volume's own.

    LXD checks the volume just as the URL names it: in a project that only borrows it, or on no member.
    """
    volume = call.target
    if volume.through or call.member != volume.entity.location:
        call.guard = None
        if volume.through:
            volume = Target(volume.entity._replace(parent=volume.through, project=volume.through.name))
        _need_on_all_volumes(call, volume, "can_view")


def _need_on_all_volumes(call: Call, target: Target, entitlement: str) -> None:
    """Require the entitlement on all the volumes of the target's project.

    LXD checks a URL that is not the volume's own, so no grant on the volume itself counts.
    """
    requirement = call.requirement(target, entitlement)
    volume = requirement.target.entity
    remark = f"here LXD counts only a right on all the volumes of project {volume.project}"
    wildcard = requirement.target._replace(entity=ungranted(volume))
    call.requirements.append(
        Requirement(wildcard, entitlement, Note(f"{requirement.symptom}; {remark}", requirement.symptom.kind))
    )
    call.check_type(target.entity.type)
    call.check_name(target.entity)
